use dipnet::distinct::{FlajoletMartin, FlajoletMartinMax, HyperLogLog, Kmv};

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "distinct-error",
    question: "How far off is each distinct count, from one key to ten million?",
    run: Run::Generated(run),
};

fn run(setup: &Setup) -> Result<Findings> {
    let counts = (0..).map(|step| libm::pow(10.0, f64::from(step) / 3.0).round() as u64);
    let counts: Vec<u64> = counts
        .take_while(|&count| count <= setup.size(10_000_000) as u64)
        .collect();
    let mut plot = Plot::new(
        "Keys 0, 1, 2, … in 1,024 registers, 128 hashes, 128 bitmaps or 40 maxima",
        Axis::log("Different keys"),
        Axis::linear("Root-mean-square error (%)"),
    );
    let mut claims = Vec::new();
    macro_rules! measure {
        ($name:literal, $new:expr) => {{
            let by_seed = setup.over_seeds(200, |seed| {
                let mut sketch = $new(seed)?;
                let mut seen = 0;
                let trials = counts.iter().map(|&count| {
                    sketch.extend(seen..count);
                    seen = count;
                    Trial::new(sketch.distinct(), count)
                });
                Ok(trials.collect::<Vec<_>>())
            })?;
            let stated = 100.0 * $new(setup.seed())?.standard_error();
            for (index, &count) in counts.iter().enumerate() {
                plot.line(
                    $name,
                    count as f64,
                    typical_error(&answers_to(index, &by_seed)),
                );
                plot.bound(concat!($name, ": stated error"), count as f64, stated);
            }
            claims.push(worst_coverage(
                concat!($name, ", at its worst count"),
                &by_seed,
            ));
            (by_seed, stated)
        }};
    }
    let (by_seed, stated) = measure!("HyperLogLog", |seed| HyperLogLog::with_precision(10, seed));
    measure!("KMV", |seed| Kmv::with_capacity(128, seed));
    measure!("Flajolet-Martin bitmaps", |seed| {
        FlajoletMartin::with_bitmaps(128, seed)
    });
    measure!("Flajolet-Martin maxima", |seed| {
        FlajoletMartinMax::with_copies(40, seed)
    });

    // Estimators of this kind are too high by about 1/registers, which is 0.1% here.
    let errors_at = |index| -> Vec<f64> {
        answers_to(index, &by_seed)
            .iter()
            .map(|trial| 100.0 * trial.relative_error())
            .collect()
    };
    let by_count = || (0..counts.len()).map(errors_at);
    let biases = by_count().map(|errors| {
        averages(
            "HyperLogLog's bias is within 0.2% at every count",
            &errors,
            -0.2..=0.2,
        )
    });
    claims.push(Claim::all(biases));
    let humps = by_count().map(|errors| {
        let squares: Vec<f64> = errors
            .iter()
            .map(|error| (error / stated).powi(2))
            .collect();
        averages(
            "HyperLogLog's mean square error, over the stated one, is at most 1 at every count",
            &squares,
            0.0..=1.0,
        )
    });
    claims.push(Claim::all(humps));
    Ok(Findings::plotted(plot, claims))
}
