use std::time::Duration;

use tempfile::TempDir;
use tidal::{Entity, EntityId, Event, ManualClock, Record, Signal, Value, Window};

use super::*;
use crate::producer::{Share, SourcePosition};
use crate::wire::{self, Entry, MAX_FUTURE};

const NOW: Timestamp = Timestamp::from_nanos(1_700_000_000_000_000_000);

fn config(id: u64, partitions: u16) -> Arc<Config> {
    let schema = Schema::builder().signal(Signal::new("view")).build().unwrap();
    Arc::new(Config::new(id, partitions, &schema, 1).unwrap())
}

fn replica(partitions: u16, clock: Timestamp) -> (Replica, TempDir) {
    let folder = TempDir::new().unwrap();
    let builder = Db::builder().clock(ManualClock::new(clock));
    (Replica::open(builder, folder.path(), config(7, partitions)).unwrap(), folder)
}

fn payload(fill: impl FnOnce(&mut Share) -> Result<()>) -> Vec<u8> {
    let mut share = Share::default();
    fill(&mut share).unwrap();
    share.to_message()
}

/// As a follower does with the next message of partition 0. Says whether it was applied.
fn feed(replica: &Replica, payload: &[u8]) -> bool {
    let before = replica.applied(0).unwrap();
    let message = Message { partition: 0, sequence: before.sequence + 1, stamped: NOW, payload };
    let after = match replica.apply(&message, before) {
        Err(Refusal::Failed(error)) => panic!("{error}"),
        Err(_) => replica.skip(&message, before).unwrap(),
        Ok(Step::Applied(after)) => after,
        Ok(Step::Waits(marker)) => panic!("it waits at {marker:?}"),
    };
    assert_eq!((replica.applied(0).unwrap(), after.sequence), (after, message.sequence));
    after.skipped == before.skipped
}

fn views(replica: &Replica, entity: impl Into<EntityId>) -> u64 {
    replica.db.live_at(NOW).read_windowed_count(entity, "view", Window::AllTime).unwrap()
}

/// An event with every part and every type of field, a record, and a deletion.
const VERSION_1: &[u8] = b"TDL\x01\0\x01b\0\x01f\0\x01i\0\x01n\0\x01s\0\x01t\0\x04file\
    \x01\0\x01\x03sku\x80\x80\xd0\xe2\xc6\xbf\xce\x97\x2f\x01\0\0\0\0\0\0\x04\x40\x01\x01e\
    \x06\0\x01\x01\x01\x03\0\0\0\0\0\0\xe0\x3f\x02\x02\x05\x03\0\x04\x04\x01x\x05\x05\x02\x01\x06\x09\
    \x02\x04user\0\x2a\x01\x02\x02\x02";

#[test]
fn a_message_of_version_1_is_written_and_applied_as_it_always_was() {
    let fields = [
        ("b", Value::Bool(true)),
        ("f", Value::Float(0.5)),
        ("i", Value::Int(-3)),
        ("n", Value::Null),
        ("s", "x".into()),
        ("t", Timestamp::from_nanos(1).into()),
    ];
    let mut event = Event::new("view", "sku").weight(2.5).id("e");
    for (name, value) in fields {
        event = event.field(name, value);
    }
    let written = payload(|share| {
        share.push(0, NOW, &event, Some(SourcePosition { source: "file", position: 9 }))?;
        share.put(&Record::new(42).kind("user").field("i", 1))
    });
    assert_eq!(written, VERSION_1);

    let (replica, _folder) = replica(1, NOW);
    assert!(feed(&replica, VERSION_1));
    let stored = &replica.db.events("sku", "view", ..).unwrap()[0];
    assert_eq!((stored.time, stored.weight, stored.id.as_deref()), (NOW, 2.5, Some("e")));
    assert_eq!(stored.fields, event.fields());
    assert_eq!(replica.db.record("user", 42).unwrap().unwrap().fields, [("i".into(), 1.into())]);
    assert!(feed(&replica, b"TDL\x01\x03\x04user\x2a"));
    assert!(replica.db.record("user", 42).unwrap().is_none());
    let erasure = Entry::Erase { kind: "item", entity: EntityId::from("sku").get() };
    assert!(wire::encode(&erasure).starts_with(b"TDL\x01\x04\x04item"));
    assert!(feed(&replica, &wire::encode(&erasure)));
    assert_eq!(views(&replica, "sku"), 0);
}

