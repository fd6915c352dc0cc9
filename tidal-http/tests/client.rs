//! The client: the same calls on a `Db` and over a server, and then what only a server can do wrong.
#![cfg(test)]

use std::cell::{Cell, RefCell};
use std::fmt::Debug;
use std::io::{BufRead, BufReader, Cursor, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::panic::resume_unwind;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;
use std::{fs, thread};

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{
    ArrayRef, DictionaryArray, Int8Array, RecordBatch, RecordBatchIterator, StringArray,
    TimestampSecondArray,
};
use tidal::{Context, Db, Entity, EntityId, Event, Record, Remedy, Retention, Schema, Timestamp};
use tidal_http::{Client, Server, ServerBuilder};
use tidal_io::{
    Database, Description, Done, EraseOptions, Error, ErrorKind, EventsOptions, HistoryOptions,
    ImportOptions, Input, JoinOptions, Message, Observer, Parameter, Place, PutOptions, ReadTime,
    SchemaChange, SchemaText, SqlOptions, Step, Table, Task, TopOptions,
};

/// 2024-01-15T00:00:00Z.
const START: i64 = 1_705_276_800;
const SCHEMA: &str = "
[[signal]]
name = 'view'
half_lives = ['1h']

[[signal]]
name = 'seen'
from = ['view']
by = ['user', 'entity']
";
const GREETING: &str = r#"{"protocol":1,"version":"0.1.0","max_question":4096,"max_result":4096}"#;

struct Served {
    client: Client,
    server: Server,
    db: Db,
}

/// Keeps all that it hears, but for progress and the sending of files.
#[derive(Default)]
struct Heard(RefCell<Vec<String>>);

impl Observer for Heard {
    fn task_started(&self, task: &Task<'_>) {
        if task.step != Step::Sending {
            self.0.borrow_mut().push(task.to_string());
        }
    }

    fn described(&self, description: &Description) {
        self.0.borrow_mut().push(description.to_string());
    }

    fn note(&self, note: &Message) {
        self.0.borrow_mut().push(note.spelled(|setting| format!("<{}>", setting.name())));
    }

    fn filled(&self, signal: &str, events: u64) {
        self.0.borrow_mut().push(format!("filled {signal} with {events}"));
    }
}

/// Runs a function when a step starts, and stops the call if that returns true.
struct AtStep<F> {
    step: Step,
    action: F,
    stops: Cell<bool>,
}

fn at_step<F: Fn() -> bool>(step: Step, action: F) -> AtStep<F> {
    AtStep { step, action, stops: Cell::new(false) }
}

impl<F: Fn() -> bool> Observer for AtStep<F> {
    fn task_started(&self, task: &Task<'_>) {
        if task.step == self.step && (self.action)() {
            self.stops.set(true);
        }
    }

    fn should_stop(&self) -> bool {
        self.stops.get()
    }
}

fn minute(minute: i64) -> Timestamp {
    Timestamp::from_nanos((START + minute * 60) * 1_000_000_000)
}

fn toml(text: &str) -> SchemaChange {
    let mut change = SchemaChange::default();
    change.apply = Some(SchemaText::Toml { name: "schema.toml".into(), text: text.into() });
    change
}

fn csv(text: &str) -> Input {
    Input::reader("rows.csv", Cursor::new(text.to_owned()))
}

fn many_views(count: i64) -> Input {
    let rows = (0..count).map(|n| format!("{},{},view,{}\n", START + n, n % 1000, n % 7));
    csv(&format!("time,item,event_type,user\n{}", String::from_iter(rows)))
}

fn names(names: &[&str]) -> Vec<String> {
    names.iter().map(|&name| name.to_owned()).collect()
}

/// The lamp has views at minutes 0, 10 and 20, by users 1, 1 and 2. Item 7 has one at 5, by user 2.
fn shop(folder: Option<&Path>) -> Db {
    let schema = Schema::builder().retention(Retention::FOREVER).build().unwrap();
    let builder = Db::builder().schema(schema);
    let db = match folder {
        Some(folder) => builder.open(folder).unwrap(),
        None => builder.in_memory().unwrap(),
    };
    db.change_schema(&toml(SCHEMA), &()).unwrap();
    for (item, at, user) in [("lamp", 0, 1), ("7", 5, 2), ("lamp", 10, 1), ("lamp", 20, 2)] {
        db.write(Event::new("view", item).at(minute(at)).field("user", user)).unwrap();
    }
    db.put(Record::new("lamp").field("price", 20)).unwrap();
    db
}

fn on_any_port() -> ServerBuilder {
    Server::builder().listen(([127, 0, 0, 1], 0))
}

fn url_of(server: &Server) -> String {
    format!("http://{}", server.address())
}

fn serve(builder: ServerBuilder, db: Db) -> Served {
    let server = builder.start(&db).unwrap();
    Served { client: Client::connect(&url_of(&server), None).unwrap(), server, db }
}

/// Makes some calls on a shop and on a server of another, and checks that they give and say the same.
fn on_both<T: PartialEq + Debug>(
    calls: impl Fn(&dyn Database, &dyn Observer) -> T,
) -> (T, Vec<String>) {
    let run = |database: &dyn Database| {
        let heard = Heard::default();
        (calls(database, &heard), heard.0.take())
    };
    let remote = run(&serve(on_any_port(), shop(None)).client);
    assert_eq!(remote, run(&shop(None)));
    remote
}

fn batches(table: tidal_io::Result<Table>) -> Vec<RecordBatch> {
    table.unwrap().collect::<Result<_, _>>().unwrap()
}

fn floats(batches: &[RecordBatch], column: &str) -> Vec<Option<f64>> {
    batches.iter().flat_map(|batch| batch[column].as_primitive::<Float64Type>().iter()).collect()
}

fn count(database: &dyn Database, condition: &str) -> i64 {
    let query = format!("SELECT count(*) AS n FROM events WHERE {condition}");
    let found = batches(database.sql(&query, &SqlOptions::default(), &()));
    found[0]["n"].as_primitive::<Int64Type>().value(0)
}

#[track_caller]
fn failure<T>(result: tidal_io::Result<T>) -> Error {
    result.err().unwrap()
}

#[track_caller]
fn assert_fails<T>(result: tidal_io::Result<T>, remedy: Remedy, words: &str) {
    let error = failure(result);
    assert!(error.to_string().contains(words), "{error}");
    assert_eq!(error.remedy(), remedy, "{error}");
}

#[test]
fn events_and_records_arrive_exactly() {
    // Without care, JSON gives many of these back as their neighbours.
    let weights = Vec::from_iter((1..200).map(|n| f64::from(n).sqrt() / 7e5));
    let ((stored, ..), _) = on_both(|db, observer| {
        let view = |(n, &weight)| {
            let event = Event::new("view", u64::MAX).at(minute(n)).weight(weight);
            event.id(format!("e{n}")).field("due", minute(1)).field("size", 3.0)
        };
        let events = Vec::from_iter((0..).zip(&weights).map(view));
        assert_eq!(db.write(events.clone()).unwrap().new, 199);
        assert_eq!(db.write(events).unwrap().duplicates, 199);
        let stored = db.events(&u64::MAX.into(), "view", &EventsOptions::default(), observer);

        let desk = Entity::from("desk \"é\"\n");
        let record = Record::new(desk.clone()).field("z", 0.1 + 0.2).field("a", minute(2));
        assert_eq!(db.put_records(vec![record]).unwrap().inserted, 1);
        let record = db.record("item", &desk).unwrap().unwrap();
        assert!(db.delete_record("item", &desk).unwrap());
        assert_eq!(db.record("item", &desk).unwrap(), None);

        db.flush().unwrap();
        db.checkpoint().unwrap();
        assert_eq!(db.stats().unwrap().newest(), Some(minute(198)));
        (batches(stored), record.fields)
    });
    assert_eq!(floats(&stored, "weight"), Vec::from_iter(weights.into_iter().map(Some)));
}

#[test]
fn a_read_gives_the_matrix_and_its_notes() {
    let (matrix, notes) = on_both(|db, observer| {
        let list = names(&["view.count.all", "seen.count.all", "item.price", "item.colour"]);
        let features = db.features(&list, observer).unwrap();
        assert_eq!(features.names(), list);
        assert_eq!(features.approximate().unwrap(), [""; 0]);

        let context = Context::new().field("user", 1).field("mood", "calm");
        features.note_on_read(&context, ReadTime::Latest, observer).unwrap();
        let ids = [EntityId::from("lamp"), EntityId::from(7)];
        let mut matrix = [0.0; 8];
        features.read(&ids, &context, ReadTime::At(minute(7)), &mut matrix, observer).unwrap();
        features.read(&[], &context, ReadTime::Now, &mut [], observer).unwrap();
        let short = features.read(&ids, &context, ReadTime::Now, &mut [0.0; 7], observer);
        assert_eq!(failure(short).kind(), ErrorKind::Invalid);
        matrix.map(|value| (!value.is_nan()).then_some(value))
    });
    assert_eq!(matrix, [Some(1.0), Some(1.0), Some(20.0), None, Some(1.0), Some(0.0), None, None]);
    assert!(notes[0].contains("colour") && notes[1].contains("mood"), "{notes:?}");
}

#[test]
fn a_read_past_the_servers_limits_is_made_in_parts() {
    let served = serve(on_any_port().max_body(1000).max_result(1000), shop(None));
    let features = served.client.features(&names(&["view.count.all"; 3]), &()).unwrap();
    let ids = Vec::from_iter((0..1000).map(|n| EntityId::from(n % 10)));
    let mut matrix = vec![-1.0; 3000];
    features.read(&ids, &Context::new(), ReadTime::Now, &mut matrix, &()).unwrap();
    assert_eq!(matrix, Vec::from_iter((0..3000).map(|at| f64::from(at / 3 % 10 == 7))));
}

#[test]
fn a_list_that_the_server_has_prepared_follows_the_schema() {
    on_both(|db, observer| {
        let features = db.features(&names(&["seen.count.all"]), observer).unwrap();
        let context = Context::new().field("user", 1);
        let read =
            |out: &mut [f64]| features.read(&["lamp".into()], &context, ReadTime::Now, out, &());
        let mut out = [0.0];
        read(&mut out).unwrap();
        assert_eq!(out, [2.0]);

        let mut change = SchemaChange::default();
        change.drop_signal = names(&["seen"]);
        assert_eq!(db.change_schema(&change, observer).unwrap().signals().len(), 1);
        assert_fails(read(&mut out), Remedy::FixInput, "seen");

        let schema = db.change_schema(&toml(SCHEMA), observer).unwrap();
        assert_eq!(db.schema().unwrap(), schema);
        read(&mut out).unwrap();
        assert_eq!(out, [2.0]);
        schema
    });
}

#[test]
fn tables_have_the_same_rows_and_types() {
    let ([top, history, all, sum, ..], _) = on_both(|db, observer| {
        let mut of_lamp = SqlOptions::default();
        of_lamp.params = vec![Parameter::Value("lamp".into())];
        let none = db.sql("SELECT time FROM events LIMIT 0", &SqlOptions::default(), observer);
        assert_eq!(none.unwrap().schema().field(0).name(), "time");
        [
            db.top("view.count.all", &TopOptions::default(), observer),
            db.history(&"lamp".into(), "view", &HistoryOptions::default(), observer),
            db.all_events(observer),
            db.sql("SELECT sum(weight) AS w FROM events WHERE entity = ?", &of_lamp, observer),
            db.sql(
                "CREATE MATERIALIZED VIEW v AS SELECT user, count(*) FROM events GROUP BY 1",
                &SqlOptions::default(),
                observer,
            ),
        ]
        .map(batches)
    });
    assert_eq!(floats(&top, "view.count.all"), [Some(3.0), Some(1.0)]);
    assert_eq!(floats(&history, "sum"), [Some(3.0)]);
    assert_eq!(all[0].num_rows(), 4);
    assert_eq!(floats(&sum, "w"), [Some(3.0)]);
}

#[test]
fn a_delete_and_an_erasure_are_made() {
    let (report, notes) = on_both(|db, observer| {
        batches(db.sql("DELETE FROM events WHERE user = 1", &SqlOptions::default(), observer));
        assert_eq!(count(db, "true"), 2);
        let report = db.erase(&[7.into(), "desk".into()], &EraseOptions::default(), observer);
        assert_eq!(count(db, "true"), 1);
        report.unwrap()
    });
    assert_eq!(report.erased, 1);
    assert!(notes.iter().any(|note| note == r#"there is no item "desk""#), "{notes:?}");
}

#[test]
fn a_folder_is_imported_once_with_its_names_and_parts() {
    let folder = tempfile::tempdir().unwrap();
    for (region, price) in [("north", "19,90"), ("south", "5,25")] {
        let part = folder.path().join(format!("region={region}"));
        fs::create_dir(&part).unwrap();
        let rows = format!("time;item;event_type;price\n2024-01-16;desk;sale;{price}\n");
        fs::write(part.join("sales.csv"), rows).unwrap();
    }
    fs::create_dir(folder.path().join("_delta_log")).unwrap();

    let (_, heard) = on_both(|db, observer| {
        let import = || {
            let inputs = vec![Input::path(folder.path())];
            db.import(inputs, &ImportOptions::default(), observer).unwrap()
        };
        let reports = [import(), import()];
        assert_eq!(reports.each_ref().map(|report| report.events), [2, 0]);
        assert_eq!(count(db, "region = 'north' AND price = 19.9"), 1);
        format!("{reports:?}")
    });
    for words in ["region=south/sales.csv", "_delta_log is not read", "read as 19.90"] {
        assert!(heard.iter().any(|line| line.contains(words)), "{words}: {heard:?}");
    }
}

#[test]
fn a_file_and_a_frame_are_put_and_joined() {
    let times: ArrayRef = Arc::new(TimestampSecondArray::from(vec![START + 900, START + 360]));
    let items = Arc::new(StringArray::from(vec!["7", "lamp"]));
    let items: ArrayRef = Arc::new(DictionaryArray::new(Int8Array::from(vec![1, 0]), items));
    let frame = RecordBatch::try_from_iter([("time", times), ("item", items)]).unwrap();

    let ([of_file, of_frame], _) = on_both(|db, observer| {
        let report = db.put(csv("sku,price\n7,5\n"), &PutOptions::new(["sku"]), observer).unwrap();
        assert_eq!(report.inserted, 1);
        let features = db.features(&names(&["view.count.all", "item.price"]), observer).unwrap();
        [
            csv("time,item\n2024-01-15 00:15,lamp\n2024-01-15 00:06,7\n"),
            Input::arrow("labels", RecordBatchIterator::new([Ok(frame.clone())], frame.schema())),
        ]
        .map(|input| batches(features.join(input, &JoinOptions::default(), observer)))
    });
    for joined in [of_file, of_frame] {
        assert_eq!(floats(&joined, "view.count.all"), [Some(2.0), Some(1.0)]);
        assert_eq!(floats(&joined, "item.price"), [Some(20.0), Some(5.0)]);
    }
}

#[test]
fn an_error_keeps_its_words_its_kind_its_remedy_and_its_place() {
    on_both(|db, observer| {
        let import = |input| failure(db.import(vec![input], &ImportOptions::default(), observer));
        let bad_row = import(csv("time,item\n2024-01-15,lamp\nsoon,desk\n"));
        assert_eq!(bad_row.kind(), ErrorKind::BadRows);
        assert_eq!(bad_row.bad_rows()[0].place(), Some(Place::Line(3)));
        assert_eq!(bad_row.bad_rows()[0].column(), Some("time"));

        let view = Event::new("view", 1);
        let errors = [
            bad_row,
            import(Input::path("no such file.csv")),
            import(csv("")),
            failure(db.write(vec![Event::new("veiw", 1)])),
            failure(db.write(vec![view.clone().weight(f64::NAN)])),
            failure(db.write(vec![view.clone(), view.weight(f64::NAN)])),
            failure(db.features(&names(&["view.delay.1h"]), observer)),
            failure(db.sql("SELEC 1", &SqlOptions::default(), observer)),
            failure(db.change_schema(&toml("[[signal]]\nnam = 1"), observer)),
        ];
        assert_eq!(count(db, "true"), 4);
        errors.map(|error| (error.message(), error.kind(), error.remedy(), error.done()))
    });
}

#[test]
fn a_closed_client_fails_and_leaves_the_server_running() {
    let served = serve(on_any_port(), shop(None));
    let features = served.client.features(&names(&["view.count.all"]), &()).unwrap();
    served.client.close().unwrap();
    for error in [failure(served.client.stats()), failure(features.approximate())] {
        assert!(matches!(error.database(), Some(tidal::Error::Closed)));
    }
    assert_eq!(count(&Client::connect(&url_of(&served.server), None).unwrap(), "true"), 4);
}

#[test]
fn threads_share_a_client() {
    let served = serve(on_any_port(), shop(None));
    let write = || {
        for _ in 0..20 {
            served.client.write(vec![Event::new("view", "desk")]).unwrap();
        }
    };
    thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(write);
        }
    });
    assert_eq!(count(&served.db, "entity = 'desk'"), 160);
}

