//! The columns that have no role, which become fields.

use std::collections::{HashMap, HashSet};

use tidal::Value;

use super::columns::ColumnPicker;
use crate::formats::Row;
use crate::report::Result;
use crate::scalars::words::letters;
use crate::survey::{EMPTY_TEXT, Sheet};

/// About what a field takes in a batch besides its name and its text.
const OVERHEAD_BYTES: usize = 16;

pub(super) struct FieldColumn {
    pub(super) column: usize,
    pub(super) name: String,
}

pub(super) struct Fields {
    /// In the order of their columns.
    all: Vec<FieldColumn>,
    /// For each column, the position of its field. A row's cells are looked up here, so that a row
    /// takes no time for the fields that it lacks.
    of_columns: Vec<Option<usize>>,
}

impl Fields {
    /// One for each free column. A name that no field can have gets a `_` after it.
    pub(super) fn of_free_columns(picker: &ColumnPicker<'_>, reserved: &[&str]) -> Self {
        let names = picker.names();
        let taken: HashSet<&String> = names.iter().collect();
        let mut fields = Self { all: Vec::new(), of_columns: vec![None; names.len()] };
        for column in picker.free() {
            let mut name = names[column].clone();
            if name.is_empty() || reserved.iter().any(|word| name.eq_ignore_ascii_case(word)) {
                while taken.contains(&name) {
                    name.push('_');
                }
            }
            fields.of_columns[column] = Some(fields.all.len());
            fields.all.push(FieldColumn { column, name });
        }
        fields
    }

    pub(super) fn all(&self) -> &[FieldColumn] {
        &self.all
    }

    /// Gives an event or a record each field that a row has a value for, by `with_field`. It adds to
    /// `bytes` about how much more room they take in a batch than in the row.
    #[inline]
    pub(super) fn add_to<T>(
        &self,
        mut target: T,
        with_field: impl Fn(T, &str, Value) -> T,
        sheet: &Sheet<'_>,
        row: &Row<'_>,
        bytes: &mut usize,
    ) -> T {
        let field_of = |column: usize| Some(&self.all[(*self.of_columns.get(column)?)?]);
        for (column, cell) in row.cells.iter() {
            if let Some(field) = field_of(column)
                && let Some(value) = sheet.value_of(cell, column)
            {
                target = with_field(target, &field.name, value);
                *bytes += field.name.len() + OVERHEAD_BYTES;
            }
        }
        for column in row.cells.empty_texts() {
            if let Some(field) = field_of(column)
                && let Some(value) = sheet.value_of(EMPTY_TEXT, column)
            {
                target = with_field(target, &field.name, value);
                *bytes += field.name.len() + OVERHEAD_BYTES;
            }
        }
        target
    }

    /// Refuses fields whose numbers can be read two ways.
    pub(super) fn require_clear_numbers(&self, sheet: &Sheet<'_>) -> Result<()> {
        self.all.iter().try_for_each(|field| sheet.require_clear_numbers(field.column))
    }
}

/// A note on each two fields that are in different files, and whose names differ only in how they are
/// spelled.
pub(super) fn remark_on_twins<'f, 's: 'f>(
    files: impl Iterator<Item = (&'f Sheet<'s>, &'f Fields)>,
) {
    let mut first_spellings = HashMap::<String, (&str, &Sheet<'_>)>::new();
    let mut seen = HashSet::new();
    for (sheet, fields) in files {
        for FieldColumn { name, .. } in fields.all.iter().filter(|field| seen.insert(&field.name)) {
            let (first, first_sheet) =
                *first_spellings.entry(letters(name).collect()).or_insert((name, sheet));
            if !std::ptr::eq(first_sheet, sheet) && !sheet.names().iter().any(|own| own == first) {
                let first_file = first_sheet.name();
                let file = sheet.name();
                let note =
                    format!("{first:?} in {first_file} and {name:?} in {file} are two fields");
                sheet.remark(note.into());
            }
        }
    }
}
