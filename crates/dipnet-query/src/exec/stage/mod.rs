//! The half of a plan that needs no state, and so can run on any thread: filtering, building and
//! hashing keys, and reading numbers.

mod cells;
mod keys;
mod plain;
mod scope;

use std::cell::{OnceCell, RefCell};

use bumpalo::Bump;

use crate::aggregate::{Cell, Columns, Kind};
use crate::base::{Error, ErrorKind, HashedSpan, Number, Time};
use crate::exec::{MissingValues, Records};
use crate::expr::{Expr, Scalar};
use crate::plan::{Passthrough, Plan, Steps, Work};
use keys::KeyBuilder;
use scope::RecordScope;

/// A record that stops the run.
#[derive(Clone, Debug)]
pub(crate) struct Refusal {
    pub(crate) index: usize,
    why: String,
}

impl Refusal {
    pub(crate) fn error(&self, records: &Records) -> Error {
        Error::new(
            ErrorKind::Record,
            format!("line {}: {}", records.line(self.index), self.why),
        )
    }
}

fn lacks_key_or_group<'a>(steps: &'a Steps, record: &RecordScope<'a>) -> bool {
    let mut parts = steps.groups.iter().chain(&steps.operands[0].key);
    parts.any(|part| matches!(part.eval(record), Scalar::Null))
}

/// One plan's view of a batch. A row is a record that the plan goes on to use.
#[derive(Debug)]
pub(crate) struct Stage {
    pub(crate) plan: Plan,
    /// The batch's column for each of the plan's fields.
    columns: Vec<usize>,
    /// The batch's clock, if the reader supplies the plan's times.
    clock: Option<usize>,
    /// Each record's time, if the plan computes it.
    computed_times: Vec<Option<Time>>,
    pub(crate) prepared: Columns,
    lowered: Vec<u8>,
    pub(crate) missing: RefCell<MissingValues>,
    /// There are no rows from this record on.
    pub(crate) refusal: OnceCell<Refusal>,
    /// No record after this many rows is looked at.
    most_rows: usize,
}

impl Stage {
    pub(crate) fn new(plan: &Plan, columns: Vec<usize>, clock: Option<usize>) -> Self {
        Self {
            plan: plan.clone(),
            missing: RefCell::new(MissingValues::new(plan.steps())),
            columns,
            clock,
            computed_times: Vec::new(),
            prepared: Columns::new(plan.steps().operands.len()),
            lowered: Vec::new(),
            refusal: OnceCell::new(),
            most_rows: usize::MAX,
        }
    }

    /// The same stage up to the last of so many `rows`, so that no later record is counted or refused.
    pub(crate) fn cut_to(&self, rows: usize, records: &Records, buffer: &[u8]) -> Self {
        let mut stage = Self::new(&self.plan, self.columns.clone(), self.clock);
        stage.most_rows = rows;
        stage.prepare(records, buffer);
        stage
    }

    /// How many of the batch's `records` the plan takes.
    pub(crate) fn taken(&self, records: &Records) -> usize {
        let rows = &self.prepared.indexes;
        match self.refusal.get() {
            Some(refusal) => refusal.index,
            None if rows.len() == self.most_rows => {
                rows.last().map_or(0, |last| *last as usize + 1)
            }
            None => records.len(),
        }
    }

    fn clear(&mut self) {
        self.prepared.clear();
        self.computed_times.clear();
        self.missing.get_mut().clear();
        self.refusal.take();
    }

    /// What each row adds to the stage, besides copies of its keys.
    pub(super) fn row_bytes(&self) -> usize {
        let operands = self.plan.steps().operands.iter().map(|operands| {
            usize::from(!operands.key.is_empty()) * size_of::<HashedSpan>()
                + usize::from(operands.number.is_some()) * size_of::<Option<Number>>()
                + usize::from(operands.weight.is_some()) * size_of::<i64>()
        });
        let computes_time = self.plan.steps().computed.clock.is_some();
        let time = usize::from(computes_time) * size_of::<Option<Time>>();
        let chosen = match self.plan.steps().kinds() {
            [Kind::Profiles(profiling)] => profiling.chosen.len() * 3 * size_of::<Cell>(),
            _ => 0,
        };
        chosen + size_of::<u32>() + size_of::<HashedSpan>() + time + operands.sum::<usize>()
    }

