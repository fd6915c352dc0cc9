//! Numbers as people write them: `1,234.5`, `1.234,5`, `1 234,5`, `−5` or `(5.00)`.
//!
//! A number is rewritten as text in its plain form, which Rust parses, and is not converted here. So
//! no digit is lost before its column has a type.

use std::borrow::Cow;
use std::net::Ipv4Addr;

use crate::report::DecimalMark;

/// Whole numbers up to this are exact as floats.
pub(crate) const EXACT_IN_FLOAT: u64 = 1 << 53;

/// What may come between groups of digits, whichever the decimal mark is.
const SPACERS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

const CURRENCIES: [char; 12] = ['$', '€', '£', '¥', '￥', '₹', '₩', '₽', '₺', '₫', '₪', '₴'];

/// The number as a program would write it, if the text is one with this decimal mark. The result is
/// borrowed exactly when the text is plain already.
pub(crate) fn plain(text: &str, mark: DecimalMark) -> Option<Cow<'_, str>> {
    let mark_character = character_of(mark);
    let negated = without_minus(text, mark_character);
    let unsigned = negated.or(text.strip_prefix('+')).unwrap_or(text);
    if !unsigned.starts_with(|c: char| c.is_ascii_digit() || c == mark_character) {
        return None;
    }

    let (mantissa, exponent) =
        unsigned.split_at(unsigned.find(['e', 'E']).unwrap_or(unsigned.len()));
    let (whole, fraction) = mantissa.split_once(mark_character).unwrap_or((mantissa, "0"));
    let is_ungrouped = whole.is_empty() || is_digits(whole);
    let is_number = is_digits(fraction)
        && is_exponent_or_nothing(exponent)
        && (is_ungrouped || is_grouped(whole, mark));
    if !is_number {
        return None;
    }

    let has_fraction = whole.len() < mantissa.len();
    let has_plain_sign = negated.is_none() || text.starts_with('-');
    if is_ungrouped && has_plain_sign && (mark == DecimalMark::Point || !has_fraction) {
        return Some(text.into());
    }
    let mut plain = String::new();
    if negated.is_some() {
        plain.push('-');
    }
    plain.extend(whole.chars().filter(char::is_ascii_digit));
    if has_fraction {
        plain.push('.');
        plain.push_str(fraction);
    }
    plain.push_str(exponent);
    Some(plain.into())
}

fn character_of(mark: DecimalMark) -> char {
    match mark {
        DecimalMark::Point => '.',
        DecimalMark::Comma => ',',
    }
}

/// The rest of a text that is marked as negative. The forms of accounts, `(5.00)` and `5.00-`, count
/// only with a fraction, since `(5)` and `5-` are as often something else.
fn without_minus(text: &str, mark: char) -> Option<&str> {
    if let Some(rest) = text.strip_prefix(['-', '−', '–']) {
        return Some(rest);
    }
    let bracketed = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    bracketed.or(text.strip_suffix('-')).filter(|rest| rest.contains(mark))
}

/// `exponent` is empty, or starts with its `e`.
fn is_exponent_or_nothing(exponent: &str) -> bool {
    match exponent.get(1..) {
        Some(power) => is_digits(power.strip_prefix(['+', '-']).unwrap_or(power)),
        None => true,
    }
}

/// Whether digits are grouped in threes, or with commas in twos before the last three, as in India.
fn is_grouped(whole: &str, mark: DecimalMark) -> bool {
    let Some(separator) = whole.chars().find(|c| !c.is_ascii_digit()) else { return false };
    let other_mark = if mark == DecimalMark::Point { ',' } else { '.' };
    if separator != other_mark && !SPACERS.contains(&separator) {
        return false;
    }
    let Some((first, rest)) = whole.split_once(separator) else { return false };
    if !(1..=3).contains(&first.len()) || first.starts_with('0') {
        return false;
    }

    let is_pair = |group: &str| group.len() == 2 && is_digits(group);
    let is_triple = |group: &str| group.len() == 3 && is_digits(group);
    let mut groups = rest.rsplit(separator);
    if !groups.next().is_some_and(is_triple) {
        return false;
    }
    let is_regular = groups.clone().all(is_triple) || (separator == ',' && groups.all(is_pair));
    is_regular && whole.parse::<Ipv4Addr>().is_err()
}

