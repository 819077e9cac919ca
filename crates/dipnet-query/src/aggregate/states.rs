//! One aggregate's accumulators for all the groups of a window, in one list.
//!
//! They lie side by side at their own size, so a count takes eight bytes and no allocation. The
//! methods that change them keep `heap`, the caller's sum of what they own.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use dipnet::internal::prefetch;

use super::Accumulators;
use crate::aggregate::{Accumulator, Context, Dropped, Inputs, Parts, Placed, Prefetch};
use crate::base::{Decoder, Encoder, Loaded, Result, add_up, grow, share_out, with_slack};

/// Accumulators that own less than this together are not worth sharing among threads.
pub(crate) const SHARED_BYTES: usize = 512 << 10;
/// How many rows have their cache misses overlapped.
pub(crate) const OVERLAPPED: usize = 64;

#[derive(Clone, Debug)]
pub(crate) struct States<A: Accumulator> {
    pub(crate) parameters: A::Parameters,
    /// By the index of their group.
    pub(crate) groups: Vec<A>,
}

/// An accumulator that is in the list.
pub(crate) trait Listed: Accumulator {
    /// The `accumulators`, if they are of this kind.
    fn states(accumulators: &Accumulators) -> Option<&States<Self>>;
}

impl Accumulators {
    /// # Panics
    ///
    /// If they are of another kind. Their plan says which they are.
    #[inline]
    pub(crate) fn typed<A: Listed>(&self) -> &States<A> {
        A::states(self).expect("the accumulators are of the kind that their plan names")
    }
}

/// What can be done with [`States`] of any kind.
pub(crate) trait AnyStates {
    /// Adds the accumulator of a new group.
    fn push(&mut self, context: Context, heap: &mut usize) -> Result<()>;

    fn push_saved(
        &mut self,
        input: &mut Decoder<'_>,
        context: Context,
        heap: &mut usize,
    ) -> Loaded<()>;

    /// Takes back the accumulators from the group `first` on.
    fn truncate(&mut self, first: usize, heap: &mut usize);

