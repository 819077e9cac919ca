//! Numbers: exact decimals, exact fractions for quotients that do not end, and floats for the rest.

mod decimal;
mod parse;
mod ratio;

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use crate::base::{Error, excerpt};

pub(crate) use decimal::Decimal;
pub use parse::DecimalMark;
pub(crate) use parse::{Unreadable, parse, parse_short};
pub(crate) use ratio::Ratio;

/// A finite number. It is an exact decimal wherever 38 digits can hold it, so 0.1 + 0.2 is 0.3.
///
/// It prints as a JSON number. Equality is by value: 1.50 equals 1.5.
///
/// ```
/// use dipnet_query::Number;
/// let price: Number = "5.950".parse()?;
/// assert_eq!(price, "5.95".parse()?);
/// assert!(price < Number::from(6));
/// # Ok::<(), dipnet_query::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Number(pub(crate) Repr);

#[derive(Clone, Copy, Debug)]
pub(crate) enum Repr {
    Decimal(Decimal),
    /// It prints as the nearest float, and becomes that float when it is given to a sink.
    Ratio(Ratio),
    Float(f64),
}

impl Number {
    pub(crate) const ZERO: Self = Self::whole(0);
    /// Stands for a bound that is not known.
    pub(crate) const HIGHEST: Self = Self(Repr::Float(f64::MAX));
    pub(crate) const LOWEST: Self = Self(Repr::Float(f64::MIN));

    pub(crate) const fn whole(units: i128) -> Self {
        Self::scaled(units, 0)
    }

    /// `units` × 10^-`scale`.
    pub(crate) const fn scaled(units: i128, scale: u8) -> Self {
        Self(Repr::Decimal(Decimal { units, scale }))
    }

    pub(crate) fn float(value: f64) -> Option<Self> {
        // Adding zero turns -0 into 0.
        value.is_finite().then_some(Self(Repr::Float(value + 0.0)))
    }

    /// Like `float`, but infinities become the extremes and whole values stay exact in sums.
    pub(crate) fn saturating(value: f64) -> Self {
        if value.fract() == 0.0 && value.abs() < 9e15 {
            return Self::whole(value as i128);
        }
        Self::float(value.clamp(f64::MIN, f64::MAX)).unwrap_or(Self::HIGHEST)
    }

    /// The decimal that `value` prints as. It prints the same, but arithmetic on it is exact.
    pub(crate) fn printed(value: f64) -> Self {
        let number = Self::saturating(value);
        let ratio = || number.as_decimal().and_then(Decimal::ratio);
        match number.0 {
            Repr::Float(_) => ratio().map_or(number, |ratio| Self(Repr::Ratio(ratio))),
            _ => number,
        }
    }

    /// The number as a caller sees it, so that it equals what it prints as.
    #[inline]
    pub(crate) fn published(self) -> Self {
        match self.0 {
            Repr::Ratio(ratio) => Self(Repr::Float(ratio.to_f64())),
            _ => self,
        }
    }

    pub(crate) fn is_float(self) -> bool {
        matches!(self.0, Repr::Float(_))
    }

    /// The numerator and the denominator, unless the number is a float.
    fn terms(self) -> Option<(i128, i128)> {
        match self.0 {
            Repr::Decimal(decimal) => Some(decimal.terms()),
            Repr::Ratio(ratio) => Some(ratio.terms()),
            Repr::Float(_) => None,
        }
    }

    /// The nearest `f64`.
    #[inline(always)]
    pub fn to_f64(self) -> f64 {
        match self.0 {
            Repr::Decimal(decimal) => decimal.to_f64(),
            Repr::Ratio(ratio) => ratio.to_f64(),
            Repr::Float(value) => value,
        }
    }

    /// Whether the nearest float prints as this number, which it does for any of 15 digits.
    #[inline]
    pub(crate) fn fits_a_float(self) -> bool {
        match self.0 {
            Repr::Decimal(decimal) if { decimal.units }.unsigned_abs() < 10u128.pow(15) => true,
            _ => Self::float(self.to_f64()) == Some(self),
        }
    }

