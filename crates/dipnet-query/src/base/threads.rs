//! Work that other threads may take a share of.
//!
//! The engine starts no thread. If its caller runs in a rayon pool, as the command's reader does,
//! then threads of that pool that have nothing else to do can help. No answer depends on whether
//! they do.

use std::sync::Mutex;

pub(crate) fn has_other_threads() -> bool {
    rayon_core::current_thread_index().is_some() && rayon_core::current_num_threads() > 1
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
