//! The first pass of a frame's join, for a frame whose values are all [plain](super::plain).
//!
//! The general reader still picks the columns, from the first rows, so that their names mean what
//! they do in a file.

use std::cell::RefCell;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, RecordBatch, RecordBatchIterator};
use arrow_select::take::{TakeOptions, take};
use tidal::{Context, Db, EntityId, Features, Join};

use super::fates::{Fates, FrameAnswers};
use super::input::{JoinInput, run};
use super::leaks::LeakWatch;
use super::plain::{NotPlain, PlainTimes, values_of};
use super::tally::Tally;
use crate::formats::StoredFrame;
use crate::options::JoinOptions;
use crate::report::{
    Description, Error, ErrorKind, Message, Observer, Progress, Result, Step, Task,
};
use crate::source::Input;

const SAMPLE_ROWS: usize = 256;
/// This many rows are taken out of their columns at a time.
const STEP_ROWS: usize = 4096;

/// Why a pass has ended early.
enum Halt {
    NotPlain,
    Failed(Error),
}

impl From<NotPlain> for Halt {
    fn from(_: NotPlain) -> Self {
        Self::NotPlain
    }
}

/// Whatever is wrong with the frame, the general reader finds it again and gives its place.
impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        match error.kind() {
            ErrorKind::Invalid | ErrorKind::BadRows => Self::NotPlain,
            _ => Self::Failed(error),
        }
    }
}

/// Joins a frame, unless it needs the general reader. Then the observer has had no note.
pub(super) fn join_by_column(
    frame: &StoredFrame,
    features: &Features,
    options: &JoinOptions,
    observer: &dyn Observer,
) -> Result<Option<FrameAnswers>> {
    let pass = match Pass::over(frame, features, options, observer) {
        Ok(pass) => pass,
        Err(Halt::NotPlain) => return Ok(None),
        Err(Halt::Failed(error)) => return Err(error),
    };
    for description in pass.heard.descriptions.take() {
        observer.described(&description);
    }
    observer.note_all(pass.heard.notes.take());
    let joined = run(pass.join, pass.fates.with_entity(), observer)?;
    let notes = pass.tally.notes().into_iter().chain(pass.leaks.warnings()).collect();
    Ok(Some(FrameAnswers { joined, fates: pass.fates, notes }))
}

/// Keeps what is said of the first rows, until it is known to hold for the rest.
#[derive(Default)]
struct Heard {
    descriptions: RefCell<Vec<Description>>,
    notes: RefCell<Vec<Message>>,
}

impl Observer for Heard {
    fn described(&self, description: &Description) {
        self.descriptions.borrow_mut().push(description.clone());
    }

    fn note(&self, note: &Message) {
        self.notes.borrow_mut().push(note.clone());
    }
}

/// The positions of the frame's columns that a join reads.
struct Roles {
    time: usize,
    /// It is `None` if the features read only the context.
    entity: Option<usize>,
    context: Vec<(String, usize)>,
}

impl Roles {
    fn find(
        input: JoinInput<'_>,
        sample: &RecordBatch,
        join: &Join,
        db: &Db,
    ) -> Result<Self, Halt> {
        let file = input.with_roles_for(join, db)?;
        let names = file.sheet.names();
        let in_frame = |columns: &[usize]| match columns {
            [only] => sample.schema_ref().index_of(&names[*only]).map_err(|_| NotPlain),
            _ => Err(NotPlain),
        };
        let time = (0..names.len()).find(|&column| file.columns.is_of_time(column));
        let entity = &file.columns.entity;
        let mut context = Vec::new();
        for (name, columns) in file.columns.context() {
            context.push((name.to_owned(), in_frame(columns)?));
        }
        Ok(Self {
            time: in_frame(time.as_slice())?,
            entity: if entity.is_empty() { None } else { Some(in_frame(entity)?) },
            context,
        })
    }
}

struct Pass {
    roles: Roles,
    times: PlainTimes,
    heard: Heard,
    join: Join,
    leaks: LeakWatch,
    tally: Tally,
    fates: Fates,
}

