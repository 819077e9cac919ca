//! What a running plan remembers.

use dipnet::filters::Bloom;
use dipnet::internal::check;
use dipnet::prelude::*;

use super::first_rows::FirstRows;
use super::passthrough::{self, Seen};
use super::store::check_slot;
use super::window::{Last, Recent, Sessions, Windows};
use crate::aggregate::{Accumulators, Kind, Listed, Membership, Rows};
use crate::base::{Decoder, Encoder, Error, KeyTable, LAST, Loaded, Notice, Result, Time, Value};
use crate::exec::{Edge, Gap, Groups, Records, Slot, Stage, Store};
use crate::plan::{Extent, Passthrough, Plan, Work};

/// The records of a batch that a plan takes.
#[derive(Clone, Copy)]
pub(crate) struct Pushed<'a> {
    pub(crate) stage: &'a Stage,
    pub(crate) records: &'a Records,
    /// How many of them come before any that was refused.
    pub(crate) count: usize,
    pub(crate) rows: Rows<'a>,
}

impl<'a> Pushed<'a> {
    /// Each record's time. There are none if the plan has no clock.
    pub(crate) fn times(self) -> &'a [Option<Time>] {
        (self.stage.times(self.records)).map_or(&[], |times| &times[..self.count])
    }

    /// The row's index among the records.
    #[inline]
    pub(crate) fn record(self, row: usize) -> usize {
        self.rows.columns.indexes[row] as usize
    }

    pub(super) fn line(self, row: usize) -> u64 {
        self.records.line(self.record(row))
    }
}

/// One group: its key, and where its accumulators are.
#[derive(Clone, Copy)]
pub(crate) struct GroupState<'a> {
    pub(crate) key: &'a [u8],
    pub(crate) aggregates: &'a [Accumulators],
    /// Its place in each of those lists.
    pub(crate) index: usize,
}

