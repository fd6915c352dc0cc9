//! Rows as a table for people, printed a block at a time so that a long result needs little memory.
//!
//! Columns line up within a block, and each block repeats the header.

use std::io;

use comfy_table::{CellAlignment, Table, presets};
use tidal_io::Cell;

use super::text::{for_terminal, print};

const BLOCK_ROWS: usize = 10_000;
const BLOCK_BYTES: usize = 32 << 20;
const COLUMN_GAP: u16 = 2;

pub struct TablePrinter {
    header: Vec<String>,
    block: Vec<Vec<Cell>>,
    block_bytes: usize,
}

impl TablePrinter {
    pub(super) fn new(header: &[impl AsRef<str>]) -> Self {
        let header = header.iter().map(|name| for_terminal(name.as_ref())).collect();
        Self { header, block: Vec::new(), block_bytes: 0 }
    }

    pub(super) fn push(&mut self, row: Vec<Cell>) -> io::Result<()> {
        debug_assert_eq!(row.len(), self.header.len());
        if self.block.len() == BLOCK_ROWS || self.block_bytes >= BLOCK_BYTES {
            self.print_block()?;
        }
        self.block_bytes += row.iter().map(bytes_in_memory).sum::<usize>();
        self.block.push(row);
        Ok(())
    }

    pub(super) fn finish(mut self) -> io::Result<()> {
        self.print_block()
    }

    fn print_block(&mut self) -> io::Result<()> {
        let mut table = Table::new();
        table.load_style(presets::NOTHING).set_header(&self.header);
        for row in &self.block {
            table.add_row(row.iter().map(spelled));
        }
        for (index, column) in table.column_iter_mut().enumerate() {
            let left_padding = if index == 0 { 0 } else { COLUMN_GAP };
            column.set_padding((left_padding, 0));
            if self.block.iter().any(|row| is_number(&row[index])) {
                column.set_cell_alignment(CellAlignment::Right);
            }
        }
        self.block.clear();
        self.block_bytes = 0;
        print(table.trim_fmt() + "\n")
    }
}

fn bytes_in_memory(cell: &Cell) -> usize {
    match cell {
        Cell::Text(text) => size_of::<Cell>() + text.len(),
        _ => size_of::<Cell>(),
    }
}

fn is_number(cell: &Cell) -> bool {
    matches!(cell, Cell::Count(_) | Cell::Int(_) | Cell::Float(_))
}

fn spelled(cell: &Cell) -> String {
    match cell {
        Cell::Text(text) => for_terminal(text),
        Cell::Float(number) => rounded(*number),
        other => other.to_string(),
    }
}

/// At most ten decimals, and at most thirteen digits where decimals allow.
fn rounded(number: f64) -> String {
    if number != 0.0 && !(1e-4..1e15).contains(&number.abs()) {
        return format!("{number:.4e}");
    }
    let whole_digits = number.abs().log10().max(0.0) as usize + 1;
    let decimals = 13_usize.saturating_sub(whole_digits).min(10);
    // Reading it back drops the zeros at its end.
    let rounded = format!("{number:.decimals$}").parse().unwrap_or(number);
    Cell::Float(rounded).to_string()
}
