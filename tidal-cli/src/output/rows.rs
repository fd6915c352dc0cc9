//! Rows, in each format.

use std::io::{self, BufWriter, Write};

use anyhow::Result;
use comfy_table::{CellAlignment, Table, presets};
use serde_json::Value;
use tidal::Timestamp;

use super::text::{for_spreadsheet, for_terminal};

/// A table's columns are lined up this many rows at a time, so that a long one needs little memory.
const TABLE_ROWS: usize = 10_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    Table,
    Csv,
    Json,
    Jsonl,
}

#[derive(clap::Args)]
pub struct Output {
    /// How to print rows
    #[arg(long, value_enum, default_value = "table")]
    pub format: Format,
}

#[derive(Debug, Clone)]
pub enum Cell {
    Missing,
    Text(String),
    Count(u64),
    Int(i64),
    Bool(bool),
    Float(f64),
    Time(Timestamp),
}

impl Cell {
    pub fn text(text: impl ToString) -> Self {
        Self::Text(text.to_string())
    }

    /// A feature's value. Counts are printed as whole numbers, and NaN as missing.
    pub fn feature(name: &str, value: f64) -> Self {
        match name.split('.').nth(1) {
            _ if value.is_nan() => Self::Missing,
            Some("count") => Self::Count(value as u64),
            // Adding zero turns -0 into 0.
            _ => Self::Float(value + 0.0),
        }
    }

    fn spelled(&self, text: fn(&str) -> String, float: fn(f64) -> String) -> String {
        match self {
            Self::Missing => String::new(),
            Self::Text(own) => text(own),
            Self::Count(count) => count.to_string(),
            Self::Int(number) => number.to_string(),
            Self::Bool(truth) => truth.to_string(),
            Self::Float(number) => float(*number),
            Self::Time(time) => time.to_string(),
        }
    }

    fn json(&self) -> Value {
        match self {
            Self::Missing => Value::Null,
            Self::Text(text) => text.as_str().into(),
            Self::Count(count) => (*count).into(),
            Self::Int(number) => (*number).into(),
            Self::Bool(truth) => (*truth).into(),
            Self::Float(number) => (*number).into(),
            Self::Time(time) => time.to_string().into(),
        }
    }
}

impl From<tidal::Value> for Cell {
    fn from(value: tidal::Value) -> Self {
        match value {
            tidal::Value::Bool(truth) => Self::Bool(truth),
            tidal::Value::Int(number) => Self::Int(number),
            tidal::Value::Float(number) => Self::Float(number + 0.0),
            tidal::Value::Text(text) => Self::Text(text),
            tidal::Value::Time(time) => Self::Time(time),
            _ => Self::Missing,
        }
    }
}

impl Output {
    pub fn print(
        &self,
        header: &[impl AsRef<str>],
        rows: impl IntoIterator<Item = Vec<Cell>>,
    ) -> Result<()> {
        self.stream(header, rows.into_iter().map(Ok))
    }

    /// Prints rows as they come. If the first is an error, nothing is printed.
    pub fn stream(
        &self,
        header: &[impl AsRef<str>],
        mut rows: impl Iterator<Item = Result<Vec<Cell>>>,
    ) -> Result<()> {
        let header: Vec<&str> = header.iter().map(AsRef::as_ref).collect();
        let mut rows = rows.next().transpose()?.map(Ok).into_iter().chain(rows).peekable();
        let mut out = BufWriter::new(io::stdout().lock());
        match self.format {
            Format::Table => loop {
                let some = rows.by_ref().take(TABLE_ROWS).collect::<Result<Vec<_>>>()?;
                out.write_all(table(&header, &some).as_bytes())?;
                if rows.peek().is_none() {
                    break;
                }
            },
            Format::Csv => csv(&header, rows, &mut out)?,
            Format::Json => json(&header, rows, ["[", ",\n ", "", "]\n"], &mut out)?,
            Format::Jsonl => json(&header, rows, ["", "", "\n", ""], &mut out)?,
        }
        Ok(out.flush()?)
    }
}

fn table(header: &[&str], rows: &[Vec<Cell>]) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(header.iter().copied().map(for_terminal));
    table.add_rows(
        rows.iter().map(|row| row.iter().map(|cell| cell.spelled(for_terminal, rounded))),
    );
    for (at, column) in table.column_iter_mut().enumerate() {
        column.set_padding((if at == 0 { 0 } else { 2 }, 0));
        if rows.iter().any(|row| matches!(row[at], Cell::Count(_) | Cell::Int(_) | Cell::Float(_)))
        {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt() + "\n"
}

fn csv(
    header: &[&str],
    rows: impl Iterator<Item = Result<Vec<Cell>>>,
    out: impl Write,
) -> Result<()> {
    // A closed pipe must come back as the I/O error that it is.
    let plain = |error: csv::Error| match error.into_kind() {
        csv::ErrorKind::Io(cause) => cause,
        other => io::Error::other(format!("{other:?}")),
    };
    let mut writer = csv::Writer::from_writer(out);
    writer.write_record(header.iter().copied().map(for_spreadsheet)).map_err(plain)?;
    for row in rows {
        writer
            .write_record(row?.iter().map(|cell| cell.spelled(for_spreadsheet, in_full)))
            .map_err(plain)?;
    }
    Ok(writer.flush()?)
}

/// Writes an object for each row. A name that comes again gets a `_`, so that no value is lost.
fn json(
    header: &[&str],
    rows: impl Iterator<Item = Result<Vec<Cell>>>,
    [first, between, after, last]: [&str; 4],
    mut out: impl Write,
) -> Result<()> {
    let mut names = Vec::<String>::new();
    for name in header {
        let mut name = (*name).to_owned();
        while names.contains(&name) {
            name.push('_');
        }
        names.push(name);
    }
    out.write_all(first.as_bytes())?;
    for (at, row) in rows.enumerate() {
        let object = Value::from_iter(names.iter().zip(row?.iter().map(Cell::json)));
        write!(out, "{}{object}{after}", if at > 0 { between } else { "" })?;
    }
    Ok(out.write_all(last.as_bytes())?)
}

fn is_plain(number: f64) -> bool {
    number == 0.0 || (1e-4..1e15).contains(&number.abs())
}

/// The fewest digits that read back as the same number.
fn in_full(number: f64) -> String {
    if is_plain(number) { number.to_string() } else { format!("{number:e}") }
}

/// At most ten decimals, and at most thirteen digits where decimals allow.
fn rounded(number: f64) -> String {
    if !is_plain(number) {
        return format!("{number:.4e}");
    }
    let whole_digits = number.abs().log10().max(0.0) as usize + 1;
    let decimals = 13_usize.saturating_sub(whole_digits).min(10);
    format!("{number:.decimals$}").parse().map_or_else(|_| in_full(number), in_full)
}
