use dipnet_learn::{ErrorKind, LeastSquares, Loss, Rate, Sgd, SgdOptions, prelude::*};
use dipnet_testkit::{assert_refused, streams};

use crate::data::{self, Example, batch_fit, classes, distance, dot, linear};

const TRUTH: [f64; 3] = [2.0, -1.0, 0.5];

fn constant(loss: Loss, rate: f64) -> SgdOptions {
    SgdOptions::new(loss, Rate::Constant(rate))
}

fn train(model: &mut Sgd, examples: impl IntoIterator<Item = Example>) {
    for (row, label) in examples {
        model.learn(&row, label).unwrap();
    }
}

fn trained(options: SgdOptions, examples: &[Example]) -> Sgd {
    let mut model = Sgd::new(examples[0].0.len(), options).unwrap();
    train(&mut model, examples.iter().cloned());
    model
}

fn solution(model: &Sgd) -> Vec<f64> {
    [model.weights(), vec![model.intercept()]].concat()
}

/// The losses as they are documented.
fn loss_at(loss: Loss, value: f64, label: f64) -> f64 {
    match loss {
        Loss::Perceptron => (-label * value).max(0.0),
        Loss::Hinge => (1.0 - label * value).max(0.0),
        Loss::Logistic => (1.0 + (-label * value).exp()).ln(),
        Loss::Squared => (value - label).powi(2) / 2.0,
        Loss::Lp(p) => (value - label).abs().powf(p) / p,
        _ => unreachable!(),
    }
}

#[test]
fn each_step_follows_the_gradient_of_its_loss() {
    let classifiers = [Loss::Perceptron, Loss::Hinge, Loss::Logistic];
    let regressions = [1.0, 1.5, 2.0, 3.0].map(Loss::Lp);
    let start = data::weights(11);
    for loss in classifiers
        .into_iter()
        .chain(regressions)
        .chain([Loss::Squared])
    {
        for (row, label) in classes(linear(&[1.0; 11], 0.0, 1.0, 0)).take(50) {
            let mut model = Sgd::with_weights(&start, 0.25, constant(loss, 0.1)).unwrap();
            let value = model.learn(&row, label).unwrap().value();
            assert!((value - dot(&start, &row) - 0.25).abs() < 1e-14);
            let at = |nudge: f64| loss_at(loss, value + nudge, label);
            assert!((model.score().mean_loss().unwrap() - at(0.0)).abs() < 1e-12);
            let step = 0.1 * (at(1e-6) - at(-1e-6)) / 2e-6;
            let moved = start.iter().zip(&row).map(|(weight, x)| weight - step * x);
            let expected: Vec<f64> = moved.chain([0.25 - step]).collect();
            assert!(distance(&solution(&model), &expected) < 1e-7, "{loss:?}");
        }
    }
}

#[test]
fn logistic_predicts_whether_a_room_is_occupied() {
    let Some(examples) = data::occupancy() else {
        return;
    };
    let empty = examples.iter().filter(|(_, label)| *label == 0.0).count();
    assert_eq!(
        (1000.0 * empty as f64 / examples.len() as f64).round(),
        788.0
    );
    let options = constant(Loss::Logistic, 0.05);

    // With each column's mean and deviation known in advance.
    let (mut scaled, rows) = (examples.clone(), examples.len() as f64);
    for column in 0..5 {
        let values = || examples.iter().map(|(row, _)| row[column]);
        let mean = values().sum::<f64>() / rows;
        let variance = values().map(|value| (value - mean).powi(2)).sum::<f64>() / rows;
        for (row, _) in &mut scaled {
            row[column] = (row[column] - mean) / variance.sqrt();
        }
    }
    let score = trained(options, &scaled).score();
    assert!(score.accuracy().unwrap() >= 0.99);
    assert_eq!(score.mistakes(), Some(81));

    // Learning those on the way costs five more of the 8,143 rows, for 98.94%.
    let mut model = Sgd::standardised(5, options).unwrap();
    train(&mut model, examples);
    assert_eq!(model.score().mistakes(), Some(86));
}

#[test]
fn the_perceptron_keeps_its_mistake_bound() {
    let length = dot(&TRUTH, &TRUTH).sqrt();
    for (seed, margin) in [(0, 0.5), (1, 0.2), (2, 0.05)] {
        let mut examples: Vec<Example> = linear(&TRUTH, 0.0, 0.0, seed)
            .filter(|(_, value)| value.abs() / length >= margin)
            .take(20_000)
            .collect();
        for _ in 0..2 {
            let labelled: Vec<Example> = classes(examples.iter().cloned()).collect();
            let score = trained(constant(Loss::Perceptron, 1.0), &labelled).score();
            // With the intercept's column of ones, R² is at most 4.
            assert!(score.mistakes().unwrap() as f64 <= 4.0 / (margin * margin));
            // Then again with the hardest rows first.
            examples.sort_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
        }
    }
}

