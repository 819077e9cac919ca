mod queries;

use alloc::{format, vec, vec::Vec};
use core::{f64::consts::E, fmt, iter};

use dipnet_core::{
    Error, Fresh, MemorySize, Merge, StrictTurnstile, Update, UpdateWeighted,
    internal::{check, envelope::Kind, memory, wire::Numbers},
};
use dipnet_hash::{
    Seed,
    internal::{BATCH, SavedSeed, check_same_seed, impl_persist},
};
use serde::{Deserialize, Serialize};

use crate::{CountMin, count_min, markov::shape_for, net_total::NetTotal, table::cell_count};

const KIND: Kind = Kind {
    id: 0x0305,
    version: 1,
    name: "DyadicCountMin",
};

/// How many values lie in this range? Also: what is the median, and which values are frequent, all
/// in a stream with deletions?
///
/// ```
/// use dipnet_linear::{DyadicCountMin, prelude::*};
///
/// // The prices, in cents below 2^24, of the orders that are still open.
/// let mut open = DyadicCountMin::with_error(24, 0.01, 0.01, Seed::DEFAULT)?;
/// open.extend([995, 1250, 1250, 1250, 4000, 99_900]);
/// open.update_weighted(&99_900, -1);
///
/// assert_eq!(open.count(1000..5000).to_string(), "4");
/// assert_eq!(open.quantile(0.5)?.map(|median| median.value()), Some(1250));
/// assert_eq!(*open.heavy_hitters(0.5)?[0].key(), 1250);
/// # Ok::<(), dipnet_linear::Error>(())
/// ```
///
/// Values are the integers below 2^[`bits`](Self::bits). An update of any other is
/// [`ignored`](Self::ignored).
///
/// # Guarantee
///
/// Every interval is certain: chance decides only its width. With m the [`total`](Self::total)
/// weight, each end of an interval is more than [`epsilon`](Self::epsilon)·m from the truth with
/// probability at most [`delta`](Self::delta). For a quantile, that distance is in rank.
///
/// Deletions are allowed if no value's total is negative when a question is asked. The sketch
/// cannot detect every breach of that; where it sees one, or m is past `u64::MAX`, the interval is
/// fully open.
///
/// # Cost
///
/// One [`CountMin`] for each bit, except that the top bits are counted exactly, in the memory of
/// one more. An update, a count or a quantile touches a few cells in each row of each.
///
/// # Merging
///
/// Sketches of the same bits, shape and seed merge to the same state as one pass.
///
/// # Source
///
/// Cormode and Muthukrishnan, "An improved data stream summary: the count-min sketch and its
/// applications", 2005.
#[derive(Clone, PartialEq, Eq)]
pub struct DyadicCountMin {
    // A binary tree over the values. Its nodes at level l count the values by their top l bits.
    bits: u32,
    width: usize,
    depth: usize,
    seed: Seed,
    /// The top levels, with prefix p of level l at index 2^l + p. The counts wrap like cells.
    exact: Vec<u64>,
    /// The other levels, downwards.
    sketched: Vec<CountMin>,
    total: NetTotal,
    ignored: u64,
}

impl DyadicCountMin {
    /// A sketch of values below 2^`bits`, whose counts are too high by more than `epsilon` times
    /// the total weight with probability at most `delta`. Its width is ⌈2e·`bits`/`epsilon`⌉ and
    /// its depth ⌈ln(1/`delta`)⌉.
    ///
    /// Sizes are rounded up, so another sketch's own bounds may give a larger one than that sketch.
    /// For an empty sketch that merges with another, use [`Fresh`].
    ///
    /// # Errors
    ///
    /// Unless `bits` is from 1 to 64 and `epsilon` and `delta` are above 0 and below 1, or if the
    /// sketch would be too large.
    pub fn with_error(bits: u8, epsilon: f64, delta: f64, seed: Seed) -> Result<Self, Error> {
        check::range("bits", bits, 1..=64)?;
        let (width, depth) = shape_for(epsilon, delta, 1, 2.0 * E * f64::from(bits) / epsilon)?;
        Self::with_shape(bits, width, depth, seed)
    }

    /// A sketch of values below 2^`bits`, with `depth` rows of `width` cells for each bit.
    ///
    /// # Errors
    ///
    /// Unless `bits` is from 1 to 64, or as for [`CountMin::with_shape`].
    pub fn with_shape(bits: u8, width: usize, depth: usize, seed: Seed) -> Result<Self, Error> {
        let exact_bits = exact_bits(bits, width as u64, depth as u64)?;
        let what = format!("width {width} by depth {depth} for {bits} bits");
        let levels = exact_bits + 1..=bits.into();
        Ok(Self {
            bits: bits.into(),
            width,
            depth,
            seed,
            exact: memory::zeroed(&what, 2 << exact_bits)?,
            sketched: levels
                .map(|level| CountMin::with_shape(width, depth, level_seed(seed, level)))
                .collect::<Result<_, _>>()?,
            total: NetTotal::ZERO,
            ignored: 0,
        })
    }