/// The server frees the lane of imports only once it sees that the last one's client has gone.
fn import_one_when_free(client: &Client) {
    while let Err(error) = client.import(vec![many_views(1)], &ImportOptions::default(), &()) {
        assert!(error.to_string().contains("another import is running"), "{error}");
        thread::sleep(Duration::from_millis(10));
    }
}

#[test]
fn a_long_import_runs_alone_can_be_stopped_and_is_finished_by_a_repeat() {
    const ROWS: i64 = 100_000;
    let folder = tempfile::tempdir().unwrap();
    let served = serve(on_any_port().max_result(1 << 20), shop(Some(folder.path())));
    let client = &served.client;
    let options = ImportOptions::default();

    let unsent = client.import(vec![many_views(ROWS)], &options, &at_step(Step::Sending, || true));
    assert_eq!(failure(unsent).kind(), ErrorKind::Stopped);
    import_one_when_free(client);

    let observer = at_step(Step::Reading, || {
        let second = client.import(vec![many_views(1)], &options, &());
        assert_fails(second, Remedy::Retry, "another import is running");
        true
    });
    let stopped = failure(client.import(vec![many_views(ROWS)], &options, &observer));
    assert_eq!((stopped.kind(), stopped.done()), (ErrorKind::Stopped, Done::Nothing));
    assert_eq!(count(client, "true"), 5);

    client.import(vec![many_views(ROWS)], &options, &()).unwrap();
    assert_eq!(count(client, "true"), ROWS + 4);
    let left = Vec::from_iter(fs::read_dir(folder.path().join("spill")).unwrap());
    assert_eq!(left.len(), 1, "only the server's URL stays: {left:?}");

    // The table is several times the limit on a result that is held in memory.
    let rows: usize = batches(client.all_events(&())).iter().map(RecordBatch::num_rows).sum();
    assert_eq!(rows as i64, ROWS + 4);
}

