//! The names that the caller gives to words in the column of signals.

use crate::report::{Error, Result, Setting, message};
use crate::scalars::words::trim;

#[derive(Clone)]
pub(super) struct Renames(Vec<Rename>);

#[derive(Clone)]
struct Rename {
    word: String,
    name: String,
}

impl Renames {
    pub(super) fn new(pairs: &[(String, String)]) -> Result<Self> {
        let mut renames = Vec::<Rename>::new();
        for (word, name) in pairs {
            let rename = Rename { word: trim(word).to_owned(), name: trim(name).to_owned() };
            let fault = if rename.name.is_empty() || !is_plain(&rename.name) {
                format!(" has the name {name:?}, but a name has only a to z, digits and _")
            } else if renames.iter().any(|old| old.word == rename.word && old.name != rename.name) {
                " is given twice, with different names".to_owned()
            } else {
                renames.push(rename);
                continue;
            };
            return Err(Error::invalid(message!(Setting::RenameSignal(word.clone()), fault)));
        }
        Ok(Self(renames))
    }

    /// The name that was given to a word, or else the word. Case counts only between two that were given.
    #[inline]
    pub(super) fn apply<'a>(&'a self, word: &'a str) -> &'a str {
        let is_alike = |rename: &&Rename| lower_case(&rename.word).eq(lower_case(word));
        let exact = self.0.iter().find(|rename| rename.word == word);
        exact.or_else(|| self.0.iter().find(is_alike)).map_or(word, |rename| &rename.name)
    }
}

fn lower_case(word: &str) -> impl Iterator<Item = char> {
    word.chars().flat_map(char::to_lowercase)
}

/// Whether a word can be a signal's name as it is.
#[inline]
pub(super) fn is_plain(word: &str) -> bool {
    word.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'))
}
