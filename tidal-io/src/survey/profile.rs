//! What all the cells of a column have in common, which settles its type.
//!
//! The decimal mark is not known until every column has been seen. So a profile follows two readings
//! of its column at once, one with each mark, and is told afterwards which of them holds.

use std::borrow::Cow;

use tidal::Value;

use super::cell_type::{CellType, EXACT_DIGITS};
use crate::formats::{Origin, RawCell};
use crate::report::{DecimalMark, Place, counted};
use crate::scalars::numbers::{is_digits, may_be_number, plain, without_point_zero};
use crate::scalars::words::{is_surely_null, may_be_null, truth_value};

/// Fewer texts than this in a column of numbers may be strays.
const SURELY_TEXT: u64 = 10_000;

#[derive(Default)]
pub(crate) struct Profile {
    mark: DecimalMark,
    with_point: Reading,
    with_comma: Reading,
    /// The first cell that is one number with a decimal point, and another with a decimal comma.
    ambiguous: Option<AmbiguousNumber>,
    /// Whether some cell is anything but a whole number, with or without a `.0`.
    has_other_than_whole: bool,
    /// The type of the numbers before a `.0` that are too long for a float.
    long_before_point_zero: CellType,
    /// Whether the file says of some cell that it is a text, as JSON does.
    has_strings: bool,
    numbers: u64,
    texts: u64,
    first_text: Option<Place>,
    /// The cells that are null whatever the column's type is.
    sure_nulls: Nulls,
    /// The cells that are null unless the column is text.
    possible_nulls: Nulls,
}

/// The column as it is with one decimal mark.
#[derive(Default)]
struct Reading {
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

#[derive(Default)]
struct Nulls {
    count: u64,
    last_spelling: String,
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

impl Reading {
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
    pub(super) fn see(&mut self, cell: RawCell<'_>, place: Place) {
        let RawCell { text, origin } = cell;
        // Once this many texts have settled the type, only nulls and strings are worth looking for.
        if self.texts >= SURELY_TEXT && origin == Origin::Bare && !may_be_null(text) {
            return;
        }
        let types = match origin {
            Origin::Literal => Types::both(CellType::of_literal(text)),
            Origin::Bare | Origin::Quoted if is_digits(text) => {
                Types::both(CellType::of_number(text))
            }
            _ if may_be_null(text) => return self.see_null(cell),
            Origin::String | Origin::Timestamp => {
                self.has_strings = true;
                Types::both(CellType::Text)
            }
            _ if truth_value(text).is_some() => Types::both(CellType::Bool),
            _ if !may_be_number(text) => Types::both(CellType::Text),
            _ => self.see_number(text, place),
        };
        self.with_point.cell_type = self.with_point.cell_type.join(types.with_point);
        self.with_comma.cell_type = self.with_comma.cell_type.join(types.with_comma);
        if types == Types::both(CellType::Text) {
            self.texts += 1;
            self.first_text.get_or_insert(place);
        } else if types.with_point != CellType::Bool {
            self.numbers += 1;
        }
        self.has_other_than_whole |= !is_digits(without_point_zero(text).trim_start_matches('-'));
    }

    fn see_null(&mut self, cell: RawCell<'_>) {
        let nulls =
            if is_null_among_texts(cell) { &mut self.sure_nulls } else { &mut self.possible_nulls };
        nulls.count += 1;
        cell.text.clone_into(&mut nulls.last_spelling);
    }