#[test]
fn a_call_whose_client_has_gone_is_stopped() {
    let served = serve(on_any_port(), shop(None));
    let options = ImportOptions::default();
    let leave_midway = || {
        // Unwinding drops the connection, with no request to stop.
        let observer = at_step(Step::Reading, || resume_unwind(Box::new(())));
        served.client.import(vec![many_views(200_000)], &options, &observer)
    };
    assert!(thread::scope(|scope| scope.spawn(leave_midway).join()).is_err());
    import_one_when_free(&served.client);
    assert_eq!(count(&served.db, "true"), 5);
}

#[test]
fn the_servers_limits_are_named() {
    let served = serve(on_any_port().max_upload(1 << 20).max_body(2000).max_result(16), shop(None));
    let client = &served.client;
    let import = client.import(vec![many_views(60_000)], &ImportOptions::default(), &());
    assert_fails(import, Remedy::FixInput, "the server's limit of 1 MiB");
    let write = client.write(vec![Event::new("view", 1); 50_000]);
    assert_fails(write, Remedy::FixInput, "limit of 2000 bytes");
    let top = client.top("view.count.all", &TopOptions::default(), &());
    assert_fails(top, Remedy::FixInput, "the result is larger");
    assert_eq!(count(client, "true"), 4);

    let hasty = serve(on_any_port().timeout(Duration::from_millis(1)), shop(None));
    // Even preparing the list may miss so short a limit.
    let features = loop {
        match hasty.client.features(&names(&["view.count.all"]), &()) {
            Ok(features) => break features,
            Err(error) => assert!(error.to_string().contains("time limit"), "{error}"),
        }
    };
    let join = features.join(many_views(50_000), &JoinOptions::default(), &());
    assert_fails(join, Remedy::FixInput, "the server's time limit of 1ms");
}

