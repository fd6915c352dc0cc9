//! The priority of a query's thread.

/// Lowers the calling thread's priority for good, so that must be a thread of the request's own.
pub(crate) fn lower() {
    // On Linux a priority is the calling thread's own, and the threads that it starts inherit it.
    #[cfg(target_os = "linux")]
    rustix::process::nice(10).ok();
}

/// A delete keeps its priority, because its last step holds up every writer.
pub(super) fn lower_for(statement: &str) {
    if !is_delete(statement) {
        lower();
    }
}

fn is_delete(statement: &str) -> bool {
    let mut words = statement.split_whitespace();
    words.next().is_some_and(|first| first.eq_ignore_ascii_case("delete"))
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::thread;

    use super::*;

    #[test]
    fn only_a_delete_keeps_its_priority() {
        let nice = || rustix::process::getpriority_process(None).unwrap();
        let nice_for = |statement: &'static str| {
            let run = move || {
                lower_for(statement);
                nice()
            };
            thread::spawn(run).join().unwrap()
        };
        assert_eq!(nice_for("\n Delete\tFROM events WHERE user = 1"), nice());
        assert_eq!(nice_for("SELECT 'delete' FROM events"), (nice() + 10).min(19));
    }
}
