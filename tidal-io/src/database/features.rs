//! Prepared features of a database in this process.

use tidal::{Context, EntityId, Features};

use super::calls::PreparedFeatures;
use crate::arrow::Table;
use crate::join::join_to_table;
use crate::notes;
use crate::options::JoinOptions;
use crate::reads::ReadTime;
use crate::report::{Error, Observer, Result};
use crate::source::Input;

/// A longer read asks the observer whether to stop after each step of this many entities.
const ENTITIES_PER_STEP: usize = 4096;

pub(super) struct LocalFeatures(pub(super) Features);

impl PreparedFeatures for LocalFeatures {
    fn names(&self) -> &[String] {
        self.0.names()
    }

    fn approximate(&self) -> Result<Vec<String>> {
        Ok(self.0.approximate()?.into_iter().map(str::to_owned).collect())
    }

    fn read(
        &self,
        entities: &[EntityId],
        context: &Context,
        at: ReadTime,
        out: &mut [f64],
        observer: &dyn Observer,
    ) -> Result<()> {
        // Both of these share the plan, and a live read with no context needs neither.
        let mut features = &self.0;
        let past;
        if at != ReadTime::Now {
            past = features.as_of(at.resolve(features.db())?);
            features = &past;
        }
        let in_context;
        if !context.fields().is_empty() {
            in_context = features.with_context(context)?;
            features = &in_context;
        }
        read_in_steps(features, entities, out, observer)
    }

    fn note_on_read(&self, context: &Context, at: ReadTime, observer: &dyn Observer) -> Result<()> {
        note_on_read(&self.0, context, at, observer)
    }

    fn join(&self, input: Input, options: &JoinOptions, observer: &dyn Observer) -> Result<Table> {
        join_to_table(input, &self.0, options, observer)
    }
}

fn read_in_steps(
    features: &Features,
    entities: &[EntityId],
    out: &mut [f64],
    observer: &dyn Observer,
) -> Result<()> {
    let width = features.names().len();
    // A matrix of the wrong size goes to the read whole, for its error.
    let fits = width > 0 && entities.len().checked_mul(width) == Some(out.len());
    if entities.len() <= ENTITIES_PER_STEP || !fits {
        return Ok(features.read(entities, out)?);
    }
    let parts = out.chunks_mut(ENTITIES_PER_STEP * width);
    for (step, part) in entities.chunks(ENTITIES_PER_STEP).zip(parts) {
        if observer.should_stop() {
            return Err(Error::stopped());
        }
        features.read(step, part)?;
    }
    Ok(())
}

pub(super) fn note_on_read(
    features: &Features,
    context: &Context,
    at: ReadTime,
    observer: &dyn Observer,
) -> Result<()> {
    let db = features.db();
    if at == ReadTime::Now
        && let Some(newest) = db.stats()?.newest()
    {
        observer.note_all(notes::on_faded(features.names(), newest));
    }
    observer.note_all(notes::on_unread_context(db, features.names(), context)?);
    Ok(())
}
