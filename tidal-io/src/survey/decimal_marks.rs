//! Settling each column's decimal mark.
//!
//! The caller's word comes first, and then what the column itself shows. A column that has only the
//! likes of `1,234` follows the other columns and the delimiter, if they all agree: commas part the
//! cells where numbers have points, and semicolons where they have commas.

use super::profile::Profile;
use crate::report::DecimalMark;

/// What the caller and the file as a whole say of the mark.
pub(super) struct MarkClues {
    given: Option<DecimalMark>,
    implied_by_delimiter: Option<DecimalMark>,
    /// The marks that columns of numbers show, without repeats.
    shown: Vec<DecimalMark>,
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
        let mut shown = Vec::new();
        for profile in profiles {
            if profile.is_numeric()
                && let Some(mark) = profile.shown_mark()
                && !shown.contains(&mark)
            {
                shown.push(mark);
            }
        }
        Self { given, implied_by_delimiter, shown }
    }

    /// A column's mark, unless it matters and nothing settles it.
    pub(super) fn mark_of(&self, profile: &Profile) -> Option<DecimalMark> {
        if let Some(mark) = self.given.or(profile.shown_mark()) {
            return Some(mark);
        }
        let Some(ambiguous) = profile.ambiguous_number() else { return Some(DecimalMark::Point) };
        let implied = self.implied_by_delimiter;
        match self.shown[..] {
            [] if ambiguous.text.contains(',') => implied,
            [] if implied == Some(DecimalMark::Comma) => None,
            // With nothing else to go by, `1.234` is what any program means by it.
            [] => Some(DecimalMark::Point),
            [only] if implied.is_none_or(|implied| implied == only) => Some(only),
            _ => None,
        }
    }
}
