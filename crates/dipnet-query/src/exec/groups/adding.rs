//! Adds rows to groups, a run at a time.
//!
//! The groups of a run are found or admitted first, and then its rows are added. The budget must
//! still fill at the same row however the input was cut, so groups that were admitted for rows past
//! that one are taken back. A run that surely cannot fill it may be shared among threads.

use std::ops::Range;

use smallvec::SmallVec;

use super::Groups;
use crate::aggregate::{CACHED_BYTES, Context, OVERLAPPED, Parts, Placed, Rows, SHARED_BYTES};
use crate::base::{Key, Result, has_other_threads};

/// A run on one thread is short, so that its rows stay in the cache between the two steps.
const SHORT_RUN: usize = 4 * OVERLAPPED;
const SHARED_RUNS: Range<usize> = 1 << 10..16 << 10;
/// Smaller accumulators allocate so often that threads would queue for the allocator.
const SHARED_GROUP_BYTES: usize = 512;
/// A guess at what a row's keys add. A run that turns out to need more is added by one thread.
const LIKELY_KEY_BYTES: usize = 128;
/// How many rows ahead a large table's slots and entries are prefetched.
const SLOTS_AHEAD: usize = 32;
const ENTRIES_AHEAD: usize = 12;

/// Stands for the group of a row whose group is not held.
const NEW: u32 = u32::MAX;

type Run = SmallVec<[Placed; SHORT_RUN]>;

impl Groups {
    /// Adds rows until they run out, or one takes the size past `room`. Returns the next row.
    pub(in crate::exec) fn add_rows(
        &mut self,
        rows: Rows<'_>,
        mut range: Range<usize>,
        room: usize,
        context: Context,
    ) -> Result<usize> {
        if rows.columns.groups.is_empty() && self.aggregates.len() == 1 {
            self.admit(Key::UNHASHED_EMPTY, context)?;
            let room = room.saturating_sub(self.bytes() - self.heap_bytes);
            let (only, heap) = (&mut self.aggregates[0], &mut self.heap_bytes);
            return Ok(only.add_rows(rows.inputs(0), range, room, heap));
        }
        let (mut run, mut longest) = (Run::new(), usize::MAX);
        while !range.is_empty() {
            let (groups_before, most) = (self.len(), range.len().min(longest));
            let shared = self.shared_length(most, room);
            let end = range.start + shared.unwrap_or(most.min(SHORT_RUN));
            self.look_up(rows, range.start..end, &mut run);
            self.admit_run(rows, &mut run, room, context)?;
            let added = match shared.is_some() && self.surely_fits(rows, &run, room) {
                true => self.add_shared(rows, &run),
                false => self.add_in_order(rows, &run, room),
            };
            range.start += added;
            longest = longest.saturating_mul(2);
            if added < run.len() {
                let needed = run[..added].iter().map(|it| it.group as usize + 1);
                self.take_back(needed.fold(groups_before, usize::max), rows, &run[added..]);
                // Groups that were admitted for later rows may have filled the room. So the next
                // run has one row, and each after it is twice as long.
                longest = 1;
            }
            if self.bytes() > room {
                break;
            }
        }
        Ok(range.start)
    }

    /// How many of the `most` rows to share among threads, if that is worth it and likely to fit.
    #[inline]
    fn shared_length(&self, most: usize, room: usize) -> Option<usize> {
        let least = SHARED_BYTES.max(self.len() * SHARED_GROUP_BYTES);
        if most < SHARED_RUNS.start || self.heap_bytes < least || !has_other_threads() {
            return None;
        }
        let likely_growth = self.most_growth? + self.group_bytes + LIKELY_KEY_BYTES;
        let length = room.saturating_sub(self.bytes()) / likely_growth;
        (length >= SHARED_RUNS.start).then_some(length.min(most).min(SHARED_RUNS.end))
    }

    fn surely_fits(&self, rows: Rows<'_>, run: &[Placed], room: usize) -> bool {
        let range = run[0].row as usize..run[0].row as usize + run.len();
        let keys = (0..self.aggregates.len()).map(|it| rows.inputs(it).key_bytes(range.clone()));
        let key_bytes: usize = keys.sum();
        (self.most_growth)
            .is_some_and(|each| self.bytes() + run.len() * each + 2 * key_bytes <= room)
    }

