use dipnet::distinct::{FlajoletMartin, FlajoletMartinMax, HyperLogLog, Kmv};

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "distinct-memory",
    question: "How much memory does each distinct count need for a given error?",
    run: Run::OnKeys(run),
};

fn run(setup: &Setup, keys: &Keys) -> Result<Findings> {
    let mut plot = Plot::new(
        format!(
            "Counting the {} different ones among {}",
            keys.ranked.len(),
            keys.source
        ),
        Axis::log("Memory (bytes)"),
        Axis::log("Root-mean-square error (%)"),
    );
    let mut claims = Vec::new();
    macro_rules! measure {
        ($name:literal, $sketch:ty, $errors:expr) => {
            let mut by_error = Vec::new();
            for error in $errors {
                let filled = |seed| -> Result<$sketch> {
                    let mut sketch = <$sketch>::with_error(error, seed)?;
                    // A repeat changes nothing, so each key is given once.
                    sketch.extend(keys.ranked.iter().map(|(key, _)| key));
                    Ok(sketch)
                };
                let trials = setup.over_seeds(200, |seed| {
                    Ok(Trial::new(
                        filled(seed)?.distinct(),
                        keys.ranked.len() as u64,
                    ))
                })?;
                let sketch = filled(setup.seed())?;
                let bytes = sketch.memory_bytes() as f64;
                plot.line($name, bytes, typical_error(&trials));
                plot.bound(
                    concat!($name, ": stated error"),
                    bytes,
                    100.0 * sketch.standard_error(),
                );
                by_error.push(coverage(concat!($name, ", each size"), &trials));
            }
            claims.push(Claim::all(by_error));
        };
    }
    measure!("HyperLogLog", HyperLogLog, [0.14, 0.07, 0.035, 0.0175]);
    measure!("KMV", Kmv, [0.14, 0.07, 0.035]);
    measure!(
        "Flajolet-Martin bitmaps",
        FlajoletMartin,
        [0.14, 0.07, 0.035, 0.0175]
    );
    measure!(
        "Flajolet-Martin maxima",
        FlajoletMartinMax,
        [0.28, 0.14, 0.07]
    );
    Ok(Findings::plotted(plot, claims))
}
