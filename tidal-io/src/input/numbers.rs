//! Numbers as people write them: `1,234.5`, `1.234,5`, `1 234,5`, `−5` or `(5.00)`.

use std::borrow::Cow;
use std::net::Ipv4Addr;

/// What any notation may put between groups of digits.
const SPACERS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Notation {
    /// 1,234.5
    #[default]
    Point,
    /// 1.234,5
    Comma,
}

impl Notation {
    pub(super) const BOTH: [Self; 2] = [Self::Point, Self::Comma];

    /// The number as a program would write it, if the text is one in this notation.
    pub(super) fn plain(self, text: &str) -> Option<Cow<'_, str>> {
        let (mark, grouper) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        let in_accounts = || {
            let bracketed = text.strip_prefix('(').and_then(|text| text.strip_suffix(')'));
            bracketed.or(text.strip_suffix('-')).filter(|digits| digits.contains(mark))
        };
        let negated = text.strip_prefix(['-', '−', '–']).or_else(in_accounts);
        let body = negated.or(text.strip_prefix('+')).unwrap_or(text);
        if !body.starts_with(|c: char| c.is_ascii_digit() || c == mark) {
            return None;
        }

        let (digits, exponent) = body.split_at(body.find(['e', 'E']).unwrap_or(body.len()));
        let power = exponent.get(1..).map(|power| power.strip_prefix(['+', '-']).unwrap_or(power));
        let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, "0"));
        let is_bare = whole.is_empty() || is_digits(whole);
        if !(is_digits(fraction)
            && power.is_none_or(is_digits)
            && (is_bare || is_grouped(whole, grouper)))
        {
            return None;
        }
        let has_fraction = whole.len() < digits.len();
        let has_usual_sign = negated.is_none() || text.starts_with('-');
        if is_bare && has_usual_sign && (self == Self::Point || !has_fraction) {
            return Some(text.into());
        }
        let mut plain = String::from(if negated.is_some() { "-" } else { "" });
        plain.extend(whole.chars().filter(char::is_ascii_digit));
        plain.extend(has_fraction.then_some([".", fraction]).into_iter().flatten());
        Some((plain + exponent).into())
    }
}

/// A quick test that turns away most words and times.
#[inline]
pub(super) fn may_be_number(text: &str) -> bool {
    !text.bytes().any(
        |byte| matches!(byte, b':' | b'/' | b'A'..=b'D' | b'F'..=b'Z' | b'a'..=b'd' | b'f'..=b'z'),
    )
}

#[inline]
pub(super) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// In threes, or with commas in twos before the last three, as in India.
fn is_grouped(whole: &str, grouper: char) -> bool {
    let Some(between) = whole.chars().find(|c| !c.is_ascii_digit()) else { return false };
    let Some((first, rest)) = whole.split_once(between) else { return false };
    let has_size = |size: usize| move |group: &str| group.len() == size && is_digits(group);
    let mut groups = rest.rsplit(between);
    (between == grouper || SPACERS.contains(&between))
        && matches!(first.as_bytes(), [b'1'..=b'9', rest @ ..] if rest.len() < 3)
        && groups.next().is_some_and(has_size(3))
        && (groups.clone().all(has_size(3)) || (between == ',' && groups.all(has_size(2))))
        && whole.parse::<Ipv4Addr>().is_err()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_notation_reads_its_own_numbers() {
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
            let read = Notation::BOTH.map(|notation| notation.plain(text));
            assert_eq!([read[0].as_deref(), read[1].as_deref()], [point, comma], "{text}");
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
            assert_eq!(Notation::BOTH.map(|notation| notation.plain(text)), [None, None], "{text}");
        }
    }
}
