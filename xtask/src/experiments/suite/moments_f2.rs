use dipnet::linear::CountSketch;

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "moments-f2",
    question: "How much memory does Count Sketch need for the second moment?",
    run: Run::OnKeys(run),
};

const DELTA: f64 = 0.05;

fn run(setup: &Setup, keys: &Keys) -> Result<Findings> {
    let mut plot = Plot::new(
        format!("The F₂ sketch on {}", keys.source),
        Axis::log("Memory (bytes)"),
        Axis::log("Error (%)"),
    );
    let mut claims = Vec::new();
    let truth = keys.moment(2);
    for epsilon in [0.5, 0.25, 0.1, 0.05] {
        let empty = |seed| CountSketch::with_error_for_moments(epsilon, DELTA, seed);
        let trials = setup.over_seeds(400, |seed| {
            Ok(Trial::new(
                keys.totalled(empty(seed)?).second_moment(),
                truth,
            ))
        })?;
        let bytes = empty(setup.seed())?.memory_bytes() as f64;
        let errors = || trials.iter().map(|trial| trial.relative_error().abs());
        plot.line("Mean", bytes, 100.0 * mean(errors()));
        plot.line(
            "95th percentile",
            bytes,
            100.0 * quantile(errors(), 1.0 - DELTA),
        );
        plot.bound("Bound ε, for 95% of answers", bytes, 100.0 * epsilon);
        claims.push(coverage(&format!("ε = {epsilon}"), &trials));
        let promised = format!(
            "ε = {epsilon}: at most {} of values are further off",
            percent(DELTA)
        );
        claims.push(Claim::rate(
            promised,
            DELTA,
            errors().map(|error| error > epsilon),
        ));
    }
    Ok(Findings::plotted(plot, claims))
}
