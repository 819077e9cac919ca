mod bound;

use alloc::boxed::Box;
use core::{fmt, iter};

use dipnet_core::{
    Confidence, Error, Estimate, Fresh, GeneralTurnstile, MemorySize, Merge, Update,
    UpdateWeighted,
    internal::{check, envelope::Kind, estimate, stats},
};
use dipnet_hash::{
    FourWiseSign, Item, Seed,
    internal::{BATCH, Backend, MAX_WIDTH, cube, cubes, impl_persist, sign},
};
use serde::{Deserialize, Serialize};

use self::bound::Bound;
use crate::{
    median::{medians, medians_of},
    table::{Table, TableWire},
    tally::{self, Batch, MAX_BATCH_WEIGHT},
};

const KIND: Kind = Kind {
    id: 0x0302,
    version: 1,
    name: "CountSketch",
};

/// What is this item's net total, when totals may be negative? Also: how uneven is the stream, and
/// how large is its join with another?
///
/// ```
/// use dipnet_linear::{CountSketch, prelude::*};
///
/// let mut stock = CountSketch::with_error(0.01, 0.01, Seed::DEFAULT)?;
/// stock.update_weighted("bolts", 400);
/// stock.update_weighted("nuts", 200);
/// stock.update_weighted("nuts", -500);
///
/// let nuts = stock.frequency("nuts");
/// assert_eq!((nuts.value(), nuts.lower(), nuts.upper()), (-300, -305, -295));
/// assert_eq!(stock.second_moment().value(), 250_000.0);
/// # Ok::<(), dipnet_linear::Error>(())
/// ```
///
/// # Guarantee
///
/// With ‖f‖₂ the root of the sum of all items' squared totals, a frequency is off by more than
/// [`epsilon`](Self::epsilon)·‖f‖₂ with probability at most [`delta`](Self::delta). An interval
/// is a little wider than that, by 6% at an `epsilon` of 0.01, because the sketch must estimate
/// ‖f‖₂ too. Its confidence allows for that.
///
/// Once the weights' magnitudes add up to more than `i64::MAX`, every interval is fully open.
///
/// # Cost
///
/// 8 bytes for each cell and 64 for each row. An update or a [`frequency`](Self::frequency) touches
/// one cell in each row. `update_batch` and `extend` are several times as fast as a loop.
///
/// # Merging
///
/// Sketches of the same shape and seed merge to the same state as one pass.
///
/// # Source
///
/// Charikar, Chen and Farach-Colton, "Finding frequent items in data streams", 2002. For moments
/// and products: Alon, Matias and Szegedy, 1996, and Thorup and Zhang, 2004.
#[derive(Clone)]
pub struct CountSketch {
    // Cells are two's complement and wrap. No true cell is larger than `added + removed`, so while
    // that fits an `i64` the cells and their squares are right.
    table: Table,
    signs: Box<[FourWiseSign]>,
    /// Each row's sum of squared cells, kept up to date so that no query scans the table.
    squares: Box<[u128]>,
    added: u128,
    removed: u128,
    bound: Bound,
}

impl CountSketch {
    /// A sketch whose frequencies are off by more than `epsilon`·‖f‖₂ with probability at most
    /// `delta`. Its width is ⌈8/`epsilon`²⌉, and its depth 7 for a `delta` of 0.01.
    ///
    /// Sizes are rounded up, so another sketch's own bounds may give a larger one than that sketch.
    /// For an empty sketch that merges with another, use [`Fresh`].
    ///
    /// # Errors
    ///
    /// Unless `epsilon` and `delta` are above 0 and below 1, or if the sketch would be too large.
    pub fn with_error(epsilon: f64, delta: f64, seed: Seed) -> Result<Self, Error> {
        Self::sized(8.0, epsilon, delta, seed)
    }

    /// A sketch whose [`second_moment`](Self::second_moment) is off by more than the share
    /// `epsilon` with probability at most `delta`. Its width is ⌈16/`epsilon`²⌉.
    ///
    /// # Errors
    ///
    /// As for [`with_error`](Self::with_error).
    pub fn with_error_for_moments(epsilon: f64, delta: f64, seed: Seed) -> Result<Self, Error> {
        Self::sized(16.0, epsilon, delta, seed)
    }

    /// A sketch of `depth` rows with `width` cells each. Choose an odd depth: an even one is less
    /// sure than the odd one below it.
    ///
    /// # Errors
    ///
    /// Unless `width` is from 1 to 2³² − 1 and `depth` from 1 to 2048, or if the cells would take
    /// more than 1 TiB or cannot be allocated.
    pub fn with_shape(width: usize, depth: usize, seed: Seed) -> Result<Self, Error> {
        Table::new(KIND.id, width, depth, seed).map(Self::around)
    }

