/// Asks the system to back `values` with huge pages, which spare a large table most of the address
/// translations of its random accesses. Call it before the first write. It is only a hint, and
/// does nothing except on Linux with `std`.
pub fn prefer_huge_pages<T>(values: &mut [T]) {
    #[cfg(all(target_os = "linux", feature = "std", not(miri)))]
    {
        use core::ffi::{c_int, c_void};

        const HUGE_PAGE: usize = 2 << 20;
        const MADV_HUGEPAGE: c_int = 14;
        unsafe extern "C" {
            fn madvise(address: *mut c_void, len: usize, advice: c_int) -> c_int;
        }

        let start = values.as_mut_ptr().cast::<u8>();
        let skipped = start.addr().wrapping_neg() % HUGE_PAGE;
        let len = size_of_val(values).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
        if len > 0 {
            // SAFETY: the range lies within `values`, and this advice changes neither its contents
            // nor its protection. A refusal leaves ordinary pages, so the result is of no use.
            unsafe { madvise(start.add(skipped).cast(), len, MADV_HUGEPAGE) };
        }
    }
    #[cfg(not(all(target_os = "linux", feature = "std", not(miri))))]
    let _ = values;
}

#[cfg(test)]
mod tests {
    use std::vec::Vec;

    #[test]
    fn the_hint_changes_no_value() {
        for len in [0, 1, 1 << 18, (1 << 20) + 3] {
            let mut values: Vec<u64> = (0..len).collect();
            super::prefer_huge_pages(&mut values);
            assert!(values.into_iter().eq(0..len));
        }
    }
}
