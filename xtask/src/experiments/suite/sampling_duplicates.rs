use dipnet::sampling::{Bernoulli, KeySampler};

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "sampling-duplicates",
    question: "What share of queries is made twice, according to a 10% sample of records or of users?",
    run: Run::Generated(run),
};

const RATE: f64 = 0.1;
const QUERIES: u64 = 10_000;
const QUERIES_PER_USER: u64 = 10;

fn run(setup: &Setup) -> Result<Findings> {
    let mut plot = Plot::new(
        format!("{QUERIES} different queries, x made once and d made twice by one user"),
        Axis::linear("Queries made twice, in the stream (%)"),
        Axis::linear("Queries made twice, in the sample (%)"),
    );
    let (mut by_user_claims, mut by_record_claims) = (Vec::new(), Vec::new());
    for doubles in (1..10).map(|tenths| QUERIES * tenths / 10) {
        let stream: Vec<u64> = (0..QUERIES).chain(0..doubles).collect();
        let by_seed = setup.over_seeds(200, |seed| {
            let users = KeySampler::with_rate(RATE, seed)?;
            let by_user = stream
                .iter()
                .filter(|query| users.keeps(&(*query / QUERIES_PER_USER)));
            let mut by_record = Bernoulli::with_rate(RATE, seed)?;
            by_record.update_batch(&stream);
            Ok((
                share_seen_twice(by_user),
                share_seen_twice(by_record.sample()),
            ))
        })?;
        let (by_user, by_record): (Vec<_>, Vec<_>) = by_seed.into_iter().unzip();
        let (x, d) = ((QUERIES - doubles) as f64, doubles as f64);
        let (truth, biased) = (100.0 * d / (x + d), 100.0 * d / (10.0 * x + 19.0 * d));
        plot.dot("By user", truth, mean(by_user.iter().copied()));
        plot.dot("By record", truth, mean(by_record.iter().copied()));
        plot.bound("By user, in theory: d/(x + d)", truth, truth);
        plot.bound("By record, in theory: d/(10x + 19d)", truth, biased);
        by_user_claims.push(averages(
            "By user, the percentage is right at each of nine shares",
            &by_user,
            truth..=truth,
        ));
        // The formula is a ratio of means, which is within 0.1% of the mean ratio.
        let near = 0.999 * biased..=1.001 * biased;
        by_record_claims.push(averages("By record, it is d/(10x + 19d)", &by_record, near));
    }
    Ok(Findings::plotted(
        plot,
        vec![Claim::all(by_user_claims), Claim::all(by_record_claims)],
    ))
}

/// In percent of the different queries.
fn share_seen_twice<'a>(sample: impl IntoIterator<Item = &'a u64>) -> f64 {
    100.0
        * mean(
            oracle::counts(sample)
                .values()
                .map(|&count| f64::from(count == 2)),
        )
}
