//! A small bar chart of counts over time, drawn with block characters.
//!
//! ```text
//! 9 │      ▅██
//!   │▂▂▂   ███
//! 0 └─────────
//!    events per hour, FIRST to LAST
//! ```

use tidal::{Bucket, Period};
use tidal_io::History;

const MAX_BARS: u64 = 72;
const MAX_BAR_WIDTH: usize = 3;
const ROWS: u64 = 6;
/// A character for each height within one row.
const EIGHTHS: [&str; 9] = [" ", "▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"];
const HOUR_NANOS: u64 = 3_600_000_000_000;

/// Draws the buckets and the gaps between them. If they are many, a bar holds several.
pub fn chart(history: &History, period: Period) -> String {
    let buckets = history.buckets();
    let Some(first) = buckets.first() else { return String::new() };
    let last = &buckets[buckets.len() - 1];
    let (unit, hours) = match period {
        Period::Hour => ("hour", 1),
        Period::Week => ("week", 7 * 24),
        _ => ("day", 24),
    };
    // Daylight saving makes some periods a little short, so this rounds to the nearest.
    let periods_before = |bucket: &Bucket| {
        let half_periods =
            bucket.time.as_nanos().abs_diff(first.time.as_nanos()) / (hours * HOUR_NANOS / 2);
        half_periods.div_ceil(2)
    };

    let periods_per_bar = (periods_before(last) + 1).div_ceil(MAX_BARS);
    let bar_of = |bucket: &Bucket| (periods_before(bucket) / periods_per_bar) as usize;
    let mut counts = vec![0; bar_of(last) + 1];
    for bucket in buckets {
        counts[bar_of(bucket)] += bucket.count;
    }

    let bar_length =
        if periods_per_bar == 1 { unit.to_owned() } else { format!("{periods_per_bar} {unit}s") };
    let times = Vec::from_iter(history.rows().map(|mut row| row.swap_remove(0)));
    draw(&counts, &format!("events per {bar_length}, {} to {}", times[0], times[times.len() - 1]))
}

fn draw(counts: &[u64], caption: &str) -> String {
    let most = counts.iter().copied().max().unwrap_or(1);
    let margin = most.to_string().len();
    let bar_width = (MAX_BARS as usize / counts.len()).min(MAX_BAR_WIDTH);

    let mut chart = String::from("\n");
    for row in (0..ROWS).rev() {
        let mut bars = String::new();
        for &count in counts {
            // Rounding up keeps a single event in sight beside thousands.
            let eighths = (count as f64 / most as f64 * (ROWS * 8) as f64).ceil() as u64;
            let within_row = eighths.saturating_sub(row * 8).min(8);
            bars += &EIGHTHS[within_row as usize].repeat(bar_width);
        }
        let label = if row == ROWS - 1 { most.to_string() } else { String::new() };
        chart += &format!("{label:>margin$} │{}\n", bars.trim_end());
    }
    chart += &format!("{:>margin$} └{}\n", 0, "─".repeat(counts.len() * bar_width));
    chart += &format!("{:margin$}  {caption}\n", "");
    chart
}
