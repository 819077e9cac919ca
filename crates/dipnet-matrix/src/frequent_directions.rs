mod queries;

use core::{fmt, ops::RangeInclusive};

use dipnet_core::{
    Error, ErrorKind, Fresh, MemorySize, Merge, Update,
    internal::{check, envelope::Kind, error, memory, wire::Numbers},
};
use dipnet_hash::internal::impl_persist;
use serde::{Deserialize, Serialize};

use crate::{
    eigen::Eigen,
    kernels,
    limits::{self, MAX_VALUE, TINY},
};

const KIND: Kind = Kind {
    id: 0x0a01,
    version: 1,
    name: "FrequentDirections",
};

const COLUMNS: RangeInclusive<usize> = 1..=1 << 24;
const MAX_ROWS: usize = 2048;
/// The fewest new rows in one QR decomposition, so that a narrow matrix still fills the vectors.
const QR_BLOCK: usize = 128;
/// The most that a sum of squares may be. Only merges can come near it.
const MAX_SQUARE: f64 = 1e280;

/// Which directions do these rows mostly lie in, and how strongly? It is a streaming singular
/// value decomposition of the matrix A whose rows arrive one by one.
///
/// ```
/// use dipnet_matrix::FrequentDirections;
///
/// // The best direction of 100 columns, to within 25% of the least error.
/// let mut sketch = FrequentDirections::with_error(100, 1, 0.25)?;
/// for index in 0..1000 {
///     let mut row = [0.0; 100];
///     row[0] = 10.0;
///     row[1 + index % 99] = 1.0;
///     sketch.try_update(&row)?;
/// }
/// assert!(sketch.basis(1)?[0][0] > 0.999);
///
/// let hitters = sketch.spectrum()?.heavy_hitters(0.5)?;
/// assert_eq!(format!("{:.0}", hitters[0].singular_value()), "316 in [316, 316]");
/// assert!(sketch.try_update(&[f64::NAN; 100]).is_err());
/// # Ok::<(), dipnet_matrix::Error>(())
/// ```
///
/// # Guarantee
///
/// It is deterministic, and holds for rows in any order. With ℓ the [`rows`](Self::rows), B the
/// [`sketch`](Self::sketch) and Aₖ the best approximation of rank k, for every k below ℓ and every
/// unit vector x:
///
/// 0 ≤ ‖Ax‖² − ‖Bx‖² ≤ ‖A − Aₖ‖²_F / (ℓ − k).
///
/// Intervals come from what was really discarded, which is often far less. If ℓ is the number of
/// columns, nothing is. Rounding is bounded as the rows arrive and added to every interval. After n
/// rows it is at most about 10⁻¹⁴·n·ℓ of ‖A‖_F. If ℓ is below the number of columns, it counts
/// as discarded, so a singular value of 0 may show as up to the square root of that share.
///
/// The rows are taken as they are. For principal components, centre them first, as the example
/// `principal_components` does in the same pass.
///
/// # Cost
///
/// 16·ℓ bytes for each column, or 8·(ℓ + 128) if nothing is discarded and that is more. A row takes
/// amortised O(ℓ·columns) time: once in about ℓ rows, a decomposition frees half of the memory, and
/// borrows up to four times as much while it runs. A query takes O(ℓ²·columns) time.
///
/// # Merging
///
/// Sketches of the same shape merge to the same error bound as one pass.
///
/// # Source
///
/// Ghashami, Liberty, Phillips and Woodruff, "Frequent Directions: simple and deterministic matrix
/// sketching", 2016.
#[derive(Clone, PartialEq)]
pub struct FrequentDirections {
    // Each decomposition splits the held rows by an orthogonal map into those kept and some that are
    // discarded. So B stacked on all the discarded rows D is Q·A + E, where Q has orthonormal
    // columns and E is rounding. `discarded` bounds ‖DᵀD‖₂ and `rounding` bounds ‖E‖_F. Keeping them
    // apart leaves small singular values their digits when nothing is discarded.
    columns: usize,
    rows: usize,
    held: Vec<f64>,
    discarded: f64,
    rounding: f64,
    energy: f64,
    total: u64,
    ignored: u64,
}

impl FrequentDirections {
    /// A sketch whose [`basis`](Self::basis) of the given `rank` leaves at most 1 + `epsilon` times
    /// the least possible squared error. It keeps `rank` + ⌈`rank`/`epsilon`⌉ rows.
    ///
    /// # Errors
    ///
    /// Unless `rank` is from 1 to `columns` and `epsilon` is above 0 and below 1, or as for
    /// [`with_rows`](Self::with_rows).
    pub fn with_error(columns: usize, rank: usize, epsilon: f64) -> Result<Self, Error> {
        check::range("columns", columns, COLUMNS)?;
        let rank = check::range("rank", rank, 1..=columns.min(MAX_ROWS))? as f64;
        let rows = rank + libm::ceil(rank / check::fraction("epsilon", epsilon)?);
        let rows = rows.min(columns as f64);
        let rows = check::size_for("epsilon", epsilon, rows, "rows", MAX_ROWS)?;
        Self::with_rows(columns, rows)
    }

