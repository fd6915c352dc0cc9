//! Reading features at the time that the user asks for, from a database or from a cluster.
//!
//! [`Reader`] hides which of the two it is. [`At`] prints what was read, and then the notes that
//! explain an answer which could surprise.

mod reader;

use std::fmt::Display;

use anyhow::Result;
use tidal::{Clock, Entity, EntityId, Feature, Features, SystemClock, Timestamp};
use tidal_io::ReadTime;

pub use self::reader::{Ranking, Reader};
use crate::output::{Cell, Output, note};

/// After this many half-lives a score is under a millionth of what it was.
const HALF_LIVES_TO_FADE: u32 = 20;

#[derive(clap::Args)]
pub struct At {
    /// The time to read at: a date, a date and time, Unix time, now, or latest (the newest event)
    #[arg(long = "at", value_name = "TIME", default_value = "now", allow_negative_numbers = true)]
    pub time: ReadTime,
}

impl At {
    /// Prints a row for each entity that leads.
    pub fn print_top(
        &self,
        reader: Reader<'_>,
        ranking: &Ranking<'_>,
        output: &Output,
    ) -> Result<()> {
        let leaders = reader.top(self.time, ranking)?;
        // A top list does not say whether its feature is approximate, and a read of one leader does.
        let names = [ranking.feature.to_owned()];
        let first = Vec::from_iter(leaders.first().map(|first| first.entity.id()));
        let approximate = reader.read(self.time, &first, &names)?.approximate;

        let make_cell = Cell::of_feature(ranking.feature);
        let mut printer = output.printer(&["entity", ranking.feature]);
        for leader in &leaders {
            printer.push(vec![Cell::text(&leader.entity), make_cell(leader.value)])?;
        }
        printer.finish()?;
        note_approximate_names(&approximate);
        self.note_if_faded(reader, &[], &names);
        Ok(())
    }

    /// Prints a row for each entity, with a column for each feature.
    pub fn print(
        &self,
        reader: Reader<'_>,
        entities: &[Entity],
        names: &[String],
        output: &Output,
    ) -> Result<()> {
        let ids = Vec::from_iter(entities.iter().map(EntityId::from));
        let matrix = reader.read(self.time, &ids, names)?;

        let cell_makers = Vec::from_iter(names.iter().map(|name| Cell::of_feature(name)));
        let mut printer = output.printer(&[&["entity".to_owned()], names].concat());
        for (index, entity) in entities.iter().enumerate() {
            let values = &matrix.values[index * names.len()..];
            let mut row = vec![Cell::text(entity)];
            for (make_cell, &value) in cell_makers.iter().zip(values) {
                row.push(make_cell(value));
            }
            printer.push(row)?;
        }
        printer.finish()?;
        note_approximate_names(&matrix.approximate);
        self.note_if_faded(reader, entities, names);
        Ok(())
    }

    /// Someone who reads an old log as of now sees only zeros, and would take that for a fault.
    fn note_if_faded(&self, reader: Reader<'_>, entities: &[Entity], names: &[String]) {
        if self.time != ReadTime::Now {
            return;
        }
        // The answer is out, and a node that has gone since then takes nothing from it.
        let Ok(Some(newest)) = reader.newest(entities) else { return };
        if names.iter().any(|name| has_faded(name, newest)) {
            note(format!(
                "note: the newest event is from {newest}, too long ago to show now; try --at latest"
            ));
        }
    }
}

/// Whether an event at `newest` has left the feature's window by now, or has all but left its score.
fn has_faded(name: &str, newest: Timestamp) -> bool {
    let Ok(feature) = name.parse::<Feature>() else { return false };
    let lifetime = match feature.half_life() {
        Some(half_life) => Some(half_life * HALF_LIVES_TO_FADE),
        None => feature.window().and_then(|window| window.length()),
    };
    lifetime.is_some_and(|lifetime| newest.saturating_add(lifetime) < SystemClock.now())
}

pub fn note_approximate(features: &Features) -> Result<()> {
    note_approximate_names(&features.approximate()?);
    Ok(())
}

fn note_approximate_names(names: &[impl Display]) {
    for name in names {
        note(format!(
            "note: {name} is approximate: its half-life was not declared before raw events expired, \
             so their weights count at the middle of their hour or day"
        ));
    }
}
