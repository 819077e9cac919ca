//! Keeps what glibc's allocator holds back from breaking the promise of `--memory`.

#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[allow(unsafe_code)]
mod glibc {
    use std::alloc::{GlobalAlloc, Layout, System};
    use std::fs::File;
    use std::io::Read;
    use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
    use std::sync::atomic::{AtomicBool, AtomicUsize};

    /// A smaller allocation leaves no whole page behind when it is freed.
    const PAGE_BYTES: usize = 4096;
    /// How much is allocated between two looks at the process's size.
    const CHECK_BYTES: usize = 2 << 20;
    /// Of the 24 MiB that the process may take besides `--memory`. The rest is for what it may
    /// grow by between two trims.
    const ALLOWANCE_BYTES: usize = 16 << 20;
    const REGROWTH_BYTES: usize = 4 << 20;
    /// glibc serves most requests up to this size from the thread's own cache, with no lock.
    const CACHED_BYTES: usize = 1024;
    /// Some tens of microseconds.
    const MOST_SPINS: usize = 2000;

    /// The size past which free pages go back to the system.
    static TRIM_ABOVE: AtomicUsize =
        AtomicUsize::new(crate::args::DEFAULT_MEMORY + ALLOWANCE_BYTES);
    /// The size just after the last trim.
    static TRIMMED_TO: AtomicUsize = AtomicUsize::new(0);
    static ALLOCATED: AtomicUsize = AtomicUsize::new(0);
    static IS_BUSY: AtomicBool = AtomicBool::new(false);

    /// The system's allocator, which is trimmed when the process nears its limit.
    ///
    /// Thousands of groups that grow at the same pace leave holes that none of them fits in again,
    /// and those can add almost half to the state. Trimming any sooner would only cost page faults.
    struct Trimmed;

    #[global_allocator]
    static ALLOCATOR: Trimmed = Trimmed;

    // SAFETY: each method passes its arguments to `System`, and returns what that gives.
    unsafe impl GlobalAlloc for Trimmed {
        unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
            note(layout.size());
            // SAFETY: the caller keeps the same contract.
            in_turn(layout.size(), || unsafe { System.alloc(layout) })
        }

        unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
            note(layout.size());
            // SAFETY: the caller keeps the same contract.
            in_turn(layout.size(), || unsafe { System.alloc_zeroed(layout) })
        }

        unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
            note(new_size);
            // SAFETY: the caller keeps the same contract.
            in_turn(new_size, || unsafe {
                System.realloc(pointer, layout, new_size)
            })
        }

        unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
            // SAFETY: the caller keeps the same contract.
            in_turn(layout.size(), || unsafe { System.dealloc(pointer, layout) })
        }
    }

    /// Waits briefly for another thread's `call` to end. On glibc's own lock it would sleep, and
    /// waking takes far longer than an allocation. That lock still keeps the calls apart.
    #[inline]
    fn in_turn<T>(bytes: usize, call: impl FnOnce() -> T) -> T {
        let has_turn = bytes > CACHED_BYTES && wait_for_turn();
        let result = call();
        if has_turn {
            IS_BUSY.store(false, Release);
        }
        result
    }

    #[inline(never)]
    fn wait_for_turn() -> bool {
        for _ in 0..MOST_SPINS {
            if !IS_BUSY.load(Relaxed) && !IS_BUSY.swap(true, Acquire) {
                return true;
            }
            std::hint::spin_loop();
        }
        false
    }

    #[inline]
    fn note(bytes: usize) {
        if bytes >= PAGE_BYTES && ALLOCATED.fetch_add(bytes, Relaxed) + bytes > CHECK_BYTES {
            ALLOCATED.store(0, Relaxed);
            trim_if_large();
        }
    }

    #[cold]
    fn trim_if_large() {
        // What a trim could not free is in use, so trimming again at once would not help.
        let limit = TRIM_ABOVE
            .load(Relaxed)
            .max(TRIMMED_TO.load(Relaxed) + REGROWTH_BYTES);
        if resident_bytes().is_some_and(|bytes| bytes > limit) {
            // SAFETY: `malloc_trim` takes no pointers, and may be called from any thread.
            unsafe { libc::malloc_trim(0) };
            TRIMMED_TO.store(resident_bytes().unwrap_or(0), Relaxed);
        }
    }

    /// It allocates nothing, since the allocator calls it.
    fn resident_bytes() -> Option<usize> {
        let mut text = [0; 128];
        let length = File::open("/proc/self/statm").ok()?.read(&mut text).ok()?;
        let pages = str::from_utf8(&text[..length]).ok()?.split(' ').nth(1)?;
        // SAFETY: `sysconf` takes no pointers.
        let page_bytes = unsafe { libc::sysconf(libc::_SC_PAGESIZE) };
        (pages.parse::<usize>().ok()?).checked_mul(page_bytes.try_into().ok()?)
    }

    /// Tells the allocator the value of `--memory`.
    pub(crate) fn set_budget(bytes: usize) {
        TRIM_ABOVE.store(bytes.saturating_add(ALLOWANCE_BYTES), Relaxed);
    }

    /// Makes memory that one thread frees usable by the others.
    ///
    /// By default glibc has an arena for each thread, and the threads take turns at updating the
    /// summaries. Each arena then keeps what its thread once held, and the process grows with
    /// `--threads`.
    ///
    /// Fixing the threshold for `mmap` as well saves no memory, and nearly doubles the page faults of a
    /// `top` that evicts keys.
    pub(crate) fn share_one_arena() {
        // SAFETY: `mallopt` takes no pointers, and `main` calls this before it starts a thread.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
    }
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub(crate) use glibc::{set_budget, share_one_arena};

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub(crate) fn set_budget(_: usize) {}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub(crate) fn share_one_arena() {}
