//! What the first pass finds of one column of one file.
//!
//! The decimal mark is not known until every column has been seen. So a profile follows its column
//! with each mark at once, and is told afterwards which of them holds.

use std::borrow::Cow;

use super::cell_type::{CellType, EXACT_DIGITS};
use super::census::{Census, Example, SURELY_TEXT, spells_number};
use super::summary::Summary;
use crate::formats::{Origin, RawCell};
use crate::report::{ColumnType, DecimalMark, Place};
use crate::scalars::numbers::{
    bare_amount, is_digits, is_point_zero, may_be_number, plain, without_point_zero,
};
use crate::scalars::words::{may_be_null, trim, truth_value};

#[derive(Default)]
pub(super) struct Profile {
    /// The type that the caller gave it.
    given: Option<ColumnType>,
    with_point: Candidate,
    with_comma: Candidate,
    /// The first cell that is one number with a decimal point, and another with a decimal comma.
    ambiguous: Option<AmbiguousNumber>,
    /// Whether some number is anything but a whole one, with or without a `.0`.
    has_other_than_whole: bool,
    /// The type of the numbers before a `.0` that are too long for a float.
    long_before_point_zero: CellType,
    census: Census,
}

/// The column as it is with one decimal mark.
#[derive(Default)]
struct Candidate {
    /// It leaves out the cells that may be null.
    cell_type: CellType,
    /// Whether some cell is a number with this mark alone.
    is_needed: bool,
    /// The first number that is not written plainly.
    styled: Option<String>,
}

pub(super) struct AmbiguousNumber {
    pub(super) place: Place,
    pub(super) text: String,
}

/// A cell's type with each decimal mark.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Types {
    with_point: CellType,
    with_comma: CellType,
}

impl Types {
    fn both(cell_type: CellType) -> Self {
        Self { with_point: cell_type, with_comma: cell_type }
    }
}

impl Candidate {
    /// Takes in a text, of which `plain` is the number with this mark, and gives its type.
    fn see_number(&mut self, text: &str, plain: Option<&Cow<'_, str>>) -> CellType {
        let Some(plain) = plain else { return CellType::Text };
        if self.styled.is_none() && matches!(plain, Cow::Owned(_)) {
            self.styled = Some(text.to_owned());
        }
        CellType::of_number(plain)
    }
}

/// The first pass.
impl Profile {
    pub(super) fn new(given: Option<ColumnType>) -> Self {
        Self { given, ..Self::default() }
    }

    #[inline]
    pub(super) fn see(&mut self, cell: RawCell<'_>, place: Place) {
        self.census.has_literals |= cell.origin == Origin::Literal;
        if self.is_given_as_numbers() && cell.origin != Origin::Literal {
            self.see_as_number(cell, place);
        } else if self.census.texts.count < SURELY_TEXT || cell.origin == Origin::Literal {
            self.see_as_it_is(cell, place);
        } else if may_be_null(cell.text) {
            self.census.see_null(cell);
        }
    }

    /// Takes in a cell of a string or in quotes, with any spaces that it has there.
    #[inline]
    pub(super) fn see_spaces(&mut self, text: &str, place: Place) {
        if trim(text).len() < text.len() {
            self.census.first_padded.get_or_insert_with(|| Example::new(text, place));
            self.census.see_padded(text);
        }
    }

    /// A cell that is no number will make its row bad, and so has no say in the decimal mark.
    fn see_as_number(&mut self, cell: RawCell<'_>, place: Place) {
        let text = trim(cell.text);
        let amount = bare_amount(text);
        if may_be_null(text) {
            self.census.see_null(cell);
        } else if is_digits(&amount) || spells_number(&amount) {
            self.see_as_it_is(RawCell { text: &amount, origin: Origin::Bare }, place);
        }
    }

    fn see_as_it_is(&mut self, cell: RawCell<'_>, place: Place) {
        let RawCell { text, origin } = cell;
        let types = match origin {
            Origin::Bare | Origin::Quoted | Origin::Literal if is_digits(text) => {
                Types::both(CellType::of_number(text))
            }
            Origin::Literal => self.see_literal(text, place),
            _ if may_be_null(text) => return self.census.see_null(cell),
            Origin::String | Origin::Timestamp => {
                self.census.has_strings = true;
                Types::both(CellType::Text)
            }
            _ if truth_value(text).is_some() => Types::both(CellType::Bool),
            _ if !may_be_number(text) => Types::both(CellType::Text),
            _ => self.see_number(text, place),
        };
        self.with_point.cell_type = self.with_point.cell_type.join(types.with_point);
        self.with_comma.cell_type = self.with_comma.cell_type.join(types.with_comma);
        if types.with_point == CellType::Bool {
            self.census.bools += 1;
        } else if types != Types::both(CellType::Text) {
            self.census.numbers += 1;
        } else if origin == Origin::Timestamp {
            self.census.timestamps += 1;
        } else {
            self.census.see_text(cell, place);
        }
    }

