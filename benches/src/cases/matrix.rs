//! The matrix and graph sketches beside the exact methods, whose memory grows. Pairs of cases that
//! differ only in length show that time is in proportion to it.

use std::collections::{HashMap, HashSet};

use dipnet::{
    internal::Backend,
    matrix::{EntrySketch, FrequentDirections, Graph},
    prelude::*,
};
use dipnet_testkit::streams;

use crate::{Case, Race, peer_hasher::FoldHash};

const LENGTHS: [usize; 2] = [100_000, 1_000_000];
/// The rows that the exact method takes at once. Every length is a multiple.
const BLOCK: usize = 50;

pub(super) fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    // A narrow matrix is quicker to keep exactly, as the first cases show.
    for (columns, size, len, target) in [
        (32, 32, LENGTHS[0], 1.0),
        (32, 32, LENGTHS[1], 1.0),
        (256, 8, LENGTHS[0], 1.0),
        (256, 8, LENGTHS[1], 1.0),
        (1024, 32, 10_000, 2.0),
        (4096, 32, 1000, 10.0),
    ] {
        let name = format!("matrix/frequent-directions/{size}x{columns}/{len}-rows");
        cases.push(Case::new(name, target, move || rows(columns, size, len)));
    }
    for len in LENGTHS {
        let name = format!("matrix/entries/512x3/{len}-changes");
        cases.push(Case::new(name, 1.0, move || entries(len)));
    }
    for (sizes, has_spectrum) in [("4096", false), ("4096+512x3", true)] {
        for len in LENGTHS {
            let name = format!("matrix/graph/{sizes}/{len}-edges");
            cases.push(Case::new(name, 1.0, move || edges(len, has_spectrum)));
        }
    }
    cases
}

fn rows(columns: usize, size: usize, len: usize) -> Race {
    let mut random = streams::random(0);
    let value = |at: usize| (random.unit() - 0.5) / (1.0 + (at % columns) as f64).sqrt();
    let pool: Vec<f64> = (0..1000 * columns).map(value).collect();
    let empty = FrequentDirections::with_rows(columns, size).unwrap();
    Race::new(len)
        .ours(pool.clone(), move |pool| {
            let mut sketch = empty.clone();
            sketch.update_batch(pool.chunks_exact(columns).cycle().take(len));
            sketch
        })
        .peer(
            "exact AᵀA",
            vec![0.0; columns * columns],
            move |products| {
                for block in pool.chunks_exact(BLOCK * columns).cycle().take(len / BLOCK) {
                    add_products(products, block, columns);
                }
            },
        )
}

/// Adds `block` to the upper half of AᵀA, with the same vector instructions as dipnet has.
fn add_products(products: &mut [f64], block: &[f64], columns: usize) {
    const STRIP: usize = 32;
    Backend::current().run(
        #[inline(always)]
        || {
            let mut strip = [[0.0; STRIP]; BLOCK];
            for start in (0..columns).step_by(STRIP) {
                for (copy, row) in strip.iter_mut().zip(block.chunks_exact(columns)) {
                    copy.copy_from_slice(&row[start..start + STRIP]);
                }
                for i in 0..start + STRIP {
                    let mut sums = [0.0; STRIP];
                    for (at, values) in strip.iter().enumerate() {
                        let weight = block[at * columns + i];
                        for lane in 0..STRIP {
                            sums[lane] += weight * values[lane];
                        }
                    }
                    let totals = &mut products[start * columns + i * STRIP..][..STRIP];
                    totals.iter_mut().zip(sums).for_each(|(x, sum)| *x += sum);
                }
            }
        },
    );
}

/// Pairs of 100,000 names, which are nearly all different.
fn pairs(len: usize) -> Vec<(u64, u64)> {
    let pairs = streams::uniform(100_000, 0).zip(streams::uniform(100_000, 1));
    pairs.take(len).collect()
}

fn entries(len: usize) -> Race {
    let sketch = EntrySketch::with_shape(512, 3, Seed::DEFAULT).unwrap();
    let (ours, theirs) = (pairs(len), pairs(len));
    Race::new(len)
        .ours(sketch, move |sketch| {
            sketch.extend(ours.iter().map(|&(row, column)| (row, column, 0.5)));
        })
        .peer("exact HashMap", (), move |()| {
            let mut matrix = HashMap::with_hasher(FoldHash);
            for &place in &theirs {
                *matrix.entry(place).or_insert(0.0) += 0.5;
            }
            matrix
        })
}

fn edges(len: usize, has_spectrum: bool) -> Race {
    let empty = move || match has_spectrum {
        true => Graph::with_spectrum(4096, 512, 3, Seed::DEFAULT).unwrap(),
        false => Graph::with_capacity(4096, Seed::DEFAULT).unwrap(),
    };
    Race::new(len)
        .ours(pairs(len), move |pairs| {
            let mut graph = empty();
            graph.update_batch(&*pairs);
            graph
        })
        .peer("exact HashSet", pairs(len), |pairs| {
            let mut vertices = HashSet::with_hasher(FoldHash);
            let mut edges = HashSet::with_hasher(FoldHash);
            for &(a, b) in &*pairs {
                vertices.extend([a, b]);
                if a != b {
                    edges.insert((a.min(b), a.max(b)));
                }
            }
            (vertices, edges)
        })
}
