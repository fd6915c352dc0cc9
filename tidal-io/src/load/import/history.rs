//! Which of a file's rows have been imported before. `docs/format.md` gives the stored form.
//!
//! An import leaves a fingerprint, the length and the hash, of the rows that it has consumed. A file
//! that starts with those very bytes has had those rows imported, whatever its name is now.
//!
//! ```text
//! the file:        | row 1 | row 2 | row 3 | row 4 | row 5 |
//! first import:    |<---- fingerprint ---->|
//! second import:   |<-------- fingerprint -------->|          so a third starts at row 5
//! ```
//!
//! Fingerprints are filed under a key of the file's header and first row, so that a file is compared
//! only with those that it could be.

use std::cmp::Reverse;

use super::cursors::KEY_DIGITS;
use crate::formats::{Flow, Row};
use crate::mapping::{EventFile, Identity};
use crate::options::ImportOptions;
use crate::report::{Result, Step};

/// BLAKE3 is several times faster on long inputs than on a row at a time.
const HASHED_AT_ONCE: usize = 64 << 10;

/// Of some rows, each followed by a line feed if it has an end. The default is of none, and so matches
/// nothing.
#[derive(Clone, Copy, Default)]
pub(super) struct Fingerprint {
    pub(super) length: u64,
    pub(super) hash: u64,
}

/// An earlier import whose rows a file starts with.
#[derive(Debug, Clone, Copy)]
pub(super) struct Match {
    /// Its position among those that were compared.
    pub(super) number: usize,
    /// The rows that it consumed.
    pub(super) rows: u64,
    /// Whether it had the first part of the next one too, when the file ended there.
    pub(super) was_cut: bool,
}

/// What files that may be the same import share: a hash of their identity and their first row.
pub(super) struct Key {
    pub(super) digits: String,
    /// The rows before that one, which the key takes for a header.
    header_rows: u64,
}

/// The keys that a file's earlier imports may be under.
pub(super) struct Keys {
    pub(super) own: Key,
    /// The one that the first release gave it, if that is another.
    pub(super) former: Option<Key>,
}

/// The running fingerprint of a pass over a file.
#[derive(Default)]
pub(super) struct RowHasher {
    hasher: blake3::Hasher,
    pending: Vec<u8>,
    length: u64,
    /// The fingerprint before the bad rows that it ends in. Those do not count as consumed: they may be
    /// a row that is half written, or totals that will move down as the file grows.
    before_bad_rows: Option<Fingerprint>,
}

impl RowHasher {
    #[inline]
    pub(super) fn add_row(&mut self, file: &EventFile<'_>, row: &Row<'_>, is_bad: bool) {
        if !is_bad {
            self.before_bad_rows = None;
        } else if self.before_bad_rows.is_none() {
            self.before_bad_rows = Some(self.fingerprint());
        }
        self.add(&file.saved_bytes(row));
        if row.is_ended {
            self.add(b"\n");
        }
    }

    /// What an import that ends here is known by.
    pub(super) fn consumed(&mut self) -> Fingerprint {
        self.before_bad_rows.unwrap_or_else(|| self.fingerprint())
    }

    #[inline]
    fn add(&mut self, bytes: &[u8]) {
        self.length += bytes.len() as u64;
        self.pending.extend_from_slice(bytes);
        if self.pending.len() >= HASHED_AT_ONCE {
            self.hash_pending();
        }
    }

    fn hash_pending(&mut self) {
        self.hasher.update(&self.pending);
        self.pending.clear();
    }

    fn fingerprint(&mut self) -> Fingerprint {
        self.hash_pending();
        Fingerprint { length: self.length, hash: first_word(&self.hasher) }
    }
}

/// The first eight bytes of a hash, little-endian.
pub(super) fn first_word(hasher: &blake3::Hasher) -> u64 {
    let mut first_bytes = [0; 8];
    hasher.finalize_xof().fill(&mut first_bytes);
    u64::from_le_bytes(first_bytes)
}

/// Hashes a part after its length, so that no two lists of parts give the same bytes.
pub(super) fn add_part(hasher: &mut blake3::Hasher, part: &[u8]) {
    hasher.update(&(part.len() as u64).to_le_bytes());
    hasher.update(part);
}

