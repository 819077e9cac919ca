//! The groups of one window or pane: their keys, and a list of accumulators for each aggregate.

mod adding;

use dipnet::internal::check;

use crate::aggregate::{Accumulators, Context, Dropped, Kind};
use crate::base::{
    Decoder, Encoder, Entry, Key, KeyTable, Loaded, Result, add_up, grow, with_slack,
};
use crate::plan::{Extent, Plan, Steps, Work};

/// The struct, its box and its place in the map of windows.
const FIXED_BYTES: usize = 256;
/// One aggregate's list, and the least that is allocated for it.
const LIST_BYTES: usize = size_of::<Accumulators>() + 16;
const _: () = assert!(size_of::<Groups>() <= FIXED_BYTES - 96);
/// How many groups are merged in one call for each aggregate.
const MERGED_AT_ONCE: usize = 256;

/// Groups that are evicted are bounded as Space-Saving bounds its keys: a group that is admitted
/// may be one of them, so it starts with the most that any of them had.
#[derive(Clone, Debug)]
pub(crate) struct Groups {
    /// Each key with its group's index, which is also its place in the order of the entries.
    keys: KeyTable<1>,
    aggregates: Box<[Accumulators]>,
    /// The mass that each group may have lost. It is empty until a group is evicted.
    lost: Vec<f64>,
    /// Bounds any one group that is absent.
    evicted: Dropped,
    /// What each group is charged besides its key and what its accumulators own.
    group_bytes: usize,
    /// What the accumulators own.
    heap_bytes: usize,
    /// The most that a row can add to that, besides twice its keys, if every aggregate has a bound.
    most_growth: Option<usize>,
}

/// The pane at the start of a sliding window, of which any part may belong to the answer.
#[derive(Clone, Copy)]
pub(crate) struct Edge<'a> {
    pub(crate) groups: &'a Groups,
    /// How much of its time is inside the window, from 0 to 1.
    pub(crate) share: f64,
}

impl<'a> Edge<'a> {
    /// Groups with no records, which get a row even where a window lacks them.
    pub(super) fn blank(groups: &'a Groups) -> Self {
        Self { groups, share: 0.0 }
    }
}

/// Whether the plan may drop groups. SQL may not, since any of its rows could be an alert.
pub(super) fn may_evict(plan: &Plan) -> bool {
    !plan.steps().is_sql() && !plan.steps().groups.is_empty()
}

/// What putting a group's row in order takes for a moment.
fn sorting_bytes(steps: &Steps) -> usize {
    match (&steps.work, &steps.extent) {
        (Work::Aggregate(_, Some(selection)), _)
            if !selection.order.is_empty() && selection.limit.is_none_or(|limit| limit > 1000) =>
        {
            64 + 48 * selection.order.len()
        }
        // Of many overlapping windows, only one is sorted at a time.
        (_, Extent::Windows(windowing)) if windowing.shares_panes() => 0,
        _ => 12,
    }
}

