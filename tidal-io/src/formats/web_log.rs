//! The access logs of web servers, in the common and the combined format.
//!
//! ```text
//! example.org:443 10.0.0.7 - ann [15/Jan/2024:14:30:00 +0100] "GET /a?b=1 HTTP/1.1" 200 512 "-" "curl" 0.03
//! host            ip   ident user time                     method path query protocol    bytes   user_agent
//!                                                                                 status   referrer    extra
//! ```
//!
//! The host, and all that follows the bytes, may be missing. A `-` is null.

use std::io::Read;

use super::cells::{Cells, Origin};
use super::row::{Columns, Flow, Row, Visit};
use crate::report::{Message, Place, Result};
use crate::source::{TextEncoding, Window, line_end};

/// A text is a log if most of this many first lines are a log's.
const LINES_TRIED: usize = 20;
/// Every log has this many of the columns, so that the files of one import agree.
const USUAL_COLUMNS: usize = 11;

/// The parts of a line, as the file spells them.
#[derive(Default)]
struct Entry<'a> {
    host: &'a str,
    ip: &'a str,
    ident: &'a str,
    user: &'a str,
    time: &'a str,
    request: Request<'a>,
    status: &'a str,
    bytes: &'a str,
    referrer: &'a str,
    user_agent: &'a str,
    extra: &'a str,
}

#[derive(Default)]
struct Request<'a> {
    method: &'a str,
    path: &'a str,
    query: &'a str,
    protocol: &'a str,
}

pub(super) fn starts_like_log(head: &[u8]) -> bool {
    let lines = head.split(|byte| matches!(byte, b'\n' | b'\r')).filter(|line| !line.is_empty());
    let mut tried = 0;
    let mut entries = 0;
    for line in lines.take(LINES_TRIED) {
        tried += 1;
        entries += usize::from(Entry::parse(&String::from_utf8_lossy(line)).is_some());
    }
    entries > 0 && entries * 2 >= tried
}

pub(super) fn usual_columns() -> Columns {
    let mut columns = Columns::default();
    for (name, ..) in &Entry::default().cells()[..USUAL_COLUMNS] {
        let added = columns.push(name);
        debug_assert!(added.is_ok(), "they are few and short");
    }
    columns
}

/// `window` is at the start of the text. A rarer column is added to `columns` once a line has it.
pub(super) fn read_rows(
    mut window: Window<impl Read>,
    columns: &mut Columns,
    visit: Visit<'_>,
) -> Result<()> {
    let mut cells = Cells::default();
    loop {
        let breaks = window.rest().iter().take_while(|byte| matches!(byte, b'\n' | b'\r')).count();
        window.advance(breaks);
        let text = window.rest();
        let len = match line_end(text) {
            Some(len) => len,
            None if !window.is_last() => {
                window.widen()?;
                continue;
            }
            None if text.is_empty() => return Ok(()),
            None => text.len(),
        };
        let bytes = &text[..len];
        if !bytes.trim_ascii().is_empty() {
            let fault = fill(&mut cells, columns, bytes)?;
            let row = Row {
                place: Place::Line(window.line()),
                names: columns.names(),
                cells: &cells,
                fault: fault.as_ref(),
                bytes,
                may_be_several: false,
                is_ended: len < text.len(),
                element: None,
            };
            if visit(&row)? == Flow::Stop {
                return Ok(());
            }
        }
        window.advance_in_line(len);
    }
}

/// Makes cells of a line, and gives what is wrong with it, if anything is.
fn fill(cells: &mut Cells, columns: &mut Columns, line: &[u8]) -> Result<Option<Message>> {
    cells.clear();
    let Ok(line) = str::from_utf8(line) else {
        return Ok(Some(TextEncoding::KNOWN_UTF_8.mismatch()));
    };
    let Some(entry) = Entry::parse(line) else {
        return Ok(Some("it is not a whole line of a web server's common or combined log".into()));
    };
    let mut next = 0;
    for (name, text, origin) in entry.cells() {
        // Lines that are no request at all have `-` for their path, and still count.
        if text.is_empty() || (text == "-" && name != "path") {
            continue;
        }
        let column = columns.find_or_add_near(name, next)?;
        let start = cells.text.len();
        write_unescaped(text, &mut cells.text);
        cells.close(column, start, origin);
        next = column + 1;
    }
    Ok(None)
}

