mod completeness;
mod state;

use core::fmt;

use dipnet_core::{Error, Estimate, Fresh, MemorySize, Merge, Update, internal::envelope::Kind};
use dipnet_distinct::internal::kmv_capacity_for;
use dipnet_hash::{Item, Seed, internal::impl_persist};
use state::{Form, Side, State, Wire};

const GRAPH: Kind = Kind {
    id: 0x0a03,
    version: 1,
    name: "Graph",
};

const BIPARTITE_GRAPH: Kind = Kind {
    id: 0x0a04,
    version: 1,
    name: "BipartiteGraph",
};

/// How near is this undirected graph to complete? It takes edges between any items, and reports
/// its vertices, its distinct edges and two measures of completeness.
///
/// ```
/// use dipnet_matrix::{Graph, prelude::*};
///
/// let mut friends = Graph::with_spectrum(1000, 256, 3, Seed::DEFAULT)?;
/// friends.add_edge("ann", "bo");
/// friends.add_edge("cy", "ann");
/// assert_eq!(friends.vertices().value(), 3);
/// assert_eq!(friends.density().value(), 2.0 / 3.0);
/// assert!(friends.spectral_score()?.contains(0.5_f64.sqrt()));
///
/// friends.update(&("bo", "cy"));
/// assert_eq!(friends.spectral_score()?.to_string(), "1");
/// # Ok::<(), dipnet_matrix::Error>(())
/// ```
///
/// # Guarantee
///
/// Both measures are dipnet's own definitions. Each is 1 just when the graph is complete, and 0 when
/// it has no edge. With n vertices:
///
/// | Measure | Definition | Assumes |
/// |---|---|---|
/// | [`density`](Self::density) | distinct edges over n·(n − 1)/2 | nothing: repeated edges are harmless |
/// | [`spectral_score`](Self::spectral_score) | λ₁/(n − 1), for the largest eigenvalue λ₁ of the adjacency matrix | each edge arrives once, in either direction |
///
/// The score lies from the density to its square root. It is at the low end when all vertices have
/// the same degree, and near the high end when the edges crowd into one clique.
///
/// An edge has no direction. A loop is dropped, though its vertex counts. A vertex with no edge
/// counts only if [`add_vertex`](Self::add_vertex) names it. Counts are exact below the
/// [`capacity`](Self::capacity), and otherwise are those of a KMV sketch.
///
/// The score comes from an [`EntrySketch`](crate::EntrySketch), which finds λ₁² to within
/// 2·m·√(72/width) for m edges. That says much of a dense graph and little of a very sparse one: for
/// a relative error r in the score, the width must be 18·(density/(r·score²))². A graph of
/// density 0.5 needs at most 7,200 for 10%. One of the Internet's autonomous systems, with density
/// 0.0006 and score 0.007, would need 250,000, which is past the limit.
///
/// # Cost
///
/// Two KMV sketches, each up to 34 bytes times the capacity. With a spectrum, also an `EntrySketch`,
/// whose two updates for each edge then take most of the time.
///
/// # Merging
///
/// Graphs of the same sizes and seed merge to the same state as one pass.
///
/// # Source
///
/// The bounds on λ₁ are those of Collatz and Sinogowitz, 1957, and of Wilf, 1967.
#[derive(Clone, PartialEq)]
pub struct Graph(State);

impl Graph {
    /// Counts `vertex`, whether or not it ever has an edge.
    pub fn add_vertex<V: Item + ?Sized>(&mut self, vertex: &V) {
        self.0.add_vertex(Side::Left, vertex);
    }

    /// The number of different vertices.
    pub fn vertices(&self) -> Estimate<u64> {
        self.0.vertices(Side::Left)
    }
}

/// How near is this bipartite graph to complete? Each edge joins a left vertex, such as a basket,
/// to a right one, such as a product.
///
/// ```
/// use dipnet_matrix::{BipartiteGraph, prelude::*};
///
/// let mut baskets = BipartiteGraph::with_spectrum(1000, 256, 3, Seed::DEFAULT)?;
/// baskets.extend([(1, "tea"), (1, "jam"), (1, "rye"), (2, "tea"), (2, "jam")]);
/// assert_eq!(baskets.left_vertices().value(), 2);
/// assert_eq!(baskets.right_vertices().value(), 3);
/// assert_eq!(baskets.density().value(), 5.0 / 6.0);
/// assert!(baskets.spectral_score()?.contains(0.871928));
/// # Ok::<(), dipnet_matrix::Error>(())
/// ```
///
/// # Guarantee
///
/// As for [`Graph`], with these definitions of dipnet's own, for L left and R right vertices:
///
/// | Measure | Definition | Assumes |
/// |---|---|---|
/// | [`density`](Self::density) | distinct edges over L·R | nothing: repeated edges are harmless |
/// | [`spectral_score`](Self::spectral_score) | σ₁/√(L·R), for the largest singular value σ₁ of the L × R matrix of edges | each edge arrives once |
///
/// The same item on the two sides is two vertices, so there are no loops. The sketch finds σ₁² to
/// within m·√(72/width) for m edges, and the score needs the same width as a `Graph`'s.
///
/// # Cost
///
/// Three KMV sketches, each up to 34 bytes times the capacity. With a spectrum, also an
/// [`EntrySketch`](crate::EntrySketch), with one update for each edge.
///
/// # Merging
///
/// Graphs of the same sizes and seed merge to the same state as one pass.
#[derive(Clone, PartialEq)]
pub struct BipartiteGraph(State);

