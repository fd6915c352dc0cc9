//! The file of a join, once its columns have their roles, and its own cells on their way out.

use tidal::Value;

use crate::formats::{Flow, Origin, Row};
use crate::mapping::LabelColumns;
use crate::report::{Error, Step};
use crate::scalars::times::TimeReader;
use crate::survey::Sheet;

pub(super) struct LabelFile<'a> {
    pub(super) sheet: Sheet<'a>,
    pub(super) columns: LabelColumns,
    /// For other cells that the file says are times.
    pub(super) cell_times: TimeReader,
    /// Whether the caller has given any column a type.
    pub(super) has_given_types: bool,
}

/// How the cells of one column are given back.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Spelling {
    /// As texts.
    AsWritten,
    /// With the column's type.
    Typed,
    /// As numbers where the file says that they are, or where they are plain whole ones. `1.10` and
    /// `007` name other things than 1.1 and 7.
    Id,
    /// As the instants of the rows, if the file has no types to keep.
    RowTime,
}

impl LabelFile<'_> {
    /// Hands `visit` each row, and whether it stays. `bad_rows` has the positions of those that are
    /// bad, ascending. With a `step`, the observer hears of the pass.
    pub(super) fn read<E: From<Error>>(
        &self,
        bad_rows: &[u64],
        step: Option<Step>,
        mut visit: impl FnMut(&Row<'_>, bool) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut bad_rows = bad_rows.iter().peekable();
        let mut rows = 0;
        self.sheet.read(step, |row| {
            let is_bad = bad_rows.next_if_eq(&&rows).is_some();
            rows += 1;
            visit(row, !is_bad && self.sheet.passes(row))?;
            Ok(Flow::Continue)
        })
    }

    /// The spelling that gives a column its type, unless its numbers can be read two ways.
    pub(super) fn typed(&self, column: usize) -> Spelling {
        match self.sheet.require_clear_numbers(column) {
            Ok(()) => Spelling::Typed,
            Err(_) => Spelling::AsWritten,
        }
    }

    pub(super) fn value(&self, row: &Row<'_>, column: usize, spelling: Spelling) -> Value {
        let written = row.cells.with_spaces(column);
        if spelling == Spelling::AsWritten {
            return written.into();
        }
        let Some(value) = self.sheet.value(row, column, &self.cell_times) else {
            return Value::Null;
        };
        let Some(cell) = row.cells.get(column) else { return value };
        let is_untyped = matches!(cell.origin, Origin::Bare | Origin::Quoted);
        match (spelling, &value) {
            (Spelling::RowTime, Value::Text(_)) if is_untyped => {
                self.columns.moment(&self.sheet, row).map_or(value, |moment| moment.time.into())
            }
            (_, Value::Text(_)) => written.into(),
            (Spelling::Id, Value::Int(number)) if written == Some(&number.to_string()) => value,
            (Spelling::Id, _) if is_untyped => written.into(),
            _ => value,
        }
    }
}
