//! Rows, in each format.

use std::io;

use anyhow::Result;
use comfy_table::{CellAlignment, Table, presets};
use tidal_io::{Cell, RowFormat, RowWriter};

use super::text::{for_terminal, print};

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
        Printer::new(self.format, header)
    }
}

/// Prints rows a block at a time. An error within the first block leaves nothing printed.
pub enum Printer {
    Table { header: Vec<String>, held: Vec<Vec<Cell>>, held_bytes: usize },
    Data(RowWriter<io::Stdout>),
}

impl Printer {
    fn new(format: Format, header: &[impl AsRef<str>]) -> Self {
        let format = match format {
            Format::Table => {
                let header = header.iter().map(|name| name.as_ref().to_owned()).collect();
                return Self::Table { header, held: Vec::new(), held_bytes: 0 };
            }
            Format::Csv => RowFormat::Csv,
            Format::Json => RowFormat::Json,
            Format::Jsonl => RowFormat::JsonLines,
        };
        Self::Data(RowWriter::new(format, header, io::stdout()))
    }

    pub fn push(&mut self, row: Vec<Cell>) -> Result<()> {
        match self {
            Self::Data(writer) => writer.push(row)?,
            Self::Table { header, held, held_bytes } => {
                if held.len() == BLOCK_ROWS || *held_bytes >= BLOCK_BYTES {
                    print(table(header, held))?;
                    held.clear();
                    *held_bytes = 0;
                }
                let size = |cell: &Cell| {
                    size_of::<Cell>() + if let Cell::Text(text) = cell { text.len() } else { 0 }
                };
                *held_bytes += row.iter().map(size).sum::<usize>();
                held.push(row);
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        match self {
            Self::Data(writer) => writer.finish()?,
            Self::Table { header, held, .. } => print(table(&header, &held))?,
        }
        Ok(())
    }
}

fn spelled(cell: &Cell) -> String {
    match cell {
        Cell::Text(text) => for_terminal(text),
        Cell::Float(number) => rounded(*number),
        other => other.to_string(),
    }
}

fn table(header: &[String], rows: &[Vec<Cell>]) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(header.iter().map(|name| for_terminal(name)));
    table.add_rows(rows.iter().map(|row| row.iter().map(spelled)));
    for (at, column) in table.column_iter_mut().enumerate() {
        column.set_padding((if at == 0 { 0 } else { 2 }, 0));
        if rows.iter().any(|row| matches!(row[at], Cell::Count(_) | Cell::Int(_) | Cell::Float(_)))
        {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt() + "\n"
}

fn is_plain(number: f64) -> bool {
    number == 0.0 || (1e-4..1e15).contains(&number.abs())
}

/// The fewest digits that read back as the same number.
fn in_full(number: f64) -> String {
    Cell::Float(number).to_string()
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
