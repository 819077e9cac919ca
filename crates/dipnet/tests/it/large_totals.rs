//! Answers that are called certain stay so where floats can no longer tell two counts apart.

use dipnet::{
    Ranked,
    counters::{MisraGries, SpaceSaving, trend_score},
    linear::{CountMinHeap, CountSketch, DyadicCountMin},
    prelude::*,
    quantiles::DdSketch,
    window::SlidingTop,
};

/// Value 10 has the first weight, and value 200 the second.
fn dyadic(weights: [u64; 2]) -> DyadicCountMin {
    let mut sketch = DyadicCountMin::with_error(8, 0.01, 0.1, Seed::DEFAULT).unwrap();
    sketch.update_weighted(&10, weights[0] as i64);
    sketch.update_weighted(&200, weights[1] as i64);
    sketch
}

#[test]
fn a_quantile_just_past_a_value_is_the_next_one() {
    for (q, weights) in [
        (0.999999, [10_000_989_998, 10_001]),
        (0.9999, [9_999_000_009_998, 1_000_000_001]),
        (0.5, [1 << 53, (1 << 53) + 1]),
        ((1.0_f64 / 3.0).next_up(), [1, 2]),
    ] {
        assert_eq!(
            dyadic(weights).quantile(q).unwrap().unwrap().value(),
            200,
            "{q}"
        );
        let mut sketch = DdSketch::with_error(0.01).unwrap();
        sketch.update_weighted(&10.0, weights[0]);
        sketch.update_weighted(&200.0, weights[1]);
        assert!(sketch.quantile(q).unwrap().unwrap().contains(200.0), "{q}");
    }
}

#[test]
fn a_share_of_exactly_phi_is_heavy_and_one_less_is_not() {
    let tenth = 10_000_000_000_000_101;
    for (phi, weights, heavy) in [
        (0.1, [tenth, 9 * tenth], &[200, 10][..]),
        (0.5, [1 << 53, (1 << 53) + 1], &[200]),
    ] {
        let check = |rows: Vec<Ranked<u64>>| {
            assert_eq!(Vec::from_iter(rows.iter().map(|row| *row.key())), heavy);
        };
        macro_rules! check_each {
            ($($summary:expr),+) => {$(
                let mut summary = $summary.unwrap();
                summary.update_weighted(&10, weights[0]);
                summary.update_weighted(&200, weights[1]);
                check(summary.heavy_hitters(phi).unwrap());
            )+};
        }
        check_each!(
            MisraGries::<u64>::with_capacity(100),
            SpaceSaving::<u64>::with_capacity(100),
            CountMinHeap::<u64>::with_error(0.01, 0.01, Seed::DEFAULT),
            SlidingTop::<u64>::with_error(10, 0.01, 0.01)
        );
        check(dyadic(weights).heavy_hitters(phi).unwrap());
    }
}

#[test]
fn a_trend_holds_the_score_of_the_true_weights() {
    const PETA: u64 = 1_000_000_000_000_000;
    let fed = |updates: &[(u64, u64)]| {
        let mut summary = SpaceSaving::<u64>::with_capacity(2).unwrap();
        for (key, weight) in updates {
            summary.update_weighted(key, *weight);
        }
        summary
    };
    let before = fed(&[(2, 1), (0, 2), (1, 8 * PETA), (2, 3 * PETA)]);
    let after = fed(&[(1, 7 * PETA + 23), (2, 8 * PETA)]);
    let truth = trend_score(3 * PETA + 1, 8 * PETA, 11 * PETA + 3, 15 * PETA + 23);
    let trends = after.trends_since(&before);
    let trend = trends.iter().find(|trend| *trend.key() == 2).unwrap();
    assert!(trend.score().contains(truth));
}

#[test]
fn a_net_total_past_128_bits_is_not_zero() {
    let mut sketch = CountSketch::with_shape(100, 3, Seed::DEFAULT).unwrap();
    sketch.update_weighted("a", i64::MAX);
    sketch.update_weighted("b", -(1 << 62));
    for _ in 0..70 {
        sketch.merge(&sketch.clone()).unwrap();
    }
    assert_eq!(sketch.total(), i128::MAX);
}
