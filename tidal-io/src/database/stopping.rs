//! Letting an observer stop a query.
//!
//! A query looks at a flag, from any of its threads, but an observer may be asked only on the calling
//! thread. So the query gets a thread of its own, and the caller's waits for it and sets the flag.

use std::panic::resume_unwind;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::RecvTimeoutError;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use crate::report::{Error, Observer, Result};

const TIME_BETWEEN_ASKS: Duration = Duration::from_millis(20);

/// Runs a query that heeds the flag which it is given. One that is past the point at which it can
/// stop, as a delete may be, gives its result as usual.
pub(super) fn stoppable<T: Send>(
    observer: &dyn Observer,
    query: impl FnOnce(Arc<AtomicBool>) -> Result<T, tidal::Error> + Send,
) -> Result<T> {
    if observer.should_stop() {
        return Err(Error::stopped());
    }
    let flag = Arc::new(AtomicBool::new(false));
    // Nothing is sent. The receiver wakes when the sender is dropped, however the query ends.
    let (running, ended) = mpsc::channel::<()>();
    thread::scope(|scope| {
        let worker =
            thread::Builder::new().name("tidal-query".into()).spawn_scoped(scope, || {
                let _running = running;
                query(flag.clone())
            })?;
        while ended.recv_timeout(TIME_BETWEEN_ASKS) == Err(RecvTimeoutError::Timeout) {
            if observer.should_stop() {
                flag.store(true, Relaxed);
                break;
            }
        }
        Ok(worker.join().unwrap_or_else(|panic| resume_unwind(panic))?)
    })
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;
    use crate::report::ErrorKind;

    /// Lets the query start, and then asks it to stop.
    struct SecondThoughts(Cell<bool>);

    impl Observer for SecondThoughts {
        fn should_stop(&self) -> bool {
            self.0.replace(true)
        }
    }

    fn once_flagged(outcome: Result<u64, tidal::Error>) -> Result<u64> {
        stoppable(&SecondThoughts(false.into()), |flag| {
            while !flag.load(Relaxed) {
                thread::sleep(Duration::from_millis(1));
            }
            outcome
        })
    }

    #[test]
    fn a_running_query_is_told_to_stop_and_keeps_its_result_if_it_cannot() {
        assert_eq!(
            once_flagged(Err(tidal::Error::Stopped)).unwrap_err().kind(),
            ErrorKind::Stopped
        );
        assert_eq!(once_flagged(Ok(7)).unwrap(), 7);
    }
}