/// Takes what the state has ready.
pub(crate) trait Output {
    /// Takes the groups of the window that ends at `end`, or with no end those of the whole answer.
    fn window(&mut self, end: Option<i128>, groups: &Groups, edge: Option<Edge<'_>>) -> Result<()>;

    /// Takes a session, with its start and its end.
    fn session(&mut self, times: [i128; 2], group: GroupState<'_>) -> Result<()>;

    /// Is told of empty windows that were too many to report.
    fn unfilled(&mut self, gap: Gap);

    /// Takes a row of a record that was kept.
    fn row(&mut self, row: &[Value<'_>]) -> Result<()>;

    /// Takes a whole record.
    fn record(&mut self, record: &[u8]) -> Result<()>;

    /// Takes a row that is passed on at once.
    fn pass(&mut self, pushed: Pushed<'_>, row: usize) -> Result<()>;
}

#[derive(Clone, Debug)]
pub(crate) enum State {
    /// In [`Slot::WHOLE`].
    Whole(Store),
    Windows(Box<Windows>),
    Sessions(Box<Sessions>),
    Last(Box<Last>),
    /// With a limit, how many more rows may pass.
    Alerts(Option<usize>),
    FirstRows(FirstRows),
    Rate(KeyTable<1>),
    Filter(Box<Bloom>),
    Uniq(Seen),
}

fn recent(plan: &Plan) -> Recent {
    Recent::of(plan).expect("the extent is a sliding window")
}

impl State {
    pub(crate) fn new(plan: &Plan) -> Result<Self> {
        let steps = plan.steps();
        Ok(match (&steps.work, &steps.extent) {
            _ if !steps.record_order().is_empty() => Self::FirstRows(FirstRows::new(plan)),
            (Work::Pass(Passthrough::Alert(_)), _) => {
                Self::Alerts(steps.limit.as_ref().map(|it| it.rows))
            }
            (Work::Pass(Passthrough::Rate(_)), _) => Self::Rate(KeyTable::default()),
            (Work::Pass(Passthrough::Members { .. }), _) => {
                return Err(Error::plan("`filter` needs a filter that `bloom` made"));
            }
            (Work::Pass(Passthrough::Uniq), _) => Self::Uniq(Seen::Keys(KeyTable::default())),
            (_, Extent::Whole) => {
                let mut store = Store::new(plan.memory());
                store.open_lone_group(plan)?;
                Self::Whole(store)
            }
            (_, Extent::Windows(_)) => Self::Windows(Box::new(Windows::new(plan))),
            (_, Extent::Sessions(rule)) => Self::Sessions(Box::new(Sessions::new(*rule, plan))),
            _ => Self::Last(Box::new(Last::new(recent(plan)))),
        })
    }

    pub(crate) fn push(
        &mut self,
        pushed: Pushed<'_>,
        plan: &Plan,
        output: &mut impl Output,
    ) -> Result<()> {
        let rows = pushed.rows;
        let mut pass = |row| output.pass(pushed, row);
        match (self, &plan.steps().work) {
            (Self::Whole(store), _) => store.add_rows(Slot::WHOLE, rows, 0..rows.len(), plan),
            (Self::Windows(windows), _) => windows.push(pushed, plan, output),
            (Self::Sessions(sessions), _) => sessions.push(pushed, plan, output),
            (Self::Last(last), _) => last.push(pushed, plan),
            (Self::Alerts(left), _) => {
                *left = left.map(|left| left - rows.len());
                (0..rows.len()).try_for_each(pass)
            }
            (Self::FirstRows(first), _) => first.push(pushed, plan),
            (Self::Rate(strata), Work::Pass(Passthrough::Rate(rate))) => {
                passthrough::sample(*rate, strata, rows, plan, &mut pass)
            }
            (Self::Filter(members), Work::Pass(Passthrough::Members { invert })) => {
                passthrough::filter(members, *invert, rows, &mut pass)
            }
            (Self::Uniq(seen), _) => seen.push(rows, plan, &mut pass),
            (Self::Rate(_) | Self::Filter(_), _) => {
                unreachable!("the state was made for this plan")
            }
        }
    }

    /// How many more rows may pass, if a limit passes them on as they come. No more may be pushed.
    pub(crate) fn rows_left(&self) -> Option<usize> {
        match self {
            Self::Alerts(left) => *left,
            _ => None,
        }
    }

    /// The reach of the plan's sliding window, if it has one.
    pub(crate) fn recent(&mut self) -> Option<&mut Recent> {
        match self {
            Self::Last(last) => Some(&mut last.recent),
            Self::FirstRows(first) => first.recent.as_mut(),
            _ => None,
        }
    }

    /// Reports everything that has not been reported yet. If the answer had to be worked out in a
    /// store of its own, it returns that store, which may have shrunk or evicted.
    pub(crate) fn report(&self, plan: &Plan, output: &mut impl Output) -> Result<Option<Store>> {
        match self {
            Self::Whole(store) => store
                .get(Slot::WHOLE)
                .map_or(Ok(()), |groups| output.window(None, groups, None))?,
            Self::Windows(windows) => return windows.report(plan, output).map(Some),
            Self::Sessions(sessions) => sessions.report(plan, output)?,
            Self::Last(last) => return last.report(plan, output).map(Some),
            Self::FirstRows(first) => first.report(plan, output)?,
            Self::Alerts(_) | Self::Rate(_) | Self::Filter(_) | Self::Uniq(_) => {}
        }
        Ok(None)
    }

    fn store(&self) -> Option<&Store> {
        match self {
            Self::Whole(store) => Some(store),
            Self::Windows(windows) => Some(&windows.store),
            Self::Last(last) => last.store(),
            Self::Sessions(_)
            | Self::FirstRows(_)
            | Self::Alerts(_)
            | Self::Rate(_)
            | Self::Filter(_)
            | Self::Uniq(_) => None,
        }
    }

    pub(crate) fn has_shrunk(&self) -> bool {
        self.store()
            .is_some_and(|store| store.has_shrunk || matches!(self, Self::Last(_)))
            || matches!(self, Self::Sessions(sessions) if sessions.has_shrunk)
    }

    pub(crate) fn has_evicted(&self) -> bool {
        self.store().is_some_and(|store| store.has_evicted)
    }

    /// The one accumulator of a question about the whole stream without groups, if it is an `A`.
    pub(crate) fn lone<A: Listed>(&self, plan: &Plan) -> Option<&A> {
        match self {
            Self::Whole(store) if plan.steps().groups.is_empty() => {
                A::states(store.get(Slot::WHOLE)?.aggregates().first()?)?
                    .groups
                    .first()
            }
            _ => None,
        }
    }

    /// The state of `filter`, from that of `bloom`.
    pub(crate) fn into_filter(self) -> Option<Self> {
        let Self::Whole(mut store) = self else {
            return None;
        };
        let Accumulators::Membership(mut filters) =
            store.remove(Slot::WHOLE)?.into_aggregates().pop()?
        else {
            return None;
        };
        Some(Self::Filter(filters.groups.pop()?.0))
    }

    pub(crate) fn bytes(&self) -> usize {
        match self {
            Self::Whole(store) => store.bytes(),
            Self::Windows(windows) => windows.bytes(),
            Self::Sessions(sessions) => sessions.bytes(),
            Self::Last(last) => last.bytes(),
            Self::Alerts(_) => 0,
            Self::FirstRows(first) => first.bytes(),
            Self::Rate(strata) => strata.bytes(),
            Self::Filter(members) => members.memory_bytes(),
            Self::Uniq(seen) => seen.bytes(),
        }
    }

    pub(crate) fn holds_raw_keys(&self, plan: &Plan) -> bool {
        let steps = plan.steps();
        let mut aggregates = self
            .store()
            .into_iter()
            .flat_map(Store::iter)
            .flat_map(|(_, groups)| groups.aggregates())
            .chain(match self {
                Self::Sessions(sessions) => sessions.aggregates(),
                _ => &[],
            });
        !steps.groups.is_empty()
            || matches!(steps.kinds(), [Kind::Frequencies(asked)] if !asked.keys.is_empty())
            || matches!(self, Self::Uniq(Seen::Keys(_)) | Self::FirstRows(_))
            || matches!(self, Self::Last(last) if last.store().is_none() && steps.operands.iter().any(|it| !it.key.is_empty()))
            || aggregates.any(|accumulators| accumulators.holds_raw_keys())
    }

    pub(crate) fn notices(&self, plan: &Plan) -> Vec<Notice> {
        match (self, self.lone::<Membership>(plan), plan.steps().kinds()) {
            (Self::Windows(windows), ..) => windows.notices().collect(),
            (Self::Sessions(sessions), ..) => sessions.notices().collect(),
            (Self::Last(last), ..) => Vec::from_iter(last.recent.notice(plan)),
            (Self::FirstRows(first), ..) => {
                Vec::from_iter(first.recent.and_then(|it| it.notice(plan)))
            }
            (Self::Uniq(seen), ..) => Vec::from_iter(seen.notice()),
            (_, Some(filter), [Kind::Membership(size)]) => Vec::from_iter(filter.notice(size.rate)),
            _ => Vec::new(),
        }
    }

    /// Takes on the memory of a plan that is otherwise the same.
    pub(crate) fn adopt(&mut self, plan: &Plan) {
        match self {
            Self::Whole(store) => store.set_budget(plan.memory()),
            Self::Windows(windows) => windows.adopt(plan),
            Self::Last(last) => last.adopt(plan),
            Self::Sessions(_)
            | Self::FirstRows(_)
            | Self::Alerts(_)
            | Self::Rate(_)
            | Self::Filter(_)
            | Self::Uniq(_) => {}
        }
    }

    /// Why two states of this plan cannot merge, if they cannot.
    pub(crate) fn obstacle_to_merging(&self, plan: &Plan) -> Option<String> {
        match self {
            _ if matches!(plan.steps().extent, Extent::LastRecords(_)) => Some(format!(
                "the last records of two inputs have no common order. Give {LAST} a time, such as 5m"
            )),
            Self::Sessions(_) => Some(
                "a session may span both inputs, and each has been cut without the other's records. Query the inputs together".into(),
            ),
            Self::Whole(_) | Self::Windows(_) | Self::Last(_) | Self::FirstRows(_) | Self::Alerts(None) => None,
            Self::Alerts(Some(_)) | Self::Rate(_) | Self::Filter(_) | Self::Uniq(_) => {
                Some("they passed their records on, and kept no answer".into())
            }
        }
    }

    /// Adds the state of a plan that does not conflict, whose records come `offset` after ours.
    pub(crate) fn merge(&mut self, other: &Self, offset: u64, plan: &Plan) -> Result<()> {
        match (self, other) {
            (Self::Whole(ours), Self::Whole(theirs)) => {
                ours.note_losses_of(theirs);
                theirs
                    .iter()
                    .try_for_each(|(slot, groups)| ours.merge_into(slot, groups, offset, plan))?;
                ours.fit(plan)
            }
            (Self::Windows(ours), Self::Windows(theirs)) => ours.merge(theirs, offset, plan),
            (Self::Last(ours), Self::Last(theirs)) => ours.merge(theirs, offset, plan),
            (Self::FirstRows(ours), Self::FirstRows(theirs)) => ours.merge(theirs, offset, plan),
            _ => Ok(()),
        }
    }

    /// The same for a saved state, of which only the `head` has been read.
    pub(crate) fn merge_saved(
        &mut self,
        head: Self,
        input: &mut Decoder<'_>,
        offset: u64,
        plan: &Plan,
    ) -> Result<()> {
        match (self, head) {
            (Self::Whole(ours), Self::Whole(theirs)) => {
                ours.note_losses_of(&theirs);
                Store::read_slots(input, Slot::Window, |slot, input| {
                    check_slot(slot == Slot::WHOLE)?;
                    ours.merge_saved(slot, input, offset, plan)
                })
            }
            (Self::Windows(ours), Self::Windows(theirs)) => {
                ours.merge_saved(*theirs, input, offset, plan)
            }
            (Self::Last(ours), Self::Last(theirs)) => {
                ours.merge_saved(&theirs, input, offset, plan)
            }
            (Self::FirstRows(ours), Self::FirstRows(theirs)) => {
                ours.merge_saved(&theirs, input, offset, plan)
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn write(&self, out: &mut Encoder<'_>, plan: &Plan) {
        match self {
            Self::Whole(store) => store.write(out),
            Self::Windows(windows) => windows.write(out, plan),
            Self::Sessions(sessions) => sessions.write(out),
            Self::Last(last) => last.write(out),
            Self::Alerts(left) => left.iter().for_each(|left| _ = out.put(left)),
            Self::FirstRows(first) => first.write(out),
            Self::Rate(strata) => _ = out.put(strata),
            Self::Filter(members) => _ = out.summary(&**members),
            Self::Uniq(seen) => seen.write(out),
        }
    }

    /// Reads all but the groups or the log, which come last. Those are then read by
    /// [`read_body`](Self::read_body), or merged by [`merge_saved`](Self::merge_saved).
    pub(crate) fn read_head(input: &mut Decoder<'_>, plan: &Plan) -> Loaded<Self> {
        let steps = plan.steps();
        Ok(match (&steps.work, &steps.extent) {
            _ if !steps.record_order().is_empty() => {
                Self::FirstRows(FirstRows::read_head(input, plan)?)
            }
            (Work::Pass(Passthrough::Alert(_)), _) => {
                Self::Alerts(steps.limit.as_ref().map(|_| input.get()).transpose()?)
            }
            (Work::Pass(Passthrough::Rate(_)), _) => Self::Rate(input.get()?),
            (Work::Pass(Passthrough::Members { .. }), _) => {
                Self::Filter(Box::new(input.summary()?))
            }
            (Work::Pass(Passthrough::Uniq), _) => Self::Uniq(Seen::read(input)?),
            (_, Extent::Whole) => Self::Whole(Store::read_head(input, plan.memory())?),
            (_, Extent::Windows(_)) => Self::Windows(Box::new(Windows::read_head(input, plan)?)),
            (_, Extent::Sessions(rule)) => {
                Self::Sessions(Box::new(Sessions::read_head(*rule, input, plan)?))
            }
            _ => Self::Last(Box::new(Last::read_head(recent(plan), input, plan)?)),
        })
    }

    pub(crate) fn read_body(&mut self, input: &mut Decoder<'_>, plan: &Plan) -> Loaded<()> {
        match self {
            Self::Whole(store) => {
                store.read_body(input, Slot::Window, |slot| slot == Slot::WHOLE, plan)?;
                // Making a missing group would take whatever memory the plan claims.
                let is_complete =
                    store.get(Slot::WHOLE).is_some() || !plan.steps().groups.is_empty();
                check::intact(is_complete, "the answer is missing")
            }
            Self::Windows(windows) => windows.read_body(input, plan),
            Self::Sessions(sessions) => sessions.read_body(input, plan),
            Self::Last(last) => last.read_body(input, plan),
            Self::FirstRows(first) => first.read_body(input, plan),
            Self::Alerts(_) | Self::Rate(_) | Self::Filter(_) | Self::Uniq(_) => Ok(()),
        }
    }
}
