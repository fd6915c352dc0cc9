//! Rows, in each format.

use std::io::{self, Write};
use std::mem;

use anyhow::Result;
use comfy_table::{CellAlignment, Table, presets};
use serde::{Serialize, Serializer};
use tidal::Feature;
use tidal::Timestamp;

use super::text::{for_spreadsheet, for_terminal};

/// A long result needs memory only for this many rows. A table's columns line up within a block.
const BLOCK_ROWS: usize = 10_000;
const BLOCK_BYTES: usize = 32 << 20;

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

    /// What makes cells of a feature's values. Counts are whole numbers, and NaN is missing.
    pub fn of_feature(name: &str) -> fn(f64) -> Self {
        match name.parse::<Feature>() {
            Ok(feature) if feature.is_count() => |value| Self::Count(value as u64),
            // Adding zero turns -0 into 0.
            _ => |value| if value.is_nan() { Self::Missing } else { Self::Float(value + 0.0) },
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

    /// In full, and with nothing escaped.
    pub fn into_text(self) -> String {
        if let Self::Text(text) = self { text } else { self.spelled(str::to_owned, in_full) }
    }
}

impl Serialize for Cell {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Missing => out.serialize_none(),
            Self::Text(text) => out.serialize_str(text),
            Self::Count(count) => out.serialize_u64(*count),
            Self::Int(number) => out.serialize_i64(*number),
            Self::Bool(truth) => out.serialize_bool(*truth),
            Self::Float(number) => out.serialize_f64(*number),
            Self::Time(time) => out.collect_str(time),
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
        let mut printer = self.printer(header);
        rows.into_iter().try_for_each(|row| printer.push(row))?;
        printer.finish()
    }

    /// No rows, which a program needs to be told and a person does not.
    pub fn print_unless_table(&self, header: &[&str]) -> Result<()> {
        if self.format == Format::Table { Ok(()) } else { self.print(header, []) }
    }

    pub fn printer(&self, header: &[impl AsRef<str>]) -> Printer {
        Printer::new(self.format, header, Box::new(io::stdout()))
    }
}

/// Prints rows a block at a time. An error within the first block leaves nothing printed.
pub struct Printer {
    format: Format,
    header: Vec<String>,
    out: Box<dyn Write>,
    held: Vec<Vec<Cell>>,
    held_bytes: usize,
    is_first: bool,
}

impl Printer {
    pub fn new(format: Format, header: &[impl AsRef<str>], out: Box<dyn Write>) -> Self {
        let names = match format {
            Format::Json | Format::Jsonl => distinct_names(header),
            _ => header.iter().map(|name| name.as_ref().to_owned()).collect(),
        };
        Self { format, header: names, out, held: Vec::new(), held_bytes: 0, is_first: true }
    }

    pub fn push(&mut self, row: Vec<Cell>) -> Result<()> {
        if self.held.len() == BLOCK_ROWS || self.held_bytes >= BLOCK_BYTES {
            self.print_block("")?;
        }
        let size = |cell: &Cell| {
            size_of::<Cell>() + if let Cell::Text(text) = cell { text.len() } else { 0 }
        };
        self.held_bytes += row.iter().map(size).sum::<usize>();
        self.held.push(row);
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        self.print_block(if self.format == Format::Json { "]\n" } else { "" })
    }

    fn print_block(&mut self, end: &str) -> Result<()> {
        let (rows, is_first) = (mem::take(&mut self.held), mem::replace(&mut self.is_first, false));
        let block = match self.format {
            Format::Table => table(&self.header, &rows).into_bytes(),
            Format::Csv => csv(is_first.then_some(&self.header), &rows)?,
            Format::Json => {
                json(&self.header, &rows, [if is_first { "[" } else { ",\n " }, ",\n ", end])?
            }
            Format::Jsonl => {
                json(&self.header, &rows, ["", "\n", if rows.is_empty() { "" } else { "\n" }])?
            }
        };
        self.held_bytes = 0;
        self.out.write_all(&block)?;
        Ok(self.out.flush()?)
    }
}

/// An object would keep only one of two values with the same name.
pub fn distinct_names(header: &[impl AsRef<str>]) -> Vec<String> {
    let mut names = Vec::<String>::new();
    for name in header {
        let mut name = name.as_ref().to_owned();
        while names.contains(&name) {
            name.push('_');
        }
        names.push(name);
    }
    names
}

fn json(
    header: &[String],
    rows: &[Vec<Cell>],
    [start, between, end]: [&str; 3],
) -> Result<Vec<u8>> {
    let mut out = Vec::from(start);
    for (nth, row) in rows.iter().enumerate() {
        out.extend(if nth == 0 { "" } else { between }.bytes());
        serde_json::Serializer::new(&mut out).collect_map(header.iter().zip(row))?;
    }
    out.extend(end.bytes());
    Ok(out)
}

fn table(header: &[String], rows: &[Vec<Cell>]) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(header.iter().map(|name| for_terminal(name)));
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

fn csv(header: Option<&[String]>, rows: &[Vec<Cell>]) -> io::Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    if let Some(header) = header {
        writer.write_record(header.iter().map(|name| for_spreadsheet(name)))?;
    }
    for row in rows {
        writer.write_record(row.iter().map(|cell| cell.spelled(for_spreadsheet, in_full)))?;
    }
    writer.into_inner().map_err(csv::IntoInnerError::into_error)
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
