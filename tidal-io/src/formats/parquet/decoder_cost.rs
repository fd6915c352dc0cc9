//! What the decoder will allocate for a column's pages, leased before it sees each of them.
//!
//! | A page states | The decoder makes |
//! |---|---|
//! | A dictionary's count | A slot for each value |
//! | A count of delta-encoded lengths | All the lengths at once |
//! | Repetition levels | A slot for each element of the lists in a batch of rows |
//! | Prefixes shared with the value before | A copy of each value in a batch of rows |
//!
//! The last two depend on where batches start, so the rows are counted as the pages go by.

use parquet::basic::Encoding;
use parquet::column::page::Page;
use parquet::data_type::ByteArray;
use parquet::schema::types::ColumnDescPtr;

use super::budget::{Budget, Lease};
use super::damage::damaged;
use super::packed::{DeltaLengths, walk_levels};
use crate::report::Result;

/// The largest that a decoded value is, not counting any text that it points to.
const SLOT_BYTES: u64 = size_of::<ByteArray>() as u64;
/// An element of a list has two levels, the decoder's slot, and one more as it is handed on.
const ELEMENT_BYTES: u64 = 4 + 2 * SLOT_BYTES;
/// A value has a length, and perhaps a prefix's length too.
const LENGTHS_BYTES: u64 = 8;

pub(super) struct DecoderCost {
    column: ColumnDescPtr,
    batches: BatchCounter,
    /// The most that the earlier pages of the current batch can have made the decoder copy.
    copied_in_batch: u64,
    dictionary: Lease,
    lengths: Lease,
    elements: Lease,
    copies: Lease,
}

/// The parts of a data page.
struct Sections<'a> {
    repetition: Levels<'a>,
    values: &'a [u8],
}

enum Levels<'a> {
    None,
    Hybrid(&'a [u8]),
    /// An obsolete encoding, with no runs.
    BitPacked,
}

impl DecoderCost {
    /// The decoder will be asked for `batch_rows` rows at a time.
    pub(super) fn new(column: ColumnDescPtr, batch_rows: u64, budget: &Budget) -> Self {
        Self {
            column,
            batches: BatchCounter::new(batch_rows),
            copied_in_batch: 0,
            dictionary: budget.empty_lease(),
            lengths: budget.empty_lease(),
            elements: budget.empty_lease(),
            copies: budget.empty_lease(),
        }
    }

    /// Called for each page in order.
    pub(super) fn admit(&mut self, page: &Page) -> Result<()> {
        let count = u64::from(page.num_values());
        if page.is_dictionary_page() {
            return self.admit_dictionary(count, page.buffer().len() as u64);
        }
        let Some(sections) = self.sections(page) else {
            return Err(damaged("its levels run past its end"));
        };
        let first_batch = self.batches.number;
        self.count_rows(&sections.repetition, count);
        self.elements.grow_to(self.batches.most_elements.saturating_mul(ELEMENT_BYTES))?;

        let mut copied = 0;
        if page.encoding() == Encoding::DELTA_LENGTH_BYTE_ARRAY {
            self.admit_lengths(sections.values, count)?;
        } else if page.encoding() == Encoding::DELTA_BYTE_ARRAY {
            copied = self.admit_prefixed_values(sections.values, count)?;
        }
        self.copied_in_batch = self.copied_in_batch.saturating_add(copied);
        self.copies.grow_to(self.copied_in_batch)?;
        if self.batches.number != first_batch {
            self.copied_in_batch = copied;
        }
        Ok(())
    }

    fn admit_dictionary(&mut self, count: u64, bytes: u64) -> Result<()> {
        // Each value takes a byte or more, except that true and false share one.
        if count > bytes + 1 {
            return Err(damaged(format!("a dictionary of {bytes} bytes claims {count} values")));
        }
        self.dictionary.grow_to(count * SLOT_BYTES)
    }

