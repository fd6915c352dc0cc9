//! Rewriting a query over `events` as one over a rollup.
//!
//! A rollup has one row for each series and bucket, with the count and the sum of its events. It
//! can stand in for them when both of these hold:
//!
//! - The filter and the keys come to the same for every event of a bucket.
//! - Each aggregate follows from the buckets: `count(*)` is `sum(count)`, `sum(weight)` is
//!   `sum(sum)`, `avg(weight)` is their quotient, and an operator that ignores repeats is
//!   unchanged.

use super::grouping::{Accumulator, Grouping};
use super::logical::Plan;
use super::slot;
use crate::cold::{BaseTable, LogTotals};
use crate::model::{Grain, Tier, Timestamp, Value};
use crate::operators::{Operator, Statistic};
use crate::scalar::{Func, Term};

const NANOS_PER_MINUTE: i64 = 60_000_000_000;

impl Plan {
    /// The same query over a rollup, if there is one. The rollup outlives raw events, so it must be
    /// read only from the raw cutoff on.
    pub(crate) fn over_rollup(&self, tier: Tier, log_totals: &LogTotals) -> Option<Self> {
        if self.base_table != Some(BaseTable::Tier(Tier::Raw)) {
            return None;
        }
        let over_events = self.grouping.as_ref()?;
        let buckets = Buckets {
            grain: if tier == Tier::Hourly { Grain::Hour } else { Grain::Day },
            oldest: log_totals.signals.values().map(|activity| activity.oldest).min()?,
            newest: log_totals.newest()?,
        };
        let filters = over_events.accumulators.iter().flat_map(|accumulator| &accumulator.filter);
        let mut deciding_terms = self.filter.iter().chain(&over_events.keys).chain(filters);
        if !deciding_terms.all(|term| buckets.agree_on(term)) {
            return None;
        }

        // For each slot of the original groups, the term over the rollup's groups that equals it.
        let mut grouping = Grouping { keys: over_events.keys.clone(), ..Grouping::default() };
        let mut equivalents: Vec<Term> = (0..grouping.keys.len()).map(Term::Slot).collect();
        for aggregate in &over_events.aggregates {
            let accumulator = &over_events.accumulators[aggregate.accumulator];
            equivalents.push(buckets.equivalent(
                accumulator,
                aggregate.statistic,
                &mut grouping,
            )?);
        }

        let mut plan = self.clone();
        plan.base_table = Some(BaseTable::Tier(tier));
        plan.grouping = Some(grouping.into());
        let to_equivalent = |term: &Term| match *term {
            Term::Slot(slot) => equivalents.get(slot).cloned(),
            _ => None,
        };
        let sort_terms = plan.order.iter_mut().map(|key| &mut key.term);
        for term in plan.having.iter_mut().chain(&mut plan.outputs).chain(sort_terms) {
            *term = term.rewrite(&to_equivalent).ok()?;
        }
        Some(plan)
    }
}

/// The buckets of one rollup, over the times that have events.
struct Buckets {
    grain: Grain,
    oldest: Timestamp,
    newest: Timestamp,
}

impl Buckets {
    /// Whether a term comes to the same for a bucket as for each of its events.
    fn agree_on(&self, term: &Term) -> bool {
        if let Some(bound) = term.time_bound(slot::TIME) {
            return bound.nanos % (self.grain.minutes() * NANOS_PER_MINUTE) == 0;
        }
        match term {
            Term::Slot(slot::SIGNAL | slot::ENTITY) => true,
            Term::Slot(_) => false,
            Term::Period(time, periods) if **time == Term::Slot(slot::TIME) => {
                periods.is_made_of(self.grain, self.oldest, self.newest)
            }
            _ => term.children().iter().all(|child| self.agree_on(child)),
        }
    }

    /// The term over the rollup's groups that equals one aggregate of the events. The aggregates
    /// that it reads are added to `grouping`.
    fn equivalent(
        &self,
        original: &Accumulator,
        statistic: Statistic,
        grouping: &mut Grouping,
    ) -> Option<Term> {
        let mut aggregate = |operator, input, statistic| {
            let accumulator = Accumulator { operator, input, filter: original.filter.clone() };
            let position = grouping.add_aggregate(accumulator, statistic);
            Term::Slot(grouping.keys.len() + position)
        };
        let mut sum_of = |slot| aggregate(Operator::Sum, Term::Slot(slot), Statistic::Sum);
        match (original.operator, statistic, &original.input) {
            // The sum of no buckets is null, where the count of no events is 0.
            (Operator::Count, _, input) if is_never_null(input) => {
                let zero = Term::Const(Value::Int(0));
                Some(Term::Call(Func::Coalesce, vec![sum_of(slot::COUNT), zero]))
            }
            (Operator::Sum, Statistic::Sum, Term::Slot(slot::WEIGHT)) => Some(sum_of(slot::WEIGHT)),
            (Operator::Sum, Statistic::Avg, Term::Slot(slot::WEIGHT)) => {
                Some(Term::Call(Func::Divide, vec![sum_of(slot::WEIGHT), sum_of(slot::COUNT)]))
            }
            (operator, _, input) if operator.ignores_repeats() && self.agree_on(input) => {
                Some(aggregate(operator, input.clone(), statistic))
            }
            _ => None,
        }
    }
}

/// Whether every event has a value for this term.
fn is_never_null(term: &Term) -> bool {
    match term {
        Term::Slot(slot::TIME | slot::SIGNAL | slot::ENTITY | slot::WEIGHT) => true,
        Term::Const(value) => *value != Value::Null,
        _ => false,
    }
}
