//! Finding the series that each candidate of a read stands for.
//!
//! It goes a part at a time over all the candidates, and then multiplies the parts out. A part that
//! is the same for every candidate is worked out once: when the context is bound if it needs nothing
//! else, and otherwise once a read.

use std::ops::Range;

use super::evaluate::{Evaluation, PartPlan, RecordReader, Row, Values};
use super::record_cache::RecordCache;
use crate::cold::ColdTier;
use crate::derived::{Input, Key, MAX_PARTS, Part, each_key, id_fields};
use crate::model::{Context, EntityId, Error, Result, Timestamp};

/// The series of some candidates.
#[derive(Clone, Copy)]
pub(crate) enum Keys<'a> {
    OneEach(&'a [EntityId]),
    /// Every candidate has just these.
    Shared {
        series: &'a [EntityId],
        candidates: usize,
    },
    /// Those of candidate `n` are `series[starts[n]..starts[n + 1]]`.
    Several {
        series: &'a [EntityId],
        starts: &'a [usize],
    },
}

impl<'a> Keys<'a> {
    /// The number of candidates.
    #[inline]
    pub(crate) fn len(self) -> usize {
        match self {
            Self::OneEach(series) => series.len(),
            Self::Shared { candidates, .. } => candidates,
            Self::Several { starts, .. } => starts.len() - 1,
        }
    }

    /// Those of a run of the candidates.
    #[inline]
    pub(crate) fn slice(self, rows: Range<usize>) -> Self {
        match self {
            Self::OneEach(series) => Self::OneEach(&series[rows]),
            Self::Shared { series, .. } => Self::Shared { series, candidates: rows.len() },
            Self::Several { series, starts } => {
                Self::Several { series, starts: &starts[rows.start..=rows.end] }
            }
        }
    }

    /// Those of one candidate.
    #[inline]
    pub(crate) fn of(self, row: usize) -> &'a [EntityId] {
        match self {
            Self::OneEach(series) => &series[row..=row],
            Self::Shared { series, .. } => series,
            Self::Several { series, starts } => &series[starts[row]..starts[row + 1]],
        }
    }
}

/// Which entity a read is about, for the signals of one kind.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Subject {
    Candidate,
    /// The one that the context names in the first of these fields that it has.
    Named {
        fields: [String; 2],
        or_candidate: bool,
    },
}

impl Subject {
    /// The fields that name it, if the context has any of them.
    #[inline]
    fn fields_in(&self, context: &Context) -> Option<&[String; 2]> {
        let Self::Named { fields, .. } = self else { return None };
        fields.iter().any(|name| context.get(name).is_some()).then_some(fields)
    }
}

/// One read.
#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub(crate) cold: &'a ColdTier,
    pub(crate) context: &'a Context,
    pub(crate) time: Timestamp,
    /// The time as of which records are read.
    pub(crate) record_time: Timestamp,
}

impl<'a> Request<'a> {
    fn row(self, entity: Option<EntityId>) -> Row<'a> {
        let values = Values::Context(self.context);
        Row { entity, time: self.time, record_time: self.record_time, values }
    }

    fn reader(self) -> RecordReader<'a> {
        RecordReader { cold: self.cold, pending: None }
    }
}

/// The entity that the first of these fields to have one names.
pub(crate) fn entity_in_context(context: &Context, fields: &[String; 2]) -> Option<EntityId> {
    let values = Values::Context(context);
    let row = Row { entity: None, time: Timestamp::MIN, record_time: Timestamp::MIN, values };
    row.named_entity(fields)
}

/// The values of the parts that follow from one context alone.
#[derive(Default)]
pub(crate) struct BoundKeys([Option<Vec<EntityId>>; MAX_PARTS]);

/// The memory that finding keys needs, to be used again by each read.
#[derive(Default)]
pub(crate) struct KeyRoom {
    parts: [Lists; MAX_PARTS],
    series: Lists,
    evaluation: Evaluation,
}

/// A list of ids for each candidate, or one that they all share.
#[derive(Default)]
struct Lists {
    ids: Vec<EntityId>,
    /// Where each starts, and last where they end. There are none if the list is shared.
    starts: Vec<usize>,
}

impl Lists {
    fn clear(&mut self) {
        self.ids.clear();
        self.starts.clear();
    }

