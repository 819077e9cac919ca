//! Session windows: for each group, the records that are at most a gap apart.
//!
//! A record widens a session or starts one, and may close the gap between two, which then merge.
//! So records within the lateness give the sessions that they would in order of time.
//!
//! With a longest session, where one is cut depends on where it starts, and a merge cannot be
//! undone. So a session takes no later records until its start is settled, which means that the
//! frontier has reached it. Until then each later time is a piece of its own.

mod table;

use dipnet::internal::check;

use super::super::store::{LAST_RESORT_BYTES, size_that_frees};
use super::late::LateRecords;
use super::watermark::Watermark;
use crate::aggregate::{Accumulators, usable};
use crate::base::{
    Clock, Decoder, Encoder, Entry, Error, ErrorKind, Key, LATENESS, Loaded, MEMORY, Notice,
    Result, check_tick, counted, grow,
};
use crate::exec::{GroupState, Output, Pushed};
use crate::plan::{Plan, SessionRule};
use table::{Id, Table, Times};

/// How many rows have their groups prefetched at once.
const BLOCK: usize = 16;
/// Less garbage than this is not worth compacting, unless the memory is full.
const LEAST_GARBAGE_BYTES: usize = 64 << 10;

#[derive(Clone, Debug)]
pub(crate) struct Sessions {
    rule: SessionRule,
    table: Table,
    watermark: Watermark,
    /// The sessions that end before this are closed.
    frontier: Option<i128>,
    late: LateRecords,
    pub(in crate::exec) has_shrunk: bool,
    /// Whether a session stays after it has been reported, so that it is saved too.
    pub(crate) keeps_closed: bool,
}

impl Sessions {
    pub(in crate::exec) fn new(rule: SessionRule, plan: &Plan) -> Self {
        Self {
            rule,
            table: Table::new(plan),
            watermark: Watermark::new(rule.gap + plan.lateness().unwrap_or(0)),
            frontier: None,
            late: LateRecords::default(),
            has_shrunk: false,
            keeps_closed: false,
        }
    }

    #[inline]
    fn end(&self, times: Times) -> i128 {
        times.last + self.rule.gap
    }

    #[inline]
    fn is_open(&self, times: Times) -> bool {
        Some(self.end(times)) >= self.frontier
    }

    /// Whether no record within the lateness can change where the session must be cut.
    #[inline]
    fn is_settled(&self, times: Times) -> bool {
        self.rule.longest.is_none() || Some(times.first) <= self.frontier
    }

    /// Whether `later` continues `earlier`, if nothing comes before that.
    #[inline]
    fn continues(&self, earlier: Times, later: Times) -> bool {
        later.first <= self.end(earlier)
            && (self.rule.longest).is_none_or(|longest| later.last - earlier.first <= longest)
    }

    #[inline]
    fn joins(&self, earlier: Times, later: Times) -> bool {
        self.continues(earlier, later) && self.is_settled(earlier)
    }

    pub(in crate::exec) fn push(
        &mut self,
        pushed: Pushed<'_>,
        plan: &Plan,
        output: &mut impl Output,
    ) -> Result<()> {
        let (lateness, by_arrival) = (plan.lateness(), plan.clock() == Some(&Clock::Arrival));
        let hashes = |from: usize| {
            let groups = pushed.rows.columns.groups.iter();
            groups.skip(from).take(BLOCK).map(|group| group.hash)
        };
        let mut row = 0;
        for (index, time) in pushed.times().iter().enumerate() {
            let Some(mut time) = time.map(|time| time.0) else {
                continue;
            };
            if let Some(lateness) = lateness
                && let Some(newest) = self.watermark.take(&mut time, by_arrival)
            {
                self.close_before(newest - lateness, plan, output)?;
            }
            if pushed.rows.index(row) == Some(index) {
                if row.is_multiple_of(BLOCK) {
                    (self.table.groups).prefetch(hashes(row + BLOCK), hashes(row + 2 * BLOCK));
                }
                self.add(time, pushed, row, plan)?;
                row += 1;
            }
        }
        Ok(())
    }

