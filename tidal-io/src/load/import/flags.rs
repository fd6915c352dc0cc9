//! Hashes of the options that an import was given, by which a later one tells whether its own differ.

use super::history::{add_part, first_word};
use crate::options::{ImportOptions, KeyOptions, ReadOptions};
use crate::scalars::times::TimeZone;

/// The filter of an import that takes every row.
const NO_FILTER: u64 = 0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Flags {
    /// Of the options that say what event a row becomes.
    pub(super) reading: u64,
    /// Of the condition that says which rows are taken.
    pub(super) filter: u64,
}

impl Flags {
    pub(super) fn of(options: &ImportOptions) -> Self {
        // Every field is named, so that a new option cannot be overlooked. The signal and the kind are
        // in a file's key, and the rest of those left out do not change what a row becomes.
        let ImportOptions {
            read,
            key: KeyOptions { time, entity, time_zone, time_format },
            weight,
            id,
            no_id,
            rename_signals,
            signal: _,
            signal_name: _,
            kind: _,
            again: _,
            only_new: _,
            replace: _,
            latest: _,
        } = options;
        let ReadOptions { encoding, decimal, columns, delimiter, types, filter, skip_bad: _ } =
            read;

        // Only the options that are given are hashed, so that the hash outlives the adding of others.
        let mut hasher = blake3::Hasher::new();
        let mut add = |name: &str, values: Vec<String>| {
            for value in values {
                add_part(&mut hasher, name.as_bytes());
                add_part(&mut hasher, value.as_bytes());
            }
        };
        let zone = time_zone.iter().map(TimeZone::name).filter(|name| name != "UTC");
        add("time", texts(time));
        add("entity", texts(entity));
        add("time_zone", zone.collect());
        add("time_format", texts(time_format));
        add("weight", texts(weight));
        add("id", texts(id));
        add("no_id", texts(no_id.then_some("")));
        add("rename_signals", sorted_pairs(rename_signals));
        add("encoding", texts(encoding.map(|encoding| encoding.name())));
        add("decimal", texts(decimal));
        add("columns", texts(columns));
        add("delimiter", texts(delimiter));
        add("types", sorted_pairs(types));

        let filter = filter.as_ref().map_or(NO_FILTER, |sql| {
            first_word(blake3::Hasher::new().update(sql.trim().as_bytes())).max(NO_FILTER + 1)
        });
        Self { reading: first_word(&hasher), filter }
    }

    pub(super) fn without_filter(self) -> Self {
        Self { filter: NO_FILTER, ..self }
    }

    /// Whether an import with these took every row that one with the others would.
    pub(super) fn takes_all_of(self, other: Self) -> bool {
        self.filter == NO_FILTER || self.filter == other.filter
    }
}

fn texts(values: impl IntoIterator<Item: ToString>) -> Vec<String> {
    values.into_iter().map(|value| value.to_string()).collect()
}

fn sorted_pairs(pairs: &[(String, impl std::fmt::Display)]) -> Vec<String> {
    let mut texts = Vec::from_iter(pairs.iter().map(|(name, value)| format!("{name}={value}")));
    texts.sort();
    texts
}
