//! The keys as matrices and graphs, with their exact answers.

use std::collections::BTreeMap;

use dipnet::matrix::{BipartiteGraph, EntrySketch, FrequentDirections, Graph, Spectrum};

use crate::experiments::suite::{graph_completeness::exact, kit::*};

type Counts = BTreeMap<u64, u64>;

const COLUMNS: usize = 16;
/// Keys up to 2000 are edges between so many left and right vertices.
const SIDES: (usize, usize) = (40, 51);

/// Each key is a row with a single 1, so the σ² count the keys in each column.
pub(super) fn by_rows(keys: &[u64]) -> Result<Spectrum> {
    let mut sketch = FrequentDirections::with_rows(COLUMNS, 6)?;
    for key in keys {
        let mut row = [0.0; COLUMNS];
        row[*key as usize % COLUMNS] = 1.0;
        sketch.try_update(&row)?;
    }
    Ok(sketch.spectrum()?)
}

pub(super) fn fullest_column(keys: &[u64]) -> f64 {
    largest_count(&oracle::counts(keys.iter().map(|key| key % COLUMNS as u64)))
}

/// The counts are the diagonal, and so the singular values.
pub(super) fn by_entries(counts: &Counts, seed: Seed) -> Result<Spectrum> {
    let mut sketch = EntrySketch::with_shape(96, 1, seed)?;
    sketch.extend(counts.iter().map(|(key, &count)| (key, key, count as f64)));
    Ok(sketch.spectrum())
}

pub(super) fn largest_count(counts: &Counts) -> f64 {
    largest(counts.values().map(|&count| count as f64))
}

pub(super) fn energy(counts: &Counts) -> f64 {
    counts.values().map(|count| count * count).sum::<u64>() as f64
}

fn edges(counts: &Counts) -> Vec<(usize, usize)> {
    let edge = |&key: &u64| (key as usize % SIDES.0, SIDES.0 + key as usize / SIDES.0);
    counts.keys().map(edge).collect()
}

pub(super) fn graph(counts: &Counts, seed: Seed) -> Result<Graph> {
    let mut graph = Graph::with_spectrum(64, 128, 1, seed)?;
    (0..SIDES.0 + SIDES.1).for_each(|vertex| graph.add_vertex(&vertex));
    graph.extend(edges(counts));
    Ok(graph)
}

pub(super) fn bipartite(counts: &Counts, seed: Seed) -> Result<BipartiteGraph> {
    let mut graph = BipartiteGraph::with_spectrum(64, 128, 1, seed)?;
    (0..SIDES.0).for_each(|vertex| graph.add_left_vertex(&vertex));
    (SIDES.0..SIDES.0 + SIDES.1).for_each(|vertex| graph.add_right_vertex(&vertex));
    graph.extend(edges(counts));
    Ok(graph)
}

/// The density and the score of [`graph`].
pub(super) fn graph_measures(counts: &Counts) -> [f64; 2] {
    exact(&edges(counts), SIDES.0 + SIDES.1)
}

/// The same of [`bipartite`], whose σ₁ is the other's λ₁.
pub(super) fn bipartite_measures(counts: &Counts) -> [f64; 2] {
    let possible = (SIDES.0 * SIDES.1) as f64;
    let largest = graph_measures(counts)[1] * (SIDES.0 + SIDES.1 - 1) as f64;
    [counts.len() as f64 / possible, largest / possible.sqrt()]
}
