use alloc::{format, vec::Vec};
use core::{array, fmt};

use dipnet_core::{
    Error, Fresh, MemorySize, Merge, Update,
    internal::{
        check,
        envelope::{Kind, Unverified},
        error,
        wire::Bytes,
    },
};
use dipnet_hash::{
    Fingerprinter, Item, Seed,
    internal::{
        BATCH, Backend, GROUP, LineKernel, Random, SavedSeed, Unmixed, Xxh3, check_same_seed,
        for_each_batch, for_each_unmixed, impl_persist, is_secret, known_public,
    },
};
use serde::{Deserialize, Serialize};

use crate::{
    bit_array::{BitArray, LINE},
    blocks::{self, LANES, Layout},
    occupancy,
    queue::{self, Consume},
    sizing,
};

const KIND: Kind = Kind {
    id: 0x0702,
    version: 1,
    name: "BlockedBloom",
};

const BLOCK_BITS: u64 = 8 * LINE as u64;

/// Blocks are counted in 32 bits, which vector units can multiply.
const MAX_BITS: u64 = BLOCK_BITS * u32::MAX as u64;

/// The most bits that a key sets in each word of its block.
const MAX_PER_WORD: usize = 4;

/// Fewer keys than this are faster one at a time.
const SHORT: usize = 80;

/// Has this item occurred? A [`Bloom`](crate::Bloom) filter that keeps each item's bits in one
/// cache line, so it is several times as fast for a little more memory.
///
/// ```
/// use dipnet_filters::{BlockedBloom, prelude::*};
///
/// let mut seen = BlockedBloom::with_rate(1_000_000, 0.01, Seed::DEFAULT)?;
/// seen.extend(0..1_000_000);
/// assert!(seen.contains(&7));
///
/// let found = seen.contains_batch(1_000_000..1_100_000);
/// assert!(found.iter().filter(|&&found| found).count() < 1100);
/// # Ok::<(), dipnet_filters::Error>(())
/// ```
///
/// # Guarantee
///
/// An item that was inserted is always found. Up to the capacity given to
/// [`with_rate`](Self::with_rate), any other is found with at most the rate asked for: the size
/// allows for blocks that get more than their share of items, and for shared fingerprints. The
/// probability is over the seed, and treats the hash functions as random.
///
/// Past its capacity the filter still finds every member, but its rate climbs towards 1.
/// [`false_positive_rate`](Self::false_positive_rate) tells where it stands.
///
/// # Cost
///
/// | Rate | Bits for each key | For `Bloom` |
/// |---|---|---|
/// | 10% | 5.9 | 4.8 |
/// | 1% | 10.1 | 9.6 |
/// | 0.1% | 15.7 | 14.4 |
/// | 10⁻⁶ | 39.4 | 28.8 |
/// | 10⁻⁹ | 82.9 | 43.1 |
///
/// An update or a query touches one cache line, and allocates nothing. `update_batch`, `extend`
/// and `contains_batch` are faster than a loop.
///
/// # Merging
///
/// Filters of the same shape and seed merge to the same state as one pass: their union. They also
/// [`intersect`](Self::intersect). For one filter that threads share, see `AtomicBlockedBloom`.
///
/// # Source
///
/// Putze, Sanders and Singler, "Cache-, hash- and space-efficient Bloom filters", 2007.
#[derive(Clone)]
pub struct BlockedBloom {
    // A block is eight 64-bit words, and a key sets the same number of bits in each, where the
    // paper lets them fall anywhere in the block. One vector shift then makes eight bits at once.
    seed: Seed,
    hasher: Fingerprinter,
    multipliers: [u64; MAX_PER_WORD],
    hashes: u32,
    array: BitArray,
    /// The usual filter, with eight hashes and a public seed, has this if the CPU does. It is chosen
    /// once, so that a single key passes one test and not three.
    kernel: Option<LineKernel>,
}

/// Evaluates `$work` with the filter's layout, whose bits for each word are then a constant.
macro_rules! with_layout {
    ($filter:expr, |$layout:ident| $work:expr) => {
        with_layout!($filter.hashes, $filter.multipliers, |$layout| $work)
    };
    ($hashes:expr, $multipliers:expr, |$layout:ident| $work:expr) => {
        with_layout!($hashes, $multipliers, $layout, $work, 8 => 1, 16 => 2, 24 => 3, _ => 4)
    };
    ($hashes:expr, $multipliers:expr, $layout:ident, $work:expr, $($count:pat => $per_word:literal),+) => {
        match $hashes {
            $($count => {
                let $layout = Line::<$per_word>::new(&$multipliers);
                $work
            })+
        }
    };
}

