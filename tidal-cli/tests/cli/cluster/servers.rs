//! Starting, killing and looking into NATS servers.

use std::net::TcpListener;
use std::process::Command;

use async_nats::jetstream;
use tempfile::TempDir;

use crate::daemon::{Daemon, eventually};

pub struct Servers {
    running: Vec<Option<Daemon>>,
    pub ports: Vec<u16>,
    folder: TempDir,
}

impl Servers {
    pub fn start(count: usize) -> Self {
        Self::with(count, "")
    }

    /// `more` goes into each server's configuration.
    pub fn with(count: usize, more: &str) -> Self {
        // Below the range that the system gives to outgoing connections.
        let free = std::iter::repeat_with(|| {
            TcpListener::bind(("127.0.0.1", fastrand::u16(20_000..32_000))).ok()
        });
        let held = Vec::from_iter(free.flatten().take(2 * count));
        let ports =
            Vec::from_iter(held.into_iter().map(|listener| listener.local_addr().unwrap().port()));
        let routes = String::from_iter(
            ports[count..].iter().map(|port| format!("nats://127.0.0.1:{port}\n")),
        );
        let folder = TempDir::new().unwrap();
        for nth in 0..count {
            let cluster = format!(
                "cluster {{ name: test, listen: 127.0.0.1:{}, routes: [\n{routes}] }}",
                ports[count + nth]
            );
            let config = format!(
                "server_name: s{nth}\nlisten: 127.0.0.1:{}\njetstream {{ store_dir: s{nth} }}\n{}\n{more}",
                ports[nth],
                if count > 1 { &cluster } else { "" }
            );
            std::fs::write(folder.path().join(format!("{nth}.conf")), config).unwrap();
        }
        let mut servers = Self {
            running: (0..count).map(|_| None).collect(),
            ports: ports[..count].into(),
            folder,
        };
        (0..count).for_each(|nth| servers.revive(nth));
        servers
    }

    pub fn revive(&mut self, nth: usize) {
        let server = Daemon::start(
            Command::new("nats-server")
                .args(["-c", &format!("{nth}.conf")])
                .current_dir(&self.folder),
        );
        server.said("Server is ready");
        self.running[nth] = Some(server);
    }

    pub fn kill(&mut self, nth: usize) {
        self.running[nth] = None;
    }

    pub fn signal(&self, nth: usize, signal: rustix::process::Signal) {
        self.running[nth].as_ref().unwrap().signal(signal);
    }

    pub fn url(&self) -> String {
        format!(
            "nats://{}/shop",
            Vec::from_iter(self.ports.iter().map(|port| format!("127.0.0.1:{port}"))).join(",")
        )
    }

    /// Uses JetStream as some other program would.
    pub fn directly<T>(&self, work: impl AsyncFnOnce(jetstream::Context) -> T) -> T {
        let addresses = Vec::from_iter(self.ports.iter().map(|port| format!("127.0.0.1:{port}")));
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(async {
            work(jetstream::new(async_nats::connect(addresses).await.unwrap())).await
        })
    }

    /// The server that leads a partition's stream.
    pub fn leader(&self, partition: u16) -> usize {
        eventually(|| {
            let name = format!("tidal-shop-log-{partition}");
            let info = self.directly(async |jetstream| {
                Some(jetstream.get_stream(name).await.ok()?.cached_info().clone())
            })?;
            info.cluster?.leader?[1..].parse().ok()
        })
    }
}
