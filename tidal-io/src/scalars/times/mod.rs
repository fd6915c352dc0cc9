//! Times as files and people write them.
//!
//! One cell often cannot say how it is meant: `01/02/2024` has two readings, and `1700000000000` has
//! no unit. So a column is read twice. The first pass gathers [`Evidence`], which settles on one
//! [`TimeReader`] for every cell, or refuses and names the option that would settle it.

mod alone;
mod calendar;
mod evidence;
mod reader;
mod scanner;
mod shape;
#[cfg(test)]
mod tests;
mod unix;
mod zone;

pub use alone::parse_time;
pub(crate) use evidence::{Evidence, TimeClues};
pub(crate) use reader::{Moment, TimeReader};
pub(crate) use shape::TimeShape;
pub use zone::TimeZone;
