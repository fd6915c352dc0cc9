//! Unpacking a page to exactly the size that its header states.
//!
//! No codec is let write past that size, whatever its own stream holds.

use std::io::{self, Cursor, Read};

use flate2::read::MultiGzDecoder;
use parquet::basic::Compression;

use super::damage::damaged;
use crate::report::{Error, Result};

const BROTLI_BUFFER_BYTES: usize = 32 << 10;

/// Refuses a size that the codec's format cannot reach from so few bytes, before room is made for it.
pub(super) fn check_size(codec: Compression, packed_bytes: usize, size: usize) -> Result<()> {
    let best_ratio = match codec {
        Compression::UNCOMPRESSED => 1,
        // Three bytes copy at most 64.
        Compression::SNAPPY => 22,
        // Each further byte of a match's length adds at most 255.
        Compression::LZ4 | Compression::LZ4_RAW => 255,
        // Two bits copy at most 258 bytes.
        Compression::GZIP(_) => 1032,
        // A block of four bytes repeats one byte at most 128 Ki times.
        Compression::ZSTD(_) => 32 << 10,
        Compression::BROTLI(_) | Compression::LZO => usize::MAX,
    };
    if size > packed_bytes.saturating_mul(best_ratio) {
        return Err(damaged(format!("its {packed_bytes} bytes cannot unpack to {size}")));
    }
    Ok(())
}

/// Adds `size` bytes to `out`, which has room for them.
pub(super) fn unpack(
    codec: Compression,
    packed: &[u8],
    size: usize,
    out: &mut Vec<u8>,
) -> Result<()> {
    debug_assert!(out.capacity() - out.len() >= size);
    // A page of nulls has no values, and perhaps not even an empty stream.
    if size == 0 {
        return Ok(());
    }
    let start = out.len();
    let outcome = match codec {
        Compression::UNCOMPRESSED => read_stream(packed, size, out),
        Compression::SNAPPY => snappy(packed, size, out),
        Compression::GZIP(_) => read_stream(MultiGzDecoder::new(packed), size, out),
        Compression::BROTLI(_) => brotli(packed, size, out),
        Compression::ZSTD(_) => zstd(packed, out),
        Compression::LZ4_RAW => lz4_block(packed, size, out),
        Compression::LZ4 => lz4_of_any_framing(packed, size, out),
        Compression::LZO => {
            return Err(Error::invalid("it is compressed with LZO; write it with snappy or zstd"));
        }
    };
    outcome.map_err(damaged)?;
    if out.len() - start != size {
        return Err(damaged(wrong_size(size)));
    }
    Ok(())
}

fn wrong_size(size: usize) -> io::Error {
    io::Error::other(format!("it does not unpack to the {size} bytes that its header states"))
}

fn read_stream(mut stream: impl Read, size: usize, out: &mut Vec<u8>) -> io::Result<()> {
    (&mut stream).take(size as u64).read_to_end(out)?;
    // Reading on to the end also makes the stream check its own checksum.
    if stream.read(&mut [0])? > 0 {
        return Err(wrong_size(size));
    }
    Ok(())
}

/// Lets `decode` fill up to `size` more bytes of `out`. It says how many it has filled.
fn read_block<E: std::error::Error + Send + Sync + 'static>(
    size: usize,
    out: &mut Vec<u8>,
    decode: impl FnOnce(&mut [u8]) -> Result<usize, E>,
) -> io::Result<()> {
    let start = out.len();
    out.resize(start + size, 0);
    let filled = decode(&mut out[start..]).map_err(io::Error::other)?;
    out.truncate(start + filled);
    Ok(())
}

fn snappy(packed: &[u8], size: usize, out: &mut Vec<u8>) -> io::Result<()> {
    read_block(size, out, |room| snap::raw::Decoder::new().decompress(packed, room))
}

fn brotli(packed: &[u8], size: usize, out: &mut Vec<u8>) -> io::Result<()> {
    // These bits start an extension of Brotli, which Parquet does not use, with a window of up to 1 GiB.
    if packed.first().is_some_and(|byte| byte & 0x7f == 0x11) {
        return Err(io::Error::other("its Brotli stream asks for a window of over 16 MiB"));
    }
    read_stream(brotli::Decompressor::new(packed, BROTLI_BUFFER_BYTES), size, out)
}

/// In one call, zstd needs no window of its own, and fills no more than the vector has room for.
fn zstd(packed: &[u8], out: &mut Vec<u8>) -> io::Result<()> {
    let start = out.len() as u64;
    let mut room = Cursor::new(out);
    room.set_position(start);
    zstd::bulk::Decompressor::new()?.decompress_to_buffer(packed, &mut room)?;
    Ok(())
}

fn lz4_block(packed: &[u8], size: usize, out: &mut Vec<u8>) -> io::Result<()> {
    read_block(size, out, |room| lz4_flex::block::decompress_into(packed, room))
}

/// Writers have meant three things by this codec: Hadoop's framing, LZ4's own, and none.
fn lz4_of_any_framing(packed: &[u8], size: usize, out: &mut Vec<u8>) -> io::Result<()> {
    let start = out.len();
    if lz4_in_hadoop_frames(packed, size, out).is_some() {
        return Ok(());
    }
    out.truncate(start);
    if read_stream(lz4_flex::frame::FrameDecoder::new(packed), size, out).is_ok()
        && out.len() - start == size
    {
        return Ok(());
    }
    out.truncate(start);
    lz4_block(packed, size, out)
}

/// Each block follows its unpacked size and its stored size, as big-endian 32-bit numbers.
fn lz4_in_hadoop_frames(mut packed: &[u8], size: usize, out: &mut Vec<u8>) -> Option<()> {
    let end = out.len() + size;
    while !packed.is_empty() {
        let (block_size, rest) = packed.split_first_chunk()?;
        let (stored_size, rest) = rest.split_first_chunk()?;
        let (block, rest) = rest.split_at_checked(u32::from_be_bytes(*stored_size) as usize)?;
        let block_size = u32::from_be_bytes(*block_size) as usize;
        let start = out.len();
        if block_size > end - start {
            return None;
        }
        lz4_block(block, block_size, out).ok()?;
        if out.len() - start != block_size {
            return None;
        }
        packed = rest;
    }
    (out.len() == end).then_some(())
}
