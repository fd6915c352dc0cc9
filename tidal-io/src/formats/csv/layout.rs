//! Finding the delimiter and the header of a CSV file, under any title.
//!
//! Each delimiter splits the first rows and puts up one of them as the header. The best [`Score`] wins.

use std::cmp::Reverse;

use super::splitter::Splitter;
use crate::formats::wanted::Wanted;
use crate::source::line_end;

/// Of two that fit a file equally, the later is taken.
const DELIMITERS: [u8; 4] = *b"|;\t,";
/// The header is among this many first rows.
const ROWS_SEARCHED: usize = 100;

#[derive(Debug, Clone, Copy)]
pub(super) struct Layout {
    pub(super) delimiter: u8,
    /// The bytes above the header.
    pub(super) offset: usize,
    pub(super) has_title: bool,
}

/// A row that is not blank, as one delimiter splits it.
struct Candidate {
    offset: usize,
    width: usize,
    /// The cells that are not empty.
    filled: usize,
    has_wanted: bool,
}

/// How well a header fits. The fields are compared in order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Score {
    has_wanted: bool,
    has_several_columns: bool,
    rows_of_its_width: usize,
    earliness: Reverse<usize>,
    width: usize,
}

/// `head` is the start of the text, and `is_last` says that it is all of it.
pub(super) fn find(head: &[u8], is_last: bool, wanted: &Wanted<'_>) -> Layout {
    let declared = declared_layout(head);
    let mut best = declared.unwrap_or(Layout { delimiter: b',', offset: 0, has_title: false });
    let start = best.offset;
    let delimiters = if declared.is_some() { &[best.delimiter][..] } else { &DELIMITERS };

    let mut best_score = None;
    for &delimiter in delimiters {
        let rows = candidates(head, start, is_last, delimiter, wanted);
        let Some(header) = likeliest_header(&rows) else { continue };
        let score = Some(Score {
            has_wanted: header.has_wanted,
            has_several_columns: header.width > 1,
            rows_of_its_width: rows.iter().filter(|row| row.width == header.width).count(),
            earliness: Reverse(header.offset),
            width: header.width,
        });
        if score >= best_score {
            best_score = score;
            let has_title = rows[0].offset < header.offset;
            best = Layout { delimiter, offset: header.offset, has_title };
        }
    }
    best
}

/// What a first line such as `sep=;` says.
fn declared_layout(head: &[u8]) -> Option<Layout> {
    let line = &head[..line_end(head)?];
    let (keyword, rest) = line.strip_prefix(b"\"").unwrap_or(line).split_at_checked(4)?;
    let &delimiter = rest.first()?;
    let can_delimit =
        delimiter.is_ascii() && delimiter != b'"' && !delimiter.is_ascii_alphanumeric();
    if !keyword.eq_ignore_ascii_case(b"sep=") || !can_delimit {
        return None;
    }
    Some(Layout { delimiter, offset: line.len(), has_title: false })
}

/// The header is the first row that names the wanted columns. If none does, it is the first that
/// looks like a row of the table, so that the error can list its names.
fn likeliest_header(rows: &[Candidate]) -> Option<&Candidate> {
    first_well_filled(rows.iter().filter(|row| row.has_wanted))
        .or_else(|| first_well_filled(rows.iter()))
}

/// A line of a title may name one of the columns too, but it has far fewer cells than the header.
fn first_well_filled<'a>(
    mut rows: impl Iterator<Item = &'a Candidate> + Clone,
) -> Option<&'a Candidate> {
    let most = rows.clone().map(|row| row.filled).max()?;
    rows.find(|row| row.filled * 2 > most)
}

fn candidates(
    head: &[u8],
    mut offset: usize,
    is_last: bool,
    delimiter: u8,
    wanted: &Wanted<'_>,
) -> Vec<Candidate> {
    let mut splitter = Splitter::new(delimiter);
    let mut rows = Vec::new();
    while rows.len() < ROWS_SEARCHED && offset < head.len() {
        let Some(split) = splitter.split(&head[offset..], is_last) else { break };
        let names: Vec<&str> = splitter.cells().iter().map(|(_, cell)| cell.text).collect();
        if !names.is_empty() || split.fault.is_some() {
            let has_wanted = wanted.is_among(&names);
            rows.push(Candidate { offset, width: split.width, filled: names.len(), has_wanted });
        }
        offset += split.len + 1;
    }
    rows
}