// After the macro, which it uses.
#[cfg(target_has_atomic = "64")]
pub(crate) mod atomic;

impl BlockedBloom {
    /// The smallest filter whose false-positive rate is at most `rate` while it holds up to
    /// `capacity` different items.
    ///
    /// # Errors
    ///
    /// Unless `capacity` is at least 1 and `rate` is below 1 and above `capacity`/2⁶⁴, or if the
    /// bits would take 256 GiB or cannot be allocated.
    pub fn with_rate(capacity: u64, rate: f64, seed: Seed) -> Result<Self, Error> {
        let (bits, hashes) = shape_for(capacity, rate)?;
        let array = BitArray::new(&format!("capacity {capacity} at rate {rate:?}"), bits)?;
        Ok(Self::with_array(array, hashes, seed))
    }

    /// A filter of `bits` bits, rounded up to whole blocks of 512, in which each item sets
    /// `hashes`. Eight hashes are best up to 21 bits for each key, 16 up to 62, and 24 up to 190.
    ///
    /// # Errors
    ///
    /// Unless `bits` is at least 1 and `hashes` is 8, 16, 24 or 32, or if the bits would take
    /// 256 GiB or cannot be allocated.
    pub fn with_shape(bits: u64, hashes: u32, seed: Seed) -> Result<Self, Error> {
        check_shape(bits, hashes)?;
        let what = format!("a filter of {bits} bits");
        let array = BitArray::new(&what, bits.next_multiple_of(BLOCK_BITS))?;
        Ok(Self::with_array(array, hashes, seed))
    }

    fn with_array(array: BitArray, hashes: u32, seed: Seed) -> Self {
        let mut random = Random::new(seed, KIND.id);
        let hasher = random.fingerprinter(seed);
        Self {
            seed,
            hasher,
            kernel: LineKernel::of(Backend::current())
                .filter(|_| hashes == 8 && !is_secret(&hasher)),
            multipliers: array::from_fn(|_| random.next_u64() | 1),
            hashes,
            array,
        }
    }

    /// The layout of a filter with eight hashes, which is the one that a kernel serves.
    #[inline(always)]
    fn usual_layout(&self) -> Line<1> {
        Line::new(&self.multipliers)
    }

    #[inline(always)]
    fn usual(&self) -> Option<Usual> {
        self.kernel.map(|kernel| Usual {
            kernel,
            hasher: self.hasher,
            layout: self.usual_layout(),
        })
    }

    /// The kernel, where a batch is faster by it than by the queue. The queue computes blocks on
    /// vectors, which pays only with AVX-512 or when they have to be prefetched.
    fn batch_kernel(&self, backend: Backend) -> Option<LineKernel> {
        LineKernel::of(backend)
            .filter(|_| self.hashes == 8 && self.array.is_cached() && !backend.multiplies_words())
    }

    /// The `memory_bytes` of the filter that [`with_rate`](Self::with_rate) would build.
    ///
    /// # Errors
    ///
    /// As for `with_rate`, except that nothing is allocated.
    pub fn memory_for_rate(capacity: u64, rate: f64) -> Result<u64, Error> {
        let (bits, _) = shape_for(capacity, rate)?;
        Ok(size_of::<Self>() as u64 + BitArray::heap_bytes_for(bits))
    }

    /// Adds `item`, and returns true if [`contains`](Self::contains) would not have found it. So
    /// true means certainly new, and a new item gives false at the false-positive rate.
    #[inline(always)]
    pub fn insert<T: Item + ?Sized>(&mut self, item: &T) -> bool {
        let Some(usual) = self.usual() else {
            let shape = (self.hasher, self.hashes, self.multipliers);
            return insert_out_of_line(shape, self.array.lines_mut(), item);
        };
        usual.insert(self.array.lines_mut(), item)
    }

