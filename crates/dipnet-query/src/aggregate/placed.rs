//! Rows whose groups have been found, and their division among threads.

/// Enough that a thread which comes late still finds some to take.
const PARTS: usize = 32;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Placed {
    /// The group's index in each list of accumulators.
    pub(crate) group: u32,
    pub(crate) row: u32,
}

/// Rows, divided so that each part has a range of the groups to itself. A group's rows stay in order.
pub(crate) struct Parts {
    rows: Vec<Placed>,
    ends: [usize; PARTS],
    /// How many groups each part has.
    pub(super) groups: usize,
}

impl Parts {
    /// How many of all the `groups` each part has.
    pub(super) fn groups_in_each(groups: usize) -> usize {
        groups.div_ceil(PARTS).next_power_of_two()
    }

    pub(crate) fn new(placed: &[Placed], groups: usize) -> Self {
        let groups = Self::groups_in_each(groups);
        let part = |placed: &Placed| (placed.group as usize >> groups.trailing_zeros()) % PARTS;
        let mut next = [0; PARTS];
        placed.iter().for_each(|placed| next[part(placed)] += 1);
        next.iter_mut()
            .fold(0, |start, next| start + std::mem::replace(next, start));
        let mut rows = vec![Placed::default(); placed.len()];
        for placed in placed {
            rows[next[part(placed)]] = *placed;
            next[part(placed)] += 1;
        }
        Self {
            rows,
            ends: next,
            groups,
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &[Placed]> {
        let mut start = 0;
        (self.ends.iter()).map(move |&end| &self.rows[std::mem::replace(&mut start, end)..end])
    }
}
