use dipnet::linear::CountMin;

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "count-min-depth",
    question: "How fast does each further row cut the chance that Count-Min breaks its bound?",
    run: Run::Generated(run),
};

const WIDTH: usize = 100;
/// The most equal keys that are each heavier than εm = e·m/`WIDTH`, so that one collision in every
/// row breaks the bound.
const HEAVY_KEYS: u64 = 36;

fn run(setup: &Setup) -> Result<Findings> {
    let title =
        format!("Count-Min of width {WIDTH} on its hardest stream: {HEAVY_KEYS} keys just over εm");
    let mut plot = Plot::new(
        title,
        Axis::linear("Depth (rows)"),
        Axis::log("Answers over by more than εm (%)"),
    );
    let mut claims = Vec::new();
    for depth in 1..=7 {
        let trials = setup.over_seeds(200_000, |seed| {
            let mut sketch = CountMin::with_shape(WIDTH, depth, seed)?;
            (1..=HEAVY_KEYS).for_each(|key| sketch.update_weighted(&key, 1000));
            Ok(Trial::new(sketch.frequency(&0), 0))
        })?;
        let delta = CountMin::with_shape(WIDTH, depth, setup.seed())?.delta();
        let missed = || trials.iter().map(|trial| !trial.held());
        plot.line(
            "Measured",
            depth as f64,
            100.0 * mean(missed().map(f64::from)),
        );
        plot.bound("Bound δ = e^−depth", depth as f64, 100.0 * delta);
        claims.push(Claim::rate(
            format!(
                "Depth {depth}: at most {} of intervals miss",
                percent(delta)
            ),
            delta,
            missed(),
        ));
    }
    Ok(Findings::plotted(plot, claims))
}
