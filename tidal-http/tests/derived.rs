//! Derived signals, contexts and versions of records, over HTTP.
#![cfg(test)]

use serde_json::{Value, json};
use tidal::{Db, Keep, Retention, Schema, Tier};
use tidal_http::Server;

struct Client {
    db: Db,
    server: Server,
    agent: ureq::Agent,
}

struct Answer {
    status: u16,
    text: String,
}

impl Client {
    /// A server with clicks by user and genre. Film 1 is comedy and romance, and film 2 is comedy.
    fn of_films() -> Self {
        let schema = Schema::builder().retention(Retention::FOREVER).build().unwrap();
        let db = Db::builder().schema(schema).in_memory().unwrap();
        let server = Server::builder().listen(([127, 0, 0, 1], 0)).start(&db).unwrap();
        let config = ureq::Agent::config_builder().http_status_as_error(false).proxy(None).build();
        let client = Self { db, server, agent: config.into() };

        let taste =
            json!({"name": "taste", "from": "click", "by": ["user", "unnest(item.genres)"]});
        let signals = json!({"signal": [{"name": "click"}, taste]});
        let retention = json!({"retention": {"raw": "forever", "hourly": "forever"}});
        client.post("/v1/schema", &signals).json();
        client.post("/v1/schema", &retention).json();
        let films = json!([
            {"entity": 1, "fields": {"genres": ["comedy", "romance"], "price": 5}},
            {"entity": 2, "fields": {"genres": ["comedy"]}},
        ]);
        client.post("/v1/records", &films).json();
        client
    }

    fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.server.address())
    }

    fn get(&self, path: &str) -> Answer {
        self.agent.get(self.url(path)).call().unwrap().into()
    }

    fn post(&self, path: &str, body: &Value) -> Answer {
        let request = self.agent.post(self.url(path)).content_type("application/json");
        request.send(body.to_string()).unwrap().into()
    }

    fn click(&self, time: &str, film: u64) {
        let event =
            json!({"signal": "click", "entity": film, "time": time, "fields": {"user": 42}});
        self.post("/v1/events", &event).json();
    }
}

impl From<ureq::http::Response<ureq::Body>> for Answer {
    fn from(mut response: ureq::http::Response<ureq::Body>) -> Self {
        let text = response.body_mut().read_to_string().unwrap();
        Self { status: response.status().as_u16(), text }
    }
}

impl Answer {
    #[track_caller]
    fn json(&self) -> Value {
        assert_eq!(self.status, 200, "{}", self.text);
        serde_json::from_str(&self.text).unwrap()
    }

    /// One column of its rows.
    #[track_caller]
    fn column(&self, name: &str) -> Value {
        self.json()["rows"].as_array().unwrap().iter().map(|row| row[name].clone()).collect()
    }

    #[track_caller]
    fn assert_has(&self, status: u16, part: &str) {
        assert!(
            self.status == status && self.text.contains(part),
            "{}: {}",
            self.status,
            self.text
        );
    }
}

#[test]
fn every_read_takes_a_context() {
    let client = Client::of_films();
    client.click("2024-01-01", 1);
    client.click("2024-01-01", 2);
    let read = |context: Value| {
        let body =
            json!({"entities": [1, 2, 9], "features": ["taste.count.all"], "context": context});
        client.post("/v1/features", &body)
    };
    assert_eq!(read(json!({"user": "42"})).column("taste.count.all"), json!([3, 2, 0]));
    assert_eq!(read(json!({"user": null})).column("taste.count.all"), json!([0, 0, 0]));
    read(json!({})).assert_has(400, r#"needs \"user\" in the context"#);
    read(json!([42])).assert_has(400, "context: ");

    let top = client.get("/v1/top?context=user=42&feature=taste.count.all&context=other%3D1");
    assert_eq!(top.column("entity"), json!(["comedy", "romance"]));
    let history = client.get("/v1/history?entity=1&signal=taste&context=user=42");
    assert_eq!(history.column("count"), json!([3]));
    client.get("/v1/history?entity=1&signal=taste").assert_has(400, "in the context");
    client.get("/v1/top?feature=taste.count.all&context=user").assert_has(400, "NAME=VALUE");
    client.get("/v1/top?feature=taste.count.all&user=42").assert_has(400, "unknown field");
}

#[test]
fn a_put_with_a_time_holds_from_then() {
    let client = Client::of_films();
    let put = |time| {
        client.post("/v1/records", &json!({"entity": 1, "time": time, "fields": {"price": 7}}))
    };
    assert_eq!(put("2024-01-02").json(), json!({"inserted": 0, "replaced": 0, "versions": 1}));
    put("2200-01-01").assert_has(400, "record 1");
    put("soon").assert_has(400, "its time");
    for (at, price) in [("2024-01-01", 5.0), ("2024-01-02", 7.0)] {
        let body = json!({"entities": [1], "features": ["item.price", "item.prise"], "at": at});
        let answer = client.post("/v1/features", &body);
        assert_eq!(answer.column("item.price"), json!([price]));
        assert_eq!(answer.json()["unknown_fields"], json!(["item.prise"]));
    }
}

#[test]
fn the_schema_gives_back_a_definition_and_refuses_a_bad_one() {
    let client = Client::of_films();
    let seen = json!({
        "name": "seen", "kind": "item", "from": ["click"], "by": ["user", "entity"],
        "where": "weight > 0", "weight": "1", "since": "2024-01-01T00:00:00Z",
        "half_lives": ["1h"], "windows": ["7d"], "smoothing": 10.0, "expire": "30d",
    });
    let schema = client.post("/v1/schema", &json!({"signal": [seen]})).json();
    assert_eq!(schema["signal"][2], seen);
    assert_eq!(client.post("/v1/schema", &schema).json(), schema);

    let bad = json!({"signal": [{"name": "bad", "from": "click", "by": "lowr(user)"}]});
    client.post("/v1/schema", &bad).assert_has(400, r#"signal bad: by \"lowr(user)\""#);
    client.post("/v1/events", &json!({"signal": "seen", "entity": 1})).assert_has(400, "derived");
}

#[test]
fn a_rebuild_counts_late_records_and_asks_before_it_loses_history() {
    let client = Client::of_films();
    client.click("2024-01-01", 3);
    client.click("2024-01-20", 2);
    let missed = r#"tidal_left_out_events{signal="taste",cause="no_record"}"#;
    client.get("/metrics").assert_has(200, &format!("{missed} 1\n"));

    client.post("/v1/records", &json!({"entity": 3, "fields": {"genres": "drama"}})).json();
    let rebuilt = client.post("/v1/rebuild", &json!({"signal": "taste"})).json();
    assert_eq!(rebuilt["events"], 2);
    assert_eq!(rebuilt["left_out"]["no_record"], 0);

    client.db.set_retention(Retention::FOREVER.keep(Tier::Raw, Keep::Days(2))).unwrap();
    client.post("/v1/rebuild", &json!({"signal": "taste"})).assert_has(409, "would_lose_history");
    let rebuilt = client.post("/v1/rebuild", &json!({"signal": "taste", "yes": true})).json();
    assert_eq!(rebuilt["events"], 1);
    assert_eq!(rebuilt["since"], "2024-01-18T00:00:00Z");
    client.post("/v1/rebuild", &json!({"signal": "click"})).assert_has(400, "no derived signal");
}
