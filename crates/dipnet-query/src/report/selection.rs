//! The rows of a SQL statement: HAVING, ORDER BY, LIMIT and then the items of SELECT.

use bumpalo::Bump;
use smallvec::SmallVec;

use super::Reporter;
use super::answers::Group;
use crate::aggregate::{AtEdge, Context};
use crate::base::{Key, KeyLayout, Measure, Number, Result, Syntax, Time, Value, rank};
use crate::exec::{Edge, GroupState, Groups, Sortable};
use crate::expr::{Expr, Interval, Scalar, Scope, Variable};
use crate::plan::{AggregateCall, Selection, SortKey};
use crate::report::Reported;

/// A window, and the statement that makes rows of its groups.
#[derive(Clone, Copy)]
struct Window<'a> {
    /// Its start and its end.
    times: Option<[i128; 2]>,
    selection: &'a Selection,
    /// What is grouped by.
    parts: &'a [Expr],
    syntax: Syntax,
    /// If a sliding window has a pane at its edge: the groups wholly inside, and that pane.
    edge: Option<(&'a Groups, Edge<'a>, Context)>,
}

/// One group, as an expression sees it.
struct GroupScope<'a> {
    window: Window<'a>,
    group: GroupState<'a>,
    /// By the statement's aggregates. A ranking has none.
    aggregates: &'a [Option<Measure>],
    scratch: &'a Bump,
}

fn answer(call: &AggregateCall, group: GroupState<'_>) -> Value<'static> {
    let accumulators = &group.aggregates[call.accumulator];
    (call.function.answer).of(accumulators, group.index, call.constant)
}

impl<'a> Window<'a> {
    fn new<'p: 'a>(
        reporter: &Reporter<'p>,
        selection: &'a Selection,
        times: Option<[i128; 2]>,
    ) -> Self {
        Self {
            times,
            selection,
            parts: &reporter.plan.steps().groups,
            syntax: reporter.syntax,
            edge: None,
        }
    }

    fn measure(self, call: &AggregateCall, group: GroupState<'_>) -> Option<Measure> {
        if let Some((inside, edge, context)) = self.edge
            && let key = Key::new(group.key)
            && let Some(index) = edge.groups.find(key)
        {
            let at_edge = AtEdge {
                inside: (&inside.aggregates()[call.accumulator], inside.find(key)),
                edge: (&edge.groups.aggregates()[call.accumulator], index),
                share: edge.share,
                context,
            };
            return at_edge.answer(call.function, call.constant);
        }
        match (!call.function.is_ranking).then(|| answer(call, group)) {
            Some(Value::Measure(measure)) => Some(measure),
            _ => None,
        }
    }

    /// The scope of a group, which holds `scratch` until it is dropped.
    fn enter<'s>(self, group: GroupState<'s>, scratch: &'s mut Bump) -> GroupScope<'s>
    where
        'a: 's,
    {
        scratch.reset();
        let measure = |call| self.measure(call, group);
        let aggregates =
            scratch.alloc_slice_fill_iter(self.selection.aggregates.iter().map(measure));
        GroupScope {
            window: self,
            group,
            aggregates,
            scratch,
        }
    }
}

impl<'a> Scope<'a> for GroupScope<'a> {
    fn get(&self, variable: Variable) -> Scalar<'a> {
        let Window { parts, times, .. } = self.window;
        let aggregate = |index: usize, part: fn(&Measure) -> Number| {
            self.aggregates[index]
                .as_ref()
                .map(part)
                .map(Scalar::Number)
        };
        let found = match variable {
            Variable::Group(index) => KeyLayout::Parts(parts.len())
                .split(self.group.key)
                .nth(index)
                .flatten()
                .map(|text| parts[index].read_back(text)),
            Variable::WindowStart => times.map(|[start, _]| Scalar::Time(Time(start))),
            Variable::Timestamp => times.map(|[_, end]| Scalar::Time(Time(end))),
            Variable::Aggregate(index) => aggregate(index, Measure::value),
            Variable::LowerBound(index) => aggregate(index, Measure::lower),
            Variable::UpperBound(index) => aggregate(index, Measure::upper),
            Variable::Field(_) => None,
        };
        found.unwrap_or(Scalar::Null)
    }

    fn syntax(&self) -> Syntax {
        self.window.syntax
    }

    fn scratch(&self) -> &'a Bump {
        self.scratch
    }
}

impl<'a> GroupScope<'a> {
    /// Whether the row may pass HAVING, and whether it may not. One that may pass is kept: a false
    /// alert can be checked, and a missed one cannot.
    fn having(&self) -> (bool, bool) {
        self.window
            .selection
            .having
            .as_ref()
            .map_or((true, false), |having| {
                let outcomes = having.outcomes(self, self.aggregates);
                (outcomes.may_hold, outcomes.may_fail || outcomes.may_be_null)
            })
    }

    fn value(&self, item: &'a Expr) -> Value<'a> {
        if let Expr::Variable(Variable::Aggregate(index)) = *item {
            return match (
                &self.window.selection.aggregates[index],
                self.aggregates[index],
            ) {
                (call, _) if call.function.is_ranking => answer(call, self.group),
                (_, measure) => measure.map_or(Value::Null, |it| Value::Measure(it.published())),
            };
        }
        match item.eval(self) {
            Scalar::Number(number) if item.uses_aggregate() => {
                let (lower, upper) = self.bounds(item);
                Value::Measure(Measure::between(number, lower, upper).published())
            }
            Scalar::Time(time) if item.uses_aggregate() => {
                let (lower, upper) = self.bounds(item);
                Measure::between(time.epoch_seconds(), lower, upper).as_time()
            }
            other => other.into_value(),
        }
    }

    /// The least and the most that a number can be.
    fn bounds(&self, expr: &'a Expr) -> (Number, Number) {
        match expr.interval(self, self.aggregates) {
            Interval::Within(lower, upper) => (lower, upper),
            Interval::Null | Interval::Text | Interval::Unknown => {
                (Number::LOWEST, Number::HIGHEST)
            }
        }
    }
}

/// The groups of a window, and those that only its edge has.
#[derive(Clone, Copy)]
struct Members<'a> {
    groups: &'a Groups,
    at_edge: Option<&'a Groups>,
}

