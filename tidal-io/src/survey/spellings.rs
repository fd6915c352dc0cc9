//! Finding two spellings of one number, such as `1.1` and `1.10`, which shows that a column may hold
//! codes. Codes are short and few, so only the first few hundred short numbers are kept.

const MOST_KEPT: usize = 256;

#[derive(Clone, Default)]
pub(super) struct Spellings {
    /// In order of `digits`.
    seen: Vec<Spelling>,
    clash: Option<[Spelling; 2]>,
}

#[derive(Clone, Copy)]
struct Spelling {
    /// The text's bytes, with zeros after them up to the full width.
    digits: u64,
    len: u8,
}

impl Spellings {
    /// Takes in a number whose fraction is not zero.
    #[inline]
    pub(super) fn see(&mut self, text: &str) {
        let mut padded = [b'0'; 8];
        let is_of_use = self.seen.len() < MOST_KEPT || text.ends_with('0');
        if is_of_use && let Some(start) = padded.get_mut(..text.len()) {
            start.copy_from_slice(text.as_bytes());
            self.add(Spelling { digits: u64::from_le_bytes(padded), len: text.len() as u8 });
        }
    }

    fn add(&mut self, new: Spelling) {
        if self.clash.is_some() {
            return;
        }
        match self.seen.binary_search_by_key(&new.digits, |old| old.digits) {
            Ok(at) if self.seen[at].len != new.len => self.clash = Some([self.seen[at], new]),
            Err(at) if self.seen.len() < MOST_KEPT => self.seen.insert(at, new),
            _ => {}
        }
    }

    pub(super) fn absorb(&mut self, other: &Self) {
        self.clash = self.clash.or(other.clash);
        for &spelling in &other.seen {
            self.add(spelling);
        }
    }

    /// The first two texts that are one number.
    pub(super) fn clash(&self) -> Option<[String; 2]> {
        let text_of = |Spelling { digits, len }| {
            String::from_utf8_lossy(&digits.to_le_bytes()[..len.into()]).into_owned()
        };
        self.clash.map(|pair| pair.map(text_of))
    }
}
