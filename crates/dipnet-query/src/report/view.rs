//! How much of an answer is shown, which can change after it was computed.

use crate::base::{ASKED_KEYS, Error, LIMIT, Number, PERCENTS, Result};
use crate::plan::{Plan, Question};
use crate::question::{check_keys, percent_as_fraction};

/// Other things to ask of a result, through [`Executor::ask`](crate::Executor::ask).
///
/// ```
/// use dipnet_query::{Ask, Executor, Options, Plan, Question, Record, Sketch};
///
/// let question = Question::Freq { keys: vec![], sketch: Some(Sketch::CountMin) };
/// let (mut run, mut rows) = (Executor::new(&Plan::new(question, &Options::new())?)?, Vec::new());
/// run.feed(["whale", "ship", "whale"].map(|word| Record::new().text(word)), &mut rows)?;
///
/// run.ask(Ask::new().keys(vec![vec![b"whale".to_vec()]]))?;
/// run.snapshot(&mut rows)?;
/// assert_eq!(rows[0][0].to_string(), "2 (1 to 2)");
/// # Ok::<(), dipnet_query::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Ask {
    limit: Option<usize>,
    percents: Option<Vec<f64>>,
    keys: Option<Vec<Vec<Vec<u8>>>>,
    fill: bool,
}

impl Ask {
    /// Asks for nothing new.
    pub fn new() -> Self {
        Self::default()
    }

    /// `-n`: this many keys of `top`, or groups of `distinct` and `count`.
    pub fn limit(&mut self, rows: usize) -> &mut Self {
        self.limit = Some(rows);
        self
    }

    /// `--fill`: the empty windows too, as with [`Options::fill`](crate::Options::fill).
    pub fn fill(&mut self) -> &mut Self {
        self.fill = true;
        self
    }

    pub(crate) fn fills(&self) -> bool {
        self.fill
    }

    /// `-p`: these percentiles of `quantile`.
    pub fn percents(&mut self, percents: impl IntoIterator<Item = f64>) -> &mut Self {
        self.percents = Some(Vec::from_iter(percents));
        self
    }

    /// `--key`: these keys of `freq`, `top` or `bloom`, each with one part for each field.
    pub fn keys(&mut self, keys: Vec<Vec<Vec<u8>>>) -> &mut Self {
        self.keys = Some(keys);
        self
    }
}

#[derive(Clone, Debug)]
pub(crate) struct View {
    pub(super) limit: usize,
    /// Each fraction with its label.
    pub(super) percentiles: Vec<(Number, String)>,
    pub(super) keys: Vec<Vec<u8>>,
}

impl View {
    pub(crate) fn of(plan: &Plan) -> Self {
        let mut view = Self {
            limit: plan.options().limit.unwrap_or(usize::MAX),
            percentiles: Vec::new(),
            keys: Vec::new(),
        };
        match plan.question() {
            Some(Question::Quantile { percents }) => {
                view.percentiles = percentiles(percents).unwrap_or_default()
            }
            Some(Question::Freq { keys, .. }) => view.keys = joined(keys, plan),
            _ => {}
        }
        view
    }

    pub(crate) fn without_rows() -> Self {
        Self {
            limit: 0,
            percentiles: Vec::new(),
            keys: Vec::new(),
        }
    }

    pub(crate) fn asked(&self, ask: &Ask, plan: &Plan) -> Result<Self> {
        use Question::{Bloom, Count, Distinct, Freq, Quantile, Top};
        let (mut view, question) = (self.clone(), plan.question());
        let refuse = |setting| {
            Err(Error::plan(format!(
                "a result of {} does not take {setting}",
                plan.name()
            )))
        };
        if let Some(limit) = ask.limit {
            let Some(Top | Distinct | Count) = question else {
                return refuse(LIMIT);
            };
            view.limit = limit;
        }
        if let Some(percents) = &ask.percents {
            let Some(Quantile { .. }) = question else {
                return refuse(PERCENTS);
            };
            view.percentiles = percentiles(percents)?;
        }
        if let Some(keys) = &ask.keys {
            let Some(Top | Freq { .. } | Bloom { .. }) = question else {
                return refuse(ASKED_KEYS);
            };
            check_keys(keys, plan.options().key.len().max(1))?;
            view.keys = joined(keys, plan);
        }
        Ok(view)
    }
}

fn percentiles(percents: &[f64]) -> Result<Vec<(Number, String)>> {
    percents
        .iter()
        .map(|&percent| Ok((percent_as_fraction(percent)?, format!("p{percent}"))))
        .collect()
}

fn joined(keys: &[Vec<Vec<u8>>], plan: &Plan) -> Vec<Vec<u8>> {
    keys.iter()
        .map(|key| {
            plan.steps()
                .key_layout()
                .join(key, plan.options().ignore_case)
        })
        .collect()
}
