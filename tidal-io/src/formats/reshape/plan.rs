//! Which of a file's columns are opened, and which are added to them.
//!
//! Parquet stores the ids of a list of structs under the name `items.id`, but its writer had no such
//! column. So there too the name is a path, and opens each leaf of that list.

use super::rows::Reshaper;
use super::search::{Finding, Search, Sought};
use crate::formats::format::Reader;
use crate::formats::row::{Columns, Flow, Visit};
use crate::formats::wanted::{ELEMENTS, Wanted, leads_to};
use crate::options::ReadOptions;
use crate::report::{Message, Result, Setting, message};
use crate::scalars::words::{is_like, shown};

#[derive(Default)]
pub(in crate::formats) struct Plan {
    pub(super) paths: Vec<Path>,
    /// For each of Parquet's columns, how many of the lists around its values are opened.
    pub(super) leaves: Vec<OpenLeaf>,
    pub(super) partition: Vec<(String, String)>,
    /// Those that the search has met, in their final order.
    columns: Columns,
    notes: Vec<Message>,
}

#[derive(Clone)]
pub(super) struct Path {
    pub(super) name: String,
    /// It is false for a column that has only been given a type, which is no reason for more rows.
    pub(super) opens_lists: bool,
    /// Whether a list of plain values at its end is opened too.
    pub(super) opens_end: bool,
}

#[derive(Clone, Copy, Default)]
pub(super) struct OpenLeaf {
    pub(super) lists: usize,
    /// Within a list, a time is spelled as a string is.
    pub(super) has_times: bool,
}

impl Plan {
    /// It is empty if the rows need nothing.
    pub(in crate::formats) fn find(
        reader: Reader<'_>,
        options: &ReadOptions,
        wanted: &Wanted<'_>,
    ) -> Result<Self> {
        let mut own = reader.format.columns();
        let mut search = Search::new(options, wanted);
        search.see_columns(own.names());
        let has_all_columns = reader.format.states_its_columns();
        let needs_first_row = !has_all_columns && !reader.source.partition().is_empty();
        if needs_first_row || !search.is_over(reader) {
            reader.read(&mut own, &mut |row| {
                if row.fault.is_some() {
                    return Ok(Flow::continue_if(!reader.shows_other_encoding(row)));
                }
                search.see_row(row);
                Ok(Flow::continue_if(!search.is_over(reader)))
            })?;
        }
        if own.names().is_empty() {
            return Ok(Self::default());
        }

        let mut plan = Self::default();
        plan.take_paths(search, reader);
        for (key, value) in reader.source.partition() {
            if !own.names().iter().any(|name| name.eq_ignore_ascii_case(key)) {
                plan.partition.push((key.clone(), value.clone()));
            }
        }
        if !plan.is_empty() {
            plan.order_columns(reader, &own)?;
        }
        Ok(plan)
    }

    fn take_paths(&mut self, mut search: Search, reader: Reader<'_>) {
        let shapes = reader.format.leaves();
        let leaf_of =
            |sought: &Sought| shapes.get(sought.column.or(sought.starts.last().copied())?);
        for sought in &mut search.names {
            if let Some(leaf) = leaf_of(sought).filter(|leaf| !leaf.lists().is_empty()) {
                let is_plain = leaf.is_plain_list() && sought.column.is_some();
                sought.finding = if is_plain { Finding::Lists } else { Finding::Path };
            }
        }
        // Other lists of plain values, such as weights, are opened only to go with one of entities.
        let is_list_of_entities = |sought: &Sought| {
            (sought.finding == Finding::Lists && sought.path.opens_end)
                || sought.path.name.ends_with(ELEMENTS)
        };
        let has_list_of_entities = search.names.iter().any(is_list_of_entities);

        self.leaves = vec![OpenLeaf::default(); shapes.len()];
        for sought in &search.names {
            let mut path = sought.path.clone();
            match sought.finding {
                Finding::Path | Finding::MayBePath => {}
                Finding::Lists if has_list_of_entities && path.opens_lists => path.opens_end = true,
                Finding::ListsAsText if path.opens_end => {
                    self.notes.push(message!(
                        format!(
                            "{} has texts that look like lists, and each is one entity; ",
                            shown(&path.name)
                        ),
                        Setting::Entity,
                        format!(" {} makes a row of each element", shown(&(path.name + ELEMENTS))),
                    ));
                    continue;
                }
                _ => continue,
            }
            if let Some(target) = leaf_of(sought).filter(|leaf| !leaf.lists().is_empty()) {
                if !path.opens_lists {
                    continue;
                }
                for (open, leaf) in self.leaves.iter_mut().zip(shapes) {
                    let shared =
                        leaf.lists().iter().zip(target.lists()).take_while(|(a, b)| a == b);
                    open.lists = open.lists.max(shared.count());
                    open.has_times = leaf.has_times();
                }
            }
            self.paths.push(path);
        }
    }