impl Groups {
    pub(crate) fn new(plan: &Plan) -> Self {
        let kinds = plan.steps().kinds();
        Self {
            keys: KeyTable::default(),
            aggregates: kinds.iter().map(Accumulators::new).collect(),
            lost: Vec::new(),
            evicted: Dropped::NONE,
            group_bytes: with_slack(kinds.iter().map(Kind::inline_bytes).sum())
                + sorting_bytes(plan.steps()),
            heap_bytes: 0,
            most_growth: kinds.iter().map(Kind::most_growth).sum(),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.keys.len()
    }

    #[inline]
    pub(crate) fn bytes(&self) -> usize {
        self.fixed_bytes()
            + self.keys.bytes()
            + self.keys.len() * self.group_bytes
            + with_slack(self.lost.len() * size_of::<f64>())
            + self.heap_bytes
    }

    /// What it takes with no groups.
    #[inline]
    pub(super) fn fixed_bytes(&self) -> usize {
        FIXED_BYTES + self.aggregates.len() * LIST_BYTES
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = Entry> {
        self.keys.entries()
    }

    #[inline]
    pub(crate) fn key(&self, entry: Entry) -> &[u8] {
        self.keys.key(entry)
    }

    /// The group's index in each list of accumulators.
    #[inline]
    pub(crate) fn index(&self, entry: Entry) -> usize {
        self.keys.words(entry)[0] as usize
    }

    #[inline(always)]
    pub(crate) fn find(&self, key: Key<'_>) -> Option<usize> {
        self.keys.find(key).map(|entry| self.index(entry))
    }

    pub(crate) fn aggregates(&self) -> &[Accumulators] {
        &self.aggregates
    }

    pub(super) fn into_aggregates(self) -> Vec<Accumulators> {
        self.aggregates.into()
    }

    /// What the group at `index` may have had before it was last admitted. With no index, what a
    /// group that is absent may have had.
    #[inline]
    pub(crate) fn dropped(&self, index: Option<usize>) -> Dropped {
        match index.map(|index| self.lost.get(index).copied()) {
            None => self.evicted,
            Some(Some(mass)) if mass > 0.0 => Dropped {
                mass,
                ..self.evicted
            },
            Some(_) => Dropped::NONE,
        }
    }

    fn has_evicted(&self) -> bool {
        self.evicted.mass > 0.0
    }

    /// The group's index. It is added if it is new.
    #[inline(always)]
    pub(super) fn admit(&mut self, key: Key<'_>, context: Context) -> Result<usize> {
        match self.find(key) {
            Some(index) => Ok(index),
            None => self.admit_new(key, context),
        }
    }

    fn admit_new(&mut self, key: Key<'_>, context: Context) -> Result<usize> {
        for accumulators in &mut self.aggregates {
            // Only a question's accumulator can fail, and it has no other.
            accumulators.push(context, &mut self.heap_bytes)?;
        }
        if self.has_evicted() {
            grow(&mut self.lost, 1);
            self.lost.push(self.evicted.mass);
        }
        let index = self.len();
        self.keys.insert(key, [index as u64]);
        Ok(index)
    }

    /// Shrinks each accumulator that can to at most `bytes`. Returns whether there was any.
    pub(super) fn shrink(&mut self, bytes: usize, context: Context) -> bool {
        let lists = self.aggregates.iter_mut();
        lists.fold(false, |any, list| {
            list.shrink(bytes, context, &mut self.heap_bytes) | any
        })
    }

    /// Gives `take` each group's mass, and what evicting it would free. Only a question's groups
    /// are evicted, so each has one accumulator.
    pub(super) fn weigh(&self, mut take: impl FnMut(f64, usize)) {
        let mut entries = self.entries();
        self.aggregates[0].weigh(&self.lost, &mut |mass, heap_bytes| {
            let key = entries.next().map_or(&[][..], |entry| self.key(entry));
            take(
                mass,
                KeyTable::<1>::entry_bytes(key) + self.group_bytes + heap_bytes,
            );
        });
    }

    /// Evicts the groups for which `keep` is false.
    pub(super) fn retain(&mut self, keep: &[bool]) {
        let evicted = self.aggregates[0].retain(keep, &self.lost, &mut self.heap_bytes);
        self.evicted = self.evicted.or(evicted);
        let mut kept = 0;
        self.keys.retain(|_, [index]| {
            let was = std::mem::replace(index, kept as u64) as usize;
            if let Some(&lost) = self.lost.get(was) {
                self.lost[kept] = lost;
            }
            kept += usize::from(keep[was]);
            keep[was]
        });
        self.resize_lost();
    }

    fn resize_lost(&mut self) {
        let len = if self.has_evicted() { self.len() } else { 0 };
        self.lost.reserve_exact(len.saturating_sub(self.lost.len()));
        self.lost.resize(len, 0.0);
        self.lost.shrink_to(with_slack(len));
    }

    /// The first step of a merge: any group may be one that the other side has `evicted`.
    pub(super) fn begin_merge(&mut self, evicted: Dropped) {
        if evicted.mass > 0.0 {
            self.evicted = self.evicted.and(evicted);
            self.resize_lost();
            self.lost
                .iter_mut()
                .for_each(|lost| *lost = add_up(*lost, evicted.mass));
        }
    }

    /// The second step, for a group that the other side holds: what it has `lost` there replaces
    /// the allowance that the first step made.
    fn settle_lost(&mut self, index: usize, lost: f64, evicted: Dropped) {
        if let Some(ours) = self.lost.get_mut(index).filter(|ours| ours.is_finite()) {
            *ours = add_up(add_up(*ours, -evicted.mass).max(0.0), lost);
        }
    }

    /// Adds `other`'s groups, whose records come `offset` positions after ours.
    pub(super) fn merge(&mut self, other: &Self, offset: u64, context: Context) -> Result<()> {
        self.begin_merge(other.evicted);
        let (mut entries, mut targets) = (other.entries(), [0; MERGED_AT_ONCE]);
        for first in (0..other.len()).step_by(targets.len()) {
            let targets = &mut targets[..(other.len() - first).min(MERGED_AT_ONCE)];
            for ((target, index), entry) in targets.iter_mut().zip(first..).zip(entries.by_ref()) {
                let group = self.admit(Key::new(other.key(entry)), context)?;
                if let Some(&lost) = other.lost.get(index) {
                    self.settle_lost(group, lost, other.evicted);
                }
                *target = group as u32;
            }
            for (ours, theirs) in self.aggregates.iter_mut().zip(&other.aggregates) {
                ours.merge(
                    (theirs, first),
                    targets,
                    offset,
                    context,
                    &mut self.heap_bytes,
                )?;
            }
        }
        Ok(())
    }

    /// Merges the next saved group, of groups that began with `evicted`. Each accumulator may grow
    /// by `spare` bytes. Returns whether any had to shrink.
    pub(super) fn merge_saved(
        &mut self,
        input: &mut Decoder<'_>,
        evicted: Dropped,
        spare: usize,
        offset: u64,
        plan: &Plan,
    ) -> Result<bool> {
        let (key, context) = (input.key()?.to_vec(), plan.context());
        check_key(&key, plan)?;
        let lost = if evicted.mass > 0.0 {
            input.magnitude()?
        } else {
            0.0
        };
        let index = self.admit(Key::new(&key), context)?;
        self.settle_lost(index, lost, evicted);
        let mut has_shrunk = false;
        for accumulators in &mut self.aggregates {
            has_shrunk |= accumulators.merge_saved(
                index,
                input,
                spare,
                offset,
                context,
                &mut self.heap_bytes,
            )?;
        }
        Ok(has_shrunk)
    }

    pub(super) fn write(&self, out: &mut Encoder<'_>) {
        out.put(&self.evicted).put(&self.len());
        for (index, entry) in self.entries().enumerate() {
            out.bytes(self.key(entry));
            if let Some(lost) = self.lost.get(index) {
                out.put(lost);
            }
            self.aggregates
                .iter()
                .for_each(|accumulators| accumulators.write(index, out));
        }
    }

    /// Reads what comes before the groups: the bound on those that were evicted.
    pub(super) fn read_evicted(input: &mut Decoder<'_>, plan: &Plan) -> Loaded<Dropped> {
        let evicted: Dropped = input.get()?;
        check::intact(
            evicted.mass == 0.0 || may_evict(plan),
            "groups were evicted that cannot be",
        )?;
        Ok(evicted)
    }

    pub(super) fn read(input: &mut Decoder<'_>, plan: &Plan) -> Loaded<Self> {
        let mut groups = Self {
            evicted: Self::read_evicted(input, plan)?,
            ..Self::new(plan)
        };
        let mut count = 0;
        groups.keys = KeyTable::read_with(input, |input| {
            if groups.evicted.mass > 0.0 {
                grow(&mut groups.lost, 1);
                groups.lost.push(input.magnitude()?);
            }
            for accumulators in &mut groups.aggregates {
                accumulators.push_saved(input, plan.context(), &mut groups.heap_bytes)?;
            }
            count += 1;
            Ok([count - 1])
        })?;
        groups
            .entries()
            .try_for_each(|entry| check_key(groups.key(entry), plan))?;
        check::intact(
            count > 0 || !plan.steps().groups.is_empty(),
            "a plan without groups has no answer",
        )?;
        Ok(groups)
    }
}

fn check_key(key: &[u8], plan: &Plan) -> Loaded<()> {
    check::intact(
        key.is_empty() || !plan.steps().groups.is_empty(),
        "a plan without groups has some",
    )
}
