use dipnet::hash::{
    CarterWegman, Fingerprinter, MultiplyAddShift, MultiplyShift, Polynomial, Tabulation,
};
use dipnet_testkit::verdict::fits_rate;

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "hash-collisions",
    question: "Do two different keys collide as rarely as each family promises, whatever their pattern?",
    run: Run::Generated(run),
};

const BITS: u8 = 5;
pub(super) const BUCKETS: u64 = 1 << BITS;

/// A member of a family, with outputs below [`BUCKETS`].
pub(super) type Member = Box<dyn Fn(u64) -> u64>;

pub(super) struct Family {
    pub(super) name: &'static str,
    /// The promised probability of a collision, as a multiple of 1/[`BUCKETS`].
    collisions: f64,
    /// How many keys are promised to hash independently.
    pub(super) independence: usize,
    pub(super) member: fn(Seed) -> Result<Member>,
}

macro_rules! family {
    ($name:literal, $collisions:literal, $independence:literal, |$seed:ident| $new:expr, |$member:ident, $key:ident| $hash:expr) => {
        Family {
            name: $name,
            collisions: $collisions,
            independence: $independence,
            member: |$seed| {
                let $member = $new;
                Ok(Box::new(move |$key| $hash))
            },
        }
    };
}

pub(super) const FAMILIES: [Family; 6] = [
    family!(
        "MultiplyShift",
        2.0,
        0,
        |seed| MultiplyShift::new(BITS, seed)?,
        |member, key| member.hash(key)
    ),
    family!(
        "CarterWegman",
        1.0,
        1,
        |seed| CarterWegman::new(BUCKETS, seed)?,
        |member, key| member.hash(key)
    ),
    family!(
        "MultiplyAddShift",
        1.0,
        2,
        |seed| MultiplyAddShift::new(BUCKETS, seed)?,
        |member, key| member.hash(key)
    ),
    family!(
        "Tabulation",
        1.0,
        3,
        |seed| Tabulation::new(seed),
        |member, key| member.hash(key) % BUCKETS
    ),
    family!(
        "Polynomial, k = 4",
        1.0,
        4,
        |seed| Polynomial::new(4, BUCKETS, seed)?,
        |member, key| member.hash(key)
    ),
    family!(
        "Fingerprinter",
        1.0,
        0,
        |seed| Fingerprinter::new(seed),
        |member, key| member.fingerprint(&key) % BUCKETS
    ),
];

fn run(setup: &Setup) -> Result<Findings> {
    let mut random = streams::random(setup.seed);
    let pairs = [
        ("random", random.next_u64(), random.next_u64()),
        ("1 and 2", 1, 2),
        ("2^32 and 2^33", 1 << 32, 1 << 33),
        ("5 and 5 + (2^61 − 1)", 5, 4 + (1 << 61)),
        ("0 and 2^63", 0, 1 << 63),
        ("2^57 and 3·2^57", 1 << 57, 3 << 57),
        ("2^58 and 3·2^57", 1 << 58, 3 << 57),
    ];
    let pair_names = Axis::named("Pair of keys", pairs.map(|(name, ..)| name.into()));
    let mut plot = Plot::new(
        format!("Collisions among {BUCKETS} buckets, over seeds"),
        Axis::linear("Seeds with a collision (%)"),
        pair_names,
    );
    let mut table = Table::new(&["family", "keys", "collisions (%)", "promised (%)"]);
    let mut claims = Vec::new();
    for (offset, family) in (-2..).zip(FAMILIES) {
        let collided = setup.over_seeds(200_000, |seed| {
            let hash = (family.member)(seed)?;
            Ok(pairs.map(|(_, a, b)| hash(a) == hash(b)))
        })?;
        let (seeds, promised) = (collided.len() as u64, family.collisions / BUCKETS as f64);
        let mut worst = 0;
        for (place, (pair, ..)) in pairs.into_iter().enumerate() {
            let collisions = collided.iter().filter(|by_pair| by_pair[place]).count() as u64;
            let measured = 100.0 * collisions as f64 / seeds as f64;
            plot.dot(
                family.name,
                measured,
                place as f64 + 0.13 * (f64::from(offset) - 0.5),
            );
            push_row!(table, family.name, pair, measured, 100.0 * promised);
            worst = worst.max(collisions);
        }
        claims.push(Claim::tested(
            format!(
                "{}: a pair collides for at most {} of seeds",
                family.name,
                percent(promised)
            ),
            format!(
                "{} of {seeds} for the worst pair",
                percent(worst as f64 / seeds as f64)
            ),
            fits_rate(worst, seeds, promised),
        ));
    }
    for end in [-0.5, pairs.len() as f64 - 0.5] {
        plot.bound("Bound 1/buckets", 100.0 / BUCKETS as f64, end);
        plot.bound(
            "MultiplyShift's bound, 2/buckets",
            200.0 / BUCKETS as f64,
            end,
        );
    }
    Ok(Findings {
        table,
        plot,
        claims,
    })
}
