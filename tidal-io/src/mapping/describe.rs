//! Telling the observer which columns were taken for what, and what had to be worked out.

use super::fields::FieldColumn;
use crate::report::{Description, Message};
use crate::survey::Sheet;

/// `roles` has a phrase for each. `weight` is the column of weights, if there is one.
pub(crate) fn describe(
    sheet: &Sheet<'_>,
    roles: Vec<String>,
    fields: &[FieldColumn],
    weight: Option<usize>,
) {
    let observer = sheet.observer();
    observer.described(&Description {
        file: sheet.name().to_owned(),
        roles,
        fields: fields.iter().map(|field| describe_field(sheet, field)).collect(),
    });

    let mut column_notes = Vec::new();
    if let Some(column) = weight
        && sheet.profile(column).is_numeric()
    {
        column_notes.extend(sheet.profile(column).notes(&sheet.names()[column]));
    }
    for field in fields {
        column_notes.extend(sheet.profile(field.column).notes(&field.name));
    }
    for note in sheet.notes().into_iter().chain(column_notes.into_iter().map(Message::from)) {
        observer.note(&note);
    }
}

fn describe_field(sheet: &Sheet<'_>, field: &FieldColumn) -> String {
    let column_name = &sheet.names()[field.column];
    if *column_name == field.name {
        field.name.clone()
    } else {
        format!("{} (renamed from {column_name})", field.name)
    }
}

pub(super) fn describe_entity(sheet: &Sheet<'_>, columns: &[usize]) -> String {
    let mut parts = Vec::new();
    for &column in columns {
        let cut = if sheet.profile(column).is_point_zero() { " (without its .0)" } else { "" };
        parts.push(format!("{}{cut}", sheet.names()[column]));
    }
    format!("entity from {}", parts.join(" and "))
}
