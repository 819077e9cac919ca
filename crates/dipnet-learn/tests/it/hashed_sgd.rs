use std::collections::{BTreeSet, HashMap};

use dipnet_learn::{ErrorKind, HashedSgd, Loss, Rate, Sgd, SgdOptions, prelude::*};
use dipnet_testkit::{assert_refused, moby_dick_words, streams, verdict};

use crate::data::distance;

#[test]
fn lazy_penalties_equal_the_dense_model() {
    // The last two settle the pending penalties many times.
    let penalties = [
        (0.0, 0.0),
        (1e-3, 0.0),
        (0.0, 0.01),
        (0.01, 0.01),
        (0.4, 0.0),
        (0.01, 5.0),
    ];
    for (l1, l2) in penalties {
        for loss in [Loss::Logistic, Loss::Squared] {
            let options = SgdOptions::new(loss, Rate::Constant(0.1))
                .with_l1(l1)
                .with_l2(l2);
            let mut dense = Sgd::new(30, options).unwrap();
            let mut hashed = HashedSgd::new(1 << 16, options, Seed::DEFAULT).unwrap();
            let mut features = streams::zipf(30, 1.0, 0).map(|key| key as usize - 1);
            for _ in 0..4000 {
                // Often with a feature repeated.
                let sparse = [1.0, -0.5, 0.75].map(|value| (features.next().unwrap(), value));
                let label = sparse[0].0 % 2 == 0;
                let mut row = [0.0; 30];
                sparse.iter().for_each(|&(at, value)| row[at] += value);
                let before = hashed.predict(sparse).unwrap();
                assert_eq!(hashed.learn(sparse, label).unwrap(), before);
                let expected = dense.learn(&row, label).unwrap().value();
                assert!((before.value() - expected).abs() < 1e-10, "{l1} {l2}");
            }
            let weights: Vec<f64> = (0..30).map(|feature| hashed.weight(&feature)).collect();
            assert!(distance(&weights, &dense.weights()) < 1e-10);
            assert!((hashed.intercept() - dense.intercept()).abs() < 1e-10);
        }
    }
}

#[test]
fn features_share_a_weight_by_chance_and_with_either_sign() {
    let options = SgdOptions::new(Loss::Perceptron, Rate::Constant(1.0));
    for other in [1_u64, 1 << 32] {
        let mut counts = [0; 3];
        for seed in 0..10_000 {
            let mut model = HashedSgd::new(10, options, Seed::new(seed)).unwrap();
            model.learn([(0, 1.0)], true).unwrap();
            assert_eq!(model.weight(&0), 1.0);
            counts[(model.weight(&other) + 1.0) as usize] += 1;
        }
        assert!(verdict::fits_distribution(&counts, &[500.0, 9000.0, 500.0]));
    }
}

#[test]
fn hashing_words_costs_little_accuracy() {
    let Some(words) = moby_dick_words() else {
        return;
    };
    // Is this passage from the first half of the book? Passages come in a scattered order.
    let passages: Vec<BTreeSet<&String>> = words.chunks(100).map(BTreeSet::from_iter).collect();
    let mut order: Vec<usize> = (0..passages.len()).collect();
    order.sort_by_key(|&at| streams::scatter(at as u64));
    let options = SgdOptions::new(Loss::Logistic, Rate::Constant(0.05)).without_intercept();
    let mut model = HashedSgd::new(1 << 16, options, Seed::DEFAULT).unwrap();
    let (mut exact, mut exact_right) = (HashMap::<&String, f64>::new(), 0.0);
    for at in order {
        let (passage, is_early) = (&passages[at], at < passages.len() / 2);
        model
            .learn(passage.iter().map(|word| (word, 1.0)), is_early)
            .unwrap();
        let value: f64 = passage.iter().filter_map(|word| exact.get(word)).sum();
        exact_right += f64::from((value > 0.0) == is_early) / passages.len() as f64;
        let step = 0.05 * (f64::from(is_early) - 1.0 / (1.0 + (-value).exp()));
        passage
            .iter()
            .for_each(|word| *exact.entry(word).or_default() += step);
    }
    let accuracy = model.score().accuracy().unwrap();
    println!("{accuracy} hashed, {exact_right} with a weight for each word");
    assert!(exact_right > 0.6 && accuracy > exact_right - 0.01);
}

#[test]
fn divergence_is_judged_by_the_row_as_it_adds_up() {
    let options = SgdOptions::new(Loss::Squared, Rate::Constant(0.05));
    let mut model = HashedSgd::new(1 << 10, options, Seed::DEFAULT).unwrap();
    // Ten of one feature have a squared length of 100 and not 10, so this rate is too high.
    let repeated = (0..20).try_for_each(|_| model.learn([("a", 1.0); 10], 1.0).map(drop));
    assert_refused(repeated, ErrorKind::InvalidParameter, "diverging");
    model.learn([("b", 1e6), ("b", -1e6)], 1.0).unwrap();
}

#[test]
fn values_that_cancel_move_no_weight() {
    let options = SgdOptions::new(Loss::Lp(16.0), Rate::Constant(0.1)).without_intercept();
    for (value, label) in [(1.0, 100.0), (1e100, 1e9)] {
        let mut model = HashedSgd::new(4, options, Seed::DEFAULT).unwrap();
        model.learn([("a", 1.0)], 1.0).unwrap();
        model.learn([("a", value), ("a", -value)], label).unwrap();
        assert_eq!(model.weight("a"), 0.1);
    }
}
