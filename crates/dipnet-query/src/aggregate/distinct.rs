//! A distinct count: the keys themselves while they fit, and then a HyperLogLog.

use std::ops::{Range, RangeInclusive};
use std::slice;

use dipnet::distinct::HyperLogLog;
use dipnet::internal::{check, prefetch};
use dipnet::prelude::*;
use smallvec::SmallVec;

use super::Answer;
use super::accumulator::add_each;
use crate::aggregate::{
    Accumulator, AggregateFunction, Context, Dropped, Evidence, Input, Inputs, Operand, Prefetch,
    count_measure,
};
use crate::base::{Decoder, Encoder, Key, KeyTable, Loaded, Measure, Result, Value, same};

pub(super) const FUNCTIONS: &[AggregateFunction] = &[AggregateFunction::new(
    &["count"],
    "Count(DISTINCT x)",
    Operand::DistinctKey,
    Answer::Distinct(|distinct, _| Value::Measure(distinct.measure())),
)];

const PRECISIONS: RangeInclusive<u8> = 8..=18;
/// The boxes of a table and of a sketch.
const TABLE_BYTES: usize = 80;
const SKETCH_BYTES: usize = 160;

#[derive(Clone, Debug, Default)]
pub(crate) struct Distinct {
    keys: Keys,
    records: u64,
}

#[derive(Clone, Debug)]
enum Keys {
    List(KeyList),
    Table(Box<KeyTable<0>>),
    Sketch(Box<Sketched>),
}

impl Default for Keys {
    fn default() -> Self {
        Self::List(KeyList::default())
    }
}

#[derive(Clone, Debug)]
struct Sketched {
    registers: HyperLogLog,
    /// How many keys had been counted exactly.
    at_least: u64,
}

/// A few keys, each after a byte for its length. Where there are millions of groups most have
/// only a few, and a table for each would cost more than the keys.
#[derive(Debug, Default)]
struct KeyList {
    bytes: SmallVec<[u8; Self::INLINE]>,
    len: u8,
}

impl KeyList {
    const INLINE: usize = 56;
    const MOST_KEYS: u8 = 16;
    const MOST_BYTES: usize = 504;

    /// What is allocated for a list of so many bytes. Few sizes mean few moves, and each leaves
    /// room in a power of two for the allocator's own word.
    #[inline]
    fn allocation(bytes: usize) -> usize {
        if bytes <= Self::INLINE {
            0
        } else {
            (bytes + 8).next_power_of_two().max(128) - 8
        }
    }

    #[inline]
    fn iter(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.bytes[..];
        std::iter::from_fn(move || {
            let length = *rest.split_off_first()?;
            rest.split_off(..usize::from(length))
        })
    }

    /// Returns false, and changes nothing, if the key is new and does not fit.
    #[inline(always)]
    fn insert(&mut self, key: &[u8]) -> bool {
        if self.iter().any(|known| same(known, key)) {
            return true;
        }
        let bytes = self.bytes.len() + 1 + key.len();
        if self.len == Self::MOST_KEYS || bytes > Self::MOST_BYTES || key.len() > u8::MAX.into() {
            return false;
        }
        if bytes > self.bytes.capacity() {
            self.bytes.grow(Self::allocation(bytes));
        }
        self.bytes.push(key.len() as u8);
        self.bytes.extend_from_slice(key);
        self.len += 1;
        true
    }
}

impl Clone for KeyList {
    fn clone(&self) -> Self {
        Self {
            bytes: SmallVec::from_slice(&self.bytes),
            len: self.len,
        }
    }
}

impl Keys {
    #[inline(always)]
    fn insert(&mut self, key: Key<'_>) {
        match self {
            Self::Sketch(sketch) => sketch.registers.update(key.bytes),
            Self::Table(table) if table.find(key).is_none() => drop(table.insert(key, [])),
            Self::Table(_) => {}
            Self::List(list) => {
                if !list.insert(key.bytes) {
                    self.outgrow_list(key);
                }
            }
        }
    }

    #[cold]
    fn outgrow_list(&mut self, key: Key<'_>) {
        let mut table = Box::<KeyTable<0>>::default();
        for key in self.iter().map(Key::new).chain([key]) {
            table.insert(key, []);
        }
        *self = Self::Table(table);
    }

    /// The keys in the order of their arrival. A sketch has none.
    fn iter(&self) -> impl Iterator<Item = &[u8]> {
        let (list, table) = match self {
            Self::List(list) => (Some(list), None),
            Self::Table(table) => (None, Some(table)),
            Self::Sketch(_) => (None, None),
        };
        let in_table = table
            .into_iter()
            .flat_map(|table| table.entries().map(|entry| table.key(entry)));
        list.into_iter().flat_map(KeyList::iter).chain(in_table)
    }

    /// How many keys there surely are.
    #[inline]
    fn at_least(&self) -> u64 {
        match self {
            Self::List(list) => list.len.into(),
            Self::Table(table) => table.len() as u64,
            Self::Sketch(sketch) => sketch.at_least,
        }
    }

