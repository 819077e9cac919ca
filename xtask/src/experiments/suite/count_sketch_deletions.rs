use super::{count_sketch_skew::Errors, kit::*};

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "count-sketch-deletions",
    question: "Does the error shrink as items are deleted, and what happens once totals go below zero?",
    run: Run::Generated(run),
};

fn run(setup: &Setup) -> Result<Findings> {
    let keys = Keys::zipf(1.1, setup);
    let added: Vec<i64> = keys
        .ranked
        .iter()
        .map(|(_, count)| 100 * count.cast_signed())
        .collect();
    let mut plot = Plot::new(
        format!(
            "Count Sketch and Count-Min in the same memory, on {} with deletions",
            keys.source
        ),
        Axis::log("Weight left after deletions (%)"),
        Axis::log("Mean absolute error (weight)"),
    );
    let mut claims = Vec::new();
    for left in [1, 3, 10, 30, 100] {
        let totals: Vec<i64> = added.iter().map(|weight| weight * left / 100).collect();
        let errors = Errors::measure(setup, &added, &totals)?;
        errors.draw(&mut plot, left as f64);
        claims.push(coverage(
            &format!("Count Sketch, {left}% left"),
            &one_from_each(&errors.count_sketch),
        ));
        claims.push(coverage(
            &format!("Count-Min, {left}% left"),
            &one_from_each(&errors.count_min),
        ));
    }

    let signs = [1, -1].into_iter().cycle();
    let totals: Vec<i64> = added
        .iter()
        .zip(signs)
        .map(|(weight, sign)| weight * sign)
        .collect();
    let errors = Errors::measure(setup, &added, &totals)?;
    claims.push(coverage(
        "Count Sketch, every other total negative",
        &one_from_each(&errors.count_sketch),
    ));
    let missed = errors
        .count_min
        .iter()
        .flatten()
        .map(|trial| f64::from(!trial.held()));
    claims.push(Claim::observed(
        "Count-Min's misses on that stream, which is outside its model",
        percent(mean(missed)),
    ));
    Ok(Findings::plotted(plot, claims))
}
