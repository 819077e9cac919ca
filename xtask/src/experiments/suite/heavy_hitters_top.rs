use dipnet::counters::{MisraGries, SpaceSaving};

use super::kit::*;
use crate::experiments::keys::printable;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "heavy-hitters-top",
    question: "What do 50 counters say about the most frequent keys?",
    run: Run::OnKeys(run),
};

const COUNTERS: usize = 50;
const SHOWN: usize = 15;

fn run(_: &Setup, keys: &Keys) -> Result<Findings> {
    let mut low = MisraGries::<Vec<u8>>::with_capacity(COUNTERS)?;
    let mut high = SpaceSaving::<Vec<u8>>::with_capacity(COUNTERS)?;
    low.update_batch(keys.stream());
    high.update_batch(keys.stream());

    let shown = &keys.ranked[..SHOWN.min(keys.ranked.len())];
    let mut plot = Plot::new(
        format!(
            "The most frequent of {}, by {COUNTERS} counters",
            keys.source
        ),
        Axis::linear("Frequency (occurrences)"),
        Axis::named("Key", shown.iter().map(|(key, _)| printable(key))),
    );
    let mut table = Table::new(&["key", "true", "Misra-Gries", "Space-Saving"]);
    let allowed = high.epsilon() * keys.total() as f64;
    for (place, (key, count)) in shown.iter().enumerate() {
        let [low, high] =
            [low.frequency(&key[..]), high.frequency(&key[..])].map(|answer| answer.value());
        push_row!(table, printable(key).as_str(), *count, low, high);
        let (count, place) = (*count as f64, place as f64);
        plot.dot("Misra-Gries", low as f64, place);
        plot.dot("Space-Saving", high as f64, place);
        plot.dot("True frequency", count, place);
        plot.bound(
            "Misra-Gries is at least the truth − εm",
            (count - allowed).max(0.0),
            place,
        );
        plot.bound(
            "Space-Saving is at most the truth + εm",
            count + allowed,
            place,
        );
    }

    let all = || keys.ranked.iter().map(|(key, count)| (&key[..], *count));
    let trials = all().flat_map(|(key, count)| {
        [
            Trial::new(low.frequency(key), count),
            Trial::new(high.frequency(key), count),
        ]
    });
    let trials: Vec<Trial> = trials.collect();
    let lists = [low.top(SHOWN), high.top(SHOWN)];
    let sure = lists.iter().flat_map(|rows| rows.iter().zip(&keys.ranked));
    let mut sure = sure.filter(|(row, _)| row.is_rank_certain()).peekable();
    let mut claims = vec![
        coverage("Both summaries, every key", &trials),
        Claim::always(
            "No interval is wider than εm",
            trials.iter().map(|trial| trial.width() <= allowed),
        ),
    ];
    if sure.peek().is_some() {
        claims.push(Claim::always(
            "A rank that is called certain is right",
            sure.map(|(row, (key, _))| row.key() == key),
        ));
    }
    Ok(Findings {
        table,
        plot,
        claims,
    })
}
