//! From a stored row to the slots that a plan's terms read.

use crate::cold::ScannedRow;
use crate::model::codec::Decoded;
use crate::model::fields::{self, Packed};
use crate::query::plan::{COUNT, ENTITY, FIRST_FIELD, KIND, Plan, SIGNAL, TIME, WEIGHT};
use crate::scalar::Datum;

pub(crate) struct Loader<'p> {
    /// The name and slot of each field, in order of name.
    fields: Vec<(&'p [u8], usize)>,
    pub(crate) needs_entity: bool,
}

impl<'p> Loader<'p> {
    pub(crate) fn new(plan: &'p Plan) -> Self {
        let mut fields =
            Vec::from_iter(plan.fields.iter().map(String::as_bytes).zip(FIRST_FIELD..));
        fields.sort_unstable();
        Self { fields, needs_entity: plan.reads(ENTITY) }
    }

    pub(crate) fn blank<'a>(&self) -> Vec<Datum<'a>> {
        vec![Datum::Null; FIRST_FIELD + self.fields.len()]
    }

    /// Fills every slot but the entity's, whose text takes a lookup.
    #[inline]
    pub(crate) fn load<'a>(&self, fact: &ScannedRow<'a>, row: &mut [Datum<'a>]) -> Decoded<()> {
        row[TIME] = Datum::Time(fact.time);
        row[SIGNAL] = Datum::text(fact.signal);
        row[KIND] = Datum::text(fact.kind);
        row[WEIGHT] = Datum::Float(fact.weight);
        row[COUNT] = Datum::Int(fact.count as i64);
        let mut wanted = &self.fields[..];
        if wanted.is_empty() {
            return Ok(());
        }
        fields::each(fact.fields, |name, value| {
            while let [(next, slot), rest @ ..] = wanted {
                let order = (*next).cmp(name);
                if order.is_gt() {
                    break;
                }
                wanted = rest;
                if order.is_eq() {
                    row[*slot] = match value {
                        Packed::Text(text) => Datum::text(fields::text_of(text)?),
                        Packed::Other(value) => Datum::owning(value),
                    };
                    break;
                }
                row[*slot] = Datum::Null;
            }
            Ok(())
        })?;
        wanted.iter().for_each(|&(_, slot)| row[slot] = Datum::Null);
        Ok(())
    }
}
