//! What the commands print.

mod chart;
mod progress;
mod rows;
mod text;

pub use chart::chart;
pub use progress::Progress;
pub use rows::{Cell, Format, Output, Printer, distinct_names};
pub use text::{counted, is_formula, note, pointed_at, print, shell_word};
