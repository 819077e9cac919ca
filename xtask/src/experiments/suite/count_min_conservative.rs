use dipnet::linear::{ConservativeCountMin, CountMin};

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "count-min-conservative",
    question: "How much do conservative updates gain, on a stream without deletions?",
    run: Run::OnKeys(run),
};

const DEPTH: usize = 4;

fn run(setup: &Setup, keys: &Keys) -> Result<Findings> {
    let mut plot = Plot::new(
        format!(
            "Two ways to update Count-Min of depth {DEPTH}, on {}",
            keys.source
        ),
        Axis::log("Width (cells in a row)"),
        Axis::log("Mean overestimate (occurrences)"),
    );
    let mut claims = Vec::new();
    let mut is_no_worse = Vec::new();
    for width in [64, 256, 1024, 4096] {
        let by_seed = setup.over_seeds(100, |seed| {
            let plain = keys.totalled(CountMin::with_shape(width, DEPTH, seed)?);
            let mut conservative = ConservativeCountMin::with_shape(width, DEPTH, seed)?;
            conservative.update_batch(keys.stream());
            Ok((
                keys.probe(|key, count| Trial::new(plain.frequency(key), count)),
                keys.probe(|key, count| Trial::new(conservative.frequency(key), count)),
            ))
        })?;
        let (plain, conservative): (Vec<_>, Vec<_>) = by_seed.into_iter().unzip();
        for (name, by_seed) in [("Plain", &plain), ("Conservative", &conservative)] {
            plot.line(
                name,
                width as f64,
                mean(by_seed.iter().flatten().map(Trial::error)),
            );
        }
        let epsilon = CountMin::with_shape(width, DEPTH, setup.seed())?.epsilon();
        plot.bound(
            "Bound εm, for both",
            width as f64,
            epsilon * keys.total() as f64,
        );
        claims.push(coverage(
            &format!("Conservative, width {width}"),
            &one_from_each(&conservative),
        ));
        let pairs = conservative.iter().flatten().zip(plain.iter().flatten());
        is_no_worse
            .extend(pairs.map(|(ours, plain)| (ours.truth..=plain.value).contains(&ours.value)));
    }
    claims.push(Claim::always(
        "A conservative estimate lies between the truth and the plain one",
        is_no_worse,
    ));
    Ok(Findings::plotted(plot, claims))
}
