//! A file's footer, whose schema is checked before the `parquet` crate builds it.
//!
//! The schema is a tree, stored as a list in depth-first order. That crate builds it by recursion and
//! copies each leaf's whole path, so a small footer could overflow the stack or fill memory. The rest
//! of a footer takes memory only in proportion to its bytes.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};

use parquet::file::metadata::{
    FooterTail, ParquetMetaData, ParquetMetaDataOptions, ParquetMetaDataReader,
};
use tidal::limits::NAME_BYTES;

use super::damage::{damaged, guarded};
use super::thrift::{Field, Kind, Thrift};
use crate::formats::row::{
    MAX_COLUMNS, MAX_DEPTH, column_name_too_long, nested_too_deep, too_many_columns,
};
use crate::report::{Error, Result};

/// The footer's length and `PAR1`.
const TAIL_BYTES: usize = 8;
/// The field of the footer that is the schema, and the byte that starts a struct with that field.
const SCHEMA_FIELD: i16 = 2;
const SCHEMA_FIELD_START: u8 = 0x29;
/// A path has the names of the groups that wrap its lists, which the column's name leaves out.
const MAX_PATH_BYTES: u64 = 2 * NAME_BYTES as u64;

pub(super) fn read(file: &File, file_bytes: u64) -> Result<ParquetMetaData> {
    let footer = footer_bytes(file, file_bytes)?;
    // The crate is given the checked bytes alone, so that it cannot find another schema.
    let schema = [&[SCHEMA_FIELD_START], checked_schema(&footer)?].concat();
    guarded(|| {
        let schema = ParquetMetaDataReader::decode_schema(&schema)?;
        let options = ParquetMetaDataOptions::new().with_schema(schema);
        ParquetMetaDataReader::decode_metadata_with_options(&footer, Some(&options))
    })
}

fn footer_bytes(mut file: &File, file_bytes: u64) -> Result<Vec<u8>> {
    let Some(tail_start) = file_bytes.checked_sub(TAIL_BYTES as u64) else {
        return Err(damaged("it has no footer"));
    };
    let mut tail = [0; TAIL_BYTES];
    file.seek(SeekFrom::Start(tail_start))?;
    file.read_exact(&mut tail)?;
    let len = guarded(|| FooterTail::try_new(&tail))?.metadata_length();
    let Some(start) = tail_start.checked_sub(len as u64) else {
        return Err(damaged(format!("its footer claims {len} bytes, of a file of {file_bytes}")));
    };
    let mut footer = vec![0; len];
    file.seek(SeekFrom::Start(start))?;
    file.read_exact(&mut footer)?;
    Ok(footer)
}

/// The list of the schema's nodes, once it is known to be within the limits.
fn checked_schema(footer: &[u8]) -> Result<&[u8]> {
    let mut schema = None;
    let walk = Thrift::new(footer).read_struct(|thrift, field| {
        if field.id != SCHEMA_FIELD || field.kind != Kind::List || schema.is_some() {
            return thrift.skip(field.kind);
        }
        let start = thrift.position() as usize;
        check_nodes(thrift)?;
        schema = Some(&footer[start..thrift.position() as usize]);
        Ok(())
    });
    // What is wrong after the schema is left for the crate to find.
    if let Some(schema) = schema {
        return Ok(schema);
    }
    walk?;
    Err(damaged("its footer has no schema"))
}

/// A group whose children are being read.
struct OpenGroup {
    children_left: i32,
    path_bytes: u64,
}

fn check_nodes(thrift: &mut Thrift<&[u8]>) -> Result<()> {
    let list = thrift.list()?;
    if list.element != Kind::Struct {
        return Err(damaged("its schema is not a list of nodes"));
    }
    let mut ancestors = Vec::<OpenGroup>::new();
    let mut leaves = 0;
    for _ in 0..list.len {
        let node = Node::read(thrift)?;
        // The root's name is in no path.
        let mut path_bytes = 0;
        if let Some(parent) = ancestors.last_mut() {
            parent.children_left -= 1;
            path_bytes = parent.path_bytes + node.name_bytes;
        }
        leaves += usize::from(node.has_values && node.children <= 0);
        if ancestors.len() > MAX_DEPTH {
            return Err(Error::invalid(nested_too_deep()));
        }
        if path_bytes > MAX_PATH_BYTES {
            return Err(column_name_too_long());
        }
        if leaves > MAX_COLUMNS {
            return Err(too_many_columns());
        }
        if node.children > 0 {
            ancestors.push(OpenGroup { children_left: node.children, path_bytes });
        }
        while ancestors.last().is_some_and(|group| group.children_left == 0) {
            ancestors.pop();
        }
    }
    Ok(())
}

/// What matters here of one of the format's `SchemaElement`s.
#[derive(Default)]
struct Node {
    has_values: bool,
    name_bytes: u64,
    children: i32,
}

impl Node {
    const TYPE: i16 = 1;
    const NAME: i16 = 4;
    const NUM_CHILDREN: i16 = 5;

    fn read(thrift: &mut Thrift<&[u8]>) -> Result<Self> {
        let mut node = Self::default();
        thrift.read_struct(|thrift, field| {
            node.has_values |= field.id == Self::TYPE;
            match (field.id, field.kind) {
                (Self::NAME, Kind::Binary) => node.name_bytes = thrift.skip_binary()?,
                (Self::NUM_CHILDREN, Kind::Int) => node.children = thrift.int()? as i32,
                _ => skip_checking_kinds(thrift, &[], field)?,
            }
            Ok(())
        })?;
        Ok(node)
    }
}

/// The crate reads a field that it knows by its id, whatever kind the data states. With a false kind,
/// it and this module would read different schemas. `outer` is the ids of the fields around this one.
fn skip_checking_kinds(thrift: &mut Thrift<&[u8]>, outer: &[i16], field: Field) -> Result<()> {
    let path = [outer, &[field.id]].concat();
    // Field 10 is the logical type, a union: 5 is a decimal, 7 a time, 8 a timestamp, 10 an integer,
    // 16 a variant, and 17 and 18 are shapes on a map.
    let is_right = match path[..] {
        [1..=3 | 5..=9] | [10, 5, 1 | 2] | [10, 18, 2] => field.kind == Kind::Int,
        [4] | [10, 17 | 18, 1] => field.kind == Kind::Binary,
        [10, 7 | 8, 1] | [10, 10, 2] => matches!(field.kind, Kind::Bool(_)),
        [10, 10 | 16, 1] => field.kind == Kind::Byte,
        [10] | [10, _] | [10, 7 | 8, 2] | [10, 7 | 8, 2, _] => field.kind == Kind::Struct,
        _ => return thrift.skip(field.kind),
    };
    if !is_right {
        return Err(damaged("a field of its schema has the wrong type"));
    }
    if field.kind == Kind::Struct {
        return thrift.read_struct(|thrift, inner| skip_checking_kinds(thrift, &path, inner));
    }
    thrift.skip(field.kind)
}
