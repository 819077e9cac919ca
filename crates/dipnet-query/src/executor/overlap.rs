//! How two results of `distinct` share their keys.

use dipnet::Fresh;
use dipnet::distinct::{Kmv, Overlap};
use dipnet::prelude::*;

use super::pair::{cannot_compare, check_same_keys, notices_of_both};
use crate::aggregate::{Distinct, Hashes, count_measure, unbounded_sketch, widened};
use crate::base::{
    BY, Column, HASHES_ONLY, LAST, MEMORY, Measure, Notice, Number, Result, Role, Sink, Value,
    WINDOW,
};
use crate::executor::Executor;
use crate::plan::Plan;

/// The keys of a result of [`Question::Distinct`](crate::Question::Distinct), in eight bytes each.
/// [`Overlaps`] has an example.
#[derive(Clone, Debug)]
pub struct KeySet {
    sketch: Kmv,
    /// The most keys that there can be.
    most: u64,
    plan: Plan,
    notices: Vec<Notice>,
}

impl KeySet {
    /// Takes a result that has no groups and no windows, and is exact or has
    /// [`hashes_only`](crate::Options::hashes_only).
    pub fn new(result: Executor) -> Result<Self> {
        let (plan, notices) = (result.plan().clone(), result.notices());
        let state = Some(&result.state).filter(|_| plan.question().is_some());
        if let Some(hashes) = state.and_then(|state| state.lone::<Hashes>(&plan)) {
            let (sketch, [_, _, most]) = (compact(hashes.sketch())?, hashes.estimate());
            return Ok(Self {
                sketch,
                most,
                plan,
                notices,
            });
        }
        let Some(distinct) = state.and_then(|state| state.lone::<Distinct>(&plan)) else {
            return Err(cannot_compare(&format!(
                "`overlap` takes those of `distinct`, without {BY}, {WINDOW} or {LAST}"
            )));
        };
        let Some(keys) = distinct.exact_keys() else {
            return Err(cannot_compare(&format!(
                "the keys outgrew {MEMORY} and became a HyperLogLog, which can't tell which of them \
                 another has. Save the result with {HASHES_ONLY}"
            )));
        };
        let mut parts = hashed_in_parts(keys, plan.options().seed)?;
        drop(result);
        let mut sketch = unbounded_sketch(plan.options().seed);
        while let Some(mut part) = parts.pop() {
            // A merge indexes only the sketch that it changes, so that is the small one.
            part.merge(&sketch)?;
            sketch = part;
        }
        let most = sketch.distinct().upper();
        Ok(Self {
            sketch,
            most,
            plan,
            notices,
        })
    }

    /// The plan of the result.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }
}

/// A copy of `sketch` without the index that only updates need, which is most of its size.
fn compact(sketch: &Kmv) -> Result<Kmv> {
    let mut copy = sketch.fresh(0);
    copy.merge(sketch)?;
    Ok(copy)
}

/// Hashing all keys into one sketch would take more memory than the keys themselves.
fn hashed_in_parts<'a>(keys: impl Iterator<Item = &'a [u8]>, seed: Seed) -> Result<Vec<Kmv>> {
    const LEAST_PART: usize = 1 << 16;
    let (mut keys, mut parts, mut done) = (keys.peekable(), Vec::new(), 0);
    while keys.peek().is_some() {
        let (mut part, len) = (unbounded_sketch(seed), LEAST_PART.max(done / 16));
        part.update_batch(keys.by_ref().take(len));
        parts.push(compact(&part)?);
        done += len;
    }
    Ok(parts)
}

/// How many keys two results share, and how many each has alone.
///
/// ```
/// use dipnet_query::{Executor, KeySet, Options, Overlaps, Plan, Question, Record};
///
/// let plan = Plan::new(Question::Distinct, Options::new().hashes_only(true))?;
/// let users = |names: [&str; 3]| {
///     let mut run = Executor::new(&plan)?;
///     run.feed(names.map(|name| Record::new().text(name)), &mut Vec::new())?;
///     KeySet::new(run)
/// };
/// let (monday, sunday) = (users(["ann", "bob", "cy"])?, users(["bob", "cy", "di"])?);
///
/// let mut rows = Vec::new();
/// Overlaps::new(&monday, &sunday)?.rows(&mut rows)?;
/// let shown = Vec::from_iter(rows.iter().map(|row| format!("{} {}", row[0], row[1])));
/// assert_eq!(shown, ["both 2", "only-first 1", "only-second 1", "either 4", "jaccard 0.5"]);
/// # Ok::<(), dipnet_query::Error>(())
/// ```
///
/// The answers are exact if both results are, for keys that differ in their 64-bit hashes.
/// Otherwise their bounds reach about five standard errors.
#[derive(Clone, Debug)]
pub struct Overlaps {
    /// In the order of `NAMES`. Two empty sets have no similarity.
    answers: [Option<Measure>; 5],
    columns: [Column; 2],
    notices: Vec<Notice>,
}

const NAMES: [&str; 5] = ["both", "only-first", "only-second", "either", "jaccard"];

impl Overlaps {
    /// Compares two sets, which must have one seed, and keys of one form.
    pub fn new(first: &KeySet, second: &KeySet) -> Result<Self> {
        check_same_keys(&first.plan, &second.plan)?;
        if first.sketch.seed() != second.sketch.seed() {
            return Err(cannot_compare("they differ in their seed or secret"));
        }
        let overlap = Overlap::of([&first.sketch, &second.sketch])?;
        let counts = [
            (overlap.intersection(), first.most.min(second.most)),
            (first.sketch.difference(&second.sketch)?, first.most),
            (second.sketch.difference(&first.sketch)?, second.most),
            (overlap.union(), first.most.saturating_add(second.most)),
        ];
        let counts = counts.map(|(count, most)| widened(count).map(|it| it.min(most)));
        let [both, only_first, only_second, either] =
            counts.map(|[value, lower, upper]| count_measure(value, lower, upper, 0));
        let notices = notices_of_both(
            ["first", "second"],
            [first, second].map(|set| set.notices.clone()),
        );
        Ok(Self {
            answers: [
                Some(both),
                Some(only_first),
                Some(only_second),
                Some(either),
                jaccard(counts),
            ],
            columns: [
                Column::new("name", Role::Key, false),
                Column::new("value", Role::Value, true),
            ],
            notices,
        })
    }

    /// A name and a value.
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// Gives the rows `both`, `only-first`, `only-second`, `either` and `jaccard`. The last is
    /// `both` over `either`, or null if there are no keys.
    pub fn rows(&self, sink: &mut dyn Sink) -> Result<()> {
        for (name, answer) in NAMES.into_iter().zip(self.answers) {
            let value = answer.map_or(Value::Null, |it| Value::Measure(it.published()));
            sink.row(&[Value::Text(name.as_bytes().into()), value])?;
        }
        Ok(())
    }

    /// The notices of both results. Those about one input's records say which.
    pub fn notices(&self) -> Vec<Notice> {
        self.notices.clone()
    }
}

/// The similarity is least where the fewest keys are shared and the most are not.
fn jaccard([both, first, second, _]: [[u64; 3]; 4]) -> Option<Measure> {
    let share = |shared: usize, apart: usize| {
        let all = [both[shared], first[apart], second[apart]].map(i128::from);
        Number::whole(all[0]).over(Number::whole(all.iter().sum()))
    };
    let (lower, upper) = (share(1, 2)?, share(2, 1).unwrap_or(Number::ZERO));
    Some(Measure::between(share(0, 0).unwrap_or(lower), lower, upper))
}
