//! Signals, pipes, terminals and limits on memory.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Command, Stdio};
use std::time::Duration;
use std::{fs, thread};

use rustix::process::{Pid, Signal, kill_process};
use rustix::pty::{self, OpenptFlags};

use crate::shell::{Ran, Shell, TIDAL};

const ROWS: u64 = 150_000;

fn long_file() -> Shell {
    let rows = (0..ROWS).map(|nth| format!("{nth},{},{nth}\n", nth % 1000));
    Shell::with("file", "ts,item,weight\n".to_owned() + &String::from_iter(rows))
}

/// The number of events stored. It checks by their weights that they are whole passes over the file,
/// and then the start of one more.
fn written(shell: &Shell) -> u64 {
    let db = shell.open("db");
    let mut rows = db.sql("SELECT count(*) AS n, sum(weight) AS sum FROM events").run().unwrap();
    let row = rows.next().unwrap().unwrap();
    let count = row.get::<u64>("n").unwrap();
    let weight_of_first = |rows: u64| rows * rows.saturating_sub(1) / 2;
    let expected = count / ROWS * weight_of_first(ROWS) + weight_of_first(count % ROWS);
    assert_eq!(row.get::<f64>("sum").unwrap(), expected as f64);
    count
}

/// Each batch of an import logs a cursor whose name ends with `/length`.
fn has_logged_some_batches(shell: &Shell) -> bool {
    let Ok(segments) = fs::read_dir(shell.path().join("db/wal")) else { return false };
    segments.flatten().any(|segment| {
        // A checkpoint may just have removed it.
        let Ok(log) = fs::read(segment.path()) else { return false };
        log.windows(7).filter(|word| word == b"/length").count() >= 4
    })
}

/// Starts an import, and sends it a signal once its log shows that it has written some batches.
fn stop_while_writing(shell: &Shell, flags: &str, signal: Signal) -> Child {
    let mut child = shell.command(&format!("import db file {flags}")).spawn().unwrap();
    while !has_logged_some_batches(shell) {
        assert_eq!(child.try_wait().unwrap(), None);
        thread::sleep(Duration::from_millis(2));
    }
    kill_process(Pid::from_child(&child), signal).unwrap();
    child
}

#[test]
fn an_import_that_was_killed_resumes() {
    let shell = long_file();
    for (flags, before) in [("", 0), ("--again", ROWS)] {
        stop_while_writing(&shell, flags, Signal::KILL).wait().unwrap();
        assert!((before + 1..before + ROWS).contains(&written(&shell)));
        assert!(shell.ok("import db file").err.contains("already imported, so only the rest"));
        shell.ok("import db file");
        assert_eq!(written(&shell), before + ROWS);
    }
}

#[test]
fn the_files_that_a_killed_again_never_reached_are_still_owed() {
    let shell = long_file();
    shell.write("later", "ts,item\n1,later\n");
    shell.ok("import db later");
    stop_while_writing(&shell, "later --again", Signal::KILL).wait().unwrap();
    for _ in 0..2 {
        shell.ok("import db file later");
        assert!(
            shell.ok("get db later --features event.count.all --format csv").out.ends_with(",2\n")
        );
    }
}

#[test]
fn a_killed_only_new_or_replace_is_finished_by_a_repeat_with_or_without_the_flag() {
    let shell = long_file();
    let file = String::from_utf8(shell.read("file")).unwrap();
    shell.write("some", String::from_iter(file.split_inclusive('\n').step_by(10)));
    shell.ok("import db some");
    // Each replacement is of the file that the round before has imported.
    for (flag, repeat) in
        [("--only-new", "--only-new"), ("--replace", "--replace"), ("--replace", "")]
    {
        stop_while_writing(&shell, flag, Signal::KILL).wait().unwrap();
        let said = shell.ok(&format!("import db file {repeat}")).err;
        assert!(!said.contains("imported 0 events"), "{flag}: {said}");
        assert_eq!(said.contains("was cut short, so this one finishes it"), repeat.is_empty());
        assert_eq!(written(&shell), ROWS, "{flag}, then {repeat:?}");
    }
}

#[test]
fn ctrl_c_stops_an_import_between_batches() {
    let shell = long_file();
    let ran = Ran::from(stop_while_writing(&shell, "", Signal::INT).wait_with_output().unwrap());
    let told = format!(
        "interrupted: imported {},000 events; the same command does the rest",
        written(&shell) / 1000
    );
    assert!(ran.status == 130 && ran.err.contains(&told), "{ran:?}");
    shell.ok("import db file");
    assert_eq!(written(&shell), ROWS);
}

