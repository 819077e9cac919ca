//! What a store gives up when it is full.
//!
//! The largest accumulators give up keys for bounds, if that frees enough. Failing that a question
//! evicts its lightest groups, and SQL, whose rows may be alerts, stops with an error. Each frees a
//! good share at once, which pays for the scan.

use super::super::groups::may_evict;
use super::{Slot, Store};
use crate::aggregate::{Kind, LEAST_FIELD_BYTES, MOST_DESCRIBED};
use crate::base::{Error, ErrorKind, KEY, LATENESS, MEMORY, Result, counted};
use crate::plan::{Extent, Plan};

/// Groups are evicted before an accumulator is shrunk below this, which holds about ten keys or an
/// estimate to 5%.
const LEAST_ACCUMULATOR_BYTES: usize = 768;
/// Where no group may go, an accumulator is shrunk as far as this before the run stops.
pub(in crate::exec) const LAST_RESORT_BYTES: usize = 432;

/// A group's place in the order of eviction, and what evicting it frees.
#[derive(Clone, Copy)]
struct Candidate {
    /// The bits of its mass. Those of a float that is not negative sort as it does.
    rank: u32,
    bytes: u32,
}

impl Store {
    #[inline]
    pub(in crate::exec) fn is_full(&self) -> bool {
        self.used > self.limit
    }

    #[inline]
    pub(in crate::exec) fn fit(&mut self, plan: &Plan) -> Result<()> {
        if self.is_full() {
            self.relieve(plan)
        } else {
            Ok(())
        }
    }

    #[cold]
    fn relieve(&mut self, plan: &Plan) -> Result<()> {
        let sizes = self.shrinkable_sizes(LEAST_ACCUMULATOR_BYTES);
        if !self.shrink_enough(&sizes, LEAST_ACCUMULATOR_BYTES, plan) {
            let fixed: usize = self.slots.values().map(|groups| groups.fixed_bytes()).sum();
            if may_evict(plan) && fixed < self.limit / 2 {
                // One group's accumulator must not be so large that no group can stay.
                let most = (self.limit / 6).max(LEAST_ACCUMULATOR_BYTES);
                if sizes.into_iter().any(|size| size > most) {
                    self.shrink(most, plan);
                }
                self.evict_down_to(fixed.midpoint(self.limit));
            } else if !self.free_by_shrinking(LAST_RESORT_BYTES, plan) {
                self.shrink(LAST_RESORT_BYTES, plan);
            }
        }
        if self.used > self.limit - self.limit / 16 {
            Err(self.shortage(plan))
        } else {
            Ok(())
        }
    }

    /// Frees a quarter of the budget, if that takes no accumulator below `least` bytes. Returns
    /// whether it did.
    pub(in crate::exec) fn free_by_shrinking(&mut self, least: usize, plan: &Plan) -> bool {
        self.shrink_enough(&self.shrinkable_sizes(least), least, plan)
    }

    fn shrinkable_sizes(&self, least: usize) -> Vec<usize> {
        let mut sizes = Vec::new();
        for accumulators in self.slots.values().flat_map(|groups| groups.aggregates()) {
            accumulators.shrinkable_sizes(least, &mut sizes);
        }
        sizes
    }

    fn shrink_enough(&mut self, sizes: &[usize], least: usize, plan: &Plan) -> bool {
        let wanted = self.used - (self.limit - self.limit / 4);
        let enough = size_that_frees(sizes, wanted, least);
        enough.inspect(|&bytes| self.shrink(bytes, plan)).is_some()
    }

    fn shrink(&mut self, bytes: usize, plan: &Plan) {
        for groups in self.slots.values_mut() {
            self.has_shrunk |= groups.shrink(bytes, plan.context());
        }
        self.recount();
    }

    fn recount(&mut self) {
        self.used = self.slots.values().map(|groups| groups.bytes()).sum();
    }

