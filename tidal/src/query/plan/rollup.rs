//! Answering a query over `events` from a rollup.
//!
//! That works when all the events of a bucket fall alike in the filter and the keys, and each
//! aggregate follows from the bucket's count and sum.

use super::{COUNT, ENTITY, Grouping, Measure, Plan, SIGNAL, Source, TIME, WEIGHT};
use crate::cold::{BaseTable, LogTotals};
use crate::model::{Grain, Tier, Timestamp, Value};
use crate::operators::{Function, Operator};
use crate::scalar::{Func, Term};

impl Plan {
    /// The same query over a rollup. It must be read only from the raw cutoff on.
    pub(crate) fn over_rollup(&self, tier: Tier, log_totals: &LogTotals) -> Option<Self> {
        let own = self
            .grouping
            .as_ref()
            .filter(|_| self.base_table() == Some(BaseTable::Tier(Tier::Raw)))?;
        let oldest = log_totals.signals.values().map(|activity| activity.oldest).min()?;
        let grain = if tier == Tier::Hourly { Grain::Hour } else { Grain::Day };
        let buckets = Buckets { grain, oldest, newest: log_totals.newest()? };
        let filters = own.measures.iter().flat_map(|measure| &measure.filter);
        if !self.filter.iter().chain(&own.keys).chain(filters).all(|term| buckets.agree_on(term)) {
            return None;
        }

        let mut grouping = Grouping { keys: own.keys.clone(), ..Grouping::default() };
        let mut slots = Vec::from_iter((0..own.keys.len()).map(Term::Slot));
        for &(measure, function) in &own.readings {
            slots.push(buckets.reading(&own.measures[measure], function, &mut grouping)?);
        }
        let mut plan = Self {
            source: Source::BaseTable(BaseTable::Tier(tier)),
            grouping: Some(grouping.into()),
            ..self.clone()
        };
        let replace =
            |term: &Term| if let Term::Slot(at) = *term { slots.get(at).cloned() } else { None };
        let sorts = plan.order.iter_mut().map(|sort| &mut sort.term);
        for term in plan.having.iter_mut().chain(&mut plan.outputs).chain(sorts) {
            *term = term.rewrite(&replace).ok()?;
        }
        Some(plan)
    }
}

struct Buckets {
    grain: Grain,
    oldest: Timestamp,
    newest: Timestamp,
}

impl Buckets {
    /// Whether a term comes to the same for a bucket as for each of its events.
    fn agree_on(&self, term: &Term) -> bool {
        if let Some((bound, _)) = term.time_bound(TIME) {
            return bound % (self.grain.minutes() * 60_000_000_000) == 0;
        }
        match term {
            Term::Slot(slot) => [SIGNAL, ENTITY].contains(slot),
            Term::Period(time, periods) if **time == Term::Slot(TIME) => {
                periods.is_made_of(self.grain, self.oldest, self.newest)
            }
            _ => term.parts().iter().all(|part| self.agree_on(part)),
        }
    }

    /// The term over the rollup's groups that stands for one aggregate of the events.
    fn reading(
        &self,
        measure: &Measure,
        function: Function,
        grouping: &mut Grouping,
    ) -> Option<Term> {
        let mut read = |operator, input, function| {
            let measure = Measure { operator, input, filter: measure.filter.clone() };
            Term::Slot(grouping.keys.len() + grouping.reading(measure, function))
        };
        let mut total = |slot| read(Operator::Sum, Term::Slot(slot), Function::Sum);
        let is_never_null = match &measure.input {
            Term::Slot(slot) => [TIME, SIGNAL, ENTITY, WEIGHT].contains(slot),
            other => matches!(other, Term::Const(value) if *value != Value::Null),
        };
        Some(match (measure.operator, function, &measure.input) {
            (Operator::Count, ..) if is_never_null => {
                Term::Call(Func::Coalesce, vec![total(COUNT), Term::Const(Value::Int(0))])
            }
            (Operator::Sum, Function::Sum, Term::Slot(WEIGHT)) => total(WEIGHT),
            (Operator::Sum, _, Term::Slot(WEIGHT)) => {
                Term::Call(Func::Divide, vec![total(WEIGHT), total(COUNT)])
            }
            (operator, _, input) if operator.ignores_repeats() && self.agree_on(input) => {
                read(operator, input.clone(), function)
            }
            _ => return None,
        })
    }
}
