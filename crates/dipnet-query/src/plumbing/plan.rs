//! What only the command and the cluster runner ask of a plan.

use crate::base::{FILL, Field, LATENESS, LIMIT, MEMORY, STRICT};
use crate::expr::{Expr, Variable};
use crate::plan::{Extent, Plan, Question, Work};
use crate::saved::{open_plan, seal_plan};

/// The methods of [`Plan`] that are outside the compatibility promise.
pub trait PlanPlumbing: Sized {
    /// Whether windows close as time passes, and not only at the end of the input.
    fn closes_windows(&self) -> bool;

    /// Whether executors that read parts of a stream merge into the answer for all of it. They
    /// do not if records or alerts are passed on as they come, or if sessions or the last so many
    /// records are asked for.
    fn merges(&self) -> bool;

    /// Whether there is an answer so far, which there is not if records are passed on as they come.
    fn keeps_answer(&self) -> bool;

    /// Whether its windows are sessions.
    fn has_sessions(&self) -> bool;

    /// The one word for the plan's question, such as `top`. SQL has none.
    fn command(&self) -> Option<&'static str>;

    /// Whether the plan computes any aggregate.
    fn has_aggregates(&self) -> bool;

    /// Why two plans cannot be those of one command on different inputs, as a clause such as
    /// "they differ in their window". One may lack the other's lateness, as files do beside pipes.
    fn disagreement(&self, other: &Self) -> Option<String>;

    /// How two plans differ in what they ask of which records, whatever their seeds, as such a
    /// clause.
    fn difference(&self, other: &Self) -> Option<String>;

    /// Whether the condition orders the field called `name` against text, and so by its bytes.
    fn orders_as_text(&self, name: &str) -> bool;

    /// Whether the text of the whole record is a key, or is kept or passed on.
    fn reads_whole_record(&self) -> bool;

    /// The field that a column of a statement shows as it was read, if it does.
    fn field_shown_in(&self, column: usize) -> Option<&Field>;

    /// The plan in the envelope of a saved file. Of a secret it holds only the check value.
    fn encode(&self) -> Vec<u8>;

    /// Opens what [`encode`](Self::encode) wrote.
    fn decode(bytes: &[u8], secret: Option<[u8; 16]>) -> Result<Self, dipnet::Error>;
}

impl PlanPlumbing for Plan {
    fn closes_windows(&self) -> bool {
        self.lateness().is_some()
    }

    fn merges(&self) -> bool {
        let extent = &self.steps().extent;
        self.keeps_answer() && !matches!(extent, Extent::LastRecords(_) | Extent::Sessions(_))
    }

    fn keeps_answer(&self) -> bool {
        self.steps().keeps_answer()
    }

    fn field_shown_in(&self, column: usize) -> Option<&Field> {
        let steps = self.steps();
        let item = match &steps.work {
            Work::Aggregate(_, selection) => match selection.as_ref()?.items.get(column)? {
                Expr::Variable(Variable::Group(part)) => &steps.groups[*part],
                _ => return None,
            },
            Work::Pass(_) => steps.record_items().get(column)?,
        };
        match item {
            Expr::Variable(Variable::Field(field)) => steps.fields.get(*field),
            _ => None,
        }
    }

    fn has_sessions(&self) -> bool {
        matches!(self.steps().extent, Extent::Sessions(_))
    }

    fn command(&self) -> Option<&'static str> {
        self.question().map(Question::word)
    }

    fn has_aggregates(&self) -> bool {
        match &self.steps().work {
            Work::Aggregate(_, Some(selection)) => !selection.aggregates.is_empty(),
            _ => !self.steps().kinds().is_empty(),
        }
    }

    fn disagreement(&self, other: &Self) -> Option<String> {
        let (ours, theirs) = (self.options(), other.options());
        let latenesses = self.lateness().zip(other.lateness());
        let differences = [
            (self.memory() != other.memory(), &*MEMORY.to_string()),
            (
                latenesses.is_some_and(|(a, b)| a != b),
                &LATENESS.to_string(),
            ),
            (ours.limit != theirs.limit, &LIMIT.to_string()),
            (ours.fill != theirs.fill, &format!("use of {FILL}")),
            (ours.strict != theirs.strict, &format!("use of {STRICT}")),
            (self.question() != other.question(), "parameters"),
            (
                self.steps() != other.steps()
                    || (self.stream(), self.target()) != (other.stream(), other.target()),
                "names",
            ),
        ];
        self.conflict(other).or_else(|| {
            let (_, what) = differences.into_iter().find(|(differs, _)| *differs)?;
            Some(format!("they differ in their {what}"))
        })
    }

    fn difference(&self, other: &Self) -> Option<String> {
        // Keys and their hashes answer the same question.
        let alike = (self.question().cloned())
            .filter(|_| self.options().hashes_only != other.options().hashes_only)
            .and_then(|it| {
                Plan::new(
                    it,
                    self.options()
                        .clone()
                        .hashes_only(other.options().hashes_only),
                )
                .ok()
            });
        alike.as_ref().unwrap_or(self).conflict_besides_seed(other)
    }

    fn orders_as_text(&self, name: &str) -> bool {
        let steps = self.steps();
        let is_named = |field: &Field| field.to_string().eq_ignore_ascii_case(name);
        let index = steps.fields.iter().position(is_named);
        (steps.filter.as_ref().zip(index)).is_some_and(|(filter, at)| filter.orders_as_text(at))
    }

    fn reads_whole_record(&self) -> bool {
        self.steps().reads_whole_record()
    }

    fn encode(&self) -> Vec<u8> {
        seal_plan(self)
    }

    fn decode(bytes: &[u8], secret: Option<[u8; 16]>) -> Result<Self, dipnet::Error> {
        open_plan(bytes, secret)
    }
}
