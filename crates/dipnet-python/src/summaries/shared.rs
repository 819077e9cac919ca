//! A summary that several of Python's threads may use.

use std::ptr;
use std::sync::{Mutex, MutexGuard, PoisonError};

use pyo3::prelude::*;
use pyo3::sync::MutexExt;

/// No thread waits for this lock while it has the interpreter's, and none runs Python while it has
/// this one. So the two cannot deadlock.
pub(super) struct Shared<S>(Mutex<S>);

impl<S: Clone + Send> Shared<S> {
    pub(super) fn new(summary: S) -> Self {
        Self(Mutex::new(summary))
    }

    /// For work too short to be worth releasing the interpreter's lock.
    #[inline(always)]
    pub(super) fn lock(&self, py: Python<'_>) -> MutexGuard<'_, S> {
        (self.0.try_lock().or_else(|_| self.0.lock_py_attached(py)))
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// For a thread that has released the interpreter's lock.
    pub(super) fn lock_detached(&self) -> MutexGuard<'_, S> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Does `work` with the interpreter's lock released.
    pub(super) fn detached<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut S) -> T + Send,
    ) -> T {
        py.detach(|| work(&mut self.lock_detached()))
    }

    /// The same with two summaries, which may be one. They are locked in the order of their
    /// addresses, so that `a.merge(b)` and `b.merge(a)` cannot wait for each other.
    pub(super) fn with_other<T: Send>(
        &self,
        py: Python<'_>,
        other: &Self,
        work: impl FnOnce(&mut S, &S) -> T + Send,
    ) -> T {
        py.detach(|| {
            if ptr::eq(self, other) {
                let mut ours = self.lock_detached();
                let copy = ours.clone();
                work(&mut ours, &copy)
            } else if ptr::from_ref(self) < other {
                let mut ours = self.lock_detached();
                work(&mut ours, &other.lock_detached())
            } else {
                let theirs = other.lock_detached();
                work(&mut self.lock_detached(), &theirs)
            }
        })
    }
}
