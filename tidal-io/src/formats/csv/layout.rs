//! Finding the delimiter and the first row of a CSV file's table, under any title.
//!
//! Each delimiter splits the first rows and puts up one of them as the header. The best [`Score`] wins.
//! If the caller names the columns, the table starts at the top, and only the delimiter is in doubt.

use std::cmp::Reverse;

use super::delimiter::Delimiter;
use super::splitter::Splitter;
use crate::formats::wanted::Wanted;
use crate::options::ReadOptions;
use crate::report::Result;
use crate::source::line_end;

/// Of two that fit a file equally, the later is taken.
const DELIMITERS: [u8; 4] = *b"|;\t,";
/// These are too common within cells to be taken unasked, but an error can suggest them.
const RARE_DELIMITERS: [&str; 6] = [" ", "\\x01", "\\x1f", ":", "^", "~"];
/// The header is among this many first rows.
const ROWS_SEARCHED: usize = 100;

/// The start of a text.
#[derive(Clone, Copy)]
pub(super) struct Head<'a> {
    pub(super) text: &'a [u8],
    /// Whether it is all of the text.
    pub(super) is_last: bool,
}

#[derive(Debug, Clone)]
pub(super) struct Layout {
    pub(super) delimiter: Delimiter,
    /// The bytes above the table.
    pub(super) offset: usize,
    pub(super) has_title: bool,
    /// Whether its first row names the wanted columns.
    pub(super) has_wanted: bool,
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

pub(super) fn find(head: Head<'_>, options: &ReadOptions, wanted: &Wanted<'_>) -> Result<Layout> {
    let declared = declared_layout(head.text);
    let stated = match &options.delimiter {
        Some(given) => Some(Delimiter::readings_of(given)?),
        None => declared.as_ref().map(|layout| vec![layout.delimiter.clone()]),
    };
    let start = declared.map_or(0, |layout| layout.offset);
    let usual = DELIMITERS.map(Delimiter::byte).to_vec();
    if !options.columns.is_empty() {
        let delimiters = stated.unwrap_or([vec![Delimiter::double_colon()], usual].concat());
        return Ok(of_width(head, start, delimiters, options.columns.len()));
    }
    if let Some(mut delimiters) = stated {
        // A space that stands alone would give lined-up columns empty cells between them.
        if let [_, exact] = &delimiters[..]
            && let rows = candidates(head, start, exact, wanted)
            && likeliest_header(&rows).is_some_and(|header| header.filled < header.width)
        {
            delimiters.pop();
        }
        return Ok(best_header(head, start, delimiters, wanted));
    }
    // A file that one of the usual delimiters reads is never read with `::`.
    let best = best_header(head, start, usual.clone(), wanted);
    if best.has_wanted {
        return Ok(best);
    }
    Ok(best_header(head, start, [vec![Delimiter::double_colon()], usual].concat(), wanted))
}

/// A delimiter that was not tried, and that would give a header with the wanted columns.
pub(super) fn rare_delimiter(head: Head<'_>, wanted: &Wanted<'_>) -> Option<&'static str> {
    RARE_DELIMITERS.into_iter().find(|rare| {
        let readings = Delimiter::readings_of(rare).unwrap_or_default();
        best_header(head, 0, readings, wanted).has_wanted
    })
}

fn best_header(
    head: Head<'_>,
    start: usize,
    delimiters: Vec<Delimiter>,
    wanted: &Wanted<'_>,
) -> Layout {
    let mut best = Layout::at(start, Delimiter::byte(b','));
    let mut best_score = None;
    for delimiter in delimiters {
        let rows = candidates(head, start, &delimiter, wanted);
        let Some(header) = likeliest_header(&rows) else {
            // The first row is longer than the head.
            if best_score.is_none() {
                best.delimiter = delimiter;
            }
            continue;
        };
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
            best = Layout {
                delimiter,
                offset: header.offset,
                has_title,
                has_wanted: header.has_wanted,
            };
        }
    }
    best
}

/// The delimiter that gives the most rows this many cells, or failing that more than one.
fn of_width(head: Head<'_>, start: usize, delimiters: Vec<Delimiter>, width: usize) -> Layout {
    let best = delimiters.into_iter().max_by_key(|delimiter| {
        let rows = candidates(head, start, delimiter, &Wanted::default());
        let exact = rows.iter().filter(|row| row.width == width).count();
        let with_empty_cells = rows.iter().filter(|row| (row.filled..=row.width).contains(&width));
        let several = rows.iter().filter(|row| row.width > 1);
        (exact, with_empty_cells.count(), several.count())
    });
    Layout::at(start, best.unwrap_or(Delimiter::byte(b',')))
}

impl Layout {
    fn at(offset: usize, delimiter: Delimiter) -> Self {
        Self { delimiter, offset, has_title: false, has_wanted: false }
    }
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
    Some(Layout::at(line.len(), Delimiter::byte(delimiter)))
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
    head: Head<'_>,
    mut offset: usize,
    delimiter: &Delimiter,
    wanted: &Wanted<'_>,
) -> Vec<Candidate> {
    let mut splitter = Splitter::new(delimiter);
    let mut rows = Vec::new();
    while rows.len() < ROWS_SEARCHED && offset < head.text.len() {
        let Some(split) = splitter.split(&head.text[offset..], head.is_last) else { break };
        let names: Vec<&str> = splitter.cells().iter().map(|(_, cell)| cell.text).collect();
        if !names.is_empty() || split.fault.is_some() {
            let has_wanted = wanted.is_among(&names);
            rows.push(Candidate { offset, width: split.width, filled: names.len(), has_wanted });
        }
        offset += split.len + 1;
    }
    rows
}
