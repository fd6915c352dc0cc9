//! From a scanned row to the slots that a plan's terms read.
//!
//! A row's packed fields are in order of name, and so are the fields that the plan wants. One pass
//! over both, as in a merge join, finds them all. Texts are borrowed, and the others are not
//! decoded.

use std::cmp::Ordering;

use crate::cold::ScannedRow;
use crate::model::codec::Decoded;
use crate::model::fields;
use crate::query::plan::{Plan, slot};
use crate::scalar::Datum;

struct WantedField<'p> {
    name: &'p [u8],
    slot: usize,
}

pub(crate) struct SlotFiller<'p> {
    /// In order of name.
    wanted: Vec<WantedField<'p>>,
}

impl<'p> SlotFiller<'p> {
    pub(crate) fn new(plan: &'p Plan) -> Self {
        let mut wanted = Vec::with_capacity(plan.fields.len());
        for (name, slot) in plan.fields.iter().zip(slot::FIRST_FIELD..) {
            wanted.push(WantedField { name: name.as_bytes(), slot });
        }
        wanted.sort_unstable_by_key(|field| field.name);
        Self { wanted }
    }

    /// Slots to fill, which can be used again for each row.
    pub(crate) fn empty_slots<'a>(&self) -> Vec<Datum<'a>> {
        vec![Datum::Null; slot::FIRST_FIELD + self.wanted.len()]
    }

    /// Fills every slot but the entity's. That one's text takes a lookup, which is the caller's.
    #[inline]
    pub(crate) fn fill<'a>(&self, row: &ScannedRow<'a>, slots: &mut [Datum<'a>]) -> Decoded<()> {
        slots[slot::TIME] = Datum::Time(row.time);
        slots[slot::SIGNAL] = Datum::text(row.signal);
        slots[slot::KIND] = Datum::text(row.kind);
        slots[slot::WEIGHT] = Datum::Float(row.weight);
        slots[slot::COUNT] = Datum::Int(row.count as i64);

        let mut unfilled = &self.wanted[..];
        if unfilled.is_empty() {
            return Ok(());
        }
        fields::each(row.fields, |name, value| {
            while let [field, rest @ ..] = unfilled {
                match field.name.cmp(name) {
                    // The row does not have the wanted field.
                    Ordering::Less => {
                        slots[field.slot] = Datum::Null;
                        unfilled = rest;
                    }
                    Ordering::Equal => {
                        slots[field.slot] = Datum::of_packed(value)?;
                        unfilled = rest;
                        break;
                    }
                    // The plan does not want the row's field.
                    Ordering::Greater => break,
                }
            }
            Ok(())
        })?;
        for field in unfilled {
            slots[field.slot] = Datum::Null;
        }
        Ok(())
    }
}