#[test]
fn the_regret_bound_holds_in_any_order() {
    let mut examples: Vec<Example> = classes(linear(&TRUTH, 0.0, 0.5, 0)).take(5000).collect();
    for _ in 0..2 {
        for loss in [Loss::Hinge, Loss::Logistic, Loss::Lp(1.0)] {
            let ours = trained(constant(loss, 0.02), &examples).score().mean_loss();
            for scale in [0.0, 0.5, 1.0, 3.0] {
                let rival = TRUTH.map(|weight| weight * scale);
                let losses = examples
                    .iter()
                    .map(|(row, y)| loss_at(loss, dot(&rival, row), *y));
                let bound = dot(&rival, &rival) / (2.0 * 0.02) + 0.02 * 4.0 * 5000.0 / 2.0;
                assert!(ours.unwrap() * 5000.0 <= losses.sum::<f64>() + bound);
            }
        }
        examples.sort_by(|a, b| a.1.total_cmp(&b.1));
    }
}

#[test]
fn logistic_probabilities_are_calibrated() {
    let mut random = streams::random(1);
    let draw = |(row, odds): Example| (row, f64::from(random.unit() * (1.0 + (-odds).exp()) < 1.0));
    let examples: Vec<Example> = linear(&TRUTH, 0.3, 0.0, 0)
        .map(draw)
        .take(100_000)
        .collect();
    let model = trained(
        SgdOptions::new(Loss::Logistic, Rate::InverseSqrt(0.5)),
        &examples,
    );
    for (row, odds) in linear(&TRUTH, 0.3, 0.0, 2).take(100) {
        let probability = model.predict(&row).unwrap().probability().unwrap();
        assert!((probability - 1.0 / (1.0 + (-odds).exp())).abs() < 0.04);
    }
    let hinge = trained(constant(Loss::Hinge, 0.1), &examples[..1]);
    assert_eq!(hinge.predict(&TRUTH).unwrap().probability(), None);
}

#[test]
fn every_regression_nears_the_batch_solution() {
    let examples: Vec<Example> = linear(&TRUTH, 1.0, 0.5, 0).take(50_000).collect();
    for loss in [Loss::Squared, Loss::Lp(1.0), Loss::Lp(1.5), Loss::Lp(3.0)] {
        let model = trained(SgdOptions::new(loss, Rate::InverseSqrt(0.1)), &examples);
        assert!(
            distance(&solution(&model), &batch_fit(&examples)) < 0.03,
            "{loss:?}"
        );
        assert_eq!(
            (model.score().accuracy(), model.score().mistakes()),
            (None, None)
        );
    }
}

#[test]
fn penalties_near_the_elastic_net_solution() {
    // Columns are uncorrelated with variance 1/3, so each weight has a closed form.
    let examples: Vec<Example> = linear(&TRUTH, 1.0, 0.1, 0).take(100_000).collect();
    for (l1, l2) in [(0.0, 0.5), (0.25, 0.0), (0.1, 0.2)] {
        let options = SgdOptions::new(Loss::Squared, Rate::InverseSqrt(0.05));
        let model = trained(options.with_l1(l1).with_l2(l2), &examples);
        let best = TRUTH.map(|w| (w.abs() / 3.0 - l1).max(0.0).copysign(w) / (1.0 / 3.0 + l2));
        assert!(distance(&solution(&model), &[&best[..], &[1.0]].concat()) < 0.03);
    }
}

#[test]
fn an_idle_weight_falls_to_exactly_zero() {
    let options = constant(Loss::Hinge, 1.0);
    for options in [options.with_l1(0.3), options.with_l2(0.5)] {
        let mut model = Sgd::with_weights(&[1.0, -1.0], 0.0, options).unwrap();
        train(&mut model, vec![(vec![0.0; 2], 1.0); 2000]);
        assert_eq!(model.weights(), [0.0; 2]);
    }
}

#[test]
fn the_absolute_loss_shrugs_off_outliers_that_pull_least_squares_away() {
    let mut exact = LeastSquares::new(3).unwrap();
    let mut robust = Sgd::new(3, SgdOptions::new(Loss::Lp(1.0), Rate::InverseSqrt(0.2))).unwrap();
    for (index, (row, label)) in linear(&TRUTH, 1.0, 0.1, 0).take(50_000).enumerate() {
        let label = if index % 20 == 0 {
            1000.0 * row[0]
        } else {
            label
        };
        exact.learn(&row, label).unwrap();
        robust.learn(&row, label).unwrap();
    }
    let pulled = distance(exact.fit().unwrap().weights(), &TRUTH);
    let shrugged = distance(&robust.weights(), &TRUTH);
    println!("least squares is off by {pulled}, and the absolute loss by {shrugged}");
    assert!(pulled > 40.0 && shrugged < 0.05);
}