#[test]
fn ctrl_c_stops_an_import_that_is_waiting_for_input() {
    let shell = long_file();
    let mut child = shell.command("import db -").stdin(Stdio::piped()).spawn().unwrap();
    // This is more than a pipe holds, so the command has started by the time that it is written.
    let mut input = child.stdin.take().unwrap();
    input.write_all(&shell.read("file")).unwrap();
    kill_process(Pid::from_child(&child), Signal::INT).unwrap();
    let ran = Ran::from(child.wait_with_output().unwrap());
    assert_eq!(ran.status, 130);
    assert_eq!(ran.err, "interrupted\n");
    assert!(!shell.path().join("db").exists());
}

#[test]
fn a_closed_pipe_ends_output_quietly() {
    let shell = long_file();
    shell.ok("import db file");
    for line in ["export db -", "sql db \"SELECT * FROM events\" --format csv"] {
        let mut child = shell.command(line).spawn().unwrap();
        BufReader::new(child.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
        let ran = Ran::from(child.wait_with_output().unwrap());
        assert_eq!(ran.status, 0);
        assert_eq!(ran.err, "");
    }
}

#[test]
fn only_a_terminal_gets_a_progress_bar() {
    let shell = long_file();
    let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
    let terminal = pty::openpt(flags).unwrap();
    pty::unlockpt(&terminal).unwrap();
    let screen = pty::ioctl_tiocgptpeer(&terminal, flags).unwrap();
    let mut child =
        shell.command("import db file").env("TERM", "xterm").stderr(screen).spawn().unwrap();
    let mut drawn = Vec::new();
    // A terminal whose other end has closed gives an error, and not an end.
    File::from(terminal).read_to_end(&mut drawn).unwrap_err();
    assert!(child.wait().unwrap().success());
    let drawn = String::from_utf8(drawn).unwrap();
    assert!(
        ["importing file", " rows/s", " left"].iter().all(|part| drawn.contains(part)),
        "{drawn}"
    );
    assert!(!shell.ok("import db file --again").err.contains("importing"));
}

/// Each input is a start and then a part over and over, of which the command must refuse to read
/// much more than the limit.
#[test]
fn input_past_the_limits_is_refused_under_a_cap_on_memory() {
    let wide = "a,".repeat(5000);
    let deep = "{\"a\":".repeat(70) + "1" + &"}".repeat(70);
    let fields = String::from_iter((0..1025).map(|n| format!(",\"f{n}\":1")));
    let cases = [
        (String::new(), "x", "line 1: it runs past the limit of 64 MiB"),
        ("ts,item\n1,a\n2,".into(), "x", "line 3: it runs past the limit of 64 MiB"),
        ("ts,item\n1,".into(), ",", "line 2: it runs past the limit of 64 MiB"),
        ("ts,item\n1,\"".into(), "2,b", "line 2: it runs past the limit of 64 MiB"),
        ("{\"ts\":1,\"item\":1,\"a\":[".into(), "1,", "line 1: it runs past the limit of 64 MiB"),
        ("{\"a\":".into(), "[", "line 1: it runs past the limit of 64 MiB"),
        (String::new(), "\0", "it is not CSV, JSON, Parquet or Arrow"),
        (format!("ts,item,{wide}\n"), "", "more columns than the limit of 4,096"),
        (format!("{{\"ts\":1,\"item\":1,\"a\":{deep}}}"), "", "nested deeper than the limit of 64"),
        (format!("{{\"ts\":1,\"item\":1{fields}}}"), "", "it has 1025 fields; the limit is 1,024"),
        (format!("ts,item\n1,{}", "x".repeat(1025)), "", "longer than the limit of 1 KiB"),
        (format!("ts,item,a\n1,1,{}", "x".repeat(60 << 20)), "", "the limit is 1 MiB"),
        (
            String::from_iter((0..4097).map(|n| format!("{{\"ts\":1,\"item\":1,\"type\":{n}}}"))),
            "",
            "more signals than the limit of 4,096",
        ),
    ];
    let shell = Shell::with("unused", "");
    for (start, repeated, expected) in cases {
        let mut command = Command::new("sh");
        command
            .args(["-c", "ulimit -d 400000 && exec \"$0\" import db -", TIDAL])
            .current_dir(shell.path());
        let mut child = command.stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut input = child.stdin.take().unwrap();
        let mebibyte = repeated.repeat((1 << 20) / repeated.len().max(1));
        // The command may refuse before it has read even this.
        input.write_all(start.as_bytes()).ok();
        let mut taken = 0;
        while taken < 80 && input.write_all(mebibyte.as_bytes()).is_ok() {
            taken += 1;
        }
        drop(input);
        let ran = Ran::from(child.wait_with_output().unwrap());
        assert!(ran.status == 1 && ran.err.contains(expected), "{expected}: {ran:?}");
        assert!(repeated.is_empty() || taken < 70, "{expected}: it read {taken} MiB");
    }
}