impl Pass {
    fn over(
        frame: &StoredFrame,
        features: &Features,
        options: &JoinOptions,
        observer: &dyn Observer,
    ) -> Result<Self, Halt> {
        if options.read.filter.is_some() || !options.read.types.is_empty() {
            return Err(Halt::NotPlain);
        }
        let name = frame.name();
        let first = frame.batches()?.flatten().find(|batch| batch.num_rows() > 0);
        let first = first.ok_or(NotPlain)?;
        let sample = first.slice(0, first.num_rows().min(SAMPLE_ROWS));
        let mut pass = Self::start(name, &sample, features, options)?;

        let task = Task::of_rows(Step::Checking, Some(name), frame.rows());
        let progress = Progress::start(observer, task);
        for batch in frame.batches()? {
            let batch = batch?;
            for start in (0..batch.num_rows()).step_by(STEP_ROWS) {
                if observer.should_stop() {
                    return Err(Error::stopped().into());
                }
                pass.push(&batch.slice(start, STEP_ROWS.min(batch.num_rows() - start)))?;
                progress.report(pass.fates.len() as u64);
            }
        }
        Ok(pass)
    }

    /// `sample` has at least one row.
    fn start(
        name: &str,
        sample: &RecordBatch,
        features: &Features,
        options: &JoinOptions,
    ) -> Result<Self, Halt> {
        let heard = Heard::default();
        let join = features.join().map_err(Error::from)?;
        let input =
            Input::arrow(name, RecordBatchIterator::new([Ok(sample.clone())], sample.schema()));
        let roles =
            Roles::find(JoinInput::open(input, options, &heard)?, sample, &join, features.db())?;
        let of_times = unpacked(sample, roles.time)?;
        let times = PlainTimes::new(of_times.data_type(), values_of(&of_times)?[0], &options.key)?;
        let leaks = LeakWatch::new(features, options.key.time_zone.as_ref())?;
        let tally = Tally::default();
        Ok(Self { roles, times, heard, join, leaks, tally, fates: Fates::new() })
    }

    fn push(&mut self, rows: &RecordBatch) -> Result<(), Halt> {
        let times = unpacked(rows, self.roles.time)?;
        let times = values_of(&times)?;
        let entities = self.roles.entity.map(|column| unpacked(rows, column)).transpose()?;
        let entities = entities.as_deref().map(values_of).transpose()?;
        let mut context_arrays = Vec::new();
        for (_, column) in &self.roles.context {
            context_arrays.push(unpacked(rows, *column)?);
        }
        let mut context_values = Vec::new();
        for array in &context_arrays {
            context_values.push(values_of(array)?);
        }

        for (row, &time) in times.iter().enumerate() {
            let moment = self.times.moment(time)?;
            let mut context = Context::new();
            for ((name, _), values) in self.roles.context.iter().zip(&context_values) {
                context = context.field(name, values[row].in_context()?);
            }
            let cell = entities.as_ref().map(|entities| entities[row]);
            // Features that read only the context take any entity.
            let entity = cell.map_or(Ok(Some(EntityId::new(0))), |cell| cell.entity())?;
            if let Some(entity) = entity {
                self.join.push_with_context(entity, moment.time, &context).map_err(Error::from)?;
                self.leaks.see(moment);
            }
            // The tally looks only into texts.
            let text = entity.map(|_| cell.and_then(|cell| cell.text()).unwrap_or(""));
            self.tally.see(text, moment, &context);
            self.fates.push_kept(entity.is_some());
        }
        Ok(())
    }
}

/// A column, with its values in place of the keys of any dictionary.
fn unpacked(rows: &RecordBatch, column: usize) -> Result<ArrayRef, NotPlain> {
    let column = rows.column(column);
    let Some(dictionary) = column.as_any_dictionary_opt() else { return Ok(column.clone()) };
    let options = TakeOptions { check_bounds: true };
    take(dictionary.values(), dictionary.keys(), Some(options)).map_err(|_| NotPlain)
}
