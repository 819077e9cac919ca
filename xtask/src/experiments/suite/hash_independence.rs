use dipnet::hash::{FourWiseSign, PairwiseSign};
use dipnet_testkit::verdict::{fits_distribution, pearson};

use super::{
    hash_collisions::{BUCKETS, FAMILIES},
    kit::*,
};

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "hash-independence",
    question: "How many keys does each family hash independently, and where does that end?",
    run: Run::Generated(run),
};

const MOST_KEYS: usize = 4;

/// One bit of a member's output for each of some keys.
type Bits<'a> = &'a (dyn Fn(Seed, [u64; MOST_KEYS]) -> Result<[bool; MOST_KEYS]> + Sync);

fn run(setup: &Setup) -> Result<Findings> {
    let mut survey = Survey {
        setup,
        table: Table::new(&[
            "family",
            "keys",
            "how many",
            "chi-squared for each degree of freedom",
        ]),
        rows: Vec::new(),
        claims: Vec::new(),
    };
    for family in FAMILIES {
        survey.add(family.name, family.independence, &|seed, keys| {
            let hash = (family.member)(seed)?;
            Ok(keys.map(|key| hash(key) >= BUCKETS / 2))
        })?;
    }
    survey.add("PairwiseSign", 2, &|seed, keys| {
        Ok(keys.map(|key| PairwiseSign::new(seed).sign(key) < 0))
    })?;
    survey.add("FourWiseSign", 4, &|seed, keys| {
        Ok(keys.map(|key| FourWiseSign::new(seed).sign(key) < 0))
    })?;

    let Survey {
        table,
        rows,
        claims,
        ..
    } = survey;
    let mut plot = Plot::new(
        "Joint distribution of one output bit, on the worse of two sets of keys",
        Axis::log("Distance from independence (χ² for each degree of freedom)"),
        Axis::named("Family", rows.iter().map(|(name, _)| name.to_string())),
    );
    for (place, (_, worst)) in rows.iter().enumerate() {
        for count in 2..=MOST_KEYS {
            plot.dot(
                &format!("{count} keys"),
                worst[count - 1],
                place as f64 + 0.2 * (count as f64 - 3.0),
            );
        }
    }
    for end in [-0.5, rows.len() as f64 - 0.5] {
        plot.bound("Expected of independent keys", 1.0, end);
    }
    Ok(Findings {
        table,
        plot,
        claims,
    })
}

struct Survey<'a> {
    setup: &'a Setup,
    table: Table,
    /// Each family's largest statistic for 1 to [`MOST_KEYS`] keys.
    rows: Vec<(&'static str, [f64; MOST_KEYS])>,
    claims: Vec<Claim>,
}

impl Survey<'_> {
    fn add(&mut self, name: &'static str, independence: usize, bits: Bits<'_>) -> Result<()> {
        let mut random = streams::random(self.setup.seed);
        // The corners of a rectangle: they cancel under both addition and XOR.
        let key_sets = [
            ("random", [(); MOST_KEYS].map(|()| random.next_u64())),
            ("patterned", [1, 2, 257, 258]),
        ];
        let (mut worst, mut fits) = ([0.0; MOST_KEYS], true);
        for (kind, keys) in key_sets {
            let outcomes = self.setup.over_seeds(50_000, |seed| bits(seed, keys))?;
            for count in 1..=MOST_KEYS {
                let mut seen = vec![0; 1 << count];
                for outcome in &outcomes {
                    seen[outcome[..count]
                        .iter()
                        .fold(0, |cell, &bit| 2 * cell + usize::from(bit))] += 1;
                }
                let expected = vec![outcomes.len() as f64 / seen.len() as f64; seen.len()];
                let statistic = pearson(&seen, &expected) / (seen.len() - 1) as f64;
                push_row!(self.table, name, kind, count, statistic);
                worst[count - 1] = statistic.max(worst[count - 1]);
                fits &= count > independence || fits_distribution(&seen, &expected);
            }
        }
        if independence >= 2 {
            let measured = format!(
                "χ² is at most {} times its expectation",
                rounded(largest(worst[..independence].to_vec()), 2)
            );
            self.claims.push(Claim::tested(
                format!("{name}: any {independence} keys are independent"),
                measured,
                fits,
            ));
        }
        self.rows.push((name, worst));
        Ok(())
    }
}
