//! Telling which of the names that a caller gave are paths.
//!
//! A name is a path only if no column has it, and a column that it starts with holds JSON.

use super::plan::Path;
use crate::formats::format::Reader;
use crate::formats::row::Row;
use crate::formats::wanted::{ELEMENTS, Wanted, leads_to};
use crate::options::ReadOptions;
use crate::scalars::words::{is_like, may_be_null, trim};

/// A column of entities is one of lists if one of this many first rows has a list there.
const ROWS_SEARCHED_FOR_LISTS: u64 = 100;

/// What the rows so far show of a name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Finding {
    Nothing,
    /// It starts with the name of a column that has been empty.
    MayBePath,
    Path,
    /// It is a column's own.
    Column,
    /// It is that of a column of texts, which look like lists.
    ListsAsText,
    /// It is that of a column of lists.
    Lists,
}

/// A pass over a file's own rows, until each name is settled.
pub(super) struct Search {
    pub(super) names: Vec<Sought>,
    /// How many of the file's columns the names have been compared with.
    columns_seen: usize,
    rows: u64,
}

pub(super) struct Sought {
    pub(super) path: Path,
    pub(super) finding: Finding,
    /// The column of this name, and those that it may be a path through.
    pub(super) column: Option<usize>,
    pub(super) starts: Vec<usize>,
}

impl Search {
    pub(super) fn new(options: &ReadOptions, wanted: &Wanted<'_>) -> Self {
        let mut names = Vec::<Sought>::new();
        let with_role = wanted.named.iter().chain(&wanted.time).map(|&name| (name, true));
        let typed = options.types.iter().map(|(name, _)| (name.as_str(), false));
        for (name, opens_lists) in with_role.chain(typed) {
            let opens_end = wanted.entity.iter().any(|column| column[..] == [name]);
            // `a,b` and `user=b` are wanted in case a column has that very name, and are no paths.
            let is_wanted = |part: &str| {
                part != name && wanted.named.iter().chain(&wanted.time).any(|other| *other == part)
            };
            if name.split([',', '=']).any(is_wanted) {
                continue;
            }
            let name = trim(name).to_owned();
            if names.iter().all(|sought| sought.path.name != name) {
                let path = Path { name, opens_lists, opens_end };
                names.push(Sought {
                    path,
                    finding: Finding::Nothing,
                    column: None,
                    starts: Vec::new(),
                });
            }
        }
        Self { names, columns_seen: 0, rows: 0 }
    }

    pub(super) fn see_columns(&mut self, columns: &[String]) {
        for (column, name) in columns.iter().enumerate().skip(self.columns_seen) {
            for sought in &mut self.names {
                let path = &sought.path.name;
                if name == path || (sought.column.is_none() && is_like(name, path)) {
                    sought.column = Some(column);
                    sought.finding = Finding::Column;
                } else if leads_to(name, path) {
                    sought.starts.push(column);
                    if sought.finding == Finding::Nothing {
                        sought.finding = Finding::MayBePath;
                    }
                }
            }
        }
        self.columns_seen = columns.len();
    }

    pub(super) fn see_row(&mut self, row: &Row<'_>) {
        self.see_columns(row.names);
        self.rows += 1;
        let text_in = |column| row.cells.get(column).map(|cell| trim(cell.text));
        for sought in &mut self.names {
            if let Some(column) = sought.column {
                let looks_like_list = |text: &str| text.starts_with('[') && text.ends_with(']');
                if row.cells.arrays.contains(&column) {
                    sought.finding = Finding::Lists;
                } else if sought.finding == Finding::Column
                    && text_in(column).is_some_and(looks_like_list)
                {
                    sought.finding = Finding::ListsAsText;
                }
                continue;
            }
            let values = sought.starts.iter().filter_map(|&column| text_in(column));
            for text in values.filter(|text| !may_be_null(text)) {
                let opens =
                    text.starts_with('{') || (sought.path.opens_lists && text.starts_with('['));
                if opens {
                    sought.finding = Finding::Path;
                } else if sought.finding == Finding::MayBePath {
                    sought.finding = Finding::Nothing;
                }
            }
        }
    }

    pub(super) fn is_over(&self, reader: Reader<'_>) -> bool {
        let may_have_more_columns = !reader.format.states_its_columns();
        self.names.iter().all(|sought| {
            let name = &sought.path.name;
            match sought.finding {
                Finding::Path | Finding::Lists => true,
                Finding::Column | Finding::ListsAsText => {
                    let is_of_text = reader.format.leaves().is_empty();
                    !(sought.path.opens_end && is_of_text) || self.rows >= ROWS_SEARCHED_FOR_LISTS
                }
                Finding::MayBePath => false,
                Finding::Nothing if sought.starts.is_empty() => {
                    let may_be_path = name.contains('.') || name.ends_with(ELEMENTS);
                    let may_be_list = sought.path.opens_end && self.rows < ROWS_SEARCHED_FOR_LISTS;
                    !may_have_more_columns || !(may_be_path || may_be_list)
                }
                Finding::Nothing => false,
            }
        })
    }
}
