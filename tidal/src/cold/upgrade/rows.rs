//! The keys and rows of format 1. `docs/format.md` lists where they differ from today's.
//!
//! ```text
//! raw-N      signal │ entity │ day │ checkpoint │ piece   →  events
//! hourly-N   signal │ entity │ day                        →  stamp, hours
//! daily-N    signal │ revision │ entity │ day             →  stamp, totals
//! state      b or s │ signal │ revision │ entity          →  stamp, a base or a state
//! ```
//!
//! A *stamp* is the checkpoint that wrote the row.

use std::borrow::Cow;

use crate::cold::format::keys::{self, META, MINUTES};
use crate::cold::format::meta::Meta;
use crate::cold::format::minutes;
use crate::cold::format::partitions::{Partition, Partitions};
use crate::cold::format::runs::Section;
use crate::cold::format::summaries::Hours;
use crate::model::codec::{Decoded, Malformed, Put, Reader};
use crate::model::{Day, EntityId, Grain, Minute, Tally, Tier, Timestamp};
use crate::schema::{Catalog, SignalId};
use crate::wal::Segment;

// The tags of the state partition that format 2 does not have.
pub(super) const BASE: u8 = b'b';
const FINGERPRINTS: u8 = b'r';
pub(super) const SERIES: u8 = b's';

/// In a raw partition, the times of each signal's events are stored as the events of this signal.
/// Their entity is the signal, and then the minute of the day.
const INSTANTS: SignalId = SignalId(u32::MAX);

/// The checkpoint's row, with no runs, and with nothing fresh.
pub(in crate::cold) fn decode_meta(row: &[u8]) -> Decoded<Meta> {
    let read_series_count = |reader: &mut Reader<'_>| {
        let series = reader.varint()?;
        let _fingerprints = reader.varint()?;
        Ok(series)
    };
    let meta = Reader::whole(row, |reader| {
        Meta::decode_start(reader, Catalog::decode_format_1, read_series_count, decode_partitions)
    })?;
    Ok(Meta { folded: meta.checkpoint, migrated_at: meta.taken_at, ..meta })
}

fn decode_partitions(reader: &mut Reader<'_>) -> Decoded<Partitions> {
    let last_number = reader.varint()?;
    let list = reader.list(|reader| {
        Ok(Partition {
            number: reader.varint()?,
            first: Day::decode(reader)?,
            last: Day::decode(reader)?,
            events: reader.varint()?,
            touched: Segment::default(),
            runs: Vec::new(),
        })
    })?;
    let partitions = Partitions { list, last_number };
    if partitions.are_valid() { Ok(partitions) } else { Err(Malformed) }
}

/// What a row of the state partition holds in format 2, unless it has no such row.
pub(in crate::cold) fn state_value<'a>(
    key: &[u8],
    value: &'a [u8],
    checkpoint: Segment,
) -> Option<Cow<'a, [u8]>> {
    match *key.first()? {
        BASE | FINGERPRINTS | META | SERIES => None,
        MINUTES => {
            let mut with_checkpoint = Vec::new();
            with_checkpoint.put_varint(checkpoint.0);
            with_checkpoint.extend_from_slice(value);
            Some(with_checkpoint.into())
        }
        _ => Some(value.into()),
    }
}

/// Whose a row is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Owner {
    pub(super) section: Section,
    pub(super) entity: EntityId,
}

impl Owner {
    fn decode(reader: &mut Reader<'_>, has_revision: bool) -> Decoded<Self> {
        let signal = SignalId(u32::from_be_bytes(reader.array()?));
        let variant = if has_revision { u32::from_be_bytes(reader.array()?) } else { 0 };
        let entity = EntityId::new(u64::from_be_bytes(reader.array()?));
        Ok(Self { section: Section { signal, variant }, entity })
    }