#[test]
fn a_backup_stays_among_the_servers_own() {
    let off = serve(on_any_port(), shop(None));
    assert_fails(off.client.backup(Path::new("monday")), Remedy::FixInput, "backups are off");

    let folder = tempfile::tempdir().unwrap();
    let on = serve(on_any_port().backups(folder.path().join("backups")), shop(None));
    assert_fails(on.client.backup(Path::new("../monday")), Remedy::FixInput, "a backup's name");
    on.client.backup(Path::new("monday")).unwrap();
    assert_eq!(
        count(&Db::builder().open(folder.path().join("backups/monday")).unwrap(), "true"),
        4
    );
}

#[test]
fn a_token_is_sent_and_never_shown() {
    let server = on_any_port().token("s3cret").start(&shop(None)).unwrap();
    let url = url_of(&server);
    for token in [None, Some("guess")] {
        assert_fails(Client::connect(&url, token), Remedy::FixInput, "needs a token");
    }
    assert_fails(Client::connect(&url, Some("a\r\nb: c")), Remedy::FixInput, "one word");
    let client = Client::connect(&format!("{url}/"), Some("s3cret\n")).unwrap();
    assert_eq!(count(&client, "true"), 4);
    assert_eq!(format!("{client:?}"), format!("Client {{ url: {url:?}, .. }}"));
}

