//! A sample of records: those with the least of random priorities.
//!
//! A record's priority comes from the seed, its position and its bytes, and is exponential with
//! its weight as the rate, as in Efraimidis and Spirakis's sampling. Unlike a reservoir's, these
//! draws differ between inputs even under one seed, so saved samples merge without bias.

use std::collections::BinaryHeap;

use dipnet::internal::check;
use dipnet::{Fingerprinter, Seed};

use crate::saved::{Loaded, Reader, Writer};
use crate::table::with_slack;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Drawn {
    priority: u64,
    pub(crate) position: u64,
    pub(crate) record: Box<[u8]>,
}

impl Drawn {
    /// With the allocator's overhead, and a reference for putting the sample in order.
    fn bytes(&self) -> usize {
        with_slack(32) + 24 + 16 + self.record.len()
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Sample {
    size: usize,
    hasher: Fingerprinter,
    weighted: bool,
    kept: BinaryHeap<Drawn>,
    bytes: usize,
    pub(super) seen: u64,
}

impl Sample {
    pub(super) fn new(size: usize, weighted: bool, seed: Seed) -> Self {
        Self {
            size,
            hasher: Fingerprinter::new(seed),
            weighted,
            kept: BinaryHeap::new(),
            bytes: 112,
            seen: 0,
        }
    }

    #[inline]
    pub(super) fn add(&mut self, record: &[u8], position: u64, weight: u64) {
        if weight == 0 {
            return;
        }
        self.seen = self.seen.saturating_add(1);
        let mut priority = self.hasher.fingerprint(&(position, record));
        if self.weighted {
            let uniform = ((priority >> 12) as f64 + 0.5) / (1u64 << 52) as f64;
            // The bits of a positive float are in the same order as its value.
            priority = (-libm::log(uniform) / weight as f64).to_bits();
        }
        if self.admits(priority) {
            self.keep(Drawn {
                priority,
                position,
                record: record.into(),
            });
        }
    }

    #[inline]
    fn admits(&self, priority: u64) -> bool {
        self.kept.len() < self.size
            || self
                .kept
                .peek()
                .is_some_and(|last| priority < last.priority)
    }

    fn keep(&mut self, drawn: Drawn) {
        if self.kept.len() == self.size {
            self.bytes -= self.kept.pop().map_or(0, |dropped| dropped.bytes());
        } else if self.kept.len() == self.kept.capacity() {
            self.kept.reserve_exact(1 + self.kept.len() / 4);
        }
        self.bytes += drawn.bytes();
        self.kept.push(drawn);
    }

    /// `other`'s records come `offset` positions after ours.
    pub(super) fn merge(&mut self, other: &Self, offset: u64) {
        self.seen = self.seen.saturating_add(other.seen);
        for drawn in other.in_order() {
            if self.admits(drawn.priority) {
                self.keep(Drawn {
                    position: drawn.position.saturating_add(offset),
                    ..drawn.clone()
                });
            }
        }
    }

    #[inline]
    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    /// In the order of the input.
    pub(crate) fn in_order(&self) -> Vec<&Drawn> {
        let mut all: Vec<_> = self.kept.iter().collect();
        all.sort_unstable_by_key(|drawn| (drawn.position, *drawn));
        all
    }

    pub(super) fn write(&self, out: &mut Writer) {
        out.put(&self.seen).put(&self.kept.len());
        for drawn in self.in_order() {
            out.put(&drawn.position)
                .put(&drawn.priority)
                .bytes(&drawn.record);
        }
    }

    pub(super) fn read(mut self, input: &mut Reader<'_>) -> Loaded<Self> {
        self.seen = input.get()?;
        let count: usize = input.get()?;
        check::intact(count <= self.size, "a sample is larger than its size")?;
        for _ in 0..count {
            self.keep(Drawn {
                position: input.get()?,
                priority: input.get()?,
                record: input.bytes()?.into(),
            });
        }
        Ok(self)
    }
}