    fn sized(factor: f64, epsilon: f64, delta: f64, seed: Seed) -> Result<Self, Error> {
        check::fraction("epsilon", epsilon)?;
        check::fraction("delta", delta)?;
        let columns = factor / (epsilon * epsilon);
        let width = check::size_for("epsilon", epsilon, columns, "columns", MAX_WIDTH)?;
        Self::with_shape(width, stats::median_depth(delta), seed)
    }

    fn around(table: Table) -> Self {
        let (depth, mut random) = (table.depth(), table.further_draws(KIND.id));
        Self {
            signs: (0..depth).map(|_| sign::draw(&mut random)).collect(),
            squares: iter::repeat_n(0, depth).collect(),
            added: 0,
            removed: 0,
            bound: Bound::new(table.collision_probability(), depth),
            table,
        }
    }

    /// The net weight of `item`.
    pub fn frequency<T: Item + ?Sized>(&self, item: &T) -> Estimate<i64> {
        self.frequency_of(self.table.hasher().fingerprint(item))
    }

    fn frequency_of(&self, fingerprint: u64) -> Estimate<i64> {
        if self.may_have_wrapped() {
            return estimate::within(0, i64::MIN, i64::MAX, Confidence::Certain);
        }
        let cube = cube(fingerprint);
        let (low, high) = medians(self.depth(), |rows| {
            Backend::current().run(
                #[inline(always)]
                || {
                    self.table.for_each_cell(
                        fingerprint,
                        #[inline(always)]
                        |row, cell| {
                            rows[row] = signed(&self.signs[row], fingerprint, cube, cell as i64)
                        },
                    );
                },
            );
        });
        let certain = [-(self.removed as i64), self.added as i64];
        self.bound
            .frequency(low.midpoint(high), self.median_squares(), certain)
    }

    /// F₂, the sum of all items' squared totals: the size of the stream's join with itself. It is
    /// off by more than the share √2·[`epsilon`](Self::epsilon) with probability at most
    /// [`delta`](Self::delta), and reads no cell.
    pub fn second_moment(&self) -> Estimate<f64> {
        if self.may_have_wrapped() {
            return estimate::within(0.0, 0.0, f64::INFINITY, Confidence::Certain);
        }
        let most = self.added.pow(2) + self.removed.pow(2);
        self.bound.second_moment(self.median_squares(), most)
    }

    /// The sum over all items of their total here times their total in `other`: the size of the
    /// two streams' join. It is off by more than √2·[`epsilon`](Self::epsilon)·‖f‖₂·‖g‖₂ with
    /// probability at most [`delta`](Self::delta). Like a merge, it reads both tables.
    ///
    /// # Errors
    ///
    /// Unless the sketches have the same shape and seed.
    pub fn inner_product(&self, other: &Self) -> Result<Estimate<f64>, Error> {
        self.table.check_alike(&other.table)?;
        if self.may_have_wrapped() || other.may_have_wrapped() {
            let (least, most) = (f64::NEG_INFINITY, f64::INFINITY);
            return Ok(estimate::within(0.0, least, most, Confidence::Certain));
        }
        let most = self.magnitude().max(other.magnitude());
        let rows = iter::zip(self.table.rows(), other.table.rows());
        let (low, high) = medians_of(rows.map(|(ours, theirs)| dot(ours, theirs, most)));
        Ok(self.bound.inner_product(
            low.midpoint(high),
            [self.median_squares(), other.median_squares()],
            [
                self.added * other.removed + self.removed * other.added,
                self.added * other.added + self.removed * other.removed,
            ],
        ))
    }

    /// Makes this a sketch of the difference between the two streams, as if `other`'s updates had
    /// been made here with their signs turned. Errors then scale with the difference alone.
    ///
    /// # Errors
    ///
    /// Unless the sketches have the same shape and seed. `self` is then unchanged.
    pub fn subtract(&mut self, other: &Self) -> Result<(), Error> {
        self.table.combine(&other.table, u64::wrapping_sub)?;
        self.account_for_cells(other.removed, other.added);
        Ok(())
    }

    /// Forgets every item.
    pub fn clear(&mut self) {
        self.table.clear();
        self.squares.fill(0);
        (self.added, self.removed) = (0, 0);
    }

