//! Starting, killing, cutting off and looking into NATS servers. The program is the `nats-server`
//! on the path.

use std::net::TcpListener;
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use async_nats::jetstream::{self, consumer, stream};
use futures_util::TryStreamExt;
use tempfile::TempDir;

use super::proxy::Proxy;
use crate::daemon::{Daemon, eventually};

pub struct Servers {
    running: Vec<Option<Daemon>>,
    /// Where each takes clients.
    pub ports: Vec<u16>,
    routes: Vec<Route>,
    /// Servers tell one another their addresses, and would use those to get round a cut. So each
    /// gives this one, which never accepts.
    dead_end: TcpListener,
    folder: TempDir,
}

/// The way by which a server dials the next in the ring. Each pair has just one.
struct Route {
    from: usize,
    to: usize,
    proxy: Proxy,
}

impl Servers {
    pub fn start(count: usize) -> Self {
        Self::with(count, "")
    }

    /// `more` goes into each server's configuration.
    pub fn with(count: usize, more: &str) -> Self {
        let mut ports = free_ports(2 * count);
        let route_ports = ports.split_off(count);
        let mut routes = Vec::new();
        if count > 1 {
            assert_eq!(count, 3, "only a ring of three joins every pair");
            for from in 0..count {
                let to = (from + 1) % count;
                routes.push(Route { from, to, proxy: Proxy::to(route_ports[to]) });
            }
        }
        let dead_end = TcpListener::bind("127.0.0.1:0").unwrap();

        let running = (0..count).map(|_| None).collect();
        let mut servers =
            Self { running, ports, routes, dead_end, folder: TempDir::new().unwrap() };
        for (nth, route_port) in route_ports.into_iter().enumerate() {
            let config = servers.config(nth, route_port) + more;
            std::fs::write(servers.folder.path().join(format!("{nth}.conf")), config).unwrap();
            servers.revive(nth);
        }
        if count > 1 {
            servers.wait_until_formed();
        }
        servers
    }

    /// Waits until a stream can be placed on every server. Now and then the leader of new 2.10
    /// servers finds too few peers for half a minute or more, and they are then started again.
    fn wait_until_formed(&mut self) {
        let count = self.ports.len();
        let probe =
            stream::Config { name: "probe".into(), num_replicas: count, ..Default::default() };
        let mut started = Instant::now();
        eventually(|| {
            if started.elapsed() > Duration::from_secs(25) {
                for nth in 0..count {
                    self.kill(nth);
                    self.revive(nth);
                }
                started = Instant::now();
            }
            thread::sleep(Duration::from_millis(200));
            self.directly(async |mut jetstream| {
                jetstream.set_timeout(Duration::from_secs(2));
                jetstream.create_stream(probe.clone()).await.is_ok().then_some(())
            })
        });
    }

    fn config(&self, nth: usize, route_port: u16) -> String {
        let port = self.ports[nth];
        let mut config = format!(
            "server_name: s{nth}\nlisten: 127.0.0.1:{port}\njetstream {{ store_dir: s{nth} }}\n"
        );
        if let Some(route) = self.routes.get(nth) {
            let dead_end = self.dead_end.local_addr().unwrap();
            config += &format!("cluster {{\nname: test\nlisten: 127.0.0.1:{route_port}\n");
            config += &format!("advertise: \"{dead_end}\"\n");
            config += &format!("routes: [\"nats://127.0.0.1:{}\"]\n}}\n", route.proxy.port);
        }
        config
    }

    pub fn revive(&mut self, nth: usize) {
        let mut command = Command::new("nats-server");
        command.args(["-c", &format!("{nth}.conf")]).current_dir(&self.folder);
        let server = Daemon::start(&mut command);
        server.said("Server is ready");
        self.running[nth] = Some(server);
    }

    pub fn kill(&mut self, nth: usize) {
        self.running[nth] = None;
    }

    pub fn signal(&self, nth: usize, signal: rustix::process::Signal) {
        self.running[nth].as_ref().unwrap().signal(signal);
    }

    /// Cuts a server off from the others. Its clients still reach it.
    pub fn cut_off(&self, nth: usize) {
        for route in self.routes.iter().filter(|route| route.from == nth || route.to == nth) {
            route.proxy.cut();
        }
    }

    pub fn mend(&self) {
        for route in &self.routes {
            route.proxy.mend();
        }
    }

    pub fn url(&self) -> String {
        url_of(&self.ports)
    }

    /// Uses JetStream as some other program would.
    pub fn directly<T>(&self, work: impl AsyncFnOnce(jetstream::Context) -> T) -> T {
        through(&self.ports, work)
    }

    /// The server that leads a partition's stream.
    pub fn leader(&self, partition: u16) -> usize {
        eventually(|| leader_seen_from(&self.ports, partition))
    }

    /// The consumers of a partition's stream, if the servers answer.
    pub fn consumers(&self, partition: u16) -> Option<Vec<consumer::Info>> {
        self.directly(async |jetstream| {
            let stream = jetstream.get_stream(format!("tidal-shop-log-{partition}")).await.ok()?;
            stream.consumers().try_collect().await.ok()
        })
    }

    /// What a partition's stream holds.
    pub fn state(&self, partition: u16) -> stream::State {
        eventually(|| stream_info(&self.ports, partition)).state
    }
}

pub fn url_of(ports: &[u16]) -> String {
    format!("nats://{}/shop", addresses(ports).join(","))
}

/// The leader of a partition's stream, by the account of one of the servers at `ports`.
pub fn leader_seen_from(ports: &[u16], partition: u16) -> Option<usize> {
    let name = stream_info(ports, partition)?.cluster?.leader?;
    name.strip_prefix('s')?.parse().ok()
}

fn stream_info(ports: &[u16], partition: u16) -> Option<stream::Info> {
    through(ports, async |mut jetstream| {
        jetstream.set_timeout(Duration::from_secs(2));
        let stream = jetstream.get_stream(format!("tidal-shop-log-{partition}")).await.ok()?;
        Some(stream.cached_info().clone())
    })
}

fn through<T>(ports: &[u16], work: impl AsyncFnOnce(jetstream::Context) -> T) -> T {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async {
        let client = async_nats::connect(addresses(ports)).await.unwrap();
        work(jetstream::new(client)).await
    })
}

fn addresses(ports: &[u16]) -> Vec<String> {
    ports.iter().map(|port| format!("127.0.0.1:{port}")).collect()
}

/// These are below the range that the system gives to outgoing connections.
fn free_ports(count: usize) -> Vec<u16> {
    let mut held = Vec::new();
    while held.len() < count {
        held.extend(TcpListener::bind(("127.0.0.1", fastrand::u16(20_000..32_000))));
    }
    held.iter().map(|listener| listener.local_addr().unwrap().port()).collect()
}
