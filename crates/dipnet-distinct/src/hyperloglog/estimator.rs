//! Ertl's estimator for a HyperLogLog's registers, and its interval.

use core::{
    f64::consts::{FRAC_1_SQRT_2, LN_2},
    ops::Range,
};

use dipnet_core::Estimate;

use super::tally::Tally;
use crate::interval::{self, Moments};

/// The relative variance of a large count, times the number of registers.
const VARIANCE: f64 = 3.0 * LN_2 - 1.0;
/// Written out, since no square root is taken at compile time.
const ROOT_OF_VARIANCE: f64 = 1.0389617614136892;

/// The value and the ends of [`distinct`] for the usual large count, in a few
/// instructions.
#[inline(always)]
pub(super) fn usual_count(tally: Tally, precision: u8) -> Option<[u64; 3]> {
    // So the raw estimate is below 2⁴⁸, and the lower end is above the number of registers.
    const USUAL_WEIGHTS: Range<u64> = 1 << 40..1 << 61;
    let Tally {
        weight,
        empty,
        full,
    } = tally;
    (empty | full == 0 && USUAL_WEIGHTS.contains(&weight)).then(|| {
        let shape = &SHAPES[usize::from(precision) % SHAPES.len()];
        let raw = shape.scale / weight as i64 as f64;
        interval::rounded(shape.factors.map(|factor| raw * factor))
    })
}

/// The number of different items, by Ertl's estimator.
pub(super) fn distinct(tally: Tally, precision: u8) -> Estimate<u64> {
    let shape = &SHAPES[usize::from(precision)];
    let Tally {
        weight,
        empty,
        full,
    } = tally;
    let per_register = shape.per_register;
    let suffix_bits = 64 - precision;
    let empty_share = f64::from(empty) * per_register;

    // The mean of 2^−rank, with the ranks that the two ends cut off filled in by their
    // expected values. Registers times 2^(suffix bits) is 2⁶⁴.
    let between = weight.wrapping_sub(u64::from(empty) << suffix_bits);
    let mut mean = between as f64 * interval::PER_WORD;
    if empty > 0 {
        mean += sigma(empty_share);
    }
    if full > 0 {
        let share = tau(1.0 - f64::from(full) * per_register);
        mean += libm::ldexp(share, -i32::from(suffix_bits));
    }
    let raw = shape.scale * interval::PER_WORD / mean;
    let value = raw * unbiased(1.0 - empty_share, per_register);
    let [_, low, high] = shape.factors;
    let filled = (1 << precision) - u64::from(empty);
    interval::count(value, raw * low, raw * high, filled)
}

/// The part of the estimator that depends only on the precision.
#[derive(Clone, Copy)]
struct Shape {
    per_register: f64,
    /// The raw estimate, times the weight.
    scale: f64,
    /// The value and the interval's ends over the raw estimate, once no register is empty.
    factors: [f64; 3],
}

const SHAPES: &[Shape; 32] = &{
    let (mut shapes, mut precision) = ([Shape::of(0); 32], 0);
    while precision < shapes.len() {
        shapes[precision] = Shape::of(precision as u32);
        precision += 1;
    }
    shapes
};

impl Shape {
    const fn of(precision: u32) -> Self {
        let registers = (1_u64 << precision) as f64;
        // The true count over the raw estimate is a mean of independent, nearly exponential terms.
        let odd = if precision % 2 == 1 {
            FRAC_1_SQRT_2
        } else {
            1.0
        };
        let deviation = ROOT_OF_VARIANCE * odd / (1 << (precision / 2)) as f64;
        let ratio = Moments {
            mean: 1.0,
            deviation,
            skewness: 2.0 * deviation,
        };
        Self {
            per_register: 1.0 / registers,
            scale: registers * (0.5 / LN_2) / interval::PER_WORD,
            factors: [unbiased(1.0, 1.0 / registers), ratio.low(), ratio.high()],
        }
    }
}

