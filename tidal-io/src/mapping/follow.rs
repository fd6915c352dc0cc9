//! Making an import's fields and entities agree with those that a database has.
//!
//! A field follows the events of the import's own signals, and failing those, the events of others.
//! Which signals it has is known only from a pass over its rows. So that pass is made only if the
//! answer matters, which it seldom does.

use std::collections::BTreeSet;

use tidal::{Db, Timestamp};

use super::events::EventFile;
use super::sample::{self, Replaced, Sample};
use crate::formats::Flow;
use crate::report::{Result, Step};
use crate::survey::StoredValues;

/// The signals and the times of an import's rows.
struct Extent {
    signals: BTreeSet<String>,
    first: Timestamp,
    last: Timestamp,
}

impl EventFile<'_> {
    /// Gives each field the type that the database has for it, where its cells allow that.
    pub(crate) fn follow_stored_types(files: &mut [Self], db: &Db) -> Result<()> {
        let Some(first) = files.first() else { return Ok(()) };
        let replaces = first.replaces;
        let names =
            sample::field_names(files.iter().map(|file| (file.sheet(), &file.roles.fields)));
        let mut samples = Vec::new();
        for signal in sample::stored_signals(db, |_| !names.is_empty())? {
            samples.push((sample::of_signal(db, &signal, &names, None)?, signal.name));
        }

        let differs = |file: &Self| samples.iter().any(|(sample, _)| file.differs_from(sample));
        let may_replace_a_say = replaces
            && (samples.iter().any(|(sample, _)| !sample.is_empty())
                || files.iter().any(|file| !file.point_zero_ids().is_empty()));
        let needs_extent = may_replace_a_say || files.iter().any(differs);
        let extent = needs_extent.then(|| Extent::of(files)).transpose()?;
        let replaced = extent.as_ref().filter(|_| replaces).and_then(Extent::replaced);

        let mut own = Sample::new();
        let mut others = Sample::new();
        let is_own = |name: &str| extent.as_ref().is_some_and(|rows| rows.signals.contains(name));
        for signal in sample::stored_signals(db, |name| !names.is_empty() && is_own(name))? {
            add(&mut own, &sample::of_signal(db, &signal, &names, replaced.as_ref())?);
        }
        for (sample, _) in samples.iter().filter(|(_, signal)| !is_own(signal)) {
            add(&mut others, sample);
        }

        let mut last_answer: Option<(Vec<String>, Option<bool>)> = None;
        for file in &mut *files {
            for field in file.roles.fields.all() {
                let name = field.name.as_str();
                let of_others = || others.get(name).and_then(StoredValues::stored_by_others);
                if let Some(stored) =
                    own.get(name).and_then(StoredValues::stored).or_else(of_others)
                {
                    file.sheet.follow(field.column, stored);
                }
            }
            // Files share their examples, so the database is asked once for a run of them.
            let ids = file.point_zero_ids().to_vec();
            let keeps = match last_answer.take() {
                Some((asked, keeps)) if asked == ids => keeps,
                _ => sample::keeps_point_zero(db, &file.kind, &ids, replaced.as_ref())?,
            };
            if let Some(keeps) = keeps {
                file.sheet.follow_ids(file.roles.key.entity[0], keeps);
            }
            last_answer = Some((ids, keeps));
            sample::follow_trimmed_ids(&mut file.sheet, &file.roles.key.entity, db, &file.kind)?;
        }
        Self::count_alike(files);
        Ok(())
    }

    fn differs_from(&self, sample: &Sample<'_>) -> bool {
        self.roles.fields.all().iter().any(|field| {
            let stored = sample.get(field.name.as_str()).and_then(StoredValues::stored);
            stored.is_some_and(|stored| self.sheet.differs_from(field.column, stored))
        })
    }

    /// Some of its entities that are written like `42.0`.
    fn point_zero_ids(&self) -> &[String] {
        match self.roles.key.entity[..] {
            [only] => self.sheet.point_zero_ids(only),
            _ => &[],
        }
    }
}

fn add<'n>(total: &mut Sample<'n>, sample: &Sample<'n>) {
    for (name, values) in sample {
        total.entry(name).or_default().absorb(values);
    }
}

impl Extent {
    fn of(files: &[EventFile<'_>]) -> Result<Self> {
        let mut extent =
            Self { signals: BTreeSet::new(), first: Timestamp::MAX, last: Timestamp::MIN };
        for file in files {
            file.sheet.read(Some(Step::Comparing), |row| -> Result<Flow> {
                if file.sheet.passes(row)
                    && let Ok(mapped) = file.event(row)
                {
                    extent.first = extent.first.min(mapped.moment.time);
                    extent.last = extent.last.max(mapped.moment.time);
                    // The check of the rows refuses more signals than the limit.
                    let has_room = extent.signals.len() < tidal::limits::SIGNALS;
                    if has_room && !extent.signals.contains(&*mapped.signal) {
                        extent.signals.insert(mapped.signal.into_owned());
                    }
                }
                Ok(Flow::Continue)
            })?;
        }
        Ok(extent)
    }

    fn replaced(&self) -> Option<Replaced<'_>> {
        let times = self.first..=self.last;
        (!times.is_empty()).then_some(Replaced { signals: &self.signals, times })
    }
}
