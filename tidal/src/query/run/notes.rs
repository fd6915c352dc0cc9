//! What can be told from a plan, and not from its rows, about an answer that may mislead.
//!
//! A query over what has expired, or for a name that nothing has, is legal and gives fewer rows. So
//! each such case is a note on the result, with the way to the answer that was probably wanted.

use std::collections::BTreeSet;

use super::executor::Executor;
use crate::cold::{BaseTable, LogTotals, Selection};
use crate::model::{DEFAULT_KIND, Grain, Result, Tier, Timestamp, Value};
use crate::query::plan::{Plan, slot};
use crate::scalar::Term;
use crate::scalar::calendar::{Periods, Unit};
use crate::scalar::suggest::unknown;
use crate::schema::Catalog;

/// A list of many wrong names gets a note for only the first few.
const MAX_UNKNOWN_NAMES: usize = 5;

impl Executor<'_> {
    /// The notes on a plan over a table.
    pub(super) fn notes_on(&self, plan: &Plan) -> Result<Vec<String>> {
        let mut notes = self.notes_on_names(plan)?;
        if let Some(BaseTable::Tier(tier)) = plan.base_table {
            let layouts = self.cold.layouts();
            let log_totals = self.cold.log_totals();
            if let Some(reach) = Reach::of(plan, tier, layouts.catalog(), &log_totals) {
                notes.extend(reach.note_on_expiry(&log_totals));
                notes.extend(reach.note_on_periods(plan));
            }
        }
        Ok(notes)
    }

    /// The notes on the signals and the kinds that a plan names, and that its table cannot have.
    pub(super) fn notes_on_names(&self, plan: &Plan) -> Result<Vec<String>> {
        match plan.base_table {
            Some(BaseTable::Tier(_)) => Ok(unknown_signals(plan, self.cold.layouts().catalog())),
            Some(BaseTable::Records) => self.unknown_kinds(plan),
            None => Ok(Vec::new()),
        }
    }

    fn unknown_kinds(&self, plan: &Plan) -> Result<Vec<String>> {
        let layouts = self.cold.layouts();
        let mut named = texts_compared_with(plan, slot::KIND);
        if named.is_empty() {
            return Ok(Vec::new());
        }
        named.remove(DEFAULT_KIND);
        for declared in layouts.catalog().named() {
            named.remove(declared.signal.kind.as_str());
        }
        // Finding that no record has a kind reads them all, which a lookup of a few must not pay for.
        if named.is_empty() || self.selection(plan, BaseTable::Records).entities.is_some() {
            return Ok(Vec::new());
        }
        let kinds = self.kinds_of_records(&named)?;
        let missing = named.into_iter().filter(|kind| !kinds.contains(*kind));
        let note = |kind| unknown("kind of record", kind, kinds.iter().map(String::as_str));
        Ok(missing.take(MAX_UNKNOWN_NAMES).map(note).collect())
    }

    /// The kinds that records have. It stops as soon as it has met all that are `wanted`.
    fn kinds_of_records(&self, wanted: &BTreeSet<&str>) -> Result<BTreeSet<String>> {
        let selection = Selection { base_table: BaseTable::Records, ..Selection::all_events() };
        let snapshot = self.cold.table_snapshot(selection)?;
        let mut kinds = BTreeSet::new();
        for chunk in snapshot.feeds().into_iter().flatten() {
            (self.may_go_on)()?;
            snapshot.visit(&chunk?, |row| {
                if !kinds.contains(row.kind) {
                    kinds.insert(row.kind.to_owned());
                }
                Ok(())
            })?;
            if wanted.iter().all(|kind| kinds.contains(*kind)) {
                break;
            }
        }
        Ok(kinds)
    }
}

fn unknown_signals(plan: &Plan, catalog: &Catalog) -> Vec<String> {
    let note = |name: &str| match catalog.find(name) {
        Some(declared) if declared.rule.is_none() => None,
        Some(_) => Some(format!(
            "the signal {name:?} is derived, and so is in no table; query its sources, or read its \
             features or its history"
        )),
        None => Some(unknown("signal", name, catalog.plain().map(|each| &*each.signal.name))),
    };
    let names = texts_compared_with(plan, slot::SIGNAL);
    names.into_iter().filter_map(note).take(MAX_UNKNOWN_NAMES).collect()
}