#[test]
fn a_time_is_checked_against_the_stream_and_not_against_the_clock() {
    let year = Duration::from_secs(365 * 86_400);
    for clock in [NOW.saturating_sub(year), NOW.saturating_add(year)] {
        let (replica, _folder) = replica(1, clock);
        for (past_limit, is_applied) in [(0, true), (1, false)] {
            let late = NOW.saturating_add(MAX_FUTURE + Duration::from_nanos(past_limit));
            let both = |share: &mut Share| {
                share.push(0, NOW, &Event::new("view", 1), None)?;
                share.push(0, late, &Event::new("view", 1), None)
            };
            assert_eq!(feed(&replica, &payload(both)), is_applied);
        }
        assert_eq!(views(&replica, 1), 2);
    }
}

#[test]
fn a_source_that_starts_again_adds_only_what_is_new() {
    let (replica, _folder) = replica(1, NOW);
    for (source, positions, total) in
        [("a", 0..3, 3), ("a", 1..5, 5), ("a", 0..2, 5), ("b", 0..2, 7), ("a", 4..6, 8)]
    {
        let event = Event::new("view", 1);
        let message = payload(|share| {
            for position in positions {
                share.push(0, NOW, &event, Some(SourcePosition { source, position }))?;
            }
            Ok(())
        });
        feed(&replica, &message);
        assert_eq!(views(&replica, 1), total);
    }
}

#[test]
fn a_message_with_any_bad_part_changes_nothing_but_the_count_of_those_skipped() {
    let (replica, _folder) = replica(2, NOW);
    let [own, other] = [0, 1].map(|partition| {
        (0..).find(|&n| wire::partition_of(EntityId::new(n), 2) == partition).unwrap()
    });
    let view = Event::new("view", own);
    let bad = [
        (0, Event::new("view", other)),
        (1, view.clone()),
        (0, view.clone().weight(f64::NAN)),
        (0, view.clone().field("time", 1)),
    ];
    for (signal, event) in bad {
        let message = payload(|share| {
            share.push(0, NOW, &view, None)?;
            share.push(signal, NOW, &event, None)
        });
        assert!(!feed(&replica, &message));
    }
    for garbage in
        [&b""[..], b"{}", b"TDL", b"TDL\x02", b"TDL\x01\x09", b"TDL\x01\x04\x01a\0\x04\x01a\0"]
    {
        assert!(!feed(&replica, garbage));
    }
    assert_eq!((views(&replica, own), replica.applied(0).unwrap().skipped), (0, 10));
}

#[test]
fn a_text_whose_id_came_first_takes_nothing_from_its_message() {
    let (replica, _folder) = replica(1, NOW);
    let view =
        |share: &mut Share, entity: Entity| share.push(0, NOW, &Event::new("view", entity), None);
    feed(&replica, &payload(|share| view(share, EntityId::from("sku").into())));
    assert!(feed(
        &replica,
        &payload(|share| {
            view(share, "sku".into())?;
            view(share, "other".into())?;
            share.put(&Record::new("sku"))
        })
    ));
    assert_eq!([views(&replica, "sku"), views(&replica, "other")], [2, 1]);
}

#[test]
fn a_share_with_long_field_names_fits_a_batch_just_while_it_says_so() {
    let (replica, _folder) = replica(1, NOW);
    let mut event = Event::new("view", 1);
    for number in 0..70 {
        event = event.field(format!("{number:01000}"), 1.5);
    }
    for (events, fits) in [(900, true), (1000, false)] {
        let message = payload(|share| {
            for _ in 0..events {
                share.push(0, NOW, &event, None)?;
            }
            assert_eq!(share.fits_a_batch(), fits);
            Ok(())
        });
        assert_eq!(feed(&replica, &message), fits);
    }
}

#[test]
fn no_damaged_message_stops_a_follower() {
    let (replica, _folder) = replica(1, NOW);
    let mut random = fastrand::Rng::with_seed(1);
    let mut applied = 0;
    for _ in 0..5000 {
        let mut bytes = VERSION_1.to_vec();
        for _ in 0..random.usize(1..3) {
            bytes[random.usize(4..VERSION_1.len())] = random.u8(..);
        }
        bytes.truncate(random.usize(..VERSION_1.len() * 4));
        applied += usize::from(feed(&replica, &bytes));
    }
    assert!((200..4000).contains(&applied));
}

