//! A file as UTF-8 text that can be read more than once.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;
use std::rc::Rc;

use anyhow::{Context, Result, bail};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::record::{Columns, Record};
use super::{delimited, json_lines};

const MAX_LINE_BYTES: usize = 64 << 20;
/// What is looked at to tell the format.
const HEAD_BYTES: u64 = 64 << 10;
const OTHER_FORMATS: [(&[u8], &str); 4] = [
    (b"\x1f\x8b", "it is compressed with gzip; unpack it first"),
    (b"\x28\xb5\x2f\xfd", "it is compressed with zstd; unpack it first"),
    (b"PAR1\x15", "it is Parquet; export it as CSV or JSON Lines"),
    (b"PK\x03\x04", "it is a zip file or a workbook; save it as CSV"),
];

pub struct Source {
    pub name: String,
    file: File,
}

impl Source {
    /// Opens a file. Standard input, which is `-`, and pipes are copied to a temporary one.
    pub fn open(path: &Path) -> Result<Self> {
        let is_stdin = path == Path::new("-");
        let name = if is_stdin { "standard input".to_owned() } else { path.display().to_string() };
        let open = || match (!is_stdin).then(|| File::open(path)).transpose()? {
            Some(file) if file.metadata()?.is_file() => Ok(file),
            Some(pipe) => spool(pipe),
            None => spool(io::stdin()),
        };
        Ok(Self { file: open().with_context(|| format!("cannot read {name}"))?, name })
    }

    /// From the start. A byte-order mark is honoured and dropped.
    fn text(&self) -> io::Result<impl Read> {
        (&self.file).rewind()?;
        Ok(DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(&self.file))
    }

    /// All of a small file.
    pub fn read_to_string(&self) -> Result<String> {
        let mut text = String::new();
        let read = self.text().and_then(|all| LineLimit::new(all).0.read_to_string(&mut text));
        read.with_context(|| format!("cannot read {}", self.name))?;
        Ok(text)
    }

    /// Hands each of up to `most` records to `visit`. New columns are added to `columns`.
    pub(super) fn read(
        &self,
        columns: &mut Columns,
        most: u64,
        mut visit: impl FnMut(&Record) -> Result<()>,
    ) -> Result<()> {
        let mut head = Vec::new();
        self.text()?.take(HEAD_BYTES).read_to_end(&mut head)?;
        if let Some((_, advice)) = OTHER_FORMATS.iter().find(|(magic, _)| head.starts_with(magic)) {
            bail!("{advice}");
        }
        let ((text, line_bytes), mut left) = (LineLimit::new(self.text()?), most);
        let mut visit = |record: &Record| {
            line_bytes.set(0);
            left -= 1;
            visit(record).map(|()| left > 0)
        };
        let mut marks = head.iter().filter(|byte| !byte.is_ascii_whitespace());
        match (marks.next(), marks.next()) {
            _ if most == 0 => Ok(()),
            _ if head.iter().take(4).any(|&byte| byte == 0) => {
                bail!("it is not UTF-8 text; save it as UTF-8")
            }
            (Some(b'{'), _) => json_lines::read(text, columns, &mut visit),
            (Some(b'['), Some(b'{' | b']')) => {
                bail!("it is a JSON array; write one object a line, as `jq -c '.[]'` does")
            }
            _ => delimited::read(text, &head, columns, &mut visit),
        }
    }
}

fn spool(mut input: impl Read) -> io::Result<File> {
    let mut copy = tempfile::tempfile()?;
    io::copy(&mut input, &mut copy)?;
    Ok(copy)
}

/// Fails once too much has been read since its count was last set back.
struct LineLimit<R> {
    inner: R,
    bytes: Rc<Cell<usize>>,
}

impl<R> LineLimit<R> {
    fn new(inner: R) -> (Self, Rc<Cell<usize>>) {
        let bytes = Rc::new(Cell::new(0));
        (Self { inner, bytes: bytes.clone() }, bytes)
    }
}

impl<R: Read> Read for LineLimit<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.bytes.get() > MAX_LINE_BYTES {
            return Err(io::Error::other("it runs past the limit of 64 MiB"));
        }
        self.inner.read(buffer).inspect(|&read| self.bytes.set(self.bytes.get() + read))
    }
}
