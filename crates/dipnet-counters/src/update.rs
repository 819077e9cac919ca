//! Updates, one at a time and by batch.
//!
//! An update's time goes mostly on one branch that cannot be predicted: is the key held? So a batch
//! goes in rounds, which first look keys up without branches. Those whose counters are safe from
//! eviction for the whole round are counted at once, since their order cannot matter. The rest are
//! deferred, and then take the ordinary path in order, where nearly all go the same way.

use alloc::borrow::ToOwned;
use core::borrow::Borrow;

use dipnet_hash::{
    Item,
    internal::{fetch_past, is_shorter},
};

use crate::table::{Table, ones};

/// The items in a round: one bit of a word for each.
pub(crate) const ROUND: usize = 64;

/// How many items take the ordinary path after a round that deferred nearly all of its own.
const PLAIN_RUN: usize = 4096;

/// How far the updates of one round may be reordered.
pub(crate) struct Terms {
    /// Raising the counters above this early makes no difference to whom the round evicts.
    pub(crate) safe_above: u64,
    /// No counter is safe in a round that defers more items than this.
    pub(crate) most_deferred: usize,
}

/// A summary's rule for whom to evict.
pub(crate) trait Policy<K> {
    fn table(&mut self) -> &mut Table<K>;

    /// The terms of the next round.
    fn terms(&self) -> Terms;

    /// Makes room for `item`, which is not held, and admits it.
    fn admit<Q>(&mut self, hash: u32, item: &Q, weight: u64)
    where
        K: Borrow<Q>,
        Q: ToOwned<Owned = K> + ?Sized;

    /// Hears of updates before they are made.
    fn expect_updates(&mut self, _updates: usize) {}
}

#[inline(always)]
pub(crate) fn add_one<K, Q>(summary: &mut impl Policy<K>, item: &Q, weight: u64)
where
    K: Borrow<Q>,
    Q: Item + Eq + ToOwned<Owned = K> + ?Sized,
{
    summary.expect_updates(1);
    let table = summary.table();
    let hash = table.hash(item);
    table.total = table.total.saturating_add(weight);
    if !table.add_if_held(hash, item, weight) {
        summary.admit(hash, item, weight);
    }
}

#[inline(always)]
pub(crate) fn add_all<K, Q, T>(summary: &mut impl Policy<K>, items: impl IntoIterator<Item = T>)
where
    K: Borrow<Q>,
    Q: Item + Eq + ToOwned<Owned = K> + ?Sized,
    T: Borrow<Q>,
{
    let items = items.into_iter();
    if is_shorter(&items, ROUND) {
        return items.for_each(|item| add_one(summary, item.borrow(), 1));
    }
    let mut round = [const { None }; ROUND];
    let (mut hashes, mut positions) = ([0; ROUND], [0; ROUND]);
    let mut items = items.inspect(|item| {
        if !Q::IS_WORD {
            fetch_past::<Q>(item.borrow());
        }
    });
    loop {
        let terms = summary.terms();
        let table = summary.table();
        let mut len = 0;
        while len < ROUND
            && let Some(item) = items.next()
        {
            hashes[len] = table.hash(item.borrow());
            round[len] = Some(item);
            len += 1;
        }
        if len == 0 {
            return;
        }
        let mut safe = table.guess(&round[..len], &hashes, terms.safe_above, &mut positions);
        let deferred = len - safe.count_ones() as usize;
        if deferred > terms.most_deferred {
            safe = 0;
        }
        ones(safe).for_each(|place| table.increment(positions[place]));
        table.total = table.total.saturating_add(len as u64);
        summary.expect_updates(len);
        for place in ones(!safe & (u64::MAX >> (ROUND - len))) {
            if let Some(item) = &round[place]
                && !summary.table().add_if_held(hashes[place], item.borrow(), 1)
            {
                summary.admit(hashes[place], item.borrow(), 1);
            }
        }
        if len < ROUND {
            return;
        }
        if deferred > ROUND - ROUND / 16 {
            for _ in 0..PLAIN_RUN {
                let Some(item) = items.next() else { return };
                add_one(summary, item.borrow(), 1);
            }
        }
    }
}
