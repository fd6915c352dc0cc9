//! The schema as it is stored: each signal with the numbers that the log and the keys call it by.
//!
//! Signal ids and revisions come from one counter that only rises. So the rows of a dropped signal,
//! or of an old revision, can never be taken for those of a new one, and can be removed at leisure.
//! `docs/format.md` gives the bytes.

use std::time::Duration;

use foldhash::HashMap;

use super::declaration::{Schema, Signal};
use crate::model::codec::{Decoded, Malformed, Put, Reader};
use crate::model::{Buckets, Day, Error, Grain, HalfLife, Result, Retention, Window};

/// The stored length of [`Window::AllTime`].
const ALL_TIME: Duration = Duration::ZERO;
/// The stored bits of a smoothing that was never set. A smoothing of 0 is not valid.
const UNSET_SMOOTHING: u64 = 0;

/// A signal's number. One is never used twice.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct SignalId(pub(crate) u32);

/// One signal of a catalog.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Declared {
    pub(crate) id: SignalId,
    /// Rows that hold scores or windows are keyed by this. When a change alters what they hold,
    /// a new revision of them is built beside the old.
    pub(crate) revision: u32,
    pub(crate) signal: Signal,
    pub(crate) gaps: Gaps,
}

/// What retention had already dropped when windows and half-lives were added.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Gaps {
    /// One for each time that a ring was lengthened.
    pub(crate) rings: Vec<RingGap>,
    /// Half-lives whose scores were built partly from rollups.
    pub(crate) estimated: Vec<HalfLife>,
}

/// A ring that was lengthened after some of what its new buckets cover had expired.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct RingGap {
    /// The buckets that it had before.
    pub(crate) had: Buckets,
    /// The day from which the buckets beyond those are complete.
    pub(crate) complete_from: Day,
}

/// The signals and the retention of a database.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Catalog {
    /// In order of id.
    signals: Vec<Declared>,
    pub(crate) retention: Retention,
    /// The next signal id or revision.
    next_number: u32,
    /// From each signal's name to its position in `signals`.
    positions: HashMap<String, usize>,
}

impl Catalog {
    pub(crate) fn schema(&self) -> Schema {
        let signals = self.signals.iter().map(|declared| declared.signal.clone()).collect();
        Schema { signals, retention: Some(self.retention) }
    }

    pub(crate) fn signals(&self) -> &[Declared] {
        &self.signals
    }

    pub(crate) fn signals_mut(&mut self) -> &mut [Declared] {
        &mut self.signals
    }

    /// Where a signal stands in [`Catalog::signals`].
    #[inline]
    pub(crate) fn position(&self, name: &str) -> Result<usize> {
        self.positions.get(name).copied().ok_or_else(|| Error::UnknownSignal {
            name: name.to_owned(),
            known: self.signals.iter().map(|declared| declared.signal.name.clone()).collect(),
        })
    }

    /// The same by id, and `None` if the signal has been dropped.
    #[inline]
    pub(crate) fn position_of(&self, id: SignalId) -> Option<usize> {
        self.signals.binary_search_by_key(&id, |declared| declared.id).ok()
    }

    /// A number that no signal or revision has had.
    pub(crate) fn take_number(&mut self) -> u32 {
        let number = self.next_number;
        self.next_number = number.saturating_add(1);
        number
    }

    /// Skips every number that `other` has taken.
    pub(crate) fn reserve_numbers(&mut self, other: &Self) {
        self.next_number = self.next_number.max(other.next_number);
    }

    /// Adds whatever `schema` has that is new. Nothing is removed or shortened.
    pub(crate) fn extend(&mut self, schema: &Schema) -> Result<()> {
        if let Some(wanted) = schema.retention {
            let never_had_signals = self.next_number == 0;
            self.retention =
                if never_had_signals { wanted } else { self.retention.longest(wanted) };
        }
        for wanted in &schema.signals {
            match self.positions.get(&wanted.name) {
                Some(&position) => extend_signal(&mut self.signals[position].signal, wanted)?,
                None => self.add_signal(wanted.clone()),
            }
        }
        // Two valid schemas can be past a limit together.
        self.schema().check()
    }

    fn add_signal(&mut self, signal: Signal) {
        let id = SignalId(self.take_number());
        self.positions.insert(signal.name.clone(), self.signals.len());
        self.signals.push(Declared { id, revision: 0, signal, gaps: Gaps::default() });
    }

    pub(crate) fn drop_signal(&mut self, name: &str) -> Result<()> {
        let position = self.position(name)?;
        self.signals.remove(position);
        self.index_names();
        Ok(())
    }

