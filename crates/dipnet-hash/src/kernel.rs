//! The one module with `unsafe`: running code on the CPU's widest vectors, and the instructions
//! that the compiler does not find by itself.
//!
//! A kernel is plain, safe Rust that the compiler vectorises. [`Backend::run`] compiles it once for
//! each instruction set. That is written out here, and not taken from a dispatch crate, so that
//! tests and benchmarks can force each back end through a summary's public methods.

#![allow(unsafe_code)]

mod aligned;
mod backend;
mod carryless;
mod checksum;
mod huge_pages;
mod lanes;
mod line;
mod ranks;
mod sieve;
#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
mod widths;

pub use aligned::{AlignedBytes, LINE, scale, scale_to_index, scaled_bit, set_scaled_bit};
pub use backend::Backend;
pub use carryless::{cube, cubes};
pub use checksum::Xxh3;
pub use huge_pages::prefer_huge_pages;
pub use lanes::equal_lanes;
pub use line::LineKernel;
pub use ranks::{RANK_SPAN, sum_rank_weights};
pub use sieve::{have_trailing_zeros, look_up_by_top_bits};

/// Reads `word` from memory. The compiler would take it out of a vector, which is slower.
#[inline(always)]
fn read_scalar(word: &u64) -> u64 {
    // SAFETY: it is a reference.
    unsafe { core::ptr::read_volatile(word) }
}

/// Starts loading `values[index]` into the cache. An `index` out of range is harmless.
#[inline(always)]
pub fn prefetch<T>(values: &[T], index: usize) {
    prefetch_address(values.as_ptr().wrapping_add(index).cast());
}

/// Starts loading the cache line at `address`, which need not be valid.
#[inline(always)]
pub(crate) fn prefetch_address(address: *const u8) {
    #[cfg(all(target_arch = "x86_64", target_feature = "sse"))]
    // SAFETY: SSE is enabled, and a prefetch never faults, whatever the address.
    unsafe {
        use core::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(all(target_arch = "aarch64", not(miri)))]
    // SAFETY: a prefetch never faults, whatever the address, and changes no register or memory.
    // The intrinsic for it is not stable.
    unsafe {
        core::arch::asm!(
            "prfm pldl1keep, [{}]",
            in(reg) address,
            options(nostack, readonly, preserves_flags),
        );
    }
    let _ = address;
}