#[test]
fn a_folder_of_another_cluster_or_of_none_is_refused_unchanged() {
    let refusal = |folder: &TempDir| {
        Replica::open(Db::builder(), folder.path(), config(8, 1)).err().unwrap().to_string()
    };
    let (replica, folder) = replica(1, NOW);
    drop(replica);
    assert!(refusal(&folder).contains("follows another cluster"));

    let folder = TempDir::new().unwrap();
    let schema = Schema::builder().signal(Signal::new("own")).build().unwrap();
    drop(Db::builder().schema(schema).dedup_capacity(1).open(&folder).unwrap());
    assert!(refusal(&folder).contains("follows no cluster"));
    let db = Db::builder().open(&folder).unwrap();
    assert_eq!(db.schema().unwrap().signals().len(), 1);
    let events = ["a", "b", "c", "a"].map(|id| Event::new("own", 1).id(id));
    assert_eq!(db.write_batch(events).unwrap().new, 4, "its capacity has changed");
}

#[test]
fn a_put_and_a_delete_hold_from_the_streams_time_and_not_from_the_clocks() {
    let before = Timestamp::from_nanos(NOW.as_nanos() - 1);
    for clock in [Timestamp::from_nanos(0), NOW.saturating_add(Duration::from_secs(86_400))] {
        let (replica, _folder) = replica(1, clock);
        for (item, price) in [(1, 10), (2, 10), (1, 20)] {
            feed(&replica, &payload(|share| share.put(&Record::new(item).field("price", price))));
        }
        feed(&replica, b"TDL\x01\x03\x04item\x02");
        let prices = [before, NOW].map(|time| {
            let mut prices = [0.0; 2];
            let features = replica.db.as_of(time).features(["item.price"]).unwrap();
            features.read(&[1.into(), 2.into()], &mut prices).unwrap();
            prices
        });
        assert_eq!(format!("{prices:?}"), "[[10.0, 10.0], [20.0, NaN]]");
    }
}

/// The config of [`replica`] with a count of views by user, and the change that fills that.
fn declare_by_user(replica: &Replica, number: u64) -> Change {
    let by_user = Signal::new("by_user").derived_from(["view"]).by(["user"]);
    let schema = Schema::builder().signal(Signal::new("view")).signal(by_user).build().unwrap();
    replica.adopt(Arc::new(Config::new(7, 1, &schema, 2).unwrap())).unwrap();
    Change { number, id: 0, signals: 2, erased: None, stamped: NOW }
}

#[test]
fn a_put_with_a_time_needs_version_2_and_is_checked_against_the_stream() {
    let (replica, _folder) = replica(1, NOW);
    let put_at = |time| payload(|share| share.put(&Record::new(1).at(time)));
    assert!(!feed(&replica, &put_at(NOW)));
    declare_by_user(&replica, 1);
    assert!(feed(&replica, &put_at(NOW.saturating_add(MAX_FUTURE))));
    assert!(!feed(&replica, &put_at(NOW.saturating_add(MAX_FUTURE * 2))));
}

#[test]
fn only_an_erasure_that_every_partition_knows_of_reaches_keys() {
    let (replica, _folder) = replica(1, NOW);
    let erase = |entity| feed(&replica, &wire::encode(&Entry::Erase { kind: "user", entity }));
    let view_by = |user: i64| {
        feed(
            &replica,
            &payload(|share| share.push(0, NOW, &Event::new("view", 9).field("user", user), None)),
        )
    };
    assert!([1, 2, 3].map(view_by) == [true; 3] && erase(1) && erase(2));

    // The first release stored no change for its erasures, as here for that of user 2.
    let erased = Some(Erased { kind: "user".to_owned(), entity: 1 });
    let erasure = Change { number: 1, id: 0, signals: 0, erased, stamped: NOW };
    replica.make(&erasure, 0..1).unwrap();
    let fill = declare_by_user(&replica, 2);
    assert!(replica.db.read_windowed_count(3, "by_user", Window::AllTime).is_err());
    replica.make(&fill, 0..1).unwrap();
    assert!(!erase(3));

    // A crash before the change's cursor has it made again.
    let mut rewind = Batch::new();
    rewind.set_cursor(CHANGE_CURSOR, 1);
    replica.db.commit(rewind).unwrap();
    replica.make(&fill, 0..1).unwrap();
    let count = |user| replica.db.read_windowed_count(user, "by_user", Window::AllTime).unwrap();
    assert_eq!([1, 2, 3].map(count), [0, 1, 1]);
}
