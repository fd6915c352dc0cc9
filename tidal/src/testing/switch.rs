//! Fault injection: choosing which file or storage call fails, and how, or holding one still.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

const EMFILE: i32 = 24;
/// The calls that need a new file descriptor.
const OPENS_A_FILE: [&str; 9] =
    ["open", "open folder", "read", "list", "get", "scan", "load", "load state", "drop"];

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
    /// It fails for want of a file descriptor, as do all after it. Only calls that need one count.
    OutOfFiles,
}

/// Is told the name of each call, on the thread that makes it.
type Observer = Arc<dyn Fn(&'static str) + Send + Sync>;

/// Counts calls, and fails or holds them on demand.
#[derive(Default)]
pub struct Switch {
    state: Mutex<Calls>,
    changed: Condvar,
}

#[derive(Default)]
struct Calls {
    made: Vec<&'static str>,
    planned: Option<PlannedFault>,
    has_failed: bool,
    /// Every call of this name waits.
    held: Option<&'static str>,
    /// The call that has this place among all that are made waits.
    held_once: Option<usize>,
    /// The next call of this name becomes that one.
    to_hold_once: Option<&'static str>,
    observer: Option<Observer>,
}

struct PlannedFault {
    fault: Fault,
    calls_to_let_through: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Effect {
    Reads,
    Changes,
}

impl Calls {
    fn count(&self, call: &str) -> usize {
        self.made.iter().filter(|made| **made == call).count()
    }

    /// The fault that this call is to have, if any.
    fn fault_for(&mut self, name: &'static str, effect: Effect) -> Option<Fault> {
        let planned = self.planned.as_mut()?;
        let fault = planned.fault;
        let counts = match fault {
            Fault::BlipInReads => true,
            Fault::OutOfFiles => OPENS_A_FILE.contains(&name),
            Fault::Outage | Fault::Blip | Fault::Panic => effect == Effect::Changes,
        };
        if !counts {
            return None;
        }
        if planned.calls_to_let_through > 0 {
            planned.calls_to_let_through -= 1;
            return None;
        }
        self.has_failed = true;
        if !matches!(fault, Fault::Outage | Fault::OutOfFiles) {
            self.planned = None;
        }
        Some(fault)
    }
}

impl Switch {
    /// Lets this many more calls through, and fails all after them.
    pub fn fail_after(&self, calls: usize) {
        self.plan(Fault::Outage, calls);
    }

    pub fn plan(&self, fault: Fault, calls_to_let_through: usize) {
        let mut state = self.state.lock();
        state.planned = Some(PlannedFault { fault, calls_to_let_through });
        state.has_failed = false;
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
        let mut state = self.state.lock();
        state.held = call;
        state.held_once = None;
        self.changed.notify_all();
    }

    /// Makes only the next call of one name wait, until [`Switch::hold`] is called. Returns the count
    /// to [wait for](Switch::wait_for).
    pub fn hold_next(&self, call: &'static str) -> usize {
        let mut state = self.state.lock();
        state.to_hold_once = Some(call);
        state.count(call) + 1
    }

    pub fn observe(&self, observer: Option<Observer>) {
        self.state.lock().observer = observer;
    }

    pub fn count(&self, call: &str) -> usize {
        self.state.lock().count(call)
    }

    /// Waits until this many calls of one name have begun.
    pub fn wait_for(&self, call: &str, count: usize) {
        let too_few = |state: &mut Calls| state.count(call) < count;
        let patience = Duration::from_secs(30);
        let waited = self.changed.wait_while_for(&mut self.state.lock(), too_few, patience);
        assert!(!waited.timed_out(), "no {call} number {count}");
    }

    /// A call that changes nothing.
    pub(super) fn read(&self, name: &'static str) -> io::Result<()> {
        self.make(name, Effect::Reads)
    }

    /// A call that changes something.
    pub(super) fn call(&self, name: &'static str) -> io::Result<()> {
        self.make(name, Effect::Changes)
    }

    fn make(&self, name: &'static str, effect: Effect) -> io::Result<()> {
        let observer = self.state.lock().observer.clone();
        if let Some(observer) = observer {
            observer(name);
        }

        let mut state = self.state.lock();
        let place = state.made.len();
        state.made.push(name);
        if state.to_hold_once.take_if(|call| *call == name).is_some() {
            state.held_once = Some(place);
        }
        self.changed.notify_all();
        let is_held =
            |state: &mut Calls| state.held == Some(name) || state.held_once == Some(place);
        self.changed.wait_while(&mut state, is_held);

        match state.fault_for(name, effect) {
            None => Ok(()),
            Some(Fault::Panic) => {
                std::panic::resume_unwind(Box::new(format!("as planned, in {name}")))
            }
            Some(Fault::OutOfFiles) => Err(io::Error::from_raw_os_error(EMFILE)),
            Some(Fault::Outage | Fault::Blip | Fault::BlipInReads) => {
                Err(io::ErrorKind::StorageFull.into())
            }
        }
    }
}
