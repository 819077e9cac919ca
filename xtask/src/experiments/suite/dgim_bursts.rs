use dipnet::window::{
    Dgim,
    baseline::{ExponentialBlocks, UniformityEstimate},
};

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "dgim-bursts",
    question: "Why not assume a steady rate, or keep blocks of fixed lengths?",
    run: Run::Generated(run),
};

const WINDOW: usize = 1000;
const EPSILON: f64 = 0.1;

fn run(_: &Setup) -> Result<Findings> {
    let is_one = |tick: usize| {
        (1000..1300).contains(&tick) || (2900..3050).contains(&tick) || tick.is_multiple_of(100)
    };
    let bits: Vec<bool> = (0..4800).map(is_one).collect();
    let mut dgim = Dgim::with_error(WINDOW as u64, EPSILON)?;
    let mut blocks = ExponentialBlocks::new(WINDOW as u64)?;
    let mut uniformity = UniformityEstimate::new(WINDOW as u64)?;

    let mut plot = Plot::new(
        format!("Two bursts pass through a window of {WINDOW} ticks"),
        Axis::linear("Time (ticks)"),
        Axis::linear("Reported less true count (ones)"),
    );
    let mut trials = Vec::new();
    let mut baselines = [("Exponential blocks", 0.0), ("Uniformity estimate", 0.0)];
    for (bit, now) in bits.iter().zip(1..) {
        dgim.update(bit);
        blocks.update(bit);
        uniformity.update(bit);
        let ones = drift::last(&bits, now, WINDOW)
            .iter()
            .filter(|bit| **bit)
            .count();
        let trial = Trial::new(dgim.count(), ones as u64);
        trials.push(trial);
        let is_drawn = now.is_multiple_of(10);
        if is_drawn {
            plot.line("DGIM", now as f64, trial.error());
            plot.bound("DGIM's bound, +10%", now as f64, EPSILON * trial.truth);
            plot.bound("DGIM's bound, −10%", now as f64, -EPSILON * trial.truth);
        }
        for ((name, worst), guess) in baselines
            .iter_mut()
            .zip([blocks.count(), uniformity.count()])
        {
            *worst = f64::max(*worst, (guess / trial.truth - 1.0).abs());
            if is_drawn {
                plot.line(name, now as f64, guess - trial.truth);
            }
        }
    }
    let worst = largest(trials.iter().map(|trial| trial.relative_error().abs()));
    let mut claims = vec![
        coverage("DGIM", &trials),
        Claim::tested(
            format!("DGIM is within {}", percent(EPSILON)),
            format!("at most {}", percent(worst)),
            worst <= EPSILON,
        ),
    ];
    claims.extend(baselines.map(|(name, worst)| {
        Claim::observed(
            format!("{name}, at its worst"),
            format!("{} off", percent(worst)),
        )
    }));
    Ok(Findings::plotted(plot, claims))
}
