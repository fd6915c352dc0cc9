//! A pipeline of two stages: one thread spells rows while the caller's takes in the last ones.
//!
//! The caller sees the same rows in the same order as it would without it, and sees an error only
//! after the rows before it.

use std::sync::mpsc::{self, Receiver};
use std::{mem, panic, thread};

use crate::formats::cells::{Cells, Span};
use crate::formats::row::{Flow, Row, Visit};
use crate::formats::typed_rows::row_of;
use crate::report::Result;

/// It is small enough to stay in the caches, and large enough that the threads seldom wake each other.
const CHUNK_BYTES: usize = 256 << 10;
const CHUNKS_WAITING: usize = 2;

/// The cells of some rows, end to end. Each row has a span for every column.
#[derive(Default)]
struct Chunk {
    text: String,
    spans: Vec<Span>,
    lengths: Vec<Lengths>,
}

struct Lengths {
    text: usize,
    /// Of the start of that text, by which the row is known.
    known: usize,
}

/// Runs `read` on another thread, and hands its rows to `visit`. There must be at least one column.
pub(super) fn read_ahead(
    names: &[String],
    read: impl FnOnce(Visit<'_>) -> Result<()> + Send,
    visit: Visit<'_>,
) -> Result<()> {
    let (sender, receiver) = mpsc::sync_channel(CHUNKS_WAITING);
    let spell = move || {
        let mut chunk = Chunk::default();
        let outcome = read(&mut |row| {
            chunk.push(row);
            Ok(Flow::continue_if(!chunk.is_full() || sender.send(chunk.take()).is_ok()))
        });
        // If nobody takes the last rows, the caller has stopped and has no use for an error either.
        sender.send(chunk).map_or(Ok(()), |()| outcome)
    };
    thread::scope(|scope| {
        let speller = thread::Builder::new().spawn_scoped(scope, spell)?;
        // This drops the receiver, which is what ends the other thread early.
        let visited = visit_all(receiver, names, visit);
        let spelled = speller.join().unwrap_or_else(|payload| panic::resume_unwind(payload));
        if visited? == Flow::Stop { Ok(()) } else { spelled }
    })
}

fn visit_all(chunks: Receiver<Chunk>, names: &[String], visit: Visit<'_>) -> Result<Flow> {
    let mut cells = Cells::default();
    let mut number = 0;
    for chunk in chunks {
        debug_assert_eq!(chunk.spans.len(), chunk.lengths.len() * names.len());
        let mut start = 0;
        for (lengths, spans) in chunk.lengths.iter().zip(chunk.spans.chunks(names.len())) {
            cells.clear();
            cells.text.push_str(&chunk.text[start..start + lengths.text]);
            cells.spans.extend_from_slice(spans);
            start += lengths.text;
            number += 1;
            if visit(&row_of(names, &cells, lengths.known, number))? == Flow::Stop {
                return Ok(Flow::Stop);
            }
        }
    }
    Ok(Flow::Continue)
}

impl Chunk {
    #[inline]
    fn push(&mut self, row: &Row<'_>) {
        self.text.push_str(&row.cells.text);
        self.spans.extend_from_slice(&row.cells.spans);
        self.lengths.push(Lengths { text: row.cells.text.len(), known: row.bytes.len() });
    }

    #[inline]
    fn is_full(&self) -> bool {
        self.text.len() + size_of_val(self.spans.as_slice()) >= CHUNK_BYTES
    }

    /// It leaves an empty one, with room for about as much.
    fn take(&mut self) -> Self {
        let next = Self {
            text: String::with_capacity(CHUNK_BYTES),
            spans: Vec::with_capacity(self.spans.len() * 9 / 8),
            lengths: Vec::with_capacity(self.lengths.len() * 9 / 8),
        };
        mem::replace(self, next)
    }
}
