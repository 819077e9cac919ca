//! The last so many records, or the last so long.
//!
//! While they fit, the records' operands are logged, and the answer is worked out from them when
//! it is asked for. After that they are summarised in panes. The answer is then that of the panes
//! wholly inside, with bounds that allow for any part of the one at the edge. Unlike the library's
//! sliding windows, this takes times in any order and works for every question.

use std::ops::Range;

use dipnet::internal::check;

use super::log::Log;
use super::panes::Panes;
use super::recent::Recent;
use crate::aggregate::Rows;
use crate::base::{Decoder, Encoder, Loaded, Result};
use crate::exec::{Groups, Output, Pushed, Slot, Store};
use crate::plan::Plan;

#[derive(Clone, Debug)]
pub(crate) struct Last {
    pub(in crate::exec) recent: Recent,
    held: Held,
}

#[derive(Clone, Debug)]
enum Held {
    Log(Log),
    Panes(Panes),
}

/// Rows that wait to be added to one pane together.
#[derive(Default)]
struct Run {
    rows: Range<usize>,
    /// The first row's.
    tick: i128,
    /// The rows' pane, and the window's first pane when they came.
    panes: Option<(i128, i128)>,
}

/// The memory for the log or the panes. Working out the answer gets whatever they leave.
fn held_budget(plan: &Plan) -> usize {
    plan.memory() / 16 * 11
}

impl Last {
    pub(in crate::exec) fn new(recent: Recent) -> Self {
        Self {
            recent,
            held: Held::Log(Log::default()),
        }
    }

    pub(in crate::exec) fn push(&mut self, pushed: Pushed<'_>, plan: &Plan) -> Result<()> {
        let (rows, times, mut run) = (pushed.rows, pushed.times(), Run::default());
        for index in 0..pushed.count {
            let tick = self.recent.take(pushed, times, index);
            if let Some(tick) = tick.filter(|_| rows.index(run.rows.end) == Some(index)) {
                self.take(tick, rows, &mut run, plan)?;
            }
        }
        self.flush(rows, &mut run, plan)
    }

    /// Takes the row after `run`.
    #[inline]
    fn take(&mut self, tick: i128, rows: Rows<'_>, run: &mut Run, plan: &Plan) -> Result<()> {
        let (row, cutoff) = (run.rows.end, self.recent.cutoff());
        match &mut self.held {
            _ if tick <= cutoff => self.flush(rows, run, plan)?,
            Held::Log(log) => {
                log.push(tick, rows, row, cutoff, plan);
                if log.bytes() > held_budget(plan) {
                    self.panes(plan)?;
                }
            }
            Held::Panes(panes) => {
                if run.panes != Some((panes.of(tick), panes.of(cutoff + 1))) {
                    panes.add_rows(run.tick, rows, run.rows.clone(), plan)?;
                    panes.expire(cutoff + 1);
                    *run = Run {
                        rows: row..row,
                        tick,
                        panes: Some((panes.of(tick), panes.of(cutoff + 1))),
                    };
                }
                run.rows.end += 1;
                return Ok(());
            }
        }
        run.rows = row + 1..row + 1;
        Ok(())
    }

    fn flush(&mut self, rows: Rows<'_>, run: &mut Run, plan: &Plan) -> Result<()> {
        match (&mut self.held, run.panes.take()) {
            (Held::Panes(panes), Some(_)) => panes.add_rows(run.tick, rows, run.rows.clone(), plan),
            _ => Ok(()),
        }
    }

    /// Takes rows of a log, whose records come `offset` positions after ours.
    fn take_logged(
        &mut self,
        rows: Rows<'_>,
        ticks: &[i128],
        offset: u64,
        plan: &Plan,
    ) -> Result<()> {
        let (rows, mut run) = (
            Rows {
                before: rows.before.saturating_add(offset),
                ..rows
            },
            Run::default(),
        );
        ticks
            .iter()
            .try_for_each(|&tick| self.take(tick, rows, &mut run, plan))?;
        self.flush(rows, &mut run, plan)
    }

    /// The panes, after making them from the log if need be.
    #[cold]
    fn panes(&mut self, plan: &Plan) -> Result<&mut Panes> {
        if let Held::Log(log) = &mut self.held {
            let cutoff = self.recent.cutoff();
            let panes = Panes::new(cutoff + 1, self.recent.length, held_budget(plan), plan)?;
            let mut log = std::mem::take(log);
            self.held = Held::Panes(panes);
            loop {
                // The panes get the memory that the log gives up.
                let free = plan.memory().saturating_sub(log.bytes());
                self.set_budget(free.clamp(plan.memory() / 4, held_budget(plan)));
                let Some(chunk) = log.pop() else { break };
                chunk.replay(cutoff, plan, &mut |rows, ticks| {
                    self.take_logged(rows, ticks, 0, plan)
                })?;
            }
        }
        let Held::Panes(panes) = &mut self.held else {
            unreachable!("panes were just made")
        };
        Ok(panes)
    }

