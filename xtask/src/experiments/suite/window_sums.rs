use dipnet::window::{BitwiseSum, SlidingSum};

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "window-sums",
    question: "How closely do the sum and the mean of a window follow drifting readings?",
    run: Run::Generated(run),
};

const WINDOW: usize = 5000;
const EPSILON: f64 = 0.05;

fn run(setup: &Setup) -> Result<Findings> {
    let readings: Vec<u64> = drift::readings(4 * WINDOW, setup.seed)
        .take(8 * WINDOW)
        .collect();
    let mut partial = SlidingSum::with_error(WINDOW as u64, EPSILON)?;
    let mut bitwise = BitwiseSum::with_error(WINDOW as u64, EPSILON)?;
    let mut plot = Plot::new(
        format!("The sum of the last {WINDOW} readings, with ε = {EPSILON}"),
        Axis::linear("Time (ticks)"),
        Axis::linear("Error (%)"),
    );
    let names = [
        "Partial sums",
        "One DGIM for each bit",
        "The mean, by partial sums",
    ];
    let mut trials = names.map(|_| Vec::new());
    let mut sum = 0;
    for (reading, now) in readings.iter().zip(1..) {
        partial.update(reading);
        bitwise.update(reading);
        sum += reading;
        sum -= if now > WINDOW {
            readings[now - WINDOW - 1]
        } else {
            0
        };
        let mean = partial.mean().context("the window is empty")?;
        trials[0].push(Trial::new(partial.sum(), sum));
        trials[1].push(Trial::new(bitwise.sum(), sum));
        trials[2].push(Trial::new(mean, sum as f64 / now.min(WINDOW) as f64));
        if now.is_multiple_of(100) {
            for (name, trials) in names.iter().zip(&trials).take(2) {
                plot.line(name, now as f64, 100.0 * trials[now - 1].relative_error());
            }
            plot.bound("Bound +ε", now as f64, 100.0 * EPSILON);
            plot.bound("Bound −ε", now as f64, -100.0 * EPSILON);
        }
    }
    let mut claims: Vec<Claim> = names
        .iter()
        .zip(&trials)
        .map(|(name, trials)| coverage(name, trials))
        .collect();
    let is_narrow = trials[..2]
        .iter()
        .flatten()
        .map(|trial| trial.width() <= EPSILON * trial.truth);
    claims.push(Claim::always(
        "No sum's interval is wider than ε of the truth",
        is_narrow,
    ));
    let memory = format!(
        "{} and {} bytes",
        partial.memory_bytes(),
        bitwise.memory_bytes()
    );
    claims.push(Claim::observed(
        "The memory of partial sums, and of the DGIMs",
        memory,
    ));
    Ok(Findings::plotted(plot, claims))
}