    #[inline]
    fn mark(&mut self) {
        self.starts.push(self.ids.len());
    }

    #[inline]
    fn of(&self, row: usize) -> &[EntityId] {
        if self.starts.is_empty() {
            &self.ids
        } else {
            &self.ids[self.starts[row]..self.starts[row + 1]]
        }
    }
}

struct FinderPart {
    plan: PartPlan,
    /// For each name that it needs of the context, the fields of which any one will do.
    needs: Vec<Vec<String>>,
    /// Whether it reads the entity or the entity's record.
    reads_subject: bool,
    /// Whether it reads nothing but the context.
    is_constant: bool,
    /// Whether it reads the time, which a context need not have.
    reads_time: bool,
}

impl FinderPart {
    fn new(part: &Part, own_kind: &str, records: &RecordCache) -> Self {
        let inputs = &part.formula.inputs;
        let mut needs = Vec::new();
        let mut reads_subject = false;
        for input in inputs {
            match input {
                Input::Time => {}
                Input::Record { kind, .. } if kind != own_kind => {
                    needs.push(id_fields(kind).into())
                }
                Input::Entity | Input::Record { .. } => reads_subject = true,
                named => needs.push(named.name().into_iter().map(str::to_owned).collect()),
            }
        }
        let reads_time = inputs.contains(&Input::Time);
        let is_constant = !reads_time && inputs.iter().all(|input| input.name().is_some());
        let plan = PartPlan::new(part, own_kind, records);
        Self { plan, needs, reads_subject, is_constant, reads_time }
    }

    /// The first name that it needs and the context lacks.
    fn lack(&self, context: &Context) -> Option<&str> {
        let has_any = |fields: &&Vec<String>| fields.iter().any(|name| context.get(name).is_some());
        self.needs.iter().find(|fields| !has_any(fields))?.first().map(String::as_str)
    }
}

/// Finds the keys of the signals that have one `by`.
pub(crate) struct KeyFinder {
    parts: Vec<FinderPart>,
    subject: Subject,
}

impl KeyFinder {
    pub(crate) fn new(parts: &[Part], kind: &str, subject: Subject, records: &RecordCache) -> Self {
        let parts = parts.iter().map(|part| FinderPart::new(part, kind, records)).collect();
        Self { parts, subject }
    }

    /// Every field of a context that it may read.
    pub(crate) fn fields(&self) -> Vec<&str> {
        let mut fields = Vec::new();
        for part in &self.parts {
            fields.extend(part.needs.iter().flatten().map(String::as_str));
            if let (true, Subject::Named { fields: of_subject, .. }) =
                (part.reads_subject, &self.subject)
            {
                fields.extend(of_subject.iter().map(String::as_str));
            }
        }
        fields
    }

    /// Refuses a context that lacks a name. `feature` is what the error says needs it.
    pub(crate) fn check(&self, context: &Context, feature: &str) -> Result<()> {
        for part in &self.parts {
            let subject = match &self.subject {
                Subject::Named { fields: [name, _], or_candidate: false }
                    if part.reads_subject && self.subject.fields_in(context).is_none() =>
                {
                    Some(name.as_str())
                }
                _ => None,
            };
            if let Some(name) = part.lack(context).or(subject) {
                return Err(Error::MissingContext {
                    name: name.to_owned(),
                    feature: feature.to_owned(),
                });
            }
        }
        Ok(())
    }

    pub(crate) fn bind(&self, cold: &ColdTier, context: &Context) -> Result<BoundKeys> {
        let request = Request { cold, context, time: Timestamp::MIN, record_time: Timestamp::MIN };
        let mut bound = BoundKeys::default();
        for (part, values) in self.parts.iter().zip(&mut bound.0) {
            if part.is_constant {
                *values = Some(values_of(part, request, None)?);
            }
        }
        Ok(bound)
    }

    /// The values that the context gives each part, with `None` for a part that it leaves free.
    pub(crate) fn given(&self, request: Request<'_>) -> Result<Vec<Option<Vec<EntityId>>>> {
        let context = request.context;
        let subject = self.named_subject(request);
        let mut given = Vec::new();
        for part in &self.parts {
            let is_free = part.lack(context).is_some()
                || (part.reads_subject && subject.is_none())
                || (part.reads_time && context.get("time").is_none());
            let values = (!is_free).then(|| values_of(part, request, subject.flatten()));
            given.push(values.transpose()?);
        }
        Ok(given)
    }

