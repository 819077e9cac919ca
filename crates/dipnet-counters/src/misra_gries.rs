use alloc::borrow::ToOwned;
use core::borrow::Borrow;

use dipnet_core::{
    Error, Key, MemorySize, Merge,
    internal::{check, envelope::Kind},
};
use dipnet_hash::{Item, internal::impl_persist};

use crate::{
    summary::counter_summary,
    table::{End, MAX_CAPACITY, Table, Wire},
    update::{Policy, Terms},
};

const KIND: Kind = Kind {
    id: 0x0202,
    version: 1,
    name: "MisraGries",
};

/// Which keys are most frequent? Its counts are never too high.
///
/// ```
/// use dipnet_counters::{MisraGries, prelude::*};
///
/// let mut bytes_sent = MisraGries::<String>::with_error(0.01)?;
/// bytes_sent.update_weighted("/video", 5000);
/// bytes_sent.extend((0..10_000).map(|page| format!("/page/{page}")));
///
/// let hitters = bytes_sent.heavy_hitters(0.25)?;
/// assert_eq!(hitters.len(), 1);
/// assert_eq!(hitters[0].key(), "/video");
/// assert!(hitters[0].is_certain());
/// assert_eq!(bytes_sent.frequency("/page/7").to_string(), "0 in [0, 50]");
/// # Ok::<(), dipnet_counters::Error>(())
/// ```
///
/// It takes arrivals only, so a deletion does not compile:
///
/// ```compile_fail,E0600
/// # use dipnet_counters::{MisraGries, prelude::*};
/// let mut bytes_sent = MisraGries::<String>::with_error(0.01).unwrap();
/// bytes_sent.update_weighted("/video", -5000);
/// ```
///
/// # Guarantee
///
/// With m the [`total`](Self::total) weight and k the [`capacity`](Self::capacity), a key's
/// estimate is never above its true frequency, and at most m/(k + 1) below it. Every key of more
/// than that weight is held, and one that has been held since before the first eviction is exact.
/// This holds for any stream.
///
/// # Cost
///
/// Up to 2k keys, allocated as they come, each with 40 to 56 bytes of counts and index. An
/// update takes constant time, amortised, whatever its weight. It copies the key only to admit it,
/// usually into the allocation of an evicted one.
///
/// # Merging
///
/// Summaries of the same capacity merge to the same error bound as one pass, in any order.
/// [`reduce_capacity`](Self::reduce_capacity) makes two capacities equal.
///
/// # Source
///
/// Misra and Gries, "Finding repeated elements", 1982. The merge is from Agarwal and others,
/// "Mergeable summaries", 2012.
#[derive(Clone)]
pub struct MisraGries<K> {
    // The paper takes 1 from each of k counters whenever a new key finds no room. This waits until
    // 2k are held and takes the (k + 1)-th largest from all, which frees at least k slots in O(k)
    // time. Raising the table's floor stands for the subtraction. Each unit of it comes out of at
    // least k + 1 counters, so (k + 1)·floor + Σ(upper − floor) ≤ m. A merge adds two such
    // inequalities, and then purges in the same way.
    table: Table<K>,
    capacity: usize,
}

impl<K> MisraGries<K> {
    /// A summary whose estimates are too low by at most `epsilon` times the total weight. Its
    /// capacity is ⌈1/`epsilon`⌉ − 1.
    ///
    /// # Errors
    ///
    /// Unless `epsilon` is above 0 and below 1, or if the capacity would be above 2²⁹.
    pub fn with_error(epsilon: f64) -> Result<Self, Error> {
        check::fraction("epsilon", epsilon)?;
        let counters = 1.0 / epsilon - 1.0;
        Self::with_capacity(check::size_for(
            "epsilon",
            epsilon,
            counters,
            "counters",
            MAX_CAPACITY,
        )?)
    }

    /// A summary with the error bound of `counters` counters.
    ///
    /// # Errors
    ///
    /// Unless `counters` is from 1 to 2²⁹.
    pub fn with_capacity(counters: usize) -> Result<Self, Error> {
        check::range("capacity", counters, 1..=MAX_CAPACITY).map(Self::empty)
    }

    fn empty(capacity: usize) -> Self {
        Self {
            table: Table::new(2 * capacity),
            capacity,
        }
    }

    /// Lowers the capacity to `counters`, and drops the smallest counts if they do not fit. The
    /// summary then has the guarantee of one that was built so, and merges with those that were.
    ///
    /// # Errors
    ///
    /// Unless `counters` is from 1 to the present capacity.
    pub fn reduce_capacity(&mut self, counters: usize) -> Result<(), Error> {
        self.capacity = check::range("capacity", counters, 1..=self.capacity)?;
        self.table.reduce(2 * counters, counters);
        Ok(())
    }

    /// The number of counters that sets the error bound. Up to twice as many keys are held.
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// The error bound, as a share of the total weight: 1/(capacity + 1).
    pub fn epsilon(&self) -> f64 {
        1.0 / (self.capacity + 1) as f64
    }
}

impl<K> Policy<K> for MisraGries<K> {
    #[inline(always)]
    fn table(&mut self) -> &mut Table<K> {
        &mut self.table
    }

    #[inline(always)]
    fn terms(&self) -> Terms {
        // A purge looks at every counter, and nothing else looks at any.
        Terms {
            safe_above: 0,
            most_deferred: self.table.free_slots(),
        }
    }

    #[inline(always)]
    fn admit<Q>(&mut self, hash: u32, item: &Q, weight: u64)
    where
        K: Borrow<Q>,
        Q: ToOwned<Owned = K> + ?Sized,
    {
        if self.table.is_full() {
            self.table.purge(self.capacity);
        }
        self.table.admit(hash, item, weight);
    }
}

counter_summary!(MisraGries, End::Lower);

impl<K: Clone + Eq> Merge for MisraGries<K> {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        check::same("capacity", self.capacity, other.capacity)?;
        self.table.merge(&other.table, self.capacity);
        Ok(())
    }
}

impl<K: Key> MemorySize for MisraGries<K> {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.table.heap_bytes()
    }
}

impl<K: Key + Item + Eq> MisraGries<K> {
    fn to_wire(&self) -> Wire<'_> {
        self.table.to_wire(self.capacity)
    }

    fn from_wire(wire: Wire<'_>, _secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let mut summary = Self::with_capacity(wire.capacity()?)?;
        summary.table.load(&wire, summary.capacity + 1)?;
        Ok(summary)
    }
}

impl_persist!(KIND, MisraGries<K>, K: Key + Item + Eq);
