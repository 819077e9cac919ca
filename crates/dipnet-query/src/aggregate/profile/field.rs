//! The values of one field, in its share of the memory.
//!
//! A cell is only counted, in a table of top keys. Its text is read as a number or a time when the
//! answer is asked for, or when the table drops it, and so once for all of its repeats. While the
//! table has dropped nothing, every figure comes from it and is exact.

use dipnet::internal::check;

use super::Profiling;
use super::cells::Cell;
use super::doorkeeper::Doorkeeper;
use super::facts::{Facts, Reader};
use crate::aggregate::{
    Accumulator, CACHED_BYTES, Context, Distinct, Input, Prefetch, Quantiles, Rows, Top, blocks,
};
use crate::base::{DecimalMark, Decoder, Encoder, Key, Loaded, Number, Result, number};

/// A table that has overflowed is only a buffer and a list of the commonest values. At this size it
/// stays in the processor's cache, and still holds thousands of them.
const BUFFER_BYTES: usize = 256 << 10;

/// What a field has to work with.
#[derive(Clone, Copy)]
pub(super) struct Share<'a> {
    pub(super) bytes: usize,
    pub(super) profiling: &'a Profiling,
    pub(super) context: Context,
}

impl Share<'_> {
    /// Enough for a standard error of 0.4%, if there is room.
    fn distinct_bytes(self) -> usize {
        256 + (self.bytes / 8).min(64 << 10)
    }

    fn quantile_bytes(self) -> usize {
        (self.bytes / 4).min(1 << 20)
    }

    fn doorkeeper_bytes(self) -> usize {
        (self.bytes / 16).clamp(8, 8 << 10)
    }

    fn table_bytes(self) -> usize {
        let summaries = size_of::<Dropped>() + self.distinct_bytes() + self.quantile_bytes();
        self.bytes
            .saturating_sub(summaries + self.doorkeeper_bytes())
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Profile {
    pub(super) values: Top,
    /// How the numbers among those values are written.
    mark: DecimalMark,
    /// Of the values that the table has dropped, once there are any.
    pub(super) dropped: Option<Box<Dropped>>,
}

#[derive(Clone, Debug)]
pub(super) struct Dropped {
    pub(super) summaries: Summaries,
    doorkeeper: Doorkeeper,
    /// How many of those values never got into the table.
    turned_away: u64,
}

#[derive(Clone, Debug)]
pub(super) struct Summaries {
    pub(super) facts: Facts,
    pub(super) distinct: Distinct,
    pub(super) quantiles: Quantiles,
}

#[inline(always)]
fn input(key: Key<'_>, number: Number, count: u64) -> Input<'_> {
    Input {
        key,
        number,
        weight: count.min(i64::MAX as u64) as i64,
        position: 0,
    }
}

/// Shrinks `state` if it has more than `bytes`.
#[inline]
fn fit<A: Accumulator>(state: &mut A, bytes: usize, context: Context) {
    if let Some(shrink) = A::SHRINK.filter(|_| state.heap_bytes() > bytes) {
        shrink(state, bytes, context);
    }
}

impl Summaries {
    fn new(share: Share<'_>) -> Self {
        let (mut distinct, context) = (Distinct::default(), share.context);
        // The table has held the keys themselves for as long as there was room.
        if let Some(into_sketch) = Distinct::SHRINK {
            into_sketch(&mut distinct, share.distinct_bytes(), context);
        }
        Self {
            facts: Facts::default(),
            distinct,
            quantiles: Quantiles::new(&(), context).expect("percentiles take any plan"),
        }
    }

    #[inline]
    pub(super) fn add(&mut self, key: Key<'_>, count: u64, reader: &mut Reader, share: &Share<'_>) {
        self.distinct.add(input(key, Number::ZERO, 1), &());
        if let Some(number) = self.facts.add(key.bytes, count, reader) {
            self.quantiles
                .add(input(Key::UNHASHED_EMPTY, number, count), &());
            fit(&mut self.quantiles, share.quantile_bytes(), share.context);
        }
    }

    fn merge(&mut self, other: &Self, context: Context) -> Result<()> {
        self.facts.merge(&other.facts);
        self.distinct.merge(&other.distinct, 0, context)?;
        self.quantiles.merge(&other.quantiles, 0, context)
    }
}

impl Dropped {
    /// What `dropped` holds, which is made if it is not there. The caller begins a round.
    fn ensure<'a>(dropped: &'a mut Option<Box<Self>>, share: Share<'_>) -> &'a mut Self {
        dropped.get_or_insert_with(|| {
            Box::new(Self {
                summaries: Summaries::new(share),
                doorkeeper: Doorkeeper::new(0, share.context.seed),
                turned_away: 0,
            })
        })
    }
}

impl Profile {
    pub(super) fn reader(&self, share: Share<'_>) -> Reader {
        Reader {
            mark: self.mark,
            times: share.profiling.times.clone(),
        }
    }

    /// How many values there have been.
    pub(super) fn count(&self) -> u64 {
        let turned_away = self.dropped.as_ref().map_or(0, |it| it.turned_away);
        self.values.total().saturating_add(turned_away)
    }

    /// Each value that the table holds, with its count since it was admitted.
    pub(super) fn held(&self) -> impl Iterator<Item = (&[u8], u64)> {
        (self.values.keys()).zip(self.values.counts().map(|[seen, _]| seen))
    }

    /// What the table may take before it drops some values.
    fn room(&self, share: Share<'_>) -> usize {
        let Some(dropped) = &self.dropped else {
            return share.table_bytes();
        };
        let room = share
            .table_bytes()
            .saturating_sub(dropped.summaries.facts.heap_bytes());
        room.clamp(share.bytes.min(BUFFER_BYTES) / 8, BUFFER_BYTES)
    }

    pub(super) fn add(&mut self, cells: &[Cell], rows: Rows<'_>, share: Share<'_>) {
        if cells.is_empty() {
            return;
        }
        self.set_mark(rows.columns.described.mark, share);
        let hashed = |cell: &Cell| {
            input(
                Key {
                    bytes: &[],
                    hash: cell.text.hash,
                },
                Number::ZERO,
                1,
            )
        };
        let mut reader = self.reader(share);
        for [now, soon, later] in blocks(0..cells.len()) {
            if self.values.heap_bytes() > CACHED_BYTES {
                (cells[later].iter())
                    .for_each(|it| self.values.prefetch(hashed(it), Prefetch::First));
                (cells[soon].iter())
                    .for_each(|it| self.values.prefetch(hashed(it), Prefetch::Second));
            }
            for key in cells[now].iter().filter_map(|cell| rows.key(cell.text)) {
                if !self.values.count_if_held(key) {
                    self.add_new(key, &mut reader, &share);
                }
            }
        }
    }

    /// Takes a value that the table does not hold.
    #[inline]
    fn add_new(&mut self, key: Key<'_>, reader: &mut Reader, share: &Share<'_>) {
        if let Some(dropped) = &mut self.dropped
            && dropped.doorkeeper.turns_away(key.bytes)
        {
            dropped.turned_away = dropped.turned_away.saturating_add(1);
            dropped.summaries.add(key, 1, reader, share);
            if dropped.doorkeeper.is_round_over() {
                self.begin_round(*share);
            }
            return;
        }
        self.values.add(input(key, Number::ZERO, 1), &());
        if self.values.heap_bytes() > self.room(*share) {
            self.fit(*share);
        }
    }

    /// Lets each value that is not held be turned away once more.
    fn begin_round(&mut self, share: Share<'_>) -> &mut Dropped {
        self.values.raise_floor();
        let dropped = Dropped::ensure(&mut self.dropped, share);
        dropped.doorkeeper = Doorkeeper::new(share.doorkeeper_bytes(), share.context.seed);
        dropped
    }

    /// Gives up what it must to stay in its share.
    pub(super) fn fit(&mut self, share: Share<'_>) {
        if self.values.heap_bytes() > self.room(share) {
            self.drop_down_to(self.room(share).min(BUFFER_BYTES), share);
        }
        if let Some(dropped) = &mut self.dropped {
            let summaries = &mut dropped.summaries;
            fit(
                &mut summaries.distinct,
                share.distinct_bytes(),
                share.context,
            );
            fit(
                &mut summaries.quantiles,
                share.quantile_bytes(),
                share.context,
            );
            if dropped.doorkeeper.heap_bytes() > share.doorkeeper_bytes() {
                self.begin_round(share);
            }
        }
    }

    fn drop_down_to(&mut self, bytes: usize, share: Share<'_>) {
        let mut reader = self.reader(share);
        let summaries = &mut Dropped::ensure(&mut self.dropped, share).summaries;
        (self.values).shrink_into(bytes, |text, count| {
            summaries.add(Key::new(text), count, &mut reader, &share)
        });
        // A value that was just dropped may now be turned away too.
        self.begin_round(share);
    }

    /// Turns to an input whose numbers are written with `mark`. Values that are held and would then
    /// mean something else have to be read first.
    fn set_mark(&mut self, mark: DecimalMark, share: Share<'_>) {
        let changes = |text| number::parse(text, mark) != number::parse(text, self.mark);
        if mark != self.mark && self.values.keys().any(changes) {
            self.drop_down_to(0, share);
        }
        self.mark = mark;
    }

    pub(super) fn merge(&mut self, other: &Self, share: Share<'_>) -> Result<()> {
        if other.values.total() > 0 {
            self.set_mark(other.mark, share);
        }
        self.values.merge(&other.values, 0, share.context)?;
        if let Some(theirs) = &other.dropped {
            let ours = self.begin_round(share);
            ours.turned_away = ours.turned_away.saturating_add(theirs.turned_away);
            ours.summaries.merge(&theirs.summaries, share.context)?;
        }
        self.fit(share);
        Ok(())
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let dropped = self.dropped.as_ref().map_or(0, |dropped| {
            let Summaries {
                facts,
                distinct,
                quantiles,
            } = &dropped.summaries;
            let summaries = facts.heap_bytes() + distinct.heap_bytes() + quantiles.heap_bytes();
            size_of::<Dropped>() + dropped.doorkeeper.heap_bytes() + summaries
        });
        self.values.heap_bytes() + dropped
    }

    pub(super) fn write(&self, out: &mut Encoder<'_>) {
        self.values.write(out.put(&self.mark));
        out.put(&self.dropped.is_some());
        if let Some(dropped) = &self.dropped {
            let Summaries {
                facts,
                distinct,
                quantiles,
            } = &dropped.summaries;
            distinct.write(out.put(facts));
            quantiles.write(out);
            dropped.doorkeeper.write(out.put(&dropped.turned_away));
        }
    }

    pub(super) fn read(input: &mut Decoder<'_>, context: Context) -> Loaded<Self> {
        let (mark, values) = (input.get()?, Top::read(input, &(), context)?);
        let dropped = match input.get()? {
            false => None,
            true => Some(Box::new(Dropped {
                summaries: Summaries {
                    facts: input.get()?,
                    distinct: Distinct::read(input, &(), context)?,
                    quantiles: Quantiles::read(input, &(), context)?,
                },
                turned_away: input.get()?,
                doorkeeper: Doorkeeper::read(input)?,
            })),
        };
        let is_sound =
            values.keys().all(|key| !key.is_empty()) && (dropped.is_some() || values.floor() == 0);
        check::intact(is_sound, "a field has an empty value, or has lost some")?;
        Ok(Self {
            values,
            mark,
            dropped,
        })
    }
}
