//! Holds sessions: finds them by group and time, and says which is due next.
//!
//! Most groups have one open session, so a group's entry names its newest, and only the others are
//! in an ordered map. A session that ends stays in the lists as garbage until they are compacted.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use crate::aggregate::{Accumulators, Kind, Rows};
use crate::base::{Decoder, Entry, Key, KeyTable, Loaded, Result, grow, with_slack};
use crate::exec::GroupState;
use crate::plan::Plan;

/// A session's place in the lists. Compacting changes it.
pub(super) type Id = u32;
const NO_SESSION: Id = Id::MAX;
/// What an entry of the ordered map takes when its nodes are at their emptiest.
const OLDER_BYTES: usize = 56;

/// A time in 12 bytes, most significant first. An `i128` takes 16, and pads its neighbours to that.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Tick([u32; 3]);

impl Tick {
    const BIAS: i128 = 1 << 95;
    const FIRST: Self = Self([0; 3]);
    const LAST: Self = Self([u32::MAX; 3]);

    #[inline]
    fn new(time: i128) -> Self {
        Self([64, 32, 0].map(|shift| ((time + Self::BIAS) >> shift) as u32))
    }

    #[inline]
    fn get(self) -> i128 {
        let words = self.0.into_iter();
        words.fold(0, |high, word| high << 32 | i128::from(word)) - Self::BIAS
    }
}

/// The times of a session's first and last records.
#[derive(Clone, Copy, Debug)]
pub(super) struct Times {
    pub(super) first: i128,
    pub(super) last: i128,
}

#[derive(Clone, Copy, Debug)]
struct Session {
    first: Tick,
    last: Tick,
    group: Entry,
}

/// What a group keeps in the words of its entry.
#[derive(Clone, Copy)]
struct Group {
    newest: Id,
    /// The end of its last session that closed, or [`Tick::FIRST`].
    closed_until: Tick,
}

impl Group {
    const NEW: Self = Self {
        newest: NO_SESSION,
        closed_until: Tick::FIRST,
    };

    #[inline]
    fn from_words([high, low]: [u64; 2]) -> Self {
        Self {
            newest: (high >> 32) as Id,
            closed_until: Tick([high, low >> 32, low].map(|word| word as u32)),
        }
    }

    #[inline]
    fn words(self) -> [u64; 2] {
        let [a, b, c] = self.closed_until.0;
        [[self.newest, a], [b, c]].map(|[high, low]| u64::from(high) << 32 | u64::from(low))
    }
}

#[derive(Clone, Debug)]
pub(super) struct Table {
    pub(super) groups: KeyTable<2>,
    /// The sessions that are not their group's newest, by their first times.
    older: BTreeMap<(Entry, Tick), Id>,
    sessions: Vec<Session>,
    /// False for garbage.
    is_held: Vec<bool>,
    aggregates: Box<[Accumulators]>,
    /// When to look at each session next. A session that grows keeps its place, so that is a
    /// lower bound, and costs a record nothing.
    due: BinaryHeap<Reverse<(Tick, Id)>>,
    held: usize,
    /// What each session is charged besides what its accumulators own.
    session_bytes: usize,
    /// What the accumulators of held sessions own.
    heap_bytes: usize,
    pub(super) garbage_bytes: usize,
}

impl Table {
    pub(super) fn new(plan: &Plan) -> Self {
        let kinds = plan.steps().kinds();
        let own = size_of::<Session>() + size_of::<bool>() + size_of::<(Tick, Id)>();
        Self {
            groups: KeyTable::default(),
            older: BTreeMap::new(),
            sessions: Vec::new(),
            is_held: Vec::new(),
            aggregates: kinds.iter().map(Accumulators::new).collect(),
            due: BinaryHeap::new(),
            held: 0,
            session_bytes: with_slack(own + kinds.iter().map(Kind::inline_bytes).sum::<usize>()),
            heap_bytes: 0,
            garbage_bytes: 0,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.held
    }

    #[inline]
    pub(super) fn bytes(&self) -> usize {
        self.groups.bytes()
            + self.older.len() * OLDER_BYTES
            + self.held * self.session_bytes
            + self.heap_bytes
            + self.garbage_bytes
    }

    pub(super) fn add_group(&mut self, key: Key<'_>) -> Entry {
        self.groups.insert(key, Group::NEW.words())
    }

    #[inline]
    fn group(&self, group: Entry) -> Group {
        Group::from_words(self.groups.words(group))
    }

    #[inline]
    fn newest(&self, group: Entry) -> Option<Id> {
        Some(self.group(group).newest).filter(|id| *id != NO_SESSION)
    }

    fn change_group(&mut self, entry: Entry, change: impl FnOnce(&mut Group)) {
        let mut group = self.group(entry);
        change(&mut group);
        self.groups.set_words(entry, group.words());
    }

    /// The end of the group's last session that closed.
    pub(super) fn closed_until(&self, group: Entry) -> Option<i128> {
        let end = self.group(group).closed_until;
        (end != Tick::FIRST).then(|| end.get())
    }

    pub(super) fn set_closed_until(&mut self, group: Entry, end: i128) {
        self.change_group(group, |group| group.closed_until = Tick::new(end));
    }

    #[inline]
    pub(super) fn group_of(&self, id: Id) -> Entry {
        self.sessions[id as usize].group
    }

    #[inline]
    pub(super) fn times(&self, id: Id) -> Times {
        let Session { first, last, .. } = self.sessions[id as usize];
        Times {
            first: first.get(),
            last: last.get(),
        }
    }

    pub(super) fn state(&self, id: Id) -> GroupState<'_> {
        GroupState {
            key: self.groups.key(self.group_of(id)),
            aggregates: &self.aggregates,
            index: id as usize,
        }
    }

