//! Credentials and TLS.

use std::process::Command;

use data_encoding::BASE64URL_NOPAD;
use nkeys::KeyPair;
use serde_json::{Value, json};

use super::servers::Servers;
use super::*;
use crate::shell::Ran;

fn init(shell: &Shell, url: &str, environment: &[(&str, &str)]) -> Ran {
    shell.finish(
        shell.command(&format!("init {url} --signals view")).envs(environment.iter().copied()),
    )
}

#[track_caller]
fn assert_refused(ran: Ran, part: &str) {
    assert!(ran.status == 1 && ran.err.contains(part) && !ran.err.contains("secret"), "{ran:#?}");
}

#[test]
#[ignore = "needs nats-server"]
fn a_password_or_a_token_comes_from_the_url_or_the_environment_and_is_never_shown() {
    let shell = Shell::with("none", "");
    for (config, login, environment) in [
        (
            "user: ann, password: \"secret@/\"",
            "ann:secret%40%2F",
            &[("NATS_USER", "ann"), ("NATS_PASSWORD", "secret@/")][..],
        ),
        ("token: secret", "secret", &[("NATS_TOKEN", "secret")]),
    ] {
        let servers = Servers::with(1, &format!("authorization {{ {config} }}"));
        let with = |login: &str| servers.url().replace("://", &format!("://{login}@"));
        assert_refused(init(&shell, &servers.url(), &[]), "authorization");
        assert_refused(init(&shell, &with(&format!("{login}x")), &[]), "authorization");
        for ran in [init(&shell, &with(login), &[]), init(&shell, &servers.url(), environment)] {
            assert!(ran.status == 0 && !ran.err.contains("secret"), "{ran:#?}");
        }
    }
}

fn jwt(issuer: &KeyPair, subject: &KeyPair, nats: Value) -> String {
    let claims =
        json!({ "iat": 1, "iss": issuer.public_key(), "sub": subject.public_key(), "nats": nats });
    let signed = [json!({ "typ": "JWT", "alg": "ed25519-nkey" }), claims]
        .map(|part| BASE64URL_NOPAD.encode(part.to_string().as_bytes()))
        .join(".");
    format!("{signed}.{}", BASE64URL_NOPAD.encode(&issuer.sign(signed.as_bytes()).unwrap()))
}

#[test]
#[ignore = "needs nats-server"]
fn a_credentials_file_logs_in() {
    let operator = KeyPair::new_operator();
    let user = KeyPair::new_user();
    let [system, shop] = [(); 2].map(|()| KeyPair::new_account());
    let account = |key: &KeyPair, disk: i64| {
        let limits = json!({ "subs": -1, "data": -1, "payload": -1, "conn": -1, "disk_storage": disk, "mem_storage": disk, "streams": disk, "consumer": disk });
        format!(
            "{}: {}",
            key.public_key(),
            jwt(&operator, key, json!({ "type": "account", "version": 2, "limits": limits }))
        )
    };
    let config = format!(
        "operator: {}\nsystem_account: {}\nresolver: MEMORY\nresolver_preload {{\n{}\n{}\n}}",
        jwt(&operator, &operator, json!({ "type": "operator", "version": 2 })),
        system.public_key(),
        account(&system, 0),
        account(&shop, -1)
    );
    let token = jwt(
        &shop,
        &user,
        json!({ "type": "user", "version": 2, "subs": -1, "data": -1, "payload": -1 }),
    );
    let part = |name, text| format!("-----BEGIN {name}-----\n{text}\n------END {name}------\n\n");
    let shell = Shell::with(
        "user.creds",
        part("NATS USER JWT", token) + &part("USER NKEY SEED", user.seed().unwrap()),
    );
    let servers = Servers::with(1, &config);
    assert_refused(init(&shell, &servers.url(), &[]), "authorization");
    assert_refused(init(&shell, &servers.url(), &[("NATS_CREDS", "other.creds")]), "other.creds");
    let ran = init(&shell, &servers.url(), &[("NATS_CREDS", "user.creds")]);
    assert_eq!(ran.status, 0, "{ran:#?}");
}

#[test]
#[ignore = "needs nats-server and openssl"]
fn tls_checks_both_sides_and_carries_writes_and_reads() {
    let shell = Shell::with("events.csv", HEADER.to_owned() + &events(0..100));
    let certify = |name: &str, more: &str| {
        let line = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} -keyout {name}.key -out {name}.pem {more}"
        );
        assert_eq!(shell.finish(Command::new("openssl").args(line.split_whitespace())).status, 0);
    };
    certify("ca", "");
    certify("stranger", "");
    let signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1";
    certify("server", signed);
    certify("client", signed);
    let [ca, cert, key] =
        ["ca.pem", "server.pem", "server.key"].map(|name| shell.0.path().join(name));
    let servers = Servers::with(
        1,
        &format!("tls {{ ca_file: {ca:?}, cert_file: {cert:?}, key_file: {key:?}, verify: true }}"),
    );

    let url = servers.url().replace("nats:", "tls:");
    let all = [("NATS_CA", "ca.pem"), ("NATS_CERT", "client.pem"), ("NATS_KEY", "client.key")];
    assert_refused(init(&shell, &url, &all[..1]), "cannot connect");
    assert_refused(
        init(&shell, &url, &[("NATS_CA", "stranger.pem"), all[1], all[2]]),
        "certificate",
    );
    assert_refused(init(&shell, &Servers::start(1).url(), &all), "cannot connect");
    assert_eq!(init(&shell, &url, &all).status, 0);
    let node = Daemon::start(shell.command(&format!("node {url} a")).envs(all));
    node.said("serving partitions 0,1,2,3");
    let run = |line: &str| shell.finish(shell.command(&line.replace("DB", &url)).envs(all));
    assert_eq!(run("import DB events.csv").status, 0);
    shell.ok("import db events.csv");
    assert_eq!(run("top DB view.count.all").out, shell.ok("top db view.count.all").out);
}
