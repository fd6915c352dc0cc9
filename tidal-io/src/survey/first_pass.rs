//! The pass over a file that finds what each column holds.

use super::profile::Profile;
use crate::formats::{Columns, Flow, Row, Table, Wanted};
use crate::report::{Observer, Place, Progress, Result, Step, Task, TaskUnit};
use crate::scalars::times::Evidence;
use crate::scalars::words::trim;

pub(crate) struct Survey {
    pub(super) columns: Columns,
    /// One for each column.
    pub(super) findings: Vec<Findings>,
    pub(super) rows: u64,
    /// The first row whose lines could each be a row.
    pub(super) may_be_several: Option<Place>,
}

/// What was found of one column.
pub(super) struct Findings {
    pub(super) profile: Profile,
    /// It is gathered only if the column's name says that it may be the times.
    pub(super) time_evidence: Option<Evidence>,
}

impl Survey {
    /// Only the sound rows that `has_a_say` takes shape the findings. `None` means that the file is in
    /// another encoding than it was assumed to be.
    pub(super) fn take(
        table: &Table,
        wanted: &Wanted<'_>,
        observer: &dyn Observer,
        has_a_say: impl Fn(&Row<'_>) -> bool,
    ) -> Result<Option<Self>> {
        let task = task_for(table);
        let progress = Progress::start(observer, task);
        let mut columns = table.columns();
        let mut findings = Vec::new();
        let mut rows = 0;
        let mut may_be_several = None;
        let mut is_misread = false;
        table.read(&mut columns, &mut |row| {
            rows += 1;
            progress.tick(rows, || match task.unit {
                TaskUnit::Rows => rows,
                TaskUnit::Bytes => table.source().position(),
            })?;
            add_new_columns(&mut findings, row.names, wanted);
            if row.fault.is_none() && has_a_say(row) {
                see_row(&mut findings, row);
            }
            if row.may_be_several {
                may_be_several.get_or_insert(row.place);
            }
            is_misread = table.shows_other_encoding(row);
            Ok(Flow::continue_if(!is_misread))
        })?;
        if is_misread {
            return Ok(None);
        }
        add_new_columns(&mut findings, columns.names(), wanted);
        Ok(Some(Self { columns, findings, rows, may_be_several }))
    }
}

fn task_for(table: &Table) -> Task<'_> {
    let source = table.source();
    let file = Some(source.name());
    match table.stated_rows() {
        Some(rows) => Task::of_rows(Step::Reading, file, rows),
        None => Task { step: Step::Reading, file, unit: TaskUnit::Bytes, total: source.size() },
    }
}

#[inline]
fn add_new_columns(findings: &mut Vec<Findings>, names: &[String], wanted: &Wanted<'_>) {
    for name in &names[findings.len()..] {
        let time_evidence = wanted.may_be_time(name).then(Evidence::default);
        findings.push(Findings { profile: Profile::default(), time_evidence });
    }
}

#[inline]
fn see_row(findings: &mut [Findings], row: &Row<'_>) {
    for (column, cell) in row.cells.iter() {
        let found = &mut findings[column];
        found.profile.see(cell, row.place);
        if let Some(evidence) = &mut found.time_evidence {
            evidence.see(trim(cell.text), row.place);
        }
    }
}
