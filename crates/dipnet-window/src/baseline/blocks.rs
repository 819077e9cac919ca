use alloc::vec::Vec;

use dipnet_core::{
    Error, MemorySize, Update,
    internal::{check, envelope::Kind},
};
use dipnet_hash::internal::impl_persist;
use serde::{Deserialize, Serialize};

use crate::{
    clock::{Clock, ClockWire, clock_methods},
    histogram::Histogram,
    impls::{batches_at_by_update, debug_by_accessors, extends_by_update},
};

const KIND: Kind = Kind {
    id: 0x0807,
    version: 1,
    name: "ExponentialBlocks",
};

/// Guesses the ones in the last k ticks from blocks of 1, 2, 4, … ticks, one or two of each length.
///
/// The block at the edge counts in proportion to its overlap. There is no guarantee: all the ones
/// may be in that block, on either side of the edge. [`Dgim`](crate::Dgim) mends this by sizing
/// blocks by their ones, and not by their ticks. Memory and time are O(log N).
///
/// ```
/// use dipnet_window::{baseline::ExponentialBlocks, prelude::*};
///
/// let mut ones = ExponentialBlocks::new(100)?;
/// ones.update_at(0, &true);
/// ones.advance_to(6);
/// assert_eq!(ones.count_last(5)?, 0.5); // The truth is 0.
/// # Ok::<(), dipnet_window::Error>(())
/// ```
#[derive(Clone)]
pub struct ExponentialBlocks {
    clock: Clock,
    /// The ones of each block that has any, at the block's last tick.
    blocks: Histogram<u64>,
}

impl ExponentialBlocks {
    /// A guesser for `window` ticks.
    ///
    /// # Errors
    ///
    /// If `window` is 0.
    pub fn new(window: u64) -> Result<Self, Error> {
        Ok(Self {
            clock: Clock::new(window)?,
            blocks: Histogram::default(),
        })
    }

    /// Takes `bit` at the given [tick](crate#time).
    pub fn update_at(&mut self, tick: u64, bit: &bool) {
        let now = self.arrive(tick);
        match self.blocks.newest_mut() {
            _ if !*bit => {}
            Some((last, ones)) if *last == now => *ones = ones.saturating_add(1),
            _ => self.blocks.push(now, 1),
        }
    }

    batches_at_by_update!(bool);

    /// A guess at the ones in the window.
    pub fn count(&self) -> f64 {
        self.count_since(self.clock.start())
    }

    /// A guess at the ones in the `last` ticks.
    ///
    /// # Errors
    ///
    /// Unless `last` is from 1 to the window.
    pub fn count_last(&self, last: u64) -> Result<f64, Error> {
        Ok(self.count_since(self.clock.start_of(last)?))
    }

    /// Empties the summary, and puts its [clock](crate#time) back to 0.
    pub fn clear(&mut self) {
        self.clock = self.clock.at_zero();
        self.blocks = Histogram::default();
    }

    clock_methods!();

    fn expire(&mut self) {
        let now = self.now();
        self.blocks.sweep(|(last, ones), newer| {
            *last |= block_mask(*last, now);
            let same_block = newer.filter(|(newer_last, _)| newer_last == last);
            let merged = same_block.map(|(_, sum)| *sum = sum.saturating_add(*ones));
            merged.is_none()
        });
        self.blocks.expire(self.clock.start(), drop);
    }

    fn count_since(&self, start: u64) -> f64 {
        let in_range = |&(last, ones): &(u64, u64)| {
            let mask = block_mask(last, self.now());
            ones as f64 * (mask.min(last - start) + 1) as f64 / (mask + 1) as f64
        };
        let blocks = self.blocks.since(start);
        blocks.map(in_range).fold(0.0, |sum, ones| sum + ones)
    }

    fn to_wire(&self) -> Wire {
        Wire {
            clock: self.clock.to_wire(),
            blocks: self.blocks.to_wire(|&ones| ones),
        }
    }

    fn from_wire(wire: Wire, _secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let clock = Clock::from_wire(wire.clock)?;
        let blocks = Histogram::from_wire(wire.blocks, &clock, |last, ones| {
            let mask = block_mask(last, clock.now());
            check::intact(last & mask == mask, "a tick does not end a block").map(|()| ones)
        })?;
        Ok(Self { clock, blocks })
    }
}

/// One less than the length of the block that holds `tick`. Blocks are aligned, and one of length
/// 2^i forms when 2^i − 1 ticks have followed it, which is when a third of half its length does.
fn block_mask(tick: u64, now: u64) -> u64 {
    let mut mask = (u64::MAX >> ((now - tick) | 1).leading_zeros()).min(u64::MAX >> 1);
    while (tick | mask)
        .checked_add(mask)
        .is_none_or(|formed| formed > now)
    {
        mask >>= 1;
    }
    mask
}

impl Update<bool> for ExponentialBlocks {
    fn update(&mut self, bit: &bool) {
        self.update_at(self.clock.next(), bit);
    }
}

extends_by_update!(ExponentialBlocks, bool);

impl MemorySize for ExponentialBlocks {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.blocks.heap_bytes()
    }
}

debug_by_accessors!(ExponentialBlocks: window, now);

#[derive(Serialize, Deserialize)]
struct Wire {
    clock: ClockWire,
    blocks: Vec<(u64, u64)>,
}

impl_persist!(KIND, ExponentialBlocks);
