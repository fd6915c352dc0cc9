//! The columns that have no role, which become fields.

use std::collections::{HashMap, HashSet};

use tidal::Value;

use super::columns::ColumnPicker;
use crate::formats::Row;
use crate::report::Result;
use crate::scalars::times::TimeReader;
use crate::scalars::words::letters;
use crate::survey::{EMPTY_TEXT, Sheet};

/// About what a field takes in a batch besides its name and its text.
const OVERHEAD_BYTES: usize = 16;

pub(crate) struct FieldColumn {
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

    /// The fields that a row has a value for.
    #[inline]
    pub(super) fn of_row<'f>(
        &'f self,
        sheet: &Sheet<'_>,
        row: &Row<'_>,
        times: &TimeReader,
    ) -> impl Iterator<Item = (&'f FieldColumn, Value)> {
        let empty_texts = row.cells.empty_texts().map(|column| (column, EMPTY_TEXT));
        row.cells.iter().chain(empty_texts).filter_map(move |(column, cell)| {
            let field = &self.all[(*self.of_columns.get(column)?)?];
            Some((field, sheet.value_of(cell, column, times)?))
        })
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

impl FieldColumn {
    /// About how much more room a value of it takes in a batch than in its row.
    #[inline]
    pub(super) fn extra_bytes(&self) -> usize {
        self.name.len() + OVERHEAD_BYTES
    }
}
