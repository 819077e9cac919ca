//! A call: its arguments get their parameters' types, and the function's body runs on them.

use super::{Body, Function, Parameter};
use crate::base::{Decimal, DecimalMark, Number, Rounding, Time, Unreadable};
use crate::expr::{Compiled, Expr, Scalar, Scope, Variable};

/// Text that a function makes may be this long, or as long as its longest argument. Without a
/// limit, a few nested calls of `Replace` would fill any memory.
const MOST_TEXT_BYTES: usize = 1 << 20;

type Text<'a> = bumpalo::collections::Vec<'a, u8>;

/// Text that is made of pieces.
pub(super) struct Joined<'a> {
    text: Text<'a>,
    most: usize,
}

impl Joined<'_> {
    /// Adds a piece, unless the text would be too long.
    #[inline]
    pub(super) fn push(&mut self, piece: &[u8]) -> Option<()> {
        (self.text.len() + piece.len() <= self.most)
            .then(|| self.text.extend_from_slice_copy(piece))
    }
}

/// A call's values, each of which has its parameter's type.
#[derive(Clone, Copy)]
pub(crate) struct Arguments<'a, 'call> {
    pub(super) values: &'call [Scalar<'a>],
    pub(super) exprs: &'a [Expr],
    pub(super) scope: &'call dyn Scope<'a>,
}

impl Function {
    /// The function's value for `exprs`, of which `given` may replace some by their index.
    #[inline]
    pub(in crate::expr) fn call<'a>(
        &'static self,
        exprs: &'a [Expr],
        given: impl Fn(usize) -> Option<Scalar<'a>>,
        scope: &impl Scope<'a>,
    ) -> Option<Scalar<'a>> {
        let mut few = [Scalar::Null; 3];
        let values = match few.get_mut(..exprs.len()) {
            Some(values) => values,
            None => (scope.scratch()).alloc_slice_fill_copy(exprs.len(), Scalar::Null),
        };
        for (index, (value, expr)) in values.iter_mut().zip(exprs).enumerate() {
            // Each kind is written straight to its place. Copying a value that was only just
            // written stalls the processor for as long as a simple function takes.
            match (expr, given(index)) {
                (_, Some(given)) => *value = given,
                (Expr::Compiled(_), _) => continue,
                (Expr::Text(text), _) => *value = Scalar::Literal(text),
                (Expr::Number(number), _) => *value = Scalar::Number(*number),
                (Expr::Variable(Variable::Field(field)), _) if scope.field(*field).is_some() => {
                    *value = Scalar::Input(scope.field(*field)?, Some(*field))
                }
                _ => *value = expr.required(scope),
            }
            match (self.parameter(index)?, &*value) {
                (_, Scalar::Null) => return None,
                (Parameter::Number, Scalar::Number(_)) => {}
                (Parameter::Number, other) => *value = other.number(scope)?.into(),
                (Parameter::Text, Scalar::Literal(_) | Scalar::Input(..)) => {}
                (Parameter::Text, other) => {
                    *value =
                        Scalar::Literal(scope.scratch().alloc_str(&other.spelled()?).as_bytes())
                }
                _ => {}
            }
        }
        let call = Arguments {
            values,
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
    #[inline]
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

    #[inline]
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
    #[inline]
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

    /// `text` with the case of its letters changed: by `ascii` if that can, and otherwise by `any`.
    pub(super) fn recased(
        self,
        text: &[u8],
        ascii: fn(&mut [u8]),
        any: fn(&[u8], &mut Text<'a>),
    ) -> Scalar<'a> {
        if !text.is_ascii() {
            return self.new_text(|out| any(text, out));
        }
        let copy = self.scope.scratch().alloc_slice_copy(text);
        ascii(copy);
        self.derived(copy)
    }

    /// The text that `write` makes of pieces, unless it is too long.
    pub(super) fn joined(
        self,
        write: impl FnOnce(&mut Joined<'a>) -> Option<()>,
    ) -> Option<Scalar<'a>> {
        let lengths = self.values.iter().filter_map(|it| Some(it.text()?.len()));
        let longest = lengths.fold(0, usize::max);
        let mut joined = Joined {
            text: Text::with_capacity_in(longest + 64, self.scope.scratch()),
            most: longest.max(MOST_TEXT_BYTES),
        };
        write(&mut joined)?;
        Some(self.derived(joined.text.into_bump_slice()))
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