    fn see_number(&mut self, text: &str, place: Place) -> Types {
        let with_point = plain(text, DecimalMark::Point);
        let with_comma = plain(text, DecimalMark::Comma);
        if with_point != with_comma {
            if with_comma.is_none() {
                self.with_point.is_needed = true;
            } else if with_point.is_none() {
                self.with_comma.is_needed = true;
            } else if self.ambiguous.is_none() {
                self.ambiguous = Some(AmbiguousNumber { place, text: text.to_owned() });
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

    /// Whether it is all numbers with one mark or the other.
    pub(crate) fn is_numeric(&self) -> bool {
        self.with_point.cell_type.is_number() || self.with_comma.cell_type.is_number()
    }

    /// A number such as `1,234`, if nothing else in the column says how to read it.
    pub(super) fn ambiguous_number(&self) -> Option<&AmbiguousNumber> {
        self.ambiguous.as_ref().filter(|_| self.shown_mark().is_none())
    }

    pub(super) fn settle_mark(&mut self, mark: DecimalMark) {
        self.mark = mark;
    }
}

/// Later passes, once the mark is settled.
impl Profile {
    fn reading(&self) -> &Reading {
        match self.mark {
            DecimalMark::Point => &self.with_point,
            DecimalMark::Comma => &self.with_comma,
        }
    }

    fn column_type(&self) -> CellType {
        let joined = self.reading().cell_type;
        if joined != CellType::Float || self.long_before_point_zero == CellType::Empty {
            return joined;
        }
        // As floats, the long ones would lose digits.
        if self.has_other_than_whole { CellType::Text } else { self.long_before_point_zero }
    }

    fn holds_texts(&self) -> bool {
        matches!(self.column_type(), CellType::Text | CellType::Empty)
    }

    /// Whether it has no cell at all.
    pub(super) fn is_empty(&self) -> bool {
        self.column_type() == CellType::Empty
            && self.sure_nulls.count == 0
            && self.possible_nulls.count == 0
    }

    /// Whether it is whole numbers, some written like `42.0`, as data frames export a column with gaps.
    pub(crate) fn is_point_zero(&self) -> bool {
        self.reading().cell_type == CellType::Float && !self.has_other_than_whole
    }

    #[inline]
    pub(super) fn is_null(&self, cell: RawCell<'_>) -> bool {
        if cell.text.starts_with(|c: char| c.is_ascii_digit()) {
            false
        } else if self.holds_texts() {
            is_null_among_texts(cell)
        } else {
            may_be_null(cell.text)
        }
    }

    /// A cell's number in its plain form, whatever the rest of the column holds.
    pub(crate) fn plain_number<'a>(&self, cell: RawCell<'a>) -> Option<Cow<'a, str>> {
        match cell.origin {
            Origin::Bare | Origin::Quoted if !is_digits(cell.text) => plain(cell.text, self.mark),
            _ => Some(cell.text.into()),
        }
    }

    /// The value of a cell that is not null. A column has one type, except that a JSON number stays
    /// one beside strings. A cell that does not fit, from a row that had no say in the type, is text.
    pub(super) fn value(&self, cell: RawCell<'_>) -> Value {
        let cell_type = if self.has_strings && cell.origin == Origin::Literal {
            CellType::of_literal(cell.text)
        } else {
            self.column_type()
        };
        self.value_as(cell_type, cell).unwrap_or_else(|| cell.text.into())
    }

    #[inline]
    fn value_as(&self, cell_type: CellType, cell: RawCell<'_>) -> Option<Value> {
        match cell_type {
            CellType::Bool => truth_value(cell.text).map(Value::Bool),
            CellType::Int | CellType::LongInt => {
                without_point_zero(&self.plain_number(cell)?).parse().ok().map(Value::Int)
            }
            CellType::Float => self.plain_number(cell)?.parse().ok().map(Value::Float),
            CellType::Empty | CellType::Text => None,
        }
    }

    /// What a user might not expect of how it is read.
    pub(crate) fn notes(&self, name: &str) -> Vec<String> {
        let mut notes = Vec::new();
        let has_few_texts = self.texts <= self.numbers && self.texts < SURELY_TEXT;
        if let Some(place) = self.first_text
            && has_few_texts
            && !self.has_strings
        {
            notes.push(format!(
                "{name} is mostly numbers, but is all kept as text because of {place}"
            ));
        }
        if self.with_point.is_needed && self.with_comma.is_needed && self.texts == 0 {
            notes.push(format!(
                "{name} has both decimal points and decimal commas, and is kept as text"
            ));
        }
        if !self.holds_texts()
            && let Some(text) = &self.reading().styled
            && let Some(number) = plain(text, self.mark)
        {
            notes.push(format!("{name} has numbers like {text:?}, read as {number}"));
        }
        notes.extend(self.note_on_nulls(name));
        notes
    }

    fn note_on_nulls(&self, name: &str) -> Option<String> {
        let mut count = self.sure_nulls.count;
        if !self.holds_texts() {
            count += self.possible_nulls.count;
        }
        if count == 0 {
            return None;
        }
        let nulls = if self.sure_nulls.count > 0 { &self.sure_nulls } else { &self.possible_nulls };
        let cells = counted(count, "cell");
        Some(format!("{name} has {cells} like {:?}, read as empty", nulls.last_spelling))
    }
}

/// Quotes, or a file that says that it is a string, show that even `NULL` is meant.
fn is_null_among_texts(cell: RawCell<'_>) -> bool {
    cell.origin == Origin::Bare && is_surely_null(cell.text)
}