    /// The entity that the context puts in the candidates' place, if it does. That may be null.
    #[inline]
    fn named_subject(&self, request: Request<'_>) -> Option<Option<EntityId>> {
        let fields = self.subject.fields_in(request.context)?;
        Some(request.row(None).named_entity(fields))
    }

    /// Whether each candidate is simply its own series.
    #[inline]
    pub(crate) fn is_identity(&self, context: &Context) -> bool {
        matches!(self.parts[..], [FinderPart { plan: PartPlan::Entity, .. }])
            && self.subject.fields_in(context).is_none()
    }

    /// The context must have passed [`KeyFinder::check`], and `bound` be of it or else empty.
    pub(crate) fn find<'r>(
        &self,
        request: Request<'_>,
        bound: &BoundKeys,
        candidates: &[EntityId],
        room: &'r mut KeyRoom,
    ) -> Result<Keys<'r>> {
        let KeyRoom { parts, series, evaluation } = room;
        let subject = self.named_subject(request);
        let mut are_shared = true;
        for ((part, lists), bound) in self.parts.iter().zip(parts.iter_mut()).zip(&bound.0) {
            lists.clear();
            if let Some(values) = bound {
                lists.ids.extend_from_slice(values);
            } else if part.reads_subject && subject.is_none() {
                list_for_each(&part.plan, request, candidates, evaluation, lists)?;
                are_shared = false;
            } else {
                let row = request.row(subject.flatten());
                part.plan.add_values(
                    &row,
                    request.reader(),
                    evaluation,
                    &mut lists.ids,
                    |_, _| (),
                )?;
            }
        }

        let parts = &parts[..self.parts.len()];
        series.clear();
        if are_shared {
            multiply(parts, 0, &mut series.ids);
            return Ok(Keys::Shared { series: &series.ids, candidates: candidates.len() });
        }
        let mut has_one_each = true;
        for row in 0..candidates.len() {
            series.mark();
            multiply(parts, row, &mut series.ids);
            has_one_each &= series.ids.len() == row + 1;
        }
        series.mark();
        if has_one_each {
            return Ok(Keys::OneEach(&series.ids));
        }
        Ok(Keys::Several { series: &series.ids, starts: &series.starts })
    }
}

fn values_of(
    part: &FinderPart,
    request: Request<'_>,
    entity: Option<EntityId>,
) -> Result<Vec<EntityId>> {
    let mut ids = Vec::new();
    let evaluation = &mut Evaluation::default();
    part.plan.add_values(
        &request.row(entity),
        request.reader(),
        evaluation,
        &mut ids,
        |_, _| (),
    )?;
    Ok(ids)
}

/// Works out one part for each candidate.
#[inline]
fn list_for_each(
    plan: &PartPlan,
    request: Request<'_>,
    candidates: &[EntityId],
    evaluation: &mut Evaluation,
    lists: &mut Lists,
) -> Result<()> {
    match plan {
        PartPlan::Entity => {
            lists.ids.extend_from_slice(candidates);
            lists.starts.extend(0..candidates.len());
        }
        PartPlan::OfRecord(record) => {
            record.column.each(request.cold, candidates, request.record_time, |cell| {
                lists.mark();
                lists.ids.extend(cell.parts.iter().flatten().map(|part| part.id()));
            })?;
        }
        PartPlan::Computed { .. } => {
            for &candidate in candidates {
                lists.mark();
                let row = request.row(Some(candidate));
                plan.add_values(&row, request.reader(), evaluation, &mut lists.ids, |_, _| ())?;
            }
        }
    }
    lists.mark();
    Ok(())
}

/// Adds the series of one candidate's keys. One with too many has none, as its events have none.
#[inline]
fn multiply(parts: &[Lists], row: usize, series: &mut Vec<EntityId>) {
    let mut lists = [&[][..]; MAX_PARTS];
    for (list, part) in lists.iter_mut().zip(parts) {
        *list = part.of(row);
    }
    each_key(&lists[..parts.len()], |key: &Key| series.push(key.series()));
}