impl<'a> Members<'a> {
    fn iter(self) -> impl Iterator<Item = Group> {
        let at_edge = self.at_edge.into_iter().flat_map(Groups::entries);
        let absent = at_edge
            .map(Group::AtEdge)
            .filter(move |group| self.groups.find(Key::new(self.get(*group).key)).is_none());
        self.groups.entries().map(Group::Inside).chain(absent)
    }

    #[inline]
    fn get(self, group: Group) -> GroupState<'a> {
        let (groups, entry) = match (group, self.at_edge) {
            (Group::AtEdge(entry), Some(at_edge)) => (at_edge, entry),
            (Group::Inside(entry) | Group::AtEdge(entry), _) => (self.groups, entry),
        };
        GroupState {
            key: groups.key(entry),
            aggregates: groups.aggregates(),
            index: groups.index(entry),
        }
    }
}

/// The groups that get a row, in order.
fn select(window: Window<'_>, members: Members<'_>, reported: &mut Reported) -> Vec<Group> {
    let selection = window.selection;
    let (layout, limit) = (
        KeyLayout::Parts(window.parts.len()),
        selection.limit.unwrap_or(usize::MAX),
    );
    let (scratch, key) = (&mut Bump::new(), |group| members.get(group).key);
    if selection.order.is_empty() {
        let passes = |group: &Group| {
            selection.having.is_none() || window.enter(members.get(*group), scratch).having().0
        };
        return rank::by_key(members.iter().filter(passes), limit, layout, key).collect();
    }
    let mut is_estimated = false;
    let keyed = members.iter().filter_map(|group| {
        let scope = window.enter(members.get(group), scratch);
        scope.having().0.then(|| {
            is_estimated |= selection
                .order
                .iter()
                .any(|key| key.expr.is_inexact(scope.aggregates));
            let keys = selection
                .order
                .iter()
                .map(|key| Sortable::of(key.expr.eval(&scope), window.syntax));
            (Box::<[_]>::from_iter(keys), group)
        })
    });
    let sorted = rank::first(keyed, limit, |a, b| {
        Sortable::compare(&a.0, &b.0, &selection.order)
            .then_with(|| layout.compare(key(a.1), key(b.1)))
    });
    if let Some((_, leader)) = sorted.first().filter(|_| is_estimated) {
        // An estimate may have cost a row its place, even if those that are printed are exact.
        reported.has_inexact_rows = true;
        reported.has_uncertain_leader |= may_be_beaten(window, members, *leader, scratch);
    }
    sorted.iter().map(|(_, group)| *group).collect()
}

/// Whether the bounds of the first sort key allow another row to come before `leader`.
fn may_be_beaten(
    window: Window<'_>,
    members: Members<'_>,
    leader: Group,
    scratch: &mut Bump,
) -> bool {
    let SortKey { expr, descending } = &window.selection.order[0];
    let scope = window.enter(members.get(leader), scratch);
    let (is_inexact, (least, most)) = (expr.is_inexact(scope.aggregates), scope.bounds(expr));
    members
        .iter()
        .filter(|group| *group != leader)
        .any(|group| {
            let scope = window.enter(members.get(group), scratch);
            (is_inexact || expr.is_inexact(scope.aggregates)) && scope.having().0 && {
                let (lower, upper) = scope.bounds(expr);
                if *descending {
                    upper > least
                } else {
                    lower < most
                }
            }
        })
}

pub(super) fn report(
    reporter: &mut Reporter<'_>,
    selection: &Selection,
    end: Option<i128>,
    groups: &Groups,
    edge: Option<Edge<'_>>,
) -> Result<()> {
    let times = end.map(|end| [reporter.plan.steps().extent.start(end), end]);
    let with_records = edge.filter(|edge| edge.share > 0.0);
    let window = Window {
        edge: with_records.map(|edge| (groups, edge, reporter.plan.context())),
        ..Window::new(reporter, selection, times)
    };
    let members = Members {
        groups,
        at_edge: edge.map(|edge| edge.groups),
    };
    let scratch = &mut Bump::new();
    select(window, members, reporter.reported)
        .into_iter()
        .try_for_each(|group| write_row(reporter, &window.enter(members.get(group), scratch)))
}

/// Reports a window that has one group.
pub(super) fn report_one(
    reporter: &mut Reporter<'_>,
    selection: &Selection,
    times: [i128; 2],
    group: GroupState<'_>,
) -> Result<()> {
    let scratch = &mut Bump::new();
    let scope = Window::new(reporter, selection, Some(times)).enter(group, scratch);
    match scope.having() {
        (true, _) => write_row(reporter, &scope),
        (false, _) => Ok(()),
    }
}

fn write_row(reporter: &mut Reporter<'_>, scope: &GroupScope<'_>) -> Result<()> {
    let mut row = SmallVec::<[Value<'_>; 8]>::new();
    for item in &scope.window.selection.items {
        row.push(scope.value(item));
    }
    let reported = &mut *reporter.reported;
    let is_inexact = |measure: &Measure| !measure.is_exact();
    reported.has_inexact_rows |= scope.aggregates.iter().flatten().any(is_inexact);
    reported.uncertain_rows = reported
        .uncertain_rows
        .saturating_add(scope.having().1.into());
    Ok(reporter.sink.row(&row)?)
}
