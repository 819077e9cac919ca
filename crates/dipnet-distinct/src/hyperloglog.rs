#[cfg(target_has_atomic = "8")]
pub(crate) mod atomic;
mod dense;
mod estimator;
mod sparse;
mod tally;

use core::{fmt, ops::RangeInclusive};

use dense::{LeastRank, Registers};
use dipnet_core::{
    Error, Estimate, Fresh, MemorySize, Merge, Update,
    internal::{
        check,
        envelope::{Kind, Unverified},
        estimate, memory,
        wire::{Bytes, Numbers},
    },
};
use dipnet_hash::{
    Fingerprinter, Item, Seed,
    internal::{
        Backend, Random, SavedSeed, Unmixed, Xxh3, check_same_seed, for_each_unmixed, impl_persist,
        is_shorter,
    },
};
use serde::{Deserialize, Serialize};
use sparse::{Token, Tokens};

use crate::{batch::SIEVE, interval};

const KIND: Kind = Kind {
    id: 0x0401,
    version: 1,
    name: "HyperLogLog",
};

const PRECISIONS: RangeInclusive<u8> = 4..=24;

/// The relative standard error, times the square root of the number of registers.
const ERROR_FACTOR: f64 = 1.04;

/// How many different items have there been? The least memory for a given error.
///
/// ```
/// use dipnet_distinct::{HyperLogLog, prelude::*};
///
/// let mut visitors = HyperLogLog::with_error(0.01, Seed::DEFAULT)?;
/// visitors.update_batch(["ada", "grace", "ada"]);
/// assert_eq!(visitors.distinct().to_string(), "2 in [2, 2] (about 99% sure)");
///
/// visitors.extend(0..1_000_000);
/// assert!(visitors.distinct().contains(1_000_002));
/// # Ok::<(), dipnet_distinct::Error>(())
/// ```
///
/// # Guarantee
///
/// The relative [`standard_error`](Self::standard_error) is about 1.04/√2^precision for large
/// counts, and less for smaller ones. The interval holds about 99% of the time or more, if
/// fingerprints behave as random.
///
/// Up to 3/16 · 2^precision items, the sketch keeps 32 bits of each. It then miscounts only when two
/// items share those bits, which one pair in 200 million does.
///
/// Items cannot be removed:
///
/// ```compile_fail,E0599
/// # use dipnet_distinct::{HyperLogLog, prelude::*};
/// # let mut visitors = HyperLogLog::with_precision(14, Seed::DEFAULT).unwrap();
/// visitors.update_weighted("ada", -1);
/// ```
///
/// # Cost
///
/// About 100 bytes, and 5 to 11 for each item until that reaches 2^precision bytes. Updates take
/// amortised constant time, and a query constant time.
///
/// # Merging
///
/// Sketches of the same precision and seed merge to the same state as one pass, in any order. If
/// the precisions differ, call [`reduce_precision`](Self::reduce_precision) on the finer one first.
/// For one sketch that threads share, see `AtomicHyperLogLog`.
///
/// # Source
///
/// Flajolet, Fusy, Gandouet and Meunier, "HyperLogLog: the analysis of a near-optimal cardinality
/// estimation algorithm", 2007. The estimator is from Ertl, "New cardinality estimation algorithms
/// for HyperLogLog sketches", 2017.
#[derive(Clone, PartialEq, Eq)]
pub struct HyperLogLog {
    // The state is a function of the set of fingerprints alone: sparse just when they have at most
    // `sparse::limit` different tokens. That rules out the martingale estimator, which is a little
    // more accurate but depends on the order of arrival.
    seed: Seed,
    hasher: Fingerprinter,
    precision: u8,
    state: State,
    least: LeastRank,
}

#[derive(Clone, PartialEq, Eq)]
enum State {
    Sparse(Tokens),
    Dense(Registers),
}

impl HyperLogLog {
    /// The smallest sketch whose relative standard error is at most `standard_error`. Its intervals
    /// reach about 2.6 times that far on each side.
    ///
    /// # Errors
    ///
    /// Unless `standard_error` is above 0 and below 1, or if it is under about 0.000254, which
    /// would need a precision above 24.
    pub fn with_error(standard_error: f64, seed: Seed) -> Result<Self, Error> {
        let limit = 1 << PRECISIONS.end();
        let registers = interval::size_for(standard_error, ERROR_FACTOR, "registers", limit)?;
        let precision = registers.next_power_of_two().ilog2() as u8;
        Self::with_precision(precision.max(*PRECISIONS.start()), seed)
    }

    /// A sketch that grows to 2^`precision` registers of one byte.
    ///
    /// # Errors
    ///
    /// Unless `precision` is from 4 to 24.
    pub fn with_precision(precision: u8, seed: Seed) -> Result<Self, Error> {
        check::range("precision", precision, PRECISIONS)?;
        Ok(Self {
            seed,
            precision,
            hasher: Random::new(seed, KIND.id).fingerprinter(seed),
            state: State::Sparse(Tokens::new()),
            least: LeastRank::new(precision),
        })
    }

