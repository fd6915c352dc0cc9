//! The native half of `tidal.Features`.
//!
//! A read takes microseconds, so unlike other calls it has no Python wrapper, and a thread only if a
//! server may keep it waiting. It allocates the ids, the matrix and the context, and nothing else.

use std::cell::{Cell, RefCell};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use numpy::ndarray::Array2;
use numpy::{IntoPyArray, PyArray2};
use pyo3::prelude::*;
use tidal::{Context, EntityId};
use tidal_io::{Observer, PreparedFeatures, ReadTime};

use crate::arguments::{Arguments, list, text};
use crate::connection::Connection;
use crate::errors::{self, InternalError, at};
use crate::fork::PerProcess;
use crate::handle::Handle;
use crate::job::{TICK, Work};
use crate::rows::Rows;
use crate::{entities, options, sources, values};

/// How many sorts of read are remembered as having had their notes.
const SORTS_OF_READ: usize = 16;
const PREPARING: Work = Work::Reading("preparing features");
const READING: Work = Work::Reading("reading");

type Features = Arc<dyn PreparedFeatures>;

#[pyclass(frozen, subclass, module = "tidal._native")]
pub(crate) struct Prepared {
    handle: Py<Handle>,
    names: Vec<String>,
    features: PerProcess<Features>,
    /// The hashes of [`sort_of_read`], and then zeros.
    noted: [AtomicU64; SORTS_OF_READ],
}

#[pymethods]
impl Prepared {
    #[new]
    fn new(py: Python<'_>, handle: Py<Handle>, arguments: Arguments<'_>) -> PyResult<Self> {
        let names = arguments.required("names", |given| list(given, text))?;
        let wanted = names.clone();
        let connection = &handle.get().connection;
        let features = connection.run(py, PREPARING, move |db, job| db.features(&wanted, job))?;
        let features = PerProcess::new(features.into());
        Ok(Self { handle, names, features, noted: Default::default() })
    }

    /// The features as they were spelled, which is the order of the columns.
    #[getter]
    fn names(&self) -> Vec<String> {
        self.names.clone()
    }

    /// Read a matrix with a row for each entity and a column for each feature.
    ///
    /// It is float64 in C order, with NaN for a missing value, as LightGBM and scikit-learn take it.
    ///
    /// Args:
    ///     entities: A list, a NumPy array or a series, of whole numbers or texts.
    ///     context: What the features need besides the candidate, such as `{"user": 42}`.
    ///     at: The time to read at. By default it is now.
    ///
    /// >>> db.features(["view.count.24h"]).read(["lamp", 42], at="2024-01-15 18:00")
    /// array([[1.],
    ///        [0.]])
    #[pyo3(signature = (entities, *, context = None, at = None))]
    fn read<'py>(
        &self,
        entities: &Bound<'py, PyAny>,
        context: Option<&Bound<'py, PyAny>>,
        at: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let py = entities.py();
        let features = self.features(py)?;
        let ids: Vec<EntityId> = entities::many("entities", entities)?;
        let context = optional("context", context, values::context)?.unwrap_or_default();
        let time = optional("at", at, values::read_time)?.unwrap_or(ReadTime::Now);

        let shape = (ids.len(), self.names.len());
        let cells = ids.len().saturating_mul(self.names.len());
        let mut values = entities::room_for(cells)?;
        let sort = sort_of_read(&context, time);
        let unnoted = self.free_slot(sort).map(|slot| (slot, features.clone(), context.clone()));
        let read = move |observer: &dyn Observer| {
            values.resize(cells, 0.0);
            features.read(&ids, &context, time, &mut values, observer).map(|()| values)
        };
        let values = if self.connection().is_remote() {
            self.connection().run(py, READING, |_, job| read(job))?
        } else {
            on_this_thread(py, read)?
        };
        if let Some((slot, features, context)) = unnoted {
            slot.store(sort, Relaxed);
            self.connection()
                .run(py, READING, move |_, job| features.note_on_read(&context, time, job))?;
        }

        let matrix = Array2::from_shape_vec(shape, values);
        Ok(matrix.map_err(|error| InternalError::new_err(error.to_string()))?.into_pyarray(py))
    }

    fn _join(
        &self,
        py: Python<'_>,
        source: &Bound<'_, PyAny>,
        arguments: Arguments<'_>,
    ) -> PyResult<Rows> {
        let features = Features::clone(&*self.features(py)?);
        let options = options::join(&arguments)?;
        let input = sources::input(source)?;
        let joining = Work::Reading("joining");
        self.connection().fetch(py, joining, move |_, job| features.join(input, &options, job))
    }
}

impl Prepared {
    fn connection(&self) -> &Connection {
        &self.handle.get().connection
    }

    /// After a fork they are prepared again, which only a server allows.
    fn features(&self, py: Python<'_>) -> PyResult<Arc<Features>> {
        if self.connection().is_closed() {
            return Err(errors::closed());
        }
        if let Some(features) = self.features.get(py) {
            return Ok(features);
        }
        let names = self.names.clone();
        let features =
            self.connection().run(py, PREPARING, move |db, _| db.features(&names, &()))?;
        Ok(self.features.renew(py, features.into()))
    }

    /// Where to remember a sort of read, if it is new. Finding a read's notes takes longer than the
    /// read, so only the first of each sort has them.
    fn free_slot(&self, sort: u64) -> Option<&AtomicU64> {
        let slot = self.noted.iter().find(|slot| [0, sort].contains(&slot.load(Relaxed)))?;
        (slot.load(Relaxed) == 0).then_some(slot)
    }
}

/// Runs a read without the GIL, and with no thread of its own.
fn on_this_thread(
    py: Python<'_>,
    read: impl FnOnce(&dyn Observer) -> tidal_io::Result<Vec<f64>> + Send,
) -> PyResult<Vec<f64>> {
    let outcome = py.detach(|| {
        let signals = Signals::default();
        let outcome = errors::catching(|| read(&signals));
        signals.raised.take().map_or(outcome, Err)
    })?;
    outcome.map_err(|error| errors::exception(py, &error))
}

/// A hash, which is never 0, of the names in a read's context and of whether it is of now.
fn sort_of_read(context: &Context, time: ReadTime) -> u64 {
    let mut hasher = DefaultHasher::new();
    (time == ReadTime::Now).hash(&mut hasher);
    for (name, _) in context.fields() {
        name.hash(&mut hasher);
    }
    hasher.finish() | 1
}

fn optional<T>(
    name: &str,
    given: Option<&Bound<'_, PyAny>>,
    read: fn(&Bound<'_, PyAny>) -> PyResult<T>,
) -> PyResult<Option<T>> {
    given.map(|given| read(given).map_err(|error| at(given.py(), name, error))).transpose()
}

/// Runs Python's signal handlers during a long read, and stops it if one raises an exception.
#[derive(Default)]
struct Signals {
    last_run: Cell<Option<Instant>>,
    raised: RefCell<Option<PyErr>>,
}

impl Observer for Signals {
    fn should_stop(&self) -> bool {
        match self.last_run.get() {
            Some(last_run) if last_run.elapsed() < TICK => {}
            Some(_) => {
                if let Some(Err(raised)) = Python::try_attach(|py| py.check_signals()) {
                    self.raised.replace(Some(raised));
                }
                self.last_run.set(Some(Instant::now()));
            }
            None => self.last_run.set(Some(Instant::now())),
        }
        self.raised.borrow().is_some()
    }
}
