//! What rose and fell between two results of `top`.

use dipnet::counters::trend_score;

use super::pair::{cannot_compare, check_same_keys, notices_of_both};
use crate::aggregate::{Top, count_measure};
use crate::base::{
    BY, Column, LAST, Measure, Notice, Number, Result, Role, Sink, Value, WINDOW, rank,
};
use crate::executor::Executor;
use crate::report::parts;

/// How [`Trends`] measure a key's move, as their example shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TrendOrder {
    /// By how surprising the change in its share is, as [`trend_score`] has it.
    Volume,
    /// By the difference of its counts.
    Delta,
}

/// The keys of two results of [`Question::Top`](crate::Question::Top), largest move first.
///
/// ```
/// use dipnet_query::{Executor, Options, Plan, Question, TrendOrder, Record, Trends};
///
/// let plan = Plan::new(Question::Top, &Options::new())?;
/// let (mut before, mut rows) = (Executor::new(&plan)?, Vec::new());
/// let mut after = before.clone();
/// before.feed(["tea", "tea", "tea", "jam"].map(|key| Record::new().text(key)), &mut rows)?;
/// after.feed(["tea", "jam", "jam"].map(|key| Record::new().text(key)), &mut rows)?;
///
/// Trends::new(&before, &after, TrendOrder::Delta)?.rows(1, &mut rows)?;
/// assert_eq!(Vec::from_iter(rows[0].iter().map(ToString::to_string)), ["3", "1", "-2", "tea"]);
/// # Ok::<(), dipnet_query::Error>(())
/// ```
///
/// Where counts have bounds, a key ranks by the least move that they allow, so that an error of
/// the summary never looks like a trend. Ties rank by the difference of the counts, and then by key.
#[derive(Debug)]
pub struct Trends<'a> {
    runs: [&'a Executor; 2],
    tops: [&'a Top; 2],
    order: TrendOrder,
    columns: Vec<Column>,
}

/// A key, with the size of its move at the least and as it was seen.
struct Move<'a> {
    key: &'a [u8],
    sizes: [u64; 2],
}

impl<'a> Trends<'a> {
    /// Compares two results, which must have no groups and no windows, and keys of one form.
    pub fn new(before: &'a Executor, after: &'a Executor, order: TrendOrder) -> Result<Self> {
        let top = |run: &'a Executor| {
            let top = run
                .state
                .lone::<Top>(run.plan())
                .filter(|_| run.plan().question().is_some());
            top.ok_or_else(|| {
                cannot_compare(&format!(
                    "`trend` takes those of `top`, without {BY}, {WINDOW} or {LAST}"
                ))
            })
        };
        let tops = [top(before)?, top(after)?];
        check_same_keys(before.plan(), after.plan())?;
        let counts = [
            ("before", Role::Before),
            ("after", Role::After),
            ("change", Role::Value),
        ];
        let keys = after
            .plan()
            .columns()
            .iter()
            .filter(|column| column.role() == Role::Key)
            .cloned();
        let columns = counts
            .into_iter()
            .map(|(name, role)| Column::new(name, role, true))
            .chain(keys)
            .collect();
        Ok(Self {
            runs: [before, after],
            tops,
            order,
            columns,
        })
    }

    /// Before, after, the change, and then the key's fields.
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// The size of a move, in a form that sorts.
    fn size(&self, before: u64, after: u64) -> (bool, u64) {
        match self.order {
            TrendOrder::Delta => (after > before, after.abs_diff(before)),
            TrendOrder::Volume => {
                let score = trend_score(before, after, self.tops[0].total(), self.tops[1].total());
                (score > 0.0, score.abs().to_bits())
            }
        }
    }

    fn measure(&self, key: &'a [u8]) -> Move<'a> {
        let [(least_before, most_before), (least_after, most_after)] =
            self.tops.map(|top| top.bounds(key));
        let least = match (
            self.size(most_before, least_after),
            self.size(least_before, most_after),
        ) {
            ((true, rise), _) => rise,
            (_, (false, fall)) => fall,
            _ => 0,
        };
        // The plain difference also orders the keys when one side is empty, and no share is known.
        Move {
            key,
            sizes: [least, least_after.abs_diff(least_before)],
        }
    }

    /// Gives the first `limit` rows.
    pub fn rows(&self, limit: usize, sink: &mut dyn Sink) -> Result<()> {
        let ([before, after], plan) = (self.tops, self.runs[1].plan());
        let (layout, decimals) = (plan.steps().key_layout(), plan.decimals());
        let keys = before
            .keys()
            .chain(after.keys().filter(|key| !before.holds(key)));
        let order = |a: &Move<'_>, b: &Move<'_>| {
            b.sizes
                .cmp(&a.sizes)
                .then_with(|| layout.compare(a.key, b.key))
        };
        for Move { key, .. } in rank::first(keys.map(|key| self.measure(key)), limit, order) {
            let [before, after] = self
                .tops
                .map(|top| top.bounds(key))
                .map(|(least, most)| count_measure(least, least, most, decimals));
            let less = |a: Number, b: Number| a.minus_at_most(b);
            let highest = less(before.lower(), after.upper()).negated();
            let change = Measure::between(
                less(after.value(), before.value()),
                less(after.lower(), before.upper()),
                highest,
            );
            let row: Vec<_> = [before, after, change]
                .map(Value::Measure)
                .into_iter()
                .chain(parts(layout, key))
                .collect();
            sink.row(&row)?;
        }
        Ok(())
    }

    /// The notices of both results. Those about one input's records say which.
    pub fn notices(&self) -> Vec<Notice> {
        notices_of_both(["before", "after"], self.runs.map(Executor::notices))
    }
}
