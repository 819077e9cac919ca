//! A sliding window whose records have outgrown its log, as summaries of stretches of them.
//!
//! More panes make the one at the edge thinner, but leave each less memory. So when memory runs
//! short, large accumulators shrink first, then the panes become fewer and longer, and only then
//! are small accumulators shrunk and groups evicted.

use std::ops::Range;

use dipnet::internal::check;

use super::super::store::check_slot;
use crate::aggregate::{Kind, Rows};
use crate::base::{Decoder, Encoder, Error, ErrorKind, LAST, Loaded, MEMORY, Result};
use crate::exec::{Edge, Groups, Slot, Store};
use crate::plan::Plan;

/// The panes become longer before an accumulator is shrunk below this.
const USEFUL_ACCUMULATOR_BYTES: usize = 2048;
/// They do not become so long that a window has fewer.
const LEAST_PANES: i128 = 4;
const MOST_SHIFT: u8 = 72;

#[derive(Clone, Debug)]
pub(super) struct Panes {
    pub(super) store: Store,
    /// A tick belongs to pane `tick >> shift`, so panes of different lengths can still merge.
    shift: u8,
    /// No earlier tick is held, if that is known.
    held_from: Option<i128>,
    /// The window's, in ticks.
    length: i128,
}

impl Panes {
    /// For a window that now starts at `first`.
    pub(super) fn new(first: i128, length: i128, budget: usize, plan: &Plan) -> Result<Self> {
        if !plan.steps().may_have_panes() {
            let (what, other_way) = match plan.steps().is_sql() {
                true => (
                    "this query",
                    ". Counts, extremes and percentiles alone would go on with bounds",
                ),
                false => ("a sample", ""),
            };
            let why = format!(
                "{what} of {LAST} needs all of those records, and {MEMORY} cannot hold them: raise it, or shorten {LAST}{other_way}"
            );
            return Err(Error::new(ErrorKind::Memory, why));
        }
        let panes = match plan.steps().kinds() {
            [Kind::Count(()) | Kind::NetWeight(())] if plan.steps().groups.is_empty() => {
                (plan.memory() >> 11).min(2048)
            }
            _ => (plan.memory() >> 14).clamp(2, 64),
        };
        let ticks = (length as u128).div_ceil(panes as u128).next_power_of_two();
        Ok(Self {
            store: Store::new(budget),
            shift: ticks.trailing_zeros() as u8,
            held_from: Some(first),
            length,
        })
    }

    /// The number of the pane that holds `tick`.
    #[inline]
    pub(super) fn of(&self, tick: i128) -> i128 {
        tick >> self.shift
    }

    /// Removes the panes that end before the tick `first`.
    pub(super) fn expire(&mut self, first: i128) {
        self.store.remove_before(Slot::Pane, self.of(first));
        self.held_from = self.held_from.max(Some(self.of(first) << self.shift));
    }

    /// Adds rows to the pane that holds `tick`.
    pub(super) fn add_rows(
        &mut self,
        tick: i128,
        rows: Rows<'_>,
        mut range: Range<usize>,
        plan: &Plan,
    ) -> Result<()> {
        while !range.is_empty() {
            range.start = self
                .store
                .grow(Slot::Pane(self.of(tick)), plan, |groups, room| {
                    groups.add_rows(rows, range.clone(), room, plan.context())
                })?;
            self.fit(plan)?;
        }
        Ok(())
    }

    fn fit(&mut self, plan: &Plan) -> Result<()> {
        while self.store.is_full() && self.length >> (self.shift + 1) >= LEAST_PANES {
            if !self.store.free_by_shrinking(USEFUL_ACCUMULATOR_BYTES, plan) {
                self.lengthen(self.shift + 1, plan)?;
            }
        }
        self.store.fit(plan)
    }

    /// Merges the panes into those of 2^`shift` ticks, if those are longer.
    fn lengthen(&mut self, shift: u8, plan: &Plan) -> Result<()> {
        let more = shift.saturating_sub(self.shift);
        let mut short = self.store.take_all();
        self.shift += more;
        while let Some(pane) = short.next(Slot::Pane, i128::MIN) {
            let (groups, long) = (
                short.remove(Slot::Pane(pane)).expect("it was just found"),
                Slot::Pane(pane >> more),
            );
            match self.store.get(long) {
                Some(_) => self.store.merge_into(long, &groups, 0, plan)?,
                None => self.store.insert(long, groups),
            }
        }
        Ok(())
    }

    /// The first step of merging `other` into a window that starts at `first`.
    pub(super) fn begin_merge(&mut self, other: &Self, first: i128, plan: &Plan) -> Result<()> {
        self.lengthen(other.shift, plan)?;
        self.held_from = self.held_from.min(other.held_from);
        self.expire(first);
        self.store.note_losses_of(&other.store);
        self.fit(plan)
    }

    /// Adds the groups of one of `other`'s panes, unless it ends before the tick `first`.
    pub(super) fn merge_pane(
        &mut self,
        other: &Self,
        (pane, groups): (i128, &Groups),
        first: i128,
        offset: u64,
        plan: &Plan,
    ) -> Result<()> {
        if pane >= other.of(first) {
            self.store.merge_into(
                Slot::Pane(pane >> (self.shift - other.shift)),
                groups,
                offset,
                plan,
            )?;
        }
        self.fit(plan)
    }

    /// Merges into `answer` the panes that lie wholly in the window from `first` on, and returns
    /// the one that lies partly in it.
    pub(super) fn assemble(
        &self,
        first: i128,
        answer: &mut Store,
        plan: &Plan,
    ) -> Result<Option<Edge<'_>>> {
        let end = (self.of(first) + 1) << self.shift;
        let start = (end - (1 << self.shift)).max(self.held_from.unwrap_or(i128::MIN));
        let mut edge = None;
        for (pane, groups) in self.store.from(Slot::Pane, self.of(first)) {
            if pane == self.of(first) && start < first {
                edge = Some(Edge {
                    groups,
                    share: (end - first) as f64 / (end - start) as f64,
                });
            } else {
                answer.merge_into(Slot::WHOLE, groups, 0, plan)?;
                answer.fit(plan)?;
            }
        }
        Ok(edge)
    }

    pub(super) fn write(&self, out: &mut Encoder<'_>) {
        self.store.write(out.put(&self.shift).put(&self.held_from));
    }

    pub(super) fn read_head(input: &mut Decoder<'_>, length: i128, budget: usize) -> Loaded<Self> {
        let shift = input.get()?;
        check::intact(shift <= MOST_SHIFT, "the panes are too long")?;
        let held_from = input.since_version_2::<Option<i128>>()?.flatten();
        check::intact(
            held_from.is_none_or(|tick| tick.unsigned_abs() < 1 << 74),
            "a time is out of range",
        )?;
        Ok(Self {
            shift,
            held_from,
            length,
            store: Store::read_head(input, budget)?,
        })
    }

    /// Gives `take` each saved pane. No more than one of them is in memory for that.
    pub(super) fn read_each<E: From<dipnet::Error>>(
        input: &mut Decoder<'_>,
        plan: &Plan,
        mut take: impl FnMut(i128, Box<Groups>) -> Result<(), E>,
    ) -> Result<(), E> {
        Store::read_slots(input, Slot::Pane, |slot, input| {
            check_slot(matches!(slot, Slot::Pane(_)))?;
            take(slot.number(), Box::new(Groups::read(input, plan)?))
        })
    }
}
