use dipnet::matrix::EntrySketch;

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "matrix-entries",
    question: "How wide must the entry sketch be to find large singular values?",
    run: Run::Generated(run),
};

const SIDE: usize = 32;

/// The singular value at each place, counting from 1.
type Decay = fn(f64) -> f64;

const SPECTRA: [(&str, Decay); 3] = [
    ("Rank 1", |place| f64::from(place == 1.0)),
    ("Fast decay", |place| 1.0 / place),
    ("Flat", |_| 1.0),
];

fn run(setup: &Setup) -> Result<Findings> {
    let mut plot = Plot::new(
        format!("One layer of the entry sketch on {SIDE} × {SIDE} matrices: the 87.5th percentile"),
        Axis::log("Width"),
        Axis::log("Largest error in any σ² (% of the energy)"),
    );
    let mut claims = Vec::new();
    for (index, (name, decay)) in SPECTRA.into_iter().enumerate() {
        let truth: Vec<f64> = (1..=SIDE).map(|place| decay(place as f64)).collect();
        let energy: f64 = truth.iter().map(|x| x * x).sum();
        let changes = changes_for(&truth);
        let (mut within, mut covered) = (Vec::new(), Vec::new());
        for width in [16, 32, 64, 128, 256] {
            let empty = |seed| EntrySketch::with_shape(width, 1, seed);
            let outcomes = setup.over_seeds(400, |seed| {
                let mut sketch = empty(seed)?;
                sketch.update_batch(&changes);
                let values = sketch.spectrum().singular_values().into_iter().zip(&truth);
                let trials: Vec<_> = values.map(|(found, &x)| Trial::new(found, x)).collect();
                let errors = trials
                    .iter()
                    .map(|t| (t.value.powi(2) - t.truth.powi(2)).abs());
                Ok((largest(errors) / energy, trials.iter().all(Trial::held)))
            })?;
            let shape = empty(setup.seed())?;
            let (epsilon, delta) = (shape.epsilon(), shape.delta());
            let errors = || outcomes.iter().map(|&(error, _)| error);
            plot.line(name, width as f64, 100.0 * quantile(errors(), 1.0 - delta));
            if index == 0 {
                plot.bound("Bound ε = √(72/width)", width as f64, 100.0 * epsilon);
            }
            let at_most = format!("{name}: at most {} of sketches", percent(delta));
            let promised = format!("{at_most} have a σ² further off than ε");
            within.push(Claim::rate(
                promised,
                delta,
                errors().map(|error| error > epsilon),
            ));
            let promised = format!("{at_most} have an interval that misses");
            covered.push(Claim::rate(
                promised,
                delta,
                outcomes.iter().map(|&(_, held)| !held),
            ));
        }
        claims.extend([Claim::all(within), Claim::all(covered)]);
    }
    Ok(Findings::plotted(plot, claims))
}

/// H·diag(`values`)·H for an orthogonal Hadamard matrix H. Each entry first goes up by 1 too much,
/// and later comes down.
fn changes_for(values: &[f64]) -> Vec<(usize, usize, f64)> {
    let entry = |i: usize, j: usize| {
        let sign = |k: usize| 1.0 - 2.0 * f64::from(((i ^ j) & k).count_ones() % 2);
        (0..SIDE).map(|k| sign(k) * values[k]).sum::<f64>() / SIDE as f64
    };
    let places = || (0..SIDE * SIDE).map(|at| (at / SIDE, at % SIDE));
    let up = places().map(|(i, j)| (i, j, entry(i, j) + 1.0));
    up.chain(places().map(|(i, j)| (i, j, -1.0))).collect()
}
