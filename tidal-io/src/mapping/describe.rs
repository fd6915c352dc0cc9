//! Telling the observer which columns were taken for what, and what had to be worked out.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};

use super::fields::FieldColumn;
use crate::report::{Description, Message};
use crate::survey::Sheet;

/// What has been said of the files of one import, so that nothing is said twice.
#[derive(Default)]
pub(super) struct Told {
    /// How many files have each description. It is 0 once one of them has been described.
    alike: RefCell<HashMap<Likeness, usize>>,
    notes: RefCell<HashSet<String>>,
}

/// What files that are described together have in common.
#[derive(PartialEq, Eq, Hash)]
struct Likeness {
    roles: Vec<String>,
    /// In order of name, since JSON's columns come in any order.
    fields: Vec<String>,
}

impl Likeness {
    fn of(description: &Description) -> Self {
        let mut fields = description.fields.clone();
        fields.sort_unstable();
        Self { roles: description.roles.clone(), fields }
    }
}

impl Told {
    /// Counts the files that are alike, so that the first of them can speak for all.
    pub(super) fn expect(&self, descriptions: impl Iterator<Item = Description>) {
        let mut alike = self.alike.borrow_mut();
        alike.clear();
        for description in descriptions {
            *alike.entry(Likeness::of(&description)).or_default() += 1;
        }
    }

    /// `column_notes` follow the sheet's own.
    pub(super) fn tell(
        &self,
        sheet: &Sheet<'_>,
        mut description: Description,
        column_notes: Vec<Message>,
    ) {
        let files = self.alike.borrow_mut().insert(Likeness::of(&description), 0).unwrap_or(1);
        if files > 0 {
            description.other_files = files - 1;
            sheet.observer().described(&description);
        }
        for note in sheet.notes().into_iter().chain(column_notes) {
            if self.notes.borrow_mut().insert(note.to_string()) {
                sheet.observer().note(&note);
            }
        }
    }
}

/// Describes a file that has no fields. `roles` has a phrase for each.
pub(crate) fn describe(sheet: &Sheet<'_>, roles: Vec<String>, entity: &[usize]) {
    let notes = column_notes(sheet, entity, None, &[]);
    Told::default().tell(sheet, description(sheet, roles, &[]), notes);
}

pub(super) fn description(
    sheet: &Sheet<'_>,
    roles: Vec<String>,
    fields: &[FieldColumn],
) -> Description {
    let names = sheet.names();
    let describe_field = |FieldColumn { column, name }: &FieldColumn| {
        let column_name = &names[*column];
        if column_name == name {
            name.clone()
        } else {
            format!("{name} (renamed from {column_name})")
        }
    };
    let fields = fields.iter().map(describe_field).collect();
    Description { file: sheet.name().to_owned(), other_files: 0, roles, fields }
}

pub(super) fn column_notes(
    sheet: &Sheet<'_>,
    entity: &[usize],
    weight: Option<usize>,
    fields: &[FieldColumn],
) -> Vec<Message> {
    let mut notes = Vec::new();
    for &column in entity {
        notes.extend(sheet.notes_on_entities(column));
    }
    if let Some(column) = weight {
        notes.extend(sheet.notes_on_weights(column));
    }
    for field in fields {
        notes.extend(sheet.notes_on_field(field.column));
        notes.extend(sheet.note_on_stored_type(field.column));
    }
    notes
}

pub(super) fn describe_entity(sheet: &Sheet<'_>, columns: &[usize]) -> String {
    let mut parts = Vec::new();
    for &column in columns {
        let cut = if sheet.drops_point_zero(column) { " (without its .0)" } else { "" };
        parts.push(format!("{}{cut}", sheet.names()[column]));
    }
    format!("entity from {}", parts.join(" and "))
}
