use alloc::{format, vec::Vec};
use core::{array, fmt, iter};

use dipnet_core::{
    Error, MemorySize, Update,
    internal::{check, envelope::Kind, memory, wire::Bytes},
};
use dipnet_hash::{
    Fingerprinter, Item, Seed,
    internal::{
        Backend, Random, SavedSeed, for_each_batch, impl_persist, is_shorter, prefer_huge_pages,
        prefetch,
    },
};
use serde::{Deserialize, Serialize};

const KIND: Kind = Kind {
    id: 0x0308,
    version: 1,
    name: "AgeingCountMin",
};

const LINE_BYTES: usize = 64;
const ROWS: usize = 4;
const KEYS_PER_LINE: usize = 8;
const MAX_COUNT: u8 = 15;

/// The increments between two halvings, for each key of the capacity.
const PERIOD: u64 = 10;

/// How many keys ahead a batch fetches a line.
const LEAD: usize = 16;

/// How often has this item occurred lately? Counts that stop at 15 and fade, in 8 bytes for each
/// key. A cache uses it to admit a new key only if that is more popular than the one it would evict.
///
/// ```
/// use dipnet_linear::{AgeingCountMin, prelude::*};
///
/// let mut popularity = AgeingCountMin::with_capacity(1000, Seed::DEFAULT)?;
/// popularity.update_batch(["/home", "/home", "/home", "/about"]);
/// assert_eq!(popularity.increment("/home"), 4);
/// assert!(popularity.frequency("/home") > popularity.frequency("/about"));
///
/// popularity.halve();
/// assert_eq!(popularity.frequency("/home"), 2);
/// # Ok::<(), dipnet_linear::Error>(())
/// ```
///
/// # Guarantee
///
/// Every count is halved, rounding down, after each 10 × [`capacity`](Self::capacity) increments.
/// An item's frequency is never below that of an exact counter that stops at 15 and is halved at
/// the same moments. It is above it when all four of the item's counters are shared with other
/// items. There is no bound on that side, so the answer is a plain number and not an `Estimate`.
///
/// # Cost
///
/// 8 bytes for each key of the capacity. An increment or a query touches one cache line, and
/// allocates nothing. A halving passes over all of the memory. `update_batch` and `extend` are
/// faster than a loop.
///
/// # Merging
///
/// Sketches do not merge, since each is halved at its own moments.
///
/// # Source
///
/// Einziger, Friedman and Manes, "TinyLFU: a highly efficient cache admission policy", 2017.
#[derive(PartialEq, Eq)]
pub struct AgeingCountMin {
    // As in the paper, an increment raises only the least of an item's counters. The paper's filter
    // for items that occur once is left out, since it would cost a second cache line.
    seed: Seed,
    hasher: Fingerprinter,
    capacity: usize,
    /// The increments that are left before the next halving. Never 0.
    until_halving: u64,
    lines: Vec<Line>,
}

/// Four rows of 32 counters, two in each byte, the low half first.
///
/// A fingerprint's high bits choose its line, and each row takes its own five of the low bits.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(align(64))]
struct Line([u8; LINE_BYTES]);

impl Line {
    const ZERO: Self = Self([0; LINE_BYTES]);

    /// The byte of an item's counter in `row`, and the counter's lowest bit there.
    #[inline(always)]
    fn place(fingerprint: u64, row: usize) -> (usize, u32) {
        let column = (fingerprint >> (5 * row)) as usize % 32;
        (
            LINE_BYTES / ROWS * row + column / 2,
            4 * (column % 2) as u32,
        )
    }

    #[inline(always)]
    fn counts(&self, fingerprint: u64) -> [u8; ROWS] {
        array::from_fn(
            #[inline(always)]
            |row| {
                let (byte, shift) = Self::place(fingerprint, row);
                self.0[byte] >> shift & MAX_COUNT
            },
        )
    }

    #[inline(always)]
    fn increment(&mut self, fingerprint: u64) -> u8 {
        let counts = self.counts(fingerprint);
        let raised = (least(counts) + 1).min(MAX_COUNT);
        for (row, count) in counts.into_iter().enumerate() {
            let (byte, shift) = Self::place(fingerprint, row);
            self.0[byte] += u8::from(count < raised) << shift;
        }
        raised
    }
}

#[inline(always)]
fn least([a, b, c, d]: [u8; ROWS]) -> u8 {
    a.min(b).min(c.min(d))
}

#[inline(always)]
fn line_of(fingerprint: u64, lines: &[Line]) -> usize {
    ((u128::from(fingerprint) * lines.len() as u128) >> 64) as usize
}

impl AgeingCountMin {
    /// A sketch for a cache that holds up to `keys` keys. The stream may have many more.
    ///
    /// # Errors
    ///
    /// If `keys` is 0, or if the counters would take more than 1 TiB or cannot be allocated.
    pub fn with_capacity(keys: usize, seed: Seed) -> Result<Self, Error> {
        check::range("keys", keys, 1..=usize::MAX)?;
        let len = keys.div_ceil(KEYS_PER_LINE);
        let mut lines = memory::reserved(&format!("a capacity of {keys} keys"), len as u64)?;
        prefer_huge_pages(lines.spare_capacity_mut());
        lines.resize(len, Line::ZERO);
        Ok(Self {
            seed,
            hasher: Random::new(seed, KIND.id).fingerprinter(seed),
            capacity: keys,
            until_halving: PERIOD * keys as u64,
            lines,
        })
    }

