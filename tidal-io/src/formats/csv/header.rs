//! The names of a CSV file's columns: from its header, or from the caller if it has none.
//!
//! A row taken for a header is lost, and a header taken for a row may become a record. So wherever the
//! first line looks like the other of the two, an error or a note says so.

use std::io::Read;

use super::layout::{self, Head, Layout};
use super::rows::next_row;
use super::splitter::{Split, Splitter};
use crate::formats::cells::Cells;
use crate::formats::row::{Columns, MAX_COLUMNS, too_many_columns};
use crate::formats::wanted::Wanted;
use crate::options::ReadOptions;
use crate::report::{Error, Message, Place, Result, Setting, counted, message};
use crate::scalars::words::{is_like, shown, trim};
use crate::source::Window;

pub(crate) struct Header {
    pub(super) layout: Layout,
    pub(super) columns: Columns,
    /// The line that has the names, if the file has one.
    pub(super) line: Option<HeaderLine>,
    named_columns: usize,
    notes: Vec<Message>,
}

pub(super) struct HeaderLine {
    pub(super) number: u64,
    pub(super) bytes: Vec<u8>,
    pub(super) first_cell: Option<String>,
}

/// The first row of the table, which may be either names or values.
struct FirstRow {
    line: HeaderLine,
    split: Split,
    cells: Vec<String>,
    /// Those of the row after it, if there is one and it is sound.
    next_cells: Option<Vec<String>>,
}

impl Header {
    /// Whether the start of a text has a header with the wanted columns.
    pub(in crate::formats) fn is_in(
        window: &Window<impl Read>,
        options: &ReadOptions,
        wanted: &Wanted<'_>,
    ) -> bool {
        let head = Head { text: window.rest(), is_last: window.is_last() };
        layout::find(head, options, wanted).is_ok_and(|layout| layout.has_wanted)
    }

    /// `window` is at the start of the text.
    pub(in crate::formats) fn find(
        mut window: Window<impl Read>,
        options: &ReadOptions,
        wanted: &Wanted<'_>,
    ) -> Result<Self> {
        let head = Head { text: window.rest(), is_last: window.is_last() };
        let layout = layout::find(head, options, wanted)?;
        let is_untold = options.delimiter.is_none() && options.columns.is_empty();
        let rare_delimiter = (is_untold && !layout.has_wanted)
            .then(|| layout::rare_delimiter(head, wanted))
            .flatten();

        let first = FirstRow::read(&mut window, &layout)?;
        let place = Place::Line(first.line.number);
        let header = if !options.columns.is_empty() {
            Self::given(layout, first, &options.columns)
        } else if let Some(delimiter) = rare_delimiter.filter(|_| first.cells.len() == 1) {
            let cause = "the header is all one cell; to part it, give ";
            Err(Error::invalid(message!(cause, Setting::Delimiter, format!(" '{delimiter}'"))))
        } else {
            Self::of_first_row(layout, first, wanted)
        };
        header.map_err(|error| error.at(place))
    }

    fn of_first_row(layout: Layout, first: FirstRow, wanted: &Wanted<'_>) -> Result<Self> {
        let number = first.line.number;
        let names = Vec::from_iter(first.cells.iter().map(String::as_str));
        let mut notes = Vec::new();
        if first.looks_like_values() && !wanted.is_nothing() {
            let Some(key) = wanted.key_among(&names) else { return Err(first.no_header()) };
            if starts_like_number(key) {
                notes.push(message!(
                    format!("line {number} is taken for the header, but looks like a row; "),
                    "if it is one, name the columns with ",
                    Setting::Columns,
                ));
            }
        }
        if let Some(fault) = first.split.fault {
            return Err(Error::invalid(fault));
        }
        if first.split.width > MAX_COLUMNS {
            return Err(too_many_columns());
        }
        if layout.has_title {
            let note = format!("the header is on line {number}, and what is above it is left out");
            notes.push(note.into());
        }
        let named_columns =
            names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        Ok(Self {
            layout,
            columns: columns_of(&names)?,
            line: Some(first.line),
            named_columns,
            notes,
        })
    }