    /// That of a base or a state.
    pub(super) fn of_state_key(key: &[u8]) -> Decoded<Self> {
        let (_tag, rest) = key.split_first().ok_or(Malformed)?;
        Reader::whole(rest, |reader| Self::decode(reader, true))
    }
}

/// A key of one of the tiers, taken apart.
pub(super) struct TierKey {
    /// As format 2 has it, for instants too.
    pub(super) owner: Owner,
    pub(super) day: Day,
    /// The checkpoint that wrote a raw row.
    pub(super) checkpoint: Segment,
}

impl TierKey {
    pub(super) fn decode(tier: Tier, key: &[u8]) -> Decoded<Self> {
        let reader = &mut Reader::new(key);
        let mut owner = Owner::decode(reader, tier == Tier::Daily)?;
        let day = keys::read_day(reader)?;
        let mut checkpoint = Segment::default();
        if tier == Tier::Raw {
            let digits = reader.bytes()?.iter();
            checkpoint.0 = digits.fold(0, |number, &byte| number << 8 | u64::from(byte));
        }
        if owner.section.signal == INSTANTS {
            let signal = SignalId((owner.entity.get() >> u32::BITS) as u32);
            let minute =
                Minute(day.0 * Grain::Day.minutes() + i64::from(owner.entity.get() as u32));
            owner =
                Owner { section: Section::instants(signal), entity: minutes::entity_of(minute) };
        }
        Ok(Self { owner, day, checkpoint })
    }
}

/// Takes the stamp off a value, and gives it with the rest.
pub(super) fn unstamp(value: &[u8]) -> Decoded<(Segment, &[u8])> {
    let mut reader = Reader::new(value);
    Ok((Segment(reader.varint()?), reader.rest()))
}

/// Adds the hours of one day's row to `hours`, each as `amend` leaves it.
pub(super) fn add_hours(
    day: Day,
    body: &[u8],
    amend: impl Fn(Minute, Tally) -> Tally,
    hours: &mut Hours,
) -> Decoded<()> {
    const HOURS_PER_DAY: i64 = 24;
    let reader = &mut Reader::new(body);
    while !reader.is_empty() {
        let number = i64::from(reader.u8()?);
        if number >= HOURS_PER_DAY {
            return Err(Malformed);
        }
        let start = Grain::Hour.start(day.0 * HOURS_PER_DAY + number);
        let tally = amend(start, Tally::decode(reader)?);
        if tally.count > 0 {
            hours.add_tally(start, tally);
        }
    }
    Ok(())
}

/// Hands the time, weight and detail of each event of a raw row to `visit`.
///
/// ```text
/// │ flags │ gap │ weight? │ detail? │ gap │ weight? │ detail? │ …
/// ```
pub(super) fn visit_events(
    day: Day,
    value: &[u8],
    mut visit: impl FnMut(Timestamp, f64, &[u8]),
) -> Decoded<()> {
    /// Gaps are in units of ten to this power of nanoseconds.
    const EXPONENT: u8 = 0x0f;
    const HAS_WEIGHTS: u8 = 0x10;
    const HAS_DETAILS: u8 = 0x20;

    let mut reader = Reader::new(value);
    let flags = reader.u8()?;
    if flags & !(EXPONENT | HAS_WEIGHTS | HAS_DETAILS) != 0 {
        return Err(Malformed);
    }
    let unit = 10_i64.pow((flags & EXPONENT).into());
    let mut nanos = day.start().as_nanos();
    while !reader.is_empty() {
        let gap = reader.narrow::<i64>()?.checked_mul(unit).ok_or(Malformed)?;
        nanos = nanos.checked_add(gap).ok_or(Malformed)?;
        let weight = if flags & HAS_WEIGHTS != 0 { reader.f64()? } else { 1.0 };
        let detail = if flags & HAS_DETAILS != 0 { reader.bytes()? } else { &[] };
        visit(Timestamp::from_nanos(nanos), weight, detail);
    }
    Ok(())
}
