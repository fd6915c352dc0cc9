//! What makes copies of one log agree, and lets several databases answer as one.

use tidal::*;

use crate::fixture::*;

#[test]
fn each_scope_remembers_its_own_ids_however_busy_the_others_are() {
    let mut fixture = Fixture::new(0);
    // Gives how many of the ids were new.
    let write = |db: &Db, scope, ids: std::ops::Range<u32>| {
        let mut batch: Batch = ids.map(|id| view(1, 1.0, 0).id(id.to_string())).collect();
        batch.set_dedup_scope(scope);
        db.commit(batch).unwrap().new
    };
    fixture.reopen_with(Db::builder().dedup_capacity(4));
    for scope in [0, 7, u16::MAX] {
        assert_eq!(write(&fixture.db, scope, 0..3), 3);
    }
    for round in 1..4 {
        assert_eq!(write(&fixture.db, 7, round * 1000..round * 1000 + 600), 600);
        let crashed = copy_of(fixture.folder.path());
        let replayed = Db::builder().dedup_capacity(4).open(&crashed).unwrap();
        fixture.reopen_with(Db::builder().dedup_capacity(4));
        for db in [&replayed, &fixture.db] {
            // Only the busy scope has forgotten its first ids.
            assert_eq!(write(db, 0, 0..3), 0);
            assert_eq!(write(db, 7, 0..3), 3);
            assert_eq!(write(db, u16::MAX, 0..3), 0);
        }
    }
}

#[test]
fn with_trusted_times_the_clock_decides_neither_what_is_taken_nor_what_is_kept() {
    for now in [-400 * DAY, 400 * DAY] {
        let mut fixture = Fixture::new(now);
        fixture.reopen_with(Db::builder().trust_event_times());
        fixture.write(&[(1.0, 0), (1.0, 20 * DAY)]);
        assert_eq!(fixture.db.stats().unwrap().tiers[0].cutoff, Some(at(13 * DAY)));
    }
}

#[test]
fn a_live_read_at_a_given_time_leaves_out_no_event() {
    let fixture = Fixture::new(DAY);
    fixture.write(&[(8.0, 0), (1.0, 2 * HOUR)]);
    let score = |now| read(fixture.db.live_at(at(now)).features(["view.decay.1h"]), 1).unwrap();
    assert_eq!([HOUR, 2 * HOUR, 3 * HOUR].map(score), [3.0, 3.0, 1.5]);
    assert_eq!(fixture.db.live_at(at(3 * HOUR)).top("view.decay.1h", 1).unwrap()[0].value, 1.5);
}

#[test]
fn a_top_list_takes_only_the_entities_that_pass_a_test() {
    let fixture = Fixture::new(0);
    fixture.db.write_batch((0..9000).map(|entity| view(entity, entity as f64, 0))).unwrap();
    let among = Among::all().passing(|id| id.get() % 1000 == 1).passing(|id| id.get() < 8000);
    for feature in ["view.decay.1h", "view.sum.1h"] {
        let top = fixture.db.top_among(feature, 3, &among.clone().except([6001])).unwrap();
        assert_eq!(Vec::from_iter(top.iter().map(|each| each.value)), [7001.0, 5001.0, 4001.0]);
    }
}
