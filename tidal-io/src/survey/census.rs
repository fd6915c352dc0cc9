//! What sorts of cell a column has, with an example of each. It does not depend on the decimal mark,
//! so the censuses of several files add up.

use std::fmt;

use super::spellings::Spellings;
use crate::formats::{Origin, RawCell};
use crate::report::{DecimalMark, Place};
use crate::scalars::numbers::{bare_amount, has_leading_zero, may_be_number, plain};
use crate::scalars::times::TimeShape;
use crate::scalars::words::{is_surely_null, shown, trim};

/// A column with this many texts is surely meant as text, and no more of its cells are counted.
pub(super) const SURELY_TEXT: u64 = 10_000;
/// How many ids like `42.0` are kept, to be looked up in a database.
const IDS_KEPT: usize = 16;

#[derive(Clone, Default)]
pub(super) struct Census {
    pub(super) numbers: u64,
    pub(super) bools: u64,
    /// The cells that the file says are times.
    pub(super) timestamps: u64,
    pub(super) texts: Sort,
    /// Of the texts, those like `$9.50`, or like `19.90` in a JSON string.
    pub(super) spelled_numbers: Sort,
    /// Of the texts, those like `2024-01-15`, which SQL compares as times.
    pub(super) iso_times: u64,
    /// Of the texts, the times that are written in any other way.
    pub(super) other_times: Sort,
    /// Of those, the ones like `15.01.2024`.
    pub(super) dotted_dates: u64,
    /// Whether the file says of some cell that it is a text, as JSON does.
    pub(super) has_strings: bool,
    /// Whether it says of some cell that it is a number or a truth value.
    pub(super) has_literals: bool,
    /// The first of the numbers like `42.0`.
    pub(super) point_zeros: Vec<String>,
    /// The first cell with other digits after a point or a comma.
    pub(super) first_fraction: Option<Example>,
    pub(super) has_spelled_fraction: bool,
    /// The first cell that has spaces around it, within its quotes.
    pub(super) first_padded: Option<Example>,
    /// The first few such cells.
    pub(super) padded: Vec<String>,
    pub(super) spellings: Spellings,
    /// The cells that are null whatever the column's type is.
    pub(super) sure_nulls: Nulls,
    /// The cells that are null unless the column is text.
    pub(super) possible_nulls: Nulls,
}

/// The cells of one sort.
#[derive(Clone, Default)]
pub(super) struct Sort {
    pub(super) count: u64,
    pub(super) first: Option<Example>,
}

/// One cell. It prints like `line 4, which has "unknown"`.
#[derive(Clone)]
pub(super) struct Example {
    /// It is named only if there are several.
    file: Option<String>,
    place: Place,
    /// The cell's start, which is all of any number or time.
    pub(super) text: String,
}

#[derive(Clone, Default)]
pub(super) struct Nulls {
    pub(super) count: u64,
    pub(super) last_spelling: String,
}

impl Example {
    #[cold]
    pub(super) fn new(text: &str, place: Place) -> Self {
        Self { file: None, place, text: text.chars().take(100).collect() }
    }
}

impl fmt::Display for Example {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.place)?;
        if let Some(file) = &self.file {
            write!(f, " of {file}")?;
        }
        write!(f, ", which has {}", shown(&self.text))
    }
}

impl Sort {
    fn see(&mut self, text: &str, place: Place) {
        self.count += 1;
        self.first.get_or_insert_with(|| Example::new(text, place));
    }

    fn absorb(&mut self, other: &Self) {
        self.count += other.count;
        keep_first(&mut self.first, other.first.as_ref());
    }
}

impl Nulls {
    fn absorb(&mut self, other: &Self) {
        if other.count > 0 {
            self.count += other.count;
            self.last_spelling.clone_from(&other.last_spelling);
        }
    }
}