    /// Floats on either side of the number, both equal to it if it is a small whole one.
    pub(crate) fn enclosure(self) -> (f64, f64) {
        let nearest = self.to_f64();
        match self.decimal() {
            Some(Decimal { scale: 0, .. }) if nearest.abs() < 9e15 => (nearest, nearest),
            _ => (nearest.next_down(), nearest.next_up()),
        }
    }

    #[inline]
    pub(crate) fn decimal(self) -> Option<Decimal> {
        match self.0 {
            Repr::Decimal(decimal) => Some(decimal),
            Repr::Ratio(_) | Repr::Float(_) => None,
        }
    }

    #[inline]
    pub(crate) fn is_negative(self) -> bool {
        match self.0 {
            Repr::Decimal(decimal) => decimal.units < 0,
            Repr::Ratio(ratio) => ratio.numerator < 0,
            Repr::Float(value) => value < 0.0,
        }
    }

    /// Works in the first of decimals, fractions and floats that holds the result. `None` stands
    /// for a result that is not finite.
    #[inline]
    fn combine(
        self,
        other: Self,
        decimals: fn(Decimal, Decimal) -> Option<Decimal>,
        fractions: fn(Ratio, Ratio) -> Option<Ratio>,
        floats: fn(f64, f64) -> f64,
    ) -> Option<Self> {
        let ratio = |number: Self| number.terms().and_then(|(a, b)| Ratio::new(a, b));
        let exact = || {
            let decimal = self
                .decimal()
                .zip(other.decimal())
                .and_then(|(a, b)| decimals(a, b));
            (decimal.map(Repr::Decimal))
                .or_else(|| fractions(ratio(self)?, ratio(other)?).map(Repr::Ratio))
        };
        (exact().map(Self)).or_else(|| Self::float(floats(self.to_f64(), other.to_f64())))
    }

    pub(crate) fn plus(self, other: Self) -> Option<Self> {
        self.combine(other, Decimal::plus, Ratio::plus, |a, b| a + b)
    }

    pub(crate) fn times(self, other: Self) -> Option<Self> {
        self.combine(other, Decimal::times, Ratio::times, |a, b| a * b)
    }

    pub(crate) fn over(self, other: Self) -> Option<Self> {
        let decimals = self.decimal().zip(other.decimal());
        if let Some(quotient) = decimals.and_then(|(a, b)| a.quickly_over(b)) {
            return Some(Self(quotient));
        }
        let quotient = self.combine(other, Decimal::over, Ratio::over, |a, b| a / b)?;
        // Long division gives more correct digits than dividing two rounded floats.
        let divided = decimals
            .filter(|_| quotient.is_float())
            .and_then(|(a, b)| a.rounded_over(b));
        divided.and_then(Self::float).or(Some(quotient))
    }

    pub(crate) fn remainder(self, other: Self) -> Option<Self> {
        self.combine(other, Decimal::remainder, Ratio::remainder, |a, b| a % b)
    }

    /// A small whole power, if a decimal or a fraction holds it.
    pub(crate) fn exact_power(self, exponent: Self) -> Option<Self> {
        let times = (exponent.decimal()?.units_at(0)).filter(|it| it.unsigned_abs() < 128)?;
        let (one, is_exact) = (Self::whole(1), |number: &Self| !number.is_float());
        let product = (0..times.abs()).try_fold(one, |all, _| all.times(self).filter(is_exact))?;
        match times {
            0.. => Some(product),
            _ => one.over(product).filter(is_exact),
        }
    }

    pub(crate) fn negated(self) -> Self {
        match self.0 {
            Repr::Decimal(Decimal { units, scale }) => Self::scaled(units.saturating_neg(), scale),
            Repr::Ratio(ratio) => Self(Repr::Ratio(ratio.negated())),
            Repr::Float(value) => Self(Repr::Float(0.0 - value)),
        }
    }

    pub(crate) fn magnitude(self) -> Self {
        if self.is_negative() {
            self.negated()
        } else {
            self
        }
    }

    /// A number that is at least the sum, and equal to it if decimals can hold it.
    pub(crate) fn plus_at_least(self, other: Self) -> Self {
        match self
            .decimal()
            .zip(other.decimal())
            .and_then(|(a, b)| a.plus(b))
        {
            Some(sum) => Self(Repr::Decimal(sum)),
            None => Self::saturating(add_up(self.enclosure().1, other.enclosure().1)),
        }
    }

