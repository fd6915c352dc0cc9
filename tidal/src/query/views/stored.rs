//! Views into checkpoints, and back out of them.

use std::sync::Arc;

use super::group_map::Key;
use super::{Track, View, Views};
use crate::cold::{ColdTier, ViewId, ViewSink};
use crate::model::codec::{Decoded, Malformed, Put, Reader};
use crate::model::{Result, Timestamp, first_128_bits};
use crate::query::group::Group;
use crate::query::plan::Plan;

/// What has changed in a view since the last checkpoint.
pub(super) struct Unstored {
    view: Arc<View>,
    track: Option<Track>,
    groups: Vec<(Key, Option<Arc<Group>>)>,
}

impl Views {
    /// Whether a view has been created or dropped since the last freeze. The log has no record of that.
    pub(crate) fn has_new_set(&self) -> bool {
        let is_new = |view: &Arc<View>| view.is_built() && view.body.read().stored_track.is_none();
        !self.roll.read().retired.is_empty() || self.all().iter().any(is_new)
    }

    /// Takes hold of each view as it stands, for the next [`Views::store`]. No frame may be under way.
    pub(crate) fn freeze(&self) {
        let (all, retired) = {
            let roll = &mut *self.roll.write();
            (roll.all.clone(), std::mem::take(&mut roll.retired))
        };
        let mut frozen = Vec::from_iter(retired.into_iter().map(|id| (id, None)));
        for view in all.iter().filter(|view| view.is_built()) {
            let body = &mut *view.body.write();
            let track =
                Some(body.track).filter(|&track| body.stored_track.replace(track) != Some(track));
            frozen.push((
                view.id,
                Some(Unstored { view: view.clone(), track, groups: body.groups.take_dirty() }),
            ));
        }
        frozen.sort_by_key(|&(id, _)| id);
        *self.frozen.lock() = frozen;
    }

    /// Lets go of what [`Views::store`] has written, whose checkpoint has committed.
    pub(crate) fn forget_frozen(&self) {
        self.frozen.lock().clear();
    }

    /// Writes the views as they were frozen. A checkpoint that is tried again calls this again.
    pub(crate) fn store(&self, sink: &mut ViewSink<'_>) -> Result<()> {
        let frozen = self.frozen.lock();
        frozen.iter().try_for_each(|(id, unstored)| match unstored {
            Some(unstored) => unstored.store(sink),
            None => sink.delete_view(*id),
        })
    }

    /// The views as of the last checkpoint.
    pub(crate) fn load(cold: &ColdTier) -> Result<Self> {
        let mut all = Vec::<Arc<View>>::new();
        cold.read_views(|id, is_definition, value| {
            if is_definition {
                all.push(Reader::whole(value, |reader| decode_view(id, reader))?.into());
                return Ok(());
            }
            let view = all.last().filter(|view| view.id == id).ok_or(Malformed)?;
            let mut reader = Reader::new(value);
            let (key, group) =
                (reader.bytes()?, Group::decode(&view.grouping, view.form(), reader.rest())?);
            view.body.write().groups.insert(key.into(), group, false);
            Ok(())
        })?;
        let views = Self::default();
        views.roll.write().all = all.into();
        Ok(views)
    }
}

impl Unstored {
    fn store(&self, sink: &mut ViewSink<'_>) -> Result<()> {
        let (view, mut value) = (&self.view, Vec::new());
        if let Some(track) = self.track {
            value.put_text(&view.name);
            value.put_text(&view.sql);
            view.plan.encode(&mut value);
            value.put_signed(track.oldest.as_nanos());
            value.push(track.has_lost_events.into());
            value.put_signed(track.skipped_rows);
            value.put_signed(track.wrong_keys);
            sink.put_definition(view.id, &value)?;
        }
        let hashed = self.groups.iter().map(|each| (first_128_bits(blake3::hash(&each.0)), each));
        let mut hashed = Vec::from_iter(hashed);
        hashed.sort_unstable_by_key(|&(hash, _)| hash);
        hashed.dedup_by_key(|&mut (hash, _)| hash);
        hashed.into_iter().try_for_each(|(hash, (key, group))| {
            value.clear();
            let value = group.as_ref().map(|group| {
                value.put_bytes(key);
                group.encode(&mut value);
                &value[..]
            });
            sink.put_group(view.id, hash, value)
        })
    }
}

fn decode_view(id: ViewId, reader: &mut Reader<'_>) -> Decoded<View> {
    let (name, sql) = (reader.text()?.to_owned(), reader.text()?.to_owned());
    let view = View::new(id, name, sql, Plan::decode(reader)?);
    let (oldest, has_lost_events) = (Timestamp::from_nanos(reader.signed()?), reader.u8()? != 0);
    let track = Track {
        oldest,
        has_lost_events,
        skipped_rows: reader.tally()?,
        wrong_keys: reader.tally()?,
    };
    view.complete(view.no_groups(), track);
    view.body.write().stored_track = Some(track);
    Ok(view)
}
