//! The reading threads, and how they wait for their turn.
//!
//! They are a rayon pool, so the engine can share out the groups of a batch. A thread that waits
//! takes some of that work, which keeps every core busy without starting more threads than cores.

use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

use dipnet_query::internal::share_with_pool;
use rayon_core::{ThreadPoolBuilder, Yield};

use super::lock;

/// As much as a main thread has, so that whatever one thread can read, several can too.
const STACK_BYTES: usize = 8 << 20;
/// Nothing wakes a waiting thread when there is work, so it looks, less and less often.
const FIRST_NAP: Duration = Duration::from_micros(50);
const LONGEST_NAP: Duration = Duration::from_millis(100);

/// Runs `work` on each of so many threads, and gives it the thread's number.
pub(super) fn run(threads: usize, work: impl Fn(usize) + Sync) {
    let pool = ThreadPoolBuilder::new()
        .num_threads(threads)
        .stack_size(STACK_BYTES)
        .start_handler(|_| share_with_pool());
    match (threads > 1).then(|| pool.build()) {
        Some(Ok(pool)) => drop(pool.broadcast(|thread| work(thread.index()))),
        // If the system has no threads to spare, this one does all the work.
        _ => work(0),
    }
}

/// Threads that hold tickets, and are served in their order.
#[derive(Default)]
pub(super) struct Queue {
    serving: Mutex<u64>,
    moved: Condvar,
}

impl Queue {
    /// Lets the tickets up to this one go on.
    pub(super) fn serve(&self, ticket: u64) {
        let mut serving = lock(&self.serving);
        *serving = ticket.max(*serving);
        drop(serving);
        self.moved.notify_all();
    }

    /// Helps the thread that is being served, until `ticket` may go on.
    pub(super) fn help_until(&self, ticket: u64) {
        let mut nap = FIRST_NAP;
        loop {
            while rayon_core::yield_now() == Some(Yield::Executed) {
                nap = FIRST_NAP;
            }
            let waited = (self.moved)
                .wait_timeout_while(lock(&self.serving), nap, |serving| *serving < ticket);
            if !waited.unwrap_or_else(PoisonError::into_inner).1.timed_out() {
                return;
            }
            nap = (nap * 3 / 2).min(LONGEST_NAP);
        }
    }
}
