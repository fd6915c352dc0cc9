//! How one column's cells become values, once all that has a say in its type has been heard.
//!
//! The caller's type comes first. Otherwise a column follows the type that the database has for its
//! field, as far as its cells allow, and failing that it has the narrowest type that fits them all.

use std::borrow::Cow;

use tidal::Value;

use super::cell_type::CellType;
use super::census::is_null_among_texts;
use super::stored::Stored;
use super::summary::Summary;
use crate::formats::{Origin, RawCell};
use crate::report::{ColumnType, DecimalMark, Error, Result, Setting, message};
use crate::scalars::numbers::{
    EXACT_IN_FLOAT, bare_amount, is_digits, is_point_zero, may_be_number, plain, without_point_zero,
};
use crate::scalars::times::TimeReader;
use crate::scalars::words::{is_no, is_yes, may_be_null, trim, truth_value};

#[derive(Clone, Default)]
pub(super) struct Reading {
    pub(super) read_as: ReadAs,
    /// It is `None` if the likes of `1,234` can be read two ways.
    pub(super) mark: Option<DecimalMark>,
    /// Which cells like `42.0` are the id `42`.
    pub(super) whole_ids: WholeIds,
    /// Whether `42.0` is the text `42` in a field too.
    pub(super) has_whole_texts: bool,
    /// The reader of a column that is given as times.
    pub(super) times: TimeReader,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum ReadAs {
    #[default]
    Text,
    /// Text, except for what JSON or Parquet marks as a number or a truth value.
    TextOrLiteral,
    /// Text, except for what spells a time as SQL does.
    TextOrTime,
    /// A number or a truth value where the cell spells one, and otherwise text.
    EachItsOwn,
    Bool,
    Int,
    Float,
    /// The caller's type, which every cell must fit.
    Given(ColumnType),
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum WholeIds {
    #[default]
    None,
    /// All but those that the file says are texts.
    Unmarked,
    All,
}

impl ReadAs {
    /// The way to read a column that the database has nothing to say of.
    pub(super) fn of(summary: &Summary) -> Self {
        match summary.cell_type {
            CellType::Bool => Self::Bool,
            CellType::Int | CellType::LongInt => Self::Int,
            CellType::Float => Self::Float,
            CellType::Text
                if summary.census.timestamps > 0
                    && summary.is_of_several_files
                    && summary.has_iso_times() =>
            {
                Self::TextOrTime
            }
            CellType::Text if summary.keeps_literals() => Self::TextOrLiteral,
            CellType::Text | CellType::Empty => Self::Text,
        }
    }

    /// The way that comes nearest to giving a column's values the stored type.
    pub(super) fn following(stored: Stored, summary: &Summary) -> Self {
        let own = Self::of(summary);
        let holds_texts = summary.cell_type == CellType::Text;
        match stored {
            Stored::Texts { .. } => Self::Text,
            Stored::Floats if summary.cell_type == CellType::Int => Self::Float,
            Stored::Ints if own == Self::Float && !summary.has_other_than_whole => Self::EachItsOwn,
            Stored::Ints | Stored::Floats | Stored::Numbers
                if holds_texts && summary.like_numbers() > 0 =>
            {
                Self::EachItsOwn
            }
            Stored::Bools if holds_texts && summary.census.bools > 0 => Self::EachItsOwn,
            Stored::Times if holds_texts && summary.has_iso_times() => Self::TextOrTime,
            // The column has only the likes of `NA`.
            Stored::Bools | Stored::Ints | Stored::Floats | Stored::Numbers | Stored::Times
                if summary.cell_type == CellType::Empty =>
            {
                Self::EachItsOwn
            }
            _ => own,
        }
    }

    /// Whether spellings such as `NA` are values in it.
    #[inline]
    pub(super) fn holds_texts(self) -> bool {
        matches!(self, Self::Text | Self::TextOrLiteral | Self::Given(ColumnType::Text))
    }
}

impl WholeIds {
    /// Data frames write whole numbers like `42.0` once their column has a gap. But beside `7.5`, the
    /// `.0` is part of a code.
    pub(super) fn of(given: Option<ColumnType>, summary: &Summary) -> Self {
        match given {
            Some(ColumnType::Text) => Self::None,
            Some(ColumnType::Int) => Self::All,
            _ if summary.census.first_fraction.is_some() => Self::None,
            _ if summary.census.point_zeros.is_empty() => Self::Unmarked,
            _ => Self::All,
        }
    }
}

impl Reading {
    #[inline]
    pub(super) fn is_null(&self, cell: RawCell<'_>) -> bool {
        if cell.text.starts_with(|c: char| c.is_ascii_digit()) {
            false
        } else if self.read_as.holds_texts() {
            is_null_among_texts(cell)
        } else {
            cell.text.is_empty() || may_be_null(cell.text)
        }
    }

    /// A cell's text as an id: without a `.0` that means nothing, and as the number that it spells
    /// if the column is given as whole numbers.
    #[inline]
    pub(super) fn id<'a>(&self, cell: RawCell<'a>) -> &'a str {
        let is_whole = match self.whole_ids {
            WholeIds::None => false,
            WholeIds::Unmarked => cell.origin != Origin::String,
            WholeIds::All => true,
        };
        if self.read_as == ReadAs::Given(ColumnType::Int) {
            let whole = without_point_zero(trim(cell.text)).trim_start_matches('+');
            let significant = whole.trim_start_matches('0');
            return if significant.is_empty() { "0" } else { significant };
        }
        if is_whole && is_point_zero(cell.text) { without_point_zero(cell.text) } else { cell.text }
    }

