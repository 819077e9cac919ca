use dipnet::window::SlidingDistinct;

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "window-distinct",
    question: "Does the distinct count of a window fall again after a crowd has left?",
    run: Run::Generated(run),
};

const WINDOW: usize = 10_000;
const STEP: usize = 1000;
const STANDARD_ERROR: f64 = 0.05;

fn run(setup: &Setup) -> Result<Findings> {
    // Visitors are drawn from a population that swells and shrinks.
    let mut random = streams::random(setup.seed);
    let visitors = drift::readings(5 * WINDOW, setup.seed).take(8 * WINDOW);
    let visitors: Vec<u64> = visitors
        .map(|level| random.below(1 + level.pow(3) / 100_000))
        .collect();
    let moments = || (STEP..=visitors.len()).step_by(STEP);
    let truths =
        moments().map(|now| oracle::counts(drift::last(&visitors, now, WINDOW)).len() as u64);
    let truths: Vec<u64> = truths.collect();

    let by_seed = setup.over_seeds(200, |seed| {
        let mut summary = SlidingDistinct::with_error(WINDOW as u64, STANDARD_ERROR, seed)?;
        let trials = visitors.chunks(STEP).zip(&truths).map(|(chunk, truth)| {
            summary.update_batch(chunk);
            Trial::new(summary.distinct(), *truth)
        });
        Ok(trials.collect::<Vec<_>>())
    })?;
    let mut plot = Plot::new(
        format!(
            "Different visitors among the last {WINDOW}, with a standard error of {}",
            percent(STANDARD_ERROR)
        ),
        Axis::linear("Time (ticks)"),
        Axis::linear("Different visitors"),
    );
    for (now, trial) in moments().zip(&by_seed[0]) {
        plot.line("True count", now as f64, trial.truth);
        plot.dot("Reported with one seed", now as f64, trial.value);
        plot.bound("Its 99% interval's upper end", now as f64, trial.upper);
        plot.bound("Its 99% interval's lower end", now as f64, trial.lower);
    }
    let errors = (0..truths.len()).map(|index| typical_error(&answers_to(index, &by_seed)));
    let claims = vec![
        worst_coverage("At the worst moment", &by_seed),
        Claim::observed(
            "The largest root-mean-square error at any moment",
            percent(largest(errors) / 100.0),
        ),
    ];
    Ok(Findings::plotted(plot, claims))
}
