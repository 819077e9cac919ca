use dipnet::distinct::{Kmv, Overlap};

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "distinct-overlap",
    question: "How small an overlap can two parties measure from their sketches?",
    run: Run::Generated(run),
};

const CAPACITY: usize = 1024;
const UNION: u64 = 50_000;

fn run(setup: &Setup) -> Result<Findings> {
    let mut plot = Plot::new(
        format!("Two KMV sketches of {CAPACITY} hashes, with {UNION} keys between them"),
        Axis::log("Keys in common (% of the union)"),
        Axis::log("Root-mean-square error (%)"),
    );
    let mut claims = Vec::new();
    for common in [50, 200, 1000, 5000, 25_000, UNION] {
        let similarity = common as f64 / UNION as f64;
        let by_seed = setup.over_seeds(500, |seed| {
            let mut ours = Kmv::with_capacity(CAPACITY, seed)?;
            let mut theirs = ours.clone();
            ours.extend(0..(UNION + common) / 2);
            theirs.extend((UNION - common) / 2..UNION);
            let overlap = Overlap::of([&ours, &theirs])?;
            Ok(vec![
                Trial::new(overlap.intersection(), common),
                Trial::new(overlap.union(), UNION),
                Trial::new(
                    overlap.jaccard().context("both sketches are empty")?,
                    similarity,
                ),
            ])
        })?;
        let x = 100.0 * similarity;
        for (index, name) in ["Intersection", "Union"].into_iter().enumerate() {
            plot.line(name, x, typical_error(&answers_to(index, &by_seed)));
        }
        plot.bound(
            "Intersection: 1/√(k·J)",
            x,
            100.0 / (CAPACITY as f64 * similarity).sqrt(),
        );
        plot.bound("Union: 1/√k", x, 100.0 / (CAPACITY as f64).sqrt());
        let subject = format!(
            "{} in common, the worst of intersection, union and Jaccard",
            percent(similarity)
        );
        claims.push(worst_coverage(&subject, &by_seed));
    }
    Ok(Findings::plotted(plot, claims))
}
