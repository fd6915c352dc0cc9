//! Making rows of one row, by a plan.
//!
//! The cells are kept on a stack. Those of the whole row go on first. Each element of a list adds its
//! own, and takes them off again once its row has been visited.

use std::borrow::Cow;

use serde::de::IgnoredAny;

use super::plan::{OpenLeaf, Plan};
use super::share::ByteShares;
use crate::formats::cells::{Cells, Origin, RawCell, Span};
use crate::formats::json::{Member, Object, depth_of, elements_of, with_nan_as_null, write_value};
use crate::formats::row::{Columns, Element, Flow, MAX_DEPTH, Row, Visit, nested_too_deep};
use crate::formats::wanted::{ELEMENTS, leads_to};
use crate::report::{Message, Result};
use crate::scalars::words::{is_like, may_be_null, shown, trim};

pub(super) struct Reshaper<'a> {
    plan: &'a Plan,
    columns: &'a mut Columns,
    /// Every name that a value has had, opened or not, and a slot for each.
    names: Columns,
    slots: Vec<Slot>,
    /// The slot of each of the file's own columns.
    own_slots: Vec<usize>,
    /// The column of each part of the partition.
    partition_columns: Vec<usize>,
    stack: Vec<(usize, Span)>,
    /// How many cells at the bottom of the stack are the file's own.
    own_cells: usize,
    /// How many are the same for every element, if a list is open.
    shared_cells: Option<usize>,
    /// The columns of the others.
    element_columns: Vec<usize>,
    cells: Cells,
    fault: Option<Message>,
}

/// What becomes of the values of one name.
#[derive(Clone, Copy)]
struct Slot {
    role: Role,
    /// It has none until one is kept.
    column: Option<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    Kept,
    /// A path goes through it.
    Opened {
        with_lists: bool,
    },
    /// A path ends at it, and takes its list's elements. `[]` asks that of a text too.
    Spread {
        even_text: bool,
    },
}

/// A list that is waiting to be opened.
struct List {
    slot: usize,
    json: String,
    /// It is blank unless the list is Parquet's own.
    leaf: OpenLeaf,
}

/// The rows being made of one row.
struct Making<'r, 'v> {
    whole: &'r Row<'r>,
    shares: ByteShares<'r>,
    made: u64,
    visit: Visit<'v>,
}

impl<'a> Reshaper<'a> {
    pub(super) fn new(plan: &'a Plan, columns: &'a mut Columns) -> Self {
        Self {
            plan,
            columns,
            names: Columns::default(),
            slots: Vec::new(),
            own_slots: Vec::new(),
            partition_columns: Vec::new(),
            stack: Vec::new(),
            own_cells: 0,
            shared_cells: None,
            element_columns: Vec::new(),
            cells: Cells::default(),
            fault: None,
        }
    }

    pub(super) fn reshape(&mut self, row: &Row<'_>, visit: Visit<'_>) -> Result<Flow> {
        let lists = self.start(row).map_err(|error| error.at(row.place))?;
        let mut making = Making { whole: row, shares: ByteShares::new(row.bytes), made: 0, visit };
        self.open_lists(&lists, 0, true, &mut making)
    }

    /// Takes in a row's cells, and gives its lists.
    fn start(&mut self, row: &Row<'_>) -> Result<Vec<List>> {
        self.cells.clear();
        self.stack.clear();
        self.shared_cells = None;
        self.fault = row.fault.cloned();
        self.add_new_columns(row.names)?;

        let mut opened = Vec::new();
        for own in row.cells.columns().take_while(|&own| own < row.names.len()) {
            let slot = self.own_slots[own];
            let leaf = self.plan.leaves.get(own).copied().unwrap_or_default();
            let is_opened = match self.slots[slot].role {
                Role::Kept => leaf.lists > 0,
                Role::Spread { even_text: false } => {
                    leaf.lists > 0 || row.cells.arrays.contains(&own)
                }
                Role::Spread { even_text: true } | Role::Opened { .. } => true,
            };
            if is_opened {
                opened.extend(row.cells.get(own).map(|cell| (slot, leaf, cell)));
            } else {
                self.copy_cell(row.cells, own, slot)?;
            }
        }
        self.own_cells = self.stack.len();

        let mut lists = Vec::new();
        for (slot, leaf, cell) in opened.into_iter().filter(|_| row.fault.is_none()) {
            if leaf.lists > 0 {
                lists.push(List { slot, json: cell.text.to_owned(), leaf });
            } else {
                self.add_text(slot, cell, 0, &mut lists)?;
            }
        }
        Ok(lists)
    }

    fn add_new_columns(&mut self, own_names: &[String]) -> Result<()> {
        for name in &own_names[self.own_slots.len()..] {
            let slot = self.slot_of(name, self.slots.len())?;
            if self.slots[slot].role == Role::Kept {
                self.column_of(slot)?;
            }
            self.own_slots.push(slot);
        }
        for (key, _) in &self.plan.partition[self.partition_columns.len()..] {
            self.partition_columns.push(self.columns.find_or_add(key)?);
        }
        Ok(())
    }

