//! Writing from columns, which must be the same as writing the rows.

use std::time::Duration;

use tidal::*;

use crate::fixture::*;

/// A database of two signals, which are of different kinds.
fn shop(dedup: Dedup) -> Fixture {
    let mut fixture = Fixture::new(0);
    fixture.reopen_with(Db::builder().dedup(dedup));
    fixture.db.extend_schema(&schema_of([Signal::new("follow").kind("user")])).unwrap();
    fixture
}

/// Commits the events as columns, with a cell missing wherever one leaves something unset.
fn commit_as_columns(db: &Db, events: &[Event], rest: Batch) -> Result<Written, Error> {
    let rows = events.len();
    let entities: Vec<String> = events.iter().map(|event| event.entity().to_string()).collect();
    let weight = |row: usize| Some(events[row].given_weight()).filter(|&weight| weight != 1.0);
    let mut columns = EventColumns::of_texts(
        Cells::from_fn(rows, |row| Some(events[row].signal())),
        Cells::from_fn(rows, |row| Some(entities[row].as_str())),
    )
    .times(Cells::from_fn(rows, |row| events[row].given_time()))
    .weights(Cells::from_fn(rows, weight))
    .ids(Cells::from_fn(rows, |row| events[row].given_id()));
    for (name, _) in events.iter().flat_map(Event::fields).rev() {
        let value = move |row: usize| {
            let (_, value) = events[row].fields().iter().find(|(other, _)| other == name)?;
            Some(value)
        };
        columns = columns.field(name, Cells::from_fn(rows, value));
    }
    db.commit_columns(&columns, rest)
}

/// The payload of each frame in the log. The headers differ from one database to another.
fn logged(fixture: &Fixture) -> Vec<Vec<u8>> {
    let mut payloads = Vec::new();
    for segment in files(&fixture.folder.path().join("wal")).values() {
        let mut rest = &segment[..];
        while rest.first().is_some_and(|&marker| marker != 0) {
            let length = u32::from_le_bytes(rest[20..24].try_into().unwrap()) as usize;
            payloads.push(rest[32..][..length].to_vec());
            rest = &rest[32 + length..];
        }
    }
    payloads
}

/// An event from so few choices that it often has a duplicate.
fn random_event(random: &mut fastrand::Rng) -> Event {
    let values =
        [Value::Null, true.into(), (-3).into(), 0.5.into(), "é".into(), "".into(), at(-5).into()];
    let signal = random.choice(["view", "follow"]).unwrap();
    let mut event = Event::new(signal, random.choice(["7", "007", "sku-9"]).unwrap());
    if random.bool() {
        event = event.at(at(-random.i64(0..3)));
    }
    if random.bool() {
        event = event.weight(-2.5);
    }
    if random.bool() {
        event = event.id(random.u8(..20).to_string());
    }
    for name in ["b", "a", "C"] {
        if random.u8(..3) == 0 {
            event = event.field(name, random.choice(&values).unwrap().clone());
        }
    }
    event
}

#[test]
fn columns_log_the_same_bytes_as_their_rows() {
    let mut random = fastrand::Rng::with_seed(1);
    for dedup in [Dedup::Id, Dedup::Content] {
        let by_rows = shop(dedup);
        let by_columns = shop(dedup);
        let mut duplicates = 0;
        for round in 0..12 {
            let events: Vec<Event> = (0..round * 10).map(|_| random_event(&mut random)).collect();
            let with_rest = |mut batch: Batch| {
                batch.push(view("last", 1.0, 0));
                batch.put(Record::new("sku-9").field("round", round));
                batch.set_cursor("log", round as u64);
                batch.set_dedup_scope(round as u16 % 2);
                batch
            };
            let expected = by_rows.db.commit(with_rest(Batch::from_iter(events.clone()))).unwrap();
            let written = commit_as_columns(&by_columns.db, &events, with_rest(Batch::new()));
            assert_eq!(written.unwrap(), expected);
            duplicates += expected.duplicates;
        }
        assert!(duplicates > 50, "{duplicates}");
        assert!(logged(&by_rows).len() >= 12);
        assert_eq!(logged(&by_columns), logged(&by_rows));
    }
}

#[test]
fn slices_of_every_type_are_the_same_as_their_rows() {
    let times = [at(-1), at(-2)];
    let columns = EventColumns::of_numbers(Cells::same("view"), Cells::of(&[u64::MAX, 0]))
        .times(Cells::of(&times))
        .field("text", Cells::same("replaced"))
        .field("text", Cells::optional(&[None, Some("x")]))
        .field("int", Cells::of(&[i64::MIN, 2]))
        .field("float", Cells::optional(&[Some(0.5), None]))
        .field("bool", Cells::same(true))
        .field("time", Cells::<bool>::optional(&[None, None]))
        .field("when", Cells::of(&times));
    let rows = [
        view(u64::MAX, 1.0, -1).field("int", i64::MIN).field("float", 0.5).field("when", at(-1)),
        view(0, 1.0, -2).field("int", 2).field("text", "x").field("when", at(-2)),
    ];
    let by_rows = shop(Dedup::Id);
    let by_columns = shop(Dedup::Id);
    by_rows.db.write_batch(rows.map(|event| event.field("bool", true))).unwrap();
    by_columns.db.write_columns(&columns).unwrap();
    assert_eq!(logged(&by_columns), logged(&by_rows));

    let one = EventColumns::of_numbers(Cells::same("view"), Cells::same(5));
    assert_eq!(by_columns.db.write_columns(&one).unwrap().new, 1);
}

