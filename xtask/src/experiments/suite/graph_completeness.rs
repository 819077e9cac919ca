use dipnet::matrix::Graph;

use super::kit::*;

pub(super) const EXPERIMENT: Experiment = Experiment {
    name: "graph-completeness",
    question: "Do density and spectral score follow a graph as its edges arrive?",
    run: Run::Generated(run),
};

const STEPS: usize = 12;

type Edge = (usize, usize);

fn run(setup: &Setup) -> Result<Findings> {
    let vertices = 200;
    let mut plot = Plot::new(
        format!(
            "A graph of {vertices} vertices that fills from its core: capacity 2048, width 2048"
        ),
        Axis::linear("Edges that have arrived"),
        Axis::linear("Completeness"),
    );
    let edges = core_first(vertices, setup.seed);
    let mut graph = Graph::with_spectrum(2048, 2048, 1, setup.seed())?;
    (0..vertices).for_each(|vertex| graph.add_vertex(&vertex));
    let mut arrived = 0;
    for step in edges.chunks(edges.len().div_ceil(STEPS)) {
        graph.update_batch(step);
        arrived += step.len();
        let (x, [density, score]) = (
            arrived as f64,
            measure(&graph, exact(&edges[..arrived], vertices))?,
        );
        plot.line("True density", x, density.truth);
        plot.line("True score", x, score.truth);
        plot.dot("Estimated density", x, density.value);
        plot.dot("Estimated score", x, score.value);
        plot.bound("Estimated score: upper bound", x, score.upper);
        plot.bound("Estimated score: lower bound", x, score.lower);
    }
    Ok(Findings::plotted(plot, over_seeds(setup)?))
}

/// One graph is one trial, so the promises are tested on a smaller one with many seeds.
fn over_seeds(setup: &Setup) -> Result<Vec<Claim>> {
    let vertices = 48;
    let all = core_first(vertices, setup.seed);
    let mut claims = Vec::new();
    for tenths in [2, 5, 9] {
        let edges = &all[..all.len() * tenths / 10];
        let truth = exact(edges, vertices);
        let by_seed = setup.over_seeds(400, |seed| {
            let mut graph = Graph::with_spectrum(128, 256, 1, seed)?;
            (0..vertices).for_each(|vertex| graph.add_vertex(&vertex));
            graph.update_batch(edges);
            Ok(measure(&graph, truth)?.to_vec())
        })?;
        for (index, name) in ["Density", "Score"].into_iter().enumerate() {
            let subject = format!("{name} with {tenths}0% of the edges");
            claims.push(coverage(&subject, &answers_to(index, &by_seed)));
        }
    }
    Ok(claims)
}

fn measure(graph: &Graph, [density, score]: [f64; 2]) -> Result<[Trial; 2]> {
    Ok([
        Trial::new(graph.density(), density),
        Trial::new(graph.spectral_score()?, score),
    ])
}

/// Every edge, in a random order that favours low vertices.
fn core_first(vertices: usize, seed: u64) -> Vec<Edge> {
    let mut random = streams::random(seed);
    let mut edges: Vec<Edge> = (0..vertices)
        .flat_map(|i| (0..i).map(move |j| (i, j)))
        .collect();
    edges.sort_by_cached_key(|&(i, _)| i as u64 + random.below(vertices as u64 / 2));
    edges
}

/// The density, and the score by the power method. Adding the identity keeps it from swinging
/// between λ₁ and −λ₁.
pub(super) fn exact(edges: &[Edge], vertices: usize) -> [f64; 2] {
    let (mut vector, mut length) = (vec![1.0; vertices], 0.0);
    for _ in 0..100 {
        let mut image = vector.clone();
        for &(i, j) in edges {
            image[i] += vector[j];
            image[j] += vector[i];
        }
        length = image.iter().map(|x| x * x).sum::<f64>().sqrt();
        vector = image.iter().map(|x| x / length).collect();
    }
    let others = (vertices - 1) as f64;
    let density = 2.0 * edges.len() as f64 / (vertices as f64 * others);
    [density, (length - 1.0) / others]
}
