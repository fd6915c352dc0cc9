//! Who is let in.

use super::server::Server;
use super::{VIEW, shop};

#[test]
fn with_no_token_a_web_page_can_neither_read_nor_write() {
    let shell = shop();
    let server = Server::start(&shell, "");
    let read = |headers: &str| server.status("GET /v1/schema", headers, "");
    let write = |headers: &str| server.status("POST /v1/events", headers, VIEW);
    for host in ["localhost", "LOCALHOST:7411", "127.0.0.1:1", "[::1]:7411"] {
        assert_eq!(read(&format!("Host: {host}")), 200);
    }
    for headers in [
        "Host: shop.example",
        "Host: localhost.example",
        "Host: 127.0.0.1.example:7411",
        "X: no host",
        "Host: localhost\nOrigin: null",
        "Host: localhost\nSec-Fetch-Site: cross-site",
    ] {
        assert_eq!(read(headers), 403, "{headers}");
        assert_eq!(write(&format!("{headers}\nContent-Type: application/json")), 403, "{headers}");
    }
    for content_type in [
        "X: none",
        "Content-Type: text/plain",
        "Content-Type: text/plain; application/json",
        "Content-Type: application/x-www-form-urlencoded",
    ] {
        assert_eq!(write(&format!("Host: localhost\n{content_type}")), 415);
    }
    assert_eq!(server.views(), 0);
    assert_eq!(write("Host: localhost\nContent-Type: Application/X-NDJSON; charset=utf-8"), 200);
}

#[test]
fn a_token_from_a_file_or_the_environment_guards_all_but_health() {
    let shell = shop();
    shell.write("token", "s3cret\n");
    check_is_guarded(Server::start(&shell, "--token-file token"));
    let mut command = shell.command("serve db --listen 127.0.0.1:0");
    check_is_guarded(Server::of(command.env("TIDAL_TOKEN", "s3cret")));

    // These are refused before any socket is made.
    shell.write("token", "\n");
    shell.fails("serve none --token-file token", 1, "one word");
    shell.fails(
        "serve none --listen 0.0.0.0:0",
        1,
        "needs a token: set TIDAL_TOKEN, or give --token-file",
    );
}

fn check_is_guarded(server: Server) {
    let status = |line, authorization| {
        server.status(line, &format!("Host: ranker.example\nAuthorization: {authorization}"), "")
    };
    for wrong in ["", "Bearer", "Bearer s3cre", "Bearer s3cret2", "Basic s3cret", "s3cret"] {
        for line in ["GET /v1/schema", "GET /metrics", "GET /none"] {
            assert_eq!(status(line, wrong), 401, "{line} with {wrong:?}");
        }
        assert_eq!(status("GET /healthz", wrong), 200);
    }
    assert_eq!(status("GET /v1/schema", "bearer s3cret"), 200);
}
