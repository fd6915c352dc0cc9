//! Opening files as sheets whose columns are settled, and whose rows are filtered.

use super::columns::ColumnPicker;
use super::time::TimeColumns;
use crate::formats::Wanted;
use crate::options::{KeyOptions, ReadOptions};
use crate::report::{Observer, Result};
use crate::source::Input;
use crate::survey::{Sheet, check_given_types, filter_sheets, settle};

/// Surveys the files of one import, and settles their columns together.
pub(super) fn open_sheets<'a>(
    inputs: impl IntoIterator<Item = Input>,
    options: &ReadOptions,
    key: &KeyOptions,
    wanted: &Wanted<'_>,
    observer: &'a dyn Observer,
) -> Result<Vec<Sheet<'a>>> {
    let mut sheets = Vec::new();
    for input in inputs {
        sheets.push(Sheet::survey(input, options, key, wanted, observer)?);
    }
    settle_and_filter(&mut sheets, options, key, wanted)?;
    Ok(sheets)
}

/// The same for one file.
pub(crate) fn open_sheet<'a>(
    input: Input,
    options: &ReadOptions,
    key: &KeyOptions,
    wanted: &Wanted<'_>,
    observer: &'a dyn Observer,
) -> Result<Sheet<'a>> {
    let mut sheet = Sheet::survey(input, options, key, wanted, observer)?;
    settle_and_filter(std::slice::from_mut(&mut sheet), options, key, wanted)?;
    Ok(sheet)
}

fn settle_and_filter(
    sheets: &mut [Sheet<'_>],
    options: &ReadOptions,
    key: &KeyOptions,
    wanted: &Wanted<'_>,
) -> Result<()> {
    check_given_types(sheets, options)?;
    settle(&mut Vec::from_iter(sheets.iter_mut()));
    let Some(condition) = &options.filter else { return Ok(()) };
    // A file whose column of times cannot be found is refused later, as its roles are given out.
    filter_sheets(sheets, condition, |sheet| {
        let found = TimeColumns::find(sheet, &mut ColumnPicker::for_guessing(sheet), key).ok();
        found.filter(|_| !wanted.time.is_empty()).map(|columns| columns.main)
    })
}
