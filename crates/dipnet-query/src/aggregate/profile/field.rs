//! The values of one field, in its share of the memory.
//!
//! A cell is only counted, in a table of top keys. Its text is read as a number or a time when the
//! answer is asked for, or when the table drops it, and so once for all of its repeats. While the
//! table has dropped nothing, every figure comes from it and is exact.

use dipnet::hash::Fingerprinter;
use dipnet::internal::check;

use super::cells::Cell;
use super::doorkeeper::Doorkeeper;
use super::facts::Reader;
use super::share::{BUFFER_BYTES, FIXED_BYTES, Share};
use super::summaries::Summaries;
use crate::aggregate::{Accumulator, Context, Input, Prefetch, Rows, Top, blocks};
use crate::base::{DecimalMark, Decoder, Encoder, Key, Loaded, Number, Result, number};

const _: () = assert!(size_of::<Dropped>() <= FIXED_BYTES - 256);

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

/// One occurrence of `key`.
#[inline(always)]
fn once(key: Key<'_>) -> Input<'_> {
    Input {
        key,
        number: Number::ZERO,
        weight: 1,
        position: 0,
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
            hasher: Fingerprinter::new(share.context.seed),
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
        match self.dropped {
            None => share.table_bytes(),
            Some(_) => share.table_bytes().min(BUFFER_BYTES),
        }
    }

    pub(super) fn add(&mut self, cells: &[Cell], rows: Rows<'_>, share: Share<'_>) {
        if cells.is_empty() {
            return;
        }
        self.set_mark(rows.columns.described.mark, share);
        // These wait to be summarised in a loop of their own, which no table look-up holds back.
        let mut turned_away = Vec::with_capacity(self.dropped.as_ref().map_or(0, |_| cells.len()));
        let mut room = self.room(share);
        for [now, soon, later] in blocks(0..cells.len()) {
            if self.values.heap_bytes() > BUFFER_BYTES {
                (cells[later].iter())
                    .for_each(|it| self.values.prefetch_hash(it.text.hash, Prefetch::First));
                (cells[soon].iter())
                    .for_each(|it| self.values.prefetch_hash(it.text.hash, Prefetch::Second));
            }
            for cell in &cells[now] {
                let key = rows.key(cell.text).unwrap_or(Key::UNHASHED_EMPTY);
                if self.values.count_if_held(key) {
                    continue;
                } else if self.turns_away(cell.fingerprint, &share) {
                    turned_away.push((key.bytes, cell.fingerprint));
                    continue;
                }
                self.values.add(once(key), &());
                if self.values.heap_bytes() > room {
                    self.summarise(&mut turned_away, share);
                    self.fit(share);
                    room = self.room(share);
                }
            }
        }
        self.summarise(&mut turned_away, share);
    }

    /// Whether a value that the table does not hold is to stay out of it.
    #[inline(always)]
    fn turns_away(&mut self, fingerprint: u64, share: &Share<'_>) -> bool {
        let Some(Dropped { doorkeeper, .. }) = self.dropped.as_deref_mut() else {
            return false;
        };
        if !doorkeeper.turns_away(fingerprint) {
            return false;
        } else if doorkeeper.is_round_over() {
            self.begin_round(*share);
        }
        true
    }

    /// Empties a list of values that were turned away.
    fn summarise(&mut self, values: &mut Vec<(&[u8], u64)>, share: Share<'_>) {
        if !values.is_empty() {
            let mut reader = self.reader(share);
            let dropped = Dropped::ensure(&mut self.dropped, share);
            dropped.turned_away = dropped.turned_away.saturating_add(values.len() as u64);
            dropped.summaries.add_all(values, &mut reader, &share);
            values.clear();
        }
    }

    /// Lets each value that is not held be turned away once more.
    #[cold]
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
            dropped.summaries.fit(share);
            if dropped.doorkeeper.heap_bytes() > share.doorkeeper_bytes() {
                self.begin_round(share);
            }
        }
    }

    fn drop_down_to(&mut self, bytes: usize, share: Share<'_>) {
        let mut reader = self.reader(share);
        let summaries = &mut Dropped::ensure(&mut self.dropped, share).summaries;
        (self.values).shrink_into(bytes, |text, count| {
            summaries.add(text, count, &mut reader, &share)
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
            FIXED_BYTES + dropped.doorkeeper.heap_bytes() + dropped.summaries.heap_bytes()
        });
        self.values.heap_bytes() + dropped
    }

    pub(super) fn write(&self, out: &mut Encoder<'_>) {
        self.values.write(out.put(&self.mark));
        out.put(&self.dropped.is_some());
        if let Some(dropped) = &self.dropped {
            dropped.summaries.write(out);
            dropped.doorkeeper.write(out.put(&dropped.turned_away));
        }
    }

    pub(super) fn read(input: &mut Decoder<'_>, context: Context) -> Loaded<Self> {
        let (mark, values) = (input.get()?, Top::read(input, &(), context)?);
        let dropped = match input.get()? {
            false => None,
            true => Some(Box::new(Dropped {
                summaries: Summaries::read(input, context)?,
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
