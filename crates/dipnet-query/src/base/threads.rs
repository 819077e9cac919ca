//! Work that other threads may take a share of.
//!
//! The engine starts no thread. If its caller runs in a rayon pool and allows it, as the command's
//! reader does, then threads of that pool that have nothing else to do can help. No answer depends
//! on whether they do.

use std::cell::Cell;
use std::sync::Mutex;

thread_local! {
    static MAY_SHARE: Cell<bool> = const { Cell::new(false) };
}

/// Lets the engine share this thread's work with the rest of its rayon pool, from now on.
///
/// The pool must have no other jobs. A thread runs those while it waits for its helpers, so one that
/// wanted a lock around the executor would wait for itself.
pub fn share_with_pool() {
    MAY_SHARE.set(rayon_core::current_thread_index().is_some());
}

pub(crate) fn has_other_threads() -> bool {
    MAY_SHARE.get() && rayon_core::current_num_threads() > 1
}

/// Does `work` on each of the `parts`, in any order, and returns when all are done.
///
/// Each thread starts with the same parts every time, since their data may still be in its cache.
/// It then takes over those of the others, from the far end.
pub(crate) fn share_out<T: Send>(parts: impl Iterator<Item = T>, work: impl Fn(T) + Sync) {
    if !has_other_threads() {
        return parts.for_each(work);
    }
    let parts = Vec::from_iter(parts.map(|part| Mutex::new(Some(part))));
    let threads = rayon_core::current_num_threads();
    let take_parts = || {
        let thread = rayon_core::current_thread_index().unwrap_or(0);
        let [start, end] = [thread, thread + 1].map(|it| it * parts.len() / threads);
        let others = parts[end..].iter().chain(&parts[..start]).rev();
        let taken = (parts[start..end].iter().chain(others))
            .filter_map(|part| part.try_lock().ok()?.take());
        taken.for_each(&work);
    };
    rayon_core::in_place_scope(|scope| {
        (1..threads).for_each(|_| scope.spawn(|_| take_parts()));
        take_parts();
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pool_is_used_only_when_that_is_allowed() {
        let pool = rayon_core::ThreadPoolBuilder::new().num_threads(2);
        pool.build().unwrap().install(|| {
            assert!(!has_other_threads());
            share_with_pool();
            assert!(has_other_threads());
        });
    }
}