    /// Counts one occurrence of `item`, and returns its [`frequency`](Self::frequency) afterwards.
    #[inline]
    pub fn increment<T: Item + ?Sized>(&mut self, item: &T) -> u8 {
        self.increment_by_hash(self.hasher.fingerprint(item))
    }

    #[inline(always)]
    fn increment_by_hash(&mut self, fingerprint: u64) -> u8 {
        let line = line_of(fingerprint, &self.lines);
        let count = self.lines[line].increment(fingerprint);
        self.until_halving -= 1;
        if self.until_halving == 0 {
            self.halve();
            return count / 2;
        }
        count
    }

    /// The faded count of `item`, from 0 to 15.
    #[inline]
    #[must_use]
    pub fn frequency<T: Item + ?Sized>(&self, item: &T) -> u8 {
        let fingerprint = self.hasher.fingerprint(item);
        least(self.lines[line_of(fingerprint, &self.lines)].counts(fingerprint))
    }

    /// Halves every count now, rounding down. The next halving then comes a whole period later.
    #[cold]
    pub fn halve(&mut self) {
        for Line(bytes) in &mut self.lines {
            // The mask drops the bit that the high counter would pass to the low one.
            *bytes = bytes.map(|byte| byte >> 1 & 0x77);
        }
        self.until_halving = self.period();
    }

    /// Forgets every item.
    pub fn clear(&mut self) {
        self.lines.fill(Line::ZERO);
        self.until_halving = self.period();
    }

    /// The number of keys that the sketch was built for.
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// The seed that chose the hash function.
    pub fn seed(&self) -> Seed {
        self.seed
    }

    fn period(&self) -> u64 {
        PERIOD * self.capacity as u64
    }

    fn increment_batch(&mut self, backend: Backend, fingerprints: &[u64]) {
        backend.run(
            #[inline(always)]
            || {
                let (first, later) = fingerprints.split_at(LEAD.min(fingerprints.len()));
                let fetch = |lines: &[Line], key| prefetch(lines, line_of(key, lines));
                first.iter().for_each(|&key| fetch(&self.lines, key));
                for (at, &fingerprint) in fingerprints.iter().enumerate() {
                    if let Some(&key) = later.get(at) {
                        fetch(&self.lines, key);
                    }
                    self.increment_by_hash(fingerprint);
                }
            },
        );
    }

    fn to_wire(&self) -> Wire<'_> {
        let lines: Vec<_> = self.lines.iter().map(|line| line.0).collect();
        Wire {
            seed: SavedSeed::new(self.seed),
            capacity: self.capacity as u64,
            until_halving: self.until_halving,
            counters: Bytes(lines.into_flattened().into()),
        }
    }

    fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let seed = wire.seed.open(secret)?;
        let (lines, rest) = wire.counters.0.as_chunks();
        check::intact(
            rest.is_empty() && lines.len() as u64 == wire.capacity.div_ceil(KEYS_PER_LINE as u64),
            "the number of counters does not match the capacity",
        )?;
        let mut sketch = Self::with_capacity(wire.capacity as usize, seed)?;
        sketch.until_halving =
            check::range("until_halving", wire.until_halving, 1..=sketch.period())?;
        iter::zip(&mut sketch.lines, lines).for_each(|(line, &bytes)| *line = Line(bytes));
        Ok(sketch)
    }
}

impl Clone for AgeingCountMin {
    fn clone(&self) -> Self {
        let mut lines = Vec::with_capacity(self.lines.len());
        prefer_huge_pages(lines.spare_capacity_mut());
        lines.extend_from_slice(&self.lines);
        Self { lines, ..*self }
    }
}

impl<T: Item + ?Sized> Update<T> for AgeingCountMin {
    #[inline]
    fn update(&mut self, item: &T) {
        self.increment(item);
    }

    fn update_batch<'a>(&mut self, items: impl IntoIterator<Item = &'a T>)
    where
        T: 'a,
    {
        self.extend(items);
    }
}

impl<T: Item> Extend<T> for AgeingCountMin {
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        let items = items.into_iter();
        if is_shorter(&items, 16) {
            return items.for_each(|item| self.update(&item));
        }
        let backend = Backend::current();
        for_each_batch(self.hasher, backend, items, |fingerprints| {
            self.increment_batch(backend, fingerprints);
        });
    }
}

impl MemorySize for AgeingCountMin {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + memory::of_vec(&self.lines)
    }
}

impl fmt::Debug for AgeingCountMin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AgeingCountMin")
            .field("capacity", &self.capacity)
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    seed: SavedSeed,
    capacity: u64,
    until_halving: u64,
    #[serde(borrow)]
    counters: Bytes<'a>,
}

impl_persist!(KIND, AgeingCountMin);
