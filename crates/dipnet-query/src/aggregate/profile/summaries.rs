//! What is kept of the values that a field's table does not hold.

use dipnet::distinct::HyperLogLog;
use dipnet::internal::check;
use dipnet::prelude::*;

use super::facts::{Facts, Reader};
use super::share::Share;
use crate::aggregate::{Accumulator, Context, Input, Quantiles};
use crate::base::{Decoder, Encoder, Key, Loaded, Result};

#[derive(Clone, Debug)]
pub(super) struct Summaries {
    pub(super) facts: Facts,
    /// Of the values' fingerprints.
    pub(super) distinct: HyperLogLog,
    pub(super) quantiles: Quantiles,
}

impl Summaries {
    pub(super) fn new(share: Share<'_>) -> Self {
        let distinct = HyperLogLog::with_precision(share.precision(), share.context.seed);
        Self {
            facts: Facts::default(),
            distinct: distinct.expect("the precision is in range"),
            quantiles: Quantiles::new(&(), share.context).expect("percentiles take any plan"),
        }
    }

    /// Takes a value that occurs `count` times.
    pub(super) fn add(&mut self, text: &[u8], count: u64, reader: &mut Reader, share: &Share<'_>) {
        self.distinct.update(&reader.hasher.fingerprint(text));
        self.measure(text, count, reader, share);
    }

    /// Takes values that each occur once, with their fingerprints.
    pub(super) fn add_all(
        &mut self,
        values: &[(&[u8], u64)],
        reader: &mut Reader,
        share: &Share<'_>,
    ) {
        self.distinct.extend(values.iter().map(|value| value.1));
        (values.iter()).for_each(|value| self.measure(value.0, 1, reader, share));
    }

    #[inline(always)]
    fn measure(&mut self, text: &[u8], count: u64, reader: &mut Reader, share: &Share<'_>) {
        if let Some(number) = self.facts.add(text, count, reader) {
            let (key, weight) = (Key::UNHASHED_EMPTY, count.min(i64::MAX as u64) as i64);
            self.quantiles.add(
                Input {
                    key,
                    number,
                    weight,
                    position: 0,
                },
                &(),
            );
            self.fit_quantiles(share);
        }
    }

    #[inline]
    fn fit_quantiles(&mut self, share: &Share<'_>) {
        let bytes = share.quantile_bytes();
        if let Some(shrink) = Quantiles::SHRINK.filter(|_| self.quantiles.heap_bytes() > bytes) {
            shrink(&mut self.quantiles, bytes, share.context);
        }
    }

    /// Gives up what it must after its share has been lowered.
    pub(super) fn fit(&mut self, share: Share<'_>) {
        if self.distinct.precision() > share.precision() {
            (self.distinct.reduce_precision(share.precision())).expect("the precision is in range");
        }
        self.fit_quantiles(&share);
    }

    pub(super) fn merge(&mut self, other: &Self, context: Context) -> Result<()> {
        let mut theirs = other.distinct.clone();
        theirs.reduce_precision(theirs.precision().min(self.distinct.precision()))?;
        self.distinct.reduce_precision(theirs.precision())?;
        self.distinct.merge(&theirs)?;
        self.facts.merge(&other.facts);
        self.quantiles.merge(&other.quantiles, 0, context)
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.facts.heap_bytes() + (1 << self.distinct.precision()) + self.quantiles.heap_bytes()
    }

    pub(super) fn write(&self, out: &mut Encoder<'_>) {
        self.quantiles
            .write(out.put(&self.facts).summary(&self.distinct));
    }

    pub(super) fn read(input: &mut Decoder<'_>, context: Context) -> Loaded<Self> {
        let (facts, distinct): (_, HyperLogLog) = (input.get()?, input.summary()?);
        let fits = distinct.seed() == context.seed && distinct.precision() <= 16;
        check::intact(fits, "a HyperLogLog does not fit its plan")?;
        let quantiles = Quantiles::read(input, &(), context)?;
        Ok(Self {
            facts,
            distinct,
            quantiles,
        })
    }
}
