//! What all the cells of a column have in common, which settles its type.

use std::borrow::Cow;

use tidal::Value;

use super::numbers::{Notation, is_digits, may_be_number};
use super::row::{Cell, Mark, Place};

/// Whole numbers up to this are exact as floats.
pub(super) const EXACT_IN_FLOAT: u64 = 1 << 53;
/// How many digits that has.
const EXACT_DIGITS: usize = 16;
/// Fewer texts than this in a column of numbers may be strays.
const SURELY_TEXT: u64 = 10_000;

/// The narrowest type that loses nothing of some values.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Type {
    #[default]
    Empty,
    Bool,
    Int,
    /// Whole numbers that a float would round.
    LongInt,
    Float,
    Text,
}

impl Type {
    /// That of a number as [`Notation::plain`] gives it.
    fn of_number(plain: &str) -> Self {
        let digits = plain.strip_prefix('-').unwrap_or(plain);
        match digits.as_bytes() {
            // A leading zero or plus marks a code, such as `007` or a telephone number.
            [b'0', b'0'..=b'9', ..] => Self::Text,
            [b'+', ..] if !digits.contains('.') => Self::Text,
            _ if digits.len() < EXACT_DIGITS && is_digits(digits) => Self::Int,
            _ if is_digits(digits) => match plain.parse::<i64>() {
                Ok(number) if number.unsigned_abs() <= EXACT_IN_FLOAT => Self::Int,
                Ok(_) => Self::LongInt,
                Err(_) => Self::Text,
            },
            _ if plain.parse().is_ok_and(f64::is_finite) => Self::Float,
            _ => Self::Text,
        }
    }

    fn of_literal(text: &str) -> Self {
        match text {
            "true" | "false" => Self::Bool,
            "inf" | "-inf" => Self::Float,
            _ => Self::of_number(text),
        }
    }

    fn join(self, other: Self) -> Self {
        match (self, other) {
            (Self::Empty, only) | (only, Self::Empty) => only,
            (Self::Int, wider @ (Self::LongInt | Self::Float))
            | (wider @ (Self::LongInt | Self::Float), Self::Int) => wider,
            _ if self == other => self,
            _ => Self::Text,
        }
    }

    fn is_number(self) -> bool {
        matches!(self, Self::Int | Self::LongInt | Self::Float)
    }
}

pub(super) fn boolean(text: &str) -> Option<bool> {
    [("true", true), ("false", false)]
        .into_iter()
        .find_map(|(word, truth)| text.eq_ignore_ascii_case(word).then_some(truth))
}

/// `42` for `42.0` or `42,00`. Three zeros may be a group of digits.
#[inline]
pub(super) fn without_point_zero(text: &str) -> &str {
    match text.as_bytes() {
        [whole @ .., b'.' | b',', b'0'] | [whole @ .., b'.' | b',', b'0', b'0'] => {
            &text[..whole.len()]
        }
        _ => text,
    }
}

/// Spellings of null that are nobody's name.
fn is_surely_null(text: &str) -> bool {
    matches!(
        text,
        "NULL"
            | "null"
            | "\\N"
            | "N/A"
            | "n/a"
            | "#N/A"
            | "<NA>"
            | "NaN"
            | "NaT"
            | "(null)"
            | "<null>"
    )
}

/// Those, and spellings that among texts may be meant, as `NA` is for Namibia.
pub(super) fn may_be_null(text: &str) -> bool {
    is_surely_null(text)
        || matches!(
            text,
            "NA" | "na"
                | "N.A."
                | "n.a."
                | "None"
                | "none"
                | "NONE"
                | "Null"
                | "nil"
                | "nan"
                | "NAN"
        )
        || matches!(text, "undefined" | "-" | "--" | "–" | "—" | "?" | ".")
        || matches!(text, "#VALUE!" | "#DIV/0!" | "#REF!" | "#NUM!" | "#NAME?" | "#NULL!")
}

#[derive(Default)]
pub(super) struct Profile {
    pub(super) notation: Notation,
    /// In each notation, leaving out what may be null.
    types: [Type; 2],
    /// Whether some cell is a number in that notation alone.
    needs: [bool; 2],
    /// The first cell that is one number in one notation, and another in the other.
    unclear: Option<(Place, String)>,
    /// In each notation, the first number that is not written plainly.
    styled: [Option<String>; 2],
    has_other_than_point_zero: bool,
    /// The type of the numbers before a `.0` that are too long for a float.
    before_point_zero: Type,
    /// Whether the file says of some cell that it is a text, as JSON does.
    has_strings: bool,
    numbers: u64,
    texts: u64,
    first_text: Option<Place>,
    /// How many cells are null whatever the type, and how many unless it is text. One of each.
    nulls: [(u64, String); 2],
}

impl Profile {
    pub(super) fn see(&mut self, Cell { text, mark }: Cell<'_>, place: Place) {
        // Once this many texts have settled the type, only nulls and strings are worth looking for.
        if self.texts >= SURELY_TEXT && mark == Mark::Bare && !may_be_null(text) {
            return;
        }
        let own = match mark {
            Mark::Literal => [Type::of_literal(text); 2],
            Mark::Bare | Mark::Quoted if is_digits(text) => [Type::of_number(text); 2],
            _ if may_be_null(text) => {
                let (count, example) =
                    &mut self.nulls[usize::from(!is_surely_null(text) || mark != Mark::Bare)];
                *count += 1;
                return text.clone_into(example);
            }
            Mark::Text | Mark::Time => {
                self.has_strings = true;
                [Type::Text; 2]
            }
            _ if boolean(text).is_some() => [Type::Bool; 2],
            _ if !may_be_number(text) => [Type::Text; 2],
            _ => self.see_number(text, place),
        };
        self.types = [0, 1].map(|nth| self.types[nth].join(own[nth]));
        if own == [Type::Text; 2] {
            self.texts += 1;
            self.first_text.get_or_insert(place);
        } else if own[0] != Type::Bool {
            self.numbers += 1;
        }
        self.has_other_than_point_zero |=
            !is_digits(without_point_zero(text).trim_start_matches('-'));
    }