    /// Out of line, so that a short batch does not pay for this one's buffers on the stack.
    #[inline(never)]
    fn insert_many<T: Item>(&mut self, items: impl Iterator<Item = T>) {
        let backend = Backend::current();
        if let Some(kernel) = self.batch_kernel(backend) {
            return for_each_unmixed(self.hasher, backend, items, |batch| {
                self.insert_all(kernel, backend, batch);
            });
        }
        let produce = fingerprints(self.hasher, backend, items);
        with_layout!(self, |layout| {
            queue::insert_all(layout, backend, &mut self.array, produce);
        });
    }

    fn insert_all(&mut self, kernel: LineKernel, backend: Backend, batch: Unmixed<'_>) {
        let (layout, lines) = (self.usual_layout(), self.array.lines_mut());
        backend.run(
            #[inline(always)]
            move || {
                let blocks = lines.len();
                let index = move |key| layout.index(key, blocks);
                let keys = batch.for_each_group(
                    #[inline(always)]
                    |_, keys| kernel.set_each(lines, keys, index),
                );
                for &key in keys.as_chunks::<GROUP>().1 {
                    kernel.set_each(lines, &[key], index);
                }
            },
        );
    }

    /// True for every item that was inserted, and for others at the
    /// [`false_positive_rate`](Self::false_positive_rate).
    #[inline(always)]
    #[must_use]
    pub fn contains<T: Item + ?Sized>(&self, item: &T) -> bool {
        match self.usual() {
            Some(usual) => usual.contains(self.array.lines(), item),
            None => self.contains_out_of_line(item),
        }
    }

    fn find_all(
        &self,
        kernel: LineKernel,
        backend: Backend,
        batch: Unmixed<'_>,
        found: &mut Vec<bool>,
    ) {
        let (layout, lines) = (self.usual_layout(), self.array.lines());
        backend.run(
            #[inline(always)]
            move || {
                let index = move |key| layout.index(key, lines.len());
                let mut answers = [[0; GROUP]; BATCH / GROUP];
                let keys = batch.for_each_group(
                    #[inline(always)]
                    |number, keys| kernel.has_each(lines, keys, index, &mut answers[number]),
                );
                let (groups, rest) = keys.as_chunks::<GROUP>();
                let answers = answers[..groups.len()].as_flattened().iter();
                found.extend(answers.map(|&answer| answer == LineKernel::FOUND));
                found.extend(rest.iter().map(|&key| kernel.has(&lines[index(key)], key)));
            },
        );
    }

    #[cold]
    #[inline(never)]
    fn contains_out_of_line<T: Item + ?Sized>(&self, item: &T) -> bool {
        let fingerprint = self.hasher.fingerprint(item);
        with_layout!(self, |layout| blocks::contains(
            layout,
            &self.array,
            fingerprint
        ))
    }

    /// What [`contains`](Self::contains) says of each item, in order. This is the tuned path.
    #[inline]
    #[must_use]
    pub fn contains_batch<T: Item>(&self, items: impl IntoIterator<Item = T>) -> Vec<bool> {
        let items = items.into_iter();
        if !self.array.is_short(&items, SHORT) {
            return self.find_many(items);
        }
        match (self.usual(), self.array.lines()) {
            (Some(usual), lines) => items
                .map(move |item| usual.contains(lines, &item))
                .collect(),
            (None, _) => items.map(|item| self.contains_out_of_line(&item)).collect(),
        }
    }

    /// Out of line, so that a short batch does not pay for this one's buffers on the stack.
    #[inline(never)]
    fn find_many<T: Item>(&self, items: impl Iterator<Item = T>) -> Vec<bool> {
        let (backend, mut found) = (Backend::current(), Vec::with_capacity(items.size_hint().0));
        if let Some(kernel) = self.batch_kernel(backend) {
            for_each_unmixed(self.hasher, backend, items, |batch| {
                self.find_all(kernel, backend, batch, &mut found);
            });
            return found;
        }
        let produce = fingerprints(self.hasher, backend, items);
        with_layout!(self, |layout| {
            queue::find_all(layout, backend, &self.array, &mut found, produce);
        });
        found
    }

    /// The share of absent items that the filter finds as it stands now. It reads every bit.
    pub fn false_positive_rate(&self) -> f64 {
        let rate = blocks::present_rate::<LINE>(&self.array, self.hashes / LANES as u32);
        occupancy::with_collisions(rate, self.bits(), self.hashes, self.array.count_ones())
    }