#[test]
fn a_constant_rate_recovers_after_the_labels_flip() {
    let accuracy_after_flip = |loss, rate| {
        let mut model = Sgd::standardised(3, SgdOptions::new(loss, rate)).unwrap();
        train(
            &mut model,
            classes(linear(&TRUTH, 0.0, 0.0, 0)).take(50_000),
        );
        let mut flipped = classes(linear(&TRUTH.map(|weight| -weight), 0.0, 0.0, 1));
        train(&mut model, flipped.by_ref().take(1000));
        model.reset_score();
        train(&mut model, flipped.take(1000));
        assert_eq!((model.score().total(), model.total()), (1000, 52_000));
        model.score().accuracy().unwrap()
    };
    for loss in [Loss::Perceptron, Loss::Hinge, Loss::Logistic] {
        let accuracy = accuracy_after_flip(loss, Rate::Constant(0.1));
        println!("{loss:?}: {accuracy}");
        assert!(accuracy > 0.95, "{loss:?}: {accuracy}");
    }
    assert!(accuracy_after_flip(Loss::Logistic, Rate::InverseSqrt(0.1)) < 0.1);
}

#[test]
fn a_saved_model_adapts_slowly_from_where_it_was() {
    let history: Vec<Example> = linear(&TRUTH, 1.0, 0.1, 0).take(5000).collect();
    let saved = trained(constant(Loss::Squared, 0.05), &history).to_bytes();
    let mut model = Sgd::from_bytes(&saved).unwrap();
    model.set_rate(Rate::Constant(0.001)).unwrap();
    let mut stream = linear(&TRUTH, 2.0, 0.1, 1);
    train(&mut model, stream.by_ref().take(100));
    assert!(distance(&solution(&model), &[2.0, -1.0, 0.5, 1.1]) < 0.05);
    train(&mut model, stream.take(10_000));
    assert!(distance(&solution(&model), &[2.0, -1.0, 0.5, 2.0]) < 0.01);
}

#[test]
fn standardising_undoes_units_and_offsets() {
    let options = SgdOptions::new(Loss::Squared, Rate::InverseSqrt(0.1));
    let (mut plain, mut odd) = (
        Sgd::standardised(3, options).unwrap(),
        Sgd::standardised(4, options).unwrap(),
    );
    for (x, label) in linear(&TRUTH, 1.0, 0.1, 0).take(20_000) {
        let expected = plain.learn(&x, label).unwrap().value();
        let row = [x[0] * 1e-30, x[1] * 1e60, x[2] * 1e3 + 1.7e9, 0.1];
        let by_weights = dot(&odd.weights(), &row) + odd.intercept();
        let value = odd.learn(&row, label).unwrap().value();
        assert!(distance(&[value, by_weights], &[expected; 2]) < 1e-6);
    }
    assert!(distance(&solution(&plain), &[2.0, -1.0, 0.5, 1.0]) < 0.02);
    assert_eq!(odd.weights()[3], 0.0);
}

#[test]
fn learning_returns_and_scores_what_predict_gave() {
    for build in [Sgd::new, Sgd::standardised] {
        for columns in [3, 64, 65] {
            let mut model = build(columns, constant(Loss::Logistic, 0.1)).unwrap();
            let mut mistakes = 0;
            for (row, label) in linear(&data::weights(columns), 0.0, 1.0, 0).take(300) {
                let before = model.predict(&row).unwrap();
                assert_eq!(model.learn(&row, label > 0.0).unwrap(), before);
                mistakes += u64::from(before.class() != (label > 0.0));
            }
            assert_eq!(model.score().mistakes(), Some(mistakes));
        }
    }
}

#[test]
fn a_diverging_model_says_so_and_goes_on_at_a_lower_rate() {
    for build in [Sgd::new, Sgd::standardised] {
        for loss in [Loss::Squared, Loss::Lp(3.0), Loss::Lp(16.0)] {
            let mut model = build(3, constant(loss, 2.0)).unwrap();
            let mut stream = linear(&TRUTH, 1.0, 0.1, 0);
            let refusal = stream.by_ref().take(100).find_map(|(row, label)| {
                let before = model.to_bytes();
                let refusal = model.learn(&row, label).err()?;
                assert_eq!(model.to_bytes(), before);
                Some(refusal)
            });
            assert_refused(
                refusal.map_or(Ok(()), Err),
                ErrorKind::InvalidParameter,
                "diverging",
            );
            if loss == Loss::Squared {
                model.set_rate(Rate::Constant(0.05)).unwrap();
                train(&mut model, stream.take(5000));
                assert!(distance(&model.weights(), &TRUTH) < 0.1);
            }
        }
    }
}

#[test]
fn huge_labels_and_confident_classifiers_are_not_divergence() {
    let huge: Vec<Example> = linear(&TRUTH.map(|w| w * 1e90), 0.0, 0.0, 0)
        .take(2000)
        .collect();
    let weights = trained(constant(Loss::Squared, 0.3), &huge).weights();
    assert!((weights[0] / 2e90 - 1.0).abs() < 1e-9);
    let wild = [(vec![1e100], 1.0), (vec![1e100], 0.0), (vec![-1e100], 0.0)];
    let model = trained(constant(Loss::Logistic, 1e12), &wild);
    assert!(model.score().mean_loss().unwrap().is_finite());
}