    fn add(&mut self, time: i128, pushed: Pushed<'_>, row: usize, plan: &Plan) -> Result<()> {
        let Some(id) = self.session_for(pushed.rows.group(row), time, plan)? else {
            self.late.add(1, pushed.line(row));
            return Ok(());
        };
        self.table.extend(id, time);
        self.table.add_row(id, pushed.rows, row);
        self.join_following(id, plan)?;
        self.fit(plan)
    }

    /// The session that takes a record, which may be a new one. There is none if the record belongs
    /// to one that has closed, or would have by now.
    #[inline]
    fn session_for(&mut self, key: Key<'_>, time: i128, plan: &Plan) -> Result<Option<Id>> {
        let record = Times {
            first: time,
            last: time,
        };
        let group = self.table.groups.find(key);
        let earlier = group.and_then(|group| self.table.until(group, time));
        let earlier = earlier.filter(|id| {
            let times = self.table.times(*id);
            self.is_open(times) && (time <= times.last || self.joins(times, record))
        });
        let closed_until = || self.table.closed_until(group?);
        if earlier.is_some() || !self.is_open(record) || Some(time) <= closed_until() {
            return Ok(earlier);
        }
        let group = group.unwrap_or_else(|| self.table.add_group(key));
        let later = self.table.after(group, time);
        if let Some(id) = later.filter(|id| self.joins(record, self.table.times(*id))) {
            return Ok(Some(id));
        }
        let id = self.table.open(group, record, plan)?;
        self.schedule(id);
        Ok(Some(id))
    }

    /// Arranges to look at a session when it settles, or else when it may close.
    fn schedule(&mut self, id: Id) {
        let times = self.table.times(id);
        let due = match self.is_settled(times) {
            true => self.end(times),
            false => times.first - 1,
        };
        self.table.set_due(id, due);
    }

    /// Merges a session with those that continue it, and returns the result.
    #[inline]
    fn join_following(&mut self, mut id: Id, plan: &Plan) -> Result<Id> {
        while let times = self.table.times(id)
            && let Some(next) = self.table.after(self.table.group_of(id), times.first)
            && self.joins(times, self.table.times(next))
        {
            id = self.table.join(id, next, plan)?;
        }
        Ok(id)
    }

    pub(crate) fn advance(
        &mut self,
        now: i128,
        plan: &Plan,
        output: &mut impl Output,
    ) -> Result<()> {
        let Some(lateness) = plan.lateness() else {
            return Ok(());
        };
        let newest = self.watermark.believe(now);
        self.close_before(newest - lateness, plan, output)
    }

    #[inline]
    fn close_before(
        &mut self,
        frontier: i128,
        plan: &Plan,
        output: &mut impl Output,
    ) -> Result<()> {
        if Some(frontier) <= self.frontier {
            return Ok(());
        }
        self.frontier = Some(frontier);
        let mut closed = Vec::new();
        while let Some(id) = self.table.take_due(frontier) {
            // If a later piece has taken this one's place, that has a turn of its own to come.
            if self.join_following(id, plan)? != id {
                continue;
            }
            if self.is_open(self.table.times(id)) {
                self.schedule(id);
            } else {
                grow(&mut closed, 1);
                closed.push([id; 2]);
            }
        }
        self.sort(&mut closed, plan);
        for [id, _] in closed {
            let times = self.table.times(id);
            output.session([times.first, self.end(times)], self.table.state(id))?;
            (self.table).set_closed_until(self.table.group_of(id), self.end(times));
            if !self.keeps_closed {
                self.table.remove(id);
            }
        }
        Ok(())
    }