    fn slot_of(&mut self, name: &str, likely: usize) -> Result<usize> {
        let slot = self.names.find_or_add_near(name, likely)?;
        if slot == self.slots.len() {
            self.slots.push(Slot { role: self.role_of(name), column: None });
        }
        Ok(slot)
    }

    fn role_of(&self, name: &str) -> Role {
        let mut role = Role::Kept;
        for path in &self.plan.paths {
            if path.name.strip_suffix(ELEMENTS).is_some_and(|start| is_like(start, name)) {
                return Role::Spread { even_text: true };
            } else if leads_to(name, &path.name) {
                let with_lists = path.opens_lists || role == Role::Opened { with_lists: true };
                role = Role::Opened { with_lists };
            } else if path.opens_end && role == Role::Kept && is_like(name, &path.name) {
                role = Role::Spread { even_text: false };
            }
        }
        role
    }

    fn column_of(&mut self, slot: usize) -> Result<usize> {
        let Slot { role, column } = self.slots[slot];
        if let Some(column) = column {
            return Ok(column);
        }
        let suffix = if role == (Role::Spread { even_text: true }) { ELEMENTS } else { "" };
        let column = self.columns.find_or_add(&[&self.names.names()[slot], suffix].concat())?;
        self.slots[slot].column = Some(column);
        Ok(column)
    }

    fn copy_cell(&mut self, from: &Cells, own: usize, slot: usize) -> Result<()> {
        let column = self.column_of(slot)?;
        let mut copy = |span: &Span| {
            let start = self.cells.text.len();
            self.cells.text += from.text.get(span.start..span.end).unwrap_or_default();
            Span { start, end: self.cells.text.len(), origin: span.origin }
        };
        let span = from.span(own).map(&mut copy);
        let padded =
            from.padded.iter().find(|(padded, _)| *padded == own).map(|(_, span)| copy(span));
        self.stack.extend(span.map(|span| (column, span)));
        self.cells.padded.extend(padded.map(|span| (column, span)));
        Ok(())
    }

    /// Takes in a cell or a string that should hold JSON.
    fn add_text(
        &mut self,
        slot: usize,
        cell: RawCell<'_>,
        depth: usize,
        lists: &mut Vec<List>,
    ) -> Result<()> {
        let text = trim(cell.text);
        if text.is_empty() || may_be_null(text) {
            return Ok(());
        }
        let is_json = |text: &str| serde_json::from_str::<IgnoredAny>(text).is_ok();
        let json = if !text.starts_with(['{', '[']) {
            None
        } else if is_json(text) {
            Some(Cow::from(text))
        } else {
            with_nan_as_null(text.as_bytes()).filter(|mended| is_json(mended)).map(Cow::from)
        };
        match json {
            Some(json) if depth + depth_of(&json) > MAX_DEPTH => self.fail(nested_too_deep()),
            Some(json) => self.add_json(slot, &json, depth, lists)?,
            None => self.fail_on(slot, text, "that is not a JSON object or list"),
        }
        Ok(())
    }

    /// Takes in a sound value of JSON.
    fn add_json(
        &mut self,
        slot: usize,
        json: &str,
        depth: usize,
        lists: &mut Vec<List>,
    ) -> Result<()> {
        match (json.as_bytes().first(), self.slots[slot].role) {
            (Some(b'{'), Role::Spread { .. }) => {
                self.fail_on(
                    slot,
                    json,
                    "that is an object; add a dot and one of its keys to the name",
                );
            }
            (Some(b'{'), _) => self.add_members(slot, json, depth, lists)?,
            (Some(b'['), Role::Opened { with_lists: true } | Role::Spread { .. }) => {
                lists.push(List { slot, json: json.to_owned(), leaf: OpenLeaf::default() });
            }
            (Some(b'['), _) | (_, Role::Kept | Role::Spread { .. }) => {
                self.keep(slot, json, false)?
            }
            (_, Role::Opened { .. }) => {
                let mut text = String::new();
                let origin = write_value(json, &mut text).unwrap_or_default();
                self.add_text(slot, RawCell { text: &text, origin }, depth + 1, lists)?;
            }
        }
        Ok(())
    }