    pub(super) fn aggregates(&self) -> &[Accumulators] {
        &self.aggregates
    }

    /// The group's sessions that start at `time` or later, in order.
    pub(super) fn from(&self, group: Entry, time: Option<i128>) -> impl Iterator<Item = Id> {
        let from = time.map_or(Tick::FIRST, Tick::new);
        let older = self.older.range((group, from)..=(group, Tick::LAST));
        let newest = (self.newest(group)).filter(|id| self.sessions[*id as usize].first >= from);
        older.map(|(_, id)| *id).chain(newest)
    }

    /// The group's first session that starts after `time`.
    #[inline]
    pub(super) fn after(&self, group: Entry, time: i128) -> Option<Id> {
        self.newest(group)
            .filter(|id| self.times(*id).first > time)?;
        self.from(group, Some(time + 1)).next()
    }

    /// The group's last session that starts at `time` or before.
    #[inline]
    pub(super) fn until(&self, group: Entry, time: i128) -> Option<Id> {
        let newest = self
            .newest(group)
            .filter(|id| self.times(*id).first <= time);
        newest.or_else(|| self.last_older(group, Tick::new(time)))
    }

    fn last_older(&self, group: Entry, until: Tick) -> Option<Id> {
        let mut older = self.older.range((group, Tick::FIRST)..=(group, until));
        older.next_back().map(|(_, id)| *id)
    }

    fn link(&mut self, id: Id) {
        let Session { first, group, .. } = self.sessions[id as usize];
        let (older, newest) = match self.newest(group) {
            Some(newest) if self.sessions[newest as usize].first > first => (Some(id), newest),
            newest => (newest, id),
        };
        if let Some(id) = older {
            (self.older).insert((group, self.sessions[id as usize].first), id);
        }
        self.change_group(group, |group| group.newest = newest);
    }

    fn unlink(&mut self, id: Id) {
        let group = self.group_of(id);
        let mut leaves_map = Some(id);
        if self.newest(group) == Some(id) {
            leaves_map = self.last_older(group, Tick::LAST);
            self.change_group(group, |it| it.newest = leaves_map.unwrap_or(NO_SESSION));
        }
        if let Some(id) = leaves_map {
            self.older
                .remove(&(group, self.sessions[id as usize].first));
        }
    }

    /// Starts a session with no records.
    pub(super) fn open(&mut self, group: Entry, times: Times, plan: &Plan) -> Result<Id> {
        for accumulators in &mut self.aggregates {
            accumulators.push(plan.context(), &mut self.heap_bytes)?;
        }
        Ok(self.append(group, times))
    }

    /// Starts a session with saved accumulators.
    pub(super) fn read(
        &mut self,
        group: Entry,
        times: Times,
        input: &mut Decoder<'_>,
        plan: &Plan,
    ) -> Loaded<Id> {
        for accumulators in &mut self.aggregates {
            accumulators.push_saved(input, plan.context(), &mut self.heap_bytes)?;
        }
        Ok(self.append(group, times))
    }

    fn append(&mut self, group: Entry, times: Times) -> Id {
        let (id, [first, last]) = (
            self.sessions.len(),
            [times.first, times.last].map(Tick::new),
        );
        grow(&mut self.sessions, 1);
        grow(&mut self.is_held, 1);
        self.sessions.push(Session { first, last, group });
        self.is_held.push(true);
        self.held += 1;
        self.link(id as Id);
        id as Id
    }

    /// Widens a session so that it holds `time`. No other may lie between them.
    #[inline]
    pub(super) fn extend(&mut self, id: Id, time: i128) {
        let (session, time) = (&mut self.sessions[id as usize], Tick::new(time));
        session.last = session.last.max(time);
        if time < session.first {
            self.unlink(id);
            self.sessions[id as usize].first = time;
            self.link(id);
        }
    }

