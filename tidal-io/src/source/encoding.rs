//! Finding which encoding a text is in, and decoding it to UTF-8.
//!
//! A byte-order mark decides first, then the caller, then the pattern of zero bytes that UTF-16 has.
//! Any other text is assumed to be UTF-8 until a byte says otherwise, and only then does chardetng
//! guess its code page.

use std::borrow::Cow;
use std::io::{BufRead, BufReader, Read};
use std::str::FromStr;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::stored::{Source, first_bytes};
use crate::report::{Error, Message, ParseSettingError, Result, Setting, message};

/// A guess rests on this much of the lines that are not ASCII.
const SAMPLE_BYTES: usize = 256 << 10;

/// An encoding of text. It parses from a name such as `windows-1252`, `shift_jis` or `utf-16le`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Encoding {
    codec: &'static encoding_rs::Encoding,
}

impl Encoding {
    /// A name that parses as this encoding.
    pub(crate) fn name(&self) -> &'static str {
        self.codec.name()
    }
}

impl FromStr for Encoding {
    type Err = ParseSettingError;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        for label in [name.to_owned(), name.replace(['-', '_'], ""), name.replace('_', "-")] {
            if let Some(codec) = encoding_rs::Encoding::for_label_no_replacement(label.as_bytes()) {
                return Ok(Self { codec });
            }
        }
        Err(ParseSettingError::new(
            "it is not a known encoding; try utf-8, utf-16le, windows-1252, shift_jis or gbk",
        ))
    }
}

/// The encoding that a text is being read in, and how sure that is.
#[derive(Debug, Clone, Copy)]
pub(crate) struct TextEncoding {
    codec: &'static encoding_rs::Encoding,
    certainty: Certainty,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Certainty {
    /// UTF-8, until a byte says otherwise.
    Assumed,
    Guessed,
    Known,
}

impl TextEncoding {
    pub(crate) const KNOWN_UTF_8: Self = Self { codec: UTF_8, certainty: Certainty::Known };

    /// What the first bytes or the caller say. A byte-order mark is never wrong, so it comes first.
    pub(crate) fn detect(source: &Source, named: Option<Encoding>) -> Result<Self> {
        let head = first_bytes(source.unpacked()?, 1024)?;
        if matches!(head[..], [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..]) {
            return Err(Error::invalid("it is UTF-32; save it as UTF-8"));
        }
        if let Some((codec, _)) = encoding_rs::Encoding::for_bom(&head) {
            return Ok(Self { codec, certainty: Certainty::Known });
        }
        if let Some(Encoding { codec }) = named {
            return Ok(Self { codec, certainty: Certainty::Known });
        }

        // In UTF-16, every other byte of ASCII text is zero.
        let zeros_from =
            |start| head.iter().skip(start).step_by(2).filter(|&&byte| byte == 0).count();
        let even_zeros = zeros_from(0);
        let odd_zeros = zeros_from(1);
        if (even_zeros + odd_zeros) * 16 <= head.len() {
            Ok(Self { codec: UTF_8, certainty: Certainty::Assumed })
        } else if odd_zeros > even_zeros * 4 {
            Ok(Self { codec: UTF_16LE, certainty: Certainty::Guessed })
        } else if even_zeros > odd_zeros * 4 {
            Ok(Self { codec: UTF_16BE, certainty: Certainty::Guessed })
        } else {
            Err(Error::invalid("it is not CSV, JSON, Parquet or Arrow"))
        }
    }

    /// The encoding of a text that is not all UTF-8. The result is never merely assumed.
    pub(crate) fn guess(source: &Source) -> Result<Self> {
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        let mut lines = BufReader::new(source.unpacked()?);
        let mut line = Vec::new();
        let mut sampled_bytes = 0;
        let mut valid_characters = 0;
        let mut invalid_sequences = 0;
        while sampled_bytes < SAMPLE_BYTES {
            line.clear();
            if (&mut lines).take(SAMPLE_BYTES as u64).read_until(b'\n', &mut line)? == 0 {
                break;
            }
            if line.is_ascii() {
                continue;
            }
            detector.feed(&line, false);
            sampled_bytes += line.len();
            for chunk in line.utf8_chunks() {
                valid_characters += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
                invalid_sequences += usize::from(!chunk.invalid().is_empty());
            }
        }
        // A text that is mostly UTF-8 has stray bytes, and a code page would spoil the rest of it.
        if valid_characters >= invalid_sequences {
            return Ok(Self::KNOWN_UTF_8);
        }
        Ok(Self { codec: detector.guess(None, Utf8Detection::Deny), certainty: Certainty::Guessed })
    }

    /// The text as UTF-8, with no byte-order mark. One that is UTF-8 already is not checked here.
    pub(crate) fn decode(self, source: &Source) -> Result<impl Read + '_> {
        let mut builder = DecodeReaderBytesBuilder::new();
        builder.utf8_passthru(true).strip_bom(true);
        if self.codec != UTF_8 {
            builder.encoding(Some(self.codec));
        }
        Ok(builder.build(source.unpacked()?))
    }

    /// Whether it is only assumed to be UTF-8, so that a stray byte calls for a guess.
    pub(crate) fn is_assumed(self) -> bool {
        self.certainty == Certainty::Assumed
    }

    /// Whether the decoder failed somewhere in this text. It leaves a replacement character there,
    /// and no code page has that character of its own.
    #[inline]
    pub(crate) fn failed_in(self, decoded: &[u8]) -> bool {
        self.is_code_page() && memchr::memmem::find(decoded, "\u{fffd}".as_bytes()).is_some()
    }

    /// Some decoded text as the file has it, so that it is the same whichever code page it was read in.
    #[inline]
    pub(crate) fn as_saved(self, decoded: &[u8]) -> Cow<'_, [u8]> {
        if self.is_code_page()
            && let Ok(text) = str::from_utf8(decoded)
        {
            let (saved, ..) = self.codec.encode(text);
            return saved;
        }
        decoded.into()
    }

    /// Whether it is neither UTF-8 nor UTF-16.
    fn is_code_page(self) -> bool {
        self.codec.output_encoding() != UTF_8
    }

    /// What is wrong with a row that is not in this encoding.
    pub(crate) fn mismatch(self) -> Message {
        let name = self.codec.name();
        message!(
            format!("it is not {name} text; name the file's encoding with "),
            Setting::Encoding
        )
    }

    /// A note, if it was guessed.
    pub(crate) fn note(self) -> Option<Message> {
        if self.certainty != Certainty::Guessed {
            return None;
        }
        let guess = format!("the text is not UTF-8, and was read as {}; ", self.codec.name());
        Some(message!(guess, Setting::Encoding, " names another"))
    }
}
