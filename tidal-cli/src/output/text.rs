//! Text on a terminal. What users gave is escaped, so that neither it nor a shell acts on that.

use std::io::{self, Write};

use unicode_width::UnicodeWidthStr;

/// Writes a result to standard output.
pub fn print(text: impl AsRef<[u8]>) -> io::Result<()> {
    let mut out = io::stdout().lock();
    out.write_all(text.as_ref())?;
    out.flush()
}

/// Writes to standard error. If that is closed, there is nobody to tell.
pub fn note(text: impl AsRef<str>) {
    for line in text.as_ref().split('\n') {
        writeln!(io::stderr(), "{}", for_terminal(line)).ok();
    }
}

/// Spells out the characters that would move the cursor or reorder a line.
pub(super) fn for_terminal(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
    }
    safe
}

/// Quotes a word of a suggested command, if a shell would otherwise act on it.
pub fn shell_word(word: &str) -> String {
    if !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "_-./,:=".contains(c))
    {
        return word.to_owned();
    }
    format!("'{}'", word.replace('\'', r"'\''"))
}

/// The same for a word that is likely to have single quotes, as SQL does. It is in double quotes where
/// those are enough, since that is easier to read.
pub fn shell_sentence(text: &str) -> String {
    if text.contains(['"', '$', '`', '\\', '!']) { shell_word(text) } else { format!("\"{text}\"") }
}

/// One line of a text, cut short if it is long, and under it a mark at one character. Lines and
/// columns count from 1.
pub fn pointed_at(text: &str, line: usize, column: usize) -> String {
    const CHARS_EACH_SIDE: usize = 60;
    // An error at the very end of a text may be on a line that has nothing.
    let line = text.lines().nth(line.saturating_sub(1)).unwrap_or("").replace('\t', " ");
    let mark = column.saturating_sub(1);
    let start = mark.saturating_sub(CHARS_EACH_SIDE);
    let before = for_terminal(&String::from_iter(line.chars().take(mark).skip(start)));
    let after = String::from_iter(line.chars().skip(mark).take(CHARS_EACH_SIDE));
    format!("  {before}{after}\n  {}^", " ".repeat(before.width()))
}

/// `1 event`, `17,434 events`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", indicatif::HumanCount(count), if count == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_are_grouped_in_threes() {
        let spelled = [0, 1, 999, 1000, 17_434, 1_234_567].map(|count| counted(count, "row"));
        assert_eq!(
            spelled,
            ["0 rows", "1 row", "999 rows", "1,000 rows", "17,434 rows", "1,234,567 rows"]
        );
    }
}
