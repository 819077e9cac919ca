//! Updates, one at a time and by batch.
//!
//! An update's time goes mostly on one branch that cannot be predicted: is the key held? So a chunk
//! of numbers is first looked up without branches. Those whose counters are safe from eviction
//! for the whole chunk are counted at once, since their order cannot matter. The rest then take the
//! ordinary path in order, where nearly all go the same way.

use alloc::borrow::ToOwned;
use core::borrow::Borrow;

use dipnet_hash::Item;

use crate::table::Table;

/// One bit of a word for each item.
pub(crate) const CHUNK: usize = 64;

/// A summary's rule for whom to evict.
pub(crate) trait Policy<K> {
    fn table(&mut self) -> &mut Table<K>;

    /// A count such that raising the counters above it, now or during the next [`CHUNK`] unit
    /// updates, makes no difference to whom those updates evict.
    fn safe_above(&self) -> u64;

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
    let mut items = items.into_iter();
    if !Q::IS_WORD {
        // Text is slow to fetch and hash, and a plain loop does that while it waits for branches.
        return items.for_each(|item| add_one(summary, item.borrow(), 1));
    }
    let mut chunk: [Option<T>; CHUNK] = [const { None }; CHUNK];
    let (mut hashes, mut guesses) = ([0; CHUNK], [0; CHUNK]);
    loop {
        let mut len = 0;
        for (slot, item) in chunk.iter_mut().zip(&mut items) {
            *slot = Some(item);
            len += 1;
        }
        if len == 0 {
            return;
        }
        let item = |at: usize| chunk[at].as_ref().map(T::borrow);
        let safe_above = summary.safe_above();
        let table = summary.table();
        table.hash_all(
            chunk[..len]
                .iter()
                .map_while(|item| item.as_ref().map(T::borrow)),
            &mut hashes,
        );

        let likely = table.guess(&hashes[..len], safe_above, &mut guesses);
        let mut rest = !likely & (u64::MAX >> (CHUNK - len));
        for at in ones(likely) {
            if !item(at).is_some_and(|item| table.increment_if_at(guesses[at], item)) {
                rest |= 1 << at;
            }
        }
        table.total = table.total.saturating_add(len as u64);
        summary.expect_updates(len);
        for at in ones(rest) {
            if let Some(item) = item(at)
                && !summary.table().add_if_held(hashes[at], item, 1)
            {
                summary.admit(hashes[at], item, 1);
            }
        }
        if len < CHUNK {
            return;
        }
    }
}

/// The positions of the set bits, in ascending order.
#[inline(always)]
fn ones(mut bits: u64) -> impl Iterator<Item = usize> {
    core::iter::from_fn(move || {
        let at = (bits != 0).then(|| bits.trailing_zeros() as usize % CHUNK);
        bits &= bits.wrapping_sub(1);
        at
    })
}
