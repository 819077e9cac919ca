//! `ORDER BY` with `LIMIT n` and no aggregate: the n first rows, in memory for about 2n.
//!
//! Rows are collected until they have doubled, and are then sorted and cut back. With a sliding
//! window, a row is kept unless n rows come before it that will stay in the window as long.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

use bumpalo::Bump;
use dipnet::internal::check;

use super::window::Recent;
use crate::aggregate::usable;
use crate::base::{
    Decoder, Encoder, Error, ErrorKind, FORMAT_VERSION, Loaded, MEMORY, Result, Time, Value,
    counted, grow, rank, with_slack,
};
use crate::exec::{Output, Pushed, Sortable};
use crate::expr::Scalar;
use crate::plan::{Limit, Plan};

/// A row's two allocations, and its place in the lists that sort it.
const ROW_OVERHEAD_BYTES: usize = 64;

#[derive(Clone, Debug)]
pub(crate) struct FirstRows {
    rows: Vec<Row>,
    /// How many rows the last cut left. They are in order, at the front.
    sorted: usize,
    bytes: usize,
    pub(super) recent: Option<Recent>,
}

#[derive(Clone, Debug)]
struct Row {
    keys: Box<[Sortable]>,
    /// The record's place in the stream, which settles ties.
    position: u64,
    /// Its place in a sliding window, or else 0.
    tick: i128,
    /// The record itself for `SELECT *`, and otherwise its encoded cells.
    content: Box<[u8]>,
}

fn limit(plan: &Plan) -> &Limit {
    (plan.steps().limit.as_ref()).expect("only a plan with a limit has this state")
}

impl Row {
    fn bytes(&self) -> usize {
        let keys: usize = self.keys.iter().map(Sortable::bytes).sum();
        with_slack(size_of::<Self>()) + ROW_OVERHEAD_BYTES + keys + self.content.len()
    }

    /// Compares this row with one of these keys and this position.
    #[inline]
    fn compare_with(&self, keys: &[Sortable], position: u64, limit: &Limit) -> Ordering {
        Sortable::compare(&self.keys, keys, &limit.order).then(self.position.cmp(&position))
    }

    fn compare(&self, other: &Self, limit: &Limit) -> Ordering {
        self.compare_with(&other.keys, other.position, limit)
    }

    fn write(&self, out: &mut Encoder<'_>) {
        self.keys.iter().for_each(|key| _ = out.put(key));
        out.put(&self.position).put(&self.tick).bytes(&self.content);
    }

    fn read(input: &mut Decoder<'_>, plan: &Plan) -> Loaded<Self> {
        let row = Self {
            keys: (limit(plan).order.iter().map(|_| input.get())).collect::<Loaded<_>>()?,
            position: input.get()?,
            tick: input.tick()?,
            content: input.bytes()?.into(),
        };
        if !plan.passes_records() {
            read_cells(&row.content, plan)?;
        }
        Ok(row)
    }
}

fn write_cell(cell: Scalar<'_>, out: &mut Encoder<'_>) {
    match cell {
        Scalar::Null => out.tag(0),
        Scalar::Number(number) => out.tag(1).put(&number),
        Scalar::Literal(text) | Scalar::Input(text, _) => out.tag(2).bytes(text),
        Scalar::Bool(truth) => out.tag(3).put(&truth),
        Scalar::Time(time) => out.tag(4).put(&time.0),
    };
}

fn read_cells(content: &[u8], plan: &Plan) -> Loaded<Vec<Value<'static>>> {
    let input = &mut Decoder::new(content, FORMAT_VERSION, None);
    let cells = plan.columns().iter().map(|_| {
        Ok(match input.tag("a cell", 5)? {
            0 => Value::Null,
            1 => Scalar::Number(input.get()?).into_value(),
            2 => Value::Text(input.bytes()?.to_vec().into()),
            3 => Value::Bool(input.get()?),
            _ => Value::Time(Time(input.tick()?)),
        })
    });
    let cells = cells.collect::<Loaded<_>>()?;
    check::intact(input.is_empty(), "bytes follow a row").map(|()| cells)
}