    /// Evicts the lightest groups, and of equal ones the newest. It leaves them all if it could
    /// keep none.
    fn evict_down_to(&mut self, goal: usize) {
        let mut candidates =
            Vec::with_capacity(self.slots.values().map(|groups| groups.len()).sum());
        for groups in self.slots.values() {
            groups.weigh(|mass, bytes| {
                candidates.push(Candidate {
                    rank: (mass as f32).to_bits(),
                    bytes: bytes.try_into().unwrap_or(u32::MAX),
                })
            });
        }
        let Some((cutoff, mut spare)) = cutoff(&candidates, self.used.saturating_sub(goal)) else {
            return;
        };
        let keep = Vec::from_iter(candidates.iter().map(|&Candidate { rank, bytes }| {
            let is_spared = rank == cutoff && bytes as usize <= spare;
            spare -= if is_spared { bytes as usize } else { 0 };
            rank > cutoff || is_spared
        }));
        drop(candidates);
        if keep.contains(&true) {
            self.has_evicted = true;
            let mut rest = &keep[..];
            for groups in self.slots.values_mut() {
                groups.retain(
                    rest.split_off(..groups.len())
                        .expect("each group has a verdict"),
                );
            }
            self.recount();
        }
    }

    fn shortage(&self, plan: &Plan) -> Error {
        let steps = plan.steps();
        let groups = counted(
            self.slots.values().map(|groups| groups.len() as u64).sum(),
            "group",
        );
        let has_panes = self.next(Slot::Pane, i128::MIN).is_some();
        let windows = counted(
            self.slots.len() as u64,
            if has_panes { "pane" } else { "open window" },
        );
        let (what, way_out) = match (steps.kinds(), &steps.extent, steps.groups.is_empty()) {
            ([Kind::Sample(_)], ..) => ("the sample".to_owned(), ", or take a smaller one".into()),
            ([Kind::Profiles(_)], ..) => (
                format!(
                    "these fields, each of which needs {}K and room for two of its values",
                    LEAST_FIELD_BYTES >> 10
                ),
                format!(", or name some with {KEY}. The most is {MOST_DESCRIBED} fields"),
            ),
            (_, Extent::Windows(_), ungrouped) => (
                if ungrouped {
                    windows
                } else {
                    format!("{groups} in {windows}")
                },
                if plan.lateness().is_none() {
                    format!(", or give {LATENESS} so that windows close")
                } else {
                    ", or use fewer groups or open windows".into()
                },
            ),
            (_, _, false) => (groups, ", or use fewer groups".into()),
            (_, _, true) => ("the answer".to_owned(), String::new()),
        };
        Error::new(
            ErrorKind::Memory,
            format!(
                "{MEMORY} cannot hold {what}, and the answer would be incomplete: raise it{way_out}"
            ),
        )
    }
}

/// A size, of at least `least`, to which accumulators of these `sizes` can shrink to free `wanted` bytes.
pub(in crate::exec) fn size_that_frees(
    sizes: &[usize],
    wanted: usize,
    least: usize,
) -> Option<usize> {
    // A purge halves a table's keys, which leaves a little over half of its bytes.
    let first = sizes
        .iter()
        .max()
        .map(|largest| (largest / 8 * 5).max(least));
    let halved = |bytes: &usize| (*bytes > least).then_some((bytes / 2).max(least));
    let frees = |bytes: usize| {
        sizes
            .iter()
            .map(|size| size.saturating_sub(bytes))
            .sum::<usize>()
    };
    std::iter::successors(first, halved).find(|&bytes| frees(bytes) >= wanted)
}

/// The least rank up to which the `candidates` take `excess` bytes, and how many more they take.
/// It is found a byte at a time, which is faster than sorting and leaves them in their order.
fn cutoff(candidates: &[Candidate], mut excess: usize) -> Option<(u32, usize)> {
    let (mut prefix, mut equal_bytes) = (0, 0);
    for shift in [24, 16, 8, 0] {
        let mut sums = [0; 256];
        for it in candidates
            .iter()
            .filter(|it| it.rank >> shift >> 8 == prefix)
        {
            sums[usize::from((it.rank >> shift) as u8)] += it.bytes as usize;
        }
        let mut byte = 0;
        while *sums.get(byte)? < excess {
            excess -= sums[byte];
            byte += 1;
        }
        (prefix, equal_bytes) = (prefix << 8 | byte as u32, sums[byte]);
    }
    (excess > 0).then_some((prefix, equal_bytes - excess))
}