    /// Orders sessions, each given by its first and last piece, by their ends and then their groups.
    fn sort(&self, sessions: &mut [[Id; 2]], plan: &Plan) {
        let (table, layout) = (&self.table, plan.steps().group_layout());
        sessions.sort_unstable_by(|&[_, a], &[_, b]| {
            (table.times(a).last.cmp(&table.times(b).last))
                .then_with(|| layout.compare(table.state(a).key, table.state(b).key))
        });
    }

    /// Reports the sessions that have not been reported, as if the input ended here.
    pub(in crate::exec) fn report(&self, plan: &Plan, output: &mut impl Output) -> Result<()> {
        let table = &self.table;
        let mut sessions = Vec::with_capacity(table.len());
        for group in table.groups.entries() {
            let is_due = |id: &Id| !self.keeps_closed || self.is_open(table.times(*id));
            let mut pieces = table.from(group, None).filter(is_due).peekable();
            while let Some(first) = pieces.next() {
                let mut session = [first; 2];
                while let Some(next) =
                    pieces.next_if(|next| self.continues(self.span(session), table.times(*next)))
                {
                    session[1] = next;
                }
                sessions.push(session);
            }
        }
        self.sort(&mut sessions, plan);
        sessions
            .into_iter()
            .try_for_each(|session @ [first, last]| {
                let (times, state) = (self.span(session), table.state(first));
                let edges = [times.first, self.end(times)];
                if first == last {
                    return output.session(edges, state);
                }
                let merged = GroupState {
                    aggregates: &self.merge_pieces(table.group_of(first), times, plan)?,
                    index: 0,
                    ..state
                };
                output.session(edges, merged)
            })
    }

    /// The times of a session, from its first and last piece.
    fn span(&self, [first, last]: [Id; 2]) -> Times {
        Times {
            first: self.table.times(first).first,
            last: self.table.times(last).last,
        }
    }

    /// One accumulator for each aggregate, of the group's pieces within `times`.
    fn merge_pieces(&self, group: Entry, times: Times, plan: &Plan) -> Result<Vec<Accumulators>> {
        let (table, context, heap) = (&self.table, plan.context(), &mut 0);
        let mut merged = Vec::from_iter(plan.steps().kinds().iter().map(Accumulators::new));
        for (merged, list) in merged.iter_mut().zip(table.aggregates()) {
            merged.push(context, heap)?;
            let pieces = table.from(group, Some(times.first));
            for id in pieces.take_while(|id| table.times(*id).first <= times.last) {
                merged.merge((list, id as usize), &[0], 0, context, heap)?;
            }
        }
        Ok(merged)
    }

    #[inline]
    fn fit(&mut self, plan: &Plan) -> Result<()> {
        let (bytes, limit) = (self.table.bytes(), usable(plan.memory()));
        if bytes > limit {
            return self.relieve(limit, plan);
        }
        if self.table.garbage_bytes > (bytes / 4).max(LEAST_GARBAGE_BYTES) {
            self.compact();
        }
        Ok(())
    }

    /// A group is forgotten once any record that its last session could have taken is late anyway.
    #[cold]
    fn compact(&mut self) {
        let horizon = self.frontier.map(|frontier| frontier - self.rule.gap);
        self.table.compact(horizon.unwrap_or(i128::MIN));
    }

    /// Frees a good share of the memory at once, as a store does, or fails.
    #[cold]
    fn relieve(&mut self, limit: usize, plan: &Plan) -> Result<()> {
        self.compact();
        let is_tight = |table: &Table| table.bytes() > limit - limit / 16;
        if is_tight(&self.table) {
            let mut sizes = Vec::new();
            for accumulators in self.table.aggregates() {
                accumulators.shrinkable_sizes(LAST_RESORT_BYTES, &mut sizes);
            }
            let wanted = self.table.bytes() - (limit - limit / 4);
            let size = size_that_frees(&sizes, wanted, LAST_RESORT_BYTES);
            self.has_shrunk |= self.table.shrink(size.unwrap_or(LAST_RESORT_BYTES), plan);
        }
        if !is_tight(&self.table) {
            return Ok(());
        }
        let (noun, way_out) = match plan.lateness() {
            None => (
                "session",
                format!("give {LATENESS} a length so that sessions close"),
            ),
            Some(_) if self.keeps_closed => (
                "session",
                "save none, since a saved result keeps those that have closed".into(),
            ),
            Some(_) => ("open session", "use a shorter gap or fewer groups".into()),
        };
        let sessions = counted(self.table.len() as u64, noun);
        let message = format!(
            "{MEMORY} cannot hold {sessions}, and the answer would be incomplete: raise it, or {way_out}"
        );
        Err(Error::new(ErrorKind::Memory, message))
    }

