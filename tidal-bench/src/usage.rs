//! What a process has used, by Linux's account in `/proc`.

use std::fs;

use anyhow::{Context, Result, bail};

/// The bytes that this process has written.
#[derive(Clone, Copy)]
pub struct Written {
    /// What was handed to `write` and its like.
    by_calls: f64,
    /// What was sent to the disk, in whole pages.
    to_disk: f64,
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

    /// The larger of the two counts, since each misses some of what the other sees.
    pub fn bytes(self) -> f64 {
        self.by_calls.max(self.to_disk)
    }
}

/// The user and system time of all this process's threads, including those that have ended.
pub fn cpu_seconds() -> Result<f64> {
    const PATH: &str = "/proc/self/stat";
    /// Linux reports these times in hundredths of a second, whatever its own tick is.
    const TICKS_PER_SECOND: f64 = 100.0;
    let text = read(PATH)?;
    // The program's name may have spaces in it, so fields are counted from the bracket after it.
    let (_, after_name) = text.rsplit_once(')').with_context(|| format!("{PATH} has no name"))?;
    let fields = Vec::from_iter(after_name.split_whitespace());
    let Some(&[user, system]) = fields.get(11..13) else { bail!("{PATH} has no times") };
    Ok((user.parse::<f64>()? + system.parse::<f64>()?) / TICKS_PER_SECOND)
}

pub fn resident_bytes() -> Result<f64> {
    Ok(read_number("/proc/self/status", "VmRSS:")? * 1024.0)
}

/// The most that has ever been resident in a process.
pub fn peak_bytes(process: u32) -> Result<f64> {
    Ok(read_number(&format!("/proc/{process}/status"), "VmHWM:")? * 1024.0)
}

fn read(path: &str) -> Result<String> {
    fs::read_to_string(path).with_context(|| format!("this measure needs Linux's {path}"))
}

fn read_number(path: &str, label: &str) -> Result<f64> {
    let text = read(path)?;
    let number = text.lines().find_map(|line| line.strip_prefix(label)?.split_whitespace().next());
    Ok(number.with_context(|| format!("{path} has no {label}"))?.parse()?)
}
