mod field;

use alloc::{vec, vec::Vec};
use core::{fmt, iter};

use dipnet_core::{
    Error, ErrorKind, Fresh, MemorySize, Merge, Update,
    internal::{check, envelope::Kind, error, memory, wire::Numbers},
};
use dipnet_hash::internal::impl_persist;
use serde::{Deserialize, Serialize};

use self::field::PRIME;
use crate::missing_number::not_a_subset;

const KIND: Kind = Kind {
    id: 0x0307,
    version: 1,
    name: "MissingNumbers",
};

/// Finding this many takes about a second.
const MAX_CAPACITY: usize = 1024;

/// How many numbers a batch raises to their powers side by side, to hide a product's latency.
const LANES: usize = 8;

/// Which few of the numbers 1 to n have not come, when each of the others has come once?
///
/// ```
/// use dipnet_linear::MissingNumbers;
///
/// let mut packets = MissingNumbers::with_capacity(2)?;
/// packets.extend([1, 2, 4, 5, 7, 8]);
/// assert_eq!(packets.missing(Some(8))?, [3, 6]);
/// # Ok::<(), dipnet_linear::Error>(())
/// ```
///
/// # Guarantee
///
/// The answer is exact if at most [`capacity`](Self::capacity) numbers are missing and n is below
/// 2⁶¹ − 1. It is checked against a spare power sum, so a stream with repeats or strangers is
/// refused, unless it has the very power sums of a valid one. That takes at least two wrong
/// numbers.
///
/// # Cost
///
/// `capacity` + 1 words, and as many multiplications for an update. A query takes O(`capacity`²)
/// steps for each of the 61 bits, whatever n is.
///
/// # Merging
///
/// Summaries of the same capacity merge to the same state as one pass.
///
/// # Source
///
/// Muthukrishnan, "Data streams: algorithms and applications", 2005.
#[derive(Clone, PartialEq, Eq)]
pub struct MissingNumbers {
    // The power sums of 1 to n less these are those of the missing numbers. Newton's identities turn
    // them into the polynomial that has the missing numbers as its roots.
    /// The sums of the first, second and further powers, modulo the prime.
    sums: Vec<u64>,
    count: u64,
    /// Tells a number from a larger one with the same residue.
    largest: u64,
}

impl MissingNumbers {
    /// A summary that can find up to `capacity` missing numbers.
    ///
    /// # Errors
    ///
    /// Unless `capacity` is from 1 to 1024.
    pub fn with_capacity(capacity: usize) -> Result<Self, Error> {
        Ok(Self {
            sums: vec![0; check::range("capacity", capacity, 1..=MAX_CAPACITY)? + 1],
            count: 0,
            largest: 0,
        })
    }

    /// The numbers from 1 to `n` that have not come, in ascending order. An unknown `n` is the
    /// [`total`](Self::total) plus the capacity: exactly that many are then taken to be missing.
    ///
    /// # Errors
    ///
    /// If `n` is 2⁶¹ − 1 or more, if more numbers are missing than the capacity, or if the stream
    /// repeats a number or has one that is not from 1 to `n`.
    pub fn missing(&self, n: Option<u64>) -> Result<Vec<u64>, Error> {
        let capacity = self.capacity() as u64;
        let n = check::range(
            "n",
            n.unwrap_or(self.count.saturating_add(capacity)),
            0..=PRIME - 1,
        )?;
        if self.count.max(self.largest) > n {
            return Err(not_a_subset(n));
        }
        let absent = n - self.count;
        if absent > capacity {
            return Err(error::new(
                ErrorKind::InvalidInput,
                format_args!(
                    "{absent} numbers from 1 to {n} are missing, but the capacity is {capacity}"
                ),
            ));
        }
        let all = power_sums_up_to(n, self.sums.len());
        let sums: Vec<u64> = iter::zip(all, &self.sums)
            .map(|(all, &seen)| field::subtract(all, seen))
            .collect();
        let polynomial = polynomial_with(&sums[..absent as usize]);
        let mut missing = field::roots(polynomial).ok_or_else(|| not_a_subset(n))?;
        missing.sort_unstable();

        let mut found = Self::with_capacity(self.capacity())?;
        found.update_batch(&missing);
        if found.sums != sums || found.largest > n || missing.first() == Some(&0) {
            return Err(not_a_subset(n));
        }
        Ok(missing)
    }

    /// Forgets every number.
    pub fn clear(&mut self) {
        self.sums.fill(0);
        (self.count, self.largest) = (0, 0);
    }