#[test]
fn a_bad_row_has_the_error_of_its_event_and_nothing_is_logged() {
    let fixture = shop(Dedup::Id);
    let db = &fixture.db;
    db.write(view(EntityId::from("taken").get(), 1.0, 0)).unwrap();
    let good = || view(1, 1.0, 0);
    let long = "x".repeat(1025);
    let wide = (0..1025).fold(good(), |event, n| event.field(n.to_string(), n));
    let cases = [
        Event::new("veiw", 1),
        good().weight(f64::NAN),
        good().at(at(0).saturating_add(Duration::from_secs(301))),
        Event::new("view", ""),
        Event::new("view", &long),
        Event::new("view", "taken"),
        good().id(""),
        good().id(&long),
        good().field(&long, 1),
        good().field("Time", 1),
        good().field("text", "x".repeat(1 << 20)),
        wide,
    ];
    let before = logged(&fixture);
    for bad in cases {
        let events = [good().id("a"), bad, good()];
        let expected = db.write_batch(events.clone()).unwrap_err().to_string();
        assert!(expected.starts_with("event 2 of the batch"), "{expected}");
        assert_bad_input(commit_as_columns(db, &events, Batch::new()), &expected);
        let after_the_rows = Batch::from(events[1].clone());
        assert_bad_input(commit_as_columns(db, &events[..1], after_the_rows), &expected);
    }

    let text = "x".repeat(100_000);
    let endless = std::iter::repeat_with(|| Event::new("view", 1).field("text", text.as_str()));
    let expected = db.write_batch(endless).unwrap_err().to_string();
    let entities = Cells::from_fn(usize::MAX, |_| Some(1));
    let endless = EventColumns::of_numbers(Cells::same("view"), entities);
    assert_bad_input(db.write_columns(&endless.field("text", Cells::same(&*text))), &expected);
    assert_eq!(logged(&fixture), before);
}

#[test]
fn columns_of_unequal_length_and_rows_that_lack_a_signal_or_an_entity_are_refused() {
    let fixture = shop(Dedup::Id);
    let two = || EventColumns::of_numbers(Cells::same("view"), Cells::of(&[1, 2]));
    let cases = [
        (two().times(Cells::of(&[])), "\"entities\" has 2 and \"times\" has 0"),
        (two().weights(Cells::of(&[1.0])), "\"weights\" has 1"),
        (two().ids(Cells::of(&["a", "b", "c"])), "\"ids\" has 3"),
        (two().field("price", Cells::of(&[1])), "\"price\" has 1"),
        (EventColumns::of_numbers(Cells::of(&["view"]), Cells::of(&[1, 2])), "\"signals\" has 1"),
        (
            EventColumns::of_numbers(Cells::optional(&[Some("view"), None]), Cells::same(1)),
            "(index 1) is refused: it has no signal",
        ),
        (
            EventColumns::of_texts(Cells::same("view"), Cells::optional(&[Some("a"), None])),
            "(index 1) is refused: it has no entity",
        ),
    ];
    for (columns, expected) in cases {
        assert_bad_input(fixture.db.write_columns(&columns), expected);
    }
    assert_eq!(fixture.top("view.count.all"), []);
}

#[test]
fn writing_columns_allocates_for_the_batch_and_not_for_each_event() {
    const ROWS: usize = 5000;
    let fixture = shop(Dedup::Id);
    let texts: Vec<String> = (0..2 * ROWS).map(|n| format!("sku-{n:032x}")).collect();
    // A lone writer leads its own group, so this counts the work under the writer's lock too.
    let allocations = |first_id: usize| {
        let signals = Cells::from_fn(ROWS, |row| Some(["view", "follow"][row % 2]));
        let entities = Cells::from_fn(ROWS, |row| Some(texts[row].as_str()));
        let columns = EventColumns::of_texts(signals, entities)
            .ids(Cells::from_fn(ROWS, |row| Some(texts[first_id + row].as_str())))
            .field("device", Cells::same("web"))
            .field("price", Cells::from_fn(ROWS, |row| Some(row as f64)));
        let write = || assert_eq!(fixture.db.write_columns(&columns).unwrap().new, ROWS);
        allocation_counter::measure(write).count_total as usize
    };
    // New texts take nodes of the memtable's tree, each of which holds several.
    let of_new_texts = allocations(0);
    assert!(of_new_texts < ROWS / 4, "{of_new_texts}");
    let of_known_texts = allocations(ROWS);
    assert!(of_known_texts < 100, "{of_known_texts}");
}
