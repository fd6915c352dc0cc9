//! Derived signals through a server that is killed.

use rustix::process::Signal;
use serde_json::json;

use super::server::Server;
use crate::derived::{click, films};

#[test]
fn an_erased_users_keys_stay_gone_after_a_kill() {
    let shell = films();
    click(&shell, "2024-01-01,1,ann\n2024-01-01,2,bob");
    let server = Server::start(&shell, "");
    let unflushed = r#"{"signal":"click","entity":2,"time":"2024-01-02","fields":{"user":"ann"}}"#;
    server.ok("POST /v1/events", unflushed);
    let erased = server.ok("POST /v1/erase", r#"{"entities":["ann"],"kind":"user"}"#);
    assert_eq!(erased, json!({"erased": 1, "mentions": "user = 'ann'"}));
    server.daemon.signal(Signal::KILL);
    drop(server);

    shell.transcript(
        "
$ tidal top db taste.count.all
entity      taste.count.all
bob|comedy                1
$ tidal top db user_click.count.all --at 2024-01-01
entity  user_click.count.all
bob                        1",
    );
}
