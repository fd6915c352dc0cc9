//! What a request knows besides its candidates.

use super::Value;
use super::fields::Fields;

/// Named values that are the same for every candidate of a read, such as who is asking. The keys of
/// [derived signals](crate::Signal::derived_from) take their names from it.
///
/// ```
/// let context = tidal::Context::new().field("user", 42).field("country", "fr");
/// assert_eq!(context.get("user"), Some(&tidal::Value::Int(42)));
/// ```
#[derive(Debug, Clone, Default, PartialEq)]
#[must_use]
pub struct Context {
    fields: Fields,
}

impl Context {
    /// A context with no fields.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets a field, in place of any other of that name. A list is the text of a JSON array.
    pub fn field(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.fields.set(name.into(), value.into());
        self
    }

    /// The value of a field, if it has been set.
    pub fn get(&self, name: &str) -> Option<&Value> {
        let fields = self.fields();
        let position = fields.binary_search_by(|(other, _)| other.as_str().cmp(name)).ok()?;
        Some(&fields[position].1)
    }

    /// Its fields, in order of name.
    pub fn fields(&self) -> &[(String, Value)] {
        self.fields.as_slice()
    }
}

impl<N: Into<String>, V: Into<Value>> FromIterator<(N, V)> for Context {
    fn from_iter<I: IntoIterator<Item = (N, V)>>(fields: I) -> Self {
        fields.into_iter().fold(Self::new(), |context, (name, value)| context.field(name, value))
    }
}
