//! Windows and panes of groups, under one memory budget.
//!
//! Everything is exact until the budget is reached, and `pressure` says what happens then. Each
//! decision follows a single record and depends only on the state, so it is the same however the
//! input was cut into batches or runs.

mod pressure;

use std::collections::BTreeMap;
use std::ops::Range;

use dipnet::internal::check;

use crate::aggregate::{Rows, usable};
use crate::base::{Decoder, Encoder, Key, Loaded, Result};
use crate::exec::Groups;
use crate::plan::Plan;
pub(super) use pressure::{LAST_RESORT_BYTES, size_that_frees};

/// What some groups are kept as.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Slot {
    /// A window, by its end.
    Window(i128),
    /// A stretch of the stream that windows are made of.
    Pane(i128),
    /// The panes that some neighbouring windows all hold, merged.
    Partial(i128),
}

/// Makes a slot of one kind.
pub(super) type SlotKind = fn(i128) -> Slot;

impl Slot {
    /// The whole stream.
    pub(crate) const WHOLE: Self = Self::Window(0);

    pub(super) fn number(self) -> i128 {
        let (Self::Window(number) | Self::Pane(number) | Self::Partial(number)) = self;
        number
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Store {
    slots: BTreeMap<Slot, Box<Groups>>,
    used: usize,
    limit: usize,
    pub(crate) has_shrunk: bool,
    pub(crate) has_evicted: bool,
}

impl Store {
    pub(crate) fn new(budget: usize) -> Self {
        Self {
            slots: BTreeMap::new(),
            used: 0,
            limit: usable(budget),
            has_shrunk: false,
            has_evicted: false,
        }
    }

    pub(super) fn set_budget(&mut self, budget: usize) {
        self.limit = usable(budget);
    }

    pub(crate) fn bytes(&self) -> usize {
        self.used
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (Slot, &Groups)> {
        self.slots.iter().map(|(slot, groups)| (*slot, &**groups))
    }

    /// The slots of one kind, from the number `first` on.
    pub(super) fn from(
        &self,
        kind: SlotKind,
        first: i128,
    ) -> impl Iterator<Item = (i128, &Groups)> {
        let slots = self.slots.range(kind(first)..=kind(i128::MAX));
        slots.map(|(slot, groups)| (slot.number(), &**groups))
    }

    /// The least number, from `first` on, of a slot of this kind.
    pub(super) fn next(&self, kind: SlotKind, first: i128) -> Option<i128> {
        self.from(kind, first).next().map(|(number, _)| number)
    }

    pub(crate) fn get(&self, slot: Slot) -> Option<&Groups> {
        self.slots.get(&slot).map(|groups| &**groups)
    }

    pub(super) fn remove(&mut self, slot: Slot) -> Option<Box<Groups>> {
        self.slots
            .remove(&slot)
            .inspect(|groups| self.used -= groups.bytes())
    }

    /// Removes the slots of this kind whose numbers are less than `end`.
    pub(super) fn remove_before(&mut self, kind: SlotKind, end: i128) {
        while let Some(number) = self.next(kind, i128::MIN).filter(|number| *number < end) {
            self.remove(kind(number));
        }
    }

    /// Puts `groups` in a slot that is empty, without making room for them.
    pub(super) fn insert(&mut self, slot: Slot, groups: Box<Groups>) {
        self.used += groups.bytes();
        self.slots.insert(slot, groups);
    }

    /// A store like this one, of windows that were taken from it.
    pub(super) fn with_only(&self, windows: impl IntoIterator<Item = (i128, Box<Groups>)>) -> Self {
        let mut store = Self {
            slots: BTreeMap::new(),
            used: 0,
            ..*self
        };
        windows
            .into_iter()
            .for_each(|(end, groups)| store.insert(Slot::Window(end), groups));
        store
    }

    /// Moves every slot into another store.
    pub(super) fn take_all(&mut self) -> Self {
        let empty = self.with_only([]);
        std::mem::replace(self, empty)
    }

    /// Lets `change` grow a slot, given the size past which it must stop. The caller makes room.
    #[inline]
    pub(super) fn grow<T>(
        &mut self,
        slot: Slot,
        plan: &Plan,
        change: impl FnOnce(&mut Groups, usize) -> Result<T>,
    ) -> Result<T> {
        let mut others = self.used;
        let groups = self
            .slots
            .entry(slot)
            .and_modify(|groups| others -= groups.bytes());
        let groups = groups.or_insert_with(|| Box::new(Groups::new(plan)));
        let result = change(groups, self.limit.saturating_sub(others));
        self.used = others + groups.bytes();
        result
    }

    /// Gives a plan without groups its one group, so that no records still have an answer.
    pub(super) fn open_lone_group(&mut self, plan: &Plan) -> Result<()> {
        if plan.steps().groups.is_empty() {
            self.grow(Slot::WHOLE, plan, |groups, _| {
                groups.admit(Key::UNHASHED_EMPTY, plan.context())
            })?;
        }
        self.fit(plan)
    }

    pub(super) fn add_rows(
        &mut self,
        slot: Slot,
        rows: Rows<'_>,
        mut range: Range<usize>,
        plan: &Plan,
    ) -> Result<()> {
        // A field that is only named gets its row too.
        let mut has_names = !rows.columns.described.fields.is_empty();
        while std::mem::take(&mut has_names) || !range.is_empty() {
            range.start = self.grow(slot, plan, |groups, room| {
                groups.add_rows(rows, range.clone(), room, plan.context())
            })?;
            self.fit(plan)?;
        }
        Ok(())
    }

    /// Adds `groups`, whose records come `offset` positions after ours. The caller makes room.
    pub(super) fn merge_into(
        &mut self,
        slot: Slot,
        groups: &Groups,
        offset: u64,
        plan: &Plan,
    ) -> Result<()> {
        if offset == 0 && self.get(slot).is_none() {
            self.insert(slot, Box::new(groups.clone()));
            return Ok(());
        }
        self.grow(slot, plan, |ours, _| {
            ours.merge(groups, offset, plan.context())
        })
    }

    /// Adds one of the store's own slots to another, and removes it unless `keep`. The caller makes room.
    pub(super) fn merge_slot(
        &mut self,
        from: Slot,
        to: Slot,
        keep: bool,
        plan: &Plan,
    ) -> Result<()> {
        let Some(groups) = self.remove(from) else {
            return Ok(());
        };
        if !keep && self.get(to).is_none() {
            self.insert(to, groups);
            return Ok(());
        }
        let merged = self.merge_into(to, &groups, 0, plan);
        if keep {
            self.insert(from, groups);
        }
        merged
    }

    /// Takes on what a store that is being merged into this one has given up.
    pub(super) fn note_losses_of(&mut self, other: &Self) {
        self.has_shrunk |= other.has_shrunk;
        self.has_evicted |= other.has_evicted;
    }

    /// Merges one slot's saved groups while it reads them, so that they need no memory of their own.
    pub(super) fn merge_saved(
        &mut self,
        slot: Slot,
        input: &mut Decoder<'_>,
        offset: u64,
        plan: &Plan,
    ) -> Result<()> {
        let evicted = Groups::read_evicted(input, plan)?;
        let count = input.get::<u64>()?;
        check::intact(
            count == 1 || !plan.steps().groups.is_empty(),
            "a plan without groups has some",
        )?;
        self.grow(slot, plan, |groups, _| {
            groups.begin_merge(evicted);
            Ok(())
        })?;
        for _ in 0..count {
            // A store that is nearly full makes room from all of its groups, and not from this one alone.
            let spare = self.limit.saturating_sub(self.used).max(self.limit / 16);
            self.has_shrunk |= self.grow(slot, plan, |groups, _| {
                groups.merge_saved(input, evicted, spare, offset, plan)
            })?;
            self.fit(plan)?;
        }
        self.fit(plan)
    }

    pub(super) fn write(&self, out: &mut Encoder<'_>) {
        out.put(&self.has_shrunk)
            .put(&self.has_evicted)
            .put(&self.slots.len());
        for (slot, groups) in &self.slots {
            out.tag(match slot {
                Slot::Window(_) => 0,
                Slot::Pane(_) => 1,
                Slot::Partial(_) => 2,
            });
            groups.write(out.put(&slot.number()));
        }
    }

    /// Lets `take` read the groups of each saved slot.
    /// Version 1 names no kinds of slot, and all of its slots are of the kind `usual`.
    pub(super) fn read_slots<E: From<dipnet::Error>>(
        input: &mut Decoder<'_>,
        usual: SlotKind,
        mut take: impl FnMut(Slot, &mut Decoder<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        const KINDS: [SlotKind; 3] = [Slot::Window, Slot::Pane, Slot::Partial];
        let mut previous = None;
        for _ in 0..input.get::<u64>()? {
            let kind = match input.version {
                1 => usual,
                _ => KINDS[usize::from(input.tag("a slot", 3)?)],
            };
            let slot = kind(input.tick()?);
            check::intact(
                previous.replace(slot) < Some(slot),
                "the windows are not in order",
            )?;
            take(slot, input)?;
        }
        Ok(())
    }

    /// Reads what comes before the slots.
    pub(super) fn read_head(input: &mut Decoder<'_>, budget: usize) -> Loaded<Self> {
        Ok(Self {
            has_shrunk: input.get()?,
            has_evicted: input.get()?,
            ..Self::new(budget)
        })
    }

    /// Reads the slots, which must all be `allowed`.
    pub(super) fn read_body(
        &mut self,
        input: &mut Decoder<'_>,
        usual: SlotKind,
        allowed: impl Fn(Slot) -> bool,
        plan: &Plan,
    ) -> Loaded<()> {
        Self::read_slots(input, usual, |slot, input| {
            check_slot(allowed(slot))?;
            self.insert(slot, Box::new(Groups::read(input, plan)?));
            Ok(())
        })
    }
}

pub(super) fn check_slot(is_allowed: bool) -> Loaded<()> {
    check::intact(is_allowed, "a window or a pane does not fit its plan")
}
