use dipnet::{linear::CountMin, prelude::*};
use dipnet_testkit::{oracle, streams};

use crate::experiments::{
    Experiment,
    findings::{Claim, Findings, Table},
    plot::Plot,
    setup::Setup,
};

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "count-min-uniform",
    question: "How far off is Count-Min when 1,000 items share 272 columns?",
    run,
};

const DRAWS: usize = 1_000_000;
const ITEMS: u64 = 1000;
const EPSILON: f64 = 0.01;
const DEPTH: usize = 25;

struct Answer {
    item: u64,
    truth: u64,
    estimate: u64,
}

fn run(setup: &Setup) -> anyhow::Result<Findings> {
    let stream: Vec<u64> = streams::uniform(ITEMS, setup.stream_seed())
        .take(DRAWS)
        .collect();
    let width = (std::f64::consts::E / EPSILON).ceil() as usize;
    let mut sketch = CountMin::with_shape(width, DEPTH, setup.seed())?;
    sketch.update_batch(&stream);
    let answers: Vec<Answer> = oracle::counts(stream)
        .into_iter()
        .map(|(item, truth)| Answer {
            item,
            truth,
            estimate: sketch.frequency(&item).value(),
        })
        .collect();

    let mut table = Table::new(&["item", "true", "estimate"]);
    answers
        .iter()
        .for_each(|answer| table.push(&[&answer.item, &answer.truth, &answer.estimate]));

    let allowed = EPSILON * DRAWS as f64;
    let by_item = |frequency: &dyn Fn(&Answer) -> f64| -> Vec<_> {
        answers
            .iter()
            .map(|answer| (answer.item as f64, frequency(answer)))
            .collect()
    };
    let title =
        format!("Count-Min, {width} × {DEPTH}, on a million uniform draws from {ITEMS} items");
    let plot = Plot::new(title, "Item", "Frequency (occurrences)")
        .dots(
            "Reported frequency",
            by_item(&|answer| answer.estimate as f64),
        )
        .dots(
            "True frequency (hides the exact reports)",
            by_item(&|answer| answer.truth as f64),
        )
        .bound(
            format!("Bound: true frequency + εm, with εm = {allowed}"),
            by_item(&|answer| answer.truth as f64 + allowed),
        );
    Ok(Findings {
        table,
        plot,
        claims: judge(&answers, allowed),
    })
}

/// Some item is over `allowed` by chance in at most `ITEMS`·e^−`DEPTH` = 1.4e-8 of runs.
fn judge(answers: &[Answer], allowed: f64) -> Vec<Claim> {
    let excesses: Vec<f64> = answers
        .iter()
        .map(|answer| answer.estimate as f64 - answer.truth as f64)
        .collect();
    let count = |is_counted: fn(f64) -> bool| {
        excesses
            .iter()
            .filter(|&&excess| is_counted(excess))
            .count()
    };
    let (under, exact) = (count(|excess| excess < 0.0), count(|excess| excess == 0.0));
    let largest = excesses.iter().copied().fold(0.0, f64::max);
    let items = answers.len() as f64;
    vec![
        Claim::tested(
            "No estimate is under the truth",
            format!("{under} are"),
            under == 0,
        ),
        Claim::tested(
            format!("No estimate is more than εm = {allowed} over"),
            format!("the largest overestimate is {largest}"),
            largest <= allowed,
        ),
        Claim::observed(
            "Exact items",
            format!("{:.1}%", 100.0 * exact as f64 / items),
        ),
        Claim::observed(
            "Mean overestimate",
            format!("{:.1}", excesses.iter().sum::<f64>() / items),
        ),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_estimate_on_either_side_of_the_bound_fails() {
        let holds = |estimate| {
            let claims = judge(
                &[Answer {
                    item: 1,
                    truth: 1000,
                    estimate,
                }],
                10_000.0,
            );
            Findings {
                table: Table::new(&[]),
                plot: Plot::new("", "", ""),
                claims,
            }
            .all_hold()
        };
        assert_eq!(
            [999, 1000, 11_000, 11_001].map(holds),
            [false, true, true, false]
        );
    }
}