    pub(in crate::exec) fn bytes(&self) -> usize {
        self.table.bytes()
    }

    pub(in crate::exec) fn aggregates(&self) -> &[Accumulators] {
        self.table.aggregates()
    }

    pub(in crate::exec) fn notices(&self) -> impl Iterator<Item = Notice> {
        self.late
            .notice()
            .into_iter()
            .chain(self.watermark.notice())
    }

    /// The size of the garbage is saved too, so that a resumed run runs short at the same record.
    pub(in crate::exec) fn write(&self, out: &mut Encoder<'_>) {
        let table = &self.table;
        self.watermark.write(out);
        out.put(&self.frontier)
            .put(&self.late)
            .put(&self.has_shrunk);
        out.put(&table.garbage_bytes).put(&table.groups.len());
        for group in table.groups.entries() {
            out.bytes(table.groups.key(group))
                .put(&table.closed_until(group));
            out.put(&table.from(group, None).count());
            for id in table.from(group, None) {
                let Times { first, last } = table.times(id);
                out.put(&first).put(&(last - first));
                (table.aggregates().iter()).for_each(|list| list.write(id as usize, out));
            }
        }
    }

    pub(in crate::exec) fn read_head(
        rule: SessionRule,
        input: &mut Decoder<'_>,
        plan: &Plan,
    ) -> Loaded<Self> {
        let blank = Self::new(rule, plan);
        Ok(Self {
            watermark: blank.watermark.read(input)?,
            frontier: input.optional_tick()?,
            late: input.get()?,
            has_shrunk: input.get()?,
            ..blank
        })
    }

    pub(in crate::exec) fn read_body(
        &mut self,
        input: &mut Decoder<'_>,
        plan: &Plan,
    ) -> Loaded<()> {
        self.table.garbage_bytes = input.get()?;
        for _ in 0..input.get::<u64>()? {
            let key = Key::new(input.key()?);
            let is_allowed = key.bytes.is_empty() || !plan.steps().groups.is_empty();
            let is_new = self.table.groups.find(key).is_none();
            check::intact(is_allowed && is_new, "a group does not fit its plan")?;
            let group = self.table.add_group(key);
            if let Some(end) = input.optional_tick()? {
                self.table.set_closed_until(group, end);
            }
            self.read_sessions(group, input, plan)?;
            self.check_size()?;
        }
        self.check_size()
    }

    fn check_size(&self) -> Loaded<()> {
        let is_small = |bytes: usize| (bytes as u64) < 13 << 30;
        let fits = is_small(self.table.garbage_bytes) && is_small(self.table.bytes());
        check::intact(fits, "the sessions are too large")
    }

    fn read_sessions(&mut self, group: Entry, input: &mut Decoder<'_>, plan: &Plan) -> Loaded<()> {
        let mut previous = None;
        for _ in 0..input.get::<u64>()? {
            let first = input.tick()?;
            let times = Times {
                first,
                last: check_tick(first + input.tick()?)?,
            };
            let follows = |before: Times| before.last < first && !self.joins(before, times);
            check::intact(
                first <= times.last && previous.replace(times).is_none_or(follows),
                "the sessions of a group overlap, or are not in order",
            )?;
            let id = self.table.read(group, times, input, plan)?;
            self.schedule(id);
        }
        Ok(())
    }
}
