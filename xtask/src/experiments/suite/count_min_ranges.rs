use dipnet::linear::DyadicCountMin;

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "count-min-ranges",
    question: "How well does Count-Min count a range of values and find their median, after deletions?",
    run: Run::Generated(run),
};

const BITS: u8 = 20;
const DELTA: f64 = 0.05;

fn run(setup: &Setup) -> Result<Findings> {
    let values: Vec<u64> = streams::uniform((1 << BITS) - 1, setup.seed)
        .take(3000)
        .collect();
    let (deleted, kept) = values.split_at(1000);
    let mut sorted = kept.to_vec();
    sorted.sort_unstable();
    let median = sorted[sorted.len().div_ceil(2) - 1];
    let ends: Vec<u64> = streams::uniform(1 << BITS, !setup.seed).take(100).collect();
    let ranges = ends
        .chunks(2)
        .map(|ends| ends[0].min(ends[1])..ends[0].max(ends[1]));
    let ranges: Vec<_> = ranges
        .map(|range| {
            (
                range.clone(),
                kept.iter().filter(|value| range.contains(value)).count() as u64,
            )
        })
        .collect();

    let mut plot = Plot::new(
        format!("Dyadic Count-Min on {BITS}-bit values, a third of them deleted"),
        Axis::log("Requested error ε (% of the stream)"),
        Axis::log("Overcount of a range (% of the stream)"),
    );
    let mut claims = Vec::new();
    for epsilon in [0.02, 0.05, 0.1, 0.2, 0.5] {
        let by_seed = setup.over_seeds(200, |seed| {
            let mut sketch = DyadicCountMin::with_error(BITS, epsilon, DELTA, seed)?;
            sketch.update_batch(&values);
            deleted
                .iter()
                .for_each(|value| sketch.update_weighted(value, -1));
            let counts = ranges
                .iter()
                .map(|(range, count)| Trial::new(sketch.count(range.clone()), *count));
            let middle = sketch.quantile(0.5)?.context("the sketch is empty")?;
            Ok((counts.collect::<Vec<_>>(), Trial::new(middle, median)))
        })?;
        let (counts, medians): (Vec<_>, Vec<_>) = by_seed.into_iter().unzip();
        let errors = || {
            counts
                .iter()
                .flatten()
                .map(|trial| 100.0 * trial.error() / kept.len() as f64)
        };
        plot.line("Mean", 100.0 * epsilon, mean(errors()));
        plot.line(
            "95th percentile",
            100.0 * epsilon,
            quantile(errors(), 1.0 - DELTA),
        );
        plot.bound(
            "Bound εm, for 95% of answers",
            100.0 * epsilon,
            100.0 * epsilon,
        );
        claims.push(coverage(
            &format!("Ranges, ε = {epsilon}"),
            &one_from_each(&counts),
        ));
        claims.push(coverage(&format!("Median, ε = {epsilon}"), &medians));
    }
    Ok(Findings::plotted(plot, claims))
}
