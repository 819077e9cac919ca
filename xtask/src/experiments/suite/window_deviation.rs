use dipnet::window::SlidingDeviation;

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "window-deviation",
    question: "How closely do the mean and the standard deviation of a window follow drifting readings?",
    run: Run::Generated(run),
};

const WINDOW: usize = 20_000;
const EPSILON: f64 = 0.1;

fn run(setup: &Setup) -> Result<Findings> {
    let readings = drift::readings(3 * WINDOW, setup.seed).take(6 * WINDOW);
    let readings: Vec<f64> = readings.map(|reading| reading as f64).collect();
    let mut summary = SlidingDeviation::with_error(WINDOW as u64, EPSILON)?;
    let mut plot = Plot::new(
        format!("The last {WINDOW} readings, with ε = {EPSILON}"),
        Axis::linear("Time (ticks)"),
        Axis::linear("Error (% of the true deviation)"),
    );
    let (mut trials, mut is_narrow) = ([Vec::new(), Vec::new()], Vec::new());
    for (chunk, now) in readings.chunks(300).zip((300..).step_by(300)) {
        summary.update_batch(chunk);
        let (true_mean, deviation) =
            oracle::mean_and_deviation(drift::last(&readings, now, WINDOW));
        let answers = [
            ("Mean", summary.mean(), true_mean),
            ("Deviation", summary.deviation(), deviation),
        ];
        for ((name, answer, truth), trials) in answers.into_iter().zip(&mut trials) {
            let trial = Trial::new(answer.context("the window is empty")?, truth);
            trials.push(trial);
            is_narrow.push(trial.width() <= EPSILON * deviation);
            if now > WINDOW {
                plot.dot(name, now as f64, 100.0 * trial.error() / deviation);
            }
        }
        if now > WINDOW {
            plot.bound("Bound +ε", now as f64, 100.0 * EPSILON);
            plot.bound("Bound −ε", now as f64, -100.0 * EPSILON);
        }
    }
    let claims = vec![
        coverage("Mean", &trials[0]),
        coverage("Deviation", &trials[1]),
        Claim::always(
            "No interval is wider than ε of the true deviation",
            is_narrow,
        ),
        Claim::observed(
            "Memory",
            format!(
                "{} buckets in {} bytes",
                summary.buckets(),
                summary.memory_bytes()
            ),
        ),
    ];
    Ok(Findings::plotted(plot, claims))
}
