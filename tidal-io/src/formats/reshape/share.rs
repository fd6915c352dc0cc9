//! Sharing out the bytes of a row among the rows that are made of it.
//!
//! An import knows how far it has got by the length and the hash of the bytes so far. So each share
//! has at least one byte, and the shares end to end are the row, whichever lists were opened. The first
//! takes all that the others can spare, so that the hash covers nearly the whole row from the start.

pub(super) struct ByteShares<'a> {
    rest: &'a [u8],
    is_started: bool,
}

impl<'a> ByteShares<'a> {
    pub(super) fn new(row: &'a [u8]) -> Self {
        Self { rest: row, is_started: false }
    }

    pub(super) fn take(&mut self, is_last: bool) -> &'a [u8] {
        let bytes = self.rest;
        let mut ends = (1..bytes.len()).filter(|&at| can_cut(bytes, at));
        let end = if is_last {
            None
        } else if self.is_started {
            ends.next()
        } else {
            // Each later row follows a comma, which within a string may be spelled as an escape.
            let most_later_rows = memchr::memchr2_iter(b',', b'\\', bytes).count();
            ends.nth_back(most_later_rows.saturating_sub(1))
        };
        self.is_started = true;
        let (share, rest) = bytes.split_at(end.unwrap_or(bytes.len()));
        self.rest = rest;
        share
    }
}

/// A character is encoded as a whole, and the two bytes of a line's end are hashed as one.
fn can_cut(bytes: &[u8], at: usize) -> bool {
    let is_within_character = bytes[at] & 0xc0 == 0x80;
    !is_within_character && bytes[at - 1..=at] != *b"\r\n"
}