    /// The number of different items so far.
    #[inline]
    pub fn distinct(&self) -> Estimate<u64> {
        let usual = match &self.state {
            State::Dense(registers) => estimator::usual_count(registers.tally(), self.precision),
            State::Sparse(_) => None,
        };
        // In parts, so that the usual answer stays in registers.
        let ([value, lower, upper], confidence) = match usual {
            Some(count) => (count, interval::CONFIDENCE),
            None => {
                let count = self.any_count();
                (
                    [count.value(), count.lower(), count.upper()],
                    count.confidence(),
                )
            }
        };
        estimate::ordered(value, lower, upper, confidence)
    }

    fn any_count(&self) -> Estimate<u64> {
        match &self.state {
            State::Sparse(tokens) => tokens.distinct(),
            State::Dense(registers) => estimator::distinct(registers.tally(), self.precision),
        }
    }

    /// Shrinks the sketch to the state that it would have had with the lower `precision` from the
    /// start. Each step halves its greatest size, and multiplies its error by √2.
    ///
    /// # Errors
    ///
    /// Unless `precision` is from 4 to the present precision. The sketch is then unchanged.
    pub fn reduce_precision(&mut self, precision: u8) -> Result<(), Error> {
        check::range("precision", precision, *PRECISIONS.start()..=self.precision)?;
        match &self.state {
            State::Sparse(tokens) if tokens.len() > sparse::limit(precision) => {
                self.state = State::Dense(registers_of(tokens, precision));
            }
            State::Dense(registers) if precision < self.precision => {
                self.state = State::Dense(registers.folded(precision));
            }
            _ => {}
        }
        (self.precision, self.least) = (precision, LeastRank::new(precision));
        Ok(())
    }

    /// Forgets every item.
    pub fn clear(&mut self) {
        *self = self.fresh(0);
    }

    /// The base-2 logarithm of the number of registers.
    #[inline]
    pub fn precision(&self) -> u8 {
        self.precision
    }

    /// The relative standard error of a large count: 1.04/√2^precision.
    pub fn standard_error(&self) -> f64 {
        ERROR_FACTOR / libm::sqrt(f64::from(1 << self.precision))
    }

    /// The seed that chose the hash function.
    pub fn seed(&self) -> Seed {
        self.seed
    }

    /// Starts to load the memory that an update with `item` would read.
    #[doc(hidden)]
    #[inline]
    pub fn prefetch<T: Item + ?Sized>(&self, item: &T) {
        let fingerprint = self.hasher.fingerprint(item);
        match &self.state {
            State::Dense(registers) => registers.prefetch(fingerprint),
            State::Sparse(tokens) => tokens.prefetch(Token::of(fingerprint)),
        }
    }

    #[inline(always)]
    fn insert(&mut self, fingerprint: u64) {
        match &mut self.state {
            State::Dense(registers) => {
                registers.insert_counted(fingerprint, self.precision, &mut self.least)
            }
            State::Sparse(tokens) if tokens.is_at_home(Token::of(fingerprint)) => {}
            State::Sparse(_) => self.insert_token(Token::of(fingerprint)),
        }
    }

    /// Takes a token that is not at home.
    #[inline(never)]
    fn insert_token(&mut self, token: Token) {
        match &mut self.state {
            State::Dense(registers) => registers.insert(token.fingerprint()),
            State::Sparse(tokens) if tokens.len() < sparse::limit(self.precision) => {
                if !tokens.try_insert_at_home(token) {
                    tokens.insert(token);
                }
            }
            State::Sparse(tokens) if tokens.contains(token) => {}
            State::Sparse(tokens) => {
                let mut registers = registers_of(tokens, self.precision);
                registers.insert(token.fingerprint());
                self.state = State::Dense(registers);
            }
        }
    }

    #[inline(always)]
    fn insert_batch(&mut self, backend: Backend, batch: Unmixed<'_>) {
        // AVX-512 mixes so fast that doing so between the look-ups would only add work.
        let batch = match backend.multiplies_words() {
            true => Unmixed::of_fingerprints(batch.mixed()),
            false => batch,
        };
        match &mut self.state {
            State::Dense(registers) => registers.insert_batch(backend, batch, &mut self.least),
            State::Sparse(_) => self.insert_tokens(backend, batch.mixed()),
        }
    }

    /// Takes a batch that finds the sketch sparse.
    fn insert_tokens(&mut self, backend: Backend, mut fingerprints: &[u64]) {
        while !fingerprints.is_empty() {
            match &mut self.state {
                State::Dense(registers) => return registers.extend(fingerprints.iter().copied()),
                State::Sparse(tokens) => {
                    let known = tokens.insert_at_home(backend, fingerprints, self.precision);
                    let Some((&next, rest)) = fingerprints[known..].split_first() else {
                        return;
                    };
                    self.insert_token(Token::of(next));
                    fingerprints = rest;
                }
            }
        }
    }

