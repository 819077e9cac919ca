use dipnet::matrix::FrequentDirections;

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "matrix-rows",
    question: "How many rows does Frequent Directions need to stand in for a matrix?",
    run: Run::Generated(run),
};

const ROWS: usize = 4096;
const COLUMNS: usize = 128;
const SIZES: [usize; 9] = [2, 4, 6, 8, 12, 16, 24, 32, 64];
const SHARDS: usize = 8;

/// The singular value at each place, counting from 1.
type Decay = fn(f64) -> f64;

const SPECTRA: [(&str, Decay); 3] = [
    ("Slow decay", |place| 1.0 / place.sqrt()),
    ("Fast decay", |place| 1.0 / place),
    (
        "Rank 10 and noise",
        |place| if place <= 10.0 { 1.0 } else { 0.02 },
    ),
];

fn run(setup: &Setup) -> Result<Findings> {
    let mut plot = Plot::new(
        format!("Frequent Directions on {ROWS} rows of {COLUMNS} columns"),
        Axis::log("Rows in the sketch, ℓ"),
        Axis::log("Covariance error (% of the energy)"),
    );
    let mut claims = Vec::new();
    for (name, decay) in SPECTRA {
        let truth: Vec<f64> = (1..=COLUMNS).map(|place| decay(place as f64)).collect();
        let matrix = with_singular_values(&truth, setup.seed);
        let tail = |rank: usize| truth[rank..].iter().map(|x| x * x).sum::<f64>();
        let (mut trials, mut within) = (Vec::new(), Vec::new());
        for size in SIZES {
            let bounds = (0..size).map(|rank| tail(rank) / (size - rank) as f64);
            let bound = bounds.fold(f64::INFINITY, f64::min);
            for shards in [1, SHARDS] {
                let sketch = sketch_in_shards(&matrix, size, shards)?;
                let (error, spectrum) = (covariance_error(&sketch, &truth), sketch.spectrum()?);
                within
                    .push(error <= sketch.covariance_error() && sketch.covariance_error() <= bound);
                let values = spectrum.singular_values().into_iter().zip(&truth);
                trials.extend(values.map(|(found, &truth)| Trial::new(found, truth)));
                trials.push(Trial::new(spectrum.residual(size / 2), tail(size / 2)));
                if shards == 1 {
                    plot.line(name, size as f64, 100.0 * error / tail(0));
                }
            }
            plot.bound(
                &format!("{name}: bound"),
                size as f64,
                100.0 * bound / tail(0),
            );
        }
        claims.push(coverage(name, &trials));
        let promised = format!(
            "{name}: the error is at most the reported one, and that at most the bound, in one \
             pass and merged from {SHARDS} shards"
        );
        claims.push(Claim::always(promised, within));
    }
    Ok(Findings::plotted(plot, claims))
}

/// Columns of a Hadamard matrix are orthogonal, so their lengths are the singular values and AᵀA is
/// diagonal. Frequent Directions cannot profit from that: it is blind to rotation.
fn with_singular_values(values: &[f64], seed: u64) -> Vec<f64> {
    let mut random = streams::random(seed);
    let mut shuffled = || {
        let mut indexes: Vec<usize> = (0..ROWS).collect();
        indexes.sort_by_cached_key(|_| random.next_u64());
        indexes
    };
    let (rows, columns) = (shuffled(), shuffled());
    let entry = |row: usize, at: usize| {
        let sign = 1.0 - 2.0 * f64::from((row & columns[at]).count_ones() % 2);
        sign * values[at] / (ROWS as f64).sqrt()
    };
    let places = rows
        .iter()
        .flat_map(|&row| (0..COLUMNS).map(move |at| (row, at)));
    places.map(|(row, at)| entry(row, at)).collect()
}

fn sketch_in_shards(matrix: &[f64], size: usize, shards: usize) -> Result<FrequentDirections> {
    let mut whole = FrequentDirections::with_rows(COLUMNS, size)?;
    for shard in matrix.chunks(matrix.len() / shards) {
        let mut part = FrequentDirections::with_rows(COLUMNS, size)?;
        part.update_batch(shard.chunks(COLUMNS));
        whole.merge(&part)?;
    }
    Ok(whole)
}

/// ‖AᵀA − BᵀB‖₂, by the power method.
fn covariance_error(sketch: &FrequentDirections, truth: &[f64]) -> f64 {
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let (mut vector, mut length) = (vec![1.0; COLUMNS], 0.0);
    for _ in 0..200 {
        let mut image: Vec<f64> = vector.iter().zip(truth).map(|(x, s)| x * s * s).collect();
        for row in sketch.sketch() {
            let along = dot(row, &vector);
            image.iter_mut().zip(row).for_each(|(x, b)| *x -= along * b);
        }
        length = dot(&image, &image).sqrt();
        vector = image.iter().map(|x| x / length).collect();
    }
    length
}
