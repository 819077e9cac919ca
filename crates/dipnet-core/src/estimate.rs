use core::fmt;

/// An answer, with an interval around the true value and how sure that interval is.
///
/// Both ends belong to the interval, and `lower() <= value() <= upper()`. An end at the limit of
/// an integer type is open: an `upper()` of `u64::MAX` means "that many or more".
///
/// It prints as `7` when exact, and otherwise as `9 in [7, 10]` followed by any confidence short
/// of certainty. A precision such as `{:.2}` applies to all three numbers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate<V> {
    pub(crate) value: V,
    pub(crate) lower: V,
    pub(crate) upper: V,
    pub(crate) confidence: Confidence,
}

impl<V: Copy + PartialOrd> Estimate<V> {
    /// The best single answer. It need not be the middle of the interval.
    pub fn value(&self) -> V {
        self.value
    }

    /// The least that the true value can be, at [`confidence`](Self::confidence).
    pub fn lower(&self) -> V {
        self.lower
    }

    /// The most that the true value can be, at [`confidence`](Self::confidence).
    pub fn upper(&self) -> V {
        self.upper
    }

    /// How sure it is that the interval holds the true value.
    pub fn confidence(&self) -> Confidence {
        self.confidence
    }

    /// Whether [`value`](Self::value) is certainly the true value. An interval of one point that
    /// holds only with some probability is not exact.
    pub fn is_exact(&self) -> bool {
        self.confidence == Confidence::Certain && self.lower == self.upper
    }

    /// Whether `value` lies in the interval.
    pub fn contains(&self, value: V) -> bool {
        self.lower <= value && value <= self.upper
    }
}

impl<V: Copy + PartialOrd + fmt::Display> fmt::Display for Estimate<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value.fmt(f)?;
        if self.is_exact() {
            return Ok(());
        }
        f.write_str(" in [")?;
        self.lower.fmt(f)?;
        f.write_str(", ")?;
        self.upper.fmt(f)?;
        f.write_str("]")?;
        match self.confidence {
            Confidence::Certain => Ok(()),
            confidence => write!(f, " ({confidence})"),
        }
    }
}

/// How sure it is that an [`Estimate`]'s interval holds the true value.
///
/// A probability is over the choice of seed, for one question about a stream that was chosen
/// without knowledge of the seed.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Confidence {
    /// The interval always holds.
    Certain,
    /// A theorem gives at least this probability.
    AtLeast(f64),
    /// The probability tends to this as the summary grows.
    Approximately(f64),
}

impl Confidence {
    /// The stated probability, which is 1 only for [`Certain`](Self::Certain).
    pub fn probability(self) -> f64 {
        match self {
            Self::Certain => 1.0,
            Self::AtLeast(probability) | Self::Approximately(probability) => probability,
        }
    }
}

impl fmt::Display for Confidence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Rounded down, so that doubt never prints as 100%. The nudge keeps 0.99 from losing a
        // digit to its binary representation.
        let millionths = libm::floor(self.probability() * 1e6 + 1e-6).min(999_999.0);
        let percent = millionths / 1e4;
        match self {
            Self::Certain => f.write_str("certain"),
            Self::AtLeast(_) => write!(f, "at least {percent}% sure"),
            Self::Approximately(_) => write!(f, "about {percent}% sure"),
        }
    }
}