    /// Takes out `part`, a sketch of some of this one's own updates, leaving the same state as if
    /// they had never been made.
    ///
    /// # Errors
    ///
    /// As for [`CountMin::subtract`], or if `bits` differs. `self` is then unchanged.
    pub fn subtract(&mut self, part: &Self) -> Result<(), Error> {
        self.check_alike(part)?;
        let total = self
            .total
            .without(part.total, [(self.leaves(), part.leaves())])?;
        for (ours, theirs) in iter::zip(&self.sketched, &part.sketched) {
            ours.check_part(theirs)?;
        }
        self.combine(part, u64::wrapping_sub, CountMin::subtract)?;
        self.total = total;
        self.ignored = self.ignored.saturating_sub(part.ignored);
        Ok(())
    }

    /// Forgets every value.
    pub fn clear(&mut self) {
        self.exact.fill(0);
        self.sketched.iter_mut().for_each(CountMin::clear);
        (self.total, self.ignored) = (NetTotal::ZERO, 0);
    }

    /// The sum of all weights so far, apart from those that were ignored.
    pub fn total(&self) -> i128 {
        self.total.get()
    }

    /// How many updates were of a value of 2^[`bits`](Self::bits) or more.
    pub fn ignored(&self) -> u64 {
        self.ignored
    }

    /// The error bound, as a share of the total weight. It is 0 if every bit is counted exactly.
    pub fn epsilon(&self) -> f64 {
        // A range is at most two nodes of each level. Sum their cells in row r of each level:
        // Markov's inequality bounds that sum as it does one cell, and the sum of the nodes' least
        // cells is no larger than any such sum.
        self.sketched
            .iter()
            .fold(0.0, |sum, level| sum + 2.0 * level.epsilon())
    }

    /// The most that the probability of one end of an interval being further off than the error
    /// bound can be.
    pub fn delta(&self) -> f64 {
        self.sketched.first().map_or(0.0, CountMin::delta)
    }

    /// The number of bits in a value.
    pub fn bits(&self) -> u8 {
        self.bits as u8
    }

    /// The number of cells in a row.
    pub fn width(&self) -> usize {
        self.width
    }

    /// The number of rows for each bit.
    pub fn depth(&self) -> usize {
        self.depth
    }

    /// The seed that chose the hash functions.
    pub fn seed(&self) -> Seed {
        self.seed
    }

    fn largest_value(&self) -> u64 {
        u64::MAX >> (64 - self.bits)
    }

    /// The lowest level that is counted exactly.
    fn leaves(&self) -> &[u64] {
        &self.exact[self.exact.len() / 2..]
    }

    /// Whether `value` is in the domain. If not, it is counted as ignored.
    #[inline]
    fn admits(&mut self, value: u64) -> bool {
        let is_outside = value > self.largest_value();
        self.ignored = self.ignored.saturating_add(is_outside.into());
        !is_outside
    }

    #[inline]
    fn add_to_exact_levels(&mut self, value: u64, weight: i64) {
        let prefix = value.unbounded_shr(self.sketched.len() as u32);
        let mut index = self.exact.len() / 2 + prefix as usize;
        while index > 0 {
            self.exact[index] = self.exact[index].wrapping_add_signed(weight);
            index /= 2;
        }
        self.total.add(weight);
    }

    fn check_alike(&self, other: &Self) -> Result<(), Error> {
        check::same("bits", self.bits, other.bits)?;
        check::same("width", self.width, other.width)?;
        check::same("depth", self.depth, other.depth)?;
        check_same_seed(self.seed, other.seed)
    }

    fn combine(
        &mut self,
        other: &Self,
        counts: impl Fn(u64, u64) -> u64,
        levels: fn(&mut CountMin, &CountMin) -> Result<(), Error>,
    ) -> Result<(), Error> {
        for (ours, &theirs) in iter::zip(&mut self.exact, &other.exact) {
            *ours = counts(*ours, theirs);
        }
        iter::zip(&mut self.sketched, &other.sketched)
            .try_for_each(|(ours, theirs)| levels(ours, theirs))
    }

