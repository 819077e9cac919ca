mod answers;
mod matrices;

use self::answers::{ANSWERS, Stream};
use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "coverage",
    question: "Does every kind of interval hold the truth as often as it says, and how wide is it?",
    run: Run::Generated(run),
};

fn run(setup: &Setup) -> Result<Findings> {
    let by_seed = setup.over_seeds(1000, |seed| {
        let stream = Stream::new(seed);
        ANSWERS
            .iter()
            .map(|(_, answer)| answer(&stream, seed))
            .collect()
    })?;
    let mut plot = Plot::new(
        format!("Every kind of answer, on {} small streams", by_seed.len()),
        Axis::linear("Intervals that missed the truth (%)"),
        Axis::named("Answer", ANSWERS.iter().map(|(name, _)| name.to_string())),
    );
    let mut table = Table::new(&[
        "answer",
        "stated confidence (%)",
        "measured coverage (%)",
        "median width (% of the truth)",
    ]);
    let mut claims = Vec::new();
    for (index, (name, _)) in ANSWERS.iter().enumerate() {
        let trials = answers_to(index, &by_seed);
        let doubt = 100.0 * largest(trials.iter().map(|trial| 1.0 - trial.confidence));
        let missed = 100.0 * mean(trials.iter().map(|trial| f64::from(!trial.held())));
        let width = 100.0
            * quantile(
                trials.iter().map(|trial| trial.width() / trial.truth.abs()),
                0.5,
            );
        push_row!(
            table,
            *name,
            rounded(100.0 - doubt, 4),
            rounded(100.0 - missed, 4),
            rounded(width, 2)
        );
        plot.dot("Measured", missed, index as f64);
        plot.dot("The most that is stated", doubt, index as f64);
        claims.push(coverage(name, &trials));
    }
    Ok(Findings {
        table,
        plot,
        claims,
    })
}