    /// Each record's time, if the plan has a clock.
    pub(crate) fn times<'a>(&'a self, records: &'a Records) -> Option<&'a [Option<Time>]> {
        match self.clock {
            Some(clock) => Some(records.times(clock)),
            None => self.plan.clock().map(|_| &self.computed_times[..]),
        }
    }

    pub(crate) fn prepare(&mut self, records: &Records, buffer: &[u8]) {
        self.pick_rows(records, buffer);
        self.gather_cells(records, buffer);
    }

    fn pick_rows(&mut self, records: &Records, buffer: &[u8]) {
        self.clear();
        if self.prepare_plainly(records, buffer).is_some() {
            return;
        }
        self.clear();
        let Self {
            ref plan,
            ref columns,
            ref clock,
            ref missing,
            ref refusal,
            ..
        } = *self;
        let (steps, is_sql) = (plan.steps(), plan.steps().is_sql());
        let group_layout = steps.group_layout();
        let mut scratch = Bump::new();
        let mut keys = KeyBuilder {
            copies: &mut self.prepared.copies,
            lowered: &mut self.lowered,
            ignore_case: plan.options().ignore_case,
        };

        'records: for index in 0..records.len() {
            if refusal.get().is_some() || self.prepared.indexes.len() == self.most_rows {
                break;
            }
            scratch.reset();
            let mut record = RecordScope {
                plan,
                columns,
                time: clock.and_then(|clock| records.times(clock)[index]),
                missing,
                refusal,
                records,
                buffer,
                scratch: &scratch,
                index,
            };
            if let Some(clock) = &steps.computed.clock {
                if let Scalar::Time(time) = clock.eval(&record) {
                    record.time = Some(time);
                }
                self.computed_times.push(record.time);
            }
            if (steps.clock.is_some() && record.time.is_none())
                || steps
                    .filter
                    .as_ref()
                    .is_some_and(|filter| filter.truth(&record) != Some(true))
            {
                continue;
            }
            if plan.options().invert && lacks_key_or_group(steps, &record) {
                // The plain sample drops such a record, so it belongs to the inverted one.
                let null_for = |parts: &[Expr]| parts.first().map(|_| HashedSpan::NULL);
                self.prepared.groups.extend(null_for(&steps.groups));
                (self.prepared.operands[0].keys).extend(null_for(&steps.operands[0].key));
                self.prepared.indexes.push(index as u32);
                continue;
            }
            let mut group = None;
            if !steps.groups.is_empty() {
                group = keys.build(&steps.groups, group_layout, is_sql, &record);
                if group.is_none() {
                    missing.borrow_mut().add_left_out(index);
                    continue;
                }
            }
            for (operands, columns) in steps.operands.iter().zip(&mut self.prepared.operands) {
                // A question has one accumulator, so skipping the record leaves no other a row ahead.
                if !keys.push_operands(columns, operands, is_sql, &record) {
                    missing.borrow_mut().add_left_out(index);
                    continue 'records;
                }
            }
            if let Work::Pass(Passthrough::Alert(items)) = &steps.work {
                // Rows are made later, but a bad number in one must be met here, in its turn.
                items
                    .iter()
                    .chain(steps.record_order().iter().map(|key| &key.expr))
                    .filter(|item| !matches!(item, Expr::Variable(_)))
                    .for_each(|item| _ = item.eval(&record));
            }
            self.prepared.groups.extend(group);
            self.prepared.indexes.push(index as u32);
        }
        if let Some(refusal) = refusal.get() {
            self.prepared
                .indexes
                .pop_if(|last| *last as usize == refusal.index);
        }
    }

    /// The scope in which to evaluate more expressions for the record at `index`.
    pub(crate) fn scope<'a>(
        &'a self,
        records: &'a Records,
        buffer: &'a [u8],
        scratch: &'a Bump,
        index: usize,
    ) -> RecordScope<'a> {
        let Self {
            plan,
            columns,
            missing,
            refusal,
            ..
        } = self;
        RecordScope {
            plan,
            columns,
            time: self.times(records).and_then(|times| times[index]),
            missing,
            refusal,
            records,
            buffer,
            scratch,
            index,
        }
    }
}