    /// Tries the plan on the first rows, to learn the names of the opened columns' members.
    fn order_columns(&mut self, reader: Reader<'_>, own: &Columns) -> Result<()> {
        let mut found = Columns::default();
        let mut has_elements = false;
        let mut unfound = Vec::from_iter(self.paths.iter().map(|path| &path.name));
        let mut columns_seen = 0;
        if !unfound.is_empty() {
            self.read(reader, &mut found, &mut |row| {
                has_elements |= row.element.is_some();
                let new = &row.names[columns_seen..];
                unfound.retain(|path| !new.iter().any(|name| is_like(name, path)));
                columns_seen = row.names.len();
                Ok(Flow::continue_if(!unfound.is_empty() && !reader.shows_other_encoding(row)))
            })?;
        }

        let mut columns = Columns::default();
        let is_taken = |name: &String, columns: &Columns| own.has(name) || columns.has(name);
        let paths = Vec::from_iter(self.paths.iter().map(|path| path.name.clone()));
        for name in own.names() {
            // With no rows, or only empty lists, a path still needs a column.
            let is_opened = paths.iter().any(|path| leads_to(name, path));
            let mut members = found.names().iter().chain(&paths);
            let first = members
                .find(|member| is_opened && leads_to(name, member) && !is_taken(member, &columns));
            columns.find_or_add(first.unwrap_or(name))?;
        }
        let keys = self.partition.iter().map(|(key, _)| key);
        for name in keys.chain(found.names()) {
            columns.find_or_add(name)?;
        }
        // Only if it has no members at all is a path taken on trust. Otherwise it is misspelled.
        for path in unfound {
            let starts = Vec::from_iter(own.names().iter().filter(|name| leads_to(name, path)));
            if !found
                .names()
                .iter()
                .any(|member| starts.iter().any(|start| leads_to(start, member)))
            {
                columns.find_or_add(path)?;
            }
        }
        self.columns = columns;
        if has_elements {
            let path =
                self.paths.iter().find(|path| path.opens_lists).map_or("", |path| &path.name);
            self.notes
                .push(format!("{} is in a list, so each element is a row", shown(path)).into());
        }
        Ok(())
    }

    pub(in crate::formats) fn is_empty(&self) -> bool {
        self.paths.is_empty() && self.partition.is_empty()
    }

    /// Whether it may make more rows than the file has.
    pub(in crate::formats) fn has_paths(&self) -> bool {
        !self.paths.is_empty()
    }

    pub(in crate::formats) fn partition(&self) -> &[(String, String)] {
        &self.partition
    }

    pub(in crate::formats) fn columns(&self) -> &Columns {
        &self.columns
    }

    pub(in crate::formats) fn notes(&self) -> &[Message] {
        &self.notes
    }

    /// Hands each row that it makes to `visit`. New columns are added to `columns`.
    pub(in crate::formats) fn read(
        &self,
        reader: Reader<'_>,
        columns: &mut Columns,
        visit: Visit<'_>,
    ) -> Result<()> {
        let mut reshaper = Reshaper::new(self, columns);
        reader.read(&mut reader.format.columns(), &mut |row| reshaper.reshape(row, visit))
    }
}
