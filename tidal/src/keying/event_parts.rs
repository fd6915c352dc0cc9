//! The key parts of the event at hand. Signals often share a part, such as `user`, so each is found,
//! parsed and hashed once for them all.

use std::ops::Range;

use super::evaluate::{Evaluation, PartPlan, RecordReader, Row};
use super::record_cache::RecordCache;
use crate::derived::Part;
use crate::model::{EntityId, Result};

/// What one part gives for one event.
#[derive(Default)]
pub(super) struct PartValues {
    pub(super) ids: Vec<EntityId>,
    pub(super) is_null: bool,
    pub(super) evaluation: Evaluation,
    /// The values that are texts, and where each is in `spellings`.
    texts: Vec<(EntityId, Range<usize>)>,
    spellings: String,
}

impl PartValues {
    #[inline]
    pub(super) fn texts(&self) -> impl Iterator<Item = (EntityId, &str)> {
        self.texts.iter().map(|(id, spelling)| (*id, &self.spellings[spelling.clone()]))
    }
}

struct SharedPart {
    kind: String,
    part: Part,
    plan: PartPlan,
    values: PartValues,
    /// The number of the event that `values` are of.
    event: Option<u64>,
}

/// The different parts of some signals.
#[derive(Default)]
pub(crate) struct EventParts {
    parts: Vec<SharedPart>,
    /// The number of the event at hand.
    event: u64,
}

impl EventParts {
    /// Gives the place of a part, for the signals of one kind.
    pub(super) fn add(&mut self, part: &Part, kind: &str, records: &RecordCache) -> usize {
        let is_same = |shared: &SharedPart| shared.kind == kind && shared.part == *part;
        self.parts.iter().position(is_same).unwrap_or_else(|| {
            self.parts.push(SharedPart {
                kind: kind.to_owned(),
                part: part.clone(),
                plan: PartPlan::new(part, kind, records),
                values: PartValues::default(),
                event: None,
            });
            self.parts.len() - 1
        })
    }

    /// This must be called before each event is handed to its signals.
    #[inline]
    pub(crate) fn start_event(&mut self) {
        self.event += 1;
    }

    /// Works out the part at `place`, unless another signal has done so for this event.
    #[inline]
    pub(super) fn work_out(
        &mut self,
        place: usize,
        row: &Row<'_>,
        reader: RecordReader<'_>,
    ) -> Result<&PartValues> {
        let SharedPart { plan, values, event, .. } = &mut self.parts[place];
        if *event != Some(self.event) {
            let PartValues { ids, is_null, evaluation, texts, spellings } = values;
            ids.clear();
            texts.clear();
            spellings.clear();
            evaluation.has_missed_a_record = false;
            *is_null = !plan.add_values(row, reader, evaluation, ids, |id, text| {
                texts.push((id, spellings.len()..spellings.len() + text.len()));
                spellings.push_str(text);
            })?;
            *event = Some(self.event);
        }
        Ok(values)
    }

    /// The values of a part that has been worked out.
    #[inline]
    pub(super) fn ids(&self, place: usize) -> &[EntityId] {
        &self.parts[place].values.ids
    }
}
