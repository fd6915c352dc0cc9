//! A time that stands alone, with no column to settle how it is meant.

use tidal::Timestamp;

use super::evidence::{Evidence, YEARS};
use crate::report::{Error, Place, Result};

/// Reads a time in any form that a file may have, unless it could be read two ways. One that gives no
/// zone is in UTC.
///
/// ```
/// let time = tidal_io::parse_time("14 Nov 2023 23:13:20 +0100")?;
/// assert_eq!(time, tidal_io::parse_time("1700000000")?);
/// assert!(tidal_io::parse_time("01/02/2024").is_err());
/// # Ok::<(), tidal_io::Error>(())
/// ```
pub fn parse_time(text: &str) -> Result<Timestamp> {
    // As Unix time a year would be in the first hour of 1970, which is hardly what is meant.
    if let Ok(year) = text.parse()
        && YEARS.contains(&year)
    {
        let cause = format!("a year alone is not a time; write it like {year}-01-01");
        return Err(Error::invalid(cause));
    }
    let mut evidence = Evidence::default();
    evidence.see(text, Place::Line(1));
    match evidence.likely_reader().read(text) {
        Ok(moment) => Ok(moment.time),
        // The options that such an error names are for files.
        Err(error) if error.bare_cause().settings().next().is_some() => Err(Error::invalid(
            "it is not a time; write it like 2024-01-15, 2024-01-15 14:30:00 or \
             2024-01-15T14:30:00+01:00, or as Unix time",
        )),
        Err(error) => Err(error),
    }
}
