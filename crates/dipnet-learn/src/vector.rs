//! Sums whose order of operations is fixed, so that every back end rounds alike.
//!
//! Saved models depend on that order. It is why the crate has these loops and does not call a
//! linear-algebra library, which picks its lanes and fuses multiplications by CPU.

use std::hint::black_box;

pub(crate) const LANES: usize = 8;

/// Near enough to underflow that a number is first multiplied by [`magnifier`].
pub(crate) const TINY: f64 = 1e-250;

/// A power of two, so that multiplying by it is exact.
pub(crate) fn magnifier() -> f64 {
    libm::scalbn(1.0, 600)
}

/// The inner product of two slices of the same length.
#[inline(always)]
pub(crate) fn dot(left: &[f64], right: &[f64]) -> f64 {
    let (left_chunks, left_rest) = left.as_chunks::<LANES>();
    let (right_chunks, right_rest) = right.as_chunks::<LANES>();
    let mut rest = 0.0;
    for (left, right) in left_rest.iter().zip(right_rest) {
        rest += left * right;
    }
    if left_chunks.is_empty() {
        return rest;
    }
    let mut sums = [0.0; LANES];
    for (left, right) in left_chunks.iter().zip(right_chunks) {
        for lane in 0..LANES {
            sums[lane] += left[lane] * right[lane];
        }
    }
    // Seeing the additions below, the compiler would run the whole loop only two lanes wide.
    let [a, b, c, d, e, f, g, h] = black_box(sums);
    (((a + e) + (c + g)) + ((b + f) + (d + h))) + rest
}

/// The Euclidean length, also of values whose squares underflow.
#[inline(always)]
pub(crate) fn norm(values: &[f64]) -> f64 {
    let squares = dot(values, values);
    if squares >= TINY {
        squares.sqrt()
    } else {
        tiny_norm(values)
    }
}

#[cold]
fn tiny_norm(values: &[f64]) -> f64 {
    let magnify = magnifier();
    let magnified = values.iter().map(|value| value * magnify);
    let squares = magnified.fold(0.0, |sum, value| sum + value * value);
    squares.sqrt() / magnify
}

/// Moves `value` towards zero by `amount`, and stops there.
#[inline(always)]
pub(crate) fn soft_threshold(value: f64, amount: f64) -> f64 {
    let left = value.abs() - amount;
    if left > 0.0 {
        left.copysign(value)
    } else {
        0.0
    }
}
