//! A first pass over a file, which finds what each column holds.

use anyhow::Result;

use super::columns::Wanted;
use super::profile::Profile;
use super::row::{Columns, Place, Row, trim};
use super::table::Table;
use super::times::Evidence;
use crate::terminal::Progress;

pub(super) struct Survey {
    pub(super) columns: Columns,
    /// One for each column, and evidence for those that may be the times.
    pub(super) profiles: Vec<(Profile, Option<Evidence>)>,
    pub(super) rows: u64,
    /// The first row whose lines could each be a row.
    pub(super) may_be_rows: Option<Place>,
}

impl Survey {
    /// `None` means that the file is in another encoding.
    pub(super) fn of(
        table: &Table,
        wanted: &Wanted<'_>,
        counts: impl Fn(&Row<'_>) -> bool,
    ) -> Result<Option<Self>> {
        let (mut columns, mut profiles, mut rows, mut is_misread) =
            (table.columns(), Vec::new(), 0, false);
        let mut may_be_rows = None;
        let start =
            |name: &String| (Profile::default(), wanted.may_be_time(name).then(Evidence::default));
        let (task, source) = (format!("reading {}", table.source.name), &table.source);
        let progress = table.rows().map_or_else(
            || Progress::bytes(&task, source.size()),
            |rows| Progress::rows(&task, rows),
        );
        table.read(&mut columns, &mut |row| {
            rows += 1;
            progress.now_and_then(rows, || {
                if table.rows().is_some() { rows } else { source.position() }
            });
            profiles.extend(row.names[profiles.len()..].iter().map(start));
            if row.fault.is_none() && counts(row) {
                for (column, cell) in row.cells.iter() {
                    let (profile, evidence) = &mut profiles[column];
                    profile.see(cell, row.place);
                    evidence
                        .iter_mut()
                        .for_each(|evidence| evidence.see(trim(cell.text), row.place));
                }
            }
            may_be_rows = may_be_rows.or(row.may_be_rows.then_some(row.place));
            is_misread = table.is_misread(row);
            Ok(!is_misread)
        })?;
        profiles.extend(columns.names[profiles.len()..].iter().map(start));
        Ok((!is_misread).then_some(Self { columns, profiles, rows, may_be_rows }))
    }
}