    fn given(layout: Layout, first: FirstRow, given: &[String]) -> Result<Self> {
        let names = Vec::from_iter(given.iter().map(|name| trim(name)));
        let columns = columns_of(&names)?;
        let number = first.line.number;
        let position_of = |cell: &str| names.iter().position(|name| is_like(name, cell));
        let matches = first.cells.iter().filter_map(|cell| position_of(cell)).count();
        let is_header = matches == names.len() || (matches > 1 && !first.has_numbers());
        let mut notes = Vec::new();
        if is_header {
            let is_in_place = |(cell, name): (&String, &&str)| {
                cell.is_empty() || is_like(cell, name) || position_of(cell).is_none()
            };
            if !first.cells.iter().zip(&names).all(is_in_place) {
                return Err(Error::invalid(message!(
                    format!("the file has a header, {}, in another order than ", first.shown()),
                    Setting::Columns,
                    "; leave that out",
                )));
            }
            let note =
                format!("line {number} is a header, and is left out; the names are those of ");
            notes.push(message!(note, Setting::Columns));
        } else if first.looks_like_names() {
            notes.push(message!(
                format!("line {number} looks like a header, but with "),
                Setting::Columns,
                " it is read as a row",
            ));
        }

        let fits = |cells: &[String]| {
            cells.get(names.len()..).is_some_and(|beyond| beyond.iter().all(String::is_empty))
        };
        let is_misfit = first.split.fault.is_none()
            && !fits(&first.cells)
            && first.next_cells.as_ref().is_none_or(|next| next.len() == first.cells.len());
        if is_misfit {
            let found = counted(first.cells.len() as u64, "column");
            let mut cause = message!(
                format!("{} has {found}, and ", first.shown()),
                Setting::Columns,
                format!(" names {}", names.len()),
            );
            if first.cells.len() == 1 {
                cause.push(message!("; say what parts its cells with ", Setting::Delimiter));
            }
            return Err(Error::invalid(cause));
        }
        let line = is_header.then_some(first.line);
        Ok(Self { layout, columns, line, named_columns: names.len(), notes })
    }

    /// The delimiter's first byte.
    pub(crate) fn delimiter(&self) -> u8 {
        self.layout.delimiter.first
    }

    /// The header's line, without its end. It is empty if the file has none.
    pub(crate) fn bytes(&self) -> &[u8] {
        self.line.as_ref().map_or(&[], |line| &line.bytes)
    }

    /// How many columns there are up to the last that has a name. Every row must have these.
    pub(in crate::formats) fn named_columns(&self) -> usize {
        self.named_columns
    }

    pub(in crate::formats) fn columns(&self) -> &Columns {
        &self.columns
    }

    pub(in crate::formats) fn notes(&self) -> &[Message] {
        &self.notes
    }
}

impl FirstRow {
    fn read(window: &mut Window<impl Read>, layout: &Layout) -> Result<Self> {
        window.advance(layout.offset);
        let mut splitter = Splitter::new(&layout.delimiter);
        let Some(split) = next_row(window, &mut splitter)? else {
            return Err(Error::invalid("it is empty"));
        };
        let line = HeaderLine {
            number: window.line(),
            bytes: window.rest()[..split.len].to_vec(),
            first_cell: splitter.cells().get(0).map(|cell| cell.text.to_owned()),
        };
        let cells = texts_of(splitter.cells());
        let after = window.rest()[split.len..].trim_ascii_start();
        let next = splitter.split(after, window.is_last());
        let is_sound = !after.is_empty() && next.is_some_and(|next| next.fault.is_none());
        let next_cells = is_sound.then(|| texts_of(splitter.cells()));
        Ok(Self { line, split, cells, next_cells })
    }

    fn has_numbers(&self) -> bool {
        self.cells.iter().any(|cell| starts_like_number(cell))
    }

    /// Whether it has a number or a time. A header may have a few too, such as years, so it must have
    /// one wherever the next row does. A data frame's `0,1,2` is a header.
    fn looks_like_values(&self) -> bool {
        let is_count = self.cells.iter().zip(0..).all(|(cell, number)| cell.parse() == Ok(number));
        let next = self.next_cells.iter().flatten();
        let numbers_below = self.cells.iter().zip(next).filter(|(_, below)| is_number(below));
        let words_above = numbers_below.filter(|(cell, _)| cell.starts_with(char::is_alphabetic));
        let numbers = self.cells.iter().filter(|cell| starts_like_number(cell));
        !is_count && words_above.count() < numbers.count()
    }

    /// Whether it has only words, above a row that has a number.
    fn looks_like_names(&self) -> bool {
        let mut next = self.next_cells.iter().flatten();
        !self.has_numbers() && next.any(|cell| starts_like_number(cell))
    }

    fn shown(&self) -> String {
        shown(&String::from_utf8_lossy(&self.line.bytes))
    }

    fn no_header(&self) -> Error {
        let mut cause = message!(
            format!("there is no header, since {} looks like a row; name ", self.shown()),
            match self.cells.len() {
                1 => "the columns with ".to_owned(),
                width => format!("its {width} columns, in order, with "),
            },
            Setting::Columns,
        );
        if self.cells.len() == 1 {
            cause.push(message!(", and say what parts them with ", Setting::Delimiter));
        }
        Error::invalid(cause)
    }
}

fn texts_of(cells: &Cells) -> Vec<String> {
    let text_of = |column| cells.get(column).map_or("", |cell| cell.text).to_owned();
    cells.columns().map(text_of).collect()
}

/// Most times do too.
fn starts_like_number(cell: &str) -> bool {
    cell.trim_start_matches(['-', '+']).starts_with(|c: char| c.is_ascii_digit())
}

fn is_number(cell: &str) -> bool {
    starts_like_number(cell)
        && !cell.contains(|c: char| c.is_alphabetic() && !matches!(c, 'T' | 'Z'))
}

fn columns_of(names: &[&str]) -> Result<Columns> {
    let mut columns = Columns::default();
    for name in names {
        columns.push(name)?;
    }
    Ok(columns)
}
