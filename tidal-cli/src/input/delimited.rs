//! CSV, TSV and their kin, with a header.

use std::collections::HashSet;
use std::io::Read;

use anyhow::{Context, Result, anyhow, bail, ensure};
use csv::{ByteRecord, ReaderBuilder, Terminator};

use super::record::{Columns, NOT_UTF8, Record, Visit};

/// A last row that no UTF-8 file can have. The parser takes the end of the input as closing an
/// open quote, so this is how it is known that one has not swallowed the rest of the file.
const END: &[u8] = b"\xff";

pub(super) fn read(
    text: impl Read,
    head: &[u8],
    columns: &mut Columns,
    visit: Visit<'_>,
) -> Result<()> {
    let newline = if head.contains(&b'\r') && !head.contains(&b'\n') { b'\r' } else { b'\n' };
    let ending = [&[newline], END, &[newline]].concat();
    // The carriage return of a Windows line is trimmed with the rest of the white space.
    let mut reader = ReaderBuilder::new()
        .delimiter(delimiter(head, newline))
        .terminator(Terminator::Any(newline))
        .has_headers(false)
        .flexible(true)
        .from_reader(text.chain(&ending[..]));

    let (mut row, mut record, mut width, mut line) =
        (ByteRecord::new(), Record::default(), None, 0);
    loop {
        let more =
            reader.read_byte_record(&mut row).with_context(|| format!("line {}", line + 1))?;
        if !more || row.as_slice() == END {
            return Ok(());
        }
        let breaks = row.as_slice().iter().filter(|&&byte| byte == b'\n').count() as u64;
        let is_unclosed = row.as_slice().ends_with(&ending);
        let after = reader.position().line() + u64::from(is_unclosed);
        line = if newline == b'\n' { after - 1 - breaks } else { line + 1 };
        ensure!(!is_unclosed, "line {line}: a quote is never closed");

        record.start(line);
        for (column, cell) in row.iter().enumerate() {
            let cell = str::from_utf8(cell)
                .map_err(|_| anyhow!("line {line}, column {}: {NOT_UTF8}", column + 1))?;
            if !cell.trim().is_empty() {
                record.set(column, cell.trim(), false);
            }
        }
        match width {
            _ if record.is_blank() => {}
            None => width = Some(name_columns(&record, row.len(), columns)?),
            // A delimiter at the end of a row is harmless, but anything else shifts the columns.
            Some(width)
                if row.len() < width || record.cells().any(|(column, _)| column >= width) =>
            {
                bail!("line {line}: it has {} columns, and the header has {width}", row.len());
            }
            Some(_) if !visit(&record)? => return Ok(()),
            Some(_) => {}
        }
    }
}

/// Whichever splits the header into the most columns.
fn delimiter(head: &[u8], newline: u8) -> u8 {
    let header = head.trim_ascii_start().split(|&byte| byte == newline).next().unwrap_or_default();
    let unquoted = || header.split(|&byte| byte == b'"').step_by(2).flatten();
    let uses = |delimiter: &u8| unquoted().filter(|&byte| byte == delimiter).count();
    (*b"|;\t,").into_iter().max_by_key(uses).unwrap_or(b',')
}

/// Gives unnamed and repeated columns names of their own, and returns how many columns there are.
fn name_columns(header: &Record, width: usize, columns: &mut Columns) -> Result<usize> {
    let mut taken = HashSet::new();
    for column in 0..width {
        let mut name = header
            .get(column)
            .map_or_else(|| format!("column_{}", column + 1), |cell| cell.text.to_owned());
        while !taken.insert(name.clone()) {
            name = format!("{name}_{}", column + 1);
        }
        columns.position(&name)?;
    }
    Ok(width)
}