    /// Records that there are at least `count`, which a sketch could otherwise put in doubt.
    fn note_at_least(&mut self, count: u64) {
        if let Self::Sketch(sketch) = self {
            sketch.at_least = sketch.at_least.max(count);
        }
    }

    /// The sketch, after making it or lowering it to at most `precision`.
    fn sketch_at(&mut self, precision: u8, seed: Seed) -> Result<&mut Sketched> {
        if !matches!(self, Self::Sketch(_)) {
            let mut registers = HyperLogLog::with_precision(precision, seed)?;
            registers.update_batch(self.iter());
            *self = Self::Sketch(Box::new(Sketched {
                registers,
                at_least: self.at_least(),
            }));
        }
        let Self::Sketch(sketch) = self else {
            unreachable!("a sketch was just made")
        };
        sketch
            .registers
            .reduce_precision(precision.min(sketch.registers.precision()))?;
        Ok(sketch)
    }

    fn merge_sketch(&mut self, theirs: &Sketched, seed: Seed) -> Result<()> {
        let ours = self.sketch_at(theirs.registers.precision(), seed)?;
        let mut registers = theirs.registers.clone();
        registers.reduce_precision(ours.registers.precision())?;
        ours.registers.merge(&registers)?;
        ours.at_least = ours.at_least.max(theirs.at_least);
        Ok(())
    }
}

impl Sketched {
    fn read(input: &mut Decoder<'_>, seed: Seed) -> Loaded<Self> {
        let (at_least, registers): (u64, HyperLogLog) = (input.get()?, input.summary()?);
        let fits = registers.seed() == seed && PRECISIONS.contains(&registers.precision());
        check::intact(fits, "a HyperLogLog does not fit its plan")?;
        Ok(Self {
            registers,
            at_least,
        })
    }
}

impl Distinct {
    /// Every key, unless they have been given up for a sketch.
    pub(crate) fn exact_keys(&self) -> Option<impl Iterator<Item = &[u8]>> {
        (!matches!(self.keys, Keys::Sketch(_))).then(|| self.keys.iter())
    }

    fn shrink(&mut self, bytes: usize, context: Context) {
        // For a moment both forms exist, and the new one must fit in what the budget keeps spare.
        let registers = bytes
            .saturating_sub(SKETCH_BYTES)
            .min(context.memory / 8)
            .max(1);
        let precision = (registers.ilog2() as u8).clamp(*PRECISIONS.start(), *PRECISIONS.end());
        (self.keys.sketch_at(precision, context.seed)).expect("the precision is in range");
    }

    /// The estimate, and the least and the most that the count can be.
    #[inline]
    fn estimate(&self) -> [u64; 3] {
        match &self.keys {
            Keys::Sketch(sketch) => self.estimate_by(sketch),
            exact => [exact.at_least(); 3],
        }
    }

    fn estimate_by(&self, sketch: &Sketched) -> [u64; 3] {
        let estimate = sketch.registers.distinct();
        // One interval in a hundred misses, and a result may have thousands of rows. Reaching
        // twice as far, to about five standard errors, makes a miss among them unlikely too.
        let value = estimate.value().max(1) as f64;
        let twice_as_far = |bound: u64| bound as f64 * (bound as f64 / value);
        let lower = (twice_as_far(estimate.lower()) as u64).saturating_sub(1);
        let upper = (twice_as_far(estimate.upper()).ceil() as u64).saturating_add(1);
        [estimate.value(), lower, upper].map(|count| count.max(sketch.at_least).min(self.records))
    }

    fn measure(&self) -> Measure {
        let [value, lower, upper] = self.estimate();
        count_measure(value, lower, upper, 0)
    }
}

impl Accumulator for Distinct {
    type Parameters = ();
    const MAY_BE_APPROXIMATE: bool = true;
    const SHRINK: Option<fn(&mut Self, usize, Context)> = Some(Self::shrink);
    /// The largest step is when its short list of keys becomes a table.
    const MOST_GROWTH: Option<usize> = Some(640);

    fn new(_: &(), _: Context) -> Result<Self> {
        Ok(Self::default())
    }

    #[inline(always)]
    fn add(&mut self, input: Input<'_>, _: &()) {
        self.records = self.records.saturating_add(1);
        self.keys.insert(input.key);
    }

    fn merge(&mut self, other: &Self, _: u64, context: Context) -> Result<()> {
        self.records = self.records.saturating_add(other.records);
        match (&mut self.keys, &other.keys) {
            (ours, Keys::Sketch(theirs)) => return ours.merge_sketch(theirs, context.seed),
            (Keys::Sketch(ours), theirs) => ours.registers.update_batch(theirs.iter()),
            (Keys::Table(ours), Keys::Table(theirs)) => ours.absorb(theirs, |ours, key, []| {
                if ours.find(key).is_none() {
                    ours.insert(key, []);
                }
            }),
            (ours, theirs) => theirs.iter().for_each(|key| ours.insert(Key::new(key))),
        }
        self.keys.note_at_least(other.keys.at_least());
        Ok(())
    }