    pub(crate) fn drop_half_life(&mut self, name: &str, half_life: HalfLife) -> Result<()> {
        let position = self.position(name)?;
        let Declared { signal, gaps, .. } = &mut self.signals[position];
        if !signal.half_lives.contains(&half_life.length()) {
            return Err(Error::invalid(format!("signal {name} has no half-life {half_life}")));
        }
        signal.half_lives.retain(|&length| length != half_life.length());
        gaps.estimated.retain(|&other| other != half_life);
        Ok(())
    }

    fn index_names(&mut self) {
        self.positions.clear();
        for (position, declared) in self.signals.iter().enumerate() {
            self.positions.insert(declared.signal.name.clone(), position);
        }
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.put_varint(self.next_number.into());
        self.retention.encode(out);
        out.put_len(self.signals.len());
        for declared in &self.signals {
            declared.encode(out);
        }
    }

    pub(crate) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let mut catalog = Self {
            next_number: reader.narrow()?,
            retention: Retention::decode(reader)?,
            signals: reader.list(Declared::decode)?,
            positions: HashMap::default(),
        };
        catalog.schema().check().map_err(|_| Malformed)?;
        catalog.index_names();
        Ok(catalog)
    }
}

impl Declared {
    fn encode(&self, out: &mut Vec<u8>) {
        let signal = &self.signal;
        out.put_varint(self.id.0.into());
        out.put_varint(self.revision.into());
        out.put_text(&signal.name);
        out.put_text(&signal.kind);
        put_spans(out, signal.half_lives.iter().copied());
        put_spans(out, signal.windows.iter().map(|window| window.length().unwrap_or(ALL_TIME)));
        out.put_varint(signal.smoothing.unwrap_or(UNSET_SMOOTHING));
        self.gaps.encode(out);
    }

    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let window = |span| if span == ALL_TIME { Ok(Window::AllTime) } else { Window::new(span) };
        Ok(Self {
            id: SignalId(reader.narrow()?),
            revision: reader.narrow()?,
            signal: Signal {
                name: reader.text()?.to_owned(),
                kind: reader.text()?.to_owned(),
                half_lives: read_spans(reader, Ok)?,
                windows: read_spans(reader, window)?,
                smoothing: match reader.varint()? {
                    UNSET_SMOOTHING => None,
                    bits => Some(bits),
                },
            },
            gaps: Gaps::decode(reader)?,
        })
    }
}

impl Gaps {
    fn encode(&self, out: &mut Vec<u8>) {
        out.put_len(self.rings.len());
        for RingGap { had, complete_from } in &self.rings {
            debug_assert_ne!(had.grain, Grain::Minute, "the ring of minutes has a fixed size");
            out.push(u8::from(had.grain == Grain::Day));
            out.put_signed(had.count);
            complete_from.encode(out);
        }
        put_spans(out, self.estimated.iter().map(|half_life| half_life.length()));
    }

    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let rings = reader.list(|reader| {
            let grain = if reader.flag()? { Grain::Day } else { Grain::Hour };
            let had = Buckets { grain, count: reader.signed()? };
            let complete_from = Day::decode(reader)?;
            Ok(RingGap { had, complete_from })
        })?;
        let estimated = read_spans(reader, HalfLife::new)?;
        Ok(Self { rings, estimated })
    }
}

/// Writes a list of spans, each in milliseconds.
fn put_spans(out: &mut Vec<u8>, spans: impl ExactSizeIterator<Item = Duration>) {
    out.put_len(spans.len());
    for span in spans {
        out.put_varint(span.as_millis() as u64);
    }
}

fn read_spans<T>(reader: &mut Reader<'_>, make: impl Fn(Duration) -> Result<T>) -> Decoded<Vec<T>> {
    reader.list(|reader| {
        let span = Duration::from_millis(reader.varint()?);
        make(span).map_err(|_| Malformed)
    })
}

/// Gives `stored` the half-lives and windows that it lacks, and the smoothing if one is set.
fn extend_signal(stored: &mut Signal, wanted: &Signal) -> Result<()> {
    if stored.kind != wanted.kind {
        return Err(Error::invalid(format!(
            "signal {} is stored with the kind {}, which cannot change to {}",
            stored.name, stored.kind, wanted.kind
        )));
    }
    if wanted.smoothing.is_some() && wanted.declared_smoothing() != stored.declared_smoothing() {
        stored.smoothing = wanted.smoothing;
    }
    add_missing(&mut stored.half_lives, &wanted.half_lives);
    add_missing(&mut stored.windows, &wanted.windows);
    Ok(())
}

fn add_missing<T: Copy + PartialEq>(stored: &mut Vec<T>, wanted: &[T]) {
    for item in wanted {
        if !stored.contains(item) {
            stored.push(*item);
        }
    }
}