    /// A number that is at most the difference, and equal to it if decimals can hold it.
    pub(crate) fn minus_at_most(self, other: Self) -> Self {
        self.negated().plus_at_least(other).negated()
    }

    /// About `share` of the number, with no more decimal places than it has.
    pub(crate) fn portion(self, share: f64) -> Self {
        match self.decimal() {
            Some(Decimal { units, scale }) => {
                Self::scaled((units as f64 * share).round() as i128, scale)
            }
            None => Self::saturating(self.to_f64() * share),
        }
    }

    /// The same number, without zeros at the end of its fraction.
    pub(crate) fn trimmed(self) -> Self {
        let Some(Decimal { units, mut scale }) = self.decimal() else {
            return self;
        };
        // Dividing 64 bits is several times as fast as dividing 128.
        let Ok(mut units) = i64::try_from(units) else {
            return match scale > 0 && units % 10 == 0 {
                true => Self::scaled(units / 10, scale - 1).trimmed(),
                false => self,
            };
        };
        while scale > 0 && units % 10 == 0 {
            (units, scale) = (units / 10, scale - 1);
        }
        Self::scaled(units.into(), scale)
    }

    /// Rounds to `digits` decimal places in the given way.
    pub(crate) fn rounded(self, digits: u8, rounding: Rounding) -> Self {
        match self.as_decimal() {
            Some(decimal) => Self(Repr::Decimal(decimal.rounded(digits, rounding))),
            // What no decimal holds is either huge, and so whole, or next to nothing.
            None if self.to_f64().abs() >= 1.0 => self,
            None => Self::scaled(self.to_f64().signum() as i128, Decimal::MAX_SCALE)
                .rounded(digits, rounding),
        }
    }

