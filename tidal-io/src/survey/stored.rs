//! The type that a database has for a field, as a sample of its values shows it.

use tidal::Value;

use super::census::spells_number;
use crate::scalars::numbers::is_point_zero;
use crate::scalars::times::TimeShape;
use crate::scalars::words::truth_value;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stored {
    Bools,
    Ints,
    Floats,
    /// Whole numbers and floats.
    Numbers,
    Times,
    Texts {
        /// Whether some are like `42.0`.
        has_point_zeros: bool,
    },
    /// Texts that only other signals have, and that no number would be spelled as. Such a field may
    /// have no more than its name in common with the column.
    OthersWords,
}

/// A count of sampled values, by type.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct StoredValues {
    bools: u64,
    ints: u64,
    floats: u64,
    times: u64,
    /// The texts that an import could have given another type.
    typable_texts: u64,
    words: u64,
    has_point_zeros: bool,
}

impl StoredValues {
    pub(crate) fn see(&mut self, value: &Value) {
        match value {
            Value::Bool(_) => self.bools += 1,
            Value::Int(_) => self.ints += 1,
            Value::Float(_) => self.floats += 1,
            Value::Time(_) => self.times += 1,
            Value::Text(text) if is_typable(text) => {
                self.typable_texts += 1;
                self.has_point_zeros |= is_point_zero(text);
            }
            Value::Text(text) if !text.is_empty() => self.words += 1,
            _ => {}
        }
    }

    pub(crate) fn absorb(&mut self, other: &Self) {
        self.bools += other.bools;
        self.ints += other.ints;
        self.floats += other.floats;
        self.times += other.times;
        self.typable_texts += other.typable_texts;
        self.words += other.words;
        self.has_point_zeros |= other.has_point_zeros;
    }

    /// The type of most values. Words such as `guest` are text beside any type, so they decide only
    /// where there is nothing else.
    pub(crate) fn stored(&self) -> Option<Stored> {
        let numbers = self.ints + self.floats;
        let most_typed = numbers.max(self.bools).max(self.times);
        if self.typable_texts > most_typed || (most_typed == 0 && self.words > 0) {
            return Some(Stored::Texts { has_point_zeros: self.has_point_zeros });
        }
        Some(match most_typed {
            0 => return None,
            most if most == self.ints && most == numbers => Stored::Ints,
            most if most == self.floats && most == numbers => Stored::Floats,
            most if most == numbers => Stored::Numbers,
            most if most == self.bools => Stored::Bools,
            _ => Stored::Times,
        })
    }

    /// The same, for a sample of signals that the import does not add to.
    pub(crate) fn stored_by_others(&self) -> Option<Stored> {
        match self.stored()? {
            Stored::Texts { .. } if self.typable_texts == 0 => Some(Stored::OthersWords),
            stored => Some(stored),
        }
    }
}

fn is_typable(text: &str) -> bool {
    spells_number(text) || truth_value(text).is_some() || TimeShape::of(text).is_some()
}
