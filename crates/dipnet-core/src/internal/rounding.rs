//! Tells when floating-point arithmetic has lost something, so that an interval can allow for it.

/// Adds `change` to `sum`, and returns exactly how much was rounded away (Knuth's two-sum).
#[inline(always)]
pub fn add_to(sum: &mut f64, change: f64) -> f64 {
    let old = *sum;
    *sum = old + change;
    let taken = *sum - old;
    ((old - (*sum - taken)) + (change - taken)).abs()
}

/// Whether a `sum` of whole numbers, each raised to `power`, was computed without rounding.
#[inline]
pub fn is_exact_power_sum(power: f64, sum: f64) -> bool {
    power == libm::floor(power) && sum < (1_u64 << f64::MANTISSA_DIGITS) as f64
}
