//! One aggregate's accumulators for all the groups of a window, in one list.
//!
//! They lie side by side at their own size, so a count takes eight bytes and no allocation. The
//! methods that change them keep `heap`, the caller's sum of what they own.

use std::ops::Range;

use dipnet::internal::prefetch;

use super::Accumulators;
use crate::aggregate::{Accumulator, Context, Dropped, Inputs, Prefetch};
use crate::base::{Decoder, Encoder, Loaded, Result, add_up, grow, with_slack};

/// Stands for the group of a row whose group is new.
pub(crate) const NO_GROUP: u32 = u32::MAX;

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

/// Defines the enums that have a variant for each accumulator.
macro_rules! accumulators {
    ($($name:ident),* $(,)?) => {
        /// Which accumulator a plan keeps, with its parameters.
        #[derive(Clone, Debug, PartialEq)]
        pub(crate) enum Kind {
            $($name(<$name as Accumulator>::Parameters),)*
        }

        /// The accumulators of one kind, one for each group.
        #[derive(Clone, Debug)]
        pub(crate) enum Accumulators {
            $($name(states::States<$name>),)*
        }

        /// How a SQL function answers, from its accumulator and its constant.
        #[derive(Clone, Copy)]
        #[expect(dead_code, reason = "some accumulators serve only the ready-made questions")]
        pub(crate) enum Answer {
            $($name(fn(&$name, crate::base::Number) -> crate::base::Value<'static>),)*
        }

        impl Kind {
            pub(crate) fn may_be_approximate(&self) -> bool {
                match self {
                    $(Self::$name(_) => $name::MAY_BE_APPROXIMATE,)*
                }
            }

            /// The size of one accumulator, besides what it owns.
            pub(crate) fn inline_bytes(&self) -> usize {
                match self {
                    $(Self::$name(_) => size_of::<$name>(),)*
                }
            }
        }

        impl Accumulators {
            pub(crate) fn new(kind: &Kind) -> Self {
                match kind.clone() {
                    $(Kind::$name(parameters) => Self::$name(states::States { parameters, groups: Vec::new() }),)*
                }
            }

            /// Adds one row to a group, which is too little work for a virtual call.
            #[inline(always)]
            pub(crate) fn add(&mut self, group: usize, inputs: Inputs<'_>, row: usize, heap: &mut usize) {
                match self {
                    $(Self::$name(states) => states.add(group, inputs, row, heap),)*
                }
            }
        }

        impl std::ops::Deref for Accumulators {
            type Target = dyn AnyStates;

            #[inline]
            fn deref(&self) -> &Self::Target {
                match self {
                    $(Self::$name(states) => states,)*
                }
            }
        }

        impl std::ops::DerefMut for Accumulators {
            #[inline]
            fn deref_mut(&mut self) -> &mut Self::Target {
                match self {
                    $(Self::$name(states) => states,)*
                }
            }
        }

        impl Answer {
            pub(crate) fn kind(self) -> Kind {
                match self {
                    $(Self::$name(_) => Kind::$name(Default::default()),)*
                }
            }

            pub(crate) fn of(self, accumulators: &Accumulators, group: usize, constant: crate::base::Number) -> crate::base::Value<'static> {
                match self {
                    $(Self::$name(answer) => answer(&accumulators.typed::<$name>().groups[group], constant),)*
                }
            }
        }

        $(impl Listed for $name {
            #[inline]
            fn states(accumulators: &Accumulators) -> Option<&states::States<Self>> {
                match accumulators {
                    Accumulators::$name(states) => Some(states),
                    _ => None,
                }
            }
        })*
    };
}
pub(super) use accumulators;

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

    /// Starts to load what the rows from `first` on will touch, given their `groups`.
    fn prefetch(&self, groups: &[u32], inputs: Inputs<'_>, first: usize);

    /// Adds the rows from `first` on to `groups`, until one takes `heap` past `room`. Returns how
    /// many it added.
    fn add_to_groups(
        &mut self,
        inputs: Inputs<'_>,
        first: usize,
        groups: &[u32],
        room: usize,
        heap: &mut usize,
    ) -> usize;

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
        if let Some(input) = inputs.get(row) {
            resizing(
                &mut self.groups[group],
                heap,
                #[inline(always)]
                |state| state.add(input, &self.parameters),
            );
        }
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

    fn prefetch(&self, groups: &[u32], inputs: Inputs<'_>, first: usize) {
        for &group in groups.iter().filter(|group| **group != NO_GROUP) {
            prefetch(&self.groups, group as usize);
            if size_of::<A>() > 16 {
                // It may lie across two cache lines, and then ends in that of the next one's start.
                prefetch(&self.groups, group as usize + 1);
            }
        }
        for step in [Prefetch::First, Prefetch::Second] {
            for (&group, row) in groups.iter().zip(first..) {
                if let Some(state) = self.groups.get(group as usize)
                    && let Some(input) = inputs.get(row)
                {
                    state.prefetch(input, step);
                }
            }
        }
    }

    fn add_to_groups(
        &mut self,
        inputs: Inputs<'_>,
        first: usize,
        groups: &[u32],
        room: usize,
        heap: &mut usize,
    ) -> usize {
        for (done, &group) in groups.iter().enumerate() {
            self.add(group as usize, inputs, first + done, heap);
            if *heap > room {
                return done + 1;
            }
        }
        groups.len()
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
        let large = self
            .groups
            .iter_mut()
            .filter(|state| state.heap_bytes() > bytes);
        large
            .map(|state| resizing(state, heap, |state| shrink(state, bytes, context)))
            .count()
            > 0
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
