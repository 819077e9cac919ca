use dipnet_learn::{ErrorKind, Fit, LeastSquares, prelude::*};
use dipnet_testkit::assert_refused;

use crate::data::{self, Example, batch_fit, distance, linear};

fn learned(examples: &[Example]) -> LeastSquares {
    let mut model = LeastSquares::new(examples[0].0.len()).unwrap();
    for (row, label) in examples {
        model.learn(row, *label).unwrap();
    }
    model
}

fn fit(examples: &[Example]) -> Fit {
    learned(examples).fit().unwrap()
}

fn solution(fit: &Fit) -> Vec<f64> {
    [fit.weights(), &[fit.intercept()]].concat()
}

fn noisy(columns: usize, rows: usize) -> Vec<Example> {
    let examples = linear(&data::weights(columns), 3.0, 0.5, rows as u64);
    examples.take(rows).collect()
}

fn reshaped(examples: &[Example], reshape: impl Fn(&[f64]) -> Vec<f64>) -> Vec<Example> {
    let change = |(row, label): &Example| (reshape(row), *label);
    examples.iter().map(change).collect()
}

#[test]
fn matches_the_batch_solution() {
    let shapes = [
        (0, 5),
        (1, 2),
        (3, 63),
        (3, 64),
        (3, 65),
        (70, 500),
        (10, 100_000),
    ];
    for (columns, rows) in shapes {
        let examples = noisy(columns, rows);
        let fit = fit(&examples);
        let gap = distance(&solution(&fit), &batch_fit(&examples));
        println!("{rows} x {columns}: {gap:.1e} from the batch solution");
        assert!(gap < 1e-12, "{rows} x {columns}: {gap}");
        assert!(fit.collinear().is_empty());
        let residuals = examples
            .iter()
            .map(|(row, label)| fit.predict(row).unwrap() - label);
        let squares: f64 = residuals.map(|residual| residual * residual).sum();
        assert!((fit.residual_sum_of_squares() - squares).abs() < 1e-10 * (1.0 + squares));
    }
}

#[test]
fn matches_the_batch_solution_on_room_readings() {
    let Some(examples) = data::occupancy() else {
        return;
    };
    let fit = fit(&examples);
    assert!(fit.collinear().is_empty());
    for (ours, batch) in solution(&fit).iter().zip(batch_fit(&examples)) {
        assert!((ours / batch - 1.0).abs() < 1e-8, "{ours} and {batch}");
    }
}

#[test]
fn gives_the_textbook_statistics_of_a_line() {
    // Sxx = 10, Sxy = 6 and Syy = 6, so the slope is 0.6 and 2.4 is left on 3 degrees of freedom.
    let points = [(1.0, 2.0), (2.0, 4.0), (3.0, 5.0), (4.0, 4.0), (5.0, 5.0)];
    let fit = fit(&points.map(|(x, y)| (vec![x], y)));
    let found = [
        fit.weights()[0],
        fit.intercept(),
        fit.residual_sum_of_squares(),
        fit.r_squared().unwrap(),
        fit.standard_errors().unwrap()[0],
    ];
    assert!(distance(&found, &[0.6, 2.2, 2.4, 0.6, 0.08_f64.sqrt()]) < 1e-14);

    let mut through_origin = LeastSquares::without_intercept(1).unwrap();
    for (x, y) in points {
        through_origin.learn(&[x], y).unwrap();
    }
    let fit = through_origin.fit().unwrap();
    let found = [fit.weights()[0], fit.intercept(), fit.r_squared().unwrap()];
    assert!(distance(&found, &[66.0 / 55.0, 0.0, 66.0 * 66.0 / (55.0 * 86.0)]) < 1e-14);
}

#[test]
fn a_standard_error_is_the_noise_over_what_other_columns_leave_of_its_own() {
    let examples = reshaped(&noisy(3, 200), |x| {
        vec![x[0] + x[2], x[1] * 50.0, x[2] - x[1]]
    });
    let whole = fit(&examples);
    let noise = whole.residual_sum_of_squares() / (200.0 - 4.0);
    for (column, error) in whole.standard_errors().unwrap().iter().enumerate() {
        let mut from_others = examples.clone();
        for (row, label) in &mut from_others {
            *label = row.remove(column);
        }
        let expected = (noise / fit(&from_others).residual_sum_of_squares()).sqrt();
        assert!((error / expected - 1.0).abs() < 1e-12);
    }
}

#[test]
fn keeps_the_digits_that_normal_equations_lose() {
    // Powers of x up to the 9th have a condition number of some millions.
    let examples: Vec<Example> = (0..1000)
        .map(|step| {
            (1..=9)
                .map(|power| (f64::from(step) / 1e3).powi(power))
                .collect()
        })
        .map(|row: Vec<f64>| (row.clone(), 1.0 + row.iter().sum::<f64>()))
        .collect();
    assert!(distance(&solution(&fit(&examples)), &[1.0; 10]) < 1e-8);
}

