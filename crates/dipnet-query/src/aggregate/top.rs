//! The most frequent keys, in a number of bytes.
//!
//! This is Space-Saving with its evictions made in bulk. The library's summaries are sized in
//! counters, which is no use when keys have any length and groups share one budget.
//!
//! Each key has the weight seen since it was admitted, and the `floor` at that time as its slack.
//! The truth is from `seen` to `seen + slack`, and an absent key's is at most `floor`. A purge
//! drops the half with the least upper bounds, and raises `floor` to the greatest of those. Each
//! unit that it rises is taken from the excess of all the k keys that stay, and an update adds
//! only its weight to that excess, so `floor` is at most the total weight over the least such k.

use dipnet::internal::check;

use super::Answer;
use crate::aggregate::{
    Accumulator, AggregateFunction, Context, Dropped, Evidence, Input, Inputs, Operand, Prefetch,
    count_measure,
};
use crate::base::{
    Decoder, Encoder, Key, KeyLayout, KeyTable, Loaded, Measure, Result, Value, rank,
};

const MOST_KEYS: i128 = 10_000;

pub(super) const FUNCTIONS: &[AggregateFunction] = &[AggregateFunction {
    names: &["topk"],
    usage: "TopK(x, 3), with 1 to 10000 keys, as a whole item of SELECT",
    operand: Operand::Key,
    constant: Some(|keys| {
        (1..=MOST_KEYS)
            .contains(&keys.decimal()?.units_at(0)?)
            .then_some(keys)
    }),
    is_ranking: true,
    answer: Answer::Top(|top, keys| {
        let top = Evidence::complete(top);
        let leaders = top.leaders(keys.to_f64() as usize, KeyLayout::Plain);
        Value::Ranking(
            leaders
                .map(|key| (key.to_vec(), top.frequency(key, 0)))
                .collect(),
        )
    }),
}];

#[derive(Clone, Debug, Default)]
pub(crate) struct Top {
    /// Seen and slack.
    counts: KeyTable<2>,
    floor: u64,
    total: u64,
}

impl Top {
    pub(crate) fn total(&self) -> u64 {
        self.total
    }

    /// The most that a key which is not held can have.
    pub(super) fn floor(&self) -> u64 {
        self.floor
    }

    fn shrink(&mut self, bytes: usize) {
        self.shrink_into(bytes, |_, _| ());
    }

    /// Counts `key` once if it is held, and says whether it is.
    #[inline(always)]
    pub(super) fn count_if_held(&mut self, key: Key<'_>) -> bool {
        let Some(entry) = self.counts.find(key) else {
            return false;
        };
        let [seen, slack] = self.counts.words(entry);
        self.counts
            .set_words(entry, [seen.saturating_add(1), slack]);
        self.total = self.total.saturating_add(1);
        true
    }

    #[inline(always)]
    pub(super) fn prefetch_hash(&self, hash: u64, step: Prefetch) {
        match step {
            Prefetch::First => self.counts.prefetch_slot(hash),
            Prefetch::Second => self.counts.prefetch_entry(hash),
        }
    }

    /// Allows for one more of each key that is not held, which the caller may then leave out.
    pub(super) fn raise_floor(&mut self) {
        self.floor = self.floor.saturating_add(1);
    }

    /// Shrinks, and gives `take` each key that is dropped, with what was seen of it.
    pub(super) fn shrink_into(&mut self, bytes: usize, mut take: impl FnMut(&[u8], u64)) {
        while self.heap_bytes() > bytes && self.counts.len() > 0 {
            self.purge(&mut take);
        }
    }

    fn purge(&mut self, mut take: impl FnMut(&[u8], u64)) {
        let upper = |[seen, slack]: [u64; 2]| seen.saturating_add(slack);
        // Among equals the oldest stay, since they have the least slack. Some always do, so that
        // there are rows to show even if every key is as rare as the next.
        let (cutoff, mut equals_kept) = self.counts.select(self.counts.len() / 2, upper);
        self.counts.retain(|key, words| match upper(*words) {
            upper if upper == cutoff && equals_kept > 0 => {
                equals_kept -= 1;
                true
            }
            upper if upper > cutoff => true,
            _ => {
                take(key, words[0]);
                false
            }
        });
        self.floor = self.floor.max(cutoff);
    }

