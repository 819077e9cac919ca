//! Exact decimal arithmetic in 128 bits. `None` means that the result does not fit.

use std::cmp::Ordering;
use std::fmt;
use std::io::Write;

use super::{Ratio, Repr, Rounding};

/// `units` × 10^-`scale`.
// Packed, because an i128's alignment would add a third to every sum that a group holds.
#[derive(Clone, Copy, Debug, Default)]
#[repr(Rust, packed(8))]
pub(crate) struct Decimal {
    pub(crate) units: i128,
    pub(crate) scale: u8,
}

const POWERS_OF_TEN: [i128; Decimal::MAX_SCALE as usize + 1] = {
    let mut powers = [1; Decimal::MAX_SCALE as usize + 1];
    let mut exponent = 1;
    while exponent < powers.len() {
        powers[exponent] = powers[exponent - 1] * 10;
        exponent += 1;
    }
    powers
};

const EXACT_FLOAT_POWERS: [f64; 23] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16,
    1e17, 1e18, 1e19, 1e20, 1e21, 1e22,
];

impl Decimal {
    pub(crate) const MAX_SCALE: u8 = 38;

    /// `units` × 10^`exponent`.
    pub(super) fn with_exponent(units: i128, exponent: i64) -> Option<Self> {
        let power = POWERS_OF_TEN.get(usize::try_from(exponent.unsigned_abs()).ok()?)?;
        Some(if exponent > 0 {
            Self {
                units: units.checked_mul(*power)?,
                scale: 0,
            }
        } else {
            Self {
                units,
                scale: exponent.unsigned_abs() as u8,
            }
        })
    }

    /// The numerator and the denominator.
    pub(super) fn terms(self) -> (i128, i128) {
        (self.units, POWERS_OF_TEN[usize::from(self.scale)])
    }

    pub(super) fn ratio(self) -> Option<Ratio> {
        let (numerator, denominator) = self.terms();
        Ratio::new(numerator, denominator)
    }

    /// The value in units of 10^-`scale`, if it is a whole number of them.
    #[inline]
    pub(crate) fn units_at(self, scale: u8) -> Option<i128> {
        let units = self.units;
        let power = POWERS_OF_TEN[usize::from(scale.abs_diff(self.scale))];
        match scale.cmp(&self.scale) {
            Ordering::Equal => Some(units),
            Ordering::Greater => match (i64::try_from(units), i64::try_from(power)) {
                (Ok(units), Ok(power)) => Some(i128::from(units) * i128::from(power)),
                _ => units.checked_mul(power),
            },
            Ordering::Less => (units % power == 0).then(|| units / power),
        }
    }

    #[inline]
    fn aligned(self, other: Self) -> Option<(i128, i128, u8)> {
        let scale = self.scale.max(other.scale);
        Some((self.units_at(scale)?, other.units_at(scale)?, scale))
    }

    #[inline]
    pub(crate) fn plus(self, other: Self) -> Option<Self> {
        let (a, b, scale) = self.aligned(other)?;
        Some(Self {
            units: a.checked_add(b)?,
            scale,
        })
    }

    pub(super) fn times(self, other: Self) -> Option<Self> {
        let units = { self.units }.checked_mul(other.units)?;
        Self::with_exponent(units, -i64::from(self.scale) - i64::from(other.scale))
    }

    pub(super) fn remainder(self, other: Self) -> Option<Self> {
        let (a, b, scale) = self.aligned(other)?;
        Some(Self {
            units: a.checked_rem(b)?,
            scale,
        })
    }