    /// The most missing numbers that can be found.
    pub fn capacity(&self) -> usize {
        self.sums.len() - 1
    }

    /// How many numbers have come. It stops at `u64::MAX`.
    pub fn total(&self) -> u64 {
        self.count
    }

    #[inline]
    fn add<const N: usize>(&mut self, numbers: [u64; N]) {
        self.count = self.count.saturating_add(N as u64);
        self.largest = numbers.into_iter().fold(self.largest, u64::max);
        let residues = numbers.map(|number| field::reduce(number.into()));
        let mut powers = [1; N];
        for sum in &mut self.sums {
            // Eight residues fit 64 bits.
            let mut added = 0;
            for lane in 0..N {
                powers[lane] = field::multiply(powers[lane], residues[lane]);
                added += powers[lane];
            }
            *sum = field::add(*sum, field::reduce(added.into()));
        }
    }

    fn to_wire(&self) -> Wire<'_> {
        Wire {
            count: self.count,
            largest: self.largest,
            sums: Numbers::new(&self.sums),
        }
    }

    fn from_wire(wire: Wire<'_>, _: Option<[u8; 16]>) -> Result<Self, Error> {
        let sums = wire.sums.to_vec("sums")?;
        check::range("the number of sums", sums.len(), 2..=MAX_CAPACITY + 1)?;
        check::intact(
            sums.iter().all(|&sum| sum < PRIME),
            "a sum is not below the prime",
        )?;
        Ok(Self {
            sums,
            count: wire.count,
            largest: wire.largest,
        })
    }
}

/// The sums of the first to the `len`-th powers of 1 to `n`, without a pass over them.
fn power_sums_up_to(n: u64, len: usize) -> Vec<u64> {
    // Pascal: (n + 1)^(k+1) − 1 is the sum over i ≤ k of C(k + 1, i) times the i-th power sum.
    let next = field::add(n, 1);
    let (mut sums, mut binomials, mut power) = (vec![n], vec![1, 1], next);
    for k in 1..=len {
        binomials.push(0);
        for i in (1..binomials.len()).rev() {
            binomials[i] = field::add(binomials[i], binomials[i - 1]);
        }
        power = field::multiply(power, next);
        let known = field::add(1, field::dot(iter::zip(&binomials, &sums)));
        sums.push(field::divide(field::subtract(power, known), k as u64 + 1));
    }
    sums.split_off(1)
}

/// The monic polynomial, from its constant term up, whose roots have these first power sums.
fn polynomial_with(sums: &[u64]) -> Vec<u64> {
    let mut from_the_top = vec![1];
    for k in 1..=sums.len() as u64 {
        let known = field::dot(iter::zip(from_the_top.iter().rev(), sums));
        from_the_top.push(field::divide(field::subtract(0, known), k));
    }
    from_the_top.reverse();
    from_the_top
}

impl Update<u64> for MissingNumbers {
    #[inline]
    fn update(&mut self, number: &u64) {
        self.add([*number]);
    }

    fn update_batch<'a>(&mut self, numbers: impl IntoIterator<Item = &'a u64>) {
        self.extend(numbers.into_iter().copied());
    }
}

impl Extend<u64> for MissingNumbers {
    fn extend<I: IntoIterator<Item = u64>>(&mut self, numbers: I) {
        let (mut lanes, mut len) = ([0; LANES], 0);
        for number in numbers {
            lanes[len] = number;
            len = (len + 1) % LANES;
            if len == 0 {
                self.add(lanes);
            }
        }
        lanes[..len].iter().for_each(|number| self.update(number));
    }
}

impl Merge for MissingNumbers {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        check::same("capacity", self.capacity(), other.capacity())?;
        for (ours, &theirs) in iter::zip(&mut self.sums, &other.sums) {
            *ours = field::add(*ours, theirs);
        }
        self.count = self.count.saturating_add(other.count);
        self.largest = self.largest.max(other.largest);
        Ok(())
    }
}

impl Fresh for MissingNumbers {
    fn fresh(&self, _part: u64) -> Self {
        Self {
            sums: vec![0; self.sums.len()],
            count: 0,
            largest: 0,
        }
    }
}

impl MemorySize for MissingNumbers {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + memory::of_vec(&self.sums)
    }
}

impl fmt::Debug for MissingNumbers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MissingNumbers")
            .field("capacity", &self.capacity())
            .field("total", &self.count)
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    count: u64,
    largest: u64,
    #[serde(borrow)]
    sums: Numbers<'a, u64>,
}

impl_persist!(KIND, MissingNumbers);