#[test]
fn reports_collinear_columns_and_fits_the_rest() {
    for rows in [10, 1000, 200_000] {
        let examples = noisy(3, rows);
        let padded = reshaped(&examples, |x| {
            vec![
                0.1,
                x[0],
                x[0],
                0.0,
                x[1],
                0.3 * x[0] - 7.0 * x[1] + 2.0,
                x[2],
            ]
        });
        let (fit, plain) = (fit(&padded), fit(&examples));
        assert_eq!(fit.collinear(), [0, 2, 3, 5]);
        let best = batch_fit(&examples);
        let expected = [0.0, best[0], 0.0, 0.0, best[1], 0.0, best[2], best[3]];
        assert!(distance(&solution(&fit), &expected) < 1e-11);
        let errors = fit.standard_errors().unwrap();
        assert_eq!(errors[5], f64::INFINITY);
        let kept = [errors[1], errors[4], errors[6]];
        assert!(distance(&kept, plain.standard_errors().unwrap()) < 1e-11);
    }
}

#[test]
fn a_difference_of_timestamps_is_collinear_but_the_timestamps_are_not() {
    let examples = reshaped(&noisy(2, 10_000), |x| {
        let (start, seconds) = ((1.7e9 + 1e4 * x[0]).round(), (6.0 + 5.0 * x[1]).round());
        vec![start, start + seconds, seconds]
    });
    assert_eq!(fit(&examples).collinear(), [2]);
}

#[test]
fn units_do_not_matter() {
    let examples = noisy(3, 300);
    let units = [1e-200, 1.0, 1e99];
    let fit = fit(&reshaped(&examples, |x| {
        x.iter().zip(units).map(|(x, unit)| x * unit).collect()
    }));
    let weights = fit.weights().iter().zip(units);
    let weights: Vec<f64> = weights.map(|(weight, unit)| weight * unit).collect();
    assert!(distance(&weights, &batch_fit(&examples)[..3]) < 1e-12);
}

#[test]
fn too_few_rows_or_too_little_variation_is_said() {
    let empty = LeastSquares::new(2).unwrap();
    assert_refused(empty.fit(), ErrorKind::InvalidInput, "no rows");
    let short = fit(&noisy(5, 3));
    assert_eq!(short.collinear(), [2, 3, 4]);
    assert_eq!(short.standard_errors(), None);
    for label in [0.0, 0.1] {
        let flat: Vec<Example> = noisy(2, 500)
            .into_iter()
            .map(|(row, _)| (row, label))
            .collect();
        assert_eq!(fit(&flat).r_squared(), None);
        assert!(distance(&solution(&fit(&flat)), &[0.0, 0.0, label]) < 1e-15);
    }
    let steep = learned(&[(vec![0.0], 0.0), (vec![1e-300], 1e100)]);
    assert_refused(steep.fit(), ErrorKind::InvalidInput, "too large");
}

#[test]
fn shards_merge_to_the_batch_solution() {
    let examples = noisy(6, 3000);
    // Shards of 1 and 5 rows cannot be fitted alone.
    for shard_len in [1, 5, 64, 100, 2999] {
        let mut shards: Vec<_> = examples.chunks(shard_len).map(learned).collect();
        while shards.len() > 1 {
            let other = shards.swap_remove(shards.len() / 3);
            let into = shards.len() / 2;
            shards[into].merge(&other).unwrap();
        }
        assert_eq!(shards[0].total(), 3000);
        let merged = shards[0].fit().unwrap();
        assert!(distance(&solution(&merged), &batch_fit(&examples)) < 1e-12);
        let squares = fit(&examples).residual_sum_of_squares();
        assert!((merged.residual_sum_of_squares() / squares - 1.0).abs() < 1e-12);
    }
}

#[test]
fn the_count_of_rows_never_wraps() {
    let mut model = learned(&[(vec![1e100], -1e100)]);
    for _ in 0..63 {
        model.merge(&model.clone()).unwrap();
    }
    assert_refused(model.merge(&model.clone()), ErrorKind::Incompatible, "rows");
    let opened = LeastSquares::from_bytes(&model.to_bytes()).unwrap();
    assert_eq!(opened.total(), 1 << 63);
    assert!((opened.fit().unwrap().intercept() / -1e100 - 1.0).abs() < 1e-12);
}

#[test]
fn many_copies_of_a_column_leave_the_fit_of_one() {
    let with_copies = |copies: usize, rows: u32| {
        let example = |row: u32| {
            let (copied, last) = (f64::from(row % 10), f64::from(row * row % 7));
            let values = [vec![copied; copies], vec![last]].concat();
            (values, 3.0 * last + copied + f64::from(row % 3))
        };
        let fit = learned(&Vec::from_iter((0..rows).map(example)))
            .fit()
            .unwrap();
        [fit.weights()[copies], fit.residual_sum_of_squares()]
    };
    for (copies, rows) in (20..40).flat_map(|copies| [26, 45, 100].map(|rows| (copies, rows))) {
        let apart = distance(&with_copies(copies, rows), &with_copies(1, rows));
        assert!(apart < 1e-8, "{copies} copies in {rows} rows: {apart}");
    }
}
