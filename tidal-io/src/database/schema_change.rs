//! Changing a schema. All is checked first, so that a mistyped name changes nothing at all.

use std::io::Cursor;

use tidal::{Db, HalfLife, LeftOut, Retention, Schema, Signal, Tier};

use super::requests::{SchemaChange, SchemaText};
use crate::notes;
use crate::rebuild::lost_by_rebuild;
use crate::report::{Error, Message, Observer, Result, Setting, counted, message};
use crate::schema_file::{SchemaFile, find_signal};
use crate::source::Input;

/// One decay score of one signal.
struct Score<'a> {
    signal: &'a str,
    half_life: HalfLife,
}

impl SchemaText {
    /// Parses it.
    pub fn parse(&self) -> Result<SchemaFile> {
        const JSON_NAME: &str = "the schema";
        match self {
            Self::Toml { name, text } => {
                SchemaFile::read(Input::reader(name, Cursor::new(text.clone())))
            }
            Self::Json(text) => match serde_json::from_str::<SchemaFile>(text) {
                Ok(file) => Ok(file.named(JSON_NAME)),
                Err(error) => Err(Error::refused(error).in_file(JSON_NAME)),
            },
        }
    }
}

impl SchemaChange {
    pub(super) fn make(&self, db: &Db, observer: &dyn Observer) -> Result<Schema> {
        let file = self.apply.as_ref().map(SchemaText::parse).transpose()?;
        let stored = db.schema()?;
        let retention = self.retention(db, file.as_ref(), stored.retention())?;
        let scores = self.scores_to_drop(&stored)?;
        for signal in &self.drop_signal {
            known_signal(&stored, signal)?;
        }
        let wanted = file.map(|file| file.schema(&stored, None)).transpose()?;
        self.check_no_source_is_dropped(&stored, wanted.as_ref())?;
        self.check_rebuilds(db)?;

        // Half-lives are added while the events that they are built from are still there.
        if let Some(wanted) = &wanted {
            db.extend_schema(wanted)?;
        }
        for score in scores {
            db.drop_half_life(score.signal, score.half_life.length())?;
        }
        for signal in &self.rebuild {
            db.rebuild_signal(signal)?;
        }
        // A source cannot go before the signals that are derived from it.
        let mut dropped = Vec::from_iter(stored.signals().iter().filter(|each| self.drops(each)));
        dropped.sort_by_key(|signal| !signal.is_derived());
        for signal in dropped {
            db.drop_signal(signal.name())?;
        }
        db.set_retention(retention)?;
        if !self.drop_signal.is_empty() {
            db.compact()?;
        }

        let schema = db.schema()?;
        if let Some(wanted) = &wanted {
            observer.note_all(notes_on_leftovers(&schema, wanted));
        }
        self.note_filled(db, &stored, observer)?;
        let declared = schema.signals().iter().flat_map(Signal::features);
        for name in db.features(declared)?.approximate()? {
            let note = format!("{name} is approximate: it was added after raw events had expired");
            observer.note(&note.into());
        }
        for signal in schema.signals() {
            let since = signal.declared_since();
            observer.note_all(since.map(|since| notes::on_since(signal.name(), since)));
        }
        Ok(schema)
    }

    fn drops(&self, signal: &Signal) -> bool {
        self.drop_signal.iter().any(|name| name == signal.name())
    }

    /// An option sets a tier's retention outright. Once there are events, a file can only lengthen it.
    fn retention(
        &self,
        db: &Db,
        file: Option<&SchemaFile>,
        stored: Retention,
    ) -> Result<Retention> {
        let has_had_events = db.stats()?.newest().is_some();
        let mut retention = match file {
            Some(file) => file.retention(stored)?,
            None => stored,
        };
        for (tier, given) in [
            (Tier::Raw, self.keep_raw),
            (Tier::Hourly, self.keep_hourly),
            (Tier::Daily, self.keep_daily),
        ] {
            let current = stored.of(tier);
            let wanted = retention.of(tier);
            if let Some(keep) = given {
                retention = retention.keep(tier, keep);
            } else if has_had_events && wanted < current {
                let cause = format!(
                    "the file would shorten {tier} retention from {current} to {wanted}, which \
                     deletes data; to do that, add "
                );
                return Err(Error::invalid(message!(cause, Setting::Keep(tier, wanted))));
            }
        }
        // Building a schema checks that the tiers are in order.
        Ok(Schema::builder().retention(retention).build()?.retention())
    }

