//! Finding the events that name an entity in a field, which an erasure of that entity leaves.

use std::fmt::Write;

use jiff::fmt::temporal::Pieces;
use tidal::Db;
use tidal::expr::{col, field};

/// The columns of `events` that are not fields.
const BUILT_IN: [&str; 4] = ["time", "signal", "entity", "weight"];

/// A condition in SQL for the events that name any of some entities in the field of their kind, such
/// as `user` or `user_id`. It is `None` if no event has had such a field. This reads no event.
///
/// It takes an id that is stored as a number or as a text, and no other spelling: `7` is not `007`.
///
/// ```
/// # use tidal::{Db, Event, Schema, Signal};
/// # let db = Db::builder().schema(Schema::builder().signal(Signal::new("view")).build()?).in_memory()?;
/// db.write(Event::new("view", "lamp").field("user_id", 42))?;
/// let condition = tidal_io::mentions_of(&db, "user", &["42", "o'neill"])?;
/// assert_eq!(condition.unwrap(), "user_id IN (42, 'o''neill')");
/// assert_eq!(tidal_io::mentions_of(&db, "seller", &["42"])?, None);
/// # Ok::<(), tidal::Error>(())
/// ```
pub fn mentions_of(
    db: &Db,
    kind: &str,
    entities: &[impl AsRef<str>],
) -> Result<Option<String>, tidal::Error> {
    // A table that has had no rows takes any name for a field.
    if db.stats()?.newest().is_none() {
        return Ok(None);
    }
    let mut alternatives = Vec::new();
    for name in [kind.to_owned(), format!("{kind}_id")] {
        let column = if BUILT_IN.contains(&&*name) { field(&name) } else { col(name) };
        match db.aggregate("events").select(column.clone()).explain() {
            Ok(_) => alternatives.extend(comparisons(&column.to_string(), entities)),
            Err(tidal::Error::InvalidQuery { .. }) => {}
            Err(error) => return Err(error),
        }
    }
    Ok((!alternatives.is_empty()).then(|| alternatives.join(" OR ")))
}

/// Conditions on one column, of which a row that names one of the entities meets one.
fn comparisons(column: &str, entities: &[impl AsRef<str>]) -> Vec<String> {
    let mut constants = Vec::new();
    let mut comparisons = Vec::new();
    for entity in entities.iter().map(AsRef::as_ref) {
        if entity.parse::<i128>().is_ok_and(|number| is_plain_whole(number, entity)) {
            constants.push(entity.to_owned());
        } else if spells_another_value(entity) {
            comparisons.push(format!("{column} LIKE {}", quoted(entity)));
        } else {
            constants.push(quoted(entity));
        }
    }
    match &constants[..] {
        [] => {}
        [only] => comparisons.insert(0, format!("{column} = {only}")),
        several => comparisons.insert(0, format!("{column} IN ({})", several.join(", "))),
    }
    comparisons
}

/// Whether SQL reads a number's text as a whole number, which also matches just that text.
fn is_plain_whole(number: i128, text: &str) -> bool {
    (i64::MIN.into()..=u64::MAX.into()).contains(&number) && number.to_string() == text
}

/// Whether `=` would also match a text with a number or a time that is another entity, as it
/// matches `'007'` with 7. `LIKE` takes only the text.
fn spells_another_value(text: &str) -> bool {
    match text.parse::<f64>() {
        Ok(number) => number.to_string() != text,
        Err(_) => Pieces::parse(text.trim().trim_end_matches(" UTC")).is_ok(),
    }
}

/// A text as SQL. What a terminal would not show as itself is spelled by its code.
fn quoted(text: &str) -> String {
    let is_hidden =
        |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let text = text.replace('\'', "''");
    if !text.contains(is_hidden) {
        return format!("'{text}'");
    }
    let mut escaped = String::new();
    for c in text.chars() {
        if is_hidden(c) || c == '\\' {
            let written = write!(escaped, "\\{:04X}", u32::from(c));
            debug_assert!(written.is_ok(), "a string takes any text");
        } else {
            escaped.push(c);
        }
    }
    format!("U&'{escaped}'")
}
