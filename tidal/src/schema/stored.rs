//! The bytes of a catalog, which `docs/format.md` gives.

use std::time::Duration;

use super::catalog::{Catalog, Declared, Gaps, RingGap, SignalId};
use super::signal::Signal;
use crate::derived::Definition;
use crate::model::codec::{Decoded, Malformed, Put, Reader};
use crate::model::{Buckets, Day, Grain, HalfLife, Result, Retention, Timestamp, Window};

/// The stored length of [`Window::AllTime`].
const ALL_TIME: Duration = Duration::ZERO;
/// The stored bits of a smoothing that was never set. A smoothing of 0 is not valid.
const UNSET_SMOOTHING: u64 = 0;
/// The stored expiry of a signal that has none.
const NEVER_EXPIRES: u64 = 0;

impl Catalog {
    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.put_varint(self.next_number.into());
        self.retention.encode(out);
        out.put_len(self.signals().len());
        for declared in self.signals() {
            declared.encode(out);
        }
    }

    pub(crate) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        Self::decode_with(reader, Declared::decode)
    }

    pub(crate) fn decode_format_1(reader: &mut Reader<'_>) -> Decoded<Self> {
        Self::decode_with(reader, Declared::decode_format_1)
    }

    fn decode_with(
        reader: &mut Reader<'_>,
        read_signal: fn(&mut Reader<'_>) -> Decoded<Declared>,
    ) -> Decoded<Self> {
        let next_number = reader.narrow()?;
        let retention = Retention::decode(reader)?;
        let signals = reader.list(read_signal)?;
        Self::restore(next_number, retention, signals).map_err(|_| Malformed)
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

        out.put_varint(signal.expire.map_or(NEVER_EXPIRES, |idle| idle.as_millis() as u64));
        let Definition { sources, by, filter, weight } = &signal.definition;
        put_texts(out, sources);
        if signal.is_derived() {
            put_texts(out, by);
            out.put_text(filter.as_deref().unwrap_or_default());
            out.put_text(weight.as_deref().unwrap_or_default());
            out.put_signed(signal.since.unwrap_or(Timestamp::MIN).as_nanos());
            out.push(self.is_filling.into());
        }
    }

    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let mut declared = Self::decode_format_1(reader)?;
        let signal = &mut declared.signal;
        signal.expire = match reader.varint()? {
            NEVER_EXPIRES => None,
            millis => Some(Duration::from_millis(millis)),
        };
        signal.definition.sources = read_texts(reader)?;
        if signal.is_derived() {
            let unless_empty = |text: &str| (!text.is_empty()).then(|| text.to_owned());
            signal.definition.by = read_texts(reader)?;
            signal.definition.filter = unless_empty(reader.text()?);
            signal.definition.weight = unless_empty(reader.text()?);
            let since = Timestamp::from_nanos(reader.signed()?);
            signal.since = (since > Timestamp::MIN).then_some(since);
            declared.is_filling = reader.flag()?;
        }
        Ok(declared)
    }

    /// Reads the fields that format 1 has too, which come first.
    fn decode_format_1(reader: &mut Reader<'_>) -> Decoded<Self> {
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
                definition: Definition::default(),
                since: None,
                expire: None,
            },
            gaps: Gaps::decode(reader)?,
            rule: None,
            is_filling: false,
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

fn put_texts(out: &mut Vec<u8>, texts: &[String]) {
    out.put_len(texts.len());
    for text in texts {
        out.put_text(text);
    }
}

fn read_texts(reader: &mut Reader<'_>) -> Decoded<Vec<String>> {
    reader.list(|reader| reader.text().map(str::to_owned))
}
