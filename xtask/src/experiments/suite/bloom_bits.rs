use dipnet::filters::{BlockedBloom, Bloom, OneHashFilter, ParquetBloom};

use super::{
    bloom_hashes::{Evidence, KEYS, Probe, keys, probe},
    kit::*,
};

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "bloom-bits",
    question: "How many bits for each key does each filter need, and does it meet the requested rate?",
    run: Run::Generated(run),
};

fn run(setup: &Setup) -> Result<Findings> {
    let mut plot = Plot::new(
        format!("Filters for {KEYS} keys, sized for a requested rate"),
        Axis::linear("Memory (bits for each key)"),
        Axis::log("False positives (%)"),
    );
    let mut claims = Vec::new();
    macro_rules! measure {
        ($name:literal, $rates:expr, $new:expr, $bits:expr) => {
            let mut evidence = Evidence::default();
            let mut requests = Vec::new();
            for rate in $rates {
                let probes = probe!(setup, |seed| $new(KEYS, rate, seed));
                let bits = $bits(&$new(KEYS, rate, setup.seed())?) as f64 / KEYS as f64;
                let rates = evidence.add($name, &mut plot, bits, &probes);
                let shares: Vec<f64> = rates
                    .iter()
                    .map(|measured| measured / (100.0 * rate))
                    .collect();
                let promised = concat!(
                    $name,
                    ": the measured rate over the requested one is at most 1"
                );
                requests.push(averages(promised, &shares, 0.0..=1.0));
            }
            claims.push(Claim::all(requests));
            claims.extend(evidence.into_claims($name));
        };
    }
    const RATES: [f64; 6] = [0.1, 0.03, 0.01, 0.003, 0.001, 0.0003];
    measure!("Bloom", RATES, Bloom::with_rate, Bloom::bits);
    measure!(
        "Blocked Bloom",
        RATES,
        BlockedBloom::with_rate,
        BlockedBloom::bits
    );
    let parquet = |keys, rate, _| ParquetBloom::with_rate(keys, rate);
    measure!(
        "Parquet",
        [0.4, 0.05, 0.002],
        parquet,
        |filter: &ParquetBloom| 8 * filter.bytes()
    );
    measure!(
        "One hash",
        [0.2, 0.12, 0.08, 0.05],
        OneHashFilter::with_rate,
        OneHashFilter::bits
    );
    Ok(Findings::plotted(plot, claims))
}
