//! Where an import's rows could equal stored events or one another, by their signals and times alone.
//!
//! Most imports overlap nothing, and then no row's content is compared and no stored event is read.

use std::collections::BTreeMap;

use tidal::Db;

use super::signals::StoredSignals;
use super::span::Span;
use super::stored::Region;
use crate::report::Result;

/// The times of some rows of one file, in one signal.
pub(super) struct Claim<'a> {
    pub(super) file: usize,
    pub(super) signal: &'a str,
    pub(super) span: Span,
}

pub(super) struct Overlap<'a> {
    /// For each file, whether its rows' contents have to be compared.
    pub(super) is_contested: Vec<bool>,
    /// The stored events that they could equal.
    pub(super) stored: Option<Region<'a>>,
}

impl<'a> Overlap<'a> {
    /// Each file has at most one claim in a signal.
    pub(super) fn find(
        db: &Db,
        signals: &StoredSignals,
        files: usize,
        claims: Vec<Claim<'a>>,
    ) -> Result<Self> {
        let mut overlap = Self { is_contested: vec![false; files], stored: None };
        overlap.find_stored(db, signals, &claims)?;

        let mut by_signal = BTreeMap::<&str, Vec<Claim<'_>>>::new();
        for claim in claims {
            by_signal.entry(claim.signal).or_default().push(claim);
        }
        for claims in by_signal.values_mut() {
            overlap.find_among_files(claims);
        }
        Ok(overlap)
    }

    fn find_stored(
        &mut self,
        db: &Db,
        signals: &StoredSignals,
        claims: &[Claim<'a>],
    ) -> Result<()> {
        let mut shared = Vec::new();
        for claim in claims {
            if let Some(span) = signals.span_within(claim.signal, claim.span) {
                shared.push(Claim { span, ..*claim });
            }
        }
        let Some(span) = Span::around(shared.iter().map(|claim| claim.span)) else { return Ok(()) };
        let mut names = Vec::from_iter(shared.iter().map(|claim| claim.signal));
        names.sort_unstable();
        names.dedup();
        let region = Region { signals: names, span };
        // A file may fill a gap between the oldest event and the newest.
        if region.has_events(db)? {
            self.stored = Some(region);
            for claim in shared {
                self.is_contested[claim.file] = true;
            }
        }
        Ok(())
    }

    /// In order of start, a claim overlaps an earlier one only if it overlaps the one that ends last.
    fn find_among_files(&mut self, claims: &mut [Claim<'_>]) {
        claims.sort_by_key(|claim| claim.span.first);
        let mut ends_last: Option<&Claim<'_>> = None;
        for claim in &*claims {
            if let Some(earlier) = ends_last.filter(|earlier| earlier.span.last >= claim.span.first)
            {
                self.is_contested[earlier.file] = true;
                self.is_contested[claim.file] = true;
            }
            if ends_last.is_none_or(|earlier| earlier.span.last < claim.span.last) {
                ends_last = Some(claim);
            }
        }
    }
}