impl FirstRows {
    pub(super) fn new(plan: &Plan) -> Self {
        Self {
            rows: Vec::new(),
            sorted: 0,
            bytes: 0,
            recent: Recent::of(plan),
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(super) fn push(&mut self, pushed: Pushed<'_>, plan: &Plan) -> Result<()> {
        let (Pushed { records, rows, .. }, times, limit) = (pushed, pushed.times(), limit(plan));
        let (mut scratch, mut keys, mut cells, mut row) = (Bump::new(), Vec::new(), Vec::new(), 0);
        for index in 0..pushed.count {
            let tick = (self.recent.as_mut()).and_then(|recent| recent.take(pushed, times, index));
            if rows.index(row) != Some(index) {
                continue;
            }
            let position = rows.position(row);
            row += 1;
            scratch.reset();
            let scope = pushed.stage.scope(records, rows.buffer, &scratch, index);
            let values = limit.order.iter().map(|key| key.expr.eval(&scope));
            keys.clear();
            keys.extend(values.map(|value| Sortable::of_record(value, records.syntax, limit)));
            if self.is_beaten(&keys, position, limit) {
                continue;
            }
            cells.clear();
            for item in plan.steps().record_items() {
                write_cell(item.eval(&scope), &mut Encoder::new(&mut cells));
            }
            let content = match plan.passes_records() {
                true => records
                    .bytes(records.raw(index), rows.buffer)
                    .unwrap_or_default(),
                false => &cells,
            };
            let row = Row {
                keys: keys.drain(..).collect(),
                position,
                tick: tick.unwrap_or(0),
                content: content.into(),
            };
            self.add(row, plan)?;
        }
        Ok(())
    }

    /// Whether the last cut already rules such a row out, as it does nearly all.
    #[inline]
    fn is_beaten(&self, keys: &[Sortable], position: u64, limit: &Limit) -> bool {
        let last = (limit.rows.checked_sub(1)).and_then(|last| self.rows[..self.sorted].get(last));
        self.recent.is_none()
            && last.is_some_and(|it| it.compare_with(keys, position, limit).is_lt())
    }

    fn append(&mut self, row: Row) {
        self.bytes += row.bytes();
        grow(&mut self.rows, 1);
        self.rows.push(row);
    }

    fn add(&mut self, row: Row, plan: &Plan) -> Result<()> {
        self.append(row);
        let (limit, room) = (limit(plan), usable(plan.memory()));
        let is_full = self.bytes > room;
        if is_full || self.rows.len() / 2 > self.sorted.max(limit.rows).max(16) {
            self.cut(limit);
        }
        // Going on with less to spare would sort the rows again and again.
        if is_full && self.bytes > room - room / 16 {
            let rows = counted(self.rows.len() as u64, "row");
            let message = format!(
                "{MEMORY} cannot hold the {rows} that may be among the first: raise it, or lower the LIMIT"
            );
            return Err(Error::new(ErrorKind::Memory, message));
        }
        Ok(())
    }

    fn is_inside(&self) -> impl Fn(&Row) -> bool + use<> {
        let cutoff = self.recent.as_ref().map(Recent::cutoff);
        move |row| Some(row.tick) > cutoff
    }

    /// Sorts the rows, and drops those that can never be among the first.
    fn cut(&mut self, limit: &Limit) {
        let is_inside = self.is_inside();
        self.rows.retain(is_inside);
        self.rows.sort_unstable_by(|a, b| a.compare(b, limit));
        if self.recent.is_none() {
            self.rows.truncate(limit.rows);
        } else {
            // The n latest ticks of the rows so far.
            let mut latest = BinaryHeap::new();
            self.rows.retain(|row| {
                if latest.len() < limit.rows {
                    latest.push(Reverse(row.tick));
                    return true;
                }
                let outlived = latest.peek_mut().filter(|earliest| earliest.0 < row.tick);
                outlived.map(|mut earliest| earliest.0 = row.tick).is_some()
            });
        }
        self.rows.shrink_to(with_slack(self.rows.len()));
        self.sorted = self.rows.len();
        self.bytes = self.rows.iter().map(Row::bytes).sum();
    }

    pub(super) fn report(&self, plan: &Plan, output: &mut impl Output) -> Result<()> {
        let (limit, is_inside) = (limit(plan), self.is_inside());
        let rows = self.rows.iter().filter(|row| is_inside(row));
        for row in rank::first(rows, limit.rows, |a, b| a.compare(b, limit)) {
            match plan.passes_records() {
                true => output.record(&row.content)?,
                false => output.row(&read_cells(&row.content, plan)?)?,
            }
        }
        Ok(())
    }

    /// Adds the rows of `other`, whose records come `offset` positions after ours.
    pub(super) fn merge(&mut self, other: &Self, offset: u64, plan: &Plan) -> Result<()> {
        if let Some((ours, theirs)) = self.recent.as_mut().zip(other.recent.as_ref()) {
            ours.merge(theirs);
        }
        (other.rows.iter()).try_for_each(|row| self.add_later(row.clone(), offset, plan))
    }

    /// Merges the saved rows that follow `head`.
    pub(super) fn merge_saved(
        &mut self,
        head: &Self,
        input: &mut Decoder<'_>,
        offset: u64,
        plan: &Plan,
    ) -> Result<()> {
        self.merge(head, offset, plan)?;
        let (_sorted, count): (u64, u64) = (input.get()?, input.get()?);
        (0..count).try_for_each(|_| self.add_later(Row::read(input, plan)?, offset, plan))
    }

    fn add_later(&mut self, row: Row, offset: u64, plan: &Plan) -> Result<()> {
        let position = row.position.saturating_add(offset);
        self.add(Row { position, ..row }, plan)
    }

    pub(super) fn write(&self, out: &mut Encoder<'_>) {
        self.recent.iter().for_each(|recent| recent.write(out));
        out.put(&self.sorted).put(&self.rows.len());
        self.rows.iter().for_each(|row| row.write(out));
    }

    pub(super) fn read_head(input: &mut Decoder<'_>, plan: &Plan) -> Loaded<Self> {
        Ok(Self {
            recent: Recent::of(plan).map(|it| it.read(input)).transpose()?,
            ..Self::new(plan)
        })
    }

    pub(super) fn read_body(&mut self, input: &mut Decoder<'_>, plan: &Plan) -> Loaded<()> {
        let sorted = input.get()?;
        for _ in 0..input.get::<u64>()? {
            self.append(Row::read(input, plan)?);
        }
        let front = self.rows.get(..sorted);
        let is_sorted =
            front.is_some_and(|it| it.is_sorted_by(|a, b| a.compare(b, limit(plan)).is_le()));
        self.sorted = sorted;
        check::intact(is_sorted, "the rows are not in order")
    }
}
