//! The operands of recent records, kept compactly so that a sliding window can be exact.
//!
//! The log is a list of chunks, and expires a chunk at a time, so nothing is ever copied. An entry
//! has only the parts that the plan uses, and its tick as a step from the one before. A group or a
//! key is written out once in each chunk, and after that by its number.

use std::collections::VecDeque;

use dipnet::internal::{check, error};

use crate::aggregate::{Columns, Rows};
use crate::base::{
    Decoder, Encoder, Error, FORMAT_VERSION, HashedSpan, Key, KeyTable, Loaded, Result, Span,
    check_tick, grow, with_slack,
};
use crate::plan::{Operands, Plan, Steps, Weight};

/// A chunk's place in the list, and its allocation.
const CHUNK_BYTES: usize = 112;

#[derive(Clone, Debug, Default)]
pub(super) struct Log {
    sealed: VecDeque<Chunk>,
    sealed_bytes: usize,
    open: Chunk,
    last_tick: i128,
    /// The groups and the keys of the open chunk, each with its number.
    known: [KeyTable<1>; 2],
}

#[derive(Clone, Debug, Default)]
pub(super) struct Chunk {
    entries: Vec<u8>,
    newest: Option<i128>,
}

/// Takes rows and their ticks.
pub(super) type Replay<'a, E> = &'a mut dyn FnMut(Rows<'_>, &[i128]) -> Result<(), E>;

/// Writes a text's number times two plus one, or else its length times two and its bytes.
#[inline]
fn write_text(out: &mut Encoder<'_>, text: Key<'_>, known: Option<&mut KeyTable<1>>) {
    if let Some(known) = known {
        if let Some(entry) = known.find(text) {
            out.put(&(2 * known.words(entry)[0] + 1));
            return;
        }
        known.insert(text, [known.len() as u64]);
    }
    out.put(&(2 * text.bytes.len())).raw(text.bytes);
}

#[inline]
fn read_text(input: &mut Decoder<'_>, known: &mut Vec<HashedSpan>) -> Loaded<HashedSpan> {
    let (length, is_number) = match input.get::<usize>()? {
        length if input.version == 1 => (length, false),
        code => (code / 2, code % 2 == 1),
    };
    if is_number {
        return (known.get(length).copied())
            .ok_or_else(|| error::damaged("a log names a key that it lacks"));
    }
    let hash = Key::new(input.raw(length)?).hash;
    check::intact(input.position() < Span::LIMIT, "a log is too long")?;
    let text = HashedSpan {
        span: Span::new(input.position() - length..input.position()),
        hash,
    };
    if input.version > 1 {
        known.push(text);
    }
    Ok(text)
}

/// Whether the log is of a sample, which keeps each record's place in the stream.
#[inline]
fn has_positions(steps: &Steps) -> bool {
    steps.operands.first().is_some_and(|it| it.verbatim)
}

/// Whether SQL's operand is one that can be null, as that of `Count(*)` cannot.
#[inline]
fn may_be_null(operands: &Operands) -> bool {
    !operands.key.is_empty() || operands.number.is_some()
}

impl Log {
    #[inline]
    pub(super) fn bytes(&self) -> usize {
        self.sealed_bytes + self.open_bytes()
    }

    #[inline]
    fn open_bytes(&self) -> usize {
        CHUNK_BYTES
            + with_slack(self.open.entries.len())
            + self.known[0].bytes()
            + self.known[1].bytes()
    }

    /// Adds a row. When that fills a chunk, those with no tick after `cutoff` expire.
    #[inline]
    pub(super) fn push(
        &mut self,
        tick: i128,
        rows: Rows<'_>,
        row: usize,
        cutoff: i128,
        plan: &Plan,
    ) {
        self.append(tick, rows, row, plan.steps());
        if self.open_bytes() > (plan.memory() / 32).clamp(1 << 10, 4 << 20) {
            self.seal();
            self.sealed.retain(|chunk| chunk.newest > Some(cutoff));
            self.sealed_bytes = self.sealed.iter().map(Chunk::bytes).sum();
        }
    }

    #[inline]
    fn append(&mut self, tick: i128, rows: Rows<'_>, row: usize, steps: &Steps) {
        /// Six varints at their longest.
        const NUMBERS: usize = 96;
        let (is_sql, group) = (steps.is_sql(), rows.group(row));
        if !is_sql && rows.inputs(0).get(row).is_none() {
            return;
        }
        self.open.newest = self.open.newest.max(Some(tick));
        let (entries, [groups, keys]) = (&mut self.open.entries, &mut self.known);
        grow(entries, NUMBERS + group.bytes.len());
        let out = &mut Encoder::new(entries);
        out.put(&(tick - std::mem::replace(&mut self.last_tick, tick)));
        if has_positions(steps) {
            out.put(&rows.position(row));
        }
        if !steps.groups.is_empty() {
            write_text(out, group, Some(groups));
        }
        for (index, operands) in steps.operands.iter().enumerate() {
            let input = rows.inputs(index).get(row);
            grow(entries, NUMBERS + input.map_or(0, |it| it.key.bytes.len()));
            let out = &mut Encoder::new(entries);
            if is_sql && may_be_null(operands) {
                out.put(&input.is_some());
            }
            let Some(input) = input else { continue };
            if !operands.key.is_empty() {
                // A sample's records have no hash, and seldom repeat.
                write_text(out, input.key, (!operands.verbatim).then_some(keys));
            }
            if operands.number.is_some() {
                out.put(&input.number);
            }
            if operands.weight.is_some() {
                out.put(&i128::from(input.weight));
            }
        }
    }

    fn seal(&mut self) {
        let mut chunk = std::mem::take(&mut self.open);
        chunk.entries.shrink_to_fit();
        self.sealed_bytes += chunk.bytes();
        self.sealed.push_back(chunk);
        (self.last_tick, self.known) = Default::default();
    }

    pub(super) fn chunks(&self) -> impl Iterator<Item = &Chunk> {
        self.sealed.iter().chain([&self.open])
    }

    /// Removes the oldest chunk, so that its memory can be used for what it is made into.
    pub(super) fn pop(&mut self) -> Option<Chunk> {
        if self.open.newest.is_some() {
            self.seal();
        }
        self.sealed
            .pop_front()
            .inspect(|chunk| self.sealed_bytes -= chunk.bytes())
    }

    pub(super) fn write(&self, out: &mut Encoder<'_>) {
        out.put(&(self.sealed.len() + 1));
        self.chunks()
            .for_each(|chunk| _ = out.bytes(&chunk.entries));
    }

    /// Gives `take` the rows of a saved log, and tells it when another chunk begins.
    pub(super) fn replay_saved<E: From<dipnet::Error>>(
        input: &mut Decoder<'_>,
        plan: &Plan,
        mut take: impl FnMut(Option<(Rows<'_>, &[i128])>) -> Result<(), E>,
    ) -> Result<(), E> {
        // Version 1 has one chunk, after a number that is not needed.
        let (version, count) = (input.version, input.get::<u64>()?);
        for chunk in 0..if version == 1 { 1 } else { count } {
            if chunk > 0 {
                take(None)?;
            }
            replay(
                input.bytes()?,
                version,
                i128::MIN,
                plan,
                &mut |rows, ticks| take(Some((rows, ticks))),
            )?;
        }
        Ok(())
    }

    pub(super) fn read(input: &mut Decoder<'_>, plan: &Plan) -> Loaded<Self> {
        let (mut log, has_chunks) = (Self::default(), input.version > 1);
        Self::replay_saved(input, plan, |rows| {
            let Some((rows, ticks)) = rows else {
                check::intact(log.open.newest.is_some(), "a chunk of a log is empty")?;
                log.seal();
                return Ok(());
            };
            for (row, &tick) in ticks.iter().enumerate() {
                match has_chunks {
                    true => log.append(tick, rows, row, plan.steps()),
                    false => log.push(tick, rows, row, i128::MIN, plan),
                }
            }
            Loaded::Ok(())
        })?;
        Ok(log)
    }
}

impl Chunk {
    fn bytes(&self) -> usize {
        CHUNK_BYTES + self.entries.len()
    }

    /// Gives `take` the entries whose tick is after `cutoff`, in the order that they came.
    pub(super) fn replay(&self, cutoff: i128, plan: &Plan, take: Replay<'_, Error>) -> Result<()> {
        match self.newest > Some(cutoff) {
            true => replay(&self.entries, FORMAT_VERSION, cutoff, plan, take),
            false => Ok(()),
        }
    }
}

fn replay<E: From<dipnet::Error>>(
    entries: &[u8],
    version: u16,
    cutoff: i128,
    plan: &Plan,
    take: Replay<'_, E>,
) -> Result<(), E> {
    let (steps, input) = (plan.steps(), &mut Decoder::new(entries, version, None));
    let (is_sql, accumulators) = (steps.is_sql(), steps.operands.len());
    let most_rows = (plan.memory() >> 11).min(entries.len() / 8).min(1024);
    let batch_rows = (most_rows / accumulators.max(1)).max(1);
    let (mut columns, mut ticks, mut before) = (Columns::new(accumulators), Vec::new(), 0);
    let ([mut groups, mut keys], mut tick) = ([Vec::new(), Vec::new()], 0i128);
    while !input.is_empty() {
        tick = check_tick(tick.saturating_add(input.get()?))?;
        let position = if has_positions(steps) {
            input.get()?
        } else {
            0u64
        };
        let group = (!steps.groups.is_empty())
            .then(|| read_text(input, &mut groups))
            .transpose()?;
        let is_inside = tick > cutoff;
        let index = u32::try_from(position.wrapping_sub(before));
        if is_inside && (ticks.len() == batch_rows || index.is_err()) {
            take(
                Rows {
                    columns: &columns,
                    buffer: entries,
                    before,
                },
                &ticks,
            )?;
            columns.clear();
            ticks.clear();
            before = position;
        }
        if is_inside {
            ticks.push(tick);
            columns.indexes.push(position.wrapping_sub(before) as u32);
            columns.groups.extend(group);
        }
        for (operands, column) in steps.operands.iter().zip(&mut columns.operands) {
            let is_null = is_sql && may_be_null(operands) && !input.get::<bool>()?;
            let key = (!operands.key.is_empty() && !is_null)
                .then(|| read_text(input, &mut keys))
                .transpose()?;
            let number = (operands.number.is_some() && !is_null)
                .then(|| input.get())
                .transpose()?;
            let weight = (operands.weight.as_ref())
                .map(|weight| read_weight(input, weight))
                .transpose()?;
            if is_inside {
                let key = key.unwrap_or(HashedSpan::NULL);
                column.keys.extend(operands.key.first().map(|_| key));
                column
                    .numbers
                    .extend(operands.number.as_ref().map(|_| number));
                column.weights.extend(weight);
            }
        }
    }
    take(
        Rows {
            columns: &columns,
            buffer: entries,
            before,
        },
        &ticks,
    )
}

fn read_weight(input: &mut Decoder<'_>, kind: &Weight) -> Loaded<i64> {
    let weight =
        i64::try_from(input.get::<i128>()?).map_err(|_| error::damaged("a weight is too large"))?;
    check::intact(
        weight >= 0 || kind.why_not_negative.is_none(),
        "a weight is negative",
    )
    .map(|()| weight)
}
