//! The cells of one row.
//!
//! A reader keeps one [`Cells`] and refills it for each row, so that a row costs no allocation:
//!
//! ```text
//! text:   2024-01-15 lamp 19.90
//! spans:  [0, 10)    [11, 15)  (empty)  [16, 21)       one for each column, in order
//! ```
//!
//! A row of JSON may have one of a file's thousands of columns. So the spans stop at the first column
//! that a row skips, and its later cells are listed apart. Filling, clearing and going through a row
//! then take time only for the cells that it has.

use tidal::Timestamp;

/// What the file itself says of a cell's type.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Origin {
    /// Nothing, as in CSV.
    #[default]
    Bare,
    /// Only that it was in quotes, which some programs put around every cell.
    Quoted,
    /// That it is a text, as a JSON string is.
    String,
    /// That it is a number or a truth value. It is spelled as in JSON.
    Literal,
    /// That it is a time, as a Parquet timestamp is.
    Timestamp,
}

/// A cell whose column has not yet given it a type.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RawCell<'a> {
    pub(crate) text: &'a str,
    pub(crate) origin: Origin,
}

impl RawCell<'_> {
    /// What stands for a time of Parquet that cannot be read, because it is outside the years which a
    /// [`Timestamp`] holds: the latest time or the earliest. Tables mark "for ever" with the year 9999.
    pub(crate) fn outermost_time(self) -> Option<Timestamp> {
        // It starts with four digits of its year, a minus or `infinity`, so texts compare as times.
        let outermost = if self.text < "1970" { Timestamp::MIN } else { Timestamp::MAX };
        (self.origin == Origin::Timestamp).then_some(outermost)
    }
}

/// Where a cell is in its row's text. With no text, it is null unless its origin is a string.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Span {
    pub(super) start: usize,
    pub(super) end: usize,
    pub(super) origin: Origin,
}

/// The cells of a row, end to end. Only the readers of formats can fill it.
#[derive(Default)]
pub(crate) struct Cells {
    pub(super) text: String,
    /// Those of the first columns, up to one that the row skips.
    pub(super) spans: Vec<Span>,
    /// The row's other columns, in order.
    scattered: Vec<usize>,
    /// By column. It is blank but for the scattered ones.
    scattered_spans: Vec<Span>,
    /// The quoted cells that have spaces inside their quotes, by column and with those spaces.
    pub(super) padded: Vec<(usize, Span)>,
    /// The columns in which JSON has an array, and not a string that looks like one.
    pub(super) arrays: Vec<usize>,
}

impl Cells {
    #[inline]
    pub(super) fn clear(&mut self) {
        self.text.clear();
        self.padded.clear();
        self.arrays.clear();
        self.clear_spans();
    }

    /// Empties each column, but keeps the text for new cells to point into.
    #[inline]
    pub(super) fn clear_spans(&mut self) {
        self.spans.clear();
        for column in self.scattered.drain(..) {
            self.scattered_spans[column] = Span::default();
        }
    }

    /// Makes a column's cell of what has been added to the text since `start`.
    #[inline]
    pub(super) fn close(&mut self, column: usize, start: usize, origin: Origin) {
        debug_assert!(start <= self.text.len());
        self.set(column, Span { start, end: self.text.len(), origin });
    }

    #[inline]
    pub(super) fn set(&mut self, column: usize, span: Span) {
        if column == self.spans.len() && self.scattered.is_empty() {
            self.spans.push(span);
        } else if let Some(old) = self.spans.get_mut(column) {
            *old = span;
        } else {
            if let Err(place) = self.scattered.binary_search(&column) {
                self.scattered.insert(place, column);
            }
            if self.scattered_spans.len() <= column {
                self.scattered_spans.resize(column + 1, Span::default());
            }
            self.scattered_spans[column] = span;
        }
    }

    #[inline]
    pub(super) fn span(&self, column: usize) -> Option<&Span> {
        self.spans.get(column).or_else(|| self.scattered_spans.get(column))
    }

    /// The columns that the row may have something in, in order.
    #[inline]
    pub(super) fn columns(&self) -> impl Iterator<Item = usize> {
        (0..self.spans.len()).chain(self.scattered.iter().copied())
    }

    /// A column's cell, unless it is empty. One of CSV has lost the spaces around it.
    #[inline]
    pub(crate) fn get(&self, column: usize) -> Option<RawCell<'_>> {
        let span = self.span(column)?;
        let text = self.text.get(span.start..span.end)?;
        (!text.is_empty()).then_some(RawCell { text, origin: span.origin })
    }

    /// The cells that are not empty, in order and each after its column.
    #[inline]
    pub(crate) fn iter(&self) -> impl Iterator<Item = (usize, RawCell<'_>)> {
        self.columns().filter_map(|column| Some((column, self.get(column)?)))
    }

    /// The columns in which JSON or Parquet has a text of no characters, and not a null.
    #[inline]
    pub(crate) fn empty_texts(&self) -> impl Iterator<Item = usize> {
        self.columns().filter(|&column| self.is_empty_text(column))
    }

    #[inline]
    pub(crate) fn is_empty_text(&self, column: usize) -> bool {
        self.span(column)
            .is_some_and(|span| span.start == span.end && span.origin == Origin::String)
    }

    /// A cell with any spaces that its quotes show to be meant: those of a string of JSON or Parquet,
    /// and those inside the quotes of CSV. A bare cell has none.
    #[inline]
    pub(crate) fn with_spaces(&self, column: usize) -> Option<&str> {
        match self.padded.iter().find(|(padded, _)| *padded == column) {
            Some((_, span)) => self.text.get(span.start..span.end),
            None => self.get(column).map(|cell| cell.text),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn add(cells: &mut Cells, column: usize, text: &str, origin: Origin) {
        let start = cells.text.len();
        cells.text += text;
        cells.close(column, start, origin);
    }

    #[test]
    fn a_row_is_gone_through_by_its_own_cells_and_not_by_the_files_columns() {
        let mut cells = Cells::default();
        for (column, text) in [(0, "a"), (3999, "d"), (1, "b"), (70, "c")] {
            add(&mut cells, column, text, Origin::String);
        }
        assert!(cells.columns().eq([0, 1, 70, 3999]));
        assert!(cells.iter().map(|(_, cell)| cell.text).eq(["a", "b", "c", "d"]));

        cells.clear();
        add(&mut cells, 5, "", Origin::String);
        add(&mut cells, 6, "", Origin::Bare);
        assert!(cells.columns().eq([5, 6]));
        assert!(cells.get(3999).is_none() && cells.get(5).is_none());
        assert!(cells.empty_texts().eq([5]));
    }
}
