//! The rows of a ready-made question.

use std::cell::Cell;
use std::cmp::{Ordering, Reverse};

use smallvec::SmallVec;

use super::Reporter;
use super::answers::{Answers, Group};
use crate::aggregate::{
    BinEdges, Binning, Bins, Count, Distinct, Evidence, Frequencies, Hashes, Kind, Listed,
    Membership, NetWeight, Profiles, Quantiles, Sample, Top,
};
use crate::base::{KeyLayout, Measure, Number, Result, Time, Value, rank};
use crate::exec::{Edge, Groups, Output};
use crate::plan::Extent;

pub(super) fn report(
    reporter: &mut Reporter<'_>,
    end: Option<i128>,
    groups: &Groups,
    edge: Option<Edge<'_>>,
) -> Result<()> {
    let (plan, view) = (reporter.plan, reporter.view);
    let start = match (&plan.steps().extent, end) {
        (Extent::Windows(windowing), Some(end)) => Some(Time(windowing.start(end))),
        _ => None,
    };
    let mut rows = RowWriter { reporter, start };
    match plan.steps().kinds() {
        [Kind::Count(())] => rows.totals(&Answers::<Count>::new(groups, edge, plan)?, |it| {
            it.measure()
        }),
        [Kind::NetWeight(())] => rows
            .totals(&Answers::<NetWeight>::new(groups, edge, plan)?, |it| {
                it.measure()
            }),
        [Kind::Distinct(())] => rows.totals(&Answers::<Distinct>::new(groups, edge, plan)?, |it| {
            it.measure(plan.context())
        }),
        [Kind::Hashes(())] => rows.totals(&Answers::<Hashes>::new(groups, edge, plan)?, |it| {
            it.measure()
        }),
        [Kind::Bins(binning)] => rows.histograms(&Answers::new(groups, edge, plan)?, *binning),
        [Kind::Top(())] if view.keys.is_empty() => rows.leaders(&Answers::new(groups, edge, plan)?),
        [Kind::Top(())] => rows.asked_keys(&Answers::<Top>::new(groups, edge, plan)?, |it, key| {
            it.frequency(key, plan.decimals())
        }),
        [Kind::Frequencies(asked)] => rows.asked_keys(
            &Answers::<Frequencies>::new(groups, edge, plan)?,
            |it, key| it.frequency(key, asked, plan.decimals()),
        ),
        [Kind::Membership(_)] => rows.asked_keys(
            &Answers::<Membership>::new(groups, edge, plan)?,
            |it, key| it.held.frequency(key),
        ),
        [Kind::Quantiles(())] => rows.percentiles(&Answers::new(groups, edge, plan)?),
        [Kind::Profiles(_)] => report_descriptions(reporter, groups),
        [Kind::Sample(_)] => report_sample(reporter, groups),
        _ => unreachable!("no question keeps any other accumulator"),
    }
}

pub(crate) fn parts(layout: KeyLayout, key: &[u8]) -> impl Iterator<Item = Value<'_>> {
    layout
        .split(key)
        .map(|part| part.map_or(Value::Null, |part| Value::Text(part.into())))
}

/// Writes the rows of one window.
struct RowWriter<'a, 'plan> {
    reporter: &'a mut Reporter<'plan>,
    start: Option<Time>,
}

/// A group, with its total as a float. Where that is rounded, a tie needs the total itself.
#[derive(Clone, Copy)]
struct Ranked {
    total: f64,
    group: Group,
}

impl RowWriter<'_, '_> {
    fn row(
        &mut self,
        label: Option<&str>,
        measure: Measure,
        key: Option<&[u8]>,
        group: &[u8],
    ) -> Result<()> {
        self.reporter.reported.has_inexact_rows |= !measure.is_exact();
        self.row_of(label, Value::Measure(measure.published()), key, group)
    }

