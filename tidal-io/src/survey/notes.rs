//! What a user might not expect of how a column is read, and the option that would change it.

use super::cell_type::CellType;
use super::census::SURELY_TEXT;
use super::reading::ReadAs;
use super::stored::Stored;
use super::summary::Summary;
use crate::report::{ColumnType, Message, Setting, counted, message};

/// One column, across the files of an import.
pub(super) struct ColumnNotes<'a> {
    /// As the file has it.
    pub(super) name: &'a str,
    pub(super) summary: &'a Summary,
    pub(super) read_as: ReadAs,
}

impl ColumnNotes<'_> {
    fn setting(&self, column_type: ColumnType) -> Setting {
        Setting::Type(self.name.to_owned(), column_type)
    }

    fn as_numbers(&self) -> Setting {
        let census = &self.summary.census;
        let has_fractions = census.first_fraction.is_some() || census.has_spelled_fraction;
        self.setting(if has_fractions { ColumnType::Float } else { ColumnType::Int })
    }

    /// The notes on a column that is a field.
    pub(super) fn of_field(&self) -> Vec<Message> {
        let mut notes = Vec::new();
        if self.summary.cell_type == CellType::Text
            && matches!(self.read_as, ReadAs::Text | ReadAs::TextOrLiteral)
        {
            notes.extend(self.on_numbers_as_text().or_else(|| self.on_times_as_text()));
        }
        notes.extend(self.on_codes());
        notes.extend(self.of_weights());
        notes
    }

    /// Those on how numbers and nulls are spelled, which hold for a column of weights too.
    pub(super) fn of_weights(&self) -> impl Iterator<Item = Message> {
        self.on_styled_numbers().into_iter().chain(self.on_nulls())
    }

    fn on_numbers_as_text(&self) -> Option<Message> {
        let Self { name, summary, read_as } = *self;
        let census = &summary.census;
        let words = census.texts.count - census.spelled_numbers.count;
        if summary.has_both_marks && census.texts.count == 0 {
            let note = "has both decimal points and decimal commas, and is kept as text";
            return Some(format!("{name} {note}").into());
        }
        if words > summary.like_numbers() || words >= SURELY_TEXT {
            return None;
        }
        let finding = if let Some(example) = &census.spelled_numbers.first {
            format!("{name} looks like numbers, but has texts, as on {example}")
        } else if read_as == ReadAs::Text {
            let example = census.texts.first.as_ref()?;
            format!("{name} is mostly numbers, but is all kept as text because of {example}")
        } else {
            return None;
        };
        Some(message!(finding, "; ", self.as_numbers(), " reads it as numbers"))
    }

    /// SQL compares a text like `2024-01-15` as a time, so that needs no note.
    fn on_times_as_text(&self) -> Option<Message> {
        let census = &self.summary.census;
        let example = census.other_times.first.as_ref()?;
        let times = census.other_times.count + census.iso_times + census.timestamps;
        (times * 2 > census.values()).then(|| {
            let name = self.name;
            let finding = format!("{name} looks like times, but is kept as text, as on {example}");
            message!(finding, "; ", self.setting(ColumnType::Time), " reads it as times")
        })
    }

    fn on_codes(&self) -> Option<Message> {
        if !matches!(self.read_as, ReadAs::Float | ReadAs::EachItsOwn) {
            return None;
        }
        let [first, second] = self.summary.census.spellings.clash()?;
        let finding = format!("{} has {first} and {second}, which are one number", self.name);
        Some(message!(finding, "; ", self.setting(ColumnType::Text), " keeps them apart"))
    }

    fn on_styled_numbers(&self) -> Option<Message> {
        let [text, number] = self.summary.styled.as_ref()?;
        let holds_numbers = matches!(
            self.read_as,
            ReadAs::Int | ReadAs::Float | ReadAs::Given(ColumnType::Int | ColumnType::Float)
        );
        holds_numbers
            .then(|| format!("{} has numbers like {text:?}, read as {number}", self.name).into())
    }

    fn on_nulls(&self) -> Option<Message> {
        let sure = &self.summary.census.sure_nulls;
        let possible = &self.summary.census.possible_nulls;
        let mut count = sure.count;
        if !self.read_as.holds_texts() {
            count += possible.count;
        }
        let spelling = if sure.count > 0 { &sure.last_spelling } else { &possible.last_spelling };
        let cells = counted(count, "cell");
        (count > 0)
            .then(|| format!("{} has {cells} like {spelling:?}, read as empty", self.name).into())
    }

    /// The note on a column of ids in which spaces or a `.0` count.
    pub(super) fn of_ids(&self, keeps_point_zero: bool, is_trimmed: bool) -> Vec<Message> {
        let name = self.name;
        let census = &self.summary.census;
        let mut notes = Vec::new();
        if let Some(example) = &census.first_padded
            && self.read_as != ReadAs::Given(ColumnType::Int)
        {
            let note = if is_trimmed {
                format!(
                    "ids in {name} lose the spaces within their quotes, as the stored ones have"
                )
            } else {
                format!("spaces within quotes are part of an id in {name}, as on {example}")
            };
            notes.push(note.into());
        }
        if keeps_point_zero
            && !matches!(self.read_as, ReadAs::Given(_))
            && let Some(id) = census.point_zeros.first()
            && let Some(example) = &census.first_fraction
        {
            notes.push(format!("the id {id} in {name} keeps its .0 because of {example}").into());
        }
        notes
    }

    /// The note on a column whose own type is not the one that the database has for its field.
    pub(super) fn beside(&self, stored: Stored) -> Option<Message> {
        let Self { name, summary, read_as } = *self;
        let census = &summary.census;
        let stored_as = Class::of_stored(stored);
        let finding = format!("{name} is stored as {}", stored_as.plural());
        if let ReadAs::Given(given) = read_as {
            let given = Class::of_type(given);
            let warning = format!(", and those values will not match these {}", given.plural());
            return (given != stored_as).then(|| message!(finding, warning));
        }
        let own = Class::of_cells(summary)?;
        let has_typed_cells = census.numbers + census.bools > 0;
        if stored_as == Class::Text {
            let has_changed = read_as != ReadAs::of(summary) && has_typed_cells;
            let overrule = match own {
                Class::Bool => self.setting(ColumnType::Bool),
                _ => self.as_numbers(),
            };
            if has_changed {
                let outcome = ", so it is read as text here too; ";
                return Some(message!(finding, outcome, overrule, " overrules that"));
            }
        }
        if own == stored_as {
            return None;
        }
        let way_out = match stored_as {
            Class::Text => self.setting(ColumnType::Text),
            Class::Number if stored == Stored::Ints => self.as_numbers(),
            Class::Number => self.setting(ColumnType::Float),
            Class::Bool => self.setting(ColumnType::Bool),
            Class::Time => self.setting(ColumnType::Time),
        };
        if read_as == ReadAs::TextOrTime && census.iso_times == census.texts.count {
            return None;
        }
        let outcome = if matches!(read_as, ReadAs::EachItsOwn | ReadAs::TextOrTime) {
            let is_word = census.spelled_numbers.count + census.iso_times == 0;
            let word = census.texts.first.as_ref().filter(|_| is_word);
            let example = word.map(|word| format!(", as on {word}")).unwrap_or_default();
            format!(", so a cell that spells one is read as one, but any other stays text{example}")
        } else {
            format!(", but here it has {}, which will not match those", own.plural())
        };
        let advice = format!(" takes only {}", stored_as.plural());
        Some(message!(finding, outcome, "; ", way_out, advice))
    }
}

