//! A TCP proxy on loopback, which stands for a network that can be slow or cut.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

const CHUNK_BYTES: usize = 64 << 10;

pub struct Proxy {
    pub port: u16,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    is_cut: bool,
    is_dropped: bool,
    /// Both sockets of each connection since the last cut.
    sockets: Vec<TcpStream>,
}

impl Proxy {
    pub fn to(target: u16) -> Self {
        Self::slow(target, Duration::ZERO)
    }

    /// Waits for `pause` after each 64 KiB that the target sends.
    pub fn slow(target: u16, pause: Duration) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self { port: listener.local_addr().unwrap().port(), state: Arc::default() };
        let state = proxy.state.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let mut state = state.lock().unwrap();
                if state.is_dropped {
                    return;
                }
                if !state.is_cut
                    && let Ok(server) = TcpStream::connect(("127.0.0.1", target))
                {
                    forward(&client, &server, Duration::ZERO);
                    forward(&server, &client, pause);
                    state.sockets.extend([client, server]);
                }
            }
        });
        proxy
    }

    /// Closes every connection, and each new one until it is mended.
    pub fn cut(&self) {
        let mut state = self.state.lock().unwrap();
        state.is_cut = true;
        for socket in state.sockets.drain(..) {
            socket.shutdown(Shutdown::Both).ok();
        }
    }

    pub fn mend(&self) {
        self.state.lock().unwrap().is_cut = false;
    }

    /// How many connections it has carried since the last cut.
    pub fn connections(&self) -> usize {
        self.state.lock().unwrap().sockets.len() / 2
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.cut();
        self.state.lock().unwrap().is_dropped = true;
        // This wakes the listener's thread, which then ends.
        TcpStream::connect(("127.0.0.1", self.port)).ok();
    }
}

fn forward(from: &TcpStream, to: &TcpStream, pause: Duration) {
    let mut from = from.try_clone().unwrap();
    let mut to = to.try_clone().unwrap();
    to.set_nodelay(true).ok();
    thread::spawn(move || {
        let mut chunk = vec![0; CHUNK_BYTES];
        while let Ok(length @ 1..) = from.read(&mut chunk)
            && to.write_all(&chunk[..length]).is_ok()
        {
            thread::sleep(pause * length as u32 / CHUNK_BYTES as u32);
        }
        to.shutdown(Shutdown::Both).ok();
    });
}