impl<'a> Entry<'a> {
    fn parse(line: &'a str) -> Option<Self> {
        let (client, rest) = line.trim_start_matches('\u{feff}').split_once(" [")?;
        let mut words = client.split(' ');
        let mut entry = match [(); 5].map(|()| words.next()) {
            [Some(ip), Some(ident), Some(user), None, _] => {
                Self { ip, ident, user, ..Self::default() }
            }
            [Some(host), Some(ip), Some(ident), Some(user), None] => {
                Self { host, ip, ident, user, ..Self::default() }
            }
            _ => return None,
        };
        let (time, rest) = rest.split_once("] ")?;
        let (request, rest) = quoted(rest)?;
        let (status, rest) = rest.split_once(' ')?;
        let (bytes, mut rest) = rest.split_once(' ').unwrap_or((rest, ""));
        let is_number = |text: &str| text == "-" || text.parse::<u64>().is_ok();
        if !is_number(status) || !is_number(bytes) {
            return None;
        }
        if rest.starts_with('"') {
            (entry.referrer, rest) = quoted(rest)?;
        }
        if rest.starts_with('"') {
            (entry.user_agent, rest) = quoted(rest)?;
        }
        let extra = match quoted(rest) {
            Some((only, "")) => only,
            _ => rest.trim_end(),
        };
        Some(Self { time, request: Request::parse(request), status, bytes, extra, ..entry })
    }

    fn cells(&self) -> [(&'static str, &'a str, Origin); 14] {
        [
            ("time", self.time, Origin::String),
            ("path", self.request.path, Origin::String),
            ("method", self.request.method, Origin::String),
            ("protocol", self.request.protocol, Origin::String),
            ("status", self.status, Origin::Bare),
            ("bytes", self.bytes, Origin::Bare),
            ("ip", self.ip, Origin::String),
            ("user_agent", self.user_agent, Origin::String),
            ("referrer", self.referrer, Origin::String),
            ("query", self.request.query, Origin::String),
            ("user", self.user, Origin::Bare),
            ("host", self.host, Origin::String),
            ("ident", self.ident, Origin::String),
            ("extra", self.extra, Origin::Bare),
        ]
    }
}

impl<'a> Request<'a> {
    /// A server logs whatever it was sent. What is not a request is all taken for the path.
    fn parse(request: &'a str) -> Self {
        let is_method = |word: &str| word.bytes().all(|byte| byte.is_ascii_uppercase());
        let parts = request.split_once(' ');
        let Some((method, rest)) =
            parts.filter(|(method, rest)| is_method(method) && !rest.is_empty())
        else {
            return Self {
                path: if request.is_empty() { "-" } else { request },
                ..Self::default()
            };
        };
        let (target, protocol) = match rest.rsplit_once(' ') {
            Some((target, protocol)) if protocol.starts_with("HTTP/") => (target, protocol),
            _ => (rest, ""),
        };
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        Self { method, path: if path.is_empty() { "-" } else { path }, query, protocol }
    }
}

/// What is within the quotes that `text` starts with, and what follows them and any spaces.
fn quoted(text: &str) -> Option<(&str, &str)> {
    let inside = text.strip_prefix('"')?;
    let mut follows_backslash = false;
    let end = inside.bytes().position(|byte| {
        let is_end = byte == b'"' && !follows_backslash;
        follows_backslash = byte == b'\\' && !follows_backslash;
        is_end
    })?;
    Some((&inside[..end], inside[end + 1..].trim_start()))
}

/// Other escapes, such as `\x16`, stand for bytes that may be no text, and so stay as they are.
fn write_unescaped(mut text: &str, out: &mut String) {
    while let Some((before, after)) = text.split_once('\\') {
        out.push_str(before);
        text = after;
        if after.starts_with('"') {
            continue;
        }
        out.push('\\');
        text = after.strip_prefix('\\').unwrap_or(after);
    }
    out.push_str(text);
}
