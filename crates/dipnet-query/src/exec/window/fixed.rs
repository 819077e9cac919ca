//! Sends records to their tumbling or hopping windows, and closes windows as time passes.

use std::ops::Range;

use super::super::store::check_slot;
use super::fill::{self, Filler};
use super::hopping;
use super::late::LateRecords;
use super::watermark::Watermark;
use crate::base::{Clock, Decoder, Encoder, Loaded, Notice, Result};
use crate::exec::{Groups, Output, Pushed, Slot, Store};
use crate::plan::{Extent, Pane, Plan, Windowing};

/// What becomes of a window when it closes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Closing {
    Report,
    ReportAndKeep,
    /// It waits to be taken and merged elsewhere.
    Hold,
}

/// An open window's answer is its own slot, merged with the panes that it holds.
#[derive(Clone, Debug)]
pub(crate) struct Windows {
    pub(crate) store: Store,
    pub(crate) closing: Closing,
    /// Closed windows that wait to be taken. They are outside the budget, or the open ones would
    /// depend on when that happens.
    held: Vec<(i128, Box<Groups>)>,
    watermark: Watermark,
    /// The windows that end before this are closed.
    frontier: Option<i128>,
    late: LateRecords,
    filler: Filler,
    /// The pane of the last record.
    pane: Pane,
}

/// A walk through the windows that have records, in the order of their ends.
struct Cursor {
    /// The next window with a slot of its own does not end before this.
    stored: i128,
    /// Nor does the next that holds panes end before this.
    paned: Option<i128>,
}

impl Cursor {
    /// The next window's end, and whether it holds panes.
    fn next(&mut self, store: &Store, windowing: &Windowing) -> Option<(i128, bool)> {
        let paned = hopping::next_end(store, windowing, self.paned);
        let end = paned
            .into_iter()
            .chain(store.next(Slot::Window, self.stored))
            .min()?;
        (self.stored, self.paned) = (end + 1, self.paned.max(Some(end + 1)));
        Some((end, paned == Some(end)))
    }
}

fn windowing(plan: &Plan) -> &Windowing {
    match &plan.steps().extent {
        Extent::Windows(windowing) => windowing,
        _ => unreachable!("only a plan with windows has this state"),
    }
}

fn store_budget(plan: &Plan) -> usize {
    plan.memory() - fill::budget(plan)
}

impl Windows {
    pub(in crate::exec) fn new(plan: &Plan) -> Self {
        let lifetime = windowing(plan).size() + plan.lateness().unwrap_or(0);
        Self::around(Store::new(store_budget(plan)), Watermark::new(lifetime))
    }

    fn around(store: Store, watermark: Watermark) -> Self {
        Self {
            store,
            closing: Closing::Report,
            held: Vec::new(),
            watermark,
            frontier: None,
            late: LateRecords::default(),
            filler: Filler::default(),
            pane: Pane::default(),
        }
    }

    pub(in crate::exec) fn adopt(&mut self, plan: &Plan) {
        self.store.set_budget(store_budget(plan));
    }

    pub(in crate::exec) fn bytes(&self) -> usize {
        self.store.bytes() + self.filler.bytes()
    }

    pub(crate) fn frontier(&self) -> Option<i128> {
        self.frontier
    }

    /// Starts at the first window that has not been reported.
    fn unreported(&self) -> Cursor {
        let reported = self
            .frontier
            .filter(|_| self.closing == Closing::ReportAndKeep);
        Cursor {
            stored: reported.unwrap_or(i128::MIN),
            paned: self.frontier,
        }
    }

    pub(in crate::exec) fn push(
        &mut self,
        pushed: Pushed<'_>,
        plan: &Plan,
        output: &mut impl Output,
    ) -> Result<()> {
        let (lateness, by_arrival) = (plan.lateness(), plan.clock() == Some(&Clock::Arrival));
        // Rows of one pane are added together, before anything closes.
        let mut run = 0..0;
        let mut next_end = self.next_end(plan);
        // A time that the watermark has accepted, so that its repeats change nothing.
        let mut settled = None;
        for (index, time) in pushed.times().iter().enumerate() {
            let Some(mut time) = time.map(|time| time.0) else {
                continue;
            };
            if let Some(lateness) = lateness.filter(|_| settled != Some(time)) {
                let newest = self.watermark.take(&mut time, by_arrival);
                settled = self.watermark.is_settled().then_some(time);
                match newest.map(|newest| newest - lateness) {
                    Some(frontier) if frontier > next_end => {
                        self.add(&mut run, pushed, plan)?;
                        self.close_before(frontier, plan, output)?;
                        next_end = self.next_end(plan);
                    }
                    frontier => self.frontier = self.frontier.max(frontier),
                }
            }
            if pushed.rows.index(run.end) != Some(index) {
                continue;
            }
            if !self.pane.times.contains(&time) {
                self.add(&mut run, pushed, plan)?;
                self.pane = windowing(plan).pane(time);
                next_end = next_end.min(self.first_open_end(plan));
            }
            run.end += 1;
        }
        self.add(&mut run, pushed, plan)
    }

