//! A call: its arguments get their parameters' types, and the function's body runs on them.

use smallvec::SmallVec;

use super::{Body, Function, Parameter};
use crate::base::{Decimal, DecimalMark, Number, Rounding, Time, Unreadable};
use crate::expr::{Compiled, Expr, Scalar, Scope};

/// Text that a function makes may be this long, or as long as its longest argument. Without a
/// limit, a few nested calls of `Replace` would fill any memory.
const MOST_TEXT_BYTES: usize = 1 << 20;

pub(super) type Text<'a> = bumpalo::collections::Vec<'a, u8>;

/// A call's values, each of which has its parameter's type.
#[derive(Clone, Copy)]
pub(crate) struct Arguments<'a, 'call> {
    pub(super) values: &'call [Scalar<'a>],
    pub(super) exprs: &'a [Expr],
    pub(super) scope: &'call dyn Scope<'a>,
}

impl Function {
    /// The function's value, where `value` gives that of each of `exprs` by its index.
    #[inline]
    pub(in crate::expr) fn call<'a>(
        &'static self,
        exprs: &'a [Expr],
        value: impl Fn(usize) -> Scalar<'a>,
        scope: &impl Scope<'a>,
    ) -> Option<Scalar<'a>> {
        let mut values = SmallVec::<[Scalar<'a>; 3]>::new();
        for index in 0..exprs.len() {
            values.push(match (self.parameter(index)?, value(index)) {
                (Parameter::Written(_), _) => Scalar::Null,
                (_, Scalar::Null) => return None,
                (Parameter::Number, value) => value.number(scope)?.into(),
                (Parameter::Text, value) if value.text().is_none() => {
                    Scalar::Literal(scope.scratch().alloc_str(&value.spelled()?).as_bytes())
                }
                (_, value) => value,
            });
        }
        let call = Arguments {
            values: &values,
            exprs,
            scope,
        };
        match self.body {
            Body::Slice(pick) => Some(call.derived(pick(call.text(0)))),
            Body::Total(apply) => Some(apply(call)),
            Body::Partial(apply) => apply(call).or_else(|| {
                call.report(self);
                None
            }),
        }
    }
}

impl<'a> Arguments<'a, '_> {
    pub(super) fn number(self, index: usize) -> Number {
        match self.values[index] {
            Scalar::Number(number) => number,
            other => unreachable!("{other:?} is not what a number's parameter gets"),
        }
    }

    /// A position or a count, rounded down.
    #[inline]
    pub(super) fn whole(self, index: usize) -> i64 {
        match self.number(index).decimal() {
            Some(Decimal { units, scale: 0 }) => {
                units.clamp(i64::MIN.into(), i64::MAX.into()) as i64
            }
            _ => self.number(index).rounded(0, Rounding::Down).to_f64() as i64,
        }
    }

    /// How the text at `index` writes its numbers.
    pub(super) fn decimal_mark(self, index: usize) -> DecimalMark {
        match self.values[index] {
            Scalar::Input(..) => self.scope.syntax().decimal_mark,
            _ => DecimalMark::Point,
        }
    }

    pub(super) fn text(self, index: usize) -> &'a [u8] {
        let text = self.values[index].text();
        text.expect("a text's parameter gets text")
    }

    pub(super) fn time(self, index: usize) -> Time {
        match self.values[index] {
            Scalar::Time(time) => time,
            other => unreachable!("{other:?} is not what a time's parameter gets"),
        }
    }

    pub(super) fn compiled(self, index: usize) -> &'a Compiled {
        match &self.exprs[index] {
            Expr::Compiled(compiled) => compiled,
            other => unreachable!("{other:?} was not written out"),
        }
    }

    /// `text` as the result. It counts as the first field among the arguments, so that a notice
    /// can name that field if the text is then needed as a number and is not one.
    pub(super) fn derived(self, text: &'a [u8]) -> Scalar<'a> {
        match self
            .values
            .iter()
            .find(|it| matches!(it, Scalar::Input(..)))
        {
            Some(Scalar::Input(_, field)) => Scalar::Input(text, *field),
            _ => Scalar::Literal(text),
        }
    }

    /// The text that `write` makes.
    pub(super) fn new_text(self, write: impl FnOnce(&mut Text<'a>)) -> Scalar<'a> {
        let mut text = Text::with_capacity_in(64, self.scope.scratch());
        write(&mut text);
        self.derived(text.into_bump_slice())
    }

    /// The `pieces` joined, unless that is too long.
    pub(super) fn joined<'p>(self, pieces: impl Iterator<Item = &'p [u8]>) -> Option<Scalar<'a>> {
        let lengths = self.values.iter().filter_map(|it| Some(it.text()?.len()));
        let most = lengths.fold(MOST_TEXT_BYTES, usize::max);
        let mut fits = true;
        let text = self.new_text(|out| {
            for piece in pieces {
                fits = out.len() + piece.len() <= most;
                if !fits {
                    break;
                }
                out.extend_from_slice_copy(piece);
            }
        });
        fits.then_some(text)
    }

    /// Tells the scope that `function` could not read its first value.
    #[cold]
    fn report(self, function: &'static Function) {
        let given = self.values.iter().find(|it| !matches!(it, Scalar::Null));
        match given.copied().unwrap_or(Scalar::Null) {
            Scalar::Input(text, Some(field)) if matches!(text.trim_ascii(), b"" | b"-") => {
                self.scope.report(field, Unreadable::Missing, text)
            }
            given => _ = given.with_text(|text| self.scope.report_unread(function, text)),
        }
    }
}
