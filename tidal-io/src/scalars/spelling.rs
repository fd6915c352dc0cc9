//! The usual numbers and times as `format!` spells them, without its cost.
//!
//! An import spells each typed cell on each pass, and knows a row by that text. So each function here
//! gives exactly what `format!` would, or else leaves the value to it.

use jiff::tz::Offset;

const NANOS_PER_SECOND: i64 = 1_000_000_000;
const MILLION: u64 = 1_000_000;

/// As `{}` spells it.
#[inline]
pub(crate) fn write_whole(number: i128, out: &mut String) {
    let mut room = itoa::Buffer::new();
    match i64::try_from(number) {
        Ok(narrow) => out.push_str(room.format(narrow)),
        Err(_) => out.push_str(room.format(number)),
    }
}

/// As `{:?}` spells it, if it has at most nine digits before its point and six after. It says whether
/// it has written it.
///
/// No two decimals of up to 15 digits round to the same float. So if one rounds to this, it is the
/// shortest that does, once its last zeros are gone.
#[inline]
pub(crate) fn try_write_short_float(number: f64, out: &mut String) -> bool {
    let size = number.abs();
    // `{:?}` gives a smaller one an exponent.
    if !(1e-4..1e9).contains(&size) {
        return false;
    }
    let millionths = (size * MILLION as f64 + 0.5) as u64;
    if millionths as f64 / MILLION as f64 != size {
        return false;
    }
    if number < 0.0 {
        out.push('-');
    }
    write_whole((millionths / MILLION).into(), out);
    out.push('.');
    write_fraction((millionths % MILLION) as u32, 6, out);
    true
}

/// The time in UTC, as `{}` spells a [`jiff::civil::DateTime`], if it is in the years 1678 to 2261. It
/// says whether it has written it.
#[inline]
pub(crate) fn try_write_time(unix_nanos: i128, out: &mut String) -> bool {
    let Ok(nanos) = i64::try_from(unix_nanos) else { return false };
    let Ok(second) = jiff::Timestamp::from_second(nanos.div_euclid(NANOS_PER_SECOND)) else {
        return false;
    };
    let time = Offset::UTC.to_datetime(second);
    write_pair((time.year() / 100) as u8, out);
    write_pair((time.year() % 100) as u8, out);
    for (mark, part) in [
        ('-', time.month()),
        ('-', time.day()),
        ('T', time.hour()),
        (':', time.minute()),
        (':', time.second()),
    ] {
        out.push(mark);
        write_pair(part.cast_unsigned(), out);
    }
    let fraction = nanos.rem_euclid(NANOS_PER_SECOND) as u32;
    if fraction > 0 {
        out.push('.');
        write_fraction(fraction, 9, out);
    }
    true
}

#[inline]
fn write_pair(number: u8, out: &mut String) {
    out.push(char::from(b'0' + number / 10));
    out.push(char::from(b'0' + number % 10));
}

/// Writes a fraction of so many places without its last zeros, but with at least one digit.
#[inline]
fn write_fraction(mut rest: u32, places: u32, out: &mut String) {
    let first_place = 10_u32.pow(places - 1);
    loop {
        out.push(char::from(b'0' + (rest / first_place) as u8));
        rest = rest % first_place * 10;
        if rest == 0 {
            return;
        }
    }
}

#[cfg(test)]
mod tests {
    use jiff::SignedDuration;
    use jiff::civil::datetime;

    use super::*;

    #[test]
    fn a_short_float_is_spelled_as_format_does() {
        let mut random = fastrand::Rng::with_seed(1);
        let edges = [0.0, 1e-4, 0.000_099, 1.0, 999_999_999.999_999, 1e9, f64::NAN, f64::INFINITY];
        let decimals = std::iter::repeat_with(|| {
            let most = 10_i64.pow(random.u32(1..18));
            random.i64(-most..most) as f64 / 10_f64.powi(random.i32(0..9))
        });
        let mut written = 0;
        for decimal in edges.into_iter().chain(decimals.take(100_000)) {
            for number in [decimal, decimal.next_up(), decimal.next_down()] {
                let mut text = String::new();
                let is_written = try_write_short_float(number, &mut text);
                assert_eq!(text, if is_written { format!("{number:?}") } else { String::new() });
                written += usize::from(is_written);
            }
        }
        assert!(written > 40_000, "{written}");
    }

    #[test]
    fn a_time_is_spelled_as_format_does() {
        let mut random = fastrand::Rng::with_seed(1);
        let rounded = std::iter::repeat_with(|| {
            let unit = 10_i64.pow(random.u32(0..13));
            random.i64(..) / unit * unit
        });
        for nanos in [i64::MIN, -1, 0, 1, i64::MAX].into_iter().chain(rounded.take(100_000)) {
            let time = datetime(1970, 1, 1, 0, 0, 0, 0) + SignedDuration::from_nanos(nanos);
            let mut text = String::new();
            assert!(try_write_time(nanos.into(), &mut text));
            assert_eq!(text, time.to_string());
        }
        assert!(!try_write_time(i128::from(i64::MAX) + 1, &mut String::new()));
    }
}
