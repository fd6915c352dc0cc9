//! The columns that have no role, which become fields.

use super::columns::ColumnPicker;
use crate::report::Result;
use crate::survey::Sheet;

/// About what a field takes in a batch besides its name and its text.
const OVERHEAD_BYTES: usize = 16;

pub(crate) struct FieldColumn {
    pub(super) column: usize,
    pub(super) name: String,
}

impl FieldColumn {
    /// One for each free column. A name that no field can have gets a `_` after it.
    pub(super) fn of_free_columns(picker: &ColumnPicker<'_>, reserved: &[&str]) -> Vec<Self> {
        let names = picker.names();
        let mut fields = Vec::new();
        for column in picker.free() {
            let mut name = names[column].clone();
            if name.is_empty() || reserved.iter().any(|word| name.eq_ignore_ascii_case(word)) {
                while names.contains(&name) {
                    name.push('_');
                }
            }
            fields.push(Self { column, name });
        }
        fields
    }

    /// About how much more room a value of it takes in a batch than in its row.
    #[inline]
    pub(super) fn extra_bytes(&self) -> usize {
        self.name.len() + OVERHEAD_BYTES
    }
}

/// Refuses fields whose numbers can be read two ways.
pub(super) fn require_clear_numbers(sheet: &Sheet<'_>, fields: &[FieldColumn]) -> Result<()> {
    for field in fields {
        sheet.require_clear_numbers(field.column)?;
    }
    Ok(())
}