#[test]
fn a_bad_url_is_refused_before_any_request() {
    let server = on_any_port().start(&shop(None)).unwrap();
    let address = server.address();
    for (url, words) in [
        (address.to_string(), "is not a URL like"),
        (format!("https://{address}"), "plain http://"),
        (format!("http://ann:pw@{address}"), "no user or password"),
        (format!("http://{address}?token=pw"), "no ? or #"),
        (String::new(), "is not a URL like"),
    ] {
        assert_fails(Client::connect(&url, None), Remedy::FixInput, words);
    }
}

/// Gives these answers in turn, each on a connection of its own. An empty one is no answer. It
/// returns its URL, and at the end its listener.
fn mock(answers: Vec<String>) -> (String, thread::JoinHandle<TcpListener>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let run = move || {
        for answer in answers {
            let mut stream = BufReader::new(listener.accept().unwrap().0);
            let head = stream.by_ref().lines().map(Result::unwrap);
            let head = Vec::from_iter(head.take_while(|line| !line.is_empty()));
            let length = head.iter().find_map(|line| line.strip_prefix("content-length: "));
            stream.read_exact(&mut vec![0; length.unwrap_or("0").parse().unwrap()]).unwrap();
            stream.get_mut().write_all(answer.as_bytes()).unwrap();
        }
        listener
    };
    (url, thread::spawn(run))
}

