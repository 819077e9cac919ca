//! From a number to the index of its bin, and back, in exact decimal arithmetic.

use crate::base::Number;

/// `units` × 10^`exponent`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Scientific {
    units: i128,
    pub(super) exponent: i32,
}

/// The index of a linear bin is less than this in size, so that sums of a few cannot overflow.
pub(super) const INDEX_LIMIT: i64 = 10i64.pow(INDEX_DIGITS);
pub(super) const INDEX_DIGITS: u32 = 18;

/// A logarithmic index counts 1, 2, 5, 10, 20 and so on from 0, and stays within 1,000 of that.
/// Zero is below them all, and the negative numbers mirror the positive ones around it.
pub(super) const LOG_ZERO: i64 = -1000;

impl Scientific {
    #[inline]
    pub(super) fn of(number: Number) -> Self {
        match number.decimal() {
            Some(decimal) => Self {
                units: decimal.units,
                exponent: -i32::from(decimal.scale),
            },
            None => Self::of_float(number.to_f64()),
        }
    }

    /// A float counts as the decimal that it prints as.
    fn of_float(value: f64) -> Self {
        let text = format!("{value:e}");
        let (digits, exponent) = text.split_once('e').expect("`e` writes an exponent");
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        Self {
            units: format!("{whole}{fraction}").parse().unwrap_or(0),
            exponent: exponent.parse().unwrap_or(0) - fraction.len() as i32,
        }
    }

    pub(super) fn is_zero(self) -> bool {
        self.units == 0
    }

    /// The index of its bin among those that are 10^`exponent` wide, if that is within the limit.
    #[inline]
    pub(super) fn linear_index(self, exponent: i32) -> Option<i64> {
        let places = self.exponent.abs_diff(exponent);
        let index = match i64::try_from(self.units) {
            Ok(0) => 0,
            Ok(units) if exponent > self.exponent => coarser(units, places),
            Ok(units) => units.checked_mul(10i64.checked_pow(places)?)?,
            Err(_) if exponent <= self.exponent => return None,
            Err(_) => match 10i128.checked_pow(places) {
                Some(power) => self.units.div_euclid(power).try_into().ok()?,
                None => -i64::from(self.units < 0),
            },
        };
        (-INDEX_LIMIT..INDEX_LIMIT)
            .contains(&index)
            .then_some(index)
    }

    pub(super) fn log_index(self) -> i64 {
        let size = self.units.unsigned_abs();
        let Some(digits) = size.checked_ilog10() else {
            return LOG_ZERO;
        };
        let first = size / 10u128.pow(digits);
        let decade = i64::from(digits) + i64::from(self.exponent);
        let index = 3 * decade + i64::from(first >= 2) + i64::from(first >= 5);
        if self.units < 0 {
            mirrored(index)
        } else {
            index
        }
    }
}

/// The logarithmic index of the same size and the other sign.
pub(super) fn mirrored(index: i64) -> i64 {
    2 * LOG_ZERO - index
}

/// The bin that holds bin `index`, among those that are 10^`places` times as wide.
#[inline]
pub(super) fn coarser(index: i64, places: u32) -> i64 {
    match 10i64.checked_pow(places) {
        Some(power) => index.div_euclid(power),
        None => -i64::from(index < 0),
    }
}

/// `units` × 10^`exponent`, or past the floats the last of them.
pub(super) fn edge(units: i64, exponent: i64) -> Number {
    let beyond = if units < 0 {
        Number::LOWEST
    } else {
        Number::HIGHEST
    };
    format!("{units}e{exponent}").parse().unwrap_or(beyond)
}

/// Where the positive logarithmic bin `index` starts.
pub(super) fn log_edge(index: i64) -> Number {
    edge([1, 2, 5][index.rem_euclid(3) as usize], index.div_euclid(3))
}
