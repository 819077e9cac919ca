use dipnet::window::Dgim;

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "dgim-error",
    question: "How many buckets of each size does DGIM need for a given error, and does the window matter?",
    run: Run::Generated(run),
};

fn run(setup: &Setup) -> Result<Findings> {
    let mut plot = Plot::new(
        "DGIM on bursty bits, asked at every tick",
        Axis::log("Buckets of each size, r"),
        Axis::log("Largest error (%)"),
    );
    let (mut intervals, mut widths) = (Vec::new(), Vec::new());
    for window in [1000, 30_000] {
        let bits: Vec<bool> = drift::bursts(window as u64, setup.seed)
            .take(setup.size(600_000))
            .collect();
        for per_size in [2, 3, 5, 9, 17, 33] {
            let mut dgim = Dgim::with_buckets(window as u64, per_size)?;
            let mut ones = 0;
            let steps = bits.iter().enumerate().map(|(tick, bit)| {
                dgim.update(bit);
                ones += u64::from(*bit);
                ones -= u64::from(tick >= window && bits[tick - window]);
                Trial::new(dgim.count(), ones)
            });
            let trials: Vec<Trial> = steps.collect();
            let worst = largest(trials.iter().map(|trial| trial.relative_error().abs()));
            plot.line(&format!("N = {window}"), per_size as f64, 100.0 * worst);
            let epsilon = 1.0 / (per_size - 1) as f64;
            if window == 1000 {
                plot.bound("Bound 1/(r − 1)", per_size as f64, 100.0 * epsilon);
            }
            intervals.push(coverage("Each N and r", &trials));
            let is_narrow = trials
                .iter()
                .map(|trial| trial.width() <= epsilon * trial.truth);
            widths.push(Claim::always(
                "No interval is wider than 1/(r − 1) of the truth",
                is_narrow,
            ));
        }
    }
    Ok(Findings::plotted(
        plot,
        vec![Claim::all(intervals), Claim::all(widths)],
    ))
}
