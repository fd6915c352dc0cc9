//! What a rebuild would cost, which a user must agree to first.

use tidal::{Db, Tier, Timestamp};

use crate::report::{Error, Result};

/// The time before which [`Db::rebuild_signal`] would lose a derived signal's events, if it would lose
/// any. A rebuild starts from raw events, and those before that time have expired.
///
/// ```
/// # use tidal::{Db, Schema, Signal};
/// # let by_user = Signal::new("user_click").derived_from(["click"]).by(["user"]);
/// # let schema = Schema::builder().signal(Signal::new("click")).signal(by_user).build()?;
/// # let db = Db::builder().schema(schema).in_memory()?;
/// if tidal_io::lost_by_rebuild(&db, "user_click")?.is_none() {
///     db.rebuild_signal("user_click")?;
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn lost_by_rebuild(db: &Db, signal: &str) -> Result<Option<Timestamp>> {
    let stats = db.stats()?;
    // Only a derived signal has counts of what it has left out.
    let derived = Vec::from_iter(stats.signals.iter().filter(|each| each.left_out.is_some()));
    let Some(found) = derived.iter().find(|each| each.name == signal) else {
        let names = Vec::from_iter(derived.iter().map(|each| &*each.name));
        let known = if names.is_empty() { "none".to_owned() } else { names.join(", ") };
        return Err(Error::invalid(format!(
            "there is no derived signal {signal:?} to rebuild; the schema has {known}"
        )));
    };
    let cutoff = stats.tiers.iter().find(|each| each.tier == Tier::Raw).and_then(|raw| raw.cutoff);
    Ok(cutoff.filter(|&cutoff| found.oldest.is_some_and(|oldest| oldest < cutoff)))
}
