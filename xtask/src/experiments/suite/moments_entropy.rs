use super::{
    kit::*,
    moments_ams::{SAMPLES, filled},
};

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "moments-entropy",
    question: "How much memory does the entropy of a stream need?",
    run: Run::OnKeys(run),
};

fn run(setup: &Setup, keys: &Keys) -> Result<Findings> {
    let truth = oracle::entropy(&keys.ranked.iter().cloned().collect());
    let mut plot = Plot::new(
        format!("The entropy of {}, which is {truth:.2} bits", keys.source),
        Axis::log("Memory (bytes)"),
        Axis::log("Error (bits)"),
    );
    let mut claims = Vec::new();
    for samples in SAMPLES {
        let trials = setup.over_seeds(200, |seed| {
            Ok(Trial::new(filled(samples, seed, keys)?.entropy(), truth))
        })?;
        let bytes = filled(samples, setup.seed(), keys)?.memory_bytes() as f64;
        let errors = || trials.iter().map(|trial| trial.error().abs());
        plot.line("Mean", bytes, mean(errors()));
        plot.line("99th percentile", bytes, quantile(errors(), 0.99));
        plot.bound(
            "Half the 99% interval's width",
            bytes,
            mean(trials.iter().map(Trial::width)) / 2.0,
        );
        claims.push(coverage(&format!("{samples} samples"), &trials));
    }
    Ok(Findings::plotted(plot, claims))
}
