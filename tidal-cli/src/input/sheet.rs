//! A surveyed file: what events and records are both read from.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use tidal::{Timestamp, Value};

use super::Source;
use super::record::Record;
use super::survey::Survey;
use super::times::{self, Unit};

/// How much of a bad value an error shows.
const SHOWN_CHARS: usize = 80;
/// Bad rows past this many are only counted.
const BAD_ROWS_SHOWN: u64 = 5;

/// Columns, each with its name as a field.
pub(super) type Fields = Vec<(usize, String)>;

pub(super) struct Sheet {
    pub(super) source: Source,
    pub(super) survey: Survey,
}

impl Sheet {
    /// Reads the file through once, to settle its columns and their types.
    pub(super) fn open(path: &Path) -> Result<Self> {
        let source = Source::open(path)?;
        let survey = Survey::of(&source).context(source.name.clone())?;
        ensure!(!survey.columns.names.is_empty(), "{}: it is empty", source.name);
        Ok(Self { source, survey })
    }

    pub(super) fn names(&self) -> &[String] {
        &self.survey.columns.names
    }

    /// Hands each row to `visit`, with a call that says where it is.
    pub(super) fn read(
        &self,
        mut visit: impl FnMut(&Record, &dyn Fn() -> String) -> Result<()>,
    ) -> Result<()> {
        self.source.read(&mut self.survey.columns.clone(), self.survey.rows, |record| {
            visit(record, &|| format!("{}: line {}", self.source.name, record.line))
        })
    }

    pub(super) fn required<'r>(&self, record: &'r Record, at: usize) -> Result<&'r str> {
        record.trimmed(at).with_context(|| format!("column {:?} is empty", self.names()[at]))
    }

    /// Names a cell and shows what it holds, for an error.
    pub(super) fn quote(&self, record: &Record, at: usize) -> String {
        let shown =
            String::from_iter(record.trimmed(at).unwrap_or_default().chars().take(SHOWN_CHARS));
        format!("column {:?} has {shown:?}", self.names()[at])
    }

    /// What the numbers in a column of times count.
    pub(super) fn unit_of(&self, at: usize) -> Result<Option<Unit>> {
        self.survey.profiles[at]
            .magnitudes
            .unit_of_column()
            .with_context(|| format!("column {:?}", self.names()[at]))
    }

    pub(super) fn time(
        &self,
        record: &Record,
        (at, unit): (usize, Option<Unit>),
    ) -> Result<Timestamp> {
        times::parse(self.required(record, at)?, unit).with_context(|| self.quote(record, at))
    }

    pub(super) fn describe_time(&self, (at, unit): (usize, Option<Unit>)) -> String {
        format!(
            "time from {}{}",
            self.names()[at],
            unit.map(|unit| format!(" ({unit})")).unwrap_or_default()
        )
    }

    /// The entity that one column names, or several together.
    pub(super) fn entity(&self, record: &Record, columns: &[usize]) -> Result<String> {
        let part = |at: usize| {
            let is_point_zero = self.survey.profiles[at].is_point_zero();
            self.required(record, at)
                .map(|text| if is_point_zero { text.trim_end_matches(".0") } else { text })
        };
        if let [only] = columns {
            return part(*only).map(str::to_owned);
        }
        let escaped = |&at: &usize| Ok(part(at)?.replace('\\', r"\\").replace('|', r"\|"));
        Ok(columns.iter().map(escaped).collect::<Result<Vec<_>>>()?.join("|"))
    }

    /// The fields that a row has, each with about how much room it takes in a batch.
    pub(super) fn values<'a>(
        &'a self,
        record: &'a Record,
        fields: &'a Fields,
    ) -> impl Iterator<Item = (&'a String, Value, usize)> {
        fields.iter().filter_map(|(at, name)| {
            let cell = record.get(*at)?;
            let bytes = name.len() + cell.text.len() + size_of::<u128>();
            Some((name, self.survey.profiles[*at].value(cell), bytes))
        })
    }

    pub(super) fn describe_entity(&self, columns: &[usize]) -> String {
        let column = |&at: &usize| {
            let cut =
                if self.survey.profiles[at].is_point_zero() { " (without its .0)" } else { "" };
            format!("{}{cut}", self.names()[at])
        };
        format!("entity from {}", Vec::from_iter(columns.iter().map(column)).join(" and "))
    }

    /// Says which columns were taken for what.
    pub(super) fn describe(&self, parts: &[String], fields: &Fields) -> String {
        let field = |(at, field): &(usize, String)| match &self.names()[*at] {
            same if same == field => field.clone(),
            other => format!("{field} (renamed from {other})"),
        };
        let spoiled = String::from_iter(fields.iter().filter_map(|(at, field)| {
            let line = self.survey.profiles[*at].spoiled_at()?;
            Some(format!(
                "\nnote: {field} is mostly numbers, but is all kept as text because of line {line}"
            ))
        }));
        let fields = Vec::from_iter(fields.iter().map(field)).join(", ");
        let fields = if fields.is_empty() { fields } else { format!("\n  fields: {fields}") };
        format!("{}: {}{fields}{spoiled}", self.source.name, parts.join(", "))
    }
}

/// The rows that a check of whole files has refused.
#[derive(Default)]
pub struct BadRows {
    count: u64,
    shown: String,
}

impl BadRows {
    pub fn add(&mut self, error: &anyhow::Error) {
        self.count += 1;
        if self.count <= BAD_ROWS_SHOWN {
            self.shown += &format!("\n  {error:#}");
        }
    }

    pub fn refuse_any(self) -> Result<()> {
        let more = if self.count > BAD_ROWS_SHOWN { "\n  and more" } else { "" };
        let rows = crate::output::counted(self.count, "row");
        ensure!(self.count == 0, "{rows} cannot be read{}{more}", self.shown);
        Ok(())
    }
}