    /// The first step of a merge: any key may be one that the other table has dropped.
    fn begin_merge(&mut self, their_total: u64, their_floor: u64) {
        if their_floor > 0 {
            self.counts
                .change_words(|[_, slack]| *slack = slack.saturating_add(their_floor));
        }
        self.floor = self.floor.saturating_add(their_floor);
        self.total = self.total.saturating_add(their_total);
    }

    /// The least and the most that `key` can have.
    pub(crate) fn bounds(&self, key: &[u8]) -> (u64, u64) {
        let [seen, slack] = self
            .counts
            .find(Key::new(key))
            .map_or([0, self.floor], |entry| self.counts.words(entry));
        (seen, seen.saturating_add(slack))
    }

    pub(crate) fn holds(&self, key: &[u8]) -> bool {
        self.counts.find(Key::new(key)).is_some()
    }

    pub(crate) fn keys(&self) -> impl Iterator<Item = &[u8]> {
        self.counts.entries().map(|entry| self.counts.key(entry))
    }

    /// What was seen of each key that is held, and its slack.
    pub(super) fn counts(&self) -> impl Iterator<Item = [u64; 2]> {
        self.counts.entries().map(|entry| self.counts.words(entry))
    }
}

/// The second step of a merge, for a key that the other table holds: its own counts replace the
/// allowance of `their_floor` that the first step made.
#[inline]
fn merge_key(
    counts: &mut KeyTable<2>,
    key: Key<'_>,
    theirs: [u64; 2],
    floor: u64,
    their_floor: u64,
) {
    let entry = counts
        .find(key)
        .unwrap_or_else(|| counts.insert(key, [0, floor]));
    let [seen, slack] = counts.words(entry);
    let slack = if slack == u64::MAX {
        slack
    } else {
        slack.saturating_sub(their_floor)
    };
    counts.set_words(
        entry,
        [
            seen.saturating_add(theirs[0]),
            slack.saturating_add(theirs[1]),
        ],
    );
}

impl Accumulator for Top {
    type Parameters = ();
    const MAY_BE_APPROXIMATE: bool = true;
    const SHRINK: Option<fn(&mut Self, usize, Context)> = Some(|top, bytes, _| top.shrink(bytes));
    /// A new key's slots, counts, length and padding, with the slack of a growing table.
    const MOST_GROWTH: Option<usize> = Some(48);

    fn new(_: &(), _: Context) -> Result<Self> {
        Ok(Self::default())
    }

    #[inline(always)]
    fn add(&mut self, input: Input<'_>, _: &()) {
        let (key, weight) = (input.key, input.weight.unsigned_abs());
        self.total = self.total.saturating_add(weight);
        match self.counts.find(key) {
            Some(entry) => {
                let [seen, slack] = self.counts.words(entry);
                self.counts
                    .set_words(entry, [seen.saturating_add(weight), slack]);
            }
            None => drop(self.counts.insert(key, [weight, self.floor])),
        }
    }

    fn merge(&mut self, other: &Self, _: u64, _: Context) -> Result<()> {
        self.begin_merge(other.total, other.floor);
        self.counts.absorb(&other.counts, |counts, key, theirs| {
            merge_key(counts, key, theirs, self.floor, other.floor)
        });
        Ok(())
    }

    #[inline]
    fn heap_bytes(&self) -> usize {
        self.counts.bytes()
    }

    fn holds_raw_keys(&self) -> bool {
        true
    }

    fn as_dropped(&self) -> Dropped {
        Dropped::counting(self.total)
    }

    fn write(&self, out: &mut Encoder<'_>) {
        out.put(&self.total).put(&self.floor).put(&self.counts);
    }

    fn read(input: &mut Decoder<'_>, _: &(), _: Context) -> Loaded<Self> {
        let top = Self {
            total: input.get()?,
            floor: input.get()?,
            counts: input.get()?,
        };
        let seen = top
            .counts()
            .fold(0u64, |sum, [seen, _]| sum.saturating_add(seen));
        check_total(seen, top.total).map(|()| top)
    }

