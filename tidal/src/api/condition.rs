//! A condition in SQL over rows that are not in a database, such as those of a file or a stream.

use crate::model::{Error, Result, Timestamp, Value};
use crate::scalar::suggest::unknown;
use crate::scalar::{Binder, Bound, Expr, Place, Resolver, Term, Truth, Type};

/// A condition as SQL's `WHERE` has it, for rows that the caller holds. It means what it would over
/// the fields of stored events. A name is read with its dots, so `user.age` is one name.
///
/// ```
/// use tidal::{Clock, Condition, SystemClock, Value};
///
/// let condition = Condition::new("user.age >= 18 AND country = 'fr'", SystemClock.now())?;
/// assert_eq!(condition.names(), ["user.age", "country"]);
///
/// assert_eq!(condition.test(&[31.into(), "fr".into()]), Some(true));
/// assert_eq!(condition.test(&[Value::Null, "fr".into()]), Some(false));
/// assert_eq!(condition.test(&["unknown".into(), "fr".into()]), None);
///
/// let error = condition.check(&["user.age", "county"], &[]).unwrap_err();
/// assert!(error.to_string().contains(r#"did you mean "county"?"#));
/// # Ok::<(), tidal::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Condition {
    expr: Expr,
    now: Timestamp,
    /// Its slots are the positions in `names`.
    term: Term,
    names: Vec<String>,
}

impl Condition {
    /// Parses a condition, which may read any names. `now` is the value of `now()`.
    pub fn new(sql: &str, now: Timestamp) -> Result<Self> {
        let expr = sql.parse()?;
        let mut resolver = Names { read: Vec::new(), known: None, times: &[], now };
        let term = Binder::new(&mut resolver, ()).condition(&expr)?;
        Ok(Self { expr, now, term, names: resolver.read })
    }

    /// The names that it reads, each once.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// Fails if it reads a name that is not among `columns`, or compares one of `times` with what
    /// cannot be a time. The error has the place in the text, and suggests the nearest name.
    pub fn check(&self, columns: &[&str], times: &[&str]) -> Result<()> {
        let mut resolver = Names { read: Vec::new(), known: Some(columns), times, now: self.now };
        Binder::new(&mut resolver, ()).condition(&self.expr)?;
        Ok(())
    }

    /// Whether a row passes, given its value for each of [`Condition::names`]. A condition that
    /// comes to null is not passed. `None` means that a value of the wrong type left it undecided.
    #[inline]
    pub fn test(&self, values: &[Value]) -> Option<bool> {
        match self.term.eval(values).truth() {
            Truth::Known(passes) => Some(passes),
            Truth::Null => Some(false),
            Truth::Wrong => None,
        }
    }
}

/// Gives each name of a condition a slot.
struct Names<'a> {
    read: Vec<String>,
    /// With none, any name is taken.
    known: Option<&'a [&'a str]>,
    times: &'a [&'a str],
    now: Timestamp,
}

impl Resolver for Names<'_> {
    type Context = ();
    const CONSTANT_CONTEXT: () = ();

    fn name(&mut self, name: &str, place: Place, (): (), _depth: usize) -> Result<Bound> {
        self.field(name.to_owned(), place)
    }

    fn field(&mut self, name: String, place: Place) -> Result<Bound> {
        if let Some(known) = self.known
            && !known.contains(&name.as_str())
        {
            return Err(Error::query(unknown("column", &name, known.iter().copied()), place));
        }
        let holds = if self.times.contains(&name.as_str()) { Type::Time } else { Type::Any };
        let slot = self.read.iter().position(|read| *read == name).unwrap_or_else(|| {
            self.read.push(name);
            self.read.len() - 1
        });
        Ok(Bound::slot(slot, holds))
    }

    fn qualified(&mut self, owner: &str, name: &str, place: Place) -> Result<Bound> {
        self.field(format!("{owner}.{name}"), place)
    }

    fn now(&self, _place: Place) -> Result<Timestamp> {
        Ok(self.now)
    }
}
