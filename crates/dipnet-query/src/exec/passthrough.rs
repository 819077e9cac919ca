//! Plans that pass records on one at a time: `filter`, `uniq` and `sample --rate`.

use dipnet::Fingerprinter;
use dipnet::filters::{BlockedBloom, Bloom};
use dipnet::prelude::*;
use dipnet::sampling::KeySampler;

use crate::aggregate::{Rows, blocks, percent, usable};
use crate::base::{
    Decoder, EXACT, Encoder, Error, ErrorKind, Key, KeyTable, Loaded, MEMORY, Notice, NoticeKind,
    Result, counted,
};
use crate::plan::Plan;

/// Gets each row that passes.
pub(super) type Pass<'a> = &'a mut dyn FnMut(usize) -> Result<()>;

fn key_of(rows: Rows<'_>, row: usize) -> Key<'_> {
    rows.inputs(0)
        .get(row)
        .map_or(Key::UNHASHED_EMPTY, |input| input.key)
}

pub(super) fn filter(members: &Bloom, invert: bool, rows: Rows<'_>, pass: Pass<'_>) -> Result<()> {
    let found = members.contains_batch((0..rows.len()).map(|row| key_of(rows, row).bytes));
    found
        .into_iter()
        .enumerate()
        .filter(|(_, found)| *found != invert)
        .try_for_each(|(row, _)| pass(row))
}

/// The keys that `uniq` has seen: themselves while they fit, and then in a filter.
#[derive(Clone, Debug)]
pub(crate) enum Seen {
    Keys(KeyTable<0>),
    /// Of the keys' fingerprints, which can outlive the table while the filter takes its memory.
    Filter(Box<BlockedBloom>),
}

impl Seen {
    pub(super) fn push(&mut self, rows: Rows<'_>, plan: &Plan, pass: Pass<'_>) -> Result<()> {
        let hasher = Fingerprinter::new(plan.options().seed);
        for [now, soon, later] in blocks(0..rows.len()) {
            if let Self::Keys(keys) = self {
                keys.prefetch(rows.inputs(0).hashes(soon), rows.inputs(0).hashes(later));
            }
            for row in now {
                if self.insert(key_of(rows, row), hasher, plan)? {
                    pass(row)?;
                }
            }
        }
        Ok(())
    }

    /// Whether the key is new.
    #[inline]
    fn insert(&mut self, key: Key<'_>, hasher: Fingerprinter, plan: &Plan) -> Result<bool> {
        let keys = match self {
            Self::Filter(filter) => return Ok(filter.insert(&hasher.fingerprint(key.bytes))),
            Self::Keys(keys) if keys.find(key).is_some() => return Ok(false),
            Self::Keys(keys) => keys,
        };
        // A run may be resumed with less memory than its keys take, or even their fingerprints.
        let room = (plan.memory() - plan.memory() / 32)
            .saturating_sub(8 * (keys.len() + 1))
            .max(plan.memory() / 2);
        if keys.bytes() + KeyTable::<0>::entry_bytes(key.bytes) <= room {
            keys.insert(key, []);
            return Ok(true);
        }
        if plan.options().exact {
            let keys = counted(keys.len() as u64, "key");
            let message = format!(
                "{MEMORY} is full after {keys}, so the output is not complete: raise it, or leave out {EXACT} and risk dropping a new key"
            );
            return Err(Error::new(ErrorKind::Memory, message));
        }
        let mut fingerprints = Vec::with_capacity(keys.len() + 1);
        fingerprints.extend(
            keys.entries()
                .map(|entry| hasher.fingerprint(keys.key(entry))),
        );
        fingerprints.push(hasher.fingerprint(key.bytes));
        *keys = KeyTable::default();
        // Few bits a key, since nothing says how many more keys will come.
        let mut filter =
            BlockedBloom::with_shape((room / 64) as u64 * 512, 8, plan.options().seed)?;
        filter.update_batch(&fingerprints);
        *self = Self::Filter(Box::new(filter));
        Ok(true)
    }

    pub(super) fn bytes(&self) -> usize {
        match self {
            Self::Keys(keys) => keys.bytes(),
            Self::Filter(filter) => filter.memory_bytes(),
        }
    }

    pub(super) fn notice(&self) -> Option<Notice> {
        let Self::Filter(filter) = self else {
            return None;
        };
        let rate = percent(filter.false_positive_rate());
        let message = format!(
            "the keys outgrew {MEMORY}, so a new one may be dropped as a repeat; that chance grows, and is now about {rate}"
        );
        Some(Notice::new(NoticeKind::FalsePositives, message))
    }

    pub(super) fn write(&self, out: &mut Encoder<'_>) {
        match self {
            Self::Keys(keys) => out.tag(0).put(keys),
            Self::Filter(filter) => out.tag(1).summary(&**filter),
        };
    }

    pub(super) fn read(input: &mut Decoder<'_>) -> Loaded<Self> {
        Ok(match input.tag("the keys of uniq", 2)? {
            0 => Self::Keys(input.get()?),
            _ => Self::Filter(Box::new(input.summary()?)),
        })
    }
}

/// Samples at a rate. With groups, `strata` holds how far each is towards its next record.
///
/// A group's records are taken at even steps from a random start, so it gets its share to within
/// one. Groups that do not fit in memory are sampled by chance alone, at the same rate.
pub(super) fn sample(
    rate: f64,
    strata: &mut KeyTable<1>,
    rows: Rows<'_>,
    plan: &Plan,
    pass: Pass<'_>,
) -> Result<()> {
    let (steps, seed) = (plan.steps(), plan.options().seed);
    let (sampler, hasher) = (KeySampler::with_rate(rate, seed)?, Fingerprinter::new(seed));
    let step = (rate * (1u128 << 64) as f64) as u64;
    for row in 0..rows.len() {
        // Only an inverted sample gets the records that lack their key or their group.
        if rows.inputs(0).get(row).is_none() || rows.lacks_group(row) {
            pass(row)?;
            continue;
        }
        let group = rows.group(row);
        let stratum = if steps.groups.is_empty() || rate == 1.0 {
            None
        } else {
            strata.find(group).or_else(|| {
                let fits = strata.bytes() + KeyTable::<1>::entry_bytes(group.bytes)
                    <= usable(plan.memory());
                fits.then(|| strata.insert(group, [hasher.fingerprint(group.bytes)]))
            })
        };
        let keeps = match stratum {
            Some(entry) => {
                let (progress, wrapped) = strata.words(entry)[0].overflowing_add(step);
                strata.set_words(entry, [progress]);
                wrapped
            }
            None if steps.operands[0].key.is_empty() => sampler.keeps(&rows.position(row)),
            None => sampler.keeps(key_of(rows, row).bytes),
        };
        if keeps != plan.options().invert {
            pass(row)?;
        }
    }
    Ok(())
}
