//! The model of records over time: every version that was ever put, in the order of writing.

use std::collections::BTreeMap;

use super::rules::{Fields, Text};

#[derive(Debug)]
struct Version {
    since: i64,
    /// `None` is a delete.
    fields: Option<Fields>,
}

/// The versions of each kind and entity.
#[derive(Debug, Default)]
pub struct Records(BTreeMap<(Text, Text), Vec<Version>>);

impl Records {
    /// The record in force at `time`. Of two versions at one time, the last written holds.
    pub fn at(&self, kind: Text, entity: Option<Text>, time: i64) -> Option<&Fields> {
        let versions = self.0.get(&(kind, entity?))?;
        let begun = versions.iter().filter(|version| version.since <= time);
        begun.max_by_key(|version| version.since)?.fields.as_ref()
    }

    pub fn put_at(&mut self, kind: Text, entity: Text, fields: Fields, since: i64) {
        self.0.entry((kind, entity)).or_default().push(Version { since, fields: Some(fields) });
    }

    /// A put with no time, or with no fields a delete.
    pub fn replace(&mut self, kind: Text, entity: Text, fields: Option<Fields>, now: i64) {
        if self.at(kind, Some(entity), i64::MAX) == fields.as_ref() {
            return;
        }
        let versions = self.0.entry((kind, entity)).or_default();
        if versions.is_empty() {
            versions.push(Version { since: i64::MIN, fields: fields.clone() });
        }
        // It becomes the record even if the clock is behind the newest version.
        let since = versions.iter().map(|version| version.since).fold(now, i64::max);
        versions.push(Version { since, fields });
    }

    /// Forgets each entity whose record was deleted before `time`, so that its next put is its first.
    pub fn forget_deleted_before(&mut self, time: i64) {
        self.0.retain(|_, versions| {
            let newest = versions.iter().max_by_key(|version| version.since);
            newest.is_some_and(|newest| newest.fields.is_some() || newest.since >= time)
        });
    }

    pub fn erase(&mut self, kind: Text, entity: Text) {
        self.0.remove(&(kind, entity));
    }

    /// The times at which any record changes.
    pub fn times(&self) -> impl Iterator<Item = i64> {
        self.0.values().flatten().map(|version| version.since).filter(|&since| since > i64::MIN)
    }
}
