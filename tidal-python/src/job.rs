//! Running a long call so that Ctrl-C stops it.
//!
//! Python runs signal handlers only on its main thread, and only with the GIL. So the call runs on a
//! thread of its own, while the caller's waits without the GIL. That one wakes every [`TICK`] to run
//! the handlers and redraw the progress bar, even if the call is blocked on a socket or a disk.
//!
//! | After Ctrl-C, a call that | Is asked to stop, and is waited for |
//! |---|---|
//! | Only reads | For [`PATIENCE`] |
//! | Writes | Until it has stopped, or until a second Ctrl-C |
//!
//! A call that is no longer waited for is *abandoned*. If it had begun to write, later calls that
//! write wait for it, so that an import and its repeat never run side by side.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{mem, process, thread};

use pyo3::prelude::*;
use tidal::Remedy;
use tidal_io::{Description, ErrorKind, Message, Observer, Setting, Task, TaskUnit};

use crate::errors::{self, ForkError, InternalError, RetryError};

pub(crate) const TICK: Duration = Duration::from_millis(50);
const PATIENCE: Duration = Duration::from_secs(1);
/// A call that ends within this shows no progress.
const QUIET: Duration = Duration::from_millis(500);
const REDRAW: Duration = Duration::from_millis(200);
/// As much as a main thread has, which is where the command makes the same calls.
const STACK_BYTES: usize = 8 << 20;

/// What a job does to the database, with the words that its progress bar starts with.
#[derive(Clone, Copy)]
pub(crate) enum Work {
    Reading(&'static str),
    Writing(&'static str),
}

/// The jobs of one database in one process.
#[derive(Default)]
pub(crate) struct Jobs {
    is_closed: AtomicBool,
    running: Arc<AtomicUsize>,
    abandoned_writers: Arc<AtomicUsize>,
}

/// One of a count, until it is dropped.
struct Counted(Arc<AtomicUsize>);

impl Counted {
    fn among(count: &Arc<AtomicUsize>) -> Self {
        count.fetch_add(1, SeqCst);
        Self(count.clone())
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.fetch_sub(1, SeqCst);
    }
}

/// What a job's thread and its caller's tell each other.
pub(crate) struct Job {
    jobs: Arc<Jobs>,
    is_interrupted: AtomicBool,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    task: Option<Stage>,
    notes: Vec<Message>,
    roles: Vec<String>,
    is_writing: bool,
    is_abandoned: bool,
    abandoned_writer: Option<Counted>,
}

/// How far a job has got.
#[derive(Clone, Default)]
pub(crate) struct Stage {
    pub(crate) title: String,
    pub(crate) done: u64,
    pub(crate) total: Option<u64>,
    pub(crate) in_bytes: bool,
}

type Outcome<T> = PyResult<tidal_io::Result<T>>;

impl Jobs {
    /// Asks every job to stop.
    pub(crate) fn close(&self) {
        self.is_closed.store(true, SeqCst);
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.is_closed.load(SeqCst)
    }

    /// Waits for their threads to end, but no longer than `limit`.
    pub(crate) fn wait(&self, py: Python<'_>, limit: Duration) {
        let started = Instant::now();
        while self.running.load(SeqCst) > 0 && started.elapsed() < limit {
            py.detach(|| thread::sleep(TICK));
        }
    }

    /// Runs `call` on a thread, and then raises its notes as warnings. `progress` is the
    /// `Progress` of `tidal/_progress.py`.
    pub(crate) fn run<T: Send + 'static>(
        self: &Arc<Self>,
        progress: &Bound<'_, PyAny>,
        work: Work,
        call: impl FnOnce(&Job) -> tidal_io::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let job = Arc::new(Job {
            jobs: self.clone(),
            is_interrupted: AtomicBool::new(false),
            state: Mutex::default(),
        });
        let (sender, receiver) = mpsc::channel();
        let running = Counted::among(&self.running);
        let shared = job.clone();
        let builder = thread::Builder::new().name("tidal-call".to_owned()).stack_size(STACK_BYTES);
        let spawned = builder.spawn(move || {
            let outcome = errors::catching(|| {
                shared.wait_for_turn(work)?;
                call(&shared)
            });
            drop(running);
            // Nobody hears of an abandoned job.
            let _ = sender.send(outcome);
        });
        spawned.map_err(|error| RetryError::new_err(format!("cannot start a thread: {error}")))?;

        let mut waiter = Waiter { job: &job, receiver, work, progress, bar: None };
        let outcome = waiter.wait();
        let cleared = waiter.clear_bar();
        let value = job.conclude(progress.py(), outcome?)?;
        cleared.map(|()| value)
    }
}

impl Job {
    pub(crate) fn show(&self, stage: Stage) {
        self.state().task = Some(stage);
    }

    /// Which columns have been taken for what.
    pub(crate) fn roles(&self) -> Vec<String> {
        self.state().roles.clone()
    }

    /// Takes back the notes so far that name such an option.
    pub(crate) fn drop_notes(&self, is_unwanted: fn(&Setting) -> bool) {
        self.state().notes.retain(|note| !note.settings().any(is_unwanted));
    }

    pub(crate) fn check(&self) -> tidal_io::Result<()> {
        if self.should_stop() {
            return Err(tidal_io::Error::other(ErrorKind::Stopped, Remedy::Retry, "interrupted"));
        }
        Ok(())
    }