    /// A sketch that keeps `rows` directions, or `columns` if that is fewer.
    ///
    /// # Errors
    ///
    /// Unless `columns` is from 1 to 2²⁴ and `rows` from 1 to 2048, or if the memory cannot be
    /// allocated.
    pub fn with_rows(columns: usize, rows: usize) -> Result<Self, Error> {
        let columns = check::range("columns", columns, COLUMNS)?;
        let mut sketch = Self::empty(
            columns,
            check::range("rows", rows, 1..=MAX_ROWS)?.min(columns),
        );
        sketch.reserve()?;
        Ok(sketch)
    }

    /// Its memory comes with the first change.
    fn empty(columns: usize, rows: usize) -> Self {
        Self {
            columns,
            rows,
            held: Vec::new(),
            discarded: 0.0,
            rounding: 0.0,
            energy: 0.0,
            total: 0,
            ignored: 0,
        }
    }

    /// Adds `row` to the matrix. [`update`](Update::update) does the same, but counts a row that is
    /// refused as [`ignored`](Self::ignored).
    ///
    /// # Errors
    ///
    /// Unless `row` has [`columns`](Self::columns) values, each from −10¹⁰⁰ to 10¹⁰⁰; or if a loaded
    /// or cloned sketch cannot allocate the rest of its memory. `self` is then unchanged.
    pub fn try_update(&mut self, row: &[f64]) -> Result<(), Error> {
        let energy = self.energy_of(row)?;
        self.reserve()?;
        self.energy += energy;
        self.total = self.total.saturating_add(1);
        self.hold(row);
        Ok(())
    }

    /// The number of values in a row.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// ℓ, the number of directions that a decomposition keeps.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of rows so far, apart from those refused.
    pub fn total(&self) -> u64 {
        self.total
    }

    /// Empties the sketch.
    pub fn clear(&mut self) {
        let mut held = std::mem::take(&mut self.held);
        held.clear();
        *self = Self {
            held,
            ..self.fresh(0)
        };
    }

    /// The number of rows that [`update`](Update::update) could not take.
    pub fn ignored(&self) -> u64 {
        self.ignored
    }

    #[inline]
    fn energy_of(&self, row: &[f64]) -> Result<f64, Error> {
        if row.len() != self.columns {
            return Err(error::new(
                ErrorKind::InvalidInput,
                format_args!(
                    "the row has {} values, but the sketch has {} columns",
                    row.len(),
                    self.columns
                ),
            ));
        }
        let energy = kernels::dot(row, row);
        // A sum of squares this small vouches for every value.
        if energy < MAX_VALUE * MAX_VALUE {
            return Ok(energy);
        }
        match row.iter().position(|&value| !limits::is_allowed(value)) {
            Some(at) => Err(limits::refuse(format_args!("row[{at}]"), row[at])),
            None => Ok(energy),
        }
    }

    fn is_lossless(&self) -> bool {
        self.rows == self.columns
    }

    /// The number of held rows that sets off a decomposition.
    fn capacity(&self) -> usize {
        if self.is_lossless() {
            self.rows + self.rows.max(QR_BLOCK)
        } else {
            2 * self.rows
        }
    }

    /// Loading takes memory only for the rows in the file, so the rest comes with the next change.
    #[inline]
    fn reserve(&mut self) -> Result<(), Error> {
        let len = self.capacity() as u64 * self.columns as u64;
        if (self.held.capacity() as u64) < len {
            let mut held = memory::reserved("a sketch of these rows and columns", len)?;
            held.extend_from_slice(&self.held);
            self.held = held;
        }
        Ok(())
    }

    #[inline]
    fn hold(&mut self, row: &[f64]) {
        self.held.extend_from_slice(row);
        if self.held.len() < self.capacity() * self.columns {
            return;
        }
        if self.is_lossless() {
            self.triangulate();
        } else {
            self.shrink();
        }
    }

    /// Householder QR is exact for a matrix within a small multiple of size·columns roundings:
    /// Higham, "Accuracy and Stability of Numerical Algorithms", chapter 19.
    fn triangulate(&mut self) {
        let relative = 4.0 * self.held.len() as f64 * f64::EPSILON;
        kernels::triangulate(&mut self.held, self.columns);
        let norm = kernels::sum_of_squares(&self.held).sqrt();
        self.rounding += relative * norm + self.columns as f64 * TINY;
    }

