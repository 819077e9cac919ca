//! Plans: what to compute, checked and ready to run.

mod calendar;
mod options;
mod steps;
mod uses;
mod windowing;

use std::sync::Arc;
use std::time::Duration;

use crate::aggregate::{AskedKeys, Context, Kind};
use crate::base::{
    ASKED_KEYS, CAPACITY, Clock, Column, Error, HASHES_ONLY, IGNORE_CASE, MEMORY, RATE, Result,
    SECOND, SIGNED, WORDS,
};

pub use calendar::Period;
pub use options::{Options, Question};
pub(crate) use steps::{
    AggregateCall, Computed, Extent, Limit, Operands, Passthrough, Selection, SortKey, Steps,
    Weight, Work,
};
pub(crate) use windowing::{Edges, Pane, SessionRule, Windowing, check_length};

pub(crate) const LEAST_MEMORY: usize = 16 << 10;
/// A table's slots address 16 GiB.
const MOST_MEMORY: u64 = 12 << 30;
const SQL_LATENESS: i128 = 5 * SECOND;

/// What to compute from a stream. Cloning one is cheap.
///
/// Equal plans give the same output for the same input. The layout of their SQL does not matter.
///
/// ```
/// use dipnet_query::{Options, Plan};
///
/// let sql = "SELECT ip INTO errors FROM log WHERE status >= 500; SELECT Count(*) FROM log";
/// let plans = Plan::from_sql(sql, &Options::new())?;
/// assert_eq!((plans[0].stream(), plans[0].target()), (Some("log"), Some("errors")));
/// assert_eq!(plans[1].columns()[0].name(), "Count(*)");
/// # Ok::<(), dipnet_query::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Plan(Arc<Compiled>);

#[derive(Clone, Debug)]
struct Compiled {
    source: Source,
    options: Options,
    steps: Arc<Steps>,
    stream: Option<String>,
    target: Option<String>,
}

/// What the plan was made from, which is also how it is saved.
#[derive(Clone, Debug)]
pub(crate) enum Source {
    Question(Question),
    /// One statement's text.
    Sql(String),
}

impl Plan {
    /// The plan that runs `steps`. `names` are those of its stream and its target.
    pub(crate) fn compiled(
        source: Source,
        options: &Options,
        steps: Steps,
        [stream, target]: [Option<String>; 2],
    ) -> Self {
        Self(Arc::new(Compiled {
            source,
            options: options.clone(),
            steps: steps.into(),
            stream,
            target,
        }))
    }

    /// The same steps, with a `change` to options that those do not depend on.
    pub(crate) fn with_options(&self, change: impl FnOnce(&mut Options)) -> Self {
        let mut compiled = Compiled::clone(&self.0);
        change(&mut compiled.options);
        Self(Arc::new(compiled))
    }

    /// The question, unless the plan came from SQL.
    pub fn question(&self) -> Option<&Question> {
        match self.source() {
            Source::Question(question) => Some(question),
            Source::Sql(_) => None,
        }
    }

    /// The name after `FROM`.
    pub fn stream(&self) -> Option<&str> {
        self.0.stream.as_deref()
    }

    /// The name after `INTO`.
    pub fn target(&self) -> Option<&str> {
        self.0.target.as_deref()
    }

    /// Where times come from, if the plan needs them.
    pub fn clock(&self) -> Option<&Clock> {
        self.steps().clock.as_ref()
    }

    /// The columns of each row: the window, the question's own, and then the group.
    pub fn columns(&self) -> &[Column] {
        &self.steps().columns
    }

    /// Whether the output is input records, and not rows.
    pub fn passes_records(&self) -> bool {
        self.columns().is_empty()
    }

    /// The clock, if the reader must supply its times.
    pub(crate) fn input_clock(&self) -> Option<&Clock> {
        self.clock()
            .filter(|_| self.steps().computed.clock.is_none())
    }

    /// What messages call the plan's kind.
    pub(crate) fn name(&self) -> String {
        self.question().map_or("`query`".into(), Question::name)
    }

    pub(crate) fn source(&self) -> &Source {
        &self.0.source
    }

    pub(crate) fn options(&self) -> &Options {
        &self.0.options
    }

