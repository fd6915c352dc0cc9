//! A scratch folder to run commands in.

use std::process::Command;

use tempfile::TempDir;

pub const TIDAL: &str = env!("CARGO_BIN_EXE_tidal");

pub struct Shell(pub TempDir);

#[derive(Debug)]
pub struct Ran {
    pub status: i32,
    pub out: String,
    pub err: String,
}

impl Shell {
    pub fn with(name: &str, content: impl AsRef<[u8]>) -> Self {
        let shell = Self(TempDir::new().unwrap());
        shell.write(name, content);
        shell
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.0.path().join(name), content).unwrap();
    }

    pub fn finish(&self, command: &mut Command) -> Ran {
        let output = command.current_dir(&self.0).output().unwrap();
        let [out, err] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Ran { status: output.status.code().unwrap(), out, err }
    }

    /// Words are split at spaces, except within double quotes.
    pub fn run(&self, line: &str) -> Ran {
        let parts = line.split('"').zip([false, true].into_iter().cycle());
        let words = parts.flat_map(|(part, is_quoted)| part.split(move |c| c == ' ' && !is_quoted));
        self.finish(Command::new(TIDAL).args(words.filter(|word| !word.is_empty())))
    }

    #[track_caller]
    pub fn ok(&self, line: &str) -> Ran {
        let ran = self.run(line);
        assert_eq!(ran.status, 0, "{ran:#?}");
        ran
    }

    #[track_caller]
    pub fn fails(&self, line: &str, status: i32, expected: &str) {
        let ran = self.run(line);
        assert!(
            ran.status == status && ran.out.is_empty() && ran.err.contains(expected),
            "{ran:#?}"
        );
    }

    /// Runs each `$ tidal` line, and checks that what follows it is the output, then the notes.
    #[track_caller]
    pub fn transcript(&self, expected: &str) {
        let commands = expected.lines().filter_map(|line| line.strip_prefix("$ tidal "));
        let actual = String::from_iter(commands.map(|line| {
            let ran = self.ok(line);
            format!("$ tidal {line}\n{}{}", ran.out, ran.err)
        }));
        assert!(actual.trim() == expected.trim(), "the transcript is:\n{actual}");
    }
}
