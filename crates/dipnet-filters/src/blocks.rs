//! What the two blocked layouts share: each key sets bits in the eight words of one block.

use dipnet_hash::internal::{Backend, scale_to_index};

use crate::{bit_array::BitArray, sizing};

/// The words in a block.
pub(crate) const LANES: usize = 8;

/// How a hash picks a block of `N` bytes, and its bits there. Every method is inlined into code for
/// one instruction set, and is written for the compiler to turn into a few vector instructions.
pub(crate) trait Layout<const N: usize>: Copy {
    /// The word whose high bits pick the block of `hash`.
    fn selector(self, hash: u64) -> u64;

    /// The block of `hash`, among so many `blocks`.
    #[inline(always)]
    fn index(self, hash: u64, blocks: usize) -> usize {
        scale_to_index(self.selector(hash), blocks)
    }

    fn set(self, block: &mut [u8; N], hash: u64);

    fn has(self, block: &[u8; N], hash: u64) -> bool;
}

/// Sets the bits of `hash`, and tells whether any was clear.
#[inline(always)]
pub(crate) fn insert<const N: usize>(
    layout: impl Layout<N>,
    blocks: &mut [[u8; N]],
    hash: u64,
) -> bool {
    let block = &mut blocks[layout.index(hash, blocks.len())];
    Backend::current().run(
        #[inline(always)]
        move || {
            let was_found = layout.has(block, hash);
            layout.set(block, hash);
            !was_found
        },
    )
}

#[inline(always)]
pub(crate) fn contains<const N: usize>(
    layout: impl Layout<N>,
    array: &BitArray,
    hash: u64,
) -> bool {
    let blocks = array.chunks();
    let block = &blocks[layout.index(hash, blocks.len())];
    Backend::current().run(
        #[inline(always)]
        move || layout.has(block, hash),
    )
}

/// The share of keys whose bits are all set, if a key takes `per_word` bits of each word of a block
/// of `N` bytes.
pub(crate) fn present_rate<const N: usize>(array: &BitArray, per_word: u32) -> f64 {
    let rate_of = |block: &[u8; N]| {
        // A word has as many bits as the block has bytes.
        let one_each: f64 = (block.chunks_exact(N / LANES))
            .map(|word| word.iter().map(|byte| byte.count_ones()).sum::<u32>())
            .map(|ones| f64::from(ones) / N as f64)
            .product();
        (0..per_word).map(|_| one_each).product::<f64>()
    };
    let blocks = array.chunks();
    blocks.iter().map(rate_of).sum::<f64>() / blocks.len() as f64
}

/// The most that the rate can be, on average, after `keys` keys that each take `per_word` bits of
/// each of a block's words of `word_bits` bits.
///
/// The number of keys in the block that a query reads is binomial. Given that number, the words are
/// independent Bloom filters. Sizing for the mean load alone would miss the rate, since the fuller
/// blocks give most of the false positives.
pub(crate) fn rate_bound(blocks: u64, word_bits: u64, per_word: u32, keys: u64) -> f64 {
    let rate_at = |load| libm::pow(sizing::rate_bound(word_bits, per_word, load), LANES as f64);
    if blocks == 1 {
        return rate_at(keys);
    }
    let mean = keys as f64 / blocks as f64;
    if mean > 64.0 * word_bits as f64 {
        // A bit is still clear with probability e⁻⁶⁴.
        return 1.0;
    }
    // The loads left out have a probability under 10⁻⁴⁰ together, far below any allowed rate.
    let heaviest = keys.min((mean + 14.0 * libm::sqrt(mean) + 70.0) as u64);
    let mut ln_chance = keys as f64 * libm::log1p(-1.0 / blocks as f64);
    let mut rate = 0.0;
    for load in 1..=heaviest {
        ln_chance += libm::log((keys - load + 1) as f64 / (load as f64 * (blocks - 1) as f64));
        rate += libm::exp(ln_chance) * rate_at(load);
    }
    rate.min(1.0)
}
