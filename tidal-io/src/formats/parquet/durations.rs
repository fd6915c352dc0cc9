//! Which columns are durations. Parquet has no such type, so pandas, Polars and Arrow write a plain
//! count of some unit, and say what it is in the Arrow schema that they put in the footer.
//!
//! That schema is a FlatBuffer in base64. Arrow's own reader of it would more than double this crate's
//! dependencies, and only three of its fields matter here.
//!
//! ```text
//! table:   distance back to its vtable (i32), then its fields
//! vtable:  its own size (u16), the table's size (u16), then each field's offset in the table, or 0
//! ```

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use parquet::file::metadata::FileMetaData;

use crate::formats::row::{MAX_COLUMNS, MAX_DEPTH};

const KEY: &str = "ARROW:schema";
/// The numbers of the fields that are read, in Arrow's `Message`, `Schema`, `Field` and `Duration`.
const MESSAGE_HEADER: usize = 2;
const SCHEMA_FIELDS: usize = 1;
const FIELD_TYPE_TAG: usize = 2;
const FIELD_TYPE: usize = 3;
const FIELD_CHILDREN: usize = 5;
const DURATION_UNIT: usize = 0;
const DURATION_TAG: u8 = 18;
/// The unit that is left unwritten.
const MILLISECONDS: u8 = 1;

/// For each leaf of the schema, if it is a duration, how many of its digits are a second's fraction.
/// A schema that is missing or cannot be read gives nothing.
pub(super) fn scales_of_leaves(file: &FileMetaData) -> Option<Vec<Option<usize>>> {
    let entry = file.key_value_metadata()?.iter().find(|entry| entry.key == KEY)?;
    let framed = STANDARD.decode(entry.value.as_ref()?).ok()?;
    // A length comes first, and before that a marker unless the writer is old.
    let buffer = framed.strip_prefix(&[0xff; 4]).unwrap_or(&framed).get(4..)?;
    let schema = Table::pointed_to(buffer, 0)?.table(MESSAGE_HEADER)?;
    let mut walk = Walk { scales: Vec::new(), steps_left: MAX_COLUMNS * MAX_DEPTH };
    for field in schema.tables(SCHEMA_FIELDS)? {
        walk.add_leaves(field?, 0)?;
    }
    Some(walk.scales)
}

struct Walk {
    scales: Vec<Option<usize>>,
    /// Fields can point to one another, so a small buffer could stand for a huge tree.
    steps_left: usize,
}

impl Walk {
    fn add_leaves(&mut self, field: Table<'_>, depth: usize) -> Option<()> {
        self.steps_left = self.steps_left.checked_sub(1).filter(|_| depth <= MAX_DEPTH)?;
        let mut is_leaf = true;
        for child in field.tables(FIELD_CHILDREN).into_iter().flatten() {
            self.add_leaves(child?, depth + 1)?;
            is_leaf = false;
        }
        if is_leaf && field.byte(FIELD_TYPE_TAG) == Some(DURATION_TAG) {
            // The units are seconds, milliseconds, microseconds and nanoseconds, from 0.
            let unit = field.table(FIELD_TYPE)?.byte(DURATION_UNIT).unwrap_or(MILLISECONDS);
            self.scales.push((unit <= 3).then_some(3 * usize::from(unit)));
        } else if is_leaf {
            self.scales.push(None);
        }
        Some(())
    }
}

#[derive(Clone, Copy)]
struct Table<'a> {
    buffer: &'a [u8],
    start: usize,
}

impl<'a> Table<'a> {
    fn pointed_to(buffer: &'a [u8], pointer: usize) -> Option<Self> {
        Some(Self { buffer, start: follow(buffer, pointer)? })
    }

    /// Where a field is in the buffer, if the table has it.
    fn position(self, field: usize) -> Option<usize> {
        let back = i32::from_le_bytes(bytes_at(self.buffer, self.start)?);
        let vtable = self.start.checked_add_signed(isize::try_from(back).ok()?.checked_neg()?)?;
        let entry = 4 + 2 * field;
        if entry >= u16::from_le_bytes(bytes_at(self.buffer, vtable)?).into() {
            return None;
        }
        let offset = u16::from_le_bytes(bytes_at(self.buffer, vtable + entry)?);
        (offset > 0).then(|| self.start + usize::from(offset))
    }

    fn byte(self, field: usize) -> Option<u8> {
        self.buffer.get(self.position(field)?).copied()
    }

    fn table(self, field: usize) -> Option<Self> {
        Self::pointed_to(self.buffer, self.position(field)?)
    }

    /// A vector is its length, and then a pointer for each table.
    fn tables(self, field: usize) -> Option<impl Iterator<Item = Option<Self>>> {
        let vector = follow(self.buffer, self.position(field)?)?;
        let len = u32::from_le_bytes(bytes_at(self.buffer, vector)?) as usize;
        Some((1..=len).map(move |nth| Self::pointed_to(self.buffer, vector + 4 * nth)))
    }
}

/// A pointer is the distance on from itself.
fn follow(buffer: &[u8], pointer: usize) -> Option<usize> {
    pointer.checked_add(u32::from_le_bytes(bytes_at(buffer, pointer)?) as usize)
}

fn bytes_at<const N: usize>(buffer: &[u8], start: usize) -> Option<[u8; N]> {
    buffer.get(start..)?.first_chunk().copied()
}