    #[inline(always)]
    fn prefetch(&self, inputs: Inputs<'_>, row: usize, step: Prefetch) {
        self.prefetch_hash(inputs.hash(row), step);
    }

    fn merge_saved(
        &mut self,
        input: &mut Decoder<'_>,
        room: usize,
        _: u64,
        _: &(),
        _: Context,
    ) -> Result<bool> {
        let (total, floor) = (input.get()?, input.get()?);
        self.begin_merge(total, floor);
        let (mut key, mut seen, mut has_shrunk) = (Vec::new(), 0u64, false);
        for _ in 0..input.get::<u64>()? {
            input.key()?.clone_into(&mut key);
            let theirs = [input.get()?, input.get()?];
            seen = seen.saturating_add(theirs[0]);
            merge_key(&mut self.counts, Key::new(&key), theirs, self.floor, floor);
            has_shrunk |= self.heap_bytes() > room;
            self.shrink(room);
        }
        check_total(seen, total)?;
        Ok(has_shrunk)
    }
}

fn check_total(seen: u64, total: u64) -> Loaded<()> {
    check::intact(seen <= total, "the counts exceed their total")
}

impl<'a> Evidence<'a, Top> {
    /// The likeliest count of `key`, and the most that it can be, given its bounds in the held table.
    fn with_edge(&self, key: &[u8], (seen, most): (u64, u64)) -> (u64, u64) {
        let (at_edge, most_at_edge) = self.edge.map_or((0, 0), |edge| edge.bounds(key));
        let most = most
            .saturating_add(most_at_edge)
            .saturating_add(self.dropped.count());
        (seen.saturating_add(self.likely(at_edge)), most)
    }

    pub(crate) fn frequency(&self, key: &[u8], decimals: u8) -> Measure {
        let bounds = self.held.bounds(key);
        let (value, upper) = self.with_edge(key, bounds);
        count_measure(value, bounds.0, upper, decimals)
    }

    /// Each key that is known, with its likeliest count and the most that it can have.
    fn keys(&self) -> impl Iterator<Item = (&'a [u8], (u64, u64))> {
        let (held, counts) = (self.held, &self.held.counts);
        let inside = counts.entries().map(|entry| {
            let [seen, slack] = counts.words(entry);
            (counts.key(entry), (seen, seen.saturating_add(slack)))
        });
        let at_edge = self
            .edge
            .into_iter()
            .flat_map(Top::keys)
            .filter(|key| !held.holds(key));
        (inside.chain(at_edge.map(|key| (key, (0, held.floor)))))
            .map(|(key, bounds)| (key, self.with_edge(key, bounds)))
    }

    /// The `limit` keys that are likeliest to be the most frequent, with ties in the order of their keys.
    pub(crate) fn leaders(
        &self,
        limit: usize,
        layout: KeyLayout,
    ) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let keys = self.keys().map(|(key, (value, _))| (value, key));
        let leaders = rank::first(keys, limit, |a, b| {
            b.0.cmp(&a.0).then_with(|| layout.compare(a.1, b.1))
        });
        leaders.into_iter().map(|(_, key)| key)
    }

    /// Whether a key that was dropped could be as frequent as `leader` is known to be.
    pub(crate) fn no_key_stands_out(&self, leader: &[u8]) -> bool {
        self.held.floor > 0 && self.held.bounds(leader).0 <= self.held.floor
    }

    /// Whether any other key, known or not, could be more frequent than `leader`.
    pub(crate) fn may_be_beaten(&self, leader: &[u8]) -> bool {
        let unknown = (self.held.floor)
            .saturating_add(self.edge.map_or(0, |edge| edge.floor))
            .saturating_add(self.dropped.count());
        let least = self.held.bounds(leader).0;
        let is_exact = unknown == 0 && self.edge.is_none();
        !is_exact
            && (unknown > least
                || self
                    .keys()
                    .any(|(key, (_, most))| most > least && key != leader))
    }
}
