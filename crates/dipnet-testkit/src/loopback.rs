//! Ports and connections on 127.0.0.1, for tests of several processes.

use std::hash::{BuildHasher, RandomState};
use std::io::{Read, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

/// A free TCP port, which no other test takes while this lives.
///
/// It lies below the range from which systems number outgoing connections, and is reserved by
/// holding the UDP port of the same number.
#[derive(Debug)]
pub struct Port(UdpSocket);

impl Port {
    /// Panics if a thousand tries find none.
    pub fn reserve() -> Self {
        let random = RandomState::new();
        let reserve = |attempt: u32| {
            let address = (
                Ipv4Addr::LOCALHOST,
                20_000 + (random.hash_one(attempt) % 12_000) as u16,
            );
            let reservation = UdpSocket::bind(address).ok()?;
            // A test listener could linger in a child that another thread is just starting, so
            // whoever binds the port next must be ready to try for a moment.
            TcpListener::bind(address).ok()?;
            Some(Self(reservation))
        };
        (0..1000).find_map(reserve).expect("a free port")
    }

    /// 127.0.0.1 and the port.
    pub fn address(&self) -> SocketAddr {
        self.0.local_addr().expect("the socket is bound")
    }
}

/// The text of a hosts file.
pub fn hosts_file(addresses: impl IntoIterator<Item = SocketAddr>) -> String {
    addresses
        .into_iter()
        .map(|address| format!("{address}\n"))
        .collect()
}

/// Forwards one connection to a [`Port`], as a tunnel does, and keeps what passes.
#[derive(Debug)]
pub struct Relay {
    address: SocketAddr,
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

#[derive(Debug, Default)]
struct Shared {
    passed: [Mutex<Vec<u8>>; 2],
    corrupts: AtomicBool,
    is_over: AtomicBool,
}

impl Relay {
    /// Listens on a port of its own, until it has a caller whom `target` accepts.
    pub fn to(target: &Port) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).expect("a free port");
        listener.set_nonblocking(true).expect("a listener");
        let address = listener.local_addr().expect("the socket is bound");
        let (target, shared) = (target.address(), Arc::new(Shared::default()));
        let state = shared.clone();
        let thread = thread::spawn(move || {
            while !state.is_over.load(Relaxed) {
                if let Ok((caller, _)) = listener.accept()
                    && let Ok(callee) = TcpStream::connect(target)
                {
                    caller.set_nonblocking(false).expect("a socket");
                    return thread::scope(|scope| {
                        scope.spawn(|| state.pump(&caller, &callee, 0));
                        state.pump(&callee, &caller, 1);
                    });
                }
                thread::sleep(Duration::from_millis(5));
            }
        });
        Self {
            address,
            shared,
            thread: Some(thread),
        }
    }

    /// What the caller dials.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Flips one bit of the next bytes that the caller sends.
    pub fn corrupt(&self) {
        self.shared.corrupts.store(true, Relaxed);
    }

    /// Waits for both ends to hang up. Returns what the caller sent, and what it was sent.
    pub fn finish(mut self) -> [Vec<u8>; 2] {
        self.shared.is_over.store(true, Relaxed);
        self.thread
            .take()
            .map(JoinHandle::join)
            .transpose()
            .expect("the relay does not panic");
        self.shared
            .passed
            .each_ref()
            .map(|bytes| std::mem::take(&mut *bytes.lock().unwrap()))
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.shared.is_over.store(true, Relaxed);
    }
}

impl Shared {
    fn pump(&self, mut from: &TcpStream, mut to: &TcpStream, direction: usize) {
        let mut buffer = vec![0; 64 << 10];
        _ = to.set_nodelay(true);
        while let Ok(count @ 1..) = from.read(&mut buffer) {
            if direction == 0 && self.corrupts.swap(false, Relaxed) {
                buffer[count - 1] ^= 1;
            }
            self.passed[direction]
                .lock()
                .unwrap()
                .extend_from_slice(&buffer[..count]);
            _ = to.write_all(&buffer[..count]);
        }
        _ = to.shutdown(Shutdown::Write);
    }
}
