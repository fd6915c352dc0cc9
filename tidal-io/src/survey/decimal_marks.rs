//! Settling each column's decimal mark.
//!
//! The caller's word comes first, then what the column itself shows, and then what it shows in other
//! files with the same delimiter. A column that still has only the likes of `1,234` follows the other
//! columns and the delimiter, if they all agree: commas part the cells where numbers have points, and
//! semicolons where they have commas.

use std::collections::HashMap;

use super::profile::Profile;
use crate::report::DecimalMark;

/// The marks that some columns of numbers show.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Shown {
    #[default]
    Neither,
    Only(DecimalMark),
    Both,
}

impl Shown {
    fn see(&mut self, profile: &Profile) {
        let Some(mark) = profile.shown_mark().filter(|_| profile.is_numeric()) else { return };
        let is_alone = *self == Self::Neither || *self == Self::Only(mark);
        *self = if is_alone { Self::Only(mark) } else { Self::Both };
    }
}

/// What the files of an import show, by their delimiter's mark.
#[derive(Default)]
pub(super) struct MarksAcrossFiles {
    of_columns: HashMap<(Option<DecimalMark>, String), Shown>,
    of_files: HashMap<Option<DecimalMark>, Shown>,
    /// Of each column, whatever the delimiter.
    of_names: HashMap<String, Shown>,
}

impl MarksAcrossFiles {
    pub(super) fn see(&mut self, clues: &MarkClues, name: &str, profile: &Profile) {
        if profile.shown_mark().is_some() {
            let implied = clues.implied_by_delimiter;
            self.of_columns.entry((implied, name.to_owned())).or_default().see(profile);
            self.of_files.entry(implied).or_default().see(profile);
            self.of_names.entry(name.to_owned()).or_default().see(profile);
        }
    }
}

/// What the caller and one file as a whole say of the mark.
pub(super) struct MarkClues {
    given: Option<DecimalMark>,
    implied_by_delimiter: Option<DecimalMark>,
    shown: Shown,
    /// Where dates are written like `15.01.2024`, a point in a number mostly parts its thousands.
    has_dotted_dates: bool,
}

impl MarkClues {
    pub(super) fn gather<'a>(
        given: Option<DecimalMark>,
        delimiter: Option<u8>,
        profiles: impl Iterator<Item = &'a Profile>,
    ) -> Self {
        let implied_by_delimiter = match delimiter {
            Some(b',') => Some(DecimalMark::Point),
            Some(b';') => Some(DecimalMark::Comma),
            _ => None,
        };
        let mut shown = Shown::Neither;
        let mut has_dotted_dates = false;
        for profile in profiles {
            shown.see(profile);
            let census = profile.census();
            has_dotted_dates |= census.dotted_dates * 2 > census.values();
        }
        Self { given, implied_by_delimiter, shown, has_dotted_dates }
    }

    /// A column's mark, unless it matters and nothing settles it.
    pub(super) fn mark_of(
        &self,
        name: &str,
        profile: &Profile,
        across: &MarksAcrossFiles,
    ) -> Option<DecimalMark> {
        if let Some(mark) = self.given.or(profile.shown_mark()) {
            return Some(mark);
        }
        let Some(ambiguous) = profile.ambiguous_number() else { return Some(DecimalMark::Point) };
        let implied = self.implied_by_delimiter;
        if self.shown == Shown::Neither
            && let Some(Shown::Only(mark)) = across.of_columns.get(&(implied, name.to_owned()))
        {
            return Some(*mark);
        }
        let shown = match self.shown {
            Shown::Neither => across.of_files.get(&implied).copied().unwrap_or_default(),
            own => own,
        };
        match shown {
            Shown::Neither if ambiguous.text.contains(',') => implied,
            Shown::Neither if implied.is_some() => {
                implied.filter(|&mark| mark == DecimalMark::Point)
            }
            // With nothing else to go by, `1.234` is what any program means by it.
            Shown::Neither => {
                let elsewhere = across.of_names.get(name).copied().unwrap_or_default();
                let may_be_comma = self.has_dotted_dates
                    || matches!(elsewhere, Shown::Only(DecimalMark::Comma) | Shown::Both);
                (!may_be_comma).then_some(DecimalMark::Point)
            }
            Shown::Only(mark) if implied.is_none_or(|implied| implied == mark) => Some(mark),
            Shown::Only(_) | Shown::Both => None,
        }
    }
}
