//! One record, as an expression sees it.

use std::cell::{OnceCell, RefCell};

use bumpalo::Bump;

use super::super::missing;
use super::Refusal;
use crate::base::time_parser::TimeNotice;
use crate::base::{
    DECIMALS, DecimalMark, FILTER, Number, Span, Syntax, Time, Unreadable, excerpt, number,
};
use crate::exec::{MissingValues, Records};
use crate::expr::{Function, Scalar, Scope, Variable};
use crate::plan::{Plan, Weight};

const FREE_KEY_BYTES: usize = 256;
const MOST_GROWTH: usize = 4;

pub(crate) struct RecordScope<'a> {
    pub(super) plan: &'a Plan,
    pub(super) columns: &'a [usize],
    pub(super) time: Option<Time>,
    pub(super) missing: &'a RefCell<MissingValues>,
    pub(super) refusal: &'a OnceCell<Refusal>,
    pub(super) records: &'a Records,
    pub(super) buffer: &'a [u8],
    pub(super) scratch: &'a Bump,
    pub(super) index: usize,
}

impl<'a> RecordScope<'a> {
    #[inline]
    pub(super) fn span(&self, field: usize) -> Span {
        self.records
            .span(self.index, self.columns.get(field).copied())
    }

    #[cold]
    fn refuse(&self, why: String) {
        self.refusal.get_or_init(|| Refusal {
            index: self.index,
            why,
        });
    }

    /// Refuses a key that functions have made far longer than its record. A batch's memory is
    /// planned by the length of its records.
    #[inline]
    pub(super) fn check_growth(&self, key_bytes: usize) {
        if key_bytes <= FREE_KEY_BYTES || self.plan.steps().computed.partial.is_empty() {
            return;
        }
        let fields = (0..self.columns.len()).filter_map(|field| self.field(field));
        let read: usize = fields.map(<[u8]>::len).sum();
        if key_bytes > FREE_KEY_BYTES + MOST_GROWTH * read {
            self.refuse(format!(
                "a computed key has {key_bytes} bytes, from fields of {read}. The most is \
                 {FREE_KEY_BYTES} more than {MOST_GROWTH} times theirs"
            ));
        }
    }

    #[inline]
    pub(super) fn weight(&self, weight: &'a Weight) -> Option<i64> {
        let value = weight.value.required(self);
        let number = match value {
            Scalar::Input(text, _) => number::parse(text, self.records.syntax.decimal_mark),
            Scalar::Literal(text) => number::parse(text, DecimalMark::Point),
            other => Ok(other.number(self)?),
        };
        let units = number
            .ok()
            .and_then(|number| i64::try_from(number.decimal()?.units_at(weight.decimals)?).ok());
        let allowed = units.filter(|units| *units >= 0 || weight.why_not_negative.is_none());
        if allowed.is_none() {
            self.explain_weight(weight, value, number);
        }
        allowed
    }

    #[cold]
    fn explain_weight(
        &self,
        weight: &Weight,
        value: Scalar<'_>,
        number: Result<Number, Unreadable>,
    ) {
        let spelled = value.spelled().unwrap_or_default();
        let text = value.text().unwrap_or(spelled.as_bytes());
        let name = || missing::name(self.plan.options().weight.as_slice(), 0);
        let number = match number {
            Ok(number) => number,
            Err(Unreadable::Missing) => {
                if let Scalar::Input(_, Some(field)) = value {
                    self.report(field, Unreadable::Missing, text);
                }
                return;
            }
            Err(why) => {
                let complaint = missing::complaint(&name(), why, text);
                return self.refuse(format!(
                    "{complaint}. Mend it, or leave such records out with {FILTER}"
                ));
            }
        };
        let places = (0..=18).find(|places| {
            number
                .decimal()
                .and_then(|decimal| decimal.units_at(*places))
                .is_some()
        });
        let why = match (&weight.why_not_negative, places) {
            (Some(advice), _) if number.is_negative() => format!("is negative. {advice}"),
            (_, Some(places)) if places > weight.decimals => {
                format!(
                    "has more than {} decimal places. Give {DECIMALS} {places}, or more",
                    weight.decimals
                )
            }
            _ => "is too large or too fine to count in 63 bits. `count` sums any weight".to_owned(),
        };
        self.refuse(format!("the weight {} in {} {why}", excerpt(text), name()));
    }
}

impl<'a> Scope<'a> for RecordScope<'a> {
    #[inline]
    fn get(&self, variable: Variable) -> Scalar<'a> {
        match variable {
            Variable::Field(field) => match self.field(field) {
                Some(text) => Scalar::Input(text, Some(field)),
                None => {
                    (self.records.number(self.span(field))).map_or(Scalar::Null, Scalar::Number)
                }
            },
            Variable::Timestamp => self.time.map_or(Scalar::Null, Scalar::Time),
            _ => Scalar::Null,
        }
    }

    #[inline]
    fn field(&self, index: usize) -> Option<&'a [u8]> {
        self.records.bytes(self.span(index), self.buffer)
    }

    #[inline]
    fn syntax(&self) -> Syntax {
        self.records.syntax
    }

    fn scratch(&self) -> &'a Bump {
        self.scratch
    }

    #[cold]
    fn report(&self, field: usize, why: Unreadable, text: &[u8]) {
        if why != Unreadable::Missing && self.plan.options().strict {
            return self.refuse(missing::complaint(
                &missing::name(&self.plan.steps().fields, field),
                why,
                text,
            ));
        }
        self.missing.borrow_mut().add(self.index, field, why, text);
    }

    #[cold]
    fn report_unread(&self, function: &'static Function, text: &[u8]) {
        if self.plan.options().strict {
            return self.refuse(format!("{} cannot read {}", function.name(), excerpt(text)));
        }
        let partial = &self.plan.steps().computed.partial;
        if let Some(place) = partial.iter().position(|it| *it == function) {
            self.missing
                .borrow_mut()
                .add_unread(self.index, place, text);
        }
    }

    #[cold]
    fn note(&self, notice: TimeNotice) {
        self.missing.borrow_mut().note(notice);
    }
}
