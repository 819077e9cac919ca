//! A small HyperLogLog: the set of its items' tokens.

use alloc::{boxed::Box, vec, vec::Vec};
use core::mem;

use dipnet_core::{
    Error, Estimate,
    internal::{check, estimate, stats::DEFAULT_CONFIDENCE},
};
use dipnet_hash::internal::{Backend, equal_lanes, prefetch, table_hasher};

use crate::interval::{self, Moments};

const PREFIX_BITS: u32 = 26;
const RANK_BITS: u32 = 32 - PREFIX_BITS;
const SUFFIX_BITS: u32 = 64 - PREFIX_BITS;

/// Slots that are compared at once, as a vector.
const GROUP: usize = 8;
const EMPTY: u32 = 0;

/// The most tokens that a sketch holds: three quarters of a table as large as its registers.
pub(super) fn limit(precision: u8) -> usize {
    3 << (precision - 4)
}

/// All that any precision needs of a fingerprint: its first 26 bits, then one more than the number
/// of trailing zeros in the rest. It is never [`EMPTY`].
#[derive(Clone, Copy)]
pub(super) struct Token(u32);

impl Token {
    #[inline(always)]
    pub(super) fn of(fingerprint: u64) -> Self {
        let rank = (fingerprint | 1 << SUFFIX_BITS).trailing_zeros() + 1;
        Self(((fingerprint >> SUFFIX_BITS) as u32) << RANK_BITS | rank)
    }

    /// A fingerprint with this token, which changes registers as the original would.
    #[inline]
    pub(super) fn fingerprint(self) -> u64 {
        let suffix = (1 << (self.rank() - 1)) & ((1 << SUFFIX_BITS) - 1);
        u64::from(self.0 >> RANK_BITS) << SUFFIX_BITS | suffix
    }

    fn rank(self) -> u32 {
        self.0 & ((1 << RANK_BITS) - 1)
    }
}

/// A set of tokens, by linear probing from the start of a token's home group.
///
/// It is not a `hashbrown` table, which would fit 40% fewer tokens in the registers' space.
#[derive(Clone)]
pub(super) struct Tokens {
    /// None, or a power of two that are at most three quarters full.
    slots: Box<[u32]>,
    len: u32,
    /// Odd, and drawn for each process, so that a file cannot choose tokens that pile up.
    multiplier: u32,
}

impl Tokens {
    pub(super) fn new() -> Self {
        Self {
            slots: Box::default(),
            len: 0,
            multiplier: table_hasher().fingerprint(&0) as u32 | 1,
        }
    }

    pub(super) fn load(saved: &[u32], precision: u8) -> Result<Self, Error> {
        check::intact(
            saved.len() <= limit(precision),
            "there are more tokens than the precision allows",
        )?;
        check::intact(
            saved.is_sorted_by(|a, b| a < b),
            "the tokens are not in increasing order",
        )?;
        let has_rank = |&token| (1..=SUFFIX_BITS + 1).contains(&Token(token).rank());
        check::intact(saved.iter().all(has_rank), "a token's rank is out of range")?;
        let mut tokens = Self::new();
        tokens.reserve(saved.len());
        saved.iter().for_each(|&token| tokens.insert(Token(token)));
        Ok(tokens)
    }

    pub(super) fn len(&self) -> usize {
        self.len as usize
    }

    pub(super) fn heap_bytes(&self) -> usize {
        size_of_val(&*self.slots)
    }

    /// The tokens, in an order that differs between processes.
    pub(super) fn iter(&self) -> impl Iterator<Item = Token> {
        let held = self.slots.iter().filter(|&&slot| slot != EMPTY);
        held.map(|&slot| Token(slot))
    }

    /// A fingerprint for each token. For a large table this is faster than [`iter`](Self::iter).
    pub(super) fn fingerprints(&self) -> impl Iterator<Item = u64> {
        packed(self.slots.to_vec())
            .into_iter()
            .map(|token| Token(token).fingerprint())
    }

    pub(super) fn sorted(&self) -> Vec<u32> {
        let mut tokens = packed(self.slots.to_vec());
        tokens.sort_unstable();
        tokens
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, token: Token) {
        // A group may lie in two cache lines.
        prefetch(&self.slots, self.home(token) * GROUP);
        prefetch(&self.slots, self.home(token) * GROUP + GROUP - 1);
    }

    /// Whether `token` is in its home group, as most are. This has no branch to mispredict.
    #[inline(always)]
    pub(super) fn is_at_home(&self, token: Token) -> bool {
        let (groups, _) = self.slots.as_chunks::<GROUP>();
        (groups.get(self.home(token))).is_some_and(|group| holding(group, token.0) != 0)
    }

    /// Takes the first `fingerprints` whose tokens are at home or can go there, within the limit for
    /// `precision`, and tells how many they are.
    pub(super) fn insert_at_home(
        &mut self,
        backend: Backend,
        fingerprints: &[u64],
        precision: u8,
    ) -> usize {
        backend.run(
            #[inline(always)]
            || {
                for (taken, &fingerprint) in fingerprints.iter().enumerate() {
                    let token = Token::of(fingerprint);
                    if !(self.is_at_home(token)
                        || self.len() < limit(precision) && self.try_insert_at_home(token))
                    {
                        return taken;
                    }
                }
                fingerprints.len()
            },
        )
    }

