//! The crate's tests. Those on real processes are with the command's.

mod connecting;
mod hosts;
mod plans;
mod summarise;

use std::thread;
use std::time::Duration;

use dipnet_cluster::{Cluster, Hosts};
use dipnet_testkit::loopback::{Port, hosts_file};

/// Long enough for the busiest machine. A test that passes never waits this long.
const PATIENCE: Duration = Duration::from_secs(60);

fn hosts_of<'a>(ports: impl IntoIterator<Item = &'a Port>) -> Hosts {
    Hosts::parse(hosts_file(ports.into_iter().map(Port::address)).as_bytes()).unwrap()
}

/// Runs `process` on a thread for each of `N` numbers.
fn each<const N: usize, T: Send>(process: impl Fn(usize) -> T + Sync) -> [T; N] {
    let process = &process;
    thread::scope(|scope| {
        std::array::from_fn(|index| scope.spawn(move || process(index)))
            .map(|thread| thread.join().unwrap())
    })
}

/// Runs `process` for each of `N` that are connected over 127.0.0.1.
fn connected<const N: usize, T: Send>(process: impl Fn(Cluster) -> T + Sync) -> [T; N] {
    let ports: [_; N] = std::array::from_fn(|_| Port::reserve());
    each(|index| process(Cluster::connect(&hosts_of(&ports), index, PATIENCE).unwrap()))
}
