//! A cursor over ASCII text, with the tokens that dates and times are made of.

/// A method that finds nothing may still have moved on, unless it says otherwise.
/// [`Scanner::attempt`] undoes that.
#[derive(Clone, Copy)]
pub(super) struct Scanner<'a> {
    rest: &'a [u8],
}

impl<'a> Scanner<'a> {
    pub(super) fn new(text: &'a [u8]) -> Self {
        Self { rest: text }
    }

    pub(super) fn rest(&self) -> &'a [u8] {
        self.rest
    }

    pub(super) fn is_at_end(&self) -> bool {
        self.rest.is_empty()
    }

    /// Runs `read`, and moves on only if that finds something.
    pub(super) fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut trial = *self;
        let found = read(&mut trial)?;
        *self = trial;
        Some(found)
    }

    /// The caller has seen that there are this many bytes.
    pub(super) fn take(&mut self, len: usize) -> &'a [u8] {
        let (taken, rest) = self.rest.split_at(len);
        self.rest = rest;
        taken
    }

    pub(super) fn take_while(&mut self, belongs: impl Fn(&u8) -> bool) -> &'a [u8] {
        self.take(self.rest.iter().take_while(|byte| belongs(byte)).count())
    }

    /// Moves past any number of these bytes.
    pub(super) fn skip(&mut self, any_of: &[u8]) {
        self.take_while(|byte| any_of.contains(byte));
    }

    /// Takes the next byte if it is one of these, and otherwise stays.
    pub(super) fn one_of(&mut self, bytes: &[u8]) -> Option<u8> {
        let (&first, rest) = self.rest.split_first()?;
        if !bytes.contains(&first) {
            return None;
        }
        self.rest = rest;
        Some(first)
    }

    pub(super) fn digits(&mut self) -> &'a [u8] {
        self.take_while(u8::is_ascii_digit)
    }

    /// How many digits come next. It stays where it is.
    pub(super) fn digits_ahead(&self) -> usize {
        self.rest.iter().take_while(|byte| byte.is_ascii_digit()).count()
    }

    /// A number of one or two digits.
    pub(super) fn small_number(&mut self) -> Option<i32> {
        let digits = self.digits();
        matches!(digits.len(), 1 | 2).then(|| value_of(digits))
    }

    /// Takes the next word if it is one of these, in any case, and otherwise stays.
    pub(super) fn take_word(&mut self, words: &[&str]) -> bool {
        let found = self.attempt(|trial| {
            let word = trial.take_while(u8::is_ascii_alphabetic);
            words.iter().find(|known| known.as_bytes().eq_ignore_ascii_case(word))
        });
        found.is_some()
    }

    /// Takes the next word if it is three letters or more of one of these names, and otherwise stays.
    /// It gives the name's number, from 1.
    pub(super) fn name(&mut self, names: &[&str]) -> Option<i32> {
        self.attempt(|trial| {
            let word = trial.take_while(u8::is_ascii_alphabetic);
            if word.len() < 3 {
                return None;
            }
            let index = names.iter().position(|name| {
                let start = name.as_bytes().get(..word.len());
                start.is_some_and(|start| start.eq_ignore_ascii_case(word))
            })?;
            Some(index as i32 + 1)
        })
    }
}

/// The value of the first nine digits, which is as many as a fraction of a second has.
pub(super) fn value_of(digits: &[u8]) -> i32 {
    digits.iter().take(9).fold(0, |number, digit| number * 10 + i32::from(digit - b'0'))
}