    /// The quotient as (units, scale) to as many digits as fit, and whether nothing remains.
    fn long_division(self, other: Self) -> Option<(Self, bool)> {
        let (dividend, divisor, _) = self.aligned(other)?;
        let mut quotient = Self {
            units: dividend.checked_div(divisor)?,
            scale: 0,
        };
        let mut rest = dividend % divisor;
        while rest != 0 && quotient.scale < Self::MAX_SCALE && { quotient.units }.unsigned_abs()
            < 10u128.pow(24)
        {
            let shifted = rest.checked_mul(10)?;
            quotient = Self {
                units: quotient.units * 10 + shifted / divisor,
                scale: quotient.scale + 1,
            };
            rest = shifted % divisor;
        }
        Some((quotient, rest == 0))
    }

    /// The quotient as a decimal if it ends and as a fraction if not, if 64 bits can find it. Most means are
    /// such, and dividing in 128 bits would take longer than adding up their groups did.
    #[inline]
    pub(super) fn quickly_over(self, other: Self) -> Option<Repr> {
        let (dividend, divisor, _) = self.aligned(other)?;
        let as_float = |units: i128| (units.unsigned_abs() < 1 << 53).then_some(units as i64);
        let (dividend, divisor) = (as_float(dividend)?, as_float(divisor)?);
        // It ends if the divisor's factors other than 2 and 5 cancel.
        let twos = divisor.trailing_zeros();
        let (mut others, mut fives) = (divisor.checked_shr(twos)?, 0);
        while others % 5 == 0 {
            (others, fives) = (others / 5, fives + 1);
        }
        if dividend % others != 0 {
            return Ratio::new(dividend.into(), divisor.into()).map(Repr::Ratio);
        }
        let mut scale = twos.max(fives);
        let to_tens = 5i64
            .checked_pow(scale - fives)?
            .checked_mul(1 << (scale - twos))?;
        let mut units = (dividend / others).checked_mul(to_tens)?;
        while scale > 0 && units % 10 == 0 {
            (units, scale) = (units / 10, scale - 1);
        }
        Self::with_exponent(units.into(), -i64::from(scale)).map(Repr::Decimal)
    }

    /// The quotient, if it ends.
    pub(super) fn over(self, other: Self) -> Option<Self> {
        self.long_division(other)
            .and_then(|(quotient, ends)| ends.then_some(quotient))
    }

    /// The quotient as a float, if long division found more digits than a float holds.
    pub(super) fn rounded_over(self, other: Self) -> Option<f64> {
        let (quotient, _) = self.long_division(other)?;
        ({ quotient.units }.unsigned_abs() >= 10u128.pow(24)).then(|| quotient.to_f64())
    }

    pub(super) fn rounded(self, digits: u8, rounding: Rounding) -> Self {
        if digits >= self.scale {
            return self;
        }
        let (units, power) = (self.units, POWERS_OF_TEN[usize::from(self.scale - digits)]);
        let (floor, rest) = (units.div_euclid(power), units.rem_euclid(power));
        let up = match rounding {
            Rounding::Down => false,
            Rounding::Up => rest > 0,
            Rounding::Nearest => rest > power / 2 || (rest == power / 2 && units > 0),
        };
        Self {
            units: floor + i128::from(up),
            scale: digits,
        }
    }

    #[inline]
    pub(super) fn compare(self, other: Self) -> Ordering {
        match self.aligned(other) {
            Some((a, b, _)) => a.cmp(&b),
            // The one that overflowed on the way to the finer scale is further from zero.
            None if self.scale < other.scale => { self.units }.cmp(&0),
            None => 0.cmp(&{ other.units }),
        }
    }

    #[inline(always)]
    pub(super) fn to_f64(self) -> f64 {
        match EXACT_FLOAT_POWERS.get(usize::from(self.scale)) {
            // Both operands are exact, so the one division rounds correctly.
            Some(power) if { self.units }.unsigned_abs() < 1 << 53 => {
                self.units as i64 as f64 / power
            }
            _ if self.scale <= 21 => self.to_f64_by_division(),
            _ => self.to_f64_by_text(),
        }
    }