    /// The sum of all weights so far. It stops at the limits of `i128`, and stays at a limit for good
    /// once the weights of either sign add up to 2¹²⁸.
    pub fn total(&self) -> i128 {
        let net = |more: u128, less| i128::try_from(more - less).unwrap_or(i128::MAX);
        match (self.added, self.removed) {
            (u128::MAX, _) => i128::MAX,
            (_, u128::MAX) => -i128::MAX,
            (added, removed) if added >= removed => net(added, removed),
            (added, removed) => -net(removed, added),
        }
    }

    /// The error bound of a frequency, as a share of ‖f‖₂: √(8/width).
    pub fn epsilon(&self) -> f64 {
        self.bound.epsilon
    }

    /// The most that the probability of one answer missing its interval can be.
    pub fn delta(&self) -> f64 {
        self.bound.delta
    }

    /// The number of cells in a row.
    pub fn width(&self) -> usize {
        self.table.width()
    }

    /// The number of rows.
    pub fn depth(&self) -> usize {
        self.table.depth()
    }

    /// The seed that chose the hash functions.
    pub fn seed(&self) -> Seed {
        self.table.seed()
    }

    /// The sum of the weights' magnitudes.
    fn magnitude(&self) -> u128 {
        self.added.saturating_add(self.removed)
    }

    fn may_have_wrapped(&self) -> bool {
        self.magnitude() > i64::MAX as u128
    }

    #[inline]
    fn median_squares(&self) -> u128 {
        let squares = self.squares.iter();
        if self.magnitude() <= u32::MAX.into() {
            let (low, high) = medians_of(squares.map(|&sum| sum as u64));
            return low.midpoint(high).into();
        }
        let (low, high) = medians_of(squares.copied());
        low.midpoint(high)
    }

    /// Catches up with cells that took these weights in bulk.
    fn account_for_cells(&mut self, added: u128, removed: u128) {
        self.added = self.added.saturating_add(added);
        self.removed = self.removed.saturating_add(removed);
        if !self.may_have_wrapped() {
            let most = self.magnitude();
            for (squares, row) in iter::zip(&mut self.squares, self.table.rows()) {
                *squares = dot(row, row, most) as u128;
            }
        }
    }

    fn add(&mut self, fingerprint: u64, weight: i64) {
        let side = if weight < 0 {
            &mut self.removed
        } else {
            &mut self.added
        };
        *side = side.saturating_add(weight.unsigned_abs().into());
        let cube = cube(fingerprint);
        let (table, signs, squares) = (&mut self.table, &*self.signs, &mut *self.squares);
        let weight_squared = i128::from(weight).pow(2);
        Backend::current().run(
            #[inline(always)]
            move || {
                table.for_each_cell_mut(
                    fingerprint,
                    #[inline(always)]
                    |row, cell| {
                        let amount = signed(&signs[row], fingerprint, cube, weight);
                        let cross = i128::from(*cell as i64) * i128::from(amount);
                        let growth = (cross << 1).wrapping_add(weight_squared);
                        squares[row] = squares[row].wrapping_add_signed(growth);
                        *cell = cell.wrapping_add_signed(amount);
                    },
                );
            },
        );
    }

    fn add_batch(&mut self, backend: Backend, batch: Batch<'_>) {
        let fingerprints = batch.fingerprints;
        let len = fingerprints.len();
        let counts = batch.counts.unwrap_or(&[1; BATCH][..len]);
        // Below, the products of cells and counts add up in 64 bits.
        if self.magnitude() > (i64::MAX as u64 / MAX_BATCH_WEIGHT / 2).into() {
            return iter::zip(fingerprints, counts)
                .for_each(|(&fingerprint, &count)| self.add(fingerprint, count as i64));
        }
        self.added += u128::from(batch.weight());
        let counts_squared: u32 = counts.iter().map(|&count| (count as u32).pow(2)).sum();
        let (mut cubed, mut amounts) = ([0; BATCH], [0; BATCH]);
        cubes(backend, fingerprints, &mut cubed);
        let (cubed, amounts) = (&cubed[..len], &mut amounts[..len]);
        let (signs, squares) = (&self.signs, &mut self.squares);
        self.table
            .for_each_row(backend, fingerprints, |number, row| {
                let (sign, out) = (signs[number], &mut *amounts);
                backend.run(
                    #[inline(always)]
                    move || {
                        let keys = iter::zip(fingerprints, cubed).zip(counts);
                        for (amount, ((&key, &cube), &count)) in iter::zip(out, keys) {
                            *amount = signed(&sign, key, cube, count as i64);
                        }
                    },
                );
                let mut cross = 0;
                row.scatter(amounts, |cell, amount| {
                    cross += *cell as i64 * amount;
                    *cell = cell.wrapping_add_signed(amount);
                });
                let growth = 2 * i128::from(cross) + i128::from(counts_squared);
                squares[number] = squares[number].wrapping_add_signed(growth);
            });
    }