    /// Keeps the bits that `other` has too. Every item that was in both is still found. The rate
    /// is no higher than either filter's, but can be higher than if only those items had been
    /// inserted.
    ///
    /// # Errors
    ///
    /// As for `merge`.
    pub fn intersect(&mut self, other: &Self) -> Result<(), Error> {
        self.check_compatible(other)?;
        self.array.intersect(&other.array);
        Ok(())
    }

    fn check_compatible(&self, other: &Self) -> Result<(), Error> {
        check::same("bits", self.bits(), other.bits())?;
        check::same("hashes", self.hashes, other.hashes)?;
        check_same_seed(self.seed, other.seed)
    }

    /// Forgets every item.
    pub fn clear(&mut self) {
        self.array.clear();
    }

    /// The number of bits.
    pub fn bits(&self) -> u64 {
        self.array.bits()
    }

    /// The number of positions that each item sets.
    pub fn hashes(&self) -> u32 {
        self.hashes
    }

    /// The seed that chose the hash functions.
    pub fn seed(&self) -> Seed {
        self.seed
    }

    fn to_wire(&self) -> Wire<'_> {
        Wire {
            seed: SavedSeed::new(self.seed),
            hashes: self.hashes,
            array: self.array.to_wire(),
        }
    }

    fn from_wire(
        wire: Wire<'_>,
        secret: Option<[u8; 16]>,
        file: &mut Unverified<'_, Xxh3>,
    ) -> Result<Self, Error> {
        let seed = wire.seed.open(secret)?;
        let bytes = &*wire.array.0;
        check_shape(8 * bytes.len() as u64, wire.hashes)?;
        check::intact(
            bytes.len().is_multiple_of(LINE),
            "the array ends in part of a block",
        )?;
        let array = BitArray::copy_by(bytes, |bytes, out| file.copy(bytes, out))?;
        Ok(Self::with_array(array, wire.hashes, seed))
    }
}

/// The hash functions of a filter that has a `kernel`. A loop keeps this copy in registers.
#[derive(Clone, Copy)]
struct Usual {
    kernel: LineKernel,
    hasher: Fingerprinter,
    layout: Line<1>,
}

impl Usual {
    #[inline(always)]
    fn insert<T: Item + ?Sized>(self, lines: &mut [[u8; LINE]], item: &T) -> bool {
        let fingerprint = known_public(&self.hasher).fingerprint(item);
        let line = &mut lines[self.layout.index(fingerprint, lines.len())];
        let was_found = self.kernel.has(line, fingerprint);
        self.kernel.set(line, fingerprint);
        !was_found
    }

    #[inline(always)]
    fn contains<T: Item + ?Sized>(self, lines: &[[u8; LINE]], item: &T) -> bool {
        let fingerprint = known_public(&self.hasher).fingerprint(item);
        let line = &lines[self.layout.index(fingerprint, lines.len())];
        self.kernel.has(line, fingerprint)
    }
}

/// It takes the filter's parts. With a reference to the whole, every caller's loop would read the
/// fields again for each key, in case this had changed them.
#[cold]
#[inline(never)]
fn insert_out_of_line<T: Item + ?Sized>(
    (hasher, hashes, multipliers): (Fingerprinter, u32, [u64; MAX_PER_WORD]),
    lines: &mut [[u8; LINE]],
    item: &T,
) -> bool {
    let fingerprint = hasher.fingerprint(item);
    with_layout!(hashes, multipliers, |layout| blocks::insert(
        layout,
        lines,
        fingerprint
    ))
}

fn check_shape(bits: u64, hashes: u32) -> Result<(), Error> {
    check::range("bits", bits, 1..=MAX_BITS)?;
    match hashes {
        8 | 16 | 24 | 32 => Ok(()),
        _ => Err(error::parameter("hashes", hashes, "8, 16, 24 or 32")),
    }
}

fn shape_for(capacity: u64, rate: f64) -> Result<(u64, u32), Error> {
    let bits_with = |per_word: u32| {
        let rate_at = |bits| blocks::rate_bound(bits / BLOCK_BITS, 64, per_word, capacity);
        sizing::least_bits(capacity, rate, BLOCK_BITS, MAX_BITS, rate_at)
            .map(|bits| (bits, per_word * LANES as u32))
    };
    // Of two equal sizes, the one with fewer hashes is faster.
    let best = (1..=MAX_PER_WORD as u32).flat_map(bits_with).min();
    best.map_or_else(|| bits_with(1), Ok)
}

