//! A sum of floats without rounding, so that subtracting a value leaves no trace of it.

/// The exponent of the last place of the smallest `f64`.
const LEAST_EXPONENT: i32 = -1074;

/// Enough 64-bit digits for every finite `f64`.
const DIGITS: usize = 33;

/// A fixed-point number in units of 2^-1074. Each digit has room for 2⁶³ terms, so carries wait
/// until a query.
#[derive(Clone)]
pub(crate) struct ExactSum([i128; DIGITS]);

impl ExactSum {
    pub(crate) fn of(values: impl Iterator<Item = f64>) -> Self {
        let mut sum = Self([0; DIGITS]);
        values.for_each(|value| sum.add(value));
        sum
    }

    /// Adds a finite `value`.
    #[inline]
    pub(crate) fn add(&mut self, value: f64) {
        let bits = value.to_bits();
        let exponent = (bits >> 52 & 0x7ff) as usize;
        let significand = bits & ((1 << 52) - 1) | u64::from(exponent > 0) << 52;
        let place = exponent.saturating_sub(1);
        let shifted = u128::from(significand) << (place % 64);
        let sign = i128::from(bits.cast_signed() >> 63);
        let signed = |digit: u64| (i128::from(digit) ^ sign) - sign;
        self.0[place / 64] += signed(shifted as u64);
        self.0[place / 64 + 1] += signed((shifted >> 64) as u64);
    }

    /// The sum divided by a positive `count`, rounded once (twice, if it is subnormal).
    pub(crate) fn mean(&self, count: u64) -> f64 {
        let (sign, digits) = match self.carried(1) {
            Some(digits) => (1.0, digits),
            None => (-1.0, self.carried(-1).unwrap_or([0; DIGITS + 3])),
        };
        let Some(top) = digits.iter().rposition(|&digit| digit != 0) else {
            return 0.0;
        };
        let shift = digits[top].leading_zeros();
        let third = u128::from(digits[top - 2]) << shift;
        let leading = (u128::from(digits[top]) << 64 | u128::from(digits[top - 1])) << shift;
        let leading = leading | third >> 64;
        // The quotient has at least 64 bits, so its last can stand for all that is cut off.
        let is_cut = third as u64 != 0
            || digits[..top - 2].iter().any(|&digit| digit != 0)
            || !leading.is_multiple_of(count.into());
        let quotient = (leading / u128::from(count)) | u128::from(is_cut);
        let exponent = LEAST_EXPONENT + 64 * (top as i32 - 3) - shift as i32;
        sign * libm::scalbn(quotient as f64, exponent)
    }

    /// The digits of `sign` times the sum, above two zeros, unless that is negative.
    fn carried(&self, sign: i128) -> Option<[u64; DIGITS + 3]> {
        let mut digits = [0; DIGITS + 3];
        let mut carry = 0;
        for (digit, uncarried) in digits[2..].iter_mut().zip(&self.0) {
            carry += sign * uncarried;
            *digit = carry as u64;
            carry >>= 64;
        }
        digits[DIGITS + 2] = u64::try_from(carry).ok()?;
        Some(digits)
    }
}
