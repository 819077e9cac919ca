//! The index of a key table: from a key's hash to the places where the key may be.
//!
//! A slot is zero, or has a place plus one in its low bits and some of the hash in the rest. A
//! hash chooses a bucket of slots, which are compared all at once, so that a look-up seldom
//! mispredicts a branch. A bucket fills from its start, and overflows into the next.

use dipnet::internal::{equal_lanes, prefetch};

const WIDTH: usize = 8;

/// It is aligned so that it lies in one cache line.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(32))]
struct Bucket([u32; WIDTH]);

impl Bucket {
    #[inline(always)]
    fn is_full(&self) -> bool {
        self.0[WIDTH - 1] != 0
    }
}

pub(super) enum Glance {
    Absent,
    /// The key is very likely at this place.
    Likely(u32),
    Unsettled,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Slots {
    /// None, or a power of two.
    buckets: Box<[Bucket]>,
    /// The bits of a slot that hold its place. Every place is less than this.
    place_mask: u32,
}

impl Slots {
    /// The most that a key takes. The slots are between a third and two thirds full.
    pub(super) const BYTES_PER_KEY: usize = 12;

    /// Empty slots for so many `keys`, whose places are less than `places`.
    pub(super) fn new(keys: usize, places: usize) -> Self {
        let buckets = (keys * 3).div_ceil(2 * WIDTH).next_power_of_two();
        Self {
            buckets: vec![Bucket::default(); buckets].into(),
            place_mask: u32::try_from(places.next_power_of_two() - 1).unwrap_or(u32::MAX),
        }
    }

    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        self.buckets.is_empty()
    }

    #[cfg(test)]
    pub(super) fn bytes(&self) -> usize {
        size_of_val(&*self.buckets)
    }

    /// Whether they can hold so many `keys`, and this `place`.
    #[inline(always)]
    pub(super) fn can_hold(&self, keys: usize, place: u32) -> bool {
        keys * 3 <= self.buckets.len() * WIDTH * 2 && place < self.place_mask
    }

    /// The bucket at which the search for `hash` starts.
    #[inline(always)]
    fn home(&self, hash: u64) -> usize {
        (hash >> 32) as usize & self.buckets.len().wrapping_sub(1)
    }

    #[inline(always)]
    fn after(&self, bucket: usize) -> usize {
        (bucket + 1) & (self.buckets.len() - 1)
    }

    #[inline(always)]
    fn slot(&self, hash: u64, place: u32) -> u32 {
        (hash as u32 & !self.place_mask) | (place + 1)
    }

    /// A bit for each slot that agrees with `hash`. An empty slot may do so by chance.
    #[inline(always)]
    fn matches(&self, bucket: &Bucket, hash: u64) -> u8 {
        equal_lanes(&bucket.0, !self.place_mask, hash as u32 & !self.place_mask)
    }

    /// What the bucket where `hash` belongs says of it, which settles nearly every look-up.
    #[inline(always)]
    pub(super) fn glance(&self, hash: u64) -> Glance {
        let Some(bucket) = self.buckets.get(self.home(hash)) else {
            return Glance::Unsettled;
        };
        let first = self.matches(bucket, hash).trailing_zeros() as usize;
        match bucket.0.get(first).map(|slot| slot & self.place_mask) {
            Some(place @ 1..) => Glance::Likely(place - 1),
            None if bucket.is_full() => Glance::Unsettled,
            _ => Glance::Absent,
        }
    }

    /// The first place that may have `hash` and that `holds_key`. There must be slots.
    pub(super) fn find(&self, hash: u64, holds_key: impl Fn(u32) -> bool) -> Option<u32> {
        let mut index = self.home(hash);
        loop {
            let bucket = &self.buckets[index];
            let mut matches = self.matches(bucket, hash);
            while let Some(&slot) = bucket.0.get(matches.trailing_zeros() as usize) {
                let place = (slot & self.place_mask).checked_sub(1)?;
                if holds_key(place) {
                    return Some(place);
                }
                matches &= matches - 1;
            }
            if !bucket.is_full() {
                return None;
            }
            index = self.after(index);
        }
    }

    /// A place to prefetch: the one that very likely has `hash`, or `otherwise` if no slot agrees with
    /// it. It may be wrong. This has no branch to mispredict.
    #[inline(always)]
    pub(super) fn guess(&self, hash: u64, otherwise: u32) -> u32 {
        let Some(bucket) = self.buckets.get(self.home(hash)) else {
            return 0;
        };
        let first = self.matches(bucket, hash).trailing_zeros() as usize;
        let place = (bucket.0[first % WIDTH] & self.place_mask).saturating_sub(1);
        std::hint::select_unpredictable(first < WIDTH, place, otherwise)
    }

    #[inline(always)]
    pub(super) fn insert(&mut self, hash: u64, place: u32) {
        let mut index = self.home(hash);
        while self.buckets[index].is_full() {
            index = self.after(index);
        }
        let (slot, bucket) = (self.slot(hash, place), &mut self.buckets[index].0);
        bucket[equal_lanes(bucket, u32::MAX, 0).trailing_zeros() as usize % WIDTH] = slot;
    }

    /// Undoes an insertion. All later ones must be undone too, or the gap would hide them.
    pub(super) fn remove(&mut self, hash: u64, place: u32) {
        let (mut index, held) = (self.home(hash), self.slot(hash, place));
        loop {
            if let Some(slot) = self.buckets[index].0.iter_mut().find(|slot| **slot == held) {
                return *slot = 0;
            }
            index = self.after(index);
        }
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, hash: u64) {
        prefetch(&self.buckets, self.home(hash));
    }
}
