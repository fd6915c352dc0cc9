//! The schema as it is stored: each signal with the numbers that the log and the keys call it by.

use std::time::Duration;

use foldhash::HashMap;

use super::declaration::{Schema, Signal};
use crate::model::codec::{Decoded, Malformed, Put, Reader};
use crate::model::{Buckets, Day, Error, Grain, HalfLife, Result, Retention, Window};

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
    /// Each time that a ring was lengthened: the buckets that it had, and the day from which those
    /// beyond them are complete.
    pub(crate) rings: Vec<(Buckets, Day)>,
    /// Half-lives whose scores were built partly from rollups.
    pub(crate) estimated: Vec<HalfLife>,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Catalog {
    /// In order of id.
    signals: Vec<Declared>,
    pub(crate) retention: Retention,
    /// The next signal id or revision.
    next_number: u32,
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

    /// Takes every number that `other` has taken.
    pub(crate) fn reserve_numbers(&mut self, other: &Self) {
        self.next_number = self.next_number.max(other.next_number);
    }

    /// Adds whatever `schema` has that is new. Nothing is removed or shortened.
    pub(crate) fn extend(&mut self, schema: &Schema) -> Result<()> {
        if let Some(wanted) = schema.retention {
            let is_blank = self.next_number == 0;
            self.retention = if is_blank { wanted } else { self.retention.longest(wanted) };
        }
        for wanted in &schema.signals {
            let Some(&at) = self.positions.get(&wanted.name) else {
                let (id, revision) = (SignalId(self.take_number()), 0);
                let gaps = Gaps::default();
                self.positions.insert(wanted.name.clone(), self.signals.len());
                self.signals.push(Declared { id, revision, signal: wanted.clone(), gaps });
                continue;
            };
            let stored = &mut self.signals[at].signal;
            if stored.kind != wanted.kind {
                return Err(Error::invalid(format!(
                    "signal {} is stored with the kind {}, which cannot change to {}",
                    stored.name, stored.kind, wanted.kind
                )));
            }
            if wanted.smoothing.is_some()
                && wanted.declared_smoothing() != stored.declared_smoothing()
            {
                stored.smoothing = wanted.smoothing;
            }
            add_missing(&mut stored.half_lives, &wanted.half_lives);
            add_missing(&mut stored.windows, &wanted.windows);
        }
        self.schema().check()
    }

    pub(crate) fn drop_signal(&mut self, name: &str) -> Result<()> {
        self.signals.remove(self.position(name)?);
        self.index_names();
        Ok(())
    }

    pub(crate) fn drop_half_life(&mut self, name: &str, half_life: HalfLife) -> Result<()> {
        let at = self.position(name)?;
        let Declared { signal, gaps, .. } = &mut self.signals[at];
        if !signal.half_lives.contains(&half_life.length()) {
            return Err(Error::invalid(format!("signal {name} has no half-life {half_life}")));
        }
        signal.half_lives.retain(|&length| length != half_life.length());
        gaps.estimated.retain(|&other| other != half_life);
        Ok(())
    }

    fn index_names(&mut self) {
        let names = self.signals.iter().map(|declared| declared.signal.name.clone());
        self.positions = names.zip(0..).collect();
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.put_varint(self.next_number.into());
        self.retention.encode(out);
        out.put_len(self.signals.len());
        for Declared { id, revision, signal, gaps } in &self.signals {
            out.put_varint(id.0.into());
            out.put_varint((*revision).into());
            out.put_text(&signal.name);
            out.put_text(&signal.kind);
            put_spans(out, signal.half_lives.iter().copied());
            put_spans(out, signal.windows.iter().map(|w| w.length().unwrap_or_default()));
            out.put_varint(signal.smoothing.unwrap_or(0));
            out.put_len(gaps.rings.len());
            for (had, from) in &gaps.rings {
                out.push(u8::from(had.grain == Grain::Day));
                out.put_signed(had.count);
                from.encode(out);
            }
            put_spans(out, gaps.estimated.iter().map(|half_life| half_life.length()));
        }
    }

    pub(crate) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let mut catalog = Self {
            next_number: reader.narrow()?,
            retention: Retention::decode(reader)?,
            signals: reader.list(decode_signal)?,
            positions: HashMap::default(),
        };
        catalog.schema().check().map_err(|_| Malformed)?;
        catalog.index_names();
        Ok(catalog)
    }
}

fn put_spans(out: &mut Vec<u8>, spans: impl ExactSizeIterator<Item = Duration>) {
    out.put_len(spans.len());
    spans.for_each(|span| out.put_varint(span.as_millis() as u64));
}

fn spans<T>(reader: &mut Reader<'_>, make: impl Fn(Duration) -> Result<T>) -> Decoded<Vec<T>> {
    reader.list(|reader| make(Duration::from_millis(reader.varint()?)).map_err(|_| Malformed))
}

fn decode_signal(reader: &mut Reader<'_>) -> Decoded<Declared> {
    let window =
        |span: Duration| if span.is_zero() { Ok(Window::AllTime) } else { Window::new(span) };
    Ok(Declared {
        id: SignalId(reader.narrow()?),
        revision: reader.narrow()?,
        signal: Signal {
            name: reader.text()?.to_owned(),
            kind: reader.text()?.to_owned(),
            half_lives: spans(reader, Ok)?,
            windows: spans(reader, window)?,
            smoothing: Some(reader.varint()?).filter(|&bits| bits != 0),
        },
        gaps: Gaps {
            rings: reader.list(|reader| {
                let grain = if reader.flag()? { Grain::Day } else { Grain::Hour };
                Ok((Buckets { grain, count: reader.signed()? }, Day::decode(reader)?))
            })?,
            estimated: spans(reader, HalfLife::new)?,
        },
    })
}

fn add_missing<T: Copy + PartialEq>(stored: &mut Vec<T>, wanted: &[T]) {
    for item in wanted {
        if !stored.contains(item) {
            stored.push(*item);
        }
    }
}
