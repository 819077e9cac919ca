use alloc::borrow::ToOwned;
use core::borrow::Borrow;

use dipnet_core::{
    CashRegister, Confidence, Error, ErrorKind, Estimate, Fresh, Key, MemorySize, Merge, Update,
    UpdateWeighted,
    internal::{check, envelope::Kind, error, estimate, wire::Keys},
};
use dipnet_hash::internal::impl_persist;
use serde::{Deserialize, Serialize};

const KIND: Kind = Kind {
    id: 0x0201,
    version: 1,
    name: "Majority",
};

/// Does one key have more than half of the stream's weight? Finds the only key that can.
///
/// ```
/// use dipnet_counters::{Majority, prelude::*};
///
/// let votes = ["a", "b", "a", "b", "b"];
/// let mut majority = Majority::<String>::new();
/// majority.update_batch(votes);
/// assert_eq!(majority.candidate().unwrap(), "b");
/// assert_eq!(majority.frequency("b").to_string(), "1 in [1, 3]");
/// assert_eq!(majority.confirm(votes)?.unwrap(), "b");
/// # Ok::<(), dipnet_counters::Error>(())
/// ```
///
/// It takes arrivals only, so a deletion does not compile:
///
/// ```compile_fail,E0600
/// # use dipnet_counters::{Majority, prelude::*};
/// let mut majority = Majority::<String>::new();
/// majority.update_weighted("a", -1);
/// ```
///
/// # Guarantee
///
/// If a key has more than half of the total weight, it is the [`candidate`](Self::candidate). If
/// none has, the candidate may be any key, and only a second pass can always tell:
/// [`confirm`](Self::confirm).
///
/// # Cost
///
/// One key and two counts. An update is one comparison, and a copy if the candidate changes.
///
/// # Merging
///
/// Any two merge to the same guarantee as one pass, in any order.
///
/// # Source
///
/// Boyer and Moore, "MJRTY: a fast majority vote algorithm", 1991.
#[derive(Clone, Debug)]
pub struct Majority<K> {
    // All weight but the candidate's `lead` has been cancelled in pairs of different keys. The
    // counts are wide because a lead that had saturated could be overturned wrongly.
    /// Stays when the lead falls to 0, so that its allocation is reused.
    key: Option<K>,
    lead: u128,
    total: u128,
}

impl<K> Majority<K> {
    /// An empty summary.
    pub const fn new() -> Self {
        Self {
            key: None,
            lead: 0,
            total: 0,
        }
    }

    /// Empties the summary.
    pub fn clear(&mut self) {
        *self = Self::new();
    }

    /// The only key that can have more than half of the total weight, or `None` if none can.
    pub fn candidate(&self) -> Option<&K> {
        self.key.as_ref().filter(|_| self.lead > 0)
    }

    /// The total weight of `item`. If the interval's lower end is above half of the total, `item`
    /// is the majority without a second pass.
    pub fn frequency<Q: Eq + ?Sized>(&self, item: &Q) -> Estimate<u64>
    where
        K: Borrow<Q>,
    {
        let lead = if self.is_candidate(item) {
            self.lead
        } else {
            0
        };
        let pairs = match self.total {
            u128::MAX => u128::MAX,
            total => (total - self.lead) / 2,
        };
        let lower = narrow(lead).min(u64::MAX - 1);
        estimate::within(
            lower,
            lower,
            narrow(lead.saturating_add(pairs)),
            Confidence::Certain,
        )
    }

    /// The second pass: the majority key, or `None` if there is none. `items` is the same stream
    /// again, in any order.
    ///
    /// # Errors
    ///
    /// If the number of `items` is not the summary's total.
    pub fn confirm<'a, Q: Eq + ?Sized + 'a>(
        &self,
        items: impl IntoIterator<Item = &'a Q>,
    ) -> Result<Option<&K>, Error>
    where
        K: Borrow<Q>,
    {
        self.confirm_weighted(items.into_iter().map(|item| (item, 1)))
    }

