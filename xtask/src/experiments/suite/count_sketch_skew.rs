use dipnet::linear::{CountMin, CountSketch};

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "count-sketch-skew",
    question: "In the same memory, when is Count Sketch closer than Count-Min?",
    run: Run::Generated(run),
};

const WIDTH: usize = 512;
const DEPTH: usize = 5;

fn run(setup: &Setup) -> Result<Findings> {
    let mut plot = Plot::new(
        format!("Count Sketch and Count-Min, both {WIDTH} × {DEPTH}, on Zipf keys"),
        Axis::linear("Skew (Zipf exponent)"),
        Axis::log("Mean absolute error (occurrences)"),
    );
    let mut claims = Vec::new();
    for skew in [0.0, 0.4, 0.8, 1.2, 1.6, 2.0] {
        let keys = Keys::zipf(skew, setup);
        let totals: Vec<_> = keys
            .ranked
            .iter()
            .map(|(_, count)| count.cast_signed())
            .collect();
        let errors = Errors::measure(setup, &totals, &totals)?;
        errors.draw(&mut plot, skew);
        claims.push(coverage(
            &format!("Count Sketch, skew {skew}"),
            &one_from_each(&errors.count_sketch),
        ));
    }
    Ok(Findings::plotted(plot, claims))
}

/// Both sketches' answers by seed, and their bounds.
pub(super) struct Errors {
    pub(super) count_sketch: Vec<Vec<Trial>>,
    pub(super) count_min: Vec<Vec<Trial>>,
    count_sketch_bound: f64,
    count_min_bound: f64,
}

impl Errors {
    /// Key k is first given `added[k]`, and then whatever takes it to `totals[k]`.
    pub(super) fn measure(setup: &Setup, added: &[i64], totals: &[i64]) -> Result<Self> {
        let by_seed = setup.over_seeds(200, |seed| {
            let mut count_sketch = CountSketch::with_shape(WIDTH, DEPTH, seed)?;
            let mut count_min = CountMin::with_shape(WIDTH, DEPTH, seed)?;
            let changes = totals.iter().zip(added).map(|(total, added)| total - added);
            for (key, weight) in added.iter().copied().enumerate().chain(changes.enumerate()) {
                count_sketch.update_weighted(&key, weight);
                count_min.update_weighted(&key, weight);
            }
            let probes = totals
                .iter()
                .enumerate()
                .step_by(totals.len().div_ceil(200));
            let answers = probes.map(|(key, &total)| {
                let unsigned = Trial {
                    truth: total as f64,
                    ..Trial::new(count_min.frequency(&key), 0)
                };
                (Trial::new(count_sketch.frequency(&key), total), unsigned)
            });
            Ok(answers.unzip())
        })?;
        let (count_sketch, count_min) = by_seed.into_iter().unzip();
        let norm = totals
            .iter()
            .map(|&total| (total as f64).powi(2))
            .sum::<f64>()
            .sqrt();
        let sum = totals.iter().sum::<i64>() as f64;
        Ok(Self {
            count_sketch,
            count_min,
            count_sketch_bound: CountSketch::with_shape(WIDTH, DEPTH, setup.seed())?.epsilon()
                * norm,
            count_min_bound: CountMin::with_shape(WIDTH, DEPTH, setup.seed())?.epsilon() * sum,
        })
    }

    pub(super) fn draw(&self, plot: &mut Plot, x: f64) {
        for (name, by_seed) in [
            ("Count Sketch", &self.count_sketch),
            ("Count-Min", &self.count_min),
        ] {
            plot.line(
                name,
                x,
                mean(by_seed.iter().flatten().map(|trial| trial.error().abs())),
            );
        }
        plot.bound("Count Sketch's bound, ε‖f‖₂", x, self.count_sketch_bound);
        plot.bound("Count-Min's bound, εm", x, self.count_min_bound);
    }
}
