//! The whole contract of an aggregate's state.

use std::fmt::Debug;
use std::mem::needs_drop;
use std::ops::Range;

use dipnet::Seed;

use crate::aggregate::{Dropped, Input, Inputs, blocks};
use crate::base::{Decoder, Encoder, Loaded, Result};

/// What an accumulator may need to know of its plan. Plans that merge may differ in it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Context {
    pub(crate) seed: Seed,
    /// The plan's budget, in bytes.
    pub(crate) memory: usize,
}

/// How much of a budget the state may fill. The rest is for the moments when something is
/// converted, ranked or sorted.
pub(crate) fn usable(budget: usize) -> usize {
    budget - budget / 8
}

/// State that is no larger than this is not worth prefetching.
pub(crate) const CACHED_BYTES: usize = 32 << 10;

/// An update may follow two pointers, so its memory is fetched in two steps.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Prefetch {
    /// The accumulator itself is in the cache.
    First,
    /// What the first step asked for is there too.
    Second,
}

/// What one group keeps for one aggregate.
///
/// The methods that have a default only make it faster or leaner. All that an answer depends on
/// has none, so an accumulator that omits some of it does not compile.
pub(crate) trait Accumulator: Clone + Debug + Send {
    /// What the plan fixes for every group, such as a sample's size.
    type Parameters: Clone + Debug + Default + PartialEq + Sync;

    /// Whether the answers have bounds that are worth a column of their own.
    const MAY_BE_APPROXIMATE: bool;

    /// How to give up exactness so as to own at most so many bytes, if that can be done.
    const SHRINK: Option<fn(&mut Self, usize, Context)>;

    /// The most that one record can add to what it owns, besides twice the length of its key. Where
    /// that shows that some records cannot fill the budget, several threads may add them.
    const MOST_GROWTH: Option<usize> = if needs_drop::<Self>() { None } else { Some(0) };

    /// The state of a group that has no records.
    fn new(parameters: &Self::Parameters, context: Context) -> Result<Self>;

    /// Takes a record whose operands are not null.
    fn add(&mut self, input: Input<'_>, parameters: &Self::Parameters);

    /// Adds the records of `other`, which come `offset` positions after ours.
    fn merge(&mut self, other: &Self, offset: u64, context: Context) -> Result<()>;

    /// At least what it owns on the heap. This must depend on its content alone, so that a run
    /// that was saved and loaded runs short of memory at the same record as one that never was.
    fn heap_bytes(&self) -> usize;

    /// Whether its saved form shows keys or records as they were in the input.
    fn holds_raw_keys(&self) -> bool;

    /// A bound on its records, for when its group is evicted. The lightest groups go first.
    fn as_dropped(&self) -> Dropped;

    fn write(&self, out: &mut Encoder<'_>);

    /// Loads what any released version wrote, and checks all that the other methods rely on.
    fn read(
        input: &mut Decoder<'_>,
        parameters: &Self::Parameters,
        context: Context,
    ) -> Loaded<Self>;

    /// Starts to load the memory that adding a row will touch.
    #[inline]
    fn prefetch(&self, _inputs: Inputs<'_>, _row: usize, _step: Prefetch) {}

    /// Adds `rows` until they run out or one takes it past `room`, and returns the next row. It
    /// serves a plan without groups, whose rows all go to one accumulator.
    #[inline]
    fn add_rows(
        &mut self,
        inputs: Inputs<'_>,
        rows: Range<usize>,
        room: usize,
        parameters: &Self::Parameters,
    ) -> usize {
        add_each(self, inputs, rows, room, parameters)
    }

    /// Merges a saved accumulator. One that can be as large as the budget must do so while it
    /// reads, and shrink to stay within `room`. Returns whether it shrank.
    fn merge_saved(
        &mut self,
        input: &mut Decoder<'_>,
        _room: usize,
        offset: u64,
        parameters: &Self::Parameters,
        context: Context,
    ) -> Result<bool> {
        let other = Self::read(input, parameters, context)?;
        self.merge(&other, offset, context).map(|()| false)
    }
}

/// The plain way to do [`Accumulator::add_rows`].
#[inline]
pub(super) fn add_each<A: Accumulator>(
    state: &mut A,
    inputs: Inputs<'_>,
    rows: Range<usize>,
    room: usize,
    parameters: &A::Parameters,
) -> usize {
    for [now, soon, later] in blocks(rows.clone()) {
        if state.heap_bytes() > CACHED_BYTES {
            later.for_each(|row| state.prefetch(inputs, row, Prefetch::First));
            soon.for_each(|row| state.prefetch(inputs, row, Prefetch::Second));
        }
        for row in now {
            if let Some(input) = inputs.get(row) {
                state.add(input, parameters);
            }
            if state.heap_bytes() > room {
                return row + 1;
            }
        }
    }
    rows.end
}