    fn to_wire(&self) -> Wire<'_> {
        Wire {
            seed: SavedSeed::new(self.seed),
            bits: self.bits(),
            width: self.width as u32,
            depth: self.depth as u32,
            total: self.total,
            ignored: self.ignored,
            leaves: Numbers::new(self.leaves()),
            sketched: self.sketched.iter().map(CountMin::to_wire).collect(),
        }
    }

    fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let seed = wire.seed.open(secret)?;
        let exact_bits = exact_bits(wire.bits, wire.width.into(), wire.depth.into())?;
        let (width, depth, bits) = (wire.width as usize, wire.depth as usize, wire.bits.into());
        let leaves = wire.leaves.to_vec("leaves")?;
        check::intact(
            leaves.len() as u64 == 1 << exact_bits
                && wire.sketched.len() == (bits - exact_bits) as usize,
            "the levels do not fit the bits and the shape",
        )?;
        wire.total.check_row(&leaves)?;
        let mut exact = memory::zeroed("leaves", 2 << exact_bits)?;
        exact[leaves.len()..].copy_from_slice(&leaves);
        for index in (1..leaves.len()).rev() {
            exact[index] = exact[2 * index].wrapping_add(exact[2 * index + 1]);
        }
        let open = |(level, saved)| {
            let sketch = CountMin::from_wire(saved, secret)?;
            check::intact(
                (
                    sketch.width(),
                    sketch.depth(),
                    sketch.seed(),
                    sketch.total(),
                ) == (width, depth, level_seed(seed, level), wire.total.get()),
                "a level has another shape, seed or total than the whole",
            )?;
            Ok(sketch)
        };
        let sketched = iter::zip(exact_bits + 1.., wire.sketched).map(open);
        Ok(Self {
            bits,
            width,
            depth,
            seed,
            exact,
            sketched: sketched.collect::<Result<_, Error>>()?,
            total: wire.total,
            ignored: wire.ignored,
        })
    }
}

/// Checks a shape, and gives the most bits whose whole tree is no larger than one sketch.
fn exact_bits(bits: u8, width: u64, depth: u64) -> Result<u32, Error> {
    check::range("bits", bits, 1..=64)?;
    Ok(cell_count(width, depth)?
        .ilog2()
        .saturating_sub(1)
        .min(bits.into()))
}

fn level_seed(seed: Seed, level: u32) -> Seed {
    seed.derive(KIND.id.into()).derive(level.into())
}

impl Update<u64> for DyadicCountMin {
    #[inline]
    fn update(&mut self, value: &u64) {
        self.update_weighted(value, 1);
    }

    fn update_batch<'a>(&mut self, values: impl IntoIterator<Item = &'a u64>) {
        self.extend(values.into_iter().copied());
    }
}

impl UpdateWeighted<u64> for DyadicCountMin {
    type Model = StrictTurnstile;

    fn update_weighted(&mut self, &value: &u64, weight: i64) {
        if self.admits(value) {
            self.add_to_exact_levels(value, weight);
            for (shift, level) in self.sketched.iter_mut().rev().enumerate() {
                level.update_weighted(&(value >> shift), weight);
            }
        }
    }
}

impl Extend<u64> for DyadicCountMin {
    fn extend<I: IntoIterator<Item = u64>>(&mut self, values: I) {
        let (mut values, mut buffer) = (values.into_iter(), [0; 4 * BATCH]);
        loop {
            let mut len = 0;
            while len < buffer.len()
                && let Some(value) = values.next()
            {
                buffer[len] = value;
                len += usize::from(self.admits(value));
            }
            let batch = &buffer[..len];
            batch
                .iter()
                .for_each(|&value| self.add_to_exact_levels(value, 1));
            for (shift, level) in self.sketched.iter_mut().rev().enumerate() {
                level.extend(batch.iter().map(|value| value >> shift));
            }
            if len < buffer.len() {
                return;
            }
        }
    }
}

impl Merge for DyadicCountMin {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        self.check_alike(other)?;
        self.combine(other, u64::wrapping_add, CountMin::merge)?;
        self.total.merge(other.total);
        self.ignored = self.ignored.saturating_add(other.ignored);
        Ok(())
    }
}

impl Fresh for DyadicCountMin {
    fn fresh(&self, _part: u64) -> Self {
        Self {
            exact: vec![0; self.exact.len()],
            sketched: self.sketched.iter().map(|level| level.fresh(0)).collect(),
            total: NetTotal::ZERO,
            ignored: 0,
            ..*self
        }
    }
}

impl MemorySize for DyadicCountMin {
    fn memory_bytes(&self) -> usize {
        let cells = |level: &CountMin| level.memory_bytes() - size_of::<CountMin>();
        let levels =
            memory::of_vec(&self.sketched) + self.sketched.iter().map(cells).sum::<usize>();
        size_of::<Self>() + memory::of_vec(&self.exact) + levels
    }
}

impl fmt::Debug for DyadicCountMin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DyadicCountMin")
            .field("bits", &self.bits)
            .field("width", &self.width)
            .field("depth", &self.depth)
            .field("seed", &self.seed)
            .field("total", &self.total())
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    seed: SavedSeed,
    bits: u8,
    width: u32,
    depth: u32,
    total: NetTotal,
    ignored: u64,
    #[serde(borrow)]
    leaves: Numbers<'a, u64>,
    #[serde(borrow)]
    sketched: Vec<count_min::Wire<'a>>,
}

impl_persist!(KIND, DyadicCountMin);