    #[inline]
    pub(super) fn add_row(&mut self, id: Id, rows: Rows<'_>, row: usize) {
        for (index, accumulators) in self.aggregates.iter_mut().enumerate() {
            accumulators.add(id as usize, rows.inputs(index), row, &mut self.heap_bytes);
        }
    }

    fn heap_bytes_of(&self, id: Id) -> usize {
        let each = self.aggregates.iter();
        each.map(|list| list.heap_bytes(id as usize)).sum()
    }

    /// Makes one session of two neighbours, and returns it. The smaller is merged into the larger,
    /// so that many joins cost little in any order.
    pub(super) fn join(&mut self, earlier: Id, later: Id, plan: &Plan) -> Result<Id> {
        let (from, into) = match self.heap_bytes_of(earlier) < self.heap_bytes_of(later) {
            true => (earlier, later),
            false => (later, earlier),
        };
        for list in &mut self.aggregates {
            list.merge_within(
                [from, into].map(|id| id as usize),
                plan.context(),
                &mut self.heap_bytes,
            )?;
        }
        let Times { first, last } = self.times(from);
        self.remove(from);
        self.extend(into, first);
        self.extend(into, last);
        Ok(into)
    }

    pub(super) fn remove(&mut self, id: Id) {
        self.unlink(id);
        let owned = self.heap_bytes_of(id);
        self.is_held[id as usize] = false;
        self.held -= 1;
        self.heap_bytes -= owned;
        self.garbage_bytes += self.session_bytes + owned;
    }

    /// Has [`take_due`](Self::take_due) give the session once the frontier is past `time`.
    pub(super) fn set_due(&mut self, id: Id, time: i128) {
        if self.due.len() == self.due.capacity() {
            self.due.reserve_exact(self.due.len() / 4 + 1);
        }
        self.due.push(Reverse((Tick::new(time), id)));
    }

    /// The session that was due first, if that is before `frontier`.
    #[inline]
    pub(super) fn take_due(&mut self, frontier: i128) -> Option<Id> {
        while let Some(&Reverse((time, id))) = self.due.peek()
            && time.get() < frontier
        {
            self.due.pop();
            if self.is_held[id as usize] {
                return Some(id);
            }
        }
        None
    }

    /// Frees the garbage, and the groups that have no session and closed their last before `horizon`.
    pub(super) fn compact(&mut self, horizon: i128) {
        let keep = std::mem::replace(&mut self.is_held, vec![true; self.held]);
        let mut count = 0;
        let new_ids = Vec::from_iter(keep.iter().map(|&is_held| {
            count += Id::from(is_held);
            if is_held { count - 1 } else { NO_SESSION }
        }));
        let renumbered = |id: Id| new_ids.get(id as usize).map_or(NO_SESSION, |id| *id);

        let mut all_owned = self.heap_bytes + std::mem::take(&mut self.garbage_bytes);
        for accumulators in &mut self.aggregates {
            accumulators.retain(&keep, &[], &mut all_owned);
        }
        let mut verdicts = keep.iter();
        self.sessions.retain(|_| verdicts.next() == Some(&true));
        self.sessions.shrink_to(with_slack(self.held));

        let mut due = std::mem::take(&mut self.due).into_vec();
        due.retain_mut(|Reverse((_, id))| {
            *id = renumbered(*id);
            *id != NO_SESSION
        });
        due.shrink_to(with_slack(self.held));
        self.due = due.into();

        self.groups.retain(|_, words| {
            let mut group = Group::from_words(*words);
            group.newest = renumbered(group.newest);
            *words = group.words();
            group.newest != NO_SESSION || group.closed_until.get() >= horizon
        });
        // The entries have moved, but are in their old order, as are the older sessions.
        let mut older = std::mem::take(&mut self.older).into_iter().peekable();
        for group in self.groups.entries() {
            let Some(newest) = self.newest(group) else {
                continue;
            };
            let was = std::mem::replace(&mut self.sessions[newest as usize].group, group);
            while let Some(((_, first), id)) = older.next_if(|((of, _), _)| *of == was) {
                self.sessions[renumbered(id) as usize].group = group;
                self.older.insert((group, first), renumbered(id));
            }
        }
    }

    /// Shrinks each accumulator that can to at most `bytes`, and returns whether there was any.
    /// There must be no garbage.
    pub(super) fn shrink(&mut self, bytes: usize, plan: &Plan) -> bool {
        let lists = self.aggregates.iter_mut();
        lists.fold(false, |any, list| {
            list.shrink(bytes, plan.context(), &mut self.heap_bytes) | any
        })
    }
}
