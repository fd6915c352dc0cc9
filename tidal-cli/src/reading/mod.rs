//! Reading features at the time that the user asks for, from a database or from a cluster.
//!
//! [`Reader`] hides which of the two it is. [`At`] prints what was read, and then the notes that
//! explain an answer which could surprise.

mod context;
mod reader;

use std::slice;

use anyhow::Result;
use tidal::{Context, Entity, EntityId, Error, Feature, Features};
use tidal_io::{ReadTime, notes};

pub use self::context::{ContextFlag, with_context_flag};
use self::context::{flag_for, missing_name};
pub use self::reader::{Ranking, Reader};
use crate::commands::print_notes;
use crate::output::{Cell, Output, note};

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
        let list = reader.top(self.time, ranking)?;
        let names = [ranking.feature.to_owned()];
        let approximate = reader.approximate_in_top(self.time, &names, &list.leaders)?;

        let make_cell = Cell::of_feature(ranking.feature);
        let mut printer = output.printer(&["entity", ranking.feature]);
        for leader in &list.leaders {
            printer.push(vec![Cell::text(&leader.entity), make_cell(leader.value)])?;
        }
        printer.finish()?;
        print_notes(&notes::on_misjudged(&list));
        note_approximate_names(&approximate);
        self.note_if_faded(reader, &[], &names);
        if !ranking.context.fields().is_empty() {
            print_notes(&notes::on_unread_context(&reader.planner()?, &names, ranking.context)?);
        }
        Ok(())
    }

    /// The features that the schema declares, but for those of derived signals that cannot be read in
    /// this context or at this time. A note names each that is left out.
    pub fn declared_features(
        &self,
        reader: Reader<'_>,
        entities: &[Entity],
        context: &Context,
    ) -> Result<Vec<String>> {
        let first = Vec::from_iter(entities.first().map(EntityId::from));
        let mut names = Vec::new();
        let planner = reader.planner()?;
        let trial = Reader::Local(&planner);
        let time = reader.settled(self.time)?;
        for signal in planner.schema()?.signals() {
            if !signal.is_derived() {
                names.extend(signal.features());
                continue;
            }
            if !reader.offers(signal) {
                note(format!("note: left out {}, which is not offered over a URL", signal.name()));
                continue;
            }
            for name in signal.features() {
                let Err(error) = trial.read(time, &first, slice::from_ref(&name), context) else {
                    names.push(name);
                    continue;
                };
                if let Some(missing) = missing_name(&error) {
                    let flag = flag_for(missing);
                    note(format!("note: left out {}, which needs {flag}", signal.name()));
                    break;
                }
                let Some(since) = signal.declared_since().filter(|_| is_expired(&error)) else {
                    return Err(error);
                };
                note(format!("note: left out {name}, since its signal counts only from {since}"));
            }
        }
        Ok(names)
    }

    /// Prints a row for each entity, with a column for each feature.
    pub fn print(
        &self,
        reader: Reader<'_>,
        entities: &[Entity],
        names: &[String],
        context: &Context,
        output: &Output,
    ) -> Result<()> {
        let ids = Vec::from_iter(entities.iter().map(EntityId::from));
        let matrix = reader.read(self.time, &ids, names, context)?;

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
        if let Reader::Local(db) = reader {
            note_empty_fields(&db.features(names)?, &matrix.values)?;
            print_notes(&notes::on_unread_context(db, names, context)?);
        }
        Ok(())
    }

    fn note_if_faded(&self, reader: Reader<'_>, entities: &[Entity], names: &[String]) {
        if self.time != ReadTime::Now {
            return;
        }
        // The answer is out, and a node that has gone since then takes nothing from it.
        let Ok(Some(newest)) = reader.newest(entities) else { return };
        print_notes(notes::on_faded(names, newest).as_slice());
    }
}

fn is_expired(error: &anyhow::Error) -> bool {
    matches!(error.downcast_ref(), Some(Error::Expired { .. }))
}

/// Says why a record's field is missing in every row of `values`.
fn note_empty_fields(features: &Features, values: &[f64]) -> Result<()> {
    let unknown = features.unknown_fields()?;
    let names = features.names();
    for (index, name) in names.iter().enumerate() {
        let mut column = values.iter().skip(index).step_by(names.len());
        if unknown.contains(&name.as_str()) {
            print_notes(&[notes::on_unknown_field(name)]);
        } else if name.parse::<Feature>().is_err() && column.all(|value| value.is_nan()) {
            note(format!(
                "note: {name} is missing: it needs a record, at the time of the read, in which that \
                 field is a number, a bool or a time"
            ));
        }
    }
    Ok(())
}

fn note_approximate_names(names: &[String]) {
    print_notes(&Vec::from_iter(names.iter().map(|name| notes::on_approximate(name))));
}