    fn wait_for_turn(&self, work: Work) -> tidal_io::Result<()> {
        while matches!(work, Work::Writing(_)) && self.jobs.abandoned_writers.load(SeqCst) > 0 {
            self.check()?;
            thread::sleep(TICK);
        }
        Ok(())
    }

    fn update(&self, change: impl FnOnce(&mut State)) {
        let mut state = self.state();
        change(&mut state);
        if state.is_writing && state.is_abandoned {
            state.abandoned_writer = Some(Counted::among(&self.jobs.abandoned_writers));
        }
    }

    /// The notes of a job that failed go with its exception, since they often explain it.
    fn conclude<T>(&self, py: Python<'_>, outcome: tidal_io::Result<T>) -> PyResult<T> {
        let notes = mem::take(&mut self.state().notes);
        let notes = Vec::from_iter(notes.iter().map(errors::spelled));
        let error = match outcome {
            Ok(value) => {
                notes.iter().try_for_each(|note| errors::warn(py, note))?;
                return Ok(value);
            }
            Err(error) => error,
        };
        if self.jobs.is_closed() {
            return Err(errors::with_progress(py, errors::closed(), error.done()));
        }
        let raised = errors::exception(py, &error);
        Err(notes
            .iter()
            .fold(raised, |raised, note| errors::with_note(py, raised, &format!("note: {note}"))))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Observer for Job {
    fn task_started(&self, task: &Task<'_>) {
        let in_bytes = task.unit == TaskUnit::Bytes;
        self.show(Stage { title: task.to_string(), done: 0, total: task.total, in_bytes });
    }

    fn task_advanced(&self, done: u64) {
        if let Some(stage) = &mut self.state().task {
            stage.done = done;
        }
    }

    fn task_ended(&self) {
        self.state().task = None;
    }

    fn described(&self, description: &Description) {
        let mut state = self.state();
        for role in &description.roles {
            if !state.roles.contains(role) {
                state.roles.push(role.clone());
            }
        }
    }

    fn note(&self, note: &Message) {
        self.state().notes.push(note.clone());
    }

    fn writing_started(&self) {
        self.update(|state| state.is_writing = true);
    }

    fn should_stop(&self) -> bool {
        self.is_interrupted.load(SeqCst) || self.jobs.is_closed()
    }
}

/// The caller's side of a job.
struct Waiter<'a, 'py, T> {
    job: &'a Job,
    receiver: Receiver<Outcome<T>>,
    work: Work,
    progress: &'a Bound<'py, PyAny>,
    /// Once the job has run long enough to be shown: its bar, or Python's `None`.
    bar: Option<Bound<'py, PyAny>>,
}

impl<T: Send> Waiter<'_, '_, T> {
    fn wait(&mut self) -> Outcome<T> {
        let py = self.progress.py();
        let process = process::id();
        let mut next_drawing = Instant::now() + QUIET;
        loop {
            if let Some(outcome) = self.receive() {
                return outcome;
            }
            let mut attended = py.check_signals();
            if process::id() != process {
                return Err(ForkError::new_err("a signal handler forked while this call ran"));
            }
            if attended.is_ok() && Instant::now() >= next_drawing {
                next_drawing = Instant::now() + REDRAW;
                attended = self.draw();
            }
            if let Err(interruption) = attended {
                return Err(self.stop(interruption));
            }
        }
    }

    /// Waits for one tick.
    fn receive(&mut self) -> Option<Outcome<T>> {
        let receiver = &mut self.receiver;
        match self.progress.py().detach(move || receiver.recv_timeout(TICK)) {
            Ok(outcome) => Some(outcome),
            Err(RecvTimeoutError::Timeout) => None,
            Err(RecvTimeoutError::Disconnected) => {
                Some(Err(InternalError::new_err("Tidal has a bug: a call's thread gave no answer")))
            }
        }
    }

    /// Stops the job, and adds to the interruption what has become of it.
    fn stop(&mut self, interruption: PyErr) -> PyErr {
        let py = self.progress.py();
        self.job.is_interrupted.store(true, SeqCst);
        let only_reads = matches!(self.work, Work::Reading(_));
        let asked = Instant::now();
        loop {
            match self.receive() {
                Some(Ok(Ok(_))) if !only_reads => {
                    return errors::with_note(py, interruption, "the call had already finished");
                }
                Some(Ok(Err(error))) => {
                    return errors::with_progress(py, interruption, error.done());
                }
                Some(_) => return interruption,
                None if only_reads && asked.elapsed() > PATIENCE => return interruption,
                None => {}
            }
            if let Err(second) = py.check_signals() {
                self.job.update(|state| state.is_abandoned = true);
                return errors::with_note(py, second, "the call is still stopping, or may finish");
            }
        }
    }

    fn draw(&mut self) -> PyResult<()> {
        let bar = match &self.bar {
            Some(bar) => bar,
            None => self.bar.insert(self.progress.call_method0("bar")?),
        };
        if bar.is_none() {
            return Ok(());
        }
        let (Work::Reading(title) | Work::Writing(title)) = self.work;
        let task = self.job.state().task.clone();
        let stage = task.unwrap_or_else(|| Stage { title: title.to_owned(), ..Stage::default() });
        bar.call_method1("update", (stage.title, stage.done, stage.total, stage.in_bytes))?;
        Ok(())
    }

    fn clear_bar(&self) -> PyResult<()> {
        match &self.bar {
            Some(bar) if !bar.is_none() => bar.call_method0("close").map(drop),
            _ => Ok(()),
        }
    }
}
