use dipnet::sampling::{PrioritySampler, Reservoir};

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "sampling-priority",
    question: "How well does a priority sample add up a subset of heavy-tailed weights?",
    run: Run::Generated(run),
};

const ITEMS: usize = 10_000;

fn run(setup: &Setup) -> Result<Findings> {
    let mut random = streams::random(setup.seed);
    let weights: Vec<f64> = (0..ITEMS)
        .map(|_| libm::pow(random.unit(), -1.0 / 1.2))
        .collect();
    let items: Vec<usize> = (0..ITEMS).collect();
    let is_chosen = |item: &usize| item.is_multiple_of(4);
    let weight_of = |items: &[usize]| {
        items
            .iter()
            .filter(|item| is_chosen(item))
            .map(|&item| weights[item])
            .sum::<f64>()
    };
    let (truth, total) = (weight_of(&items), weights.iter().sum::<f64>());

    let mut plot = Plot::new(
        format!("The sum of a quarter of {ITEMS} Pareto weights"),
        Axis::log("Sample size (items)"),
        Axis::log("Root-mean-square error (%)"),
    );
    let mut claims = Vec::new();
    for size in [30, 100, 300, 1000] {
        let by_seed = setup.over_seeds(1000, |seed| {
            let mut priority = PrioritySampler::new(size, seed)?;
            items
                .iter()
                .for_each(|item| priority.update_weighted(item, weights[*item]));
            let mut uniform = Reservoir::new(size, seed)?;
            uniform.update_batch(&items);
            let trial = Trial::new(priority.sum_where(is_chosen), truth);
            let value = weight_of(uniform.sample()) * ITEMS as f64 / size as f64;
            Ok((trial, Trial { value, ..trial }))
        })?;
        let (priority, uniform): (Vec<_>, Vec<_>) = by_seed.into_iter().unzip();
        plot.line("Priority sample", size as f64, typical_error(&priority));
        plot.line(
            "Uniform sample, scaled up",
            size as f64,
            typical_error(&uniform),
        );
        let bound = 100.0 * (total / truth / (size - 1) as f64).sqrt();
        plot.bound(
            "Priority sample's bound, √(total/(subset·(k − 1)))",
            size as f64,
            bound,
        );
        let ratios: Vec<f64> = priority.iter().map(|trial| trial.value / truth).collect();
        claims.push(coverage(&format!("{size} items"), &priority));
        claims.push(averages(
            format!("{size} items: the estimate over the truth averages 1"),
            &ratios,
            1.0..=1.0,
        ));
    }
    Ok(Findings::plotted(plot, claims))
}
