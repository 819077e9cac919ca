//! A histogram with round edges, which needs no range in advance.
//!
//! Values are counted in fine bins whose width is a power of ten: the least for which the range
//! takes no more than five for each bin that is shown. Widening them joins whole bins, and the bins
//! that are shown are made of whole ones too, so every count is exact. The width depends on the
//! range alone, so merging in any order equals one pass.
//!
//! The bins of percentiles and of the library's sketches would not do: their edges are not round
//! in decimals, so a count between round edges could only be estimated from them.

mod edges;
mod scale;

use std::ops::RangeInclusive;

use dipnet::internal::check;

use crate::aggregate::{Accumulator, Context, Dropped, Input};
use crate::base::{Decoder, Encoder, Loaded, Result, grow, with_slack};
pub(crate) use edges::Edges as BinEdges;
use scale::{INDEX_DIGITS, INDEX_LIMIT, LOG_ZERO, Scientific, coarser, mirrored};

/// One bin could not hold values on both sides of zero.
pub(crate) const BIN_COUNTS: RangeInclusive<usize> = 2..=1000;
/// The exponents of the fine bins' width. They cover the floats.
const EXPONENTS: RangeInclusive<i32> = -320..=310;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Binning {
    /// The most bins to show.
    pub(crate) bins: usize,
    pub(crate) is_log: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Bins {
    /// The index and the weight of each fine bin that holds something, in ascending order.
    weights: Vec<(i64, u64)>,
    /// Linear bins are 10 to this power wide. Logarithmic ones are as fine as they can be shown.
    exponent: i32,
    /// The most decimal places of a value. No bin is shown that is narrower than the last.
    places: u16,
    /// The most linear bins from the first to the last, or `None` on a logarithmic scale.
    most_span: Option<u16>,
}

impl Bins {
    /// The indexes of the first and the last bin.
    fn ends(&self) -> Option<[i64; 2]> {
        Some([self.weights.first()?.0, self.weights.last()?.0])
    }

    /// Whether bins from `first` to `last` may be added to these.
    #[inline]
    fn has_room_for(&self, [first, last]: [i64; 2]) -> bool {
        let [least, most] = self.ends().unwrap_or([first, last]);
        (self.most_span).is_none_or(|span| most.max(last) - least.min(first) < span.into())
    }

    #[inline]
    fn add_to(&mut self, index: i64, weight: u64) {
        match self.weights.binary_search_by_key(&index, |bin| bin.0) {
            Ok(at) => self.weights[at].1 = self.weights[at].1.saturating_add(weight),
            Err(at) => {
                grow(&mut self.weights, 1);
                self.weights.insert(at, (index, weight));
            }
        }
    }

    /// The index that bin `index` has among those that are 10^`exponent` wide, which are no finer.
    fn index_at(&self, index: i64, exponent: i32) -> i64 {
        coarser(index, exponent.abs_diff(self.exponent))
    }

    #[cold]
    fn widen_to(&mut self, exponent: i32) {
        if exponent > self.exponent {
            for (index, weight) in std::mem::take(&mut self.weights) {
                self.add_to(self.index_at(index, exponent), weight);
            }
            self.exponent = exponent;
        }
    }

    /// Widens the bins until there is room for `value`, and returns its index.
    #[inline]
    fn admit(&mut self, value: Scientific) -> i64 {
        loop {
            match value.linear_index(self.exponent) {
                Some(index) if self.has_room_for([index; 2]) => return index,
                // Below this, no index of a value other than zero is within the limit.
                None if !value.is_zero()
                    && self.exponent < value.exponent - INDEX_DIGITS as i32 =>
                {
                    self.widen_to(value.exponent - INDEX_DIGITS as i32)
                }
                _ => self.widen_to(self.exponent + 1),
            }
        }
    }
}

impl Accumulator for Bins {
    type Parameters = Binning;
    const MAY_BE_APPROXIMATE: bool = true;
    const SHRINK: Option<fn(&mut Self, usize, Context)> = None;

    fn new(binning: &Binning, _: Context) -> Result<Self> {
        Ok(Self {
            weights: Vec::new(),
            exponent: *EXPONENTS.start(),
            places: 0,
            most_span: (!binning.is_log).then_some(5 * binning.bins as u16),
        })
    }

    #[inline]
    fn add(&mut self, input: Input<'_>, binning: &Binning) {
        let (value, weight) = (Scientific::of(input.number), input.weight.unsigned_abs());
        if weight > 0 {
            let index = if binning.is_log {
                value.log_index()
            } else {
                self.admit(value)
            };
            self.places = self.places.max((-value.exponent).max(0) as u16);
            self.add_to(index, weight);
        }
    }

    fn merge(&mut self, other: &Self, _: u64, _: Context) -> Result<()> {
        let Some(ends) = other.ends() else {
            return Ok(());
        };
        self.widen_to(other.exponent);
        while !self.has_room_for(ends.map(|end| other.index_at(end, self.exponent))) {
            self.widen_to(self.exponent + 1);
        }
        self.places = self.places.max(other.places);
        for &(index, weight) in &other.weights {
            self.add_to(other.index_at(index, self.exponent), weight);
        }
        Ok(())
    }

    #[inline]
    fn heap_bytes(&self) -> usize {
        16 + with_slack(self.weights.len()) * size_of::<(i64, u64)>()
    }

    fn holds_raw_keys(&self) -> bool {
        false
    }

    fn as_dropped(&self) -> Dropped {
        let weights = self.weights.iter().map(|bin| bin.1);
        Dropped::counting(weights.fold(0, u64::saturating_add))
    }

    fn write(&self, out: &mut Encoder<'_>) {
        out.put(&i128::from(self.exponent))
            .put(&u64::from(self.places))
            .put(&self.weights.len());
        for &(index, weight) in &self.weights {
            out.put(&i128::from(index)).put(&weight);
        }
    }

    fn read(input: &mut Decoder<'_>, binning: &Binning, _: Context) -> Loaded<Self> {
        let (exponent, places): (i128, u64) = (input.get()?, input.get()?);
        let (exponents, indexes) = match binning.is_log {
            true => (
                *EXPONENTS.start()..=*EXPONENTS.start(),
                mirrored(-LOG_ZERO)..-LOG_ZERO,
            ),
            false => (EXPONENTS, -INDEX_LIMIT..INDEX_LIMIT),
        };
        let is_usual = i32::try_from(exponent).is_ok_and(|it| exponents.contains(&it));
        check::intact(is_usual && places < 400, "the bins' width is out of range")?;
        let mut bins = Self {
            weights: Vec::new(),
            exponent: exponent as i32,
            places: places as u16,
            most_span: (!binning.is_log).then_some(5 * binning.bins as u16),
        };
        for _ in 0..input.get::<u64>()? {
            let (index, weight): (i128, u64) = (input.get()?, input.get()?);
            let index = i64::try_from(index).unwrap_or(i64::MAX);
            let follows = bins.ends().is_none_or(|[_, last]| last < index);
            let size = index.unsigned_abs().max(1).ilog10() as i32 + bins.exponent;
            let is_a_float = size <= f64::MAX_10_EXP || matches!(index, -1 | 0);
            check::intact(
                indexes.contains(&index)
                    && is_a_float
                    && follows
                    && bins.has_room_for([index; 2])
                    && weight > 0,
                "a bin is empty, out of order or out of range",
            )?;
            bins.add_to(index, weight);
        }
        Ok(bins)
    }
}
