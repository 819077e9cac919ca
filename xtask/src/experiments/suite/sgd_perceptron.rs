use dipnet::learn::{Loss, Rate, Sgd, SgdOptions};

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "sgd-perceptron",
    question: "How near does the perceptron come to its bound of (R/γ)² mistakes?",
    run: Run::Generated(run),
};

const COLUMNS: usize = 20;
const ROWS: usize = 2000;

fn run(setup: &Setup) -> Result<Findings> {
    let mut plot = Plot::new(
        format!("The perceptron on {ROWS} rows of length R = 1"),
        Axis::log("Margin γ (share of a row's length)"),
        Axis::log("Mistakes"),
    );
    let mut held = Vec::new();
    for margin in [0.025, 0.05, 0.1, 0.2, 0.4] {
        let bound = (1.0 / margin) * (1.0 / margin);
        let by_seed = setup.over_seeds(100, |seed| on_random_rows(margin, seed))?;
        let hardest = on_orthogonal_rows(bound as usize)?;
        plot.dot("Orthogonal rows", margin, hardest);
        plot.line("Random rows, mean", margin, mean(by_seed.iter().copied()));
        plot.bound("Bound (R/γ)²", margin, bound);
        held.extend(
            by_seed
                .iter()
                .chain([&hardest])
                .map(|&mistakes| mistakes <= bound),
        );
    }
    let claim = Claim::always("At most (R/γ)² mistakes", held);
    Ok(Findings::plotted(plot, vec![claim]))
}

fn perceptron(columns: usize) -> Result<Sgd> {
    let options = SgdOptions::new(Loss::Perceptron, Rate::Constant(1.0));
    Ok(Sgd::new(columns, options.without_intercept())?)
}

fn mistakes(model: &Sgd) -> Result<f64> {
    Ok(model.score().mistakes().context("not a classifier")? as f64)
}

/// Every row is exactly `margin` from the boundary in its first column, and random in the others.
fn on_random_rows(margin: f64, seed: Seed) -> Result<f64> {
    let mut random = streams::Random::new(seed, u16::MAX);
    let mut model = perceptron(COLUMNS)?;
    for _ in 0..ROWS {
        let mut row = [(); COLUMNS].map(|()| random.unit() - 0.5);
        let squares: f64 = row[1..].iter().map(|value| value * value).sum();
        let scale = ((1.0 - margin * margin) / squares).sqrt();
        row.iter_mut().for_each(|value| *value *= scale);
        row[0] = margin.copysign(row[0]);
        model.learn(&row, row[0] > 0.0)?;
    }
    mistakes(&model)
}

/// The worst case: n rows at right angles have a margin of 1/√n, and none tells of another.
fn on_orthogonal_rows(columns: usize) -> Result<f64> {
    let mut model = perceptron(columns)?;
    let mut row = vec![0.0; columns];
    for column in (0..columns).cycle().take(ROWS) {
        row[column] = 1.0;
        model.learn(&row, true)?;
        row[column] = 0.0;
    }
    mistakes(&model)
}
