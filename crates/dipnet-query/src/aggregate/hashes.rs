//! A distinct count that keeps the hashes of its keys: all of them while they fit, and then the
//! least, which are a sample of the keys. Unlike a HyperLogLog, two of them tell how many keys they
//! share, however small that part is.

use std::borrow::Cow;

use dipnet::Estimate;
use dipnet::distinct::Kmv;
use dipnet::internal::check;
use dipnet::prelude::*;

use crate::aggregate::{Accumulator, Context, Dropped, Evidence, Input, count_measure};
use crate::base::{Decoder, Encoder, Loaded, Measure, Result};

/// The least and the most hashes that the library's sketch can be made for.
const LEAST_HASHES: usize = 3;
const MOST_HASHES: usize = 1 << 26;
/// The sketch takes up to 37 bytes for a hash, and saving or merging it makes copies of 8.
const HASH_BYTES: usize = 56;
const SKETCH_BYTES: usize = 208;

#[derive(Clone, Debug)]
pub(crate) struct Hashes {
    sketch: Box<Kmv>,
    /// How many hashes the sketch holds.
    len: usize,
    records: u64,
}

/// A sketch that is exact for as many keys as any can be.
pub(crate) fn unbounded_sketch(seed: Seed) -> Kmv {
    Kmv::with_capacity(MOST_HASHES, seed).expect("the capacity is in range")
}

/// The estimate of a count, and the least and the most that it can be.
///
/// One of the library's intervals in a hundred misses. These reach twice as far, to about five
/// standard errors, on the scale of square roots, where the error of a sampled count is even.
pub(crate) fn widened(estimate: Estimate<u64>) -> [u64; 3] {
    let value = estimate.value();
    if estimate.is_exact() {
        return [value; 3];
    }
    let twice_as_far = |bound: u64| {
        let root = 2.0 * (bound as f64).sqrt() - (value as f64).sqrt();
        root.max(0.0).powi(2)
    };
    // Where nearly all keys are in the sample, the error is a few keys and no longer even.
    let lower = (twice_as_far(estimate.lower()) as u64).saturating_sub(3);
    let upper = (twice_as_far(estimate.upper()).ceil() as u64).saturating_add(3);
    [value, lower, upper]
}

impl Hashes {
    pub(crate) fn sketch(&self) -> &Kmv {
        &self.sketch
    }

    fn recount(&mut self) {
        let capacity = self.sketch.capacity();
        self.len = self.sketch.distinct().lower().min(capacity as u64) as usize;
    }

    fn shrink(&mut self, bytes: usize, _: Context) {
        let capacity = bytes.saturating_sub(SKETCH_BYTES) / HASH_BYTES;
        let capacity = capacity.clamp(LEAST_HASHES, self.sketch.capacity());
        (self.sketch.reduce_capacity(capacity)).expect("the capacity is in range");
        self.recount();
    }

    /// The estimate, and the least and the most that the count can be.
    pub(crate) fn estimate(&self) -> [u64; 3] {
        widened(self.sketch.distinct()).map(|count| count.max(self.len as u64).min(self.records))
    }
}

impl Accumulator for Hashes {
    type Parameters = ();
    const MAY_BE_APPROXIMATE: bool = true;
    const SHRINK: Option<fn(&mut Self, usize, Context)> = Some(Self::shrink);

    fn new(_: &(), context: Context) -> Result<Self> {
        Ok(Self {
            sketch: Box::new(unbounded_sketch(context.seed)),
            len: 0,
            records: 0,
        })
    }

    #[inline]
    fn add(&mut self, input: Input<'_>, _: &()) {
        self.records = self.records.saturating_add(1);
        self.sketch.update(input.key.bytes);
        if self.len < self.sketch.capacity() {
            self.recount();
        }
    }

    fn merge(&mut self, other: &Self, _: u64, _: Context) -> Result<()> {
        let (mut theirs, capacity) = (Cow::Borrowed(other.sketch()), self.sketch.capacity());
        if theirs.capacity() > capacity {
            theirs.to_mut().reduce_capacity(capacity)?;
        } else if theirs.capacity() < capacity {
            self.sketch.reduce_capacity(theirs.capacity())?;
        }
        self.sketch.merge(&*theirs)?;
        self.records = self.records.saturating_add(other.records);
        self.recount();
        Ok(())
    }

    #[inline]
    fn heap_bytes(&self) -> usize {
        SKETCH_BYTES + self.len * HASH_BYTES
    }

    fn holds_raw_keys(&self) -> bool {
        false
    }

    fn as_dropped(&self) -> Dropped {
        Dropped::counting(self.estimate()[2])
    }

    fn write(&self, out: &mut Encoder<'_>) {
        out.put(&self.records).summary(self.sketch());
    }

    fn read(input: &mut Decoder<'_>, _: &(), context: Context) -> Loaded<Self> {
        let mut hashes = Self {
            records: input.get()?,
            sketch: Box::new(input.summary()?),
            len: 0,
        };
        hashes.recount();
        let fits = hashes.sketch.seed() == context.seed && hashes.len as u64 <= hashes.records;
        check::intact(fits, "the hashes do not fit their plan").map(|()| hashes)
    }
}

impl Evidence<'_, Hashes> {
    /// No plan of these slides, so there is no pane at an edge.
    pub(crate) fn measure(&self) -> Measure {
        let [value, lower, upper] = self.held.estimate();
        count_measure(value, lower, upper.saturating_add(self.dropped.count()), 0)
    }
}
