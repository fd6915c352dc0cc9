//! Settling the columns of several files as one, so that a value does not depend on which file it is in.
//!
//! Columns are matched by name. A file that is clear in itself keeps its own decimal mark, its own
//! order of day and month and its own unit of time, and only one that is not asks the others.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap};
use std::rc::Rc;

use tidal::{Condition, Timestamp, expr};

use super::decimal_marks::MarksAcrossFiles;
use super::sheet::Sheet;
use super::summary::Summary;
use crate::options::ReadOptions;
use crate::report::{Error, Result, Setting, message};
use crate::scalars::times::TimeClues;
use crate::scalars::words::is_like;

/// Gives each column of each sheet its reading, from what the last pass over it found.
pub(crate) fn settle(sheets: &mut [&mut Sheet<'_>]) {
    let are_several = sheets.len() > 1;
    let mut marks = MarksAcrossFiles::default();
    let mut times = HashMap::<String, TimeClues>::new();
    for sheet in sheets.iter().filter(|_| are_several) {
        let clues = sheet.mark_clues();
        for (name, found) in sheet.survey.by_name() {
            marks.see(&clues, name, &found.profile);
            if let Some(evidence) = &found.time_evidence {
                times.entry(name.clone()).or_default().see(evidence);
            }
        }
    }

    let mut summaries = HashMap::<String, Summary>::new();
    for sheet in sheets.iter_mut() {
        let clues = sheet.mark_clues();
        let file = sheet.name().to_owned();
        for ((name, found), column) in sheet.survey.by_name().zip(&mut sheet.columns) {
            let mark = clues.mark_of(name, &found.profile, &marks);
            column.reading.mark = mark;
            column.time_clues = times.get(name).copied().unwrap_or_default();
            let mut summary = found.profile.summary(mark.unwrap_or_default());
            if are_several {
                summary.census.place_in(&file);
            }
            match summaries.entry(name.clone()) {
                Entry::Occupied(mut earlier) => earlier.get_mut().absorb(&summary),
                Entry::Vacant(first) => drop(first.insert(summary)),
            }
        }
    }

    let summaries: HashMap<_, _> =
        summaries.into_iter().map(|(name, summary)| (name, Rc::new(summary))).collect();
    for sheet in sheets {
        sheet.is_one_of_several = are_several;
        for ((name, _), column) in sheet.survey.by_name().zip(&mut sheet.columns) {
            column.summary = Rc::clone(&summaries[name]);
        }
        for column in 0..sheet.columns.len() {
            sheet.choose_reading(column);
        }
    }
}

/// The names that any of the sheets has.
pub(super) fn all_names<'s>(sheets: &'s [Sheet<'_>]) -> BTreeSet<&'s str> {
    sheets.iter().flat_map(Sheet::names).map(String::as_str).collect()
}

/// Refuses a type that is given for a column which none of the sheets has, or two for one column.
pub(crate) fn check_given_types(sheets: &[Sheet<'_>], options: &ReadOptions) -> Result<()> {
    if options.types.is_empty() {
        return Ok(());
    }
    let names = Vec::from_iter(all_names(sheets));
    for (position, (name, given)) in options.types.iter().enumerate() {
        let setting = Setting::Type(name.clone(), *given);
        if !names.iter().any(|column| is_like(column, name)) {
            let cause = message!(setting, ": ", unknown_column(name, &names));
            return Err(Error::invalid(cause).about_column(name));
        }
        let differs = |(other, other_type): &&(String, _)| other == name && other_type != given;
        if let Some((_, earlier)) = options.types[..position].iter().find(differs) {
            let earlier = Setting::Type(name.clone(), *earlier);
            return Err(Error::invalid(message!("give ", earlier, " or ", setting, ", not both")));
        }
    }
    Ok(())
}

/// Says that a column is unknown as SQL would, with the nearest name.
fn unknown_column(name: &str, known: &[&str]) -> String {
    let condition = Condition::new(&expr::col(name).to_string(), Timestamp::MIN);
    match condition.and_then(|condition| condition.check(known, &[])) {
        Err(tidal::Error::InvalidQuery { reason, .. }) => reason,
        _ => format!("unknown column {name:?}"),
    }
}
