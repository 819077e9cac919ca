//! The frequency moment Σ cᵖ of a field's values, from the table of `TopK`.
//!
//! Once keys have been dropped, some records belong to no known key. Each may have a key of its
//! own, and add 1. At the other extreme they fill keys to their limits: a held key's slack, or the
//! table's floor. That gives the most if p is over 1, where cᵖ is convex, and the least otherwise.

use super::Answer;
use super::function::measured;
use crate::aggregate::{AggregateFunction, Operand, Top};
use crate::base::{Measure, Number};

pub(super) const FUNCTIONS: &[AggregateFunction] = &[AggregateFunction {
    names: &["moment"],
    usage: "Moment(x, 2), with a power from 0 to 15",
    operand: Operand::Key,
    // No count has 20 digits, so the sum is a finite float.
    constant: Some(|power| (power <= Number::from(15)).then_some(power)),
    is_ranking: false,
    answer: Answer::Top(|top, power| measured(moment(top, power))),
}];

/// As a share of a bound, far more than rounding can move it.
const MARGIN: f64 = 1e-9;

/// The sum of terms that are at most `largest`. They are added as whole numbers of a small unit,
/// so that the order of the keys cannot matter.
fn sum(terms: impl Iterator<Item = f64>, largest: f64) -> f64 {
    let unit = libm::scalbn(1.0, libm::ilogb(largest.max(1.0)) - 90);
    terms.fold(0i128, |sum, term| sum.saturating_add((term / unit) as i128)) as f64 * unit
}

/// The moment of the counts that were seen, if 128 bits hold it exactly.
fn whole_moment(top: &Top, power: Number) -> Option<Number> {
    let power = u32::try_from(power.decimal()?.units_at(0)?).ok()?;
    let mut seen = top.counts().map(|[seen, _]| i128::from(seen));
    let sum = seen.try_fold(0i128, |sum, seen| sum.checked_add(seen.checked_pow(power)?));
    sum.map(Number::whole)
}

fn moment(top: &Top, power: Number) -> Option<Measure> {
    let total = (top.total() > 0).then_some(top.total())?;
    let unknown = (top.counts()).fold(total, |left, [seen, _]| left.saturating_sub(seen));
    if power == Number::from(1) {
        return Some(Measure::exact(Number::whole(total.into())));
    } else if let Some(exact) = whole_moment(top, power).filter(|_| unknown == 0) {
        return Some(Measure::exact(exact));
    }
    let p = power.to_f64();
    let term = |count: u64| libm::pow(count as f64, p);
    let most = top.counts().map(|[seen, slack]| seen.saturating_add(slack));
    let largest = term(most.fold(top.floor(), u64::max).min(total));
    let known = sum(top.counts().map(|[seen, _]| term(seen)), largest);
    if unknown == 0 {
        return Some(Measure::exact(Number::saturating(known)));
    }
    // An unknown record of a key that is not held adds between 1 and this.
    let floor = top.floor().clamp(1, unknown);
    let in_full_key = term(floor) / floor as f64;
    // One of a held key adds between the curve's next step and its mean over the key's slack. When
    // p is over 1, that step is over 1, and otherwise it is under.
    let beyond = top.counts().map(|[seen, slack]| {
        let slack = slack.min(unknown);
        let gain = term(seen.saturating_add(slack)) - term(seen) - slack as f64 * in_full_key;
        if p > 1.0 {
            gain.max(0.0)
        } else {
            gain.min(0.0)
        }
    });
    let apart = known + unknown as f64;
    let together = known + unknown as f64 * in_full_key + sum(beyond, largest.max(total as f64));
    let (lower, upper) = match p > 1.0 {
        true => (apart, together.min(term(total))),
        false => (together.max(known), apart),
    };
    let mut all = [
        lower.midpoint(upper),
        lower * (1.0 - MARGIN),
        upper * (1.0 + MARGIN),
    ];
    if p.fract() == 0.0 {
        all = [all[0].round(), all[1].ceil(), all[2].floor()];
    }
    let [value, lower, upper] = all.map(Number::saturating);
    Some(Measure::between(value, lower, upper))
}