    fn row_of(
        &mut self,
        label: Option<&str>,
        value: Value<'static>,
        key: Option<&[u8]>,
        group: &[u8],
    ) -> Result<()> {
        let steps = self.reporter.plan.steps();
        let mut row = SmallVec::<[Value<'_>; 4]>::new();
        row.extend(self.start.map(Value::Time));
        row.extend(label.map(|label| Value::Text(label.as_bytes().into())));
        row.push(value);
        row.extend(
            key.into_iter()
                .flat_map(|key| parts(steps.key_layout(), key)),
        );
        row.extend(parts(steps.group_layout(), group));
        Ok(self.reporter.sink.row(&row)?)
    }

    /// A row for each group, the largest first.
    fn totals<A: Listed>(
        &mut self,
        answers: &Answers<'_, A>,
        total: impl Fn(&Evidence<'_, A>) -> Measure,
    ) -> Result<()> {
        let measure = |group| total(&answers.evidence(group));
        let absent = answers.absent();
        let absent = (absent.mass > 0.0).then(|| absent.as_total());
        // The two groups that may be largest, so that the leader's rival is among them.
        let mut rivals = [absent.map(|total| (total.upper(), None)), None];
        let (mut least, are_floats_exact) = (absent.map(|total| total.lower()), Cell::new(true));
        let all = answers.groups().map(|group| {
            let total = measure(group);
            least = least.max(Some(total.lower()));
            if rivals[1].is_none_or(|(upper, _)| total.upper() > upper) {
                rivals[1] = Some((total.upper(), Some(group)));
                rivals.sort_by_key(|rival| Reverse(rival.map(|(upper, _)| upper)));
            }
            are_floats_exact.set(are_floats_exact.get() && total.value().fits_a_float());
            Ranked {
                total: total.value().to_f64(),
                group,
            }
        });
        let is_grouped = !self.reporter.plan.steps().groups.is_empty();
        let limit = if is_grouped {
            self.reporter.view.limit
        } else {
            1
        };
        let order = rank::first(all, limit.max(1), |a, b| {
            let exactly = || match are_floats_exact.get() {
                true => Ordering::Equal,
                false => measure(b.group).value().cmp(&measure(a.group).value()),
            };
            (b.total.total_cmp(&a.total).then_with(exactly))
                .then_with(|| answers.by_key(a.group, b.group))
        });

        let reported = &mut *self.reporter.reported;
        if let Some((least, (most, _))) = least.zip(rivals[0]) {
            reported.note_count(Measure::between(least, least, most));
        }
        if let Some(leader) = order.first().filter(|_| limit > 0) {
            let rival = rivals
                .iter()
                .flatten()
                .find(|(_, group)| *group != Some(leader.group));
            reported.has_uncertain_leader |=
                rival.is_some_and(|(upper, _)| *upper > measure(leader.group).lower());
        }
        (order.iter().take(limit))
            .try_for_each(|it| self.row(None, measure(it.group), None, answers.key(it.group)))
    }

    fn leaders(&mut self, answers: &Answers<'_, Top>) -> Result<()> {
        let (plan, limit) = (self.reporter.plan, self.reporter.view.limit);
        for group in answers.in_key_order() {
            let top = answers.evidence(group);
            let mut leaders = top.leaders(limit, plan.steps().key_layout()).peekable();
            match leaders.peek() {
                Some(leader) if top.no_key_stands_out(leader) => {
                    self.reporter.reported.no_key_stands_out = true
                }
                Some(leader) => {
                    self.reporter.reported.has_uncertain_leader |= top.may_be_beaten(leader)
                }
                None => {}
            }
            let at_edge = top.edge.map_or(0, Top::total) as f64 * top.edge_share;
            let unit = Number::scaled(1, plan.decimals()).to_f64();
            (self.reporter.sink).total((top.held.total() as f64 + at_edge) * unit);
            leaders.try_for_each(|key| {
                self.row(
                    None,
                    top.frequency(key, plan.decimals()),
                    Some(key),
                    answers.key(group),
                )
            })?;
        }
        Ok(())
    }

    fn asked_keys<A: Listed>(
        &mut self,
        answers: &Answers<'_, A>,
        frequency: impl Fn(&Evidence<'_, A>, &[u8]) -> Measure,
    ) -> Result<()> {
        for group in answers.in_key_order() {
            let evidence = answers.evidence(group);
            for key in &self.reporter.view.keys {
                self.row(
                    None,
                    frequency(&evidence, key),
                    Some(key),
                    answers.key(group),
                )?;
            }
        }
        Ok(())
    }

    fn histograms(&mut self, answers: &Answers<'_, Bins>, binning: Binning) -> Result<()> {
        let evidence = || answers.groups().map(|group| answers.evidence(group));
        let all = || evidence().flat_map(|it| it.edge.into_iter().chain([it.held]));
        let Some(edges) = BinEdges::of(all, binning) else {
            return Ok(());
        };
        let plan = self.reporter.plan;
        for group in answers.in_key_order() {
            for (edges, count) in answers.evidence(group).counts(&edges, plan.decimals()) {
                let mut row = Vec::from_iter(self.start.map(Value::Time));
                row.extend(edges.map(Value::Number));
                row.push(Value::Measure(count));
                row.extend(parts(plan.steps().group_layout(), answers.key(group)));
                self.reporter.reported.has_inexact_rows |= !count.is_exact();
                self.reporter.sink.row(&row)?;
            }
        }
        Ok(())
    }

    fn percentiles(&mut self, answers: &Answers<'_, Quantiles>) -> Result<()> {
        for group in answers.in_key_order() {
            let evidence = answers.evidence(group);
            for (fraction, label) in &self.reporter.view.percentiles {
                match evidence.measure(*fraction) {
                    Some(value) => self.row(Some(label), value, None, answers.key(group))?,
                    None if self.reporter.plan.options().fill => {
                        self.row_of(Some(label), Value::Null, None, answers.key(group))?
                    }
                    None => {}
                }
            }
        }
        Ok(())
    }
}

fn report_descriptions(reporter: &mut Reporter<'_>, groups: &Groups) -> Result<()> {
    let profiles = &groups.aggregates()[0].typed::<Profiles>().groups[0];
    reporter.reported.has_shrunk |= profiles.has_dropped_values();
    for description in profiles.descriptions() {
        reporter.reported.has_ambiguous_numbers |= description.has_ambiguous_numbers;
        reporter.sink.row(&description.row)?;
    }
    Ok(())
}

/// The records of all groups together, in the order of the input.
fn report_sample(reporter: &mut Reporter<'_>, groups: &Groups) -> Result<()> {
    let samples = &groups.aggregates()[0].typed::<Sample>().groups;
    let mut all = Vec::from_iter(samples.iter().flat_map(Sample::in_order));
    all.sort_unstable_by_key(|drawn| (drawn.position, *drawn));
    all.into_iter()
        .try_for_each(|drawn| reporter.record(&drawn.record))
}
