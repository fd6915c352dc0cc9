//! A process that runs until it is stopped, and waiting for what it does.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

/// Long enough for a loaded machine. Only a test that fails waits this long.
const PATIENCE: Duration = Duration::from_secs(90);

/// Looks again and again, until there is something to return.
#[track_caller]
pub fn eventually<T>(mut look: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "it never happened");
        thread::sleep(Duration::from_millis(10));
    }
}

#[track_caller]
pub fn wait_until(mut holds: impl FnMut() -> bool) {
    eventually(|| holds().then_some(()));
}

/// Dropping it kills it.
pub struct Daemon {
    child: Child,
    /// Its standard error so far.
    log: Arc<Mutex<String>>,
    log_reader: Option<JoinHandle<()>>,
}

impl Daemon {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let stderr = BufReader::new(child.stderr.take().unwrap());
        let log = Arc::<Mutex<String>>::default();
        let shared_log = Arc::clone(&log);
        let log_reader = thread::spawn(move || {
            for line in stderr.lines().map_while(Result::ok) {
                *shared_log.lock().unwrap() += &(line + "\n");
            }
        });
        Self { child, log, log_reader: Some(log_reader) }
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    /// What follows `marker` on the first line of its standard error that has it.
    #[track_caller]
    pub fn said(&self, marker: &str) -> String {
        eventually(|| {
            let has_ended = self.log_reader.as_ref().is_none_or(JoinHandle::is_finished);
            let log = self.log.lock().unwrap().clone();
            for line in log.lines() {
                if let Some((_, rest)) = line.split_once(marker) {
                    return Some(rest.to_owned());
                }
            }
            assert!(!has_ended, "it ended without {marker:?}:\n{log}");
            None
        })
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(self.pid(), signal).unwrap();
        if signal == Signal::STOP {
            // Each thread stops only when it next runs.
            wait_until(|| self.threads().iter().all(|thread| thread.state == 'T'));
        }
    }

    /// Waits until it has nothing to do, and returns the processor time that it has used.
    #[track_caller]
    pub fn ticks_at_rest(&self) -> u64 {
        let ticks = || Stat::read(Path::new(&format!("/proc/{}", self.pid()))).unwrap().ticks;
        let is_asleep = || self.threads().iter().all(|thread| thread.state == 'S');
        eventually(|| {
            let before = ticks();
            let was_asleep = is_asleep();
            thread::sleep(Duration::from_millis(30));
            (was_asleep && is_asleep() && ticks() == before).then_some(before)
        })
    }

    fn threads(&self) -> Vec<Stat> {
        let tasks = fs::read_dir(format!("/proc/{}/task", self.pid())).unwrap();
        tasks.flatten().filter_map(|task| Stat::read(&task.path())).collect()
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// Waits for its status, and all that it said.
    #[track_caller]
    pub fn ended(mut self) -> (i32, String) {
        let status = eventually(|| self.child.try_wait().unwrap());
        self.log_reader.take().unwrap().join().unwrap();
        (status.code().unwrap(), self.log.lock().unwrap().clone())
    }

    /// Asks it to end, and checks that it closes its database.
    #[track_caller]
    pub fn terminate(self) {
        self.signal(Signal::TERM);
        let (status, log) = self.ended();
        assert!(status == 0 && log.contains("closed "), "{status}: {log}");
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        if self.child.kill().is_ok() {
            self.child.wait().ok();
        }
        if thread::panicking() {
            let log = self.log.lock().unwrap();
            let lines = Vec::from_iter(log.lines());
            let last_lines = &lines[lines.len().saturating_sub(15)..];
            eprintln!("--- a process had said:\n{}", last_lines.join("\n"));
        }
    }
}

/// What Linux says of a process or a thread.
struct Stat {
    /// `R` for running, `S` for asleep, `T` for stopped, and others.
    state: char,
    /// Processor time, in hundredths of a second.
    ticks: u64,
}

impl Stat {
    /// `folder` is within `/proc`. A thread that has just ended has none.
    fn read(folder: &Path) -> Option<Self> {
        let line = fs::read_to_string(folder.join("stat")).ok()?;
        let (_, after_name) = line.rsplit_once(") ")?;
        let fields = Vec::from_iter(after_name.split(' '));
        let user_ticks: u64 = fields[11].parse().unwrap();
        let system_ticks: u64 = fields[12].parse().unwrap();
        Some(Self { state: fields[0].parse().unwrap(), ticks: user_ticks + system_ticks })
    }
}