impl Keys {
    pub(super) fn of(file: &EventFile<'_>, options: &ImportOptions) -> Result<Self> {
        // The first release took the first row of a file with no header for its header.
        let header_rows = usize::from(!options.read.columns.is_empty());
        let mut first_rows = Vec::new();
        file.read(None, |row| {
            if !row.goes_on() {
                first_rows.push(file.saved_bytes(&row.whole()).into_owned());
            }
            Ok(Flow::continue_if(first_rows.len() <= header_rows))
        })?;

        let own = Key::new(&file.identity(), first_rows.first(), 0);
        let mut former = file.former_identity(options);
        if header_rows > 0
            && let Some(identity) = &mut former
            && let Some(first_row) = first_rows.first()
        {
            identity.header.clone_from(first_row);
        }
        let former = former
            .map(|identity| Key::new(&identity, first_rows.get(header_rows), header_rows as u64))
            .filter(|former| former.digits != own.digits);
        Ok(Self { own, former })
    }
}

impl Key {
    fn new(identity: &Identity, first_row: Option<&Vec<u8>>, header_rows: u64) -> Self {
        let mut hasher = blake3::Hasher::new();
        add_part(&mut hasher, identity.kind.as_bytes());
        add_part(&mut hasher, identity.signal.to_string().as_bytes());
        add_part(&mut hasher, &identity.header);
        if let Some(row) = first_row {
            add_part(&mut hasher, row);
        }
        for (column, value) in &identity.partition {
            add_part(&mut hasher, column.as_bytes());
            add_part(&mut hasher, value.as_bytes());
        }
        Self { digits: hasher.finalize().to_hex()[..KEY_DIGITS].to_owned(), header_rows }
    }

    /// Those of the imports under this key that the file starts with, the shortest first.
    pub(super) fn find(&self, imports: &[Fingerprint], file: &EventFile<'_>) -> Result<Vec<Match>> {
        let mut search = PrefixSearch::new(imports);
        if search.waiting.is_empty() {
            return Ok(Vec::new());
        }
        file.read(Some(Step::Comparing), |row| {
            if search.rows < self.header_rows {
                search.rows += 1;
            } else {
                search.add_row(&file.saved_bytes(row), row.goes_on());
            }
            Ok(Flow::continue_if(!search.waiting.is_empty()))
        })?;
        Ok(search.matches)
    }
}

/// Compares a file with every earlier import in one pass, by stopping to hash at each one's length.
struct PrefixSearch {
    hasher: RowHasher,
    rows: u64,
    /// The imports whose length has not been reached, the shortest last.
    waiting: Vec<Waiting>,
    /// The shortest first.
    matches: Vec<Match>,
}

struct Waiting {
    number: usize,
    consumed: Fingerprint,
}

impl PrefixSearch {
    fn new(imports: &[Fingerprint]) -> Self {
        let mut waiting = Vec::new();
        for (number, &consumed) in imports.iter().enumerate() {
            if consumed.length > 0 {
                waiting.push(Waiting { number, consumed });
            }
        }
        waiting.sort_by_key(|import| Reverse((import.consumed.length, import.number)));
        Self { hasher: RowHasher::default(), rows: 0, waiting, matches: Vec::new() }
    }

    fn add_row(&mut self, bytes: &[u8], goes_on: bool) {
        self.add_part(bytes);
        if !goes_on {
            self.add_part(b"\n");
        }
        self.rows += 1;
    }

    /// An import may end within a row, if the file was still being written then.
    fn add_part(&mut self, mut part: &[u8]) {
        let end = self.hasher.length + part.len() as u64;
        while let Some(import) = self.waiting.pop_if(|next| next.consumed.length <= end) {
            debug_assert!(import.consumed.length >= self.hasher.length);
            let (before, after) =
                part.split_at((import.consumed.length - self.hasher.length) as usize);
            self.hasher.add(before);
            part = after;
            if self.hasher.fingerprint().hash == import.consumed.hash {
                let was_cut = !after.is_empty();
                let rows = if was_cut { self.rows } else { self.rows + 1 };
                self.matches.push(Match { number: import.number, rows, was_cut });
            }
        }
        self.hasher.add(part);
    }
}
