use dipnet::linear::CountMin;

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "count-min-width",
    question: "How wide must Count-Min be for a given error?",
    run: Run::OnKeys(run),
};

const DEPTH: usize = 4;

fn run(setup: &Setup, keys: &Keys) -> Result<Findings> {
    let title = format!("Count-Min of depth {DEPTH} on {}", keys.source);
    let mut plot = Plot::new(
        title,
        Axis::log("Width (cells in a row)"),
        Axis::log("Overestimate (occurrences)"),
    );
    let mut claims = Vec::new();
    let mut lowest = Vec::new();
    for width in [64, 256, 1024, 4096] {
        let by_seed = setup.over_seeds(200, |seed| {
            let sketch = keys.totalled(CountMin::with_shape(width, DEPTH, seed)?);
            Ok(keys.probe(|key, count| Trial::new(sketch.frequency(key), count)))
        })?;
        let errors = || by_seed.iter().flatten().map(Trial::error);
        plot.line("Mean", width as f64, mean(errors()));
        plot.line("98th percentile", width as f64, quantile(errors(), 0.98));
        let epsilon = CountMin::with_shape(width, DEPTH, setup.seed())?.epsilon();
        plot.bound(
            "Bound εm, for 98.2% of answers",
            width as f64,
            epsilon * keys.total() as f64,
        );
        claims.push(coverage(
            &format!("Width {width}"),
            &one_from_each(&by_seed),
        ));
        lowest.extend(errors().map(|error| error >= 0.0));
    }
    claims.push(Claim::always("No estimate is under the truth", lowest));
    Ok(Findings::plotted(plot, claims))
}
