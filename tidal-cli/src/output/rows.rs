//! Rows, in each format.

use std::{io, mem};

use anyhow::Result;
use comfy_table::{CellAlignment, Table, presets};
use serde_json::Value;
use tidal::Timestamp;

use super::text::{for_spreadsheet, for_terminal, print};

/// A long result needs memory only for this many rows. A table's columns line up within a block.
const BLOCK_ROWS: usize = 10_000;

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
        let mut printer = self.printer(header);
        rows.into_iter().try_for_each(|row| printer.push(row))?;
        printer.finish()
    }

    pub fn printer(&self, header: &[impl AsRef<str>]) -> Printer {
        let mut names = Vec::<String>::new();
        for name in header {
            let mut name = name.as_ref().to_owned();
            // An object would keep only one of two values with the same name.
            while matches!(self.format, Format::Json | Format::Jsonl) && names.contains(&name) {
                name.push('_');
            }
            names.push(name);
        }
        Printer { format: self.format, header: names, held: Vec::new(), is_first: true }
    }
}

/// Prints rows a block at a time. An error within the first block leaves nothing printed.
pub struct Printer {
    format: Format,
    header: Vec<String>,
    held: Vec<Vec<Cell>>,
    is_first: bool,
}

impl Printer {
    pub fn push(&mut self, row: Vec<Cell>) -> Result<()> {
        if self.held.len() == BLOCK_ROWS {
            self.print_block("")?;
        }
        self.held.push(row);
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        self.print_block(if self.format == Format::Json { "]\n" } else { "" })
    }

    fn print_block(&mut self, end: &str) -> Result<()> {
        let (rows, is_first) = (mem::take(&mut self.held), mem::replace(&mut self.is_first, false));
        let objects = rows.iter().map(|row| {
            Value::from_iter(self.header.iter().zip(row.iter().map(Cell::json))).to_string()
        });
        match self.format {
            Format::Table => print(table(&self.header, &rows)),
            Format::Csv => print(csv(is_first.then_some(&self.header), &rows)?),
            Format::Json => {
                let start = if is_first { "[" } else { ",\n " };
                print(format!("{start}{}{end}", Vec::from_iter(objects).join(",\n ")))
            }
            Format::Jsonl => print(String::from_iter(objects.map(|object| object + "\n"))),
        }?;
        Ok(())
    }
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
