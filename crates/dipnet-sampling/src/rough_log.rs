//! A logarithm from a small table, without the division and the long polynomial of an exact one.

use core::f64::consts::LN_2;

/// Well above the error of [`rough_log`] on a uniform draw, which is about (2⁻⁷)⁴/4.
pub(crate) const ROUGH_LOG_ERROR: f64 = 2e-9;

const STEP_BITS: u32 = 6;
const STEPS: usize = 1 << STEP_BITS;

/// The reciprocal and the logarithm of the middle of each step from 1 to 2.
static MIDDLES: [(f64, f64); STEPS] = {
    let mut middles = [(0.0, 0.0); STEPS];
    let mut step = 0;
    while step < STEPS {
        let middle = 1.0 + (step as f64 + 0.5) / STEPS as f64;
        // ln x = 2(z + z³/3 + z⁵/5 + …), where z = (x − 1)/(x + 1) is under 1/3.
        let z = (middle - 1.0) / (middle + 1.0);
        let (mut sum, mut term) = (0.0, 20);
        while term > 0 {
            term -= 1;
            sum = sum * z * z + 1.0 / (2 * term + 1) as f64;
        }
        middles[step] = (1.0 / middle, 2.0 * z * sum);
        step += 1;
    }
    middles
};

/// The natural logarithm of a positive, normal number.
#[inline(always)]
pub(crate) fn rough_log(number: f64) -> f64 {
    let bits = number.to_bits();
    let exponent = f64::from((bits >> 52) as i32 - 1023);
    let fraction = f64::from_bits(bits << 12 >> 12 | 1_f64.to_bits());
    let (reciprocal, log) = MIDDLES[(bits >> (52 - STEP_BITS)) as usize % STEPS];
    let rest = fraction * reciprocal - 1.0;
    (exponent * LN_2 + log + rest) + rest * rest * (rest * (1.0 / 3.0) - 0.5)
}
