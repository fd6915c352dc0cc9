//! The primitives that every stored format is built from. `docs/format.md` describes them.
//!
//! [`Put`] writes them and [`Reader`] reads them. A file can hold any bytes, so a read returns
//! [`Malformed`] where it might have panicked, and checks each length against the input that is
//! left before anything is allocated for it.

/// Bytes that do not follow their format. The caller knows the file, and names it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Malformed;

pub(crate) type Decoded<T> = Result<T, Malformed>;

/// Appends values to a buffer.
pub(crate) trait Put {
    /// Eight bytes, little-endian.
    fn put_u64(&mut self, value: u64);
    /// The float's bits, as a `u64`.
    fn put_f64(&mut self, value: f64);
    /// LEB128: seven bits to a byte, lowest first, with the top bit set on all but the last.
    fn put_varint(&mut self, value: u64);
    /// A varint of the zigzag form, which numbers 0, −1, 1, −2 and so on.
    fn put_signed(&mut self, value: i64);
    /// A length or a count, as a varint.
    fn put_len(&mut self, len: usize);
    /// A length, then the bytes.
    fn put_bytes(&mut self, bytes: &[u8]);
    /// A length, then UTF-8.
    fn put_text(&mut self, text: &str);
}

impl Put for Vec<u8> {
    #[inline]
    fn put_u64(&mut self, value: u64) {
        self.extend_from_slice(&value.to_le_bytes());
    }

    #[inline]
    fn put_f64(&mut self, value: f64) {
        self.put_u64(value.to_bits());
    }

    #[inline]
    fn put_varint(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.push(value as u8);
    }

    #[inline]
    fn put_signed(&mut self, value: i64) {
        let zigzag = (value << 1) ^ (value >> 63);
        self.put_varint(zigzag as u64);
    }

    #[inline]
    fn put_len(&mut self, len: usize) {
        self.put_varint(len as u64);
    }

    #[inline]
    fn put_bytes(&mut self, bytes: &[u8]) {
        self.put_len(bytes.len());
        self.extend_from_slice(bytes);
    }

    #[inline]
    fn put_text(&mut self, text: &str) {
        self.put_bytes(text.as_bytes());
    }
}

/// Takes values off the front of a slice. No content makes it panic or allocate past the input.
#[derive(Debug, Clone)]
pub(crate) struct Reader<'a> {
    unread: &'a [u8],
}

impl<'a> Reader<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self { unread: bytes }
    }

    /// Runs `decode`, which must use all of `bytes`.
    pub(crate) fn whole<T>(
        bytes: &'a [u8],
        decode: impl FnOnce(&mut Self) -> Decoded<T>,
    ) -> Decoded<T> {
        let mut reader = Self::new(bytes);
        let value = decode(&mut reader)?;
        if reader.is_empty() { Ok(value) } else { Err(Malformed) }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.unread.is_empty()
    }

    /// How much of `whole` has been taken, if that is what it was made from.
    #[inline]
    pub(crate) fn position_in(&self, whole: &[u8]) -> usize {
        whole.len() - self.unread.len()
    }

    /// Takes all that is left.
    #[inline]
    pub(crate) fn rest(&mut self) -> &'a [u8] {
        std::mem::take(&mut self.unread)
    }

    #[inline]
    pub(crate) fn take(&mut self, len: usize) -> Decoded<&'a [u8]> {
        self.unread.split_off(..len).ok_or(Malformed)
    }

    #[inline]
    pub(crate) fn array<const N: usize>(&mut self) -> Decoded<[u8; N]> {
        let (head, rest) = self.unread.split_first_chunk().ok_or(Malformed)?;
        self.unread = rest;
        Ok(*head)
    }

    #[inline]
    pub(crate) fn u8(&mut self) -> Decoded<u8> {
        self.array().map(u8::from_le_bytes)
    }

    #[inline]
    pub(crate) fn u64(&mut self) -> Decoded<u64> {
        self.array().map(u64::from_le_bytes)
    }

    #[inline]
    pub(crate) fn f64(&mut self) -> Decoded<f64> {
        self.u64().map(f64::from_bits)
    }

    #[inline(always)]
    pub(crate) fn varint(&mut self) -> Decoded<u64> {
        let first = self.u8()?;
        if first < 0x80 {
            return Ok(first.into());
        }
        let mut value = u64::from(first & 0x7f);
        for shift in (7..64).step_by(7) {
            let byte = self.u8()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(Malformed)
    }

    /// A varint that must fit `T`.
    #[inline(always)]
    pub(crate) fn narrow<T: TryFrom<u64>>(&mut self) -> Decoded<T> {
        T::try_from(self.varint()?).map_err(|_| Malformed)
    }

    #[inline]
    pub(crate) fn signed(&mut self) -> Decoded<i64> {
        let zigzag = self.varint()?;
        Ok((zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }

    /// A signed count, small enough that adding up many cannot overflow.
    #[inline]
    pub(crate) fn tally(&mut self) -> Decoded<i64> {
        let count = self.signed()?;
        if count.unsigned_abs() < 1 << 56 { Ok(count) } else { Err(Malformed) }
    }

    /// The number of items that follow, each of a byte or more.
    #[inline]
    pub(crate) fn count(&mut self) -> Decoded<usize> {
        let count = self.narrow()?;
        if count <= self.unread.len() { Ok(count) } else { Err(Malformed) }
    }

    #[inline]
    pub(crate) fn bytes(&mut self) -> Decoded<&'a [u8]> {
        let len = self.count()?;
        self.take(len)
    }

    pub(crate) fn flag(&mut self) -> Decoded<bool> {
        match self.u8()? {
            0 => Ok(false),
            1 => Ok(true),
            _ => Err(Malformed),
        }
    }

    pub(crate) fn text(&mut self) -> Decoded<&'a str> {
        str::from_utf8(self.bytes()?).map_err(|_| Malformed)
    }

    /// A count, then that many items.
    pub(crate) fn list<T, C: FromIterator<T>>(
        &mut self,
        mut item: impl FnMut(&mut Self) -> Decoded<T>,
    ) -> Decoded<C> {
        let count = self.count()?;
        (0..count).map(|_| item(self)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn extreme_integers_come_back() {
        for value in [0, 1, -1, 63, -64, 64, i64::MAX, i64::MIN] {
            let mut bytes = Vec::new();
            bytes.put_signed(value);
            bytes.put_varint(value as u64);
            let read = Reader::whole(&bytes, |reader| Ok((reader.signed()?, reader.varint()?)));
            assert_eq!(read, Ok((value, value as u64)));
        }
    }

    #[test]
    fn short_long_and_overlong_input_is_malformed() {
        assert_eq!(Reader::new(&[0x80]).varint(), Err(Malformed));
        assert_eq!(Reader::new(&[0xff; 11]).varint(), Err(Malformed));
        assert_eq!(Reader::new(&[5, b'a']).bytes(), Err(Malformed));
        assert_eq!(Reader::whole(&[1, 2], Reader::u8), Err(Malformed));
    }
}
