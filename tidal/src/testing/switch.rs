//! Choosing which call fails, and how.

use std::io;

use parking_lot::{Condvar, Mutex};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    /// The call fails, and so do all after it.
    Outage,
    /// It alone fails.
    Blip,
    /// It alone fails, and reads count as calls.
    BlipInReads,
    /// It panics.
    Panic,
}

/// Counts calls, and fails or holds them on demand.
#[derive(Default)]
pub struct Switch {
    state: Mutex<Calls>,
    changed: Condvar,
}

#[derive(Default)]
struct Calls {
    made: Vec<&'static str>,
    /// With the number of calls to let through first.
    planned: Option<(Fault, usize)>,
    has_failed: bool,
    held: Option<&'static str>,
}

impl Switch {
    /// Lets this many more calls through, and fails all after them.
    pub fn fail_after(&self, calls: usize) {
        self.plan(Fault::Outage, calls);
    }

    pub fn plan(&self, fault: Fault, calls: usize) {
        let mut state = self.state.lock();
        (state.planned, state.has_failed) = (Some((fault, calls)), false);
    }

    pub fn mend(&self) {
        self.state.lock().planned = None;
    }

    /// Whether the last fault to be planned has come about.
    pub fn has_failed(&self) -> bool {
        self.state.lock().has_failed
    }

    /// Makes calls of one name wait, until this is called with another or `None`.
    pub fn hold(&self, call: Option<&'static str>) {
        self.state.lock().held = call;
        self.changed.notify_all();
    }

    pub fn count(&self, call: &str) -> usize {
        self.state.lock().made.iter().filter(|made| **made == call).count()
    }

    /// Waits until this many calls of one name have begun.
    pub fn wait_for(&self, call: &str, count: usize) {
        let too_few =
            |state: &mut Calls| state.made.iter().filter(|made| **made == call).count() < count;
        let waited = self.changed.wait_while_for(
            &mut self.state.lock(),
            too_few,
            std::time::Duration::from_secs(30),
        );
        assert!(!waited.timed_out(), "no {call} number {count}");
    }

    pub(super) fn read(&self, name: &'static str) -> io::Result<()> {
        let mut state = self.state.lock();
        if matches!(state.planned, Some((Fault::BlipInReads, _))) {
            drop(state);
            return self.call(name);
        }
        state.made.push(name);
        Ok(())
    }

    /// A call that changes something.
    pub(super) fn call(&self, name: &'static str) -> io::Result<()> {
        let mut state = self.state.lock();
        state.made.push(name);
        self.changed.notify_all();
        self.changed.wait_while(&mut state, |state| state.held == Some(name));
        let Some((fault, calls)) = &mut state.planned else { return Ok(()) };
        if *calls > 0 {
            *calls -= 1;
            return Ok(());
        }
        let fault = *fault;
        state.has_failed = true;
        state.planned.take_if(|_| fault != Fault::Outage);
        if fault == Fault::Panic {
            std::panic::resume_unwind(Box::new(format!("as planned, in {name}")));
        }
        Err(io::ErrorKind::StorageFull.into())
    }
}