/// A quick test that turns away most words and times.
#[inline]
pub(crate) fn may_be_number(text: &str) -> bool {
    !text.bytes().any(
        |byte| matches!(byte, b':' | b'/' | b'A'..=b'D' | b'F'..=b'Z' | b'a'..=b'd' | b'f'..=b'z'),
    )
}

#[inline]
pub(crate) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// `42` for `42.0` or `42,00`. Three zeros stay, since they may be a group of digits.
#[inline]
pub(crate) fn without_point_zero(text: &str) -> &str {
    match text.as_bytes() {
        [whole @ .., b'.' | b',', b'0'] | [whole @ .., b'.' | b',', b'0', b'0'] => {
            &text[..whole.len()]
        }
        _ => text,
    }
}

/// Whether a text is a whole number with a `.0`, and not a code such as `007.0`.
#[inline]
pub(crate) fn is_point_zero(text: &str) -> bool {
    let whole = without_point_zero(text);
    let digits = whole.strip_prefix('-').unwrap_or(whole);
    whole.len() < text.len() && is_digits(digits) && !has_leading_zero(digits)
}

#[inline]
pub(crate) fn has_leading_zero(text: &str) -> bool {
    matches!(text.as_bytes(), [b'0', b'0'..=b'9', ..])
}

/// A text with full-width digits made plain, and without one sign of a currency before or after them:
/// `-9.50` for `-$9.50`. If that changes it, it is shorter.
pub(crate) fn bare_amount(text: &str) -> Cow<'_, str> {
    /// No amount is longer, and so a long text is not searched.
    const MOST_BYTES: usize = 80;
    const FULL_WIDTH_SHIFT: u32 = '０' as u32 - '0' as u32;
    let is_full_width = |c: char| matches!(c, '，'..='．' | '０'..='９');
    if text.len() > MOST_BYTES || (text.is_ascii() && !text.contains('$')) {
        return text.into();
    }
    let narrow = |c: char| {
        if is_full_width(c) { char::from((c as u32 - FULL_WIDTH_SHIFT) as u8) } else { c }
    };
    let text = String::from_iter(text.chars().map(narrow));
    match text.split_once(CURRENCIES) {
        Some((before @ ("" | "-" | "−" | "("), after)) => {
            [before, after.trim_start()].concat().into()
        }
        Some((before, after @ ("" | ")"))) => [before.trim_end(), after].concat().into(),
        _ => text.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_decimal_mark_reads_its_own_numbers() {
        let cases = [
            ("12", Some("12"), Some("12")),
            ("-1.5e-3", Some("-1.5e-3"), None),
            ("1,5", None, Some("1.5")),
            ("0,125", None, Some("0.125")),
            ("1,234", Some("1234"), Some("1.234")),
            ("1.234", Some("1.234"), Some("1234")),
            ("1,234,567.25", Some("1234567.25"), None),
            ("12,34,567", Some("1234567"), None),
            ("−1.234.567,25", None, Some("-1234567.25")),
            ("1\u{a0}234,5", None, Some("1234.5")),
            ("1'234.5", Some("1234.5"), None),
            ("(1,234.50)", Some("-1234.50"), None),
            ("12.50-", Some("-12.50"), None),
        ];
        for (text, point, comma) in cases {
            assert_eq!(plain(text, DecimalMark::Point).as_deref(), point, "{text}");
            assert_eq!(plain(text, DecimalMark::Comma).as_deref(), comma, "{text}");
        }
        for text in [
            "",
            "-",
            ".",
            "1.",
            "1e",
            "(5)",
            "5-",
            "1,2,3",
            "12 34",
            "192.168.100.200",
            "1-2",
            "e5",
        ] {
            assert_eq!(plain(text, DecimalMark::Point), None, "{text}");
            assert_eq!(plain(text, DecimalMark::Comma), None, "{text}");
        }
    }
}