    fn scores_to_drop(&self, stored: &Schema) -> Result<Vec<Score<'_>>> {
        let mut scores = Vec::new();
        for name in &self.drop_half_life {
            let Some((signal, half_life)) = name.split_once(".decay.") else {
                let cause = format!("{name:?} is not a score; write it like view.decay.1h");
                return Err(Error::invalid(cause));
            };
            let half_life = half_life.parse()?;
            if !known_signal(stored, signal)?.declared_half_lives().contains(&half_life) {
                return Err(Error::invalid(format!(
                    "signal {signal} has no half-life {half_life}"
                )));
            }
            scores.push(Score { signal, half_life });
        }
        Ok(scores)
    }

    fn check_no_source_is_dropped(&self, stored: &Schema, wanted: Option<&Schema>) -> Result<()> {
        let signals = stored.signals().iter().chain(wanted.into_iter().flat_map(Schema::signals));
        for signal in signals.filter(|signal| !self.drops(signal)) {
            let name = signal.name();
            if let Some(source) =
                signal.sources().iter().find(|each| self.drop_signal.contains(each))
            {
                let cause = format!("{name} is derived from {source}; to drop both, add ");
                return Err(Error::invalid(message!(cause, Setting::DropSignal(name.to_owned()))));
            }
        }
        Ok(())
    }

    fn check_rebuilds(&self, db: &Db) -> Result<()> {
        for signal in &self.rebuild {
            if let Some(cutoff) = lost_by_rebuild(db, signal)?
                && !self.yes
            {
                let cause = format!(
                    "rebuilding {signal} would lose its history before {cutoff}, since those raw \
                     events have expired; to do that, add "
                );
                return Err(Error::invalid(message!(cause, Setting::Yes)));
            }
        }
        Ok(())
    }

    /// Says what each derived signal that is new or rebuilt has made of the stored events.
    fn note_filled(&self, db: &Db, before: &Schema, observer: &dyn Observer) -> Result<()> {
        for signal in db.stats()?.signals {
            let name = &signal.name;
            let was_filled = self.rebuild.contains(name) || find_signal(before, name).is_none();
            if was_filled && signal.left_out.is_some() {
                observer.filled(name, signal.events);
                observer.note_all(notes::on_left_out_of(&signal, LeftOut::default()));
            }
        }
        Ok(())
    }
}

fn known_signal<'a>(schema: &'a Schema, name: &str) -> Result<&'a Signal> {
    find_signal(schema, name).ok_or_else(|| {
        let names = Vec::from_iter(schema.signals().iter().map(Signal::name));
        let known = if names.is_empty() { counted(0, "signal") } else { names.join(", ") };
        Error::invalid(format!("unknown signal {name:?}; the schema has {known}"))
    })
}

/// Someone who took a line out of the file may think that applying it removes what that declared.
fn notes_on_leftovers(stored: &Schema, wanted: &Schema) -> Vec<Message> {
    let sources = Vec::from_iter(wanted.signals().iter().flat_map(Signal::sources));
    let lacks = |what: &str| format!("the file lacks {what}, which stays; ");
    let mut notes = Vec::new();
    for signal in stored.signals() {
        let name = signal.name();
        let Some(in_file) = find_signal(wanted, name) else {
            if !sources.iter().any(|source| *source == name) {
                let drop = Setting::DropSignal(name.to_owned());
                notes.push(message!(lacks(name), drop, " deletes it"));
            }
            continue;
        };
        for half_life in signal.declared_half_lives() {
            if !in_file.declared_half_lives().contains(&half_life) {
                let score = format!("{name}.decay.{half_life}");
                notes.push(message!(lacks(&score), Setting::DropHalfLife(score), " drops it"));
            }
        }
    }
    notes
}