    /// The quotient has over 56 bits, so its last can stand for the remainder in the one rounding.
    fn to_f64_by_division(self) -> f64 {
        let (size, power) = ({ self.units }.unsigned_abs(), self.terms().1 as u128);
        let shift = size.leading_zeros().min(127);
        let quotient = (size << shift) / power;
        let has_remainder = quotient * power != size << shift;
        let size = (quotient | u128::from(has_remainder)) as f64 / (1u128 << shift) as f64;
        if self.units < 0 { -size } else { size }
    }

    #[cold]
    fn to_f64_by_text(self) -> f64 {
        const LONGEST: usize = 48;
        let mut text = [0; LONGEST];
        let mut rest = &mut text[..];
        write!(rest, "{}e-{}", { self.units }, self.scale)
            .expect("a sign, 39 digits and an exponent fit");
        let length = LONGEST - rest.len();
        str::from_utf8(&text[..length])
            .ok()
            .and_then(|text| text.parse().ok())
            .expect("digits make a float")
    }
}

impl Decimal {
    /// Its text, in the end of `room`, if its units fit in 64 bits.
    #[inline]
    pub(crate) fn short_text(self, room: &mut [u8; 48]) -> Option<&[u8]> {
        let (units, places) = (self.units, usize::from(self.scale));
        let mut rest = u64::try_from(units.unsigned_abs()).ok()?;
        // Written from the right, in one piece. Formatting each part takes several times as long.
        let mut at = room.len();
        for digit in 0.. {
            if digit == places && places > 0 {
                at -= 1;
                room[at] = b'.';
            }
            at -= 1;
            (room[at], rest) = (b'0' + (rest % 10) as u8, rest / 10);
            if rest == 0 && digit >= places {
                break;
            }
        }
        room[at - 1] = b'-';
        Some(&room[at - usize::from(units < 0)..])
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (units, places) = (self.units, usize::from(self.scale));
        if let Some(text) = self.short_text(&mut [0; 48]) {
            return f.write_str(str::from_utf8(text).map_err(|_| fmt::Error)?);
        }
        if places == 0 {
            return write!(f, "{units}");
        }
        let (magnitude, power) = (units.unsigned_abs(), POWERS_OF_TEN[places].unsigned_abs());
        let sign = if units < 0 { "-" } else { "" };
        write!(
            f,
            "{sign}{}.{:0places$}",
            magnitude / power,
            magnitude % power
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_decimals_become_the_nearest_float() {
        let mut random = dipnet_testkit::streams::random(5);
        for _ in 0..50_000 {
            let bits = i128::from(random.below(u64::MAX)) << 63 | i128::from(random.below(2));
            let units = (bits >> random.below(127)) * (1 - 2 * random.below(2) as i128);
            let decimal = Decimal {
                units,
                scale: random.below(24) as u8,
            };
            assert_eq!(decimal.to_f64(), decimal.to_f64_by_text(), "{decimal}");
        }
    }

    #[test]
    fn quick_division_agrees_with_long_division() {
        let mut random = dipnet_testkit::streams::random(1);
        let mut decimal = |bits| Decimal {
            units: i128::from(random.next_u64() as i64 >> (63 - random.below(bits))),
            scale: random.below(4) as u8,
        };
        let (mut ended, mut endless) = (0, 0);
        for _ in 0..20_000 {
            let (a, b) = (decimal(56), decimal(12));
            match a.quickly_over(b) {
                Some(Repr::Decimal(quick)) => {
                    assert_eq!(quick.to_string(), a.over(b).unwrap().to_string());
                    ended += 1;
                }
                Some(Repr::Ratio(quick)) => {
                    assert_eq!(
                        (Some(quick.to_f64()), a.over(b).is_none()),
                        (a.rounded_over(b), true)
                    );
                    endless += 1;
                }
                Some(Repr::Float(_)) => panic!("{a} / {b} is rounded"),
                None => {}
            }
        }
        assert!(ended > 3000 && endless > 3000, "{ended} {endless}");
    }
}