    /// A cell's number in its plain form, whatever the rest of the column holds.
    #[inline]
    pub(super) fn plain_number<'a>(&self, cell: RawCell<'a>) -> Option<Cow<'a, str>> {
        let mark = self.mark.unwrap_or_default();
        if cell.origin == Origin::Literal || is_digits(cell.text) {
            return Some(cell.text.into());
        }
        if let ReadAs::Given(ColumnType::Int | ColumnType::Float) = self.read_as {
            let amount = bare_amount(trim(cell.text));
            return plain(&amount, mark).map(|number| number.into_owned().into());
        }
        match cell.origin {
            Origin::Bare | Origin::Quoted => plain(cell.text, mark),
            _ => Some(cell.text.into()),
        }
    }

    /// The value of a cell that is not null. One that does not fit, from a row that had no say in
    /// the type, is text. `times` reads what has no type from the caller, but is a time.
    #[inline]
    pub(super) fn value(&self, cell: RawCell<'_>, times: &TimeReader) -> Value {
        let time = || times.read(cell.text).ok().map(|moment| moment.time.into());
        let typed = match self.read_as {
            ReadAs::Given(given) => self.value_as_given(given, cell, times).ok(),
            _ if cell.origin == Origin::Timestamp => {
                time().or_else(|| cell.outermost_time().map(Value::from))
            }
            ReadAs::TextOrLiteral if cell.origin == Origin::Literal => {
                self.value_as(CellType::of_literal(cell.text), cell)
            }
            ReadAs::Text | ReadAs::TextOrLiteral => None,
            ReadAs::TextOrTime => time(),
            ReadAs::EachItsOwn => self.own_value(cell),
            ReadAs::Bool => self.value_as(CellType::Bool, cell),
            ReadAs::Int => self.value_as(CellType::Int, cell),
            ReadAs::Float => self.value_as(CellType::Float, cell),
        };
        typed.unwrap_or_else(|| if self.has_whole_texts { self.id(cell) } else { cell.text }.into())
    }

    #[inline]
    fn value_as(&self, cell_type: CellType, cell: RawCell<'_>) -> Option<Value> {
        match cell_type {
            CellType::Bool => truth_value(cell.text).map(Value::Bool),
            CellType::Int | CellType::LongInt => {
                let styled = || without_point_zero(&self.plain_number(cell)?).parse().ok();
                cell.text.parse().ok().or_else(styled).map(Value::Int)
            }
            CellType::Float => self.plain_number(cell)?.parse().ok().map(Value::Float),
            CellType::Empty | CellType::Text => None,
        }
    }

    /// What a cell would be in a column of its own, if that is not text.
    fn own_value(&self, cell: RawCell<'_>) -> Option<Value> {
        if let Some(truth) = truth_value(cell.text) {
            return Some(truth.into());
        }
        let number = match (cell.origin, self.mark) {
            (Origin::Literal, _) => cell.text.into(),
            _ if !may_be_number(cell.text) => return None,
            (Origin::String, _) => {
                plain(cell.text, DecimalMark::Point).filter(|number| number == cell.text)?
            }
            (_, None) => plain(cell.text, DecimalMark::Point)
                .filter(|number| plain(cell.text, DecimalMark::Comma).as_ref() == Some(number))?,
            (_, Some(mark)) => plain(cell.text, mark)?,
        };
        let number = if is_point_zero(&number) { without_point_zero(&number) } else { &number };
        let plain_cell = RawCell { text: number, origin: Origin::Literal };
        self.value_as(CellType::of_literal(number), plain_cell)
    }

    /// The value of a cell that is not null, or why it is not of the caller's type.
    pub(super) fn value_as_given(
        &self,
        given: ColumnType,
        cell: RawCell<'_>,
        times: &TimeReader,
    ) -> Result<Value> {
        let text = trim(cell.text);
        let (value, wanted) = match given {
            ColumnType::Text => return Ok(cell.text.into()),
            ColumnType::Time => {
                let reader = if cell.origin == Origin::Timestamp { times } else { &self.times };
                let time = reader.read(text).map(|moment| moment.time);
                return Ok(time.or_else(|error| cell.outermost_time().ok_or(error))?.into());
            }
            ColumnType::Bool => {
                ((is_yes(text) || is_no(text)).then(|| is_yes(text).into()), "true or false")
            }
            ColumnType::Int => {
                let whole = self.plain_number(cell).and_then(|number| whole_number(&number));
                (whole.map(Value::Int), "a whole number")
            }
            ColumnType::Float => {
                let float = self.plain_number(cell).and_then(|number| number.parse().ok());
                let is_in_range = |float: &f64| float.is_finite() || text.ends_with("inf");
                (float.filter(is_in_range).map(Value::Float), "a number")
            }
        };
        value.ok_or_else(|| Error::invalid(format!("it is not {wanted}")))
    }
}

/// The whole number that a plain one equals, such as `1997.000` or `1e3`.
fn whole_number(plain: &str) -> Option<i64> {
    let (whole, fraction) = plain.split_once('.').unwrap_or((plain, ""));
    if fraction.bytes().all(|digit| digit == b'0')
        && let Ok(number) = whole.parse()
    {
        return Some(number);
    }
    let float = plain.parse::<f64>().ok().filter(|_| plain.contains(['e', 'E']))?;
    (float.fract() == 0.0 && float.abs() <= EXACT_IN_FLOAT as f64).then_some(float as i64)
}

/// Adds to the error of a cell that does not fit its given type, which that type is.
pub(super) fn misfit(error: &Error, column: &str, given: ColumnType) -> Error {
    let setting = Setting::Type(column.to_owned(), given);
    Error::invalid(match given {
        ColumnType::Time => error.message(),
        _ => message!(error.message(), ", as ", setting, " needs"),
    })
}
