use dipnet::sampling::Ams;

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "moments-ams",
    question: "How much memory does AMS sampling need for the second, third and fourth moments?",
    run: Run::OnKeys(run),
};

pub(super) const SAMPLES: [usize; 4] = [64, 256, 1024, 4096];
const POWERS: [i32; 3] = [2, 3, 4];

pub(super) fn filled(samples: usize, seed: Seed, keys: &Keys) -> Result<Ams> {
    let mut ams = Ams::with_samples(samples, seed)?;
    ams.update_batch(keys.stream());
    Ok(ams)
}

fn run(setup: &Setup, keys: &Keys) -> Result<Findings> {
    let mut plot = Plot::new(
        format!("AMS with 64 to 4,096 samples, on {}", keys.source),
        Axis::log("Memory (bytes)"),
        Axis::log("Root-mean-square error (%)"),
    );
    let mut claims = Vec::new();
    let truths = POWERS.map(|power| keys.moment(power));
    for samples in SAMPLES {
        let by_seed = setup.over_seeds(200, |seed| {
            let ams = filled(samples, seed, keys)?;
            let answers = POWERS.into_iter().zip(truths);
            answers
                .map(|(power, truth)| Ok(Trial::new(ams.moment(power.into())?, truth)))
                .collect()
        })?;
        let bytes = filled(samples, setup.seed(), keys)?.memory_bytes() as f64;
        for (index, power) in POWERS.into_iter().enumerate() {
            let name = format!("p = {power}");
            plot.line(&name, bytes, typical_error(&answers_to(index, &by_seed)));
            let power = f64::from(power);
            let variance =
                power * libm::pow(keys.ranked.len() as f64, 1.0 - 1.0 / power) / samples as f64;
            plot.bound(
                &format!("{name}: the bound for any stream"),
                bytes,
                100.0 * variance.sqrt(),
            );
        }
        claims.push(worst_coverage(
            &format!("{samples} samples, the worst moment"),
            &by_seed,
        ));
    }
    Ok(Findings::plotted(plot, claims))
}
