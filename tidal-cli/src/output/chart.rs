//! A small bar chart of counts over time.

use std::fmt::Write;

use tidal::{Bucket, Period};

const COLUMNS: u64 = 72;
const ROWS: u64 = 6;
const EIGHTHS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

/// Draws the buckets and the gaps between them. If they are many, a column holds several.
pub fn chart(buckets: &[Bucket], period: Period) -> String {
    let (Some(first), Some(last)) = (buckets.first(), buckets.last()) else { return String::new() };
    let (unit, nanos) = if period == Period::Hour {
        ("hour", 3_600_000_000_000)
    } else {
        ("day", 86_400_000_000_000)
    };
    let place = |bucket: &Bucket| bucket.time.as_nanos().abs_diff(first.time.as_nanos()) / nanos;
    let each = (place(last) + 1).div_ceil(COLUMNS);
    let mut columns = vec![0; (place(last) / each + 1) as usize];
    buckets.iter().for_each(|bucket| columns[(place(bucket) / each) as usize] += bucket.count);

    let most = columns.iter().copied().max().unwrap_or(1);
    let (margin, thickness) = (most.to_string().len(), (COLUMNS as usize / columns.len()).min(3));
    let mut chart = String::from("\n");
    for row in (0..ROWS).rev() {
        // Rounding up keeps a single event in sight beside thousands.
        let bar = |&count: &u64| {
            let height = (count as f64 / most as f64 * (ROWS * 8) as f64).ceil() as u64;
            EIGHTHS[height.saturating_sub(row * 8).min(8) as usize].to_string().repeat(thickness)
        };
        let label = if row == ROWS - 1 { most.to_string() } else { String::new() };
        let _ = writeln!(
            chart,
            "{label:>margin$} │{}",
            String::from_iter(columns.iter().map(bar)).trim_end()
        );
    }
    let _ = writeln!(chart, "{:>margin$} └{}", 0, "─".repeat(columns.len() * thickness));
    let per = if each == 1 { unit.to_owned() } else { format!("{each} {unit}s") };
    let _ = writeln!(chart, "{:margin$}  events per {per}, {} to {}", "", first.time, last.time);
    chart
}
