use dipnet::learn::{Loss, Rate, Sgd, SgdOptions};

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "sgd-drift",
    question: "How soon does a classifier recover when every label flips?",
    run: Run::Generated(run),
};

const ROWS: usize = 10_000;
const BLOCK: usize = 200;

/// The share of labels that are wrong at random, which no model can predict.
const NOISE: f64 = 0.05;

const RATES: [(&str, Rate); 3] = [
    ("Constant rate 0.01", Rate::Constant(0.01)),
    ("Constant rate 0.1", Rate::Constant(0.1)),
    ("Falling rate 0.1/√t", Rate::InverseSqrt(0.1)),
];

const RULE: [f64; 4] = [2.0, -1.0, 0.5, 0.0];

fn run(setup: &Setup) -> Result<Findings> {
    let mut plot = Plot::new(
        format!(
            "Logistic SGD, with the labels flipped after row {}",
            ROWS / 2
        ),
        Axis::linear("Rows learned"),
        Axis::linear("Accuracy before learning (%)"),
    );
    let mut claims = Vec::new();
    for (name, rate) in RATES {
        let by_seed = setup.over_seeds(100, |seed| accuracies(rate, seed))?;
        let curve: Vec<f64> = (0..ROWS / BLOCK)
            .map(|block| mean(by_seed.iter().map(|accuracies| accuracies[block])))
            .collect();
        for (block, accuracy) in curve.iter().enumerate() {
            plot.line(name, ((block + 1) * BLOCK) as f64, 100.0 * accuracy);
        }
        let (before, after) = curve.split_at(curve.len() / 2);
        let (usual, last) = (before[before.len() - 1], after[after.len() - 1]);
        let recovery = after.iter().position(|&accuracy| accuracy > 0.9);
        let measured = format!(
            "{} before the flip and {} at the end; {}",
            percent(usual),
            percent(last),
            recovery.map_or("never back over 90%".to_owned(), |block| format!(
                "over 90% within {} rows",
                (block + 1) * BLOCK
            )),
        );
        claims.push(match rate {
            Rate::Constant(_) => {
                Claim::tested(format!("{name} recovers"), measured, recovery.is_some())
            }
            _ => Claim::observed(name, measured),
        });
    }
    for rows in [BLOCK, ROWS] {
        plot.bound("Best possible", rows as f64, 100.0 * (1.0 - NOISE));
    }
    Ok(Findings::plotted(plot, claims))
}

/// The accuracy on each block of one stream.
fn accuracies(rate: Rate, seed: Seed) -> Result<Vec<f64>> {
    let mut random = streams::Random::new(seed, u16::MAX);
    let mut model = Sgd::standardised(RULE.len(), SgdOptions::new(Loss::Logistic, rate))?;
    let mut block = |start| {
        model.reset_score();
        for _ in 0..BLOCK {
            let row = RULE.map(|_| random.unit() - 0.5);
            let value: f64 = row.iter().zip(RULE).map(|(x, weight)| x * weight).sum();
            model.learn(
                &row,
                (value > 0.0) ^ (start >= ROWS / 2) ^ (random.unit() < NOISE),
            )?;
        }
        model.score().accuracy().context("a block has no rows")
    };
    (0..ROWS).step_by(BLOCK).map(&mut block).collect()
}