impl BipartiteGraph {
    /// Counts `vertex` on the left, whether or not it ever has an edge.
    pub fn add_left_vertex<V: Item + ?Sized>(&mut self, vertex: &V) {
        self.0.add_vertex(Side::Left, vertex);
    }

    /// Counts `vertex` on the right, whether or not it ever has an edge.
    pub fn add_right_vertex<V: Item + ?Sized>(&mut self, vertex: &V) {
        self.0.add_vertex(Side::Right, vertex);
    }

    /// The number of different vertices on the left.
    pub fn left_vertices(&self) -> Estimate<u64> {
        self.0.vertices(Side::Left)
    }

    /// The number of different vertices on the right.
    pub fn right_vertices(&self) -> Estimate<u64> {
        self.0.vertices(Side::Right)
    }
}

/// What the two forms of graph share.
macro_rules! graph {
    ($graph:ident, $form:expr, $kind:expr) => {
        impl $graph {
            /// A graph with no spectrum, whose counts have a relative standard error of at most
            /// `standard_error`. Its capacity is ⌈1/`standard_error`²⌉ + 2.
            ///
            /// # Errors
            ///
            /// Unless `standard_error` is above 0 and below 1, or if it is under about 0.000123.
            pub fn with_error(standard_error: f64, seed: Seed) -> Result<Self, Error> {
                Self::with_capacity(kmv_capacity_for(standard_error)?, seed)
            }

            /// A graph with no spectrum, which keeps `capacity` hashes for each count.
            ///
            /// # Errors
            ///
            /// Unless `capacity` is from 3 to 2²⁶.
            pub fn with_capacity(capacity: usize, seed: Seed) -> Result<Self, Error> {
                State::new($form, capacity, None, seed).map(Self)
            }

            /// A graph that also sketches its matrix of edges, for a closer
            /// [`spectral_score`](Self::spectral_score).
            ///
            /// # Errors
            ///
            /// As for [`with_capacity`](Self::with_capacity) and
            /// [`EntrySketch::with_shape`](crate::EntrySketch::with_shape).
            pub fn with_spectrum(
                capacity: usize,
                width: usize,
                depth: usize,
                seed: Seed,
            ) -> Result<Self, Error> {
                State::new($form, capacity, Some((width, depth)), seed).map(Self)
            }

            /// Takes the edge between `left` and `right`. [`update`](Update::update) and `extend`
            /// take the two as a tuple.
            #[inline]
            pub fn add_edge<L: Item + ?Sized, R: Item + ?Sized>(&mut self, left: &L, right: &R) {
                self.0.add_edge(left, right);
            }

            /// The number of different edges.
            pub fn edges(&self) -> Estimate<u64> {
                self.0.edges()
            }

            /// The share of the possible edges that are there, or 0 if none is possible. While
            /// the counts are exact it is too, as the nearest `f64`. Each count that is not takes
            /// 1% off the confidence.
            pub fn density(&self) -> Estimate<f64> {
                self.0.density()
            }

            /// The largest eigenvalue, as a share of the complete graph's. Without a spectrum the
            /// interval runs from the density to its square root, and repeated edges are harmless.
            /// With one, a query takes O(width³) time for each layer.
            ///
            /// # Errors
            ///
            /// With a spectrum, if edges have plainly been repeated. While [`edges`](Self::edges)
            /// is exact, every repeat is noticed. After that a few may pass, and the interval
            /// assumes that there were none. Repeats may also be reported in error, at most as often
            /// as the interval may miss.
            pub fn spectral_score(&self) -> Result<Estimate<f64>, Error> {
                self.0.spectral_score()
            }

            /// Empties the summary.
            pub fn clear(&mut self) {
                *self = self.fresh(0);
            }

            /// The most hashes that are kept for each count.
            pub fn capacity(&self) -> usize {
                self.0.capacity()
            }

            /// The seed that chose the hash functions.
            pub fn seed(&self) -> Seed {
                self.0.seed()
            }

            fn to_wire(&self) -> Wire<'_> {
                self.0.to_wire()
            }

            fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
                State::from_wire($form, wire, secret).map(Self)
            }
        }

        impl<L: Item, R: Item> Update<(L, R)> for $graph {
            #[inline]
            fn update(&mut self, (left, right): &(L, R)) {
                self.add_edge(left, right);
            }

            fn update_batch<'a>(&mut self, edges: impl IntoIterator<Item = &'a (L, R)>)
            where
                (L, R): 'a,
            {
                self.extend(edges.into_iter().map(|(left, right)| (left, right)));
            }
        }

        impl<L: Item, R: Item> Extend<(L, R)> for $graph {
            fn extend<I: IntoIterator<Item = (L, R)>>(&mut self, edges: I) {
                self.0.add_edges(edges);
            }
        }

        impl Merge for $graph {
            fn merge(&mut self, other: &Self) -> Result<(), Error> {
                self.0.merge(&other.0)
            }
        }

        impl Fresh for $graph {
            fn fresh(&self, part: u64) -> Self {
                Self(self.0.fresh(part))
            }
        }

        impl MemorySize for $graph {
            fn memory_bytes(&self) -> usize {
                size_of::<Self>() + self.0.heap_bytes()
            }
        }

        impl fmt::Debug for $graph {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct($kind.name)
                    .field("capacity", &self.capacity())
                    .field("seed", &self.seed())
                    .field("edges", &self.edges().value())
                    .finish_non_exhaustive()
            }
        }

        impl_persist!($kind, $graph);
    };
}

graph!(Graph, Form::Simple, GRAPH);
graph!(BipartiteGraph, Form::Bipartite, BIPARTITE_GRAPH);