    /// Takes the (ℓ + 1)-th squared singular value off each of the ℓ before it, and drops the rest.
    ///
    /// The new rows are orthogonal mixtures of the old, scaled by at most 1. So no direction grows
    /// even where the eigenvectors of the small Gram matrix are poor, and nothing is divided by a
    /// small singular value.
    fn shrink(&mut self) {
        let size = self.capacity();
        let mut eigen = Eigen::with_vectors_of(&self.held, self.columns);
        let cut = eigen.values[self.rows];
        let directions = eigen.vectors.chunks_exact_mut(size).zip(&eigen.values);
        let mixtures: Vec<&[f64]> = directions
            .take_while(|&(_, &value)| value > cut)
            .map(|(weights, &value)| {
                let scale = ((value - cut) / value).sqrt();
                weights.iter_mut().for_each(|weight| *weight *= scale);
                &*weights
            })
            .collect();
        kernels::mix(&mut self.held, self.columns, &mixtures);
        self.discarded = (self.discarded + (cut + eigen.error)).next_up();
        self.rounding += Eigen::rounding(size) * eigen.trace.sqrt() + TINY;
    }

    /// Whether sums of this size are safe from overflow, which NaN is not.
    fn is_in_range(energy: f64, discarded: f64, rounding: f64) -> bool {
        let squares = [energy, discarded, rounding * rounding.abs()];
        squares.iter().all(|x| (0.0..=MAX_SQUARE).contains(x))
    }

    fn to_wire(&self) -> Wire<'_> {
        Wire {
            columns: self.columns as u32,
            rows: self.rows as u32,
            total: self.total,
            ignored: self.ignored,
            energy: self.energy,
            discarded: self.discarded,
            rounding: self.rounding,
            held: Numbers::new(&self.held),
        }
    }

    fn from_wire(wire: Wire<'_>, _: Option<[u8; 16]>) -> Result<Self, Error> {
        let columns = check::range("columns", wire.columns as usize, COLUMNS)?;
        let sketch = Self {
            columns,
            rows: check::range("rows", wire.rows as usize, 1..=columns.min(MAX_ROWS))?,
            held: wire.held.to_vec("held")?,
            discarded: wire.discarded,
            rounding: wire.rounding,
            energy: wire.energy,
            total: wire.total,
            ignored: wire.ignored,
        };
        check::intact(
            Self::is_in_range(sketch.energy, sketch.discarded, sketch.rounding),
            "energy, discarded or rounding is negative, too large or not a number",
        )?;
        let held_rows = sketch.held.len() / columns;
        check::intact(
            sketch.held.len().is_multiple_of(columns),
            "held ends in part of a row",
        )?;
        check::intact(
            held_rows < sketch.capacity() && held_rows as u64 <= sketch.total,
            "held has too many rows",
        )?;
        let held_energy = kernels::sum_of_squares(&sketch.held);
        let most = sketch.energy().root().widened(sketch.rounding).upper;
        check::intact(
            held_energy <= 2.0 * MAX_SQUARE && held_energy.sqrt() <= 1.001 * most,
            "held has more energy than the stream",
        )?;
        Ok(sketch)
    }
}

impl Update<[f64]> for FrequentDirections {
    #[inline]
    fn update(&mut self, row: &[f64]) {
        if self.try_update(row).is_err() {
            self.ignored = self.ignored.saturating_add(1);
        }
    }
}

impl Merge for FrequentDirections {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        check::same("the number of columns", self.columns, other.columns)?;
        check::same("the number of rows", self.rows, other.rows)?;
        let energy = self.energy + other.energy;
        let discarded = self.discarded + other.discarded;
        // The two errors lie in different rows.
        let rounding = libm::hypot(self.rounding, other.rounding);
        // With room for what the decompositions below add.
        if !Self::is_in_range(4.0 * energy, 4.0 * discarded, 2.0 * rounding) {
            return Err(limits::merge_overflows());
        }
        self.reserve()?;
        (self.energy, self.rounding) = (energy, rounding);
        self.discarded = discarded * (1.0 + f64::EPSILON);
        self.total = self.total.saturating_add(other.total);
        self.ignored = self.ignored.saturating_add(other.ignored);
        other.sketch().for_each(|row| self.hold(row));
        Ok(())
    }
}

impl Fresh for FrequentDirections {
    fn fresh(&self, _part: u64) -> Self {
        Self::empty(self.columns, self.rows)
    }
}

impl MemorySize for FrequentDirections {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + memory::of_vec(&self.held)
    }
}

impl fmt::Debug for FrequentDirections {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FrequentDirections")
            .field("columns", &self.columns)
            .field("rows", &self.rows)
            .field("total", &self.total)
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    columns: u32,
    rows: u32,
    total: u64,
    ignored: u64,
    energy: f64,
    discarded: f64,
    rounding: f64,
    #[serde(borrow)]
    held: Numbers<'a, f64>,
}

impl_persist!(KIND, FrequentDirections);