/// Values of different classes are never equal.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Class {
    Bool,
    Number,
    Time,
    Text,
}

impl Class {
    fn of_stored(stored: Stored) -> Self {
        match stored {
            Stored::Bools => Self::Bool,
            Stored::Ints | Stored::Floats | Stored::Numbers => Self::Number,
            Stored::Times => Self::Time,
            Stored::Texts { .. } | Stored::OthersWords => Self::Text,
        }
    }

    fn of_type(column_type: ColumnType) -> Self {
        match column_type {
            ColumnType::Bool => Self::Bool,
            ColumnType::Int | ColumnType::Float => Self::Number,
            ColumnType::Time => Self::Time,
            ColumnType::Text => Self::Text,
        }
    }

    fn of_cells(summary: &Summary) -> Option<Self> {
        Some(match summary.cell_type {
            CellType::Empty => return None,
            CellType::Bool => Self::Bool,
            CellType::Int | CellType::LongInt | CellType::Float => Self::Number,
            CellType::Text if summary.census.timestamps == summary.census.values() => Self::Time,
            CellType::Text => Self::Text,
        })
    }

    fn plural(self) -> &'static str {
        match self {
            Self::Bool => "truth values",
            Self::Number => "numbers",
            Self::Time => "times",
            Self::Text => "texts",
        }
    }
}
