//! Sorted runs: how all that belongs to series is stored.
//!
//! A run is written once, by one ingestion, and is later dropped whole. It counts only while the
//! checkpoint's row lists it, so writing one changes nothing until that row is committed.
//!
//! ```text
//! run       │ section │ section │ … │           one for each signal, in order
//! section   │ block │ block │ … │               series in order of entity, many to a block
//! key       run │ signal │ variant │ last entity │ last day │ block number
//! ```
//!
//! A block is keyed by its end, so a seek lands on the first block that can hold what is wanted. A
//! series with many events goes on over several blocks, in order of day.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use super::filter::Filter;
use super::keys::Key;
use crate::model::codec::{Decoded, Put, Reader};
use crate::model::{Day, EntityId, Tier};
use crate::schema::SignalId;
use crate::series::Layout;
use crate::wal::Segment;

/// A partition that holds runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum PartitionId {
    /// The events that checkpoints have stored, and no fold has yet taken in.
    Fresh,
    /// The entity of each series that exists.
    Entities,
    /// Each series' state, without its fresh events.
    Series,
    /// Each series' totals for the days whose daily rollups have expired.
    Bases,
    /// The [keys](super::key_rows) of derived signals.
    Keys,
    /// Some days of a tier. Its number is never used again.
    Tier(Tier, u64),
}

impl PartitionId {
    /// Those that are of no tier.
    pub(crate) const FIXED: [Self; 5] =
        [Self::Fresh, Self::Entities, Self::Series, Self::Bases, Self::Keys];

    pub(crate) fn name(self) -> Cow<'static, str> {
        match self {
            Self::Fresh => "fresh".into(),
            Self::Entities => "entities".into(),
            Self::Series => "series".into(),
            Self::Bases => "bases".into(),
            Self::Keys => "keys".into(),
            Self::Tier(tier, number) => format!("{tier}-{number}").into(),
        }
    }

    /// Whether its blocks hold events. The others hold a summary of each series.
    pub(crate) fn holds_events(self) -> bool {
        matches!(self, Self::Fresh | Self::Tier(Tier::Raw, _))
    }

    pub(crate) fn has_scores(self) -> bool {
        matches!(self, Self::Series | Self::Bases | Self::Tier(Tier::Daily, _))
    }

    /// Where a signal's series are in its runs.
    pub(crate) fn section(self, layout: &Layout) -> Section {
        Section {
            signal: layout.signal,
            variant: if self.has_scores() { layout.revision } else { 0 },
        }
    }
}

/// One signal's part of a run.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Section {
    pub(crate) signal: SignalId,
    /// Where there are scores, the signal's revision. So a change of half-lives can write its runs
    /// beside the old ones.
    pub(crate) variant: u32,
}

impl Section {
    /// No signal has this number. Its sections come after all that hold series.
    pub(crate) const NO_SIGNAL: SignalId = SignalId(u32::MAX);
    /// The one row of a fresh run's Bloom filter.
    pub(crate) const FILTER: Self = Self { signal: Self::NO_SIGNAL, variant: u32::MAX };

    /// The times of all of a signal's events, in a run of events. See [`minutes`](super::minutes).
    pub(crate) fn instants(signal: SignalId) -> Self {
        Self { signal: Self::NO_SIGNAL, variant: signal.0 }
    }

    pub(crate) fn holds_series(self) -> bool {
        self.signal != Self::NO_SIGNAL
    }

    /// The section of a run's row.
    pub(crate) fn of_key(key: &[u8]) -> Decoded<Self> {
        let mut reader = Reader::new(key);
        let _run = reader.u64()?;
        let signal = SignalId(u32::from_be_bytes(reader.array()?));
        Ok(Self { signal, variant: u32::from_be_bytes(reader.array()?) })
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Run {
    /// No two runs of a database have the same.
    pub(crate) number: u64,
    /// The erasures of every checkpoint up to this one have been left out of it.
    pub(crate) as_of: Segment,
    pub(crate) blocks: u64,
    /// The size of its blocks.
    pub(crate) bytes: u64,
    /// The events of its series, if it holds events.
    pub(crate) events: u64,
    /// A fresh run's filter, once it has been read. A large one has none.
    pub(crate) filter: Arc<OnceLock<Option<Filter>>>,
}

/// A run never changes, so its number says all.
impl PartialEq for Run {
    fn eq(&self, other: &Self) -> bool {
        self.number == other.number
    }
}

impl Run {
    /// The prefix of the keys of the run with this number.
    pub(crate) fn prefix_of(number: u64) -> Key {
        Key::EMPTY.with(&number.to_be_bytes())
    }

    pub(crate) fn prefix(&self) -> Key {
        Self::prefix_of(self.number)
    }

    pub(crate) fn section_prefix(&self, section: Section) -> Key {
        self.prefix().signal(section.signal).with(&section.variant.to_be_bytes())
    }

    /// A key at or before that of each block that has any of a series from `day` on.
    pub(crate) fn seek_key(&self, section: Section, entity: EntityId, day: Day) -> Key {
        self.section_prefix(section).entity(entity).day(day)
    }

    pub(crate) fn encode_list(runs: &[Self], out: &mut Vec<u8>) {
        out.put_len(runs.len());
        for run in runs {
            for number in [run.number, run.as_of.0, run.blocks, run.bytes, run.events] {
                out.put_varint(number);
            }
        }
    }

    pub(crate) fn decode_list(reader: &mut Reader<'_>) -> Decoded<Vec<Self>> {
        reader.list(|reader| {
            Ok(Self {
                number: reader.varint()?,
                as_of: Segment(reader.varint()?),
                blocks: reader.varint()?,
                bytes: reader.varint()?,
                events: reader.varint()?,
                filter: Arc::default(),
            })
        })
    }
}

/// The sum of one figure over some runs.
pub(crate) fn total(runs: &[Run], figure: impl Fn(&Run) -> u64) -> u64 {
    runs.iter().map(figure).fold(0, u64::saturating_add)
}
