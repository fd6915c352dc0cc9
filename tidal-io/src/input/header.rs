//! Finding the delimiter and the header of a CSV file, under any title.

use std::cmp::Reverse;

use super::columns::Wanted;
use super::splitter::Splitter;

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
    filled: usize,
    has_wanted: bool,
}

/// The header is the first row that names the wanted columns. If none does, the user will be shown
/// the names in the likeliest.
pub(super) fn find(head: &[u8], is_last: bool, wanted: &Wanted<'_>) -> Layout {
    let (declared, start) = declared_delimiter(head).unzip();
    let delimiters = declared.map_or(DELIMITERS.to_vec(), |only| vec![only]);
    let (start, mut best) = (start.unwrap_or(0), None);
    for delimiter in delimiters {
        let rows = candidates(head, start, is_last, delimiter, wanted);
        // A line of the title may name one of the columns too, but has far fewer cells.
        let mut fitting = rows.iter().filter(|row| row.has_wanted);
        let widest = fitting.clone().map(|row| row.filled).max().unwrap_or(0);
        let likely = || {
            let most = rows.iter().map(|row| row.filled).max().unwrap_or(0);
            rows.iter().find(|row| row.filled * 2 > most)
        };
        let Some(header) = fitting.find(|row| row.filled * 2 > widest).or_else(likely) else {
            continue;
        };
        let alike = rows.iter().filter(|row| row.width == header.width).count();
        let score =
            (header.has_wanted, header.width > 1, alike, Reverse(header.offset), header.width);
        if best.as_ref().is_none_or(|(other, _)| score >= *other) {
            let has_title = rows.first().is_some_and(|first| first.offset < header.offset);
            best = Some((score, Layout { delimiter, offset: header.offset, has_title }));
        }
    }
    let plain = Layout { delimiter: declared.unwrap_or(b','), offset: start, has_title: false };
    best.map_or(plain, |(_, layout)| layout)
}

/// What a first line such as `sep=;` says, and where it ends.
fn declared_delimiter(head: &[u8]) -> Option<(u8, usize)> {
    let line = &head[..super::window::line_end(head)?];
    let (word, rest) = line.strip_prefix(b"\"").unwrap_or(line).split_at_checked(4)?;
    let &delimiter = rest.first().filter(|&&byte| byte.is_ascii() && byte != b'"')?;
    (word.eq_ignore_ascii_case(b"sep=") && !delimiter.is_ascii_alphanumeric())
        .then_some((delimiter, line.len()))
}

fn candidates(
    head: &[u8],
    mut offset: usize,
    is_last: bool,
    delimiter: u8,
    wanted: &Wanted<'_>,
) -> Vec<Candidate> {
    let (mut splitter, mut rows) = (Splitter::new(delimiter), Vec::new());
    while rows.len() < ROWS_SEARCHED
        && offset < head.len()
        && let Some(split) = splitter.split(&head[offset..], is_last)
    {
        let names = Vec::from_iter(splitter.cells.iter().map(|(_, cell)| cell.text));
        if !names.is_empty() || split.fault.is_some() {
            let (width, filled) = (split.width, names.len());
            rows.push(Candidate { offset, width, filled, has_wanted: wanted.is_among(&names) });
        }
        offset += split.len + 1;
    }
    rows
}