    /// The decimal that the number prints as, if one can hold it.
    fn as_decimal(self) -> Option<Decimal> {
        self.decimal().or_else(|| {
            parse(self.to_string().as_bytes(), DecimalMark::Point)
                .ok()?
                .decimal()
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Rounding {
    Down,
    Up,
    /// Halves go away from zero.
    Nearest,
}

/// The least float that is at least `a + b`.
#[inline]
pub(crate) fn add_up(a: f64, b: f64) -> f64 {
    let sum = a + b;
    // Knuth's two-sum recovers what the addition rounded away.
    let b_part = sum - a;
    let lost = (a - (sum - b_part)) + (b - b_part);
    if lost > 0.0 || sum == f64::NEG_INFINITY {
        sum.next_up()
    } else {
        sum
    }
}

impl From<i64> for Number {
    fn from(value: i64) -> Self {
        Self::whole(value.into())
    }
}

impl Ord for Number {
    #[inline(always)]
    fn cmp(&self, other: &Self) -> Ordering {
        match (self.0, other.0) {
            (Repr::Decimal(a), Repr::Decimal(b)) if a.scale == b.scale => {
                { a.units }.cmp(&{ b.units })
            }
            _ => self.compare_unlike(other),
        }
    }
}

impl Number {
    fn compare_unlike(&self, other: &Self) -> Ordering {
        if let (Repr::Decimal(a), Repr::Decimal(b)) = (self.0, other.0) {
            return a.compare(b);
        }
        if let (Repr::Float(a), Repr::Float(b)) = (self.0, other.0) {
            return a.total_cmp(&b);
        }
        if let Some((a, b)) = self.terms().zip(other.terms()) {
            return ratio::compare(a, b);
        }
        // A float counts as the decimal that it prints as, which keeps the order transitive.
        self.to_f64().total_cmp(&other.to_f64()).then_with(|| {
            let terms = |number: &Self| number.terms().or(number.as_decimal().map(Decimal::terms));
            match (terms(self), terms(other)) {
                (Some(a), Some(b)) => ratio::compare(a, b),
                (a, b) => a.is_some().cmp(&b.is_some()),
            }
        })
    }
}

impl PartialOrd for Number {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Number {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Number {}

impl FromStr for Number {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        parse(text.as_bytes(), DecimalMark::Point)
            .map_err(|_| Error::plan(format!("{} is not a number", excerpt(text.as_bytes()))))
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if f.width().is_none() {
            return self.0.fmt(f);
        }
        let digits = self.0.to_string();
        f.pad_integral(!self.is_negative(), "", digits.trim_start_matches('-'))
    }
}

impl fmt::Display for Repr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Decimal(decimal) => decimal.fmt(f),
            Self::Ratio(ratio) => Self::Float(ratio.to_f64()).fmt(f),
            Self::Float(value) if value == 0.0 || (1e-7..1e21).contains(&value.abs()) => {
                write!(f, "{value}")
            }
            Self::Float(value) => write!(f, "{value:e}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn n(text: &str) -> Number {
        text.parse().unwrap()
    }

    #[test]
    fn arithmetic_is_exact_where_decimals_allow() {
        let shown = |result: Option<Number>| result.map(|number| number.to_string());
        assert_eq!(shown(n("0.1").plus(n("0.2"))).unwrap(), "0.3");
        assert_eq!(shown(n("-1.5").times(n("0.02"))).unwrap(), "-0.030");
        assert_eq!(shown(n("203").over(n("2"))).unwrap(), "101.5");
        assert_eq!(shown(n("200.0").over(n("2"))).unwrap(), "100");
        assert_eq!(shown(n("100").over(n("0.004"))).unwrap(), "25000");
        assert_eq!(shown(n("1").over(n("3"))).unwrap(), "0.3333333333333333");
        assert_eq!(
            shown(n("-0.7").over(n("0.3"))).unwrap(),
            "-2.3333333333333335"
        );
        assert_eq!(shown(n("-7.5").remainder(n("2"))).unwrap(), "-1.5");
        assert_eq!(
            shown(n("1e30").times(n("1e30"))).unwrap(),
            "1.0000000000000001e60"
        );
        assert_eq!(n("1").over(n("0")), None);
        assert_eq!(n("1").remainder(n("0")), None);
        assert_eq!(n("1e308").times(n("10")), None);
    }

    #[test]
    fn arithmetic_on_a_quotient_is_exact() {
        for divisor in (1..200).map(Number::from) {
            let share = n("0.7").over(divisor).unwrap();
            assert_eq!(share.times(divisor), Some(n("0.7")), "{divisor}");
            assert_eq!(share.plus(share), n("1.4").over(divisor), "{divisor}");
        }
        let third = n("1").over(n("3")).unwrap();
        assert!(third > n("0.3333333333333333") && third.negated() < n("-0.3333333333333333"));
        assert_eq!(third.published(), n("0.3333333333333333"));
        assert_eq!(
            Number::printed(0.29).times(n("100")).unwrap().to_string(),
            "29"
        );
    }

    #[test]
    fn order_is_by_value_across_forms() {
        assert!(n("9007199254740993") > n("9007199254740992"));
        assert!(n("9007199254740993") > Number::float(9007199254740992.0).unwrap());
        assert_eq!(n("0.10"), Number::float(0.1).unwrap());
        assert!(n("1e37") > n("0.000000001") && n("-1e37") < n("-0.000000001"));
    }

    #[test]
    fn rounding() {
        let rounded = |text, digits, way| n(text).rounded(digits, way).to_string();
        assert_eq!(rounded("2.675", 2, Rounding::Nearest), "2.68");
        assert_eq!(rounded("-2.5", 0, Rounding::Nearest), "-3");
        assert_eq!(rounded("-2.5", 0, Rounding::Up), "-2");
        assert_eq!(rounded("-1e-300", 0, Rounding::Down), "-1");
        assert_eq!(rounded("1e300", 0, Rounding::Down), "1e300");
    }

    #[test]
    fn directed_sums_enclose_the_truth() {
        assert_eq!(add_up(1e17, 1.0), 1e17f64.next_up());
        assert_eq!(add_up(1e17, -1.0), 1e17);
        assert!(n("1e300").plus_at_least(n("1")) > n("1e300"));
        assert!(n("1e300").minus_at_most(n("1")) < n("1e300"));
    }
}
