use dipnet::sampling::Reservoir;
use dipnet_testkit::verdict::{fits_distribution, pearson};

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "sampling-reservoir",
    question: "Is every position of the stream as likely to be in the sample, also after a merge?",
    run: Run::Generated(run),
};

const SIZE: usize = 10;
const LENGTH: usize = 1000;
const BINS: usize = 50;

fn run(setup: &Setup) -> Result<Findings> {
    let mut plot = Plot::new(
        format!("A reservoir of {SIZE} from {LENGTH} items"),
        Axis::linear("Position in the stream"),
        Axis::linear("Times sampled, over or under a fair share (%)"),
    );
    let mut claims = Vec::new();
    let stream: Vec<usize> = (0..LENGTH).collect();
    let middle = |bin: usize| (bin as f64 + 0.5) * (LENGTH / BINS) as f64;
    for (name, cut) in [
        ("One pass", LENGTH),
        ("Merged from parts of 100 and 900", 100),
    ] {
        let samples = setup.over_seeds(100_000, |seed| {
            let mut first = Reservoir::new(SIZE, seed.derive(0))?;
            let mut second = Reservoir::new(SIZE, seed.derive(1))?;
            first.update_batch(&stream[..cut]);
            second.update_batch(&stream[cut..]);
            first.merge(&second)?;
            Ok(first.into_sample())
        })?;
        let mut observed = [0; BINS];
        samples
            .iter()
            .flatten()
            .for_each(|position| observed[position * BINS / LENGTH] += 1);
        let expected = (samples.len() * SIZE / BINS) as f64;
        for (bin, &seen) in observed.iter().enumerate() {
            plot.dot(name, middle(bin), 100.0 * (seen as f64 / expected - 1.0));
            if cut == LENGTH {
                let spread = 3.0 / expected.sqrt();
                plot.bound(
                    "Uniform, plus three standard errors",
                    middle(bin),
                    100.0 * spread,
                );
                plot.bound(
                    "Uniform, less three standard errors",
                    middle(bin),
                    -100.0 * spread,
                );
            }
        }
        let expected = [expected; BINS];
        claims.push(Claim::tested(
            format!("{name}: all positions are equally likely"),
            format!(
                "χ² = {:.1} on {} degrees of freedom, over {} seeds",
                pearson(&observed, &expected),
                BINS - 1,
                samples.len()
            ),
            fits_distribution(&observed, &expected),
        ));
    }
    Ok(Findings::plotted(plot, claims))
}
