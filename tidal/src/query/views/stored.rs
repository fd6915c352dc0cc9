//! The rows that store a view. `docs/format.md` describes the bytes.
//!
//! | Row        | Found by                             | Value                        |
//! |------------|--------------------------------------|------------------------------|
//! | definition | the view's id                        | name, SQL, plan, provenance  |
//! | group      | the view's id, and a hash of its key | the key, the encoded group   |
//!
//! A group is stored under a hash because its key can be longer than the store allows. A checkpoint
//! writes only the rows that have changed, in order.

use super::group_map::DirtyGroup;
use super::provenance::Provenance;
use super::view::{View, ViewChanges};
use crate::cold::{ColdTier, ViewId, ViewSink};
use crate::model::codec::{Decoded, Malformed, Put, Reader};
use crate::model::{Result, first_128_bits};
use crate::query::plan::Plan;

pub(super) fn write_changes(
    view: &View,
    changes: &ViewChanges,
    sink: &mut ViewSink<'_>,
) -> Result<()> {
    let mut value = Vec::new();
    if let Some(provenance) = changes.provenance {
        encode_definition(view, provenance, &mut value);
        sink.put_definition(view.id(), &value)?;
    }

    let hash_of = |dirty: &DirtyGroup| first_128_bits(blake3::hash(&dirty.key));
    let mut by_hash: Vec<_> = changes.groups.iter().map(|dirty| (hash_of(dirty), dirty)).collect();
    by_hash.sort_unstable_by_key(|&(hash, _)| hash);
    by_hash.dedup_by_key(|&mut (hash, _)| hash);
    for (hash, DirtyGroup { key, group }) in by_hash {
        let Some(group) = group else {
            sink.put_group(view.id(), hash, None)?;
            continue;
        };
        value.clear();
        value.put_bytes(key);
        group.encode(&mut value);
        sink.put_group(view.id(), hash, Some(&value))?;
    }
    Ok(())
}

/// The views as of the last checkpoint, in order of id.
pub(super) fn read_views(cold: &ColdTier) -> Result<Vec<View>> {
    let mut views = Vec::new();
    cold.read_views(|id, is_definition, value| {
        if is_definition {
            views.push(Reader::whole(value, |reader| decode_definition(id, reader))?);
            return Ok(());
        }
        // A view's groups come straight after its definition.
        let view = views.last_mut().filter(|view| view.id() == id).ok_or(Malformed)?;
        let mut reader = Reader::new(value);
        let key = reader.bytes()?;
        view.restore_group(key, reader.rest())
    })?;
    Ok(views)
}

fn encode_definition(view: &View, provenance: Provenance, out: &mut Vec<u8>) {
    out.put_text(view.name());
    out.put_text(view.sql());
    view.plan().encode(out);
    provenance.encode(out);
}

fn decode_definition(id: ViewId, reader: &mut Reader<'_>) -> Decoded<View> {
    let name = reader.text()?.to_owned();
    let sql = reader.text()?.to_owned();
    let plan = Plan::decode(reader)?;
    let mut view = View::new(id, name, sql, plan);
    view.restore(Provenance::decode(reader)?);
    Ok(view)
}
