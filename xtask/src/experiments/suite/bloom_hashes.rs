use dipnet::filters::{BlockedBloom, Bloom, sizing};

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "bloom-hashes",
    question: "How many hashes give the fewest false positives, at 8 bits for each key?",
    run: Run::Generated(run),
};

pub(super) const KEYS: u64 = 4096;
const PROBES: u64 = 20_000;

/// What one filter did.
pub(super) struct Probe {
    finds_every_key: bool,
    /// In percent, like `predicted`.
    measured: f64,
    predicted: f64,
}

impl Probe {
    /// `contains` asks a filter that holds the first [`KEYS`] of `keys(seed)` about more of them.
    pub(super) fn new(seed: Seed, predicted: f64, contains: impl Fn(&[u64]) -> Vec<bool>) -> Self {
        let found = contains(
            &keys(seed)
                .take((KEYS + PROBES) as usize)
                .collect::<Vec<_>>(),
        );
        let (present, absent) = found.split_at(KEYS as usize);
        Self {
            finds_every_key: !present.contains(&false),
            measured: 100.0 * mean(absent.iter().map(|&found| f64::from(found))),
            predicted: 100.0 * predicted,
        }
    }
}

/// Consecutive keys from a start that depends on `seed`, since the Parquet filter takes none.
pub(super) fn keys(seed: Seed) -> impl Iterator<Item = u64> {
    streams::Random::new(seed, 0).next_u64() / 2..
}

/// Fills a filter with each seed and probes it.
macro_rules! probe {
    ($setup:expr, $new:expr) => {
        $setup.over_seeds(100, |seed| {
            let mut filter = $new(seed)?;
            let held: Vec<u64> = keys(seed).take(KEYS as usize).collect();
            filter.update_batch(&held);
            Ok(Probe::new(seed, filter.false_positive_rate(), |keys| {
                filter.contains_batch(keys)
            }))
        })?
    };
}
pub(super) use probe;

/// The probes of one kind of filter, size by size.
#[derive(Default)]
pub(super) struct Evidence {
    finds_every_key: Vec<bool>,
    predictions: Vec<Claim>,
}

impl Evidence {
    /// Draws `probes` at `x`, and returns their rates in percent.
    pub(super) fn add(
        &mut self,
        name: &str,
        plot: &mut Plot,
        x: f64,
        probes: &[Probe],
    ) -> Vec<f64> {
        let rates: Vec<f64> = probes.iter().map(|probe| probe.measured).collect();
        plot.dot(name, x, mean(rates.iter().copied()));
        plot.bound(
            &format!("{name}, predicted"),
            x,
            mean(probes.iter().map(|probe| probe.predicted)),
        );
        self.finds_every_key
            .extend(probes.iter().map(|probe| probe.finds_every_key));
        let ratios: Vec<f64> = probes
            .iter()
            .map(|probe| probe.measured / probe.predicted)
            .collect();
        let promised =
            format!("{name}: the measured rate over its own prediction averages 1, at each point");
        self.predictions
            .push(averages(promised, &ratios, 1.0..=1.0));
        rates
    }

    pub(super) fn into_claims(self, name: &str) -> [Claim; 2] {
        [
            Claim::always(
                format!("{name}: a filter finds every key that it was given"),
                self.finds_every_key,
            ),
            Claim::all(self.predictions),
        ]
    }
}

fn run(setup: &Setup) -> Result<Findings> {
    let bits = 8 * KEYS;
    let mut plot = Plot::new(
        format!("Filters of {bits} bits that hold {KEYS} keys"),
        Axis::linear("Hashes for each key"),
        Axis::linear("False positives (%)"),
    );
    let (mut bloom, mut blocked) = (Evidence::default(), Evidence::default());
    let mut formula = Vec::new();
    for hashes in 1..=16 {
        let probes = probe!(setup, |seed| Bloom::with_shape(bits, hashes, seed));
        let rates = bloom.add("Bloom", &mut plot, hashes.into(), &probes);
        let [low, high] =
            [sizing::exact_rate, sizing::rate_bound].map(|rate| 100.0 * rate(bits, hashes, KEYS));
        formula.push(averages(
            "Bloom: the percentage is as the formula says, at each point",
            &rates,
            low..=high,
        ));
        if BlockedBloom::with_shape(bits, hashes, setup.seed()).is_ok() {
            let probes = probe!(setup, |seed| BlockedBloom::with_shape(bits, hashes, seed));
            blocked.add("Blocked Bloom", &mut plot, hashes.into(), &probes);
        }
    }
    let mut claims = vec![Claim::all(formula)];
    claims.extend(bloom.into_claims("Bloom"));
    claims.extend(blocked.into_claims("Blocked Bloom"));
    Ok(Findings::plotted(plot, claims))
}
