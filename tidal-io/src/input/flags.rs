//! What the user can say about any file.

use encoding_rs::Encoding;

use super::numbers::Notation;

#[derive(clap::Args)]
pub struct Reading {
    /// The text's encoding, such as windows-1252, shift_jis or utf-16le [default: UTF-8, or else a guess]
    #[arg(long, value_name = "NAME", value_parser = encoding_named)]
    pub(super) encoding: Option<&'static Encoding>,
    /// What comes before a number's fraction [default: whichever the column shows]
    #[arg(long, value_enum, value_name = "MARK")]
    pub(super) decimal: Option<Notation>,
    /// Leave out the rows that cannot be read, in place of refusing the file
    #[arg(long)]
    pub skip_bad: bool,
}

fn encoding_named(name: &str) -> Result<&'static Encoding, &'static str> {
    let spellings = [name.to_owned(), name.replace(['-', '_'], ""), name.replace('_', "-")];
    let found =
        spellings.iter().find_map(|name| Encoding::for_label_no_replacement(name.as_bytes()));
    found.ok_or("it is not a known encoding; try utf-8, utf-16le, windows-1252, shift_jis or gbk")
}
