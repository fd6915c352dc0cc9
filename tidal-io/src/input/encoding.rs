//! Which encoding a text is in.

use std::io::{BufRead, BufReader, Read};

use anyhow::{Result, bail};
use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::source::{Source, first_bytes};

/// A guess rests on this much of the lines that are not ASCII.
const SAMPLE_BYTES: usize = 256 << 10;

#[derive(Debug, Clone, Copy)]
pub(super) struct Finding {
    pub(super) encoding: &'static Encoding,
    pub(super) grounds: Grounds,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Grounds {
    /// UTF-8, until a byte says otherwise.
    Assumed,
    Guessed,
    Known,
}

/// What the first bytes or the user say. A byte-order mark is never wrong, so it comes first.
pub(super) fn of(source: &Source, named: Option<&'static Encoding>) -> Result<Finding> {
    let head = first_bytes(source.bytes()?, 1024)?;
    let zeros = |parity| head.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    let (even, odd) = (zeros(0), zeros(1));
    let (encoding, grounds) = match (&head[..], Encoding::for_bom(&head).map(|bom| bom.0).or(named))
    {
        ([0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..], _) => {
            bail!("it is UTF-32; save it as UTF-8")
        }
        (_, Some(encoding)) => (encoding, Grounds::Known),
        _ if (even + odd) * 16 <= head.len() => (UTF_8, Grounds::Assumed),
        _ if odd > even * 4 => (UTF_16LE, Grounds::Guessed),
        _ if even > odd * 4 => (UTF_16BE, Grounds::Guessed),
        _ => bail!("it is not CSV, JSON or Parquet"),
    };
    Ok(Finding { encoding, grounds })
}

/// The encoding of a text that is not all UTF-8. One that mostly is has stray bytes, and reading it
/// in a code page would spoil the rest.
pub(super) fn guess(source: &Source) -> Result<Finding> {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    let (mut lines, mut line) = (BufReader::new(source.bytes()?), Vec::new());
    let (mut sampled, mut valid, mut invalid) = (0, 0, 0);
    while sampled < SAMPLE_BYTES
        && (&mut lines).take(SAMPLE_BYTES as u64).read_until(b'\n', &mut line)? > 0
    {
        if !line.is_ascii() {
            detector.feed(&line, false);
            sampled += line.len();
            for chunk in line.utf8_chunks() {
                valid += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
                invalid += usize::from(!chunk.invalid().is_empty());
            }
        }
        line.clear();
    }
    Ok(if valid >= invalid {
        Finding { encoding: UTF_8, grounds: Grounds::Known }
    } else {
        Finding { encoding: detector.guess(None, Utf8Detection::Deny), grounds: Grounds::Guessed }
    })
}

/// The text as UTF-8, with no byte-order mark. One that is UTF-8 already is not checked.
pub(super) fn decoded<'a>(
    source: &'a Source,
    encoding: &'static Encoding,
) -> Result<impl Read + 'a> {
    let other = Some(encoding).filter(|&encoding| encoding != UTF_8);
    let mut builder = DecodeReaderBytesBuilder::new();
    Ok(builder.encoding(other).utf8_passthru(true).strip_bom(true).build(source.bytes()?))
}
