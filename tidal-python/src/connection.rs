//! One database as one process has it, and the rules for every call on it.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use pyo3::prelude::*;
use tidal_http::Client;
use tidal_io::{Database, Table};

use crate::errors::{self, ForkError, invalid};
use crate::fork::PerProcess;
use crate::job::{Job, Jobs, Work};
use crate::rows::Rows;
use crate::spool::Spool;

/// How long an exit waits for the calls of other threads to stop.
const EXIT_PATIENCE: Duration = Duration::from_secs(5);

/// Where a database is.
pub(crate) enum Origin {
    Memory,
    Folder,
    /// A write would set it apart from its replicas.
    NodeFolder,
    /// A forked process connects to it again.
    Server(Address),
}

#[derive(Clone)]
pub(crate) struct Address {
    pub(crate) url: String,
    pub(crate) token: Option<String>,
}

impl Address {
    pub(crate) fn connect(&self, progress: &Bound<'_, PyAny>) -> PyResult<Arc<dyn Database>> {
        let Self { url, token } = self.clone();
        let connect = move |_: &Job| Client::connect(&url, token.as_deref());
        Ok(Arc::new(Arc::<Jobs>::default().run(progress, Work::Reading("connecting"), connect)?))
    }
}

pub(crate) struct Connection {
    /// The path or the URL.
    pub(crate) location: String,
    origin: Origin,
    /// The `Progress` of `tidal/_progress.py`.
    progress: Py<PyAny>,
    /// Unlike the session, this is inherited.
    is_closed: AtomicBool,
    session: PerProcess<Session>,
}

struct Session {
    database: Arc<dyn Database>,
    jobs: Arc<Jobs>,
}

impl Connection {
    pub(crate) fn new(
        database: Arc<dyn Database>,
        location: String,
        origin: Origin,
        progress: Py<PyAny>,
    ) -> Self {
        let session = PerProcess::new(Session { database, jobs: Arc::default() });
        Self { location, origin, progress, is_closed: AtomicBool::new(false), session }
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.is_closed.load(SeqCst)
    }

    pub(crate) fn is_remote(&self) -> bool {
        matches!(self.origin, Origin::Server(_))
    }

    /// Makes a call that may be long, on a thread of its own.
    pub(crate) fn run<T: Send + 'static>(
        &self,
        py: Python<'_>,
        work: Work,
        call: impl FnOnce(&dyn Database, &Job) -> tidal_io::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let session = self.session(py)?;
        let database = session.database.clone();
        session.jobs.run(self.progress.bind(py), work, move |job| call(&*database, job))
    }

    /// Makes a call that gives a table, and reads all of that.
    pub(crate) fn fetch(
        &self,
        py: Python<'_>,
        work: Work,
        call: impl FnOnce(&dyn Database, &Job) -> tidal_io::Result<Table> + Send + 'static,
    ) -> PyResult<Rows> {
        self.run(py, work, |database, job| Ok(Spool::drain(call(database, job)?, job)?.into()))
    }

    /// Makes a call that is too short to be worth a thread, unless a server may keep it waiting.
    pub(crate) fn run_short<T: Send + 'static>(
        &self,
        py: Python<'_>,
        work: Work,
        call: impl FnOnce(&dyn Database) -> tidal_io::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        if self.is_remote() {
            return self.run(py, work, |database, _| call(database));
        }
        let session = self.session(py)?;
        let outcome = py.detach(|| errors::catching(|| call(&*session.database)))?;
        outcome.map_err(|error| errors::exception(py, &error))
    }

    /// Fails if the database must not be changed from here.
    pub(crate) fn check_writable(&self) -> PyResult<()> {
        if matches!(self.origin, Origin::NodeFolder) {
            let path = &self.location;
            return Err(invalid(format!(
                "{path} is a node's folder, which only its cluster may change"
            )));
        }
        Ok(())
    }

    /// In a forked process this leaves the parent's database alone.
    pub(crate) fn close(&self, py: Python<'_>) -> PyResult<()> {
        self.is_closed.store(true, SeqCst);
        let Some(session) = self.session.get(py) else { return Ok(()) };
        session.jobs.close();
        let database = session.database.clone();
        // A second call waits for the first, so that it too returns with the folder free.
        let close = move |_: &Job| match database.close() {
            Err(error) if matches!(error.database(), Some(tidal::Error::Closed)) => Ok(()),
            outcome => outcome,
        };
        Arc::<Jobs>::default().run(self.progress.bind(py), Work::Writing("closing"), close)
    }

    /// A job may be reading a frame, and must not call into an interpreter that is being torn down.
    pub(crate) fn close_at_exit(&self, py: Python<'_>) -> PyResult<()> {
        if let Some(session) = self.session.get(py) {
            session.jobs.close();
            session.jobs.wait(py, EXIT_PATIENCE);
        }
        if self.is_closed() { Ok(()) } else { self.close(py) }
    }

    fn session(&self, py: Python<'_>) -> PyResult<Arc<Session>> {
        if self.is_closed() {
            return Err(errors::closed());
        }
        if let Some(session) = self.session.get(py) {
            return Ok(session);
        }
        let Origin::Server(address) = &self.origin else { return Err(self.forked()) };
        let database = address.connect(self.progress.bind(py))?;
        Ok(self.session.renew(py, Session { database, jobs: Arc::default() }))
    }

    fn forked(&self) -> PyErr {
        let folder = match self.origin {
            Origin::Memory => "FOLDER",
            _ => &self.location,
        };
        ForkError::new_err(format!(
            "{} was opened before this process was forked, and only one process can use it; \
             to share a database, run `tidal serve {folder}` and use tidal.connect(url) in place of \
             tidal.open",
            self.location
        ))
    }
}