    /// `None` means that the lengths have no header, which the decoder will refuse.
    fn admit_lengths<'a>(
        &mut self,
        bytes: &'a [u8],
        page_values: u64,
    ) -> Result<Option<DeltaLengths<'a>>> {
        let Some(lengths) = DeltaLengths::open(bytes) else { return Ok(None) };
        let count = lengths.count;
        if count > page_values {
            return Err(damaged(format!("it claims {count} lengths for {page_values} values")));
        }
        self.lengths.grow_to(count * LENGTHS_BYTES)?;
        Ok(Some(lengths))
    }

    /// The values are the lengths of their prefixes, those of their suffixes, and the suffixes. This
    /// gives the most bytes that one batch of them can have.
    fn admit_prefixed_values(&mut self, bytes: &[u8], page_values: u64) -> Result<u64> {
        let prefixes = self.admit_lengths(bytes, page_values)?;
        let Some(prefixes) = prefixes.and_then(DeltaLengths::summarize) else { return Ok(0) };
        let suffixes = self.admit_lengths(prefixes.rest, page_values)?;
        let Some(suffixes) = suffixes.and_then(DeltaLengths::summarize) else { return Ok(0) };

        let longest = prefixes.longest + suffixes.longest;
        let in_page = prefixes.total.saturating_add(suffixes.total);
        Ok(in_page.min(longest.saturating_mul(self.batches.most_values())))
    }

    fn count_rows(&mut self, repetition: &Levels<'_>, count: u64) {
        match repetition {
            Levels::None => self.batches.add_rows(count),
            // These are not walked, so all are taken to be in one list.
            Levels::BitPacked => self.batches.most_elements += count,
            Levels::Hybrid(bytes) => {
                walk_levels(bytes, bits_for(self.column.max_rep_level()), count, |run| {
                    // The level 0 starts a row, and any other adds to a list in it.
                    if run.level == 0 {
                        self.batches.add_rows(run.len);
                    } else {
                        self.batches.add_elements(run.len);
                    }
                });
            }
        }
    }

    /// A data page has its repetition levels, its definition levels and its values, in that order.
    fn sections<'a>(&self, page: &'a Page) -> Option<Sections<'a>> {
        let max_repetition = self.column.max_rep_level();
        let mut rest = &page.buffer()[..];
        let repetition = match *page {
            Page::DataPage { num_values, rep_level_encoding, def_level_encoding, .. } => {
                let levels =
                    take_levels(&mut rest, max_repetition, rep_level_encoding, num_values)?;
                take_levels(
                    &mut rest,
                    self.column.max_def_level(),
                    def_level_encoding,
                    num_values,
                )?;
                levels
            }
            Page::DataPageV2 { rep_levels_byte_len, def_levels_byte_len, .. } => {
                let levels = rest.split_off(..rep_levels_byte_len as usize)?;
                rest.split_off(..def_levels_byte_len as usize)?;
                if max_repetition == 0 { Levels::None } else { Levels::Hybrid(levels) }
            }
            Page::DictionaryPage { .. } => Levels::None,
        };
        Some(Sections { repetition, values: rest })
    }
}

/// Takes one kind of levels from a data page of the first version. A column that can have only one
/// level stores none.
fn take_levels<'a>(
    page: &mut &'a [u8],
    max_level: i16,
    encoding: Encoding,
    count: u32,
) -> Option<Levels<'a>> {
    if max_level == 0 {
        return Some(Levels::None);
    }
    if encoding == Encoding::RLE {
        let len = u32::from_le_bytes(page.split_off(..4)?.try_into().ok()?);
        return page.split_off(..len as usize).map(Levels::Hybrid);
    }
    let bits = u64::from(count) * u64::from(bits_for(max_level));
    page.split_off(..usize::try_from(bits.div_ceil(8)).ok()?)?;
    Some(Levels::BitPacked)
}

fn bits_for(max_level: i16) -> u32 {
    i16::BITS - max_level.leading_zeros()
}

/// Follows which batch a column's rows fall in.
struct BatchCounter {
    batch_rows: u64,
    /// Of the current batch: a number that differs from the last one's, its rows so far, and the
    /// elements that its rows have after their first.
    number: u64,
    rows: u64,
    elements: u64,
    /// The most such elements that any batch has had.
    most_elements: u64,
}

impl BatchCounter {
    fn new(batch_rows: u64) -> Self {
        debug_assert!(batch_rows > 0);
        Self { batch_rows, number: 0, rows: 0, elements: 0, most_elements: 0 }
    }

    fn add_rows(&mut self, rows: u64) {
        self.rows += rows;
        if self.rows > self.batch_rows {
            self.number += 1;
            self.rows = (self.rows - 1) % self.batch_rows + 1;
            self.elements = 0;
        }
    }

    fn add_elements(&mut self, elements: u64) {
        self.elements += elements;
        self.most_elements = self.most_elements.max(self.elements);
    }

    fn most_values(&self) -> u64 {
        self.batch_rows + self.most_elements
    }
}
