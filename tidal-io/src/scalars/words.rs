//! Words: names, truth values, and the spellings of null.

/// Spellings of null that are nobody's name.
pub(crate) fn is_surely_null(text: &str) -> bool {
    matches!(text, "NULL" | "null" | "\\N" | "(null)" | "<null>")
        || matches!(text, "N/A" | "n/a" | "#N/A" | "<NA>" | "NaN" | "NaT")
}

/// Those, and spellings that among texts may be meant, as `NA` is for Namibia.
pub(crate) fn may_be_null(text: &str) -> bool {
    is_surely_null(text)
        || matches!(text, "NA" | "na" | "N.A." | "n.a." | "nan" | "NAN")
        || matches!(text, "None" | "none" | "NONE" | "Null" | "nil" | "undefined")
        || matches!(text, "-" | "--" | "–" | "—" | "?" | ".")
        || matches!(text, "#VALUE!" | "#DIV/0!" | "#REF!" | "#NUM!" | "#NAME?" | "#NULL!")
}

pub(crate) fn truth_value(text: &str) -> Option<bool> {
    if text.eq_ignore_ascii_case("true") {
        Some(true)
    } else if text.eq_ignore_ascii_case("false") {
        Some(false)
    } else {
        None
    }
}

/// The spellings of true in a column that is said to hold truth values.
pub(crate) fn is_yes(text: &str) -> bool {
    ["true", "t", "yes", "y", "1", "1.0"].iter().any(|word| text.eq_ignore_ascii_case(word))
}

pub(crate) fn is_no(text: &str) -> bool {
    ["false", "f", "no", "n", "0", "0.0"].iter().any(|word| text.eq_ignore_ascii_case(word))
}

/// Whether a cell is the label of a spreadsheet's row of totals.
pub(crate) fn is_total(text: &str) -> bool {
    let word = text.strip_suffix(':').unwrap_or(text);
    ["total", "totals", "grand total", "subtotal", "sum"]
        .iter()
        .any(|total| word.eq_ignore_ascii_case(total))
}

/// Drops the spaces around a text, and the invisible marks that editors leave there.
#[inline]
pub(crate) fn trim(text: &str) -> &str {
    match text.as_bytes() {
        [first, .., last] if first.is_ascii_graphic() && last.is_ascii_graphic() => text,
        _ => text.trim_matches(is_padding),
    }
}

fn is_padding(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\x1a')
}

/// Whether two names of columns are the same but for case, spaces, `_` and `-`, and the `#` or `@`
/// that logs put before a name.
pub(crate) fn is_like(a: &str, b: &str) -> bool {
    letters(a).eq(letters(b))
}

/// What names that are [alike](is_like) have in common.
pub(crate) fn letters(name: &str) -> impl Iterator<Item = char> {
    name.trim_start_matches(['#', '@'])
        .chars()
        .filter(|&c| !c.is_whitespace() && c != '_' && c != '-')
        .flat_map(char::to_lowercase)
}

/// The start of a value, in quotes, for a message.
pub(crate) fn shown(text: &str) -> String {
    const MOST_CHARACTERS: usize = 80;
    match text.char_indices().nth(MOST_CHARACTERS) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