/// The value over the raw estimate. The reciprocal of a mean is too high, by 1/2 part in `registers`
/// while most are empty, as in linear counting, and by `VARIANCE` parts once none is. Ertl leaves this
/// out, as it matters only for the lowest precisions.
#[inline]
const fn unbiased(filled_share: f64, per_register: f64) -> f64 {
    let bias = 0.5 + (VARIANCE - 0.5) * filled_share * filled_share;
    1.0 - bias * per_register
}

/// x + Σ x^(2^k)·2^(k−1) over k ≥ 1, for x below 1.
fn sigma(mut x: f64) -> f64 {
    let (mut sum, mut scale) = (x, 1.0);
    loop {
        x *= x;
        let next = sum + x * scale;
        if next == sum {
            return sum;
        }
        (sum, scale) = (next, 2.0 * scale);
    }
}

/// (1 − x − Σ (1 − x^(2^−k))²·2^−k over k ≥ 1)/3, for x from 0 to 1.
fn tau(mut x: f64) -> f64 {
    if x == 0.0 {
        return 0.0;
    }
    let (mut sum, mut scale) = (1.0 - x, 0.5);
    loop {
        x = libm::sqrt(x);
        let next = sum - (1.0 - x) * (1.0 - x) * scale;
        if next == sum {
            return sum / 3.0;
        }
        (sum, scale) = (next, 0.5 * scale);
    }
}

#[cfg(test)]
mod tests {
    use alloc::vec::Vec;

    use dipnet_testkit::{streams, verdict};

    use super::*;

    fn of(ranks: &[u8]) -> Estimate<u64> {
        distinct(Tally::of(ranks).0, ranks.len().ilog2() as u8)
    }

    #[test]
    fn the_root_is_that_of_the_variance() {
        assert_eq!(ROOT_OF_VARIANCE, libm::sqrt(VARIANCE));
    }

    /// The two could differ by 1 where a product is a whole number, or a half.
    #[test]
    fn the_usual_count_is_the_general_one() {
        let mut random = streams::random(0);
        for precision in 4..=24 {
            let weights = (1..30).map(|shift| (random.next_u64() | 1 << 63) >> shift);
            let mut usual = 0;
            for weight in weights {
                let tally = Tally {
                    weight,
                    ..Tally::default()
                };
                if let Some(found) = usual_count(tally, precision) {
                    let count = distinct(tally, precision);
                    let expected = [count.value(), count.lower(), count.upper()];
                    let slack = expected[0] >> 40;
                    assert!((0..3).all(|at| found[at].abs_diff(expected[at]) <= slack.min(1)));
                    usual += 1;
                }
            }
            assert_eq!(usual, 21);
        }
    }

    #[test]
    fn every_register_at_20_needs_no_range_correction() {
        let value = of(&[20; 1 << 14]).value();
        assert!((1.239e10..1.240e10).contains(&(value as f64)), "{value}");
    }

    #[test]
    fn full_registers_open_the_interval() {
        assert_eq!(of(&[61; 16]).upper(), u64::MAX);
    }

    /// No test can feed this many items, so each register is drawn from its distribution.
    #[test]
    fn intervals_cover_counts_up_to_the_limit_of_u64() {
        let mut random = streams::random(0);
        for precision in [4, 8] {
            for count in [1e8, 5e9, 1e12, 1e15, 1e18, 1e19] {
                let load = count / f64::from(1 << precision);
                let held = (0..3000).map(|_| {
                    let rank = |_| {
                        let rank = libm::ceil(libm::log2(load / -libm::log(random.unit())));
                        (rank as u8).min(65 - precision)
                    };
                    let ranks: Vec<u8> = (0..1 << precision).map(rank).collect();
                    of(&ranks).contains(count as u64)
                });
                verdict::assert_coverage(0.99, held);
            }
        }
    }
}