/// Each text that `=` or `IN` compares a slot of the rows with, before any grouping or after it.
fn texts_compared_with(plan: &Plan, slot: usize) -> BTreeSet<&str> {
    let mut texts = BTreeSet::new();
    for term in plan.terms_over_rows() {
        push_texts(term, slot, &mut texts);
    }
    if let Some(grouping) = &plan.grouping
        && let Some(key) = grouping.keys.iter().position(|key| *key == Term::Slot(slot))
    {
        for term in plan.having.iter().chain(&plan.outputs) {
            push_texts(term, key, &mut texts);
        }
    }
    texts
}

fn push_texts<'a>(term: &'a Term, slot: usize, texts: &mut BTreeSet<&'a str>) {
    if let Term::In(subject, values) = term
        && **subject == Term::Slot(slot)
    {
        for value in values {
            if let Value::Text(text) = value {
                texts.insert(text);
            }
        }
    }
    for child in term.children() {
        push_texts(child, slot, texts);
    }
}

/// The times that a query over a tier asks for, and in which its signals have ever had events.
struct Reach {
    tier: Tier,
    first: Timestamp,
    last: Timestamp,
}

impl Reach {
    /// `None` if there are no such times, or if nothing could be wrong with any.
    fn of(plan: &Plan, tier: Tier, catalog: &Catalog, log_totals: &LogTotals) -> Option<Self> {
        if tier == Tier::Raw && log_totals.cutoffs[tier].start() == Timestamp::MIN {
            return None;
        }
        let selection = plan.selection(BaseTable::Tier(tier), catalog);
        let mut reach = Self { tier, first: Timestamp::MAX, last: Timestamp::MIN };
        for declared in catalog.plain().filter(|each| selection.takes_owner(&each.signal.name)) {
            let Some(activity) = log_totals.signals.get(&declared.id) else { continue };
            // A bucket has the time at which it starts, which may be before its first event.
            let oldest = match tier {
                Tier::Raw => activity.oldest,
                Tier::Hourly => Grain::Hour.floor(activity.oldest.minute()).start(),
                Tier::Daily => activity.oldest.day().start(),
            };
            let first = oldest.max(*selection.times.start());
            let last = activity.newest.min(*selection.times.end());
            if first <= last {
                reach.first = reach.first.min(first);
                reach.last = reach.last.max(last);
            }
        }
        (reach.first <= reach.last).then_some(reach)
    }

    fn note_on_expiry(&self, log_totals: &LogTotals) -> Option<String> {
        let keeps_it_all = |tier: Tier| log_totals.cutoffs[tier].start() <= self.first;
        if keeps_it_all(self.tier) {
            return None;
        }
        let tier = self.tier;
        let cutoff = log_totals.cutoffs[tier].start();
        let rows = if tier == Tier::Raw { "events" } else { "rollups" };
        let elsewhere = match Tier::ALL.into_iter().find(|&coarser| keeps_it_all(coarser)) {
            Some(Tier::Hourly) => "the tables hourly and daily still have their counts and sums",
            Some(_) => "the table daily still has their counts and sums",
            None => "features such as count.all and sum.all still count them",
        };
        Some(format!(
            "the query starts before the {tier} cutoff, {cutoff}, and leaves out the {rows} that \
             have expired; {elsewhere}, and a longer {tier} retention would keep more from now on"
        ))
    }

    /// `period` puts a whole bucket where its start falls, which is wrong if the bucket straddles two.
    fn note_on_periods(&self, plan: &Plan) -> Option<String> {
        let (grain, buckets) = match self.tier {
            Tier::Raw => return None,
            Tier::Hourly => (Grain::Hour, "hours"),
            Tier::Daily => (Grain::Day, "days"),
        };
        let fits = |periods: &Periods, grain| periods.is_made_of(grain, self.first, self.last);
        let misfit = plan
            .terms_over_rows()
            .find_map(|term| find_periods(term, &|periods| !fits(periods, grain)))?;
        let tier = self.tier;
        let finer = if fits(misfit, Grain::Hour) { "hourly or events" } else { "events" };
        let wanted = match misfit.zone.iana_name() {
            _ if misfit.unit == Unit::Hour && grain == Grain::Day => "hours".to_owned(),
            zone => format!("those of {}", zone.unwrap_or("the zone")),
        };
        Some(format!(
            "the {buckets} of {tier} are UTC's, and period() counts each whole where it starts; \
             for {wanted}, query {finer}"
        ))
    }
}

/// The first way of cutting a row's own time into periods that passes a test.
fn find_periods<'a>(term: &'a Term, test: &impl Fn(&Periods) -> bool) -> Option<&'a Periods> {
    match term {
        Term::Period(time, periods) if **time == Term::Slot(slot::TIME) && test(periods) => {
            Some(periods)
        }
        _ => term.children().iter().find_map(|child| find_periods(child, test)),
    }
}
