//! `--format`, and printing rows in the format that it names.

use std::io;

use anyhow::Result;
use tidal_io::{Cell, ExportFormat, RowFormat, RowWriter};

use super::table::TablePrinter;
use super::text::{counted, note};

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
    #[command(flatten)]
    pub escaping: Escaping,
}

#[derive(clap::Args)]
pub struct Escaping {
    /// In CSV, put no ' before a text that a spreadsheet would run, such as =1+1 or @ann
    #[arg(long)]
    no_escape: bool,
}

impl Escaping {
    /// The format of a file, as this flag changes it.
    pub fn apply_to(&self, format: ExportFormat) -> ExportFormat {
        if self.no_escape && format == ExportFormat::Csv {
            ExportFormat::UnescapedCsv
        } else {
            format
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
        for row in rows {
            printer.push(row)?;
        }
        printer.finish()
    }

    /// No rows, which a program needs to be told and a person does not.
    pub fn print_unless_table(&self, header: &[&str]) -> Result<()> {
        if self.format == Format::Table { Ok(()) } else { self.print(header, []) }
    }

    pub fn printer(&self, header: &[impl AsRef<str>]) -> Printer {
        let format = match self.format {
            Format::Table => return Printer::Table(TablePrinter::new(header)),
            Format::Csv if self.escaping.no_escape => RowFormat::UnescapedCsv,
            Format::Csv => RowFormat::Csv,
            Format::Json => RowFormat::Json,
            Format::Jsonl => RowFormat::JsonLines,
        };
        Printer::Data(RowWriter::new(format, header, io::stdout()))
    }
}

/// Prints rows a block at a time. An error within the first block leaves nothing printed.
pub enum Printer {
    Table(TablePrinter),
    Data(RowWriter<io::Stdout>),
}

impl Printer {
    pub fn push(&mut self, row: Vec<Cell>) -> Result<()> {
        match self {
            Self::Table(table) => table.push(row)?,
            Self::Data(writer) => writer.push(row)?,
        }
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        self.finish_advising("--format jsonl")
    }

    /// Ends the rows. If any text was escaped, a note names `other_way` beside `--no-escape`.
    pub fn finish_advising(self, other_way: &str) -> Result<()> {
        let writer = match self {
            Self::Table(table) => return Ok(table.finish()?),
            Self::Data(writer) => writer,
        };
        let escaped = writer.escaped();
        writer.finish()?;
        if escaped > 0 {
            note(format!(
                "note: a ' was put before {} that a spreadsheet would run; --no-escape keeps texts \
                 as they are, and so does {other_way}",
                counted(escaped, "text")
            ));
        }
        Ok(())
    }
}