    /// As [`confirm`](Self::confirm), for items with their weights.
    ///
    /// # Errors
    ///
    /// If the weights do not add up to the summary's total.
    pub fn confirm_weighted<'a, Q: Eq + ?Sized + 'a>(
        &self,
        items: impl IntoIterator<Item = (&'a Q, u64)>,
    ) -> Result<Option<&K>, Error>
    where
        K: Borrow<Q>,
    {
        let (mut votes, mut total) = (0_u128, 0_u128);
        for (item, weight) in items {
            total += u128::from(weight);
            if self.is_candidate(item) {
                votes += u128::from(weight);
            }
        }
        if total != self.total {
            return Err(error::new(
                ErrorKind::InvalidInput,
                format_args!(
                    "the second pass has a total weight of {total}, but the first had {}",
                    self.total
                ),
            ));
        }
        Ok(self.candidate().filter(|_| votes > total / 2))
    }

    /// The sum of all weights so far. It saturates at `u64::MAX`.
    pub fn total(&self) -> u64 {
        narrow(self.total)
    }

    #[inline]
    fn is_candidate<Q: Eq + ?Sized>(&self, item: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.key.as_ref().is_some_and(|key| key.borrow() == item)
    }

    #[inline]
    fn vote<Q>(&mut self, item: &Q, weight: u128)
    where
        K: Borrow<Q>,
        Q: Eq + ToOwned<Owned = K> + ?Sized,
    {
        if self.is_candidate(item) {
            self.lead = self.lead.saturating_add(weight);
        } else if weight <= self.lead {
            self.lead -= weight;
        } else {
            self.lead = weight - self.lead;
            match &mut self.key {
                Some(key) => item.clone_into(key),
                None => self.key = Some(item.to_owned()),
            }
        }
    }
}

fn narrow(count: u128) -> u64 {
    count.try_into().unwrap_or(u64::MAX)
}

impl<K> Default for Majority<K> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K: Borrow<Q>, Q: Eq + ToOwned<Owned = K> + ?Sized> Update<Q> for Majority<K> {
    #[inline]
    fn update(&mut self, item: &Q) {
        self.update_weighted(item, 1);
    }
}

impl<K: Borrow<Q>, Q: Eq + ToOwned<Owned = K> + ?Sized> UpdateWeighted<Q> for Majority<K> {
    type Model = CashRegister;

    #[inline]
    fn update_weighted(&mut self, item: &Q, weight: u64) {
        self.vote(item, weight.into());
        self.total = self.total.saturating_add(weight.into());
    }
}

impl<K: Eq + Clone> Extend<K> for Majority<K> {
    fn extend<I: IntoIterator<Item = K>>(&mut self, items: I) {
        items.into_iter().for_each(|item| self.update(&item));
    }
}

impl<K: Eq + Clone> Merge for Majority<K> {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        if let Some(key) = other.candidate() {
            self.vote(key, other.lead);
        }
        self.total = self.total.saturating_add(other.total);
        Ok(())
    }
}

impl<K> Fresh for Majority<K> {
    fn fresh(&self, _part: u64) -> Self {
        Self::new()
    }
}

impl<K: Key> MemorySize for Majority<K> {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.key.as_ref().map_or(0, K::heap_bytes)
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    total: u128,
    lead: u128,
    #[serde(borrow)]
    candidate: Keys<'a>,
}

impl<K: Key> Majority<K> {
    fn to_wire(&self) -> Wire<'_> {
        Wire {
            total: self.total,
            lead: self.lead,
            candidate: Keys::new(self.candidate()),
        }
    }

    fn from_wire(wire: Wire<'_>, _secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let Wire {
            total,
            lead,
            candidate,
        } = wire;
        let mut keys = candidate.to_vec()?;
        check::intact(lead <= total, "the lead is above the total")?;
        check::intact(
            keys.len() == usize::from(lead > 0),
            "there must be one candidate if the lead is above 0, and otherwise none",
        )?;
        Ok(Self {
            key: keys.pop(),
            lead,
            total,
        })
    }
}

impl_persist!(KIND, Majority<K>, K: Key);
