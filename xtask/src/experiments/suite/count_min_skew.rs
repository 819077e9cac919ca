use dipnet::linear::CountMin;

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "count-min-skew",
    question: "How much better than its bound does Count-Min do when a few keys dominate?",
    run: Run::Generated(run),
};

const WIDTH: usize = 272;
const DEPTH: usize = 4;

fn run(setup: &Setup) -> Result<Findings> {
    let mut plot = Plot::new(
        format!("Count-Min, {WIDTH} × {DEPTH}, on Zipf keys"),
        Axis::linear("Skew (Zipf exponent)"),
        Axis::log("Overestimate (occurrences)"),
    );
    let mut claims = Vec::new();
    let epsilon = CountMin::with_shape(WIDTH, DEPTH, setup.seed())?.epsilon();
    for skew in [0.0, 0.4, 0.8, 1.2, 1.6, 2.0] {
        let keys = Keys::zipf(skew, setup);
        let by_seed = setup.over_seeds(200, |seed| {
            let sketch = keys.totalled(CountMin::with_shape(WIDTH, DEPTH, seed)?);
            Ok(keys.probe(|key, count| Trial::new(sketch.frequency(key), count)))
        })?;
        let errors = || by_seed.iter().flatten().map(Trial::error);
        plot.line("Mean", skew, mean(errors()));
        plot.line("98th percentile", skew, quantile(errors(), 0.98));
        plot.bound(
            "Bound εm, for 98.2% of answers",
            skew,
            epsilon * keys.total() as f64,
        );
        claims.push(coverage(&format!("Skew {skew}"), &one_from_each(&by_seed)));
    }
    Ok(Findings::plotted(plot, claims))
}
