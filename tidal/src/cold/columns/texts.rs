//! A column of texts, in whichever of three forms suits them.
//!
//! ```text
//! plain       │ 0 │ where each ends │ the texts, end to end │
//! zstd        │ 1 │ where each ends │ the same, compressed │
//! template    │ 2 │ what they share │ the other characters, two to a byte │
//! ```
//!
//! Ids are mostly of one shape, such as `sku-0001234` or a UUID, and differ only in hexadecimal
//! digits. The template has each character that they all share, and a zero where they differ. That
//! is as small as compression would make them, and many times quicker.

use super::MAX_UNPACKED_BYTES;
use super::ints::Ints;
use crate::model::codec::{Decoded, Malformed, Put, Reader};

const PLAIN: u8 = 0;
const ZSTD: u8 = 1;
const TEMPLATE: u8 = 2;

/// Texts of fewer bytes than this, together, are left plain.
const MIN_PACKED_BYTES: usize = 128;
const MAX_TEMPLATE_BYTES: usize = 128;
/// A template's mark for a place where the texts differ.
const DIFFERS: u8 = 0;

const DIGITS: &[u8; 16] = b"0123456789abcdef";
const NOT_A_DIGIT: u8 = 0x10;
/// The value of each byte as one of [`DIGITS`].
const VALUES: [u8; 256] = {
    let mut values = [NOT_A_DIGIT; 256];
    let mut value = 0;
    while value < DIGITS.len() {
        values[DIGITS[value] as usize] = value as u8;
        value += 1;
    }
    values
};

/// Whether texts are compressed, which is worth its time only for a run that will last.
pub(crate) enum Compression {
    Off,
    /// The context is made at its first use.
    On(Option<zstd::bulk::Compressor<'static>>),
}

impl Compression {
    const LEVEL: i32 = 1;

    /// Gives `None` if it is off, or gains nothing, or fails. The plain form is always right.
    fn shrink(&mut self, bytes: &[u8]) -> Option<Vec<u8>> {
        let Self::On(context) = self else { return None };
        if bytes.len() < MIN_PACKED_BYTES {
            return None;
        }
        if context.is_none() {
            *context = zstd::bulk::Compressor::new(Self::LEVEL).ok();
        }
        let packed = context.as_mut()?.compress(bytes).ok()?;
        (packed.len() < bytes.len()).then_some(packed)
    }
}

pub(crate) enum Texts {
    Plain { ends: Ints, start: usize, len: usize },
    Unpacked { ends: Ints, bytes: Vec<u8> },
    Template { template: Vec<u8>, places: Vec<usize>, start: usize },
}

impl Texts {
    pub(crate) fn encode(texts: &[&[u8]], compression: &mut Compression, out: &mut Vec<u8>) {
        let start = out.len();
        if encode_by_template(texts, out).is_some() {
            return;
        }
        out.truncate(start);

        let mut ends = Vec::with_capacity(texts.len());
        let mut bytes = Vec::new();
        for text in texts {
            bytes.extend_from_slice(text);
            ends.push(bytes.len() as i64);
        }
        let packed = compression.shrink(&bytes);
        out.push(if packed.is_some() { ZSTD } else { PLAIN });
        Ints::encode(&ends, out);
        out.put_bytes(packed.as_ref().unwrap_or(&bytes));
    }

    /// Takes a column of `len` texts off `reader`. Unless it `is_wanted`, it is only passed over.
    pub(crate) fn parse(
        reader: &mut Reader<'_>,
        block: &[u8],
        len: usize,
        is_wanted: bool,
    ) -> Decoded<Option<Self>> {
        let form = reader.u8()?;
        if form == TEMPLATE {
            let template = reader.bytes()?;
            let places = places_that_differ(template);
            let start = reader.position_in(block);
            reader.take(len * places.len().div_ceil(2))?;
            return Ok(is_wanted.then(|| Self::Template {
                template: template.into(),
                places,
                start,
            }));
        }

        let ends = Ints::parse(reader, block, len)?;
        let bytes = reader.bytes()?;
        match form {
            PLAIN | ZSTD if !is_wanted => Ok(None),
            PLAIN => {
                let start = reader.position_in(block) - bytes.len();
                Ok(Some(Self::Plain { ends, start, len: bytes.len() }))
            }
            ZSTD => {
                let size = ends.get_up_to(block, len.saturating_sub(1), MAX_UNPACKED_BYTES)?;
                let bytes = zstd::bulk::decompress(bytes, size).map_err(|_| Malformed)?;
                Ok(Some(Self::Unpacked { ends, bytes }))
            }
            _ => Err(Malformed),
        }
    }

    /// Appends a text's length and then its bytes. `index` must be below the column's length.
    #[inline]
    pub(crate) fn put(&self, block: &[u8], index: usize, out: &mut Vec<u8>) -> Decoded<()> {
        let (ends, bytes) = match self {
            Self::Plain { ends, start, len } => (ends, &block[*start..][..*len]),
            Self::Unpacked { ends, bytes } => (ends, &bytes[..]),
            Self::Template { template, places, start } => {
                out.put_bytes(template);
                let text_start = out.len() - template.len();
                let text = &mut out[text_start..];
                let digits = &block[start + index * places.len().div_ceil(2)..];
                for (pair, &byte) in places.chunks(2).zip(digits) {
                    text[pair[0]] = DIGITS[usize::from(byte & 0xf)];
                    if let Some(&second) = pair.get(1) {
                        text[second] = DIGITS[usize::from(byte >> 4)];
                    }
                }
                return Ok(());
            }
        };
        let end = ends.get_up_to(block, index, bytes.len())?;
        let start = if index == 0 { 0 } else { ends.get_up_to(block, index - 1, end)? };
        out.put_bytes(&bytes[start..end]);
        Ok(())
    }
}

/// Gives `None`, and leaves anything in `out`, if the texts have no template.
fn encode_by_template(texts: &[&[u8]], out: &mut Vec<u8>) -> Option<()> {
    let mut template = texts.first()?.to_vec();
    let len = template.len();
    if len > MAX_TEMPLATE_BYTES || len * texts.len() < MIN_PACKED_BYTES {
        return None;
    }
    for text in texts {
        if text.len() != len {
            return None;
        }
        for (shared, &byte) in template.iter_mut().zip(*text) {
            *shared = if *shared == byte { byte } else { DIFFERS };
        }
    }

    let places = places_that_differ(&template);
    out.push(TEMPLATE);
    out.put_bytes(&template);
    for text in texts {
        let value_at = |&place: &usize| VALUES[usize::from(text[place])];
        let mut all_values = 0;
        out.extend(places.chunks(2).map(|pair| {
            let low = value_at(&pair[0]);
            let high = pair.get(1).map_or(0, value_at);
            all_values |= low | high;
            low | high << 4
        }));
        if all_values & NOT_A_DIGIT != 0 {
            return None;
        }
    }
    Some(())
}

fn places_that_differ(template: &[u8]) -> Vec<usize> {
    (0..template.len()).filter(|&place| template[place] == DIFFERS).collect()
}