    #[inline]
    pub(crate) fn steps(&self) -> &Steps {
        &self.0.steps
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub(crate) fn memory(&self) -> usize {
        (self.options().memory as u64).min(MOST_MEMORY) as usize
    }

    #[inline]
    pub(crate) fn context(&self) -> Context {
        Context {
            seed: self.options().seed,
            memory: self.memory(),
        }
    }

    /// The decimal places of a question's counts.
    pub(crate) fn decimals(&self) -> u8 {
        self.options()
            .weight
            .as_ref()
            .map_or(0, |_| self.options().decimals)
    }

    /// How long a window waits, in nanoseconds, if windows close at all.
    pub(crate) fn lateness(&self) -> Option<i128> {
        let steps = self.steps();
        let given = self.options().lateness;
        match (&steps.extent, &steps.clock) {
            (Extent::Windows(_) | Extent::Sessions(_), Some(Clock::Arrival)) => Some(0),
            (Extent::Windows(_) | Extent::Sessions(_), _) => match given {
                Some(Duration::MAX) => None,
                Some(lateness) => Some(lateness.as_nanos() as i128),
                None => steps.is_sql().then_some(SQL_LATENESS),
            },
            _ => None,
        }
    }

    /// Why the states of two plans do not mean the same, if they do not. Memory, lateness and
    /// what is shown of the answer may differ.
    pub(crate) fn conflict(&self, other: &Self) -> Option<String> {
        self.conflict_besides_seed(other).or_else(|| {
            let differs = self.options().seed != other.options().seed;
            differs.then(|| "they differ in their seed or secret".into())
        })
    }

    pub(crate) fn conflict_besides_seed(&self, other: &Self) -> Option<String> {
        if self.name() != other.name() {
            return Some(format!(
                "one is from {} and the other from {}",
                self.name(),
                other.name()
            ));
        }
        let (ours, theirs) = (self.steps(), other.steps());
        let (our_options, their_options) = (self.options(), other.options());
        // Column names match in any case, so two files may have been asked in different ones.
        let fields = |steps: &Steps| {
            steps
                .fields
                .iter()
                .map(|field| field.to_string().to_lowercase())
                .collect::<Vec<_>>()
        };
        let sized_by_memory = matches!(
            ours.kinds(),
            [Kind::Frequencies(AskedKeys {
                sketch: Some(_),
                ..
            })]
        );
        let bloom = format!("{RATE} or {CAPACITY}, which by default fits each input");
        let differences = [
            (fields(ours) != fields(theirs), "fields"),
            (
                our_options.ignore_case != their_options.ignore_case,
                &format!("use of {IGNORE_CASE}"),
            ),
            (self.differs_in_words(other), &format!("use of {WORDS}")),
            (
                our_options.hashes_only != their_options.hashes_only,
                &format!("use of {HASHES_ONLY}"),
            ),
            (ours.filter != theirs.filter, "condition"),
            (ours.extent != theirs.extent, "window"),
            (
                ours.clock != theirs.clock || ours.computed.clock != theirs.computed.clock,
                "source of time",
            ),
            (ours.groups != theirs.groups, "groups"),
            (ours.limit != theirs.limit, "ORDER BY or LIMIT"),
            (
                sized_by_memory && ours.work != theirs.work,
                &format!("{ASKED_KEYS}, {SIGNED} or {MEMORY}"),
            ),
            (ours.operands != theirs.operands, "key or weight"),
            (
                ours.work != theirs.work,
                match self.question() {
                    None => "selection",
                    Some(Question::Bloom { .. }) => &bloom,
                    Some(Question::Describe) => "choice of fields, or their way of reading times",
                    Some(Question::Hist { .. }) => "bins or their scale",
                    Some(_) => "parameters",
                },
            ),
        ];
        let (_, what) = differences.into_iter().find(|(differs, _)| *differs)?;
        Some(format!("they differ in their {what}"))
    }

    /// A plan of the first release does not say whether its records were words, so it goes with both.
    pub(crate) fn differs_in_words(&self, other: &Self) -> bool {
        (self.options().words.zip(other.options().words))
            .is_some_and(|(ours, theirs)| ours != theirs)
    }

    /// Whether the plans are equal, but for their memory.
    pub(crate) fn asks_the_same(&self, other: &Self) -> bool {
        let (ours, theirs) = (self.options(), other.options());
        self.conflict(other).is_none()
            && self.steps() == other.steps()
            && self.question() == other.question()
            && (self.stream(), self.target(), self.lateness())
                == (other.stream(), other.target(), other.lateness())
            && (ours.limit, ours.strict) == (theirs.limit, theirs.strict)
            && (ours.fill, ours.invert, ours.exact) == (theirs.fill, theirs.invert, theirs.exact)
    }
}

impl PartialEq for Plan {
    fn eq(&self, other: &Self) -> bool {
        self.is(other) || (self.asks_the_same(other) && self.memory() == other.memory())
    }
}

pub(crate) fn check_memory(bytes: usize) -> Result<()> {
    if bytes < LEAST_MEMORY {
        return Err(Error::plan(format!(
            "{MEMORY} is {bytes} bytes, but must be at least 16K"
        )));
    }
    Ok(())
}
