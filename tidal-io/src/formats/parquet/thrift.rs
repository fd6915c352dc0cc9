//! A reader of Thrift's compact protocol, in which Parquet writes its footer and its page headers.
//!
//! It allocates nothing, whatever lengths the data states, and its recursion is bounded.
//!
//! ```text
//! struct:  field, field, ..., 0
//! field:   (id - previous id) << 4 | kind, then the value; a step of 0 means that the id follows
//! list:    length << 4 | kind, then the elements; a length of 15 means that the length follows
//! ```

use std::io::{self, Read};

use super::damage::damaged;
use super::packed::zigzag;
use crate::report::{Error, Result};

/// Parquet's own structs go less than half as deep.
const MAX_DEPTH: usize = 32;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// A field has its truth value in its kind, and no bytes of its own.
    Bool(bool),
    Byte,
    /// Of 16, 32 or 64 bits.
    Int,
    Double,
    Binary,
    List,
    Map,
    Struct,
    Uuid,
}

impl Kind {
    fn of(nibble: u8) -> Result<Self> {
        Ok(match nibble {
            1 => Self::Bool(true),
            2 => Self::Bool(false),
            3 => Self::Byte,
            4..=6 => Self::Int,
            7 => Self::Double,
            8 => Self::Binary,
            9 | 10 => Self::List,
            11 => Self::Map,
            12 => Self::Struct,
            13 => Self::Uuid,
            _ => return Err(damaged(format!("a field has the unknown type {nibble}"))),
        })
    }
}

/// The start of a field. Its value comes next.
#[derive(Clone, Copy)]
pub(super) struct Field {
    pub(super) id: i16,
    pub(super) kind: Kind,
}

/// The start of a list. Its elements come next.
pub(super) struct List {
    pub(super) len: u64,
    pub(super) element: Kind,
}

pub(super) struct Thrift<R> {
    input: R,
    position: u64,
}

impl<R: Read> Thrift<R> {
    pub(super) fn new(input: R) -> Self {
        Self { input, position: 0 }
    }

    /// How many bytes it has read.
    pub(super) fn position(&self) -> u64 {
        self.position
    }

    /// Hands each field of a struct to `read_value`, which must read or skip its value.
    pub(super) fn read_struct(
        &mut self,
        mut read_value: impl FnMut(&mut Self, Field) -> Result<()>,
    ) -> Result<()> {
        let mut id = 0_i16;
        loop {
            let byte = self.byte()?;
            if byte & 0x0f == 0 {
                return Ok(());
            }
            id = match byte >> 4 {
                0 => self.int()? as i16,
                step => id.wrapping_add(step.into()),
            };
            read_value(self, Field { id, kind: Kind::of(byte & 0x0f)? })?;
        }
    }

    pub(super) fn int(&mut self) -> Result<i64> {
        self.varint().map(zigzag)
    }

    pub(super) fn list(&mut self) -> Result<List> {
        let byte = self.byte()?;
        // Some writers give an empty list no kind.
        if byte == 0 {
            return Ok(List { len: 0, element: Kind::Byte });
        }
        let len = if byte >> 4 == 15 { self.varint()? } else { u64::from(byte >> 4) };
        Ok(List { len, element: Kind::of(byte & 0x0f)? })
    }

    /// Skips a string, and gives its length.
    pub(super) fn skip_binary(&mut self) -> Result<u64> {
        let len = self.varint()?;
        self.skip_bytes(len)?;
        Ok(len)
    }

    /// Skips a field's value.
    pub(super) fn skip(&mut self, kind: Kind) -> Result<()> {
        self.skip_nested(kind, 0)
    }

    fn skip_nested(&mut self, kind: Kind, depth: usize) -> Result<()> {
        if depth > MAX_DEPTH {
            return Err(damaged("its fields are nested too deep"));
        }
        match kind {
            Kind::Bool(_) => {}
            Kind::Byte => self.skip_bytes(1)?,
            Kind::Double => self.skip_bytes(8)?,
            Kind::Uuid => self.skip_bytes(16)?,
            Kind::Int => {
                self.varint()?;
            }
            Kind::Binary => {
                self.skip_binary()?;
            }
            Kind::Struct => {
                self.read_struct(|thrift, field| thrift.skip_nested(field.kind, depth + 1))?;
            }
            Kind::List => {
                let list = self.list()?;
                for _ in 0..list.len {
                    self.skip_element(list.element, depth + 1)?;
                }
            }
            Kind::Map => self.skip_map(depth + 1)?,
        }
        Ok(())
    }

    fn skip_map(&mut self, depth: usize) -> Result<()> {
        let len = self.varint()?;
        if len == 0 {
            return Ok(());
        }
        let kinds = self.byte()?;
        for _ in 0..len {
            self.skip_element(Kind::of(kinds >> 4)?, depth)?;
            self.skip_element(Kind::of(kinds & 0x0f)?, depth)?;
        }
        Ok(())
    }

    /// Every element takes a byte or more, even a truth value, so a false length soon runs out.
    fn skip_element(&mut self, kind: Kind, depth: usize) -> Result<()> {
        match kind {
            Kind::Bool(_) => self.skip_bytes(1),
            _ => self.skip_nested(kind, depth),
        }
    }

    fn varint(&mut self) -> Result<u64> {
        let mut number = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte & 0x80 == 0 {
                return Ok(number);
            }
        }
        Err(damaged("a number has more than 64 bits"))
    }

    fn byte(&mut self) -> Result<u8> {
        let mut byte = [0];
        match self.input.read_exact(&mut byte) {
            Ok(()) => self.position += 1,
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Err(ends_early()),
            Err(error) => return Err(error.into()),
        }
        Ok(byte[0])
    }

    fn skip_bytes(&mut self, len: u64) -> Result<()> {
        let skipped = io::copy(&mut (&mut self.input).take(len), &mut io::sink())?;
        self.position += skipped;
        if skipped < len {
            return Err(ends_early());
        }
        Ok(())
    }
}

fn ends_early() -> Error {
    damaged("it ends in the middle of a field")
}