    /// Starts to load what adding these rows will touch.
    fn prefetch(&self, placed: &[Placed], inputs: Inputs<'_>);

    /// Adds rows until one takes `heap` past `room`. Returns how many it added.
    fn add_placed(
        &mut self,
        placed: &[Placed],
        inputs: Inputs<'_>,
        room: usize,
        heap: &mut usize,
    ) -> usize;

    /// Adds all the rows, with the help of other threads.
    fn add_parts(&mut self, parts: &Parts, inputs: Inputs<'_>, heap: &mut usize);

    /// [`Accumulator::add_rows`], for the only group.
    fn add_rows(
        &mut self,
        inputs: Inputs<'_>,
        rows: Range<usize>,
        room: usize,
        heap: &mut usize,
    ) -> usize;

    /// Merges each accumulator of `other`, from `first` on, into the group that `targets` gives.
    fn merge(
        &mut self,
        other: (&Accumulators, usize),
        targets: &[u32],
        offset: u64,
        context: Context,
        heap: &mut usize,
    ) -> Result<()>;

    /// Merges the accumulator of the first of two groups into that of the second.
    fn merge_within(
        &mut self,
        groups: [usize; 2],
        context: Context,
        heap: &mut usize,
    ) -> Result<()>;

    /// What the group's accumulator owns.
    fn heap_bytes(&self, group: usize) -> usize;

    /// [`Accumulator::merge_saved`], where the group may grow by `spare` bytes.
    fn merge_saved(
        &mut self,
        group: usize,
        input: &mut Decoder<'_>,
        spare: usize,
        offset: u64,
        context: Context,
        heap: &mut usize,
    ) -> Result<bool>;

    /// Appends the sizes over `least` of the accumulators that can shrink.
    fn shrinkable_sizes(&self, least: usize, sizes: &mut Vec<usize>);

    /// Shrinks each accumulator that can to at most `bytes`. Returns whether there was any.
    fn shrink(&mut self, bytes: usize, context: Context, heap: &mut usize) -> bool;

    /// Gives `take` each group's mass, with what it may have `lost`, and the bytes that it owns.
    fn weigh(&self, lost: &[f64], take: &mut dyn FnMut(f64, usize));

    /// Keeps the groups for which `keep` is true, and returns a bound on any one of the others.
    fn retain(&mut self, keep: &[bool], lost: &[f64], heap: &mut usize) -> Dropped;

    fn holds_raw_keys(&self) -> bool;

    fn write(&self, group: usize, out: &mut Encoder<'_>);
}

/// Runs `change`, and keeps `heap` right.
#[inline(always)]
fn resizing<A: Accumulator, T>(
    state: &mut A,
    heap: &mut usize,
    change: impl FnOnce(&mut A) -> T,
) -> T {
    let before = state.heap_bytes();
    let result = change(state);
    *heap = *heap - before + state.heap_bytes();
    result
}

#[inline(always)]
fn add_row<A: Accumulator>(
    state: &mut A,
    inputs: Inputs<'_>,
    row: usize,
    parameters: &A::Parameters,
    heap: &mut usize,
) {
    if let Some(input) = inputs.get(row) {
        let before = state.heap_bytes();
        state.add(input, parameters);
        let key_bytes = input.key.bytes.len();
        debug_assert!(
            A::MOST_GROWTH.is_none_or(|most| state.heap_bytes() <= before + most + 2 * key_bytes)
        );
        *heap = *heap - before + state.heap_bytes();
    }
}

/// Shares out `parts` among threads. The `work` on each keeps its own copy of `heap` right.
fn share_resizing<T: Send>(
    parts: impl Iterator<Item = T>,
    heap: &mut usize,
    work: impl Fn(T, &mut usize) + Sync,
) {
    let (before, after) = (*heap, AtomicUsize::new(*heap));
    share_out(parts, |part| {
        let mut own = before;
        work(part, &mut own);
        after.fetch_add(own.wrapping_sub(before), Relaxed);
    });
    *heap = after.into_inner();
}

/// Starts to load what adding rows will touch. The `states` are those of the groups from `first` on.
/// Each step is taken for all the rows, so that its cache misses overlap.
#[inline(never)]
fn prefetch_rows<A: Accumulator>(
    states: &[A],
    first: usize,
    placed: &[Placed],
    inputs: Inputs<'_>,
) {
    for placed in placed {
        prefetch(states, placed.group as usize - first);
        if size_of::<A>() > 16 {
            // It may lie across two cache lines, and then ends in that of the next one's start.
            prefetch(states, placed.group as usize - first + 1);
        }
    }
    prefetch_step(states, first, placed, inputs, Prefetch::First);
    prefetch_step(states, first, placed, inputs, Prefetch::Second);
}

#[inline(always)]
fn prefetch_step<A: Accumulator>(
    states: &[A],
    first: usize,
    placed: &[Placed],
    inputs: Inputs<'_>,
    step: Prefetch,
) {
    for placed in placed {
        if let Some(state) = states.get(placed.group as usize - first) {
            state.prefetch(inputs, placed.row as usize, step);
        }
    }
}

/// [`AnyStates::add_placed`], for the `states` of the groups from `first` on.
#[inline(never)]
fn add_rows<A: Accumulator>(
    states: &mut [A],
    first: usize,
    placed: &[Placed],
    inputs: Inputs<'_>,
    parameters: &A::Parameters,
    room: usize,
    heap: &mut usize,
) -> usize {
    for (done, placed) in placed.iter().enumerate() {
        let state = &mut states[placed.group as usize - first];
        add_row(state, inputs, placed.row as usize, parameters, heap);
        if *heap > room {
            return done + 1;
        }
    }
    placed.len()
}

/// A bound on all of a group's records: those that it holds, and those that it may have `lost`.
#[inline]
fn all_records(state: &impl Accumulator, lost: Option<&f64>) -> Dropped {
    let held = state.as_dropped();
    Dropped {
        mass: lost.map_or(held.mass, |lost| add_up(held.mass, *lost)),
        ..held
    }
}

impl<A: Accumulator> States<A> {
    #[inline(always)]
    pub(super) fn add(&mut self, group: usize, inputs: Inputs<'_>, row: usize, heap: &mut usize) {
        add_row(&mut self.groups[group], inputs, row, &self.parameters, heap);
    }

    #[inline(always)]
    fn append(&mut self, state: A, heap: &mut usize) {
        *heap += state.heap_bytes();
        grow(&mut self.groups, 1);
        self.groups.push(state);
    }
}

impl<A: Listed> AnyStates for States<A> {
    fn push(&mut self, context: Context, heap: &mut usize) -> Result<()> {
        A::new(&self.parameters, context).map(|state| self.append(state, heap))
    }

    fn push_saved(
        &mut self,
        input: &mut Decoder<'_>,
        context: Context,
        heap: &mut usize,
    ) -> Loaded<()> {
        A::read(input, &self.parameters, context).map(|state| self.append(state, heap))
    }

    fn truncate(&mut self, first: usize, heap: &mut usize) {
        (self.groups.drain(first..)).for_each(|state| *heap -= state.heap_bytes());
    }

    fn prefetch(&self, placed: &[Placed], inputs: Inputs<'_>) {
        prefetch_rows(&self.groups, 0, placed, inputs);
    }

    fn add_placed(
        &mut self,
        placed: &[Placed],
        inputs: Inputs<'_>,
        room: usize,
        heap: &mut usize,
    ) -> usize {
        add_rows(
            &mut self.groups,
            0,
            placed,
            inputs,
            &self.parameters,
            room,
            heap,
        )
    }

    fn add_parts(&mut self, parts: &Parts, inputs: Inputs<'_>, heap: &mut usize) {
        let firsts = (0..).step_by(parts.groups);
        let parts = (self.groups.chunks_mut(parts.groups).zip(firsts)).zip(parts.iter());
        let parameters = &self.parameters;
        share_resizing(parts, heap, |((states, first), placed), heap| {
            for block in placed.chunks(OVERLAPPED) {
                prefetch_rows(states, first, block, inputs);
                add_rows(states, first, block, inputs, parameters, usize::MAX, heap);
            }
        });
    }

    fn add_rows(
        &mut self,
        inputs: Inputs<'_>,
        rows: Range<usize>,
        room: usize,
        heap: &mut usize,
    ) -> usize {
        resizing(&mut self.groups[0], heap, |state| {
            state.add_rows(inputs, rows, room, &self.parameters)
        })
    }

    fn merge(
        &mut self,
        (other, first): (&Accumulators, usize),
        targets: &[u32],
        offset: u64,
        context: Context,
        heap: &mut usize,
    ) -> Result<()> {
        for (theirs, &target) in other.typed::<A>().groups[first..].iter().zip(targets) {
            resizing(&mut self.groups[target as usize], heap, |ours| {
                ours.merge(theirs, offset, context)
            })?;
        }
        Ok(())
    }

    fn merge_saved(
        &mut self,
        group: usize,
        input: &mut Decoder<'_>,
        spare: usize,
        offset: u64,
        context: Context,
        heap: &mut usize,
    ) -> Result<bool> {
        resizing(&mut self.groups[group], heap, |state| {
            let room = state.heap_bytes() + spare;
            state.merge_saved(input, room, offset, &self.parameters, context)
        })
    }

    fn merge_within(
        &mut self,
        groups: [usize; 2],
        context: Context,
        heap: &mut usize,
    ) -> Result<()> {
        let [from, into] = self.groups.get_disjoint_mut(groups).expect("they differ");
        resizing(into, heap, |into| into.merge(from, 0, context))
    }

    fn heap_bytes(&self, group: usize) -> usize {
        self.groups[group].heap_bytes()
    }

    fn shrinkable_sizes(&self, least: usize, sizes: &mut Vec<usize>) {
        if A::SHRINK.is_some() {
            sizes.extend(
                self.groups
                    .iter()
                    .map(A::heap_bytes)
                    .filter(|size| *size > least),
            );
        }
    }

    fn shrink(&mut self, bytes: usize, context: Context, heap: &mut usize) -> bool {
        let Some(shrink) = A::SHRINK else {
            return false;
        };
        let is_large = |state: &A| state.heap_bytes() > bytes;
        let (any, each) = (
            self.groups.iter().any(is_large),
            Parts::groups_in_each(self.groups.len()),
        );
        let shrink_all = |states: &mut [A], heap: &mut usize| {
            for state in states.iter_mut().filter(|state| is_large(state)) {
                resizing(state, heap, |state| shrink(state, bytes, context));
            }
        };
        // Shrinking may briefly take an eighth of the budget more, and 32 parts may shrink at once.
        if each > 1 && bytes < context.memory / 256 && *heap > SHARED_BYTES {
            share_resizing(self.groups.chunks_mut(each), heap, shrink_all);
        } else {
            shrink_all(&mut self.groups, heap);
        }
        any
    }

    fn weigh(&self, lost: &[f64], take: &mut dyn FnMut(f64, usize)) {
        for (group, state) in self.groups.iter().enumerate() {
            take(all_records(state, lost.get(group)).mass, state.heap_bytes());
        }
    }

    fn retain(&mut self, keep: &[bool], lost: &[f64], heap: &mut usize) -> Dropped {
        let (mut group, mut evicted) = (0, Dropped::NONE);
        self.groups.retain(|state| {
            if !keep[group] {
                evicted = evicted.or(all_records(state, lost.get(group)));
                *heap -= state.heap_bytes();
            }
            group += 1;
            keep[group - 1]
        });
        self.groups.shrink_to(with_slack(self.groups.len()));
        evicted
    }

    fn holds_raw_keys(&self) -> bool {
        self.groups.iter().any(A::holds_raw_keys)
    }

    fn write(&self, group: usize, out: &mut Encoder<'_>) {
        self.groups[group].write(out);
    }
}