/// The layout with `PER_WORD` bits in each word.
///
/// The first multiplier picks the block. Byte i of the fingerprint picks a bit of word i, and each
/// further multiplier makes another eight such bytes.
#[derive(Clone, Copy)]
struct Line<const PER_WORD: usize>([u64; PER_WORD]);

impl<const PER_WORD: usize> Line<PER_WORD> {
    #[inline(always)]
    fn new(multipliers: &[u64; MAX_PER_WORD]) -> Self {
        Self(array::from_fn(|round| multipliers[round]))
    }

    #[inline(always)]
    fn masks(self, fingerprint: u64) -> [u64; LANES] {
        let mut masks = [0; LANES];
        for round in 0..PER_WORD {
            // Folded, since a product's low bytes depend only on the fingerprint's low bytes.
            let product = fingerprint.wrapping_mul(self.0[round]);
            let choices = if round == 0 {
                fingerprint
            } else {
                product ^ (product >> 32)
            };
            for (lane, mask) in masks.iter_mut().enumerate() {
                *mask |= 1 << ((choices >> (8 * lane)) % 64);
            }
        }
        masks
    }
}

impl<const PER_WORD: usize> Layout<LINE> for Line<PER_WORD> {
    #[inline(always)]
    fn selector(self, fingerprint: u64) -> u64 {
        fingerprint.wrapping_mul(self.0[0])
    }

    #[inline(always)]
    fn set(self, block: &mut [u8; LINE], fingerprint: u64) {
        let (words, _) = block.as_chunks_mut();
        for (word, mask) in words.iter_mut().zip(self.masks(fingerprint)) {
            *word = (u64::from_le_bytes(*word) | mask).to_le_bytes();
        }
    }

    #[inline(always)]
    fn has(self, block: &[u8; LINE], fingerprint: u64) -> bool {
        let mut missing = 0;
        for (&word, mask) in block.as_chunks().0.iter().zip(self.masks(fingerprint)) {
            missing |= mask & !u64::from_le_bytes(word);
        }
        missing == 0
    }
}

impl<T: Item + ?Sized> Update<T> for BlockedBloom {
    #[inline]
    fn update(&mut self, item: &T) {
        self.insert(item);
    }

    #[inline]
    fn update_batch<'a>(&mut self, items: impl IntoIterator<Item = &'a T>)
    where
        T: 'a,
    {
        self.extend(items);
    }
}

impl<T: Item> Extend<T> for BlockedBloom {
    #[inline]
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        let items = items.into_iter();
        if !self.array.is_short(&items, SHORT) {
            return self.insert_many(items);
        }
        let Some(usual) = self.usual() else {
            return items.for_each(|item| self.update(&item));
        };
        let lines = self.array.lines_mut();
        items.for_each(|item| _ = usual.insert(lines, &item));
    }
}

fn fingerprints<T: Item>(
    hasher: Fingerprinter,
    backend: Backend,
    items: impl IntoIterator<Item = T>,
) -> impl FnOnce(Consume<'_>) {
    move |consume| for_each_batch(hasher, backend, items, |batch| consume(batch))
}

impl Merge for BlockedBloom {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        self.check_compatible(other)?;
        self.array.union(&other.array);
        Ok(())
    }
}

impl Fresh for BlockedBloom {
    fn fresh(&self, _part: u64) -> Self {
        Self {
            array: BitArray::zeroed(self.array.bits()),
            ..*self
        }
    }
}

impl PartialEq for BlockedBloom {
    fn eq(&self, other: &Self) -> bool {
        // The hash functions follow from the seed, and the kernel is no part of the state.
        (self.seed, self.hashes) == (other.seed, other.hashes) && self.array == other.array
    }
}

impl Eq for BlockedBloom {}

impl MemorySize for BlockedBloom {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.array.heap_bytes()
    }
}

impl fmt::Debug for BlockedBloom {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BlockedBloom")
            .field("bits", &self.bits())
            .field("hashes", &self.hashes)
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    seed: SavedSeed,
    hashes: u32,
    #[serde(borrow)]
    array: Bytes<'a>,
}

impl_persist!(copying, KIND, BlockedBloom);
