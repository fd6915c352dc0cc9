//! A process that runs until it is stopped.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

/// Dropping it kills it.
pub struct Daemon {
    child: Child,
    log: Arc<Mutex<String>>,
    reader: Option<JoinHandle<()>>,
}

#[track_caller]
pub fn eventually<T>(mut look: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(started.elapsed() < Duration::from_secs(90), "it never happened");
        thread::sleep(Duration::from_millis(10));
    }
}

impl Daemon {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let (lines, log) =
            (BufReader::new(child.stderr.take().unwrap()).lines(), Arc::<Mutex<String>>::default());
        let shared = log.clone();
        let reader = thread::spawn(move || {
            lines.map_while(Result::ok).for_each(|line| *shared.lock().unwrap() += &(line + "\n"))
        });
        Self { child, log, reader: Some(reader) }
    }

    /// What follows `marker` on the first line of its standard error that has it.
    #[track_caller]
    pub fn said(&self, marker: &str) -> String {
        eventually(|| {
            let has_ended = self.reader.as_ref().is_none_or(JoinHandle::is_finished);
            let log = self.log.lock().unwrap().clone();
            let found = log.lines().find_map(|line| Some(line.split_once(marker)?.1.to_owned()));
            assert!(found.is_some() || !has_ended, "it ended without {marker:?}:\n{log}");
            found
        })
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
        // Each thread stops only when it next runs.
        let is_stopped = |task: std::fs::DirEntry| {
            std::fs::read_to_string(task.path().join("stat"))
                .is_ok_and(|stat| stat.contains(") T "))
        };
        let tasks =
            || std::fs::read_dir(format!("/proc/{}/task", self.child.id())).unwrap().flatten();
        eventually(|| (signal != Signal::STOP || tasks().all(is_stopped)).then_some(()));
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// Waits for its status, and all that it said.
    #[track_caller]
    pub fn ended(mut self) -> (i32, String) {
        let status = eventually(|| self.child.try_wait().unwrap());
        self.reader.take().unwrap().join().unwrap();
        (status.code().unwrap(), self.log.lock().unwrap().clone())
    }

    #[track_caller]
    pub fn terminate(self) {
        self.signal(Signal::TERM);
        let (status, log) = self.ended();
        assert!(status == 0 && log.contains("closed "), "{status}: {log}");
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
        if thread::panicking() {
            let log = self.log.lock().unwrap();
            eprintln!(
                "--- a process had said:\n{}",
                Vec::from_iter(log.lines().rev().take(15))
                    .into_iter()
                    .rev()
                    .collect::<Vec<_>>()
                    .join("\n")
            );
        }
    }
}