    #[inline]
    fn heap_bytes(&self) -> usize {
        match &self.keys {
            // An eighth more is for that word, and for what the allocator cannot reuse.
            Keys::List(list) => KeyList::allocation(list.bytes.len()) / 8 * 9,
            Keys::Table(table) => TABLE_BYTES + table.bytes(),
            Keys::Sketch(sketch) => SKETCH_BYTES + (1 << sketch.registers.precision()),
        }
    }

    fn holds_raw_keys(&self) -> bool {
        self.keys.iter().next().is_some()
    }

    #[inline]
    fn as_dropped(&self) -> Dropped {
        Dropped::counting(self.estimate()[2])
    }

    fn write(&self, out: &mut Encoder<'_>) {
        out.put(&self.records);
        if let Keys::Sketch(sketch) = &self.keys {
            out.tag(1).put(&sketch.at_least).summary(&sketch.registers);
        } else {
            out.tag(0).put(&self.keys.at_least());
            self.keys.iter().for_each(|key| _ = out.bytes(key));
        }
    }

    fn read(input: &mut Decoder<'_>, _: &(), context: Context) -> Loaded<Self> {
        let records = input.get()?;
        let keys = if input.tag("a distinct count", 2)? == 0 {
            let (table, mut list): (KeyTable<0>, _) = (input.get()?, KeyList::default());
            let are_few = table.entries().all(|entry| list.insert(table.key(entry)));
            match are_few {
                true => Keys::List(list),
                false => Keys::Table(Box::new(table)),
            }
        } else {
            Keys::Sketch(Box::new(Sketched::read(input, context.seed)?))
        };
        check_records(keys.at_least(), records).map(|()| Self { keys, records })
    }

    #[inline(always)]
    fn prefetch(&self, inputs: Inputs<'_>, row: usize, step: Prefetch) {
        match (&self.keys, step) {
            (Keys::List(list), Prefetch::First) if list.bytes.spilled() => {
                for at in [0, 64, list.bytes.len()] {
                    prefetch(&list.bytes, at);
                }
            }
            (Keys::Table(table), Prefetch::First) => table.prefetch_slot(inputs.hash(row)),
            (Keys::Table(table), Prefetch::Second) => table.prefetch_entry(inputs.hash(row)),
            (Keys::Sketch(sketch), Prefetch::First) => prefetch(slice::from_ref(&**sketch), 0),
            (Keys::Sketch(sketch), Prefetch::Second) => sketch.registers.prefetch(inputs.key(row)),
            _ => {}
        }
    }

    fn add_rows(&mut self, inputs: Inputs<'_>, rows: Range<usize>, room: usize, _: &()) -> usize {
        let fits = self.heap_bytes() <= room;
        let (Keys::Sketch(sketch), true) = (&mut self.keys, fits) else {
            return add_each(self, inputs, rows, room, &());
        };
        for input in inputs.each(rows.clone()) {
            self.records = self.records.saturating_add(1);
            sketch.registers.update(input.key.bytes);
        }
        rows.end
    }

    fn merge_saved(
        &mut self,
        input: &mut Decoder<'_>,
        room: usize,
        _: u64,
        _: &(),
        context: Context,
    ) -> Result<bool> {
        let (records, mut has_shrunk): (u64, _) = (input.get()?, false);
        self.records = self.records.saturating_add(records);
        let count = if input.tag("a distinct count", 2)? == 0 {
            let count = input.get()?;
            for _ in 0..count {
                self.keys.insert(Key::new(input.key()?));
                if self.heap_bytes() > room {
                    self.shrink(room, context);
                    has_shrunk = true;
                }
            }
            self.keys.note_at_least(count);
            count
        } else {
            let theirs = Sketched::read(input, context.seed)?;
            self.keys.merge_sketch(&theirs, context.seed)?;
            theirs.at_least
        };
        check_records(count, records)?;
        Ok(has_shrunk)
    }
}

fn check_records(keys: u64, records: u64) -> Loaded<()> {
    check::intact(keys <= records, "there are more keys than records")
}

impl Evidence<'_, Distinct> {
    #[inline]
    pub(crate) fn measure(&self, context: Context) -> Measure {
        let [mut value, lower, mut upper] = self.held.estimate();
        if let Some(edge) = self.edge {
            let mut both = self.held.clone();
            let merged = both.merge(edge, 0, context);
            let [with_edge, _, most] = merged.map_or([value, 0, u64::MAX], |()| both.estimate());
            (value, upper) = (
                value.saturating_add(self.likely(with_edge.saturating_sub(value))),
                most,
            );
        }
        count_measure(value, lower, upper.saturating_add(self.dropped.count()), 0)
    }
}
