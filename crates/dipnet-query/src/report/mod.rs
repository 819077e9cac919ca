//! From state to rows.

mod answers;
mod question;
mod reported;
mod selection;
mod view;

use bumpalo::Bump;

use crate::base::{Result, Sink, Syntax, Value};
use crate::exec::{Edge, Gap, GroupState, Groups, Output, Pushed};
use crate::plan::{Passthrough, Plan, Work};

pub(crate) use question::parts;
pub(crate) use reported::Reported;
pub use view::Ask;
pub(crate) use view::View;

/// Turns what the state has ready into rows for a sink.
pub(crate) struct Reporter<'a> {
    pub(crate) plan: &'a Plan,
    pub(crate) view: &'a View,
    pub(crate) syntax: Syntax,
    pub(crate) reported: &'a mut Reported,
    pub(crate) sink: &'a mut dyn Sink,
}

impl Output for Reporter<'_> {
    fn window(&mut self, end: Option<i128>, groups: &Groups, edge: Option<Edge<'_>>) -> Result<()> {
        match &self.plan.steps().work {
            Work::Aggregate(_, Some(selection)) => {
                selection::report(self, selection, end, groups, edge)
            }
            _ => question::report(self, end, groups, edge),
        }
    }

    fn session(&mut self, times: [i128; 2], group: GroupState<'_>) -> Result<()> {
        let Work::Aggregate(_, Some(selection)) = &self.plan.steps().work else {
            unreachable!("only SQL has sessions")
        };
        selection::report_one(self, selection, times, group)
    }

    fn unfilled(&mut self, gap: Gap) {
        self.reported.unfilled.get_or_insert(gap);
    }

    /// Passes the record on whole, or as an alert's row.
    #[inline]
    fn pass(&mut self, pushed: Pushed<'_>, row: usize) -> Result<()> {
        let (records, buffer, index) = (pushed.records, pushed.rows.buffer, pushed.record(row));
        match &self.plan.steps().work {
            Work::Pass(Passthrough::Alert(items)) if !items.is_empty() => {
                let scratch = Bump::new();
                let scope = pushed.stage.scope(records, buffer, &scratch, index);
                let row = Vec::from_iter(items.iter().map(|item| item.eval(&scope).into_value()));
                self.row(&row)
            }
            _ => self.record(
                records
                    .bytes(records.raw(index), buffer)
                    .unwrap_or_default(),
            ),
        }
    }

    fn row(&mut self, row: &[Value<'_>]) -> Result<()> {
        Ok(self.sink.row(row)?)
    }

    #[inline]
    fn record(&mut self, record: &[u8]) -> Result<()> {
        self.reported.passed = self.reported.passed.saturating_add(1);
        Ok(self.sink.record(record)?)
    }
}