    fn add_members(
        &mut self,
        slot: usize,
        json: &str,
        depth: usize,
        lists: &mut Vec<List>,
    ) -> Result<()> {
        let Ok(object) = serde_json::from_str::<Object<'_>>(json) else {
            self.fail_on(slot, json, "it has too many keys, or one that is not text");
            return Ok(());
        };
        let mut name = format!("{}.", self.names.names()[slot]);
        let prefix_len = name.len();
        let mut member = slot;
        for Member { key, value } in object.members {
            name.truncate(prefix_len);
            name += trim(&key);
            member = self.slot_of(&name, member + 1)?;
            self.add_json(member, value.get(), depth + 1, lists)?;
        }
        Ok(())
    }

    fn keep(&mut self, slot: usize, json: &str, is_time: bool) -> Result<()> {
        let column = self.column_of(slot)?;
        let start = self.cells.text.len();
        match write_value(json, &mut self.cells.text) {
            Ok(origin) => {
                let origin =
                    if is_time && json.starts_with('"') { Origin::Timestamp } else { origin };
                self.stack.push((column, Span { start, end: self.cells.text.len(), origin }));
            }
            Err(_) => self.fail_on(slot, json, "that is not Unicode text"),
        }
        Ok(())
    }

    fn fail_on(&mut self, slot: usize, text: &str, cause: &str) {
        self.fail(format!("column {:?} has {}: {cause}", self.names.names()[slot], shown(text)));
    }

    fn fail(&mut self, cause: String) {
        self.fault.get_or_insert_with(|| cause.into());
    }

    /// Visits a row for each element of the lists, which go in step, or else the one row in hand.
    /// `is_last` says that no element of an outer list follows.
    fn open_lists(
        &mut self,
        lists: &[List],
        depth: usize,
        is_last: bool,
        making: &mut Making<'_, '_>,
    ) -> Result<Flow> {
        let len = self.common_length(lists);
        if len == 0 || self.fault.is_some() {
            return self.visit_row(is_last, making);
        }
        let cells_before = self.stack.len();
        let text_before = self.cells.text.len();
        self.shared_cells.get_or_insert(cells_before);
        let mut elements = Vec::from_iter(lists.iter().map(|list| elements_of(&list.json)));
        for index in 0..len {
            let mut inner = Vec::new();
            for (list, elements) in lists.iter().zip(&mut elements) {
                let json = elements.next().unwrap_or("null");
                self.add_element(list, json, depth + 1, &mut inner)
                    .map_err(|error| error.at(making.whole.place))?;
            }
            if self.open_lists(&inner, depth + 1, is_last && index + 1 == len, making)?
                == Flow::Stop
            {
                return Ok(Flow::Stop);
            }
            self.stack.truncate(cells_before);
            self.cells.text.truncate(text_before);
            self.fault = None;
        }
        Ok(Flow::Continue)
    }

    fn common_length(&mut self, lists: &[List]) -> usize {
        let Some((first, others)) = lists.split_first() else { return 0 };
        let len = elements_of(&first.json).count();
        if let Some(other) = others.iter().find(|other| elements_of(&other.json).count() != len) {
            let names = self.names.names();
            self.fail(format!(
                "the lists {:?} and {:?} are read in step, and differ in length",
                names[first.slot], names[other.slot]
            ));
        }
        len
    }

    fn add_element(
        &mut self,
        list: &List,
        json: &str,
        depth: usize,
        inner: &mut Vec<List>,
    ) -> Result<()> {
        let List { slot, leaf, .. } = *list;
        let is_opened = matches!(self.slots[slot].role, Role::Opened { .. });
        if leaf.lists > 1 && json.starts_with('[') {
            let leaf = OpenLeaf { lists: leaf.lists - 1, ..leaf };
            inner.push(List { slot, json: json.to_owned(), leaf });
            Ok(())
        } else if leaf.lists > 0 && !is_opened {
            self.keep(slot, json, leaf.has_times)
        } else {
            self.add_json(slot, json, depth, inner)
        }
    }

    fn visit_row(&mut self, is_last: bool, making: &mut Making<'_, '_>) -> Result<Flow> {
        self.lay_out_cells();
        let text_len = self.cells.text.len();
        for (&column, (_, value)) in self.partition_columns.iter().zip(&self.plan.partition) {
            if self.cells.get(column).is_none() {
                let start = self.cells.text.len();
                self.cells.text += value;
                self.cells.close(column, start, Origin::Bare);
            }
        }
        let whole = making.whole;
        let element = self.shared_cells.map(|_| Element {
            index: making.made,
            is_last,
            whole: whole.bytes,
            columns: &self.element_columns,
        });
        making.made += 1;
        let flow = (making.visit)(&Row {
            names: self.columns.names(),
            cells: &self.cells,
            fault: self.fault.as_ref(),
            bytes: making.shares.take(is_last),
            is_ended: whole.is_ended && is_last,
            element,
            ..*whole
        });
        self.cells.text.truncate(text_len);
        flow
    }

    /// Where a member has the name of one of the file's own columns, that column wins.
    fn lay_out_cells(&mut self) {
        self.cells.clear_spans();
        self.element_columns.clear();
        let mut repeated = None;
        for (height, &(column, span)) in self.stack.iter().enumerate() {
            if height < self.own_cells || self.cells.get(column).is_none() {
                self.cells.set(column, span);
                if self.shared_cells.is_some_and(|shared| height >= shared) {
                    self.element_columns.push(column);
                }
            } else if self.stack[..self.own_cells].iter().all(|&(own, _)| own != column) {
                repeated = Some(column);
            }
        }
        if let Some(column) = repeated {
            self.fail(format!("it gives {} twice", shown(&self.columns.names()[column])));
        }
    }
}
