//! Catching the panics with which the crates for Parquet and Arrow answer some damaged data.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

thread_local! {
    /// Whether a panic on this thread will be caught and reported as damage.
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Runs a call into such a crate. `None` means that it panicked, of which nothing is printed.
#[inline]
pub(crate) fn caught<T>(call: impl FnOnce() -> T) -> Option<T> {
    silence_guarded_panics();
    let was_guarded = IS_GUARDED.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(call));
    IS_GUARDED.set(was_guarded);
    outcome.ok()
}

/// The panic hook is the whole process's. So it is wrapped once, and every other panic, on this
/// thread or another, still reaches the hook that the program had set.
fn silence_guarded_panics() {
    static WRAP_HOOK: Once = Once::new();
    WRAP_HOOK.call_once(|| {
        let hook = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !IS_GUARDED.get() {
                hook(info);
            }
        }));
    });
}