    fn see_literal(&mut self, text: &str, place: Place) -> Types {
        let cell_type = CellType::of_literal(text);
        if cell_type == CellType::Float {
            self.see_fraction(text, place);
        }
        Types::both(cell_type)
    }

    /// Notes what follows the whole part of something like a number. It says whether that counts.
    #[inline]
    fn see_fraction(&mut self, text: &str, place: Place) -> bool {
        if is_point_zero(text) {
            self.census.see_point_zero(text);
            return false;
        }
        if self.census.first_fraction.is_none() {
            if is_digits(text.trim_start_matches('-')) {
                return false;
            }
            self.has_other_than_whole = true;
            if text.starts_with(|c: char| c.is_ascii_digit() || c == '-')
                && text.contains(['.', ','])
            {
                self.census.first_fraction = Some(Example::new(text, place));
            }
        }
        true
    }

    fn see_number(&mut self, text: &str, place: Place) -> Types {
        let with_point = plain(text, DecimalMark::Point);
        let with_comma = plain(text, DecimalMark::Comma);
        let has_fraction = self.see_fraction(text, place);
        if with_point != with_comma {
            if with_comma.is_none() {
                self.with_point.is_needed = true;
            } else if with_point.is_none() {
                self.with_comma.is_needed = true;
            } else if self.ambiguous.is_none() {
                self.ambiguous = Some(AmbiguousNumber { place, text: text.to_owned() });
            }
            if has_fraction && !text.contains(['e', 'E']) {
                self.census.spellings.see(text);
            }
        }
        for number in [&with_point, &with_comma].into_iter().flatten() {
            let whole = without_point_zero(number);
            if whole.len() < number.len() {
                self.see_before_point_zero(whole);
                break;
            }
        }
        Types {
            with_point: self.with_point.see_number(text, with_point.as_ref()),
            with_comma: self.with_comma.see_number(text, with_comma.as_ref()),
        }
    }

    fn see_before_point_zero(&mut self, whole: &str) {
        if whole.len() >= EXACT_DIGITS
            && let long @ (CellType::LongInt | CellType::Text) = CellType::of_number(whole)
        {
            self.long_before_point_zero = self.long_before_point_zero.join(long);
        }
    }
}

/// What it found.
impl Profile {
    pub(super) fn given(&self) -> Option<ColumnType> {
        self.given
    }

    pub(super) fn census(&self) -> &Census {
        &self.census
    }

    #[inline]
    fn is_given_as_numbers(&self) -> bool {
        matches!(self.given, Some(ColumnType::Int | ColumnType::Float))
    }

    /// The decimal mark that its own numbers show.
    pub(super) fn shown_mark(&self) -> Option<DecimalMark> {
        if self.with_point.is_needed {
            Some(DecimalMark::Point)
        } else if self.with_comma.is_needed {
            Some(DecimalMark::Comma)
        } else {
            None
        }
    }

    /// Whether it is all numbers with one mark or the other, or is to be read as numbers.
    pub(super) fn is_numeric(&self) -> bool {
        if self.given.is_some() {
            return self.is_given_as_numbers();
        }
        self.with_point.cell_type.is_number() || self.with_comma.cell_type.is_number()
    }

    /// A number such as `1,234`, if nothing else in the column says how to read it.
    pub(super) fn ambiguous_number(&self) -> Option<&AmbiguousNumber> {
        self.ambiguous.as_ref().filter(|_| self.shown_mark().is_none())
    }

    /// The column as it is with this decimal mark.
    pub(super) fn summary(&self, mark: DecimalMark) -> Summary {
        let candidate = match mark {
            DecimalMark::Point => &self.with_point,
            DecimalMark::Comma => &self.with_comma,
        };
        let mut cell_type = candidate.cell_type;
        if cell_type == CellType::Float && self.long_before_point_zero != CellType::Empty {
            // As floats, the long ones would lose digits.
            cell_type = if self.has_other_than_whole {
                CellType::Text
            } else {
                self.long_before_point_zero
            };
        }
        let styled = candidate.styled.as_ref().and_then(|text| {
            let number = plain(text, mark)?.into_owned();
            Some([text.clone(), number])
        });
        let census = &self.census;
        let has_bare_numbers = census.numbers + census.bools > 0 && !census.has_literals;
        Summary {
            cell_type,
            has_other_than_whole: self.has_other_than_whole,
            has_both_marks: self.with_point.is_needed && self.with_comma.is_needed,
            has_bare_numbers,
            is_numeric_in_a_file: cell_type.is_number(),
            is_of_several_files: false,
            styled,
            census: census.clone(),
        }
    }
}