    /// Fills `run` with the group of each row, which is `NEW` if it is not held.
    #[inline(never)]
    fn look_up(&self, rows: Rows<'_>, range: Range<usize>, run: &mut Run) {
        run.resize(range.len(), Placed::default());
        let hashes = &rows.columns.groups[..];
        let is_large = self.keys.bytes() > 16 * CACHED_BYTES;
        for (placed, row) in run.iter_mut().zip(range) {
            if is_large
                && let Some([soon, .., later]) = hashes.get(row + ENTRIES_AHEAD..row + SLOTS_AHEAD)
            {
                self.keys.prefetch_slot(later.hash);
                self.keys.prefetch_entry(soon.hash);
            }
            *placed = Placed {
                group: self.find(rows.group(row)).map_or(NEW, |group| group as u32),
                row: row as u32,
            };
        }
    }

    /// Admits the run's new groups. If one fills `room`, the run ends with its row.
    fn admit_run(
        &mut self,
        rows: Rows<'_>,
        run: &mut Run,
        room: usize,
        context: Context,
    ) -> Result<()> {
        for (at, placed) in run.iter_mut().enumerate().filter(|(_, it)| it.group == NEW) {
            placed.group = self.admit(rows.group(placed.row as usize), context)? as u32;
            if self.bytes() > room {
                run.truncate(at + 1);
                break;
            }
        }
        Ok(())
    }

    /// Takes back the groups from the index `first` on, which were admitted for `unused` rows.
    #[cold]
    fn take_back(&mut self, first: usize, rows: Rows<'_>, unused: &[Placed]) {
        let Some(placed) = unused.iter().find(|placed| placed.group as usize == first) else {
            return;
        };
        let entry = self.keys.find(rows.group(placed.row as usize));
        self.keys.truncate(entry.expect("the group was admitted"));
        self.lost.truncate(first);
        for accumulators in &mut self.aggregates {
            accumulators.truncate(first, &mut self.heap_bytes);
        }
    }

    fn add_shared(&mut self, rows: Rows<'_>, run: &[Placed]) -> usize {
        let parts = Parts::new(run, self.len());
        for (aggregate, accumulators) in self.aggregates.iter_mut().enumerate() {
            accumulators.add_parts(&parts, rows.inputs(aggregate), &mut self.heap_bytes);
        }
        run.len()
    }

    /// Adds rows until one takes the size past `room`. Returns how many, which is at least one.
    fn add_in_order(&mut self, rows: Rows<'_>, run: &[Placed], room: usize) -> usize {
        let Some(room) = room.checked_sub(self.bytes() - self.heap_bytes) else {
            return self.add_in_order(rows, &run[..1], usize::MAX);
        };
        let is_large = self.bytes() - self.keys.bytes() > 2 * CACHED_BYTES;
        let mut added = 0;
        for block in run.chunks(OVERLAPPED) {
            for (aggregate, accumulators) in self.aggregates.iter().enumerate().filter(|_| is_large)
            {
                accumulators.prefetch(block, rows.inputs(aggregate));
            }
            added += self.add_block(rows, block, room);
            if self.heap_bytes > room {
                break;
            }
        }
        added
    }

    /// The same, where `room` is for what the accumulators own.
    #[inline]
    fn add_block(&mut self, rows: Rows<'_>, block: &[Placed], room: usize) -> usize {
        let heap = &mut self.heap_bytes;
        if let [only] = &mut *self.aggregates {
            return only.add_placed(block, rows.inputs(0), room, heap);
        }
        for (done, &Placed { group, row }) in block.iter().enumerate() {
            for (aggregate, accumulators) in self.aggregates.iter_mut().enumerate() {
                accumulators.add(group as usize, rows.inputs(aggregate), row as usize, heap);
            }
            if *heap > room {
                return done + 1;
            }
        }
        block.len()
    }
}
