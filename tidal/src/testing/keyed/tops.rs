//! The top lists of a [keyed trial](super::trial), held against a reading of every key of the model.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::inputs;
use super::model::record_time;
use super::reads::Column;
use super::rules::{PLAIN_SIGNALS, Part, SIGNALS, Text, Visit};
use super::trial::Trial;
use crate::testing::model::{HOUR, RAW};
use crate::testing::model_answers::{Ask, Expected, ReadTime};
use crate::*;

/// Which of a visit's fields a context has.
const CONTEXTS: [&[Text]; 4] =
    [&[], &["user", "user_id"], &["device", "tags"], &["user", "user_id", "device", "tags"]];

/// A place's name, as an import joins columns.
fn join_parts(parts: &[Text]) -> String {
    match parts {
        [only] => (*only).to_owned(),
        _ => Vec::from_iter(parts.iter().map(|part| part.replace('|', "\\|"))).join("|"),
    }
}

impl Trial<'_> {
    /// One by a declared score, which has a leaderboard, and one by any feature.
    pub(super) fn check_tops(&mut self, signal: usize, visit: &Visit, read: ReadTime) {
        for ask in [Ask::Decay(HOUR), self.pick_ask(signal)] {
            let given = self.random.choice(CONTEXTS).unwrap();
            self.check_top(signal, ask, visit, given, read);
        }
    }

    fn check_top(
        &mut self,
        signal: usize,
        ask: Ask,
        visit: &Visit,
        given: &[Text],
        read: ReadTime,
    ) {
        let name = Column::Of { signal, ask }.spell();
        let n = self.random.choice([1, 2, 100]).unwrap();
        let among = Among::all().context(inputs::to_context_of(&mut self.random, visit, given));
        let top = match read {
            ReadTime::Live(_) => self.db().top_among(&name, n, &among),
            past => self.db().as_of(Timestamp::from_nanos(past.time())).top_among(&name, n, &among),
        };

        let plain = &self.model.plain;
        let mut places = BTreeMap::new();
        let mut has_one_part = true;
        for (parts, series) in self.places(signal, visit, given, read) {
            has_one_part &= parts.len() == 1;
            places.insert(join_parts(&parts), plain.expect(signal, &series, ask, read));
        }
        let place = format!("top {n} of {name} at {read:?} for {given:?} of {visit:?}");
        let top = match top {
            Ok(top) => top,
            Err(error) => {
                let may_expire = read.time() < plain.cutoffs[RAW]
                    || plain.expect(signal, &[], ask, read).may_expire
                    || places.values().any(|expected| expected.may_expire);
                assert!(may_expire && matches!(error, Error::Expired { .. }), "{place}: {error}");
                return;
            }
        };
        places.retain(|_, expected| expected.events > 0);
        assert!(is_the_best_of(&top, n, &places), "{place}: {top:?}, of {places:#?}");

        // Counts are exact, so their ties must go by id, unless a place has several parts.
        if has_one_part && matches!(ask, Ask::Count(_)) {
            let mut names = Vec::from_iter(places.keys().cloned());
            names.sort_by_key(|name| (Reverse(places[name].events), EntityId::from(&**name)));
            names.truncate(n);
            let found = Vec::from_iter(top.iter().map(|ranked| ranked.entity.to_string()));
            assert_eq!(found, names, "{place}");
        }
    }

    /// The series of each place, under the parts that name it.
    fn places(
        &self,
        signal: usize,
        visit: &Visit,
        given: &[Text],
        read: ReadTime,
    ) -> BTreeMap<Vec<Text>, Vec<usize>> {
        let definition = &SIGNALS[signal];
        let scope = self.model.scope(signal, visit.any_user(), visit, record_time(read));
        // For each part, the values that agree with the context, or `None` if it is free.
        let mut agreeing: Vec<Option<BTreeSet<Text>>> = Vec::new();
        for &part in definition.by {
            let is_given = match part {
                Part::User | Part::AnyUser | Part::Country => given.contains(&"user"),
                Part::Device | Part::Tags => given.contains(&"device"),
                Part::Entity if definition.kind == "user" => {
                    signal >= PLAIN_SIGNALS && given.contains(&"user")
                }
                Part::Entity | Part::Genres => false,
            };
            agreeing.push(is_given.then(|| part.values(&scope).unwrap_or_default()));
        }
        let has_free_parts = agreeing.contains(&None);

        let mut places = BTreeMap::<_, Vec<usize>>::new();
        for (series, key) in self.model.keys.iter().enumerate() {
            let parts = || key.iter().zip(&agreeing);
            let agrees = parts().all(|(part, of)| of.as_ref().is_none_or(|of| of.contains(part)));
            if agrees && key.len() == agreeing.len() {
                let shown = parts().filter(|(_, of)| of.is_none() || !has_free_parts);
                places.entry(shown.map(|(&part, _)| part).collect()).or_default().push(series);
            }
        }
        places
    }
}

/// Whether a list has the right values, in order, and no better place is left out. Ties may come in
/// any order.
fn is_the_best_of(top: &[Ranked], n: usize, places: &BTreeMap<String, Expected>) -> bool {
    let mut unlisted = BTreeMap::from_iter(places);
    for ranked in top {
        let expected = unlisted.remove(&ranked.entity.to_string());
        if !expected.is_some_and(|expected| expected.matches(ranked.value)) {
            return false;
        }
    }
    let last = top.last().map_or(f64::NEG_INFINITY, |last| last.value);
    top.len() == n.min(places.len())
        && top.is_sorted_by(|a, b| a.value >= b.value)
        && unlisted.values().all(|expected| expected.value - expected.tolerance <= last)
}
