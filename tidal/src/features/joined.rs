//! The last step of a join: putting each row together from its pieces.

use super::group::{SignalColumns, add_column};
use super::plan::FeaturePlan;
use super::ratio::{Fraction, Smoothing};
use super::signal::Column;
use crate::model::Result;
use crate::model::codec::{Malformed, Reader};
use crate::sort::{Entries, Entry, Merge, Unreadable};

/// A part of one row's answer. Its entry's value is floats.
#[derive(Clone, Copy)]
pub(super) enum Piece {
    /// Each record's field, in the plan's order.
    Fields,
    /// For each ratio, its two counts over all entities.
    CountsOfAll,
    /// Those of one key, for each signal of a group.
    Addends { group: usize },
}

impl Piece {
    const FIRST_GROUP: usize = 2;

    fn number(self) -> usize {
        match self {
            Self::Fields => 0,
            Self::CountsOfAll => 1,
            Self::Addends { group } => Self::FIRST_GROUP + group,
        }
    }

    /// Makes `entry` this piece of the row at `index`, with no value yet.
    #[inline]
    pub(super) fn start(self, index: u64, entry: &mut Entry) {
        entry.key.clear();
        entry.key.extend(index.to_be_bytes());
        entry.key.extend((self.number() as u32).to_be_bytes());
        entry.value.clear();
    }
}

struct RatioColumn {
    index: usize,
    smoothing: Smoothing,
}

/// How a row follows from its pieces. It needs nothing of the database.
pub(super) struct RowShape {
    width: usize,
    /// For each group, what is read of each signal. A ratio's own counts are two more columns, after
    /// those of the features.
    groups: Vec<Vec<SignalColumns>>,
    ratios: Vec<RatioColumn>,
    fields: Vec<usize>,
}

impl RowShape {
    pub(super) fn of(plan: &FeaturePlan) -> Self {
        let width = plan.width();
        let mut shape = Self { width, groups: Vec::new(), ratios: Vec::new(), fields: Vec::new() };
        for group in &plan.groups {
            let mut signals = Vec::new();
            for SignalColumns { signal, addends } in &group.signals {
                for &column in addends.features() {
                    add_column(&mut signals, *signal, column);
                }
            }
            for ratio in &group.ratios {
                for (signal, index) in ratio.signals.both().into_iter().zip(shape.full_width()..) {
                    add_column(&mut signals, signal, Column { index, measure: ratio.measure() });
                }
                shape.ratios.push(RatioColumn { index: ratio.index, smoothing: ratio.smoothing });
            }
            shape.fields.extend(group.fields.iter().map(|field| field.index));
            shape.groups.push(signals);
        }
        shape
    }

    fn full_width(&self) -> usize {
        self.width + 2 * self.ratios.len()
    }

    pub(super) fn signals_of(&self, group: usize) -> Result<&[SignalColumns]> {
        self.groups.get(group).map(Vec::as_slice).ok_or(Malformed).or_unreadable()
    }

    /// `pieces` has all the floats of each sort of piece, by its number.
    fn row(&self, pieces: &[Vec<f64>]) -> Vec<f64> {
        let mut row = vec![f64::NAN; self.full_width()];
        for (&index, &value) in self.fields.iter().zip(&pieces[Piece::Fields.number()]) {
            row[index] = value;
        }
        for (signals, values) in self.groups.iter().zip(&pieces[Piece::FIRST_GROUP..]) {
            let per_key: usize = signals.iter().map(|each| each.addends.columns().len()).sum();
            let mut first = 0;
            for SignalColumns { addends, .. } in signals {
                let addend = |key, position| values[key * per_key + first + position];
                addends.combine(values.len() / per_key, addend, &mut row);
                first += addends.columns().len();
            }
        }

        let (features, own_counts) = row.split_at_mut(self.width);
        let (own_counts, _) = own_counts.as_chunks();
        let (counts_of_all, _) = pieces[Piece::CountsOfAll.number()].as_chunks();
        for (ratio, (&own, &all)) in self.ratios.iter().zip(own_counts.iter().zip(counts_of_all)) {
            features[ratio.index] = ratio.smoothing.ratio(Fraction::of(own), Fraction::of(all));
        }
        row.truncate(self.width);
        row
    }
}

/// A join's rows, in the order in which they were given.
pub(crate) struct JoinedRows {
    /// The pieces of all the rows. A row with no keys may have none.
    entries: Merge,
    /// The first entry that has been read and not used, if `has_entry`.
    entry: Entry,
    has_entry: bool,
    shape: RowShape,
    pieces: Vec<Vec<f64>>,
    next_index: u64,
    len: u64,
}

impl JoinedRows {
    pub(super) fn new(entries: Merge, shape: RowShape, len: u64) -> Self {
        let pieces = vec![Vec::new(); Piece::FIRST_GROUP + shape.groups.len()];
        Self {
            entries,
            entry: Entry::default(),
            has_entry: false,
            shape,
            pieces,
            next_index: 0,
            len,
        }
    }

    pub(crate) fn next_row(&mut self) -> Result<Option<Vec<f64>>> {
        if self.next_index == self.len {
            return Ok(None);
        }
        self.pieces.iter_mut().for_each(Vec::clear);
        while self.has_entry || self.entries.advance(&mut self.entry)? {
            let mut key = Reader::new(&self.entry.key);
            self.has_entry = u64::from_be_bytes(key.array().or_unreadable()?) > self.next_index;
            if self.has_entry {
                break;
            }
            let number = u32::from_be_bytes(key.array().or_unreadable()?) as usize;
            let piece = self.pieces.get_mut(number).ok_or(Malformed).or_unreadable()?;
            let (values, _) = self.entry.value.as_chunks();
            piece.extend(values.iter().copied().map(f64::from_le_bytes));
        }
        self.next_index += 1;
        Ok(Some(self.shape.row(&self.pieces)))
    }
}