    fn is_open(&self, end: i128) -> bool {
        self.frontier.is_none_or(|frontier| end >= frontier)
    }

    fn first_open_end(&self, plan: &Plan) -> i128 {
        let mut ends = windowing(plan).ends(&self.pane);
        ends.find(|&end| self.is_open(end)).unwrap_or(i128::MAX)
    }

    /// Until the frontier passes this, no window closes that has rows or is about to get some.
    fn next_end(&self, plan: &Plan) -> i128 {
        let mut open = Cursor {
            stored: self.frontier.unwrap_or(i128::MIN),
            paned: self.frontier,
        };
        let next = open.next(&self.store, windowing(plan));
        next.map_or(i128::MAX, |(end, _)| end)
            .min(self.first_open_end(plan))
            .min(self.filler.next_end(windowing(plan)).unwrap_or(i128::MAX))
    }

    /// Adds `run` to those windows of the current pane that are open, and empties it.
    fn add(&mut self, run: &mut Range<usize>, pushed: Pushed<'_>, plan: &Plan) -> Result<()> {
        let (run, windowing) = (std::mem::replace(run, run.end..run.end), windowing(plan));
        let Some(first_end) = windowing
            .ends(&self.pane)
            .next()
            .filter(|_| !run.is_empty())
        else {
            return Ok(());
        };
        let (pane, passed) = (
            self.pane.times.end - 1,
            self.frontier.filter(|_| !self.is_open(first_end)),
        );
        if passed.is_some() {
            self.late.add(run.len() as u64, pushed.line(run.start));
        }
        let (store, rows) = (&mut self.store, pushed.rows);
        match (windowing.shares_panes(), passed) {
            (true, None) => return store.add_rows(Slot::Pane(pane), rows, run, plan),
            (true, Some(frontier)) => {
                return hopping::add_late(store, pane, frontier, (rows, run), windowing, plan);
            }
            (false, None) if windowing.size() <= windowing.hop() => {
                return store.add_rows(Slot::Window(first_end), rows, run, plan);
            }
            (false, _) => {}
        }
        // Row by row, so that memory runs short at the same moment however long the run is.
        for row in run {
            for end in windowing.ends(&self.pane) {
                if self.is_open(end) {
                    self.store
                        .add_rows(Slot::Window(end), pushed.rows, row..row + 1, plan)?;
                }
            }
        }
        Ok(())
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

    pub(crate) fn close_before(
        &mut self,
        frontier: i128,
        plan: &Plan,
        output: &mut impl Output,
    ) -> Result<()> {
        let mut cursor = self.unreported();
        self.frontier = self.frontier.max(Some(frontier));
        while let Some(end) = self.complete_next(&mut cursor, frontier, plan)? {
            let slot = Slot::Window(end);
            if let Some(groups) = self
                .store
                .get(slot)
                .filter(|_| self.closing != Closing::Hold)
            {
                (self.filler).window((end, groups), windowing(plan), plan, output)?;
            }
            match self.closing {
                Closing::Report => drop(self.store.remove(slot)),
                Closing::ReportAndKeep => {}
                Closing::Hold => self
                    .held
                    .extend(self.store.remove(slot).map(|groups| (end, groups))),
            }
        }
        (self.filler).fill_before(frontier, windowing(plan), output)
    }

    /// Puts all of the next window's records in its own slot, if it ends before `limit`.
    fn complete_next(
        &mut self,
        cursor: &mut Cursor,
        limit: i128,
        plan: &Plan,
    ) -> Result<Option<i128>> {
        let windowing = windowing(plan);
        let next = cursor
            .next(&self.store, windowing)
            .filter(|(end, _)| *end < limit);
        if let Some((end, true)) = next {
            hopping::assemble(&mut self.store, None, end, windowing, plan)?;
            hopping::expire(&mut self.store, end, windowing);
        }
        Ok(next.map(|(end, _)| end))
    }

    /// Gives `take` each window from `cursor` on, and changes nothing. Returns the store in which
    /// panes were merged, which may have shrunk.
    fn for_each(
        &self,
        mut cursor: Cursor,
        plan: &Plan,
        mut take: impl FnMut(i128, &Groups) -> Result<()>,
    ) -> Result<Store> {
        let spare = plan.memory().saturating_sub(self.bytes());
        let mut work = Store::new(spare.max(plan.memory() / 3));
        while let Some((end, has_panes)) = cursor.next(&self.store, windowing(plan)) {
            let slot = Slot::Window(end);
            match (self.store.get(slot), has_panes) {
                (Some(groups), false) => take(end, groups)?,
                (own, _) => {
                    own.map(|groups| work.merge_into(slot, groups, 0, plan))
                        .transpose()?;
                    hopping::assemble(&mut work, Some(&self.store), end, windowing(plan), plan)?;
                    work.remove(slot)
                        .map(|groups| take(end, &groups))
                        .transpose()?;
                }
            }
        }
        Ok(work)
    }

    /// Reports the windows that have not been reported, and leaves them open.
    pub(in crate::exec) fn report(&self, plan: &Plan, output: &mut impl Output) -> Result<Store> {
        let mut filler = self.filler.clone();
        filler.first_unfilled().inspect(|gap| output.unfilled(*gap));
        self.for_each(self.unreported(), plan, |end, groups| {
            filler.window((end, groups), windowing(plan), plan, output)
        })
    }

    /// The closed windows alone, if there are any.
    pub(crate) fn take_closed(&mut self) -> Option<Self> {
        self.held.first()?;
        let store = self.store.with_only(self.held.drain(..));
        Some(Self::around(store, self.watermark.restarted()))
    }

    /// The earliest window alone, and its end.
    pub(crate) fn take_first(&mut self) -> Option<(i128, Self)> {
        let end = self.store.next(Slot::Window, i128::MIN)?;
        let groups = self.store.remove(Slot::Window(end))?;
        let store = self.store.with_only([(end, groups)]);
        Some((end, Self::around(store, self.watermark.restarted())))
    }

    /// The other's panes become windows, since other windows may be open here.
    pub(in crate::exec) fn merge(&mut self, other: &Self, offset: u64, plan: &Plan) -> Result<()> {
        self.late.absorb(other.late);
        self.watermark.wild = self.watermark.wild.saturating_add(other.watermark.wild);
        self.store.note_losses_of(&other.store);
        let all = Cursor {
            stored: i128::MIN,
            paned: other.frontier,
        };
        let work = other.for_each(all, plan, |end, groups| {
            self.store
                .merge_into(Slot::Window(end), groups, offset, plan)?;
            self.store.fit(plan)
        })?;
        self.store.note_losses_of(&work);
        Ok(())
    }

    /// Merges the saved slots that follow `head`. Its panes are read whole, and its windows are not.
    pub(in crate::exec) fn merge_saved(
        &mut self,
        mut head: Self,
        input: &mut Decoder<'_>,
        offset: u64,
        plan: &Plan,
    ) -> Result<()> {
        Store::read_slots(input, Slot::Window, |slot, input| match slot {
            Slot::Window(_) => self.store.merge_saved(slot, input, offset, plan),
            _ => {
                check_slot(windowing(plan).shares_panes())?;
                head.store
                    .insert(slot, Box::new(Groups::read(input, plan)?));
                Ok(())
            }
        })?;
        self.merge(&head, offset, plan)
    }

    pub(in crate::exec) fn notices(&self) -> impl Iterator<Item = Notice> {
        self.late
            .notice()
            .into_iter()
            .chain(self.watermark.notice())
    }

    pub(in crate::exec) fn write(&self, out: &mut Encoder<'_>, plan: &Plan) {
        self.watermark.write(out);
        out.put(&self.frontier).put(&self.late);
        match self.closing {
            _ if !plan.options().fill => {}
            // Whoever opens this reports every window again, from the first.
            Closing::ReportAndKeep => Filler::default().write(out),
            Closing::Report | Closing::Hold => self.filler.write(out),
        }
        self.store.write(out);
    }

    pub(in crate::exec) fn read_head(input: &mut Decoder<'_>, plan: &Plan) -> Loaded<Self> {
        let blank = Self::new(plan);
        Ok(Self {
            watermark: blank.watermark.read(input)?,
            frontier: input.optional_tick()?,
            late: input.get()?,
            filler: match plan.options().fill {
                true => Filler::read(input, plan)?,
                false => Filler::default(),
            },
            store: Store::read_head(input, store_budget(plan))?,
            ..blank
        })
    }

    pub(in crate::exec) fn read_body(
        &mut self,
        input: &mut Decoder<'_>,
        plan: &Plan,
    ) -> Loaded<()> {
        let allowed = |slot| matches!(slot, Slot::Window(_)) || windowing(plan).shares_panes();
        self.store.read_body(input, Slot::Window, allowed, plan)
    }
}
