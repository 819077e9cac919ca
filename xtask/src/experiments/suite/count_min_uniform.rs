use dipnet::linear::CountMin;

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "count-min-uniform",
    question: "How far off is Count-Min when 1,000 items share 272 columns?",
    run: Run::Generated(run),
};

const DRAWS: usize = 1_000_000;
const ITEMS: u64 = 1000;
const EPSILON: f64 = 0.01;
const DEPTH: usize = 25;

fn run(setup: &Setup) -> Result<Findings> {
    let stream: Vec<u64> = streams::uniform(ITEMS, setup.seed).take(DRAWS).collect();
    let width = (std::f64::consts::E / EPSILON).ceil() as usize;
    let mut sketch = CountMin::with_shape(width, DEPTH, setup.seed())?;
    sketch.update_batch(&stream);

    let allowed = EPSILON * DRAWS as f64;
    let bound = format!("Bound: true frequency + εm, with εm = {allowed}");
    let title =
        format!("Count-Min, {width} × {DEPTH}, on a million uniform draws from {ITEMS} items");
    let mut plot = Plot::new(
        title,
        Axis::linear("Item"),
        Axis::linear("Frequency (occurrences)"),
    );
    let mut table = Table::new(&["item", "true", "estimate"]);
    let mut excesses = Vec::new();
    for (item, truth) in oracle::counts(stream) {
        let estimate = sketch.frequency(&item).value();
        push_row!(table, item, truth, estimate);
        plot.dot("Reported frequency", item as f64, estimate as f64);
        plot.dot(
            "True frequency (hides the exact reports)",
            item as f64,
            truth as f64,
        );
        plot.bound(&bound, item as f64, truth as f64 + allowed);
        excesses.push(estimate as f64 - truth as f64);
    }
    Ok(Findings {
        table,
        plot,
        claims: judge(&excesses, allowed),
    })
}

/// Some item is over `allowed` by chance in at most `ITEMS`·e^−`DEPTH` = 1.4e-8 of runs.
fn judge(excesses: &[f64], allowed: f64) -> Vec<Claim> {
    let excesses = || excesses.iter().copied();
    let worst = largest(excesses());
    vec![
        Claim::always(
            "No estimate is under the truth",
            excesses().map(|excess| excess >= 0.0),
        ),
        Claim::tested(
            format!("No estimate is more than εm = {allowed} over"),
            format!("the largest overestimate is {worst}"),
            worst <= allowed,
        ),
        Claim::observed(
            "Exact items",
            percent(mean(excesses().map(|excess| f64::from(excess == 0.0)))),
        ),
        Claim::observed("Mean overestimate", format!("{:.1}", mean(excesses()))),
    ]
}

#[cfg(test)]
mod tests {
    use crate::experiments::findings::Verdict;

    #[test]
    fn an_estimate_on_either_side_of_the_bound_fails() {
        let holds = |excess| {
            super::judge(&[excess], 10_000.0)
                .iter()
                .all(|claim| claim.verdict != Verdict::Broken)
        };
        assert_eq!(
            [-1.0, 0.0, 10_000.0, 10_001.0].map(holds),
            [false, true, true, false]
        );
    }
}
