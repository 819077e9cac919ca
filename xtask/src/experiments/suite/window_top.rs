use dipnet::{Ranked, window::SlidingTop};

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "window-top",
    question: "Do the top keys of a window follow a change in fashion?",
    run: Run::Generated(run),
};

const WINDOW: usize = 10_000;
/// A prime, so that the window's edge falls inside a pane.
const STEP: usize = 251;
const EPSILON: f64 = 0.01;
const EDGE_ERROR: f64 = 0.05;
const PHI: f64 = 0.1;

fn run(setup: &Setup) -> Result<Findings> {
    let keys: Vec<i64> = drift::fashions(2 * WINDOW, setup.seed)
        .take(320 * STEP)
        .collect();
    let mut summary = SlidingTop::<i64>::with_error(WINDOW as u64, EPSILON, EDGE_ERROR)?;
    let mut plot = Plot::new(
        format!("Three keys in the last {WINDOW} ticks, as each takes the top in turn"),
        Axis::linear("Time (ticks)"),
        Axis::linear("Frequency (occurrences)"),
    );
    let (mut trials, mut lists_all, mut ranks) = (Vec::new(), Vec::new(), Vec::new());
    for (chunk, now) in keys.chunks(STEP).zip((STEP..).step_by(STEP)) {
        summary.update_batch(chunk);
        let window = drift::last(&keys, now, WINDOW);
        let counts = oracle::counts(window.iter().copied());
        let mut ranked: Vec<(i64, u64)> =
            counts.iter().map(|(key, count)| (*key, *count)).collect();
        ranked.sort_by_key(|&(key, count)| (std::cmp::Reverse(count), key));
        trials.extend(
            ranked[..20]
                .iter()
                .map(|(key, count)| Trial::new(summary.frequency(key), *count)),
        );

        let listed: Vec<i64> = summary
            .heavy_hitters(PHI)?
            .into_iter()
            .map(Ranked::into_key)
            .collect();
        let mut heavy = ranked
            .iter()
            .take_while(|(_, count)| *count as f64 >= PHI * window.len() as f64);
        lists_all.push(heavy.all(|(key, _)| listed.contains(key)));
        let sure = summary
            .top(5)
            .into_iter()
            .zip(&ranked)
            .filter(|(row, _)| row.is_rank_certain());
        ranks.extend(sure.map(|(row, (key, _))| row.key() == key));

        for key in 0..3 {
            let name = format!("Key {key}");
            plot.line(
                &name,
                now as f64,
                counts.get(&key).map_or(0.0, |count| *count as f64),
            );
            plot.bound(
                &format!("{name}: the reported upper bound"),
                now as f64,
                summary.frequency(&key).upper() as f64,
            );
        }
    }
    let claims = vec![
        coverage("The 20 most frequent keys", &trials),
        Claim::always(
            format!("Every key with {} of the window is listed", percent(PHI)),
            lists_all,
        ),
        Claim::always("A rank that is called certain is right", ranks),
        Claim::observed(
            "The widest interval, as a share of the window",
            percent(largest(trials.iter().map(Trial::width)) / WINDOW as f64),
        ),
    ];
    Ok(Findings::plotted(plot, claims))
}