fn answer(status: &str, content_type: &str, body: &str) -> String {
    format!(
        "HTTP/1.1 {status}\r\nConnection: close\r\nContent-Type: {content_type}\r\n\
         Content-Length: {}\r\n\r\n{body}",
        body.len()
    )
}

#[test]
fn a_server_that_is_old_or_is_not_tidal_is_told_apart() {
    let old = r#"{"code":"not_found","error":"there is no such route; /openapi.json lists them"}"#;
    let newer = GREETING.replace(":1,", ":2,");
    for (reply, words) in [
        (answer("404 Not Found", "application/json", old), "upgrade its Tidal"),
        (answer("200 OK", "application/json", &newer), "upgrade the client"),
        (answer("200 OK", "text/html", "<p>Hello"), "is not a Tidal server"),
        (answer("404 Not Found", "text/html", "<p>No"), "is not a Tidal server"),
        ("-ERR unknown command\r\n".to_owned(), "is not a Tidal server"),
    ] {
        let (url, _) = mock(vec![reply]);
        assert_fails(Client::connect(&url, None), Remedy::FixInput, words);
    }
}

#[test]
fn a_call_with_no_answer_is_not_repeated_and_says_whether_it_may_be() {
    let (url, server) = mock(vec![
        answer("200 OK", "application/json", GREETING),
        String::new(),
        String::new(),
        answer("200 OK", "application/vnd.tidal.frames", ".\0\0\0\0"),
    ]);
    let client = Client::connect(&url, None).unwrap();
    let write = client.write(vec![Event::new("view", 1)]);
    assert_fails(write, Remedy::Reopen, "may or may not have taken effect");
    assert_fails(client.stats(), Remedy::Retry, "no answer");
    assert_fails(client.all_events(&()), Remedy::Retry, "no answer");

    let listener = server.join().unwrap();
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err(), "there was a fifth request");
}