    pub(super) fn contains(&self, token: Token) -> bool {
        self.len > 0 && self.slots[self.probe(token)] == token.0
    }

    #[inline]
    pub(super) fn insert(&mut self, token: Token) {
        if 4 * self.len() == 3 * self.slots.len() && !self.contains(token) {
            self.reserve(self.len() + 1);
        }
        let previous = mem::replace(&mut self.slots[self.probe(token)], token.0);
        self.len += u32::from(previous == EMPTY);
    }

    /// Adds a `token` that is not at home, if its home has room and the table need not grow. That
    /// is the usual case, and needs no search: a token leaves its home only when that is full.
    #[inline(always)]
    pub(super) fn try_insert_at_home(&mut self, token: Token) -> bool {
        let (home, has_room) = (self.home(token), 4 * self.len() < 3 * self.slots.len());
        let Some(group) = self.slots.as_chunks_mut::<GROUP>().0.get_mut(home) else {
            return false;
        };
        let empty = holding(group, EMPTY);
        match group.get_mut(empty.trailing_zeros() as usize) {
            Some(slot) if has_room => {
                (*slot, self.len) = (token.0, self.len + 1);
                true
            }
            _ => false,
        }
    }

    /// Makes room for `len` tokens in all.
    pub(super) fn reserve(&mut self, len: usize) {
        if 4 * len <= 3 * self.slots.len() {
            return;
        }
        let slots = (4 * len).div_ceil(3).next_power_of_two().max(4);
        let old = mem::replace(&mut self.slots, vec![EMPTY; slots].into());
        let old = packed(old.into());
        if slots <= GROUP {
            return self.slots[..old.len()].copy_from_slice(&old);
        }
        // Tokens in a row often go to one group, and reading a group that was just written stalls.
        // So each group's tokens are counted apart.
        let mut used = vec![0_u8; slots / GROUP];
        for token in old {
            let mut group = self.home(Token(token));
            while usize::from(used[group]) == GROUP {
                group = (group + 1) % used.len();
            }
            self.slots[group * GROUP + usize::from(used[group])] = token;
            used[group] += 1;
        }
    }

    #[inline(always)]
    fn home(&self, token: Token) -> usize {
        let groups = (self.slots.len() / GROUP) as u64;
        ((u64::from(token.0.wrapping_mul(self.multiplier)) * groups) >> 32) as usize
    }

    /// The slot that holds `token`, or the empty one where it belongs. The table must have slots.
    #[inline]
    fn probe(&self, token: Token) -> usize {
        let ends_search = |slot: u32| (slot == token.0) | (slot == EMPTY);
        let (groups, _) = self.slots.as_chunks::<GROUP>();
        if groups.is_empty() {
            return self
                .slots
                .iter()
                .take_while(|&&slot| !ends_search(slot))
                .count();
        }
        let mut index = self.home(token);
        loop {
            let group = &groups[index];
            let ends = holding(group, token.0) | holding(group, EMPTY);
            if ends != 0 {
                return index * GROUP + ends.trailing_zeros() as usize;
            }
            index = (index + 1) & (groups.len() - 1);
        }
    }

    /// The tokens, plus the items that hide behind another's token.
    ///
    /// With M = 2²⁶, a token of rank r has probability 2^−r/M. So n items are expected to have
    /// Σ M·(1 − e^(−n·2^−r/M)) = n − n²/6M + n³/42M² − … tokens. Inverting that series gives the
    /// expected number of hidden items, and being rare events they are close to Poisson.
    pub(super) fn distinct(&self) -> Estimate<u64> {
        if self.len == 0 {
            return estimate::exact(0);
        }
        let seen = f64::from(self.len);
        let load = seen / f64::from(1 << PREFIX_BITS);
        let mean = (seen - 1.0) * load * (1.0 / 6.0 + load * (2.0 / 63.0));
        if mean <= (1.0 - DEFAULT_CONFIDENCE) / 2.0 {
            return interval::count(seen, seen, seen, self.len.into());
        }
        let deviation = libm::sqrt(mean);
        let hidden = Moments {
            mean,
            deviation,
            skewness: 1.0 / deviation,
        };
        let (lower, upper) = (seen + hidden.low(), seen + hidden.high().max(1.0));
        interval::count(seen + mean, lower, upper, self.len.into())
    }
}

/// A bit for each slot of `group` that holds `value`.
#[inline(always)]
fn holding(group: &[u32; GROUP], value: u32) -> u8 {
    equal_lanes(group, u32::MAX, value)
}

/// `slots` without the empty ones. It does not branch on a slot, since that could not be predicted.
fn packed(mut slots: Vec<u32>) -> Vec<u32> {
    let mut len = 0;
    for at in 0..slots.len() {
        let slot = slots[at];
        slots[len] = slot;
        len += usize::from(slot != EMPTY);
    }
    slots.truncate(len);
    slots
}

impl PartialEq for Tokens {
    fn eq(&self, other: &Self) -> bool {
        self.len == other.len && self.iter().all(|token| other.contains(token))
    }
}

impl Eq for Tokens {}