    fn to_wire(&self) -> Wire<'_> {
        Wire {
            added: self.added,
            removed: self.removed,
            table: self.table.to_wire(),
        }
    }

    fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let mut sketch = Self::around(Table::from_wire(KIND.id, wire.table, secret)?);
        let magnitude = wire.added.saturating_add(wire.removed);
        check::intact(
            sketch
                .table
                .rows()
                .all(|row| magnitude_of(row) <= magnitude),
            "a row of cells holds more than the weights added and removed",
        )?;
        sketch.account_for_cells(wire.added, wire.removed);
        Ok(sketch)
    }
}

/// `amount` times the sign of `fingerprint`.
#[inline(always)]
fn signed(sign: &FourWiseSign, fingerprint: u64, cube: u64, amount: i64) -> i64 {
    let mask = -(sign::bit(sign, fingerprint, cube) as i64);
    (amount ^ mask).wrapping_sub(mask)
}

/// The sum of the magnitudes of a row's cells.
fn magnitude_of(row: &[u64]) -> u128 {
    Backend::current().run(
        #[inline(always)]
        move || {
            let sizes = row.iter().map(|&cell| (cell as i64).unsigned_abs());
            let add = |(sum, bits): (u64, u64), size| (sum.wrapping_add(size), bits | size);
            // A row has under 2³² cells, so this sum, which vectorises, is right if all are small.
            match sizes.clone().fold((0, 0), add) {
                (sum, ..=0xffff_ffff) => sum.into(),
                _ => sizes.map(u128::from).sum(),
            }
        },
    )
}

/// The inner product of two rows, in each of which the cells' magnitudes add up to at most `most`.
fn dot(ours: &[u64], theirs: &[u64], most: u128) -> i128 {
    let pairs = iter::zip(ours, theirs);
    if most > i32::MAX as u128 {
        let wide = |cell: u64| i128::from(cell as i64);
        return pairs
            .map(|(&ours, &theirs)| wide(ours) * wide(theirs))
            .sum();
    }
    Backend::current().run(
        #[inline(always)]
        move || {
            let mut sum = 0;
            for (&ours, &theirs) in pairs {
                sum += i64::from(ours as i32) * i64::from(theirs as i32);
            }
            sum.into()
        },
    )
}

impl<T: Item + ?Sized> Update<T> for CountSketch {
    #[inline]
    fn update(&mut self, item: &T) {
        self.update_weighted(item, 1);
    }

    fn update_batch<'a>(&mut self, items: impl IntoIterator<Item = &'a T>)
    where
        T: 'a,
    {
        self.extend(items);
    }
}

impl<T: Item + ?Sized> UpdateWeighted<T> for CountSketch {
    type Model = GeneralTurnstile;

    #[inline]
    fn update_weighted(&mut self, item: &T, weight: i64) {
        self.add(self.table.hasher().fingerprint(item), weight);
    }
}

impl<T: Item> Extend<T> for CountSketch {
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        let backend = Backend::current();
        // A signed row takes about twice the time of a plain one, and so does the cube.
        let (hasher, cost) = (self.table.hasher(), 2 * (self.depth() + 1));
        tally::for_each_batch(hasher, backend, cost, items, |batch| {
            self.add_batch(backend, batch);
        });
    }
}

impl Merge for CountSketch {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        self.table.combine(&other.table, u64::wrapping_add)?;
        self.account_for_cells(other.added, other.removed);
        Ok(())
    }
}

impl Fresh for CountSketch {
    fn fresh(&self, _part: u64) -> Self {
        Self::around(self.table.zeroed_like())
    }
}

impl MemorySize for CountSketch {
    fn memory_bytes(&self) -> usize {
        let rows = size_of_val(&*self.signs) + size_of_val(&*self.squares);
        size_of::<Self>() + self.table.heap_bytes() + rows
    }
}

impl PartialEq for CountSketch {
    fn eq(&self, other: &Self) -> bool {
        // The other fields follow from these.
        (self.added, self.removed, &self.table) == (other.added, other.removed, &other.table)
    }
}

impl Eq for CountSketch {}

impl fmt::Debug for CountSketch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CountSketch")
            .field("width", &self.width())
            .field("depth", &self.depth())
            .field("seed", &self.seed())
            .field("total", &self.total())
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    added: u128,
    removed: u128,
    #[serde(borrow)]
    table: TableWire<'a>,
}

impl_persist!(KIND, CountSketch);