impl Census {
    pub(super) fn see_null(&mut self, cell: RawCell<'_>) {
        let nulls =
            if is_null_among_texts(cell) { &mut self.sure_nulls } else { &mut self.possible_nulls };
        nulls.count += 1;
        cell.text.clone_into(&mut nulls.last_spelling);
    }

    pub(super) fn see_text(&mut self, cell: RawCell<'_>, place: Place) {
        self.texts.see(cell.text, place);
        let text = trim(cell.text);
        let amount = bare_amount(text);
        let is_dressed = cell.origin == Origin::String || amount.len() < text.len();
        if is_dressed && spells_number(&amount) {
            self.spelled_numbers.see(cell.text, place);
            self.has_spelled_fraction |= amount.contains(['.', ',', 'e', 'E']);
            return;
        }
        match TimeShape::of(text) {
            Some(TimeShape::Iso) => self.iso_times += 1,
            Some(shape) => {
                self.other_times.see(text, place);
                self.dotted_dates += u64::from(shape == TimeShape::Dotted);
            }
            None => {}
        }
    }

    #[inline]
    pub(super) fn see_point_zero(&mut self, text: &str) {
        if self.point_zeros.len() < IDS_KEPT {
            self.point_zeros.push(text.to_owned());
        }
    }

    /// Whether it has no cell at all.
    pub(super) fn is_empty(&self) -> bool {
        self.values() == 0 && self.sure_nulls.count == 0 && self.possible_nulls.count == 0
    }

    /// How many cells are not null, as far as they were counted.
    pub(super) fn values(&self) -> u64 {
        self.numbers + self.bools + self.timestamps + self.texts.count
    }

    /// Makes its examples name their file.
    pub(super) fn place_in(&mut self, file: &str) {
        let examples = [
            &mut self.texts.first,
            &mut self.spelled_numbers.first,
            &mut self.other_times.first,
            &mut self.first_fraction,
            &mut self.first_padded,
        ];
        for example in examples.into_iter().flatten() {
            example.file = Some(file.to_owned());
        }
    }

    pub(super) fn see_padded(&mut self, text: &str) {
        if self.padded.len() < IDS_KEPT {
            self.padded.push(text.to_owned());
        }
    }

    /// Adds the cells of the same column of a later file.
    pub(super) fn absorb(&mut self, other: &Self) {
        self.numbers += other.numbers;
        self.bools += other.bools;
        self.timestamps += other.timestamps;
        self.texts.absorb(&other.texts);
        self.spelled_numbers.absorb(&other.spelled_numbers);
        self.iso_times += other.iso_times;
        self.other_times.absorb(&other.other_times);
        self.dotted_dates += other.dotted_dates;
        self.has_strings |= other.has_strings;
        self.has_literals |= other.has_literals;
        for text in &other.point_zeros {
            self.see_point_zero(text);
        }
        keep_first(&mut self.first_fraction, other.first_fraction.as_ref());
        self.has_spelled_fraction |= other.has_spelled_fraction;
        keep_first(&mut self.first_padded, other.first_padded.as_ref());
        for text in &other.padded {
            self.see_padded(text);
        }
        self.spellings.absorb(&other.spellings);
        self.sure_nulls.absorb(&other.sure_nulls);
        self.possible_nulls.absorb(&other.possible_nulls);
    }
}

fn keep_first(first: &mut Option<Example>, later: Option<&Example>) {
    if first.is_none() {
        *first = later.cloned();
    }
}

/// Whether a text is a number with either decimal mark, and not a code such as `007`.
pub(super) fn spells_number(text: &str) -> bool {
    may_be_number(text)
        && !has_leading_zero(text)
        && !text.starts_with('+')
        && [DecimalMark::Point, DecimalMark::Comma].iter().any(|&mark| plain(text, mark).is_some())
}

/// Quotes, or a file that says that it is a string, show that even `NULL` is meant.
pub(super) fn is_null_among_texts(cell: RawCell<'_>) -> bool {
    cell.origin == Origin::Bare && is_surely_null(cell.text)
}