    fn see_number(&mut self, text: &str, place: Place) -> [Type; 2] {
        let read = Notation::BOTH.map(|notation| notation.plain(text));
        match &read {
            [Some(_), None] => self.needs[0] = true,
            [None, Some(_)] => self.needs[1] = true,
            [point, comma] if point != comma => {
                _ = self.unclear.get_or_insert_with(|| (place, text.to_owned()))
            }
            _ => {}
        }
        for (styled, read) in self.styled.iter_mut().zip(&read) {
            if styled.is_none() && matches!(read, Some(Cow::Owned(_))) {
                *styled = Some(text.to_owned());
            }
        }
        let whole = read.iter().flatten().find_map(|plain| {
            Some(without_point_zero(plain)).filter(|whole| whole.len() < plain.len())
        });
        if let Some(long @ (Type::LongInt | Type::Text)) =
            whole.filter(|whole| whole.len() >= EXACT_DIGITS).map(Type::of_number)
        {
            self.before_point_zero = self.before_point_zero.join(long);
        }
        read.map(|plain| plain.map_or(Type::Text, |plain| Type::of_number(&plain)))
    }

    /// The notation that its own numbers show.
    pub(super) fn shown_notation(&self) -> Option<Notation> {
        match self.needs {
            [true, _] => Some(Notation::Point),
            [false, true] => Some(Notation::Comma),
            [false, false] => None,
        }
    }

    /// Whether it is all numbers in some notation.
    pub(super) fn is_numeric(&self) -> bool {
        self.types.iter().any(|each| each.is_number())
    }

    /// A number such as `1,234`, if nothing else in the column says how to read it.
    pub(super) fn unclear(&self) -> Option<&(Place, String)> {
        self.unclear.as_ref().filter(|_| self.shown_notation().is_none())
    }

    fn settled(&self) -> Type {
        match (self.types[self.notation as usize], self.before_point_zero) {
            (Type::Float, long @ (Type::LongInt | Type::Text)) => {
                if self.has_other_than_point_zero { Type::Text } else { long }
            }
            (own, _) => own,
        }
    }

    fn holds_texts(&self) -> bool {
        matches!(self.settled(), Type::Text | Type::Empty)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.settled() == Type::Empty && self.nulls.iter().all(|(count, _)| *count == 0)
    }

    #[inline]
    pub(super) fn is_null(&self, Cell { text, mark }: Cell<'_>) -> bool {
        match mark {
            _ if text.starts_with(|c: char| c.is_ascii_digit()) => false,
            _ if !self.holds_texts() => may_be_null(text),
            mark => mark == Mark::Bare && is_surely_null(text),
        }
    }

    /// A cell's number, whatever the rest of the column holds.
    pub(super) fn number<'a>(&self, cell: Cell<'a>) -> Option<Cow<'a, str>> {
        match cell.mark {
            Mark::Bare | Mark::Quoted if !is_digits(cell.text) => self.notation.plain(cell.text),
            _ => Some(cell.text.into()),
        }
    }

    /// The value of a cell that is not null. A column has one type, except that a JSON number stays
    /// one beside strings.
    pub(super) fn value(&self, cell: Cell<'_>) -> Value {
        let own = if self.has_strings && cell.mark == Mark::Literal {
            Type::of_literal(cell.text)
        } else {
            self.settled()
        };
        let value = match own {
            Type::Bool => boolean(cell.text).map(Value::Bool),
            Type::Int | Type::LongInt => self
                .number(cell)
                .and_then(|plain| without_point_zero(&plain).parse().ok())
                .map(Value::Int),
            Type::Float => self.number(cell).and_then(|plain| plain.parse().ok()).map(Value::Float),
            Type::Empty | Type::Text => None,
        };
        value.unwrap_or_else(|| cell.text.into())
    }

    /// Whether it is whole numbers, some written like `42.0`, as data frames export a column with gaps.
    pub(super) fn is_point_zero(&self) -> bool {
        self.types[self.notation as usize] == Type::Float && !self.has_other_than_point_zero
    }

    /// What a user might not expect of how it is read.
    pub(super) fn notes(&self, name: &str) -> impl Iterator<Item = String> {
        let is_spoiled =
            !self.has_strings && (1..=self.numbers.min(SURELY_TEXT - 1)).contains(&self.texts);
        let spoiled = self.first_text.filter(|_| is_spoiled);
        let spoiled = spoiled.map(|place| {
            format!("{name} is mostly numbers, but is all kept as text because of {place}")
        });
        let mixed = (self.needs == [true; 2] && self.texts == 0).then(|| {
            format!("{name} has both decimal points and decimal commas, and is kept as text")
        });

        let styled = self.styled[self.notation as usize].as_ref().filter(|_| !self.holds_texts());
        let styled = styled.and_then(|text| {
            Some(format!(
                "{name} has numbers like {text:?}, read as {}",
                self.notation.plain(text)?
            ))
        });

        let nulls = &self.nulls[..if self.holds_texts() { 1 } else { 2 }];
        let count = crate::terminal::counted(nulls.iter().map(|(count, _)| count).sum(), "cell");
        let example = nulls.iter().find(|(count, _)| *count > 0);
        let nulls =
            example.map(|(_, text)| format!("{name} has {count} like {text:?}, read as empty"));
        [spoiled, mixed, styled, nulls].into_iter().flatten()
    }
}
