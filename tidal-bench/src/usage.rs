//! What a process has used, by Linux's account in `/proc`.

use std::fs;

use anyhow::{Context, Result};

/// The bytes that this process has written.
#[derive(Clone, Copy)]
pub struct Written {
    /// What was handed to `write` and its like.
    pub by_calls: f64,
    /// What was sent to the disk, in whole pages.
    pub to_disk: f64,
}

impl Written {
    pub fn so_far() -> Result<Self> {
        Ok(Self {
            by_calls: read_number("/proc/self/io", "wchar:")?,
            to_disk: read_number("/proc/self/io", "write_bytes:")?,
        })
    }

    pub fn since(before: Self) -> Result<Self> {
        let now = Self::so_far()?;
        Ok(Self { by_calls: now.by_calls - before.by_calls, to_disk: now.to_disk - before.to_disk })
    }
}

pub fn resident_bytes() -> Result<f64> {
    Ok(read_number("/proc/self/status", "VmRSS:")? * 1024.0)
}

/// The most that has ever been resident in a process.
pub fn peak_bytes(process: u32) -> Result<f64> {
    Ok(read_number(&format!("/proc/{process}/status"), "VmHWM:")? * 1024.0)
}

fn read_number(path: &str, label: &str) -> Result<f64> {
    let text =
        fs::read_to_string(path).with_context(|| format!("this measure needs Linux's {path}"))?;
    let number = text.lines().find_map(|line| line.strip_prefix(label)?.split_whitespace().next());
    Ok(number.with_context(|| format!("{path} has no {label}"))?.parse()?)
}