    fn set_budget(&mut self, budget: usize) {
        if let Held::Panes(panes) = &mut self.held {
            panes.store.set_budget(budget);
        }
    }

    pub(in crate::exec) fn adopt(&mut self, plan: &Plan) {
        self.set_budget(held_budget(plan));
    }

    /// Reports the answer, and returns the store in which it was worked out.
    pub(in crate::exec) fn report(&self, plan: &Plan, output: &mut impl Output) -> Result<Store> {
        let free = plan.memory().saturating_sub(self.bytes());
        let mut answer = Store::new(free.max(plan.memory() / 4));
        answer.open_lone_group(plan)?;
        let edge = match &self.held {
            Held::Log(log) => {
                for chunk in log.chunks() {
                    chunk.replay(self.recent.cutoff(), plan, &mut |rows, _| {
                        answer.add_rows(Slot::WHOLE, rows, 0..rows.len(), plan)
                    })?;
                }
                None
            }
            Held::Panes(panes) => panes.assemble(self.recent.cutoff() + 1, &mut answer, plan)?,
        };
        output.window(
            self.recent.newest.filter(|_| plan.clock().is_some()),
            answer.get(Slot::WHOLE).unwrap_or(&Groups::new(plan)),
            edge,
        )?;
        Ok(answer)
    }

    /// The panes, once the records have outgrown the log.
    pub(in crate::exec) fn store(&self) -> Option<&Store> {
        match &self.held {
            Held::Log(_) => None,
            Held::Panes(panes) => Some(&panes.store),
        }
    }

    pub(in crate::exec) fn bytes(&self) -> usize {
        match &self.held {
            Held::Log(log) => log.bytes(),
            Held::Panes(panes) => panes.store.bytes(),
        }
    }

    pub(in crate::exec) fn merge(&mut self, other: &Self, offset: u64, plan: &Plan) -> Result<()> {
        self.recent.merge(&other.recent);
        let first = self.recent.cutoff() + 1;
        match &other.held {
            Held::Log(log) => log.chunks().try_for_each(|chunk| {
                chunk.replay(first - 1, plan, &mut |rows, ticks| {
                    self.take_logged(rows, ticks, offset, plan)
                })
            }),
            Held::Panes(theirs) => {
                let ours = self.panes(plan)?;
                ours.begin_merge(theirs, first, plan)?;
                (theirs.store.from(Slot::Pane, i128::MIN))
                    .try_for_each(|pane| ours.merge_pane(theirs, pane, first, offset, plan))
            }
        }
    }

    /// Merges the saved log or panes that follow `head`.
    pub(in crate::exec) fn merge_saved(
        &mut self,
        head: &Self,
        input: &mut Decoder<'_>,
        offset: u64,
        plan: &Plan,
    ) -> Result<()> {
        self.merge(head, offset, plan)?;
        let first = self.recent.cutoff() + 1;
        match &head.held {
            Held::Log(_) => Log::replay_saved(input, plan, |rows| {
                rows.map_or(Ok(()), |(rows, ticks)| {
                    self.take_logged(rows, ticks, offset, plan)
                })
            }),
            Held::Panes(theirs) => {
                let ours = self.panes(plan)?;
                Panes::read_each(input, plan, |pane, groups| {
                    ours.merge_pane(theirs, (pane, &groups), first, offset, plan)
                })
            }
        }
    }

    pub(in crate::exec) fn write(&self, out: &mut Encoder<'_>) {
        self.recent.write(out);
        match &self.held {
            Held::Log(log) => log.write(out.tag(0)),
            Held::Panes(panes) => panes.write(out.tag(1)),
        }
    }

    pub(in crate::exec) fn read_head(
        recent: Recent,
        input: &mut Decoder<'_>,
        plan: &Plan,
    ) -> Loaded<Self> {
        let recent = recent.read(input)?;
        let held = match input.tag("the state of a sliding window", 2)? {
            0 => Held::Log(Log::default()),
            _ => {
                check::intact(plan.steps().may_have_panes(), "the plan cannot have panes")?;
                Held::Panes(Panes::read_head(input, recent.length, held_budget(plan))?)
            }
        };
        Ok(Self { recent, held })
    }

    pub(in crate::exec) fn read_body(
        &mut self,
        input: &mut Decoder<'_>,
        plan: &Plan,
    ) -> Loaded<()> {
        match &mut self.held {
            Held::Log(log) => Log::read(input, plan).map(|read| *log = read),
            Held::Panes(panes) => Panes::read_each(input, plan, |pane, groups| {
                panes.store.insert(Slot::Pane(pane), groups);
                Ok(())
            }),
        }
    }
}