    fn to_wire(&self) -> Wire<'_> {
        Wire {
            seed: SavedSeed::new(self.seed),
            precision: self.precision,
            state: match &self.state {
                State::Sparse(tokens) => StateWire::Sparse(Numbers::collect(tokens.sorted())),
                State::Dense(registers) => StateWire::Dense(Bytes(registers.ranks().into())),
            },
        }
    }

    fn from_wire(
        wire: Wire<'_>,
        secret: Option<[u8; 16]>,
        file: &mut Unverified<'_, Xxh3>,
    ) -> Result<Self, Error> {
        let mut sketch = Self::with_precision(wire.precision, wire.seed.open(secret)?)?;
        sketch.state = match wire.state {
            StateWire::Sparse(tokens) => {
                State::Sparse(Tokens::load(&tokens.to_vec("tokens")?, wire.precision)?)
            }
            StateWire::Dense(Bytes(saved)) => {
                let mut ranks = memory::reserved("registers", saved.len() as u64)?;
                file.copy(&saved, &mut ranks);
                State::Dense(Registers::load(ranks, wire.precision)?)
            }
        };
        Ok(sketch)
    }
}

fn registers_of(tokens: &Tokens, precision: u8) -> Registers {
    let mut registers = Registers::new(precision);
    registers.extend(tokens.fingerprints());
    registers
}

impl<T: Item + ?Sized> Update<T> for HyperLogLog {
    #[inline(always)]
    fn update(&mut self, item: &T) {
        self.insert(self.hasher.fingerprint(item));
    }

    #[inline]
    fn update_batch<'a>(&mut self, items: impl IntoIterator<Item = &'a T>)
    where
        T: 'a,
    {
        self.extend(items);
    }
}

impl<T: Item> Extend<T> for HyperLogLog {
    #[inline]
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        let items = items.into_iter();
        if is_shorter(&items, SIEVE) || !(T::IS_WORD && Backend::current().has_wide_vectors()) {
            // Hashing one by one is then most of the work, and a buffer would only add to it.
            return items.for_each(|item| self.update(&item));
        }
        let backend = Backend::current();
        for_each_unmixed(
            self.hasher,
            backend,
            items,
            #[inline(always)]
            |batch| self.insert_batch(backend, batch),
        );
    }
}

impl Merge for HyperLogLog {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        check::same("precision", self.precision, other.precision)?;
        check_same_seed(self.seed, other.seed)?;
        match (&mut self.state, &other.state) {
            (State::Dense(ours), State::Dense(theirs)) => ours.merge(theirs),
            (State::Dense(ours), State::Sparse(theirs)) => {
                ours.extend(theirs.iter().map(Token::fingerprint));
            }
            (State::Sparse(ours), State::Dense(theirs)) => {
                let mut registers = theirs.clone();
                registers.extend(ours.iter().map(Token::fingerprint));
                self.state = State::Dense(registers);
            }
            (State::Sparse(ours), State::Sparse(theirs)) => {
                // Sized first: tokens that arrive in a table's order pile up in one that is too small.
                let new = theirs.iter().filter(|&token| !ours.contains(token)).count();
                if ours.len() + new <= sparse::limit(self.precision) {
                    ours.reserve(ours.len() + new);
                    theirs.iter().for_each(|token| ours.insert(token));
                } else {
                    let mut registers = registers_of(ours, self.precision);
                    registers.extend(theirs.iter().map(Token::fingerprint));
                    self.state = State::Dense(registers);
                }
            }
        }
        Ok(())
    }
}

impl Fresh for HyperLogLog {
    fn fresh(&self, _part: u64) -> Self {
        Self {
            state: State::Sparse(Tokens::new()),
            least: LeastRank::new(self.precision),
            ..*self
        }
    }
}

impl MemorySize for HyperLogLog {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>()
            + match &self.state {
                State::Sparse(tokens) => tokens.heap_bytes(),
                State::Dense(registers) => registers.ranks().len(),
            }
    }
}

impl fmt::Debug for HyperLogLog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HyperLogLog")
            .field("precision", &self.precision)
            .field("seed", &self.seed)
            .field("distinct", &self.distinct().value())
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    seed: SavedSeed,
    precision: u8,
    #[serde(borrow)]
    state: StateWire<'a>,
}

#[derive(Serialize, Deserialize)]
enum StateWire<'a> {
    Sparse(#[serde(borrow)] Numbers<'a, u32>),
    Dense(#[serde(borrow)] Bytes<'a>),
}

impl_persist!(copying, KIND, HyperLogLog);
