//! The pass over a file that finds what each column holds.

use super::profile::Profile;
use crate::formats::{Columns, Flow, Origin, Row, Table};
use crate::report::{ColumnType, Observer, Place, Progress, Result, Step, Task, TaskUnit};
use crate::scalars::times::Evidence;
use crate::scalars::words::{is_like, trim};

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
    /// It is gathered only if the column's name or its given type says that it may hold times.
    pub(super) time_evidence: Option<Evidence>,
}

impl Findings {
    pub(super) fn new(given: Option<ColumnType>, may_be_time: bool) -> Self {
        let needs_evidence = may_be_time || given == Some(ColumnType::Time);
        Self { profile: Profile::new(given), time_evidence: needs_evidence.then(Evidence::default) }
    }
}

/// The type that the caller gave one of `names`. A column of exactly the name given is the only one
/// that gets it.
pub(super) fn given_type(
    types: &[(String, ColumnType)],
    name: &str,
    names: &[String],
) -> Option<ColumnType> {
    let exact = types.iter().find(|(given, _)| given == name);
    let alike = || types.iter().find(|(given, _)| is_like(given, name) && !names.contains(given));
    exact.or_else(alike).map(|&(_, column_type)| column_type)
}

/// Gives the empty findings of a column, from its position among the names so far.
type Blank<'a> = &'a dyn Fn(usize, &[String]) -> Findings;

impl Survey {
    pub(super) fn by_name(&self) -> impl Iterator<Item = (&String, &Findings)> {
        self.columns.names().iter().zip(&self.findings)
    }

    /// Only the sound rows that `has_a_say` takes shape the findings. `None` means that the file is in
    /// another encoding than it was assumed to be.
    pub(super) fn take(
        table: &Table,
        blank: Blank<'_>,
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
            add_new_columns(&mut findings, row.names, blank);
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
        add_new_columns(&mut findings, columns.names(), blank);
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
fn add_new_columns(findings: &mut Vec<Findings>, names: &[String], blank: Blank<'_>) {
    for column in findings.len()..names.len() {
        findings.push(blank(column, names));
    }
}

#[inline]
fn see_row(findings: &mut [Findings], row: &Row<'_>) {
    for (column, cell) in row.cells.iter() {
        let found = &mut findings[column];
        found.profile.see(cell, row.place);
        if matches!(cell.origin, Origin::Quoted | Origin::String) {
            found.profile.see_spaces(row.cells.with_spaces(column).unwrap_or(cell.text), row.place);
        }
        if let Some(evidence) = &mut found.time_evidence {
            evidence.see(trim(cell.text), row.place);
        }
    }
}
