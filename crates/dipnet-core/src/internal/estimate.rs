//! Builds estimates. Users cannot, so every interval that they hold comes from a summary.

use crate::{Confidence, Estimate};

/// An answer that is certainly the true value.
#[inline]
pub fn exact<V: Copy>(value: V) -> Estimate<V> {
    Estimate {
        value,
        lower: value,
        upper: value,
        confidence: Confidence::Certain,
    }
}

/// An answer within `[lower, upper]`. A `value` outside the interval moves to its nearer end.
#[inline]
pub fn within<V: Copy + PartialOrd>(
    value: V,
    lower: V,
    upper: V,
    confidence: Confidence,
) -> Estimate<V> {
    debug_assert!(lower <= upper, "an interval's ends must be in order");
    let value = if value < lower {
        lower
    } else if value > upper {
        upper
    } else {
        value
    };
    Estimate {
        value,
        lower,
        upper,
        confidence,
    }
}

/// As [`within`], for a `value` that is known to lie in the interval.
#[inline(always)]
pub fn ordered<V: Copy + PartialOrd>(
    value: V,
    lower: V,
    upper: V,
    confidence: Confidence,
) -> Estimate<V> {
    debug_assert!(lower <= value && value <= upper);
    Estimate {
        value,
        lower,
        upper,
        confidence,
    }
}

/// The confidence of a theorem whose bound fails with probability at most `delta`. It stays below
/// 1 when `1 - delta` would round to it.
#[inline]
pub fn failing_at_most(delta: f64) -> Confidence {
    Confidence::AtLeast((1.0 - delta).clamp(0.0, 1.0_f64.next_down()))
}
