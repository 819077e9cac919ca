//! The least and the greatest number.

use super::Answer;
use super::function::measured;
use crate::aggregate::{Accumulator, AggregateFunction, Context, Dropped, Input, Operand};
use crate::base::{Decoder, Encoder, Loaded, Measure, Number, Result};

pub(super) const FUNCTIONS: &[AggregateFunction] = &[
    AggregateFunction::new(
        &["min"],
        "Min(x)",
        Operand::NumberOrTime,
        Answer::Min(|min, _| measured(min.0.map(Measure::exact))),
    ),
    AggregateFunction::new(
        &["max"],
        "Max(x)",
        Operand::NumberOrTime,
        Answer::Max(|max, _| measured(max.0.map(Measure::exact))),
    ),
];

pub(crate) type Min = Extreme<false>;
pub(crate) type Max = Extreme<true>;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Extreme<const IS_MAX: bool>(pub(super) Option<Number>);

impl<const IS_MAX: bool> Extreme<IS_MAX> {
    /// Keeps the first of equals, whose digits may differ.
    #[inline]
    pub(super) fn offer(&mut self, candidate: Option<Number>) {
        let beats = |new, kept| if IS_MAX { new > kept } else { new < kept };
        if candidate.is_some_and(|new| self.0.is_none_or(|kept| beats(new, kept))) {
            self.0 = candidate;
        }
    }
}

impl<const IS_MAX: bool> Accumulator for Extreme<IS_MAX> {
    type Parameters = ();
    const MAY_BE_APPROXIMATE: bool = false;
    const SHRINK: Option<fn(&mut Self, usize, Context)> = None;

    fn new(_: &(), _: Context) -> Result<Self> {
        Ok(Self::default())
    }

    #[inline]
    fn add(&mut self, input: Input<'_>, _: &()) {
        self.offer(Some(input.number));
    }

    fn merge(&mut self, other: &Self, _: u64, _: Context) -> Result<()> {
        self.offer(other.0);
        Ok(())
    }

    #[inline]
    fn heap_bytes(&self) -> usize {
        0
    }

    fn holds_raw_keys(&self) -> bool {
        false
    }

    fn as_dropped(&self) -> Dropped {
        Dropped::ANY
    }

    fn write(&self, out: &mut Encoder<'_>) {
        out.put(&self.0);
    }

    fn read(input: &mut Decoder<'_>, _: &(), _: Context) -> Loaded<Self> {
        input.get().map(Self)
    }
}