#[test]
fn a_port_with_no_server_can_be_tried_again() {
    // It is bound and does not listen, so no other program can take the port meanwhile.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let url = format!("http://{}", socket.local_addr().unwrap());
    assert_fails(Client::connect(&url, None), Remedy::Retry, "cannot reach a server");
}

/// Posts an import as another client might, and returns all of the answer.
fn post_import(server: &Server, headers: &str, body: &str) -> String {
    let mut stream = TcpStream::connect(server.address()).unwrap();
    let head = "POST /v1/calls/import HTTP/1.1\r\nHost: localhost\r\nConnection: close";
    write!(stream, "{head}\r\n{headers}\r\n\r\n{body}").unwrap();
    stream.shutdown(std::net::Shutdown::Write).unwrap();
    let mut answer = Vec::new();
    stream.read_to_end(&mut answer).unwrap();
    String::from_utf8_lossy(&answer).into_owned()
}

#[test]
fn an_upload_is_read_only_from_a_whole_body_that_no_page_could_send() {
    const BINARY: &str = "Content-Type: application/octet-stream";
    const ROWS: &str = "time,item,event_type\n2024-01-16,desk,view\n";
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("on the server.csv");
    fs::write(&path, ROWS.replace("desk", "hidden")).unwrap();
    let served = serve(on_any_port().max_upload(1000), shop(None));
    let body = |bytes: usize| {
        let line =
            serde_json::json!({ "files": [{ "name": path, "bytes": bytes }], "options": {} });
        format!("{line}\n{ROWS}")
    };
    let post = |headers: &str, body: &str| {
        post_import(&served.server, &format!("{headers}\r\nContent-Length: {}", body.len()), body)
    };
    let whole = body(ROWS.len());

    let longer = format!("{BINARY}\r\nContent-Length: {}", whole.len() + 1);
    let chunked = format!("{BINARY}\r\nTransfer-Encoding: chunked");
    let past_limit = format!("7d0\r\n{:2000}\r\n0\r\n\r\n", body(1900));
    for (answer, words) in [
        (post("Content-Type: text/plain", &whole), "unsupported_type"),
        (post(&format!("{BINARY}\r\nOrigin: null"), &whole), "web pages are refused"),
        (post(BINARY, &body(ROWS.len() + 1)), "of its 43 bytes came"),
        (post(BINARY, &body(ROWS.len() - 1)), "goes on after the last of its files"),
        (post(BINARY, "{}"), "must start with a line of JSON"),
        (post_import(&served.server, &longer, &whole), "cut short"),
        (post_import(&served.server, &chunked, &past_limit), "limit of 1000 bytes"),
    ] {
        assert!(answer.starts_with("HTTP/1.1 4") && answer.contains(words), "{words}: {answer}");
    }
    assert_eq!(count(&served.db, "true"), 4);

    assert!(post(BINARY, &whole).contains(r#"{"result":{"events":1,"#));
    assert_eq!(count(&served.db, "entity = 'desk'"), 1);
    assert_eq!(count(&served.db, "entity = 'hidden'"), 0);
}

#[test]
fn the_error_for_a_locked_folder_names_its_server_while_that_runs() {
    let folder = tempfile::tempdir().unwrap();
    let served = serve(on_any_port(), shop(Some(folder.path())));
    let url = url_of(&served.server);
    let refusal = || Db::builder().open(folder.path()).unwrap_err().to_string();
    assert!(
        refusal().ends_with(&format!("the server at {url}; connect to that, or stop it first"))
    );

    // The file stays, as it does after a kill.
    served.server.shutdown();
    assert_eq!(fs::read_to_string(folder.path().join("spill/server")).unwrap(), url);
    assert!(refusal().ends_with("in this or another process; close it there first"));
}
