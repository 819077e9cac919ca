use std::collections::BTreeSet;

use dipnet::{
    Ranked,
    counters::{MisraGries, SpaceSaving},
    linear::{CountMinHeap, CountSketch},
};

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "heavy-hitters-error",
    question: "Which method finds the keys with a share of at least 2ε most exactly, and in how many bytes?",
    run: Run::OnKeys(run),
};

const DELTA: f64 = 0.01;

/// What one summary said about the most frequent keys.
struct Answer {
    bytes: usize,
    hitters: BTreeSet<Vec<u8>>,
    /// For the 200 most frequent keys.
    trials: Vec<Trial>,
}

impl Answer {
    fn new(
        keys: &Keys,
        bytes: usize,
        rows: Vec<Ranked<Vec<u8>>>,
        ask: impl Fn(&[u8]) -> Estimate<u64>,
    ) -> Self {
        let frequent = keys.ranked.iter().take(200);
        Self {
            bytes,
            hitters: rows.into_iter().map(Ranked::into_key).collect(),
            trials: frequent
                .map(|(key, count)| Trial::new(ask(key), *count))
                .collect(),
        }
    }
}

fn run(setup: &Setup, keys: &Keys) -> Result<Findings> {
    let mut plot = Plot::new(
        format!("Heavy hitters among {}", keys.source),
        Axis::log("Memory (bytes)"),
        Axis::log("Largest error in the top 200 (% of the stream)"),
    );
    let mut table = Table::new(&[
        "method",
        "epsilon",
        "bytes",
        "largest error",
        "precision",
        "recall",
    ]);
    let mut claims = Vec::new();
    let total = keys.total() as f64;
    let at_least = |share: f64| -> BTreeSet<Vec<u8>> {
        let frequent = keys
            .ranked
            .iter()
            .take_while(|(_, count)| *count as f64 >= share * total);
        frequent.map(|(key, _)| key.clone()).collect()
    };
    let (mut finds_all, mut lists_no_light, mut certain) = (Vec::new(), Vec::new(), Vec::new());
    for epsilon in [0.02, 0.005, 0.001] {
        let phi = 2.0 * epsilon;
        let (heavy, allowed) = (at_least(phi), at_least(phi - epsilon));
        macro_rules! answer {
            ($summary:expr) => {{
                let mut summary = $summary?;
                summary.update_batch(keys.stream());
                let rows = summary.heavy_hitters(phi)?;
                Answer::new(keys, summary.memory_bytes(), rows, |key| {
                    summary.frequency(key)
                })
            }};
        }
        let misra_gries = [answer!(MisraGries::<Vec<u8>>::with_error(epsilon))];
        let space_saving = [answer!(SpaceSaving::<Vec<u8>>::with_error(epsilon))];
        let count_min = setup.over_seeds(50, |seed| {
            Ok(answer!(CountMinHeap::<Vec<u8>>::with_error(
                epsilon, DELTA, seed
            )))
        })?;
        let count_sketch = setup.over_seeds(50, |seed| by_count_sketch(keys, epsilon, seed))?;

        let methods: [(_, &[Answer]); 4] = [
            ("Misra-Gries", &misra_gries),
            ("Space-Saving", &space_saving),
            ("Count-Min with a heap", &count_min),
            ("Count Sketch, asked about every key", &count_sketch),
        ];
        for (name, answers) in methods {
            let average = |figure: &dyn Fn(&Answer) -> f64| mean(answers.iter().map(figure));
            let share_in = |part: &BTreeSet<_>, whole: &BTreeSet<_>| match whole.len() {
                0 => 1.0,
                len => part.intersection(whole).count() as f64 / len as f64,
            };
            let bytes = average(&|answer| answer.bytes as f64).round();
            let error =
                average(&|answer| largest(answer.trials.iter().map(|trial| trial.error().abs())));
            let precision = average(&|answer| share_in(&heavy, &answer.hitters));
            let recall = average(&|answer| share_in(&answer.hitters, &heavy));
            push_row!(table, name, epsilon, bytes, error, precision, recall);
            plot.line(name, bytes, 100.0 * error / total);
            if !name.starts_with("Count Sketch") {
                plot.bound(&format!("{name}: bound εm"), bytes, 100.0 * epsilon);
                finds_all.extend(
                    answers
                        .iter()
                        .map(|answer| heavy.is_subset(&answer.hitters)),
                );
            }
        }
        for answer in misra_gries.iter().chain(&space_saving) {
            lists_no_light.push(answer.hitters.is_subset(&allowed));
            certain.extend(&answer.trials);
        }
        for (name, answers) in [("Count-Min", count_min), ("Count Sketch", count_sketch)] {
            let by_seed: Vec<_> = answers.into_iter().map(|answer| answer.trials).collect();
            claims.push(coverage(
                &format!("{name}, ε = {epsilon}"),
                &one_from_each(&by_seed),
            ));
        }
    }
    claims.extend([
        coverage("Misra-Gries and Space-Saving", &certain),
        Claim::always(
            "Those two and Count-Min list every key with a share of 2ε",
            finds_all,
        ),
        Claim::always(
            "Misra-Gries and Space-Saving list no key with a share under ε",
            lists_no_light,
        ),
    ]);
    Ok(Findings {
        table,
        plot,
        claims,
    })
}

/// Count Sketch holds no keys, so it is asked about each. It gets the shape of Count-Min.
fn by_count_sketch(keys: &Keys, epsilon: f64, seed: Seed) -> Result<Answer> {
    let rival = CountMinHeap::<Vec<u8>>::with_error(epsilon, DELTA, seed)?;
    let sketch = keys.totalled(CountSketch::with_shape(rival.width(), rival.depth(), seed)?);
    let is_heavy = |key: &&Vec<u8>| {
        sketch.frequency(*key).value() as f64 >= 2.0 * epsilon * keys.total() as f64
    };
    let frequent = keys.ranked.iter().take(200);
    Ok(Answer {
        bytes: sketch.memory_bytes(),
        hitters: keys
            .ranked
            .iter()
            .map(|(key, _)| key)
            .filter(is_heavy)
            .cloned()
            .collect(),
        trials: frequent
            .map(|(key, count)| Trial::new(sketch.frequency(key), count.cast_signed()))
            .collect(),
    })
}
