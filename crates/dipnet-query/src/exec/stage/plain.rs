//! The tuned path of a stage, for a plan that reads fields of every record, bare or sliced as
//! `UrlPath` slices them.
//!
//! It works a column at a time, with no expressions. At the first value that is missing or
//! unreadable it gives up, and the general path does the batch again.

use dipnet::internal::table_hasher;

use super::Stage;
use crate::base::{DecimalMark, HashedSpan, KeyLayout, Number, Span, number, push_part};
use crate::exec::Records;
use crate::expr::{Body, Expr, Variable};
use crate::plan::{Passthrough, Work};

/// The fields of a batch, as one plan names them.
struct BatchFields<'a> {
    records: &'a Records,
    buffer: &'a [u8],
    columns: &'a [usize],
}

/// A function that picks a part of some text.
type Slicer = fn(&[u8]) -> &[u8];

/// The slicer that `expr` calls, and its argument.
fn as_slice_of(expr: &Expr) -> Option<(Slicer, &Expr)> {
    match expr {
        Expr::Call(function, arguments) => match function.body {
            Body::Slice(pick) => Some((pick, &arguments[0])),
            Body::Total(_) | Body::Partial(_) => None,
        },
        _ => None,
    }
}

fn is_plain(expr: &Expr) -> bool {
    matches!(expr, Expr::Variable(Variable::Field(_)))
        || as_slice_of(expr).is_some_and(|(_, inner)| is_plain(inner))
}

/// Reads a number that is not short. It is out of line, so that the loop over short ones stays small.
#[inline(never)]
fn read_into(slot: &mut Option<Number>, text: &[u8], mark: DecimalMark) -> Option<()> {
    *slot = Some(number::parse(text, mark).ok()?);
    Some(())
}

impl BatchFields<'_> {
    /// The column that `expr` reads, if it is a bare field. The inner `None` is the whole record.
    #[inline]
    fn column(&self, expr: &Expr) -> Option<Option<usize>> {
        match expr {
            Expr::Variable(Variable::Field(field)) => Some(self.columns.get(*field).copied()),
            _ => None,
        }
    }

    #[inline]
    fn text(&self, index: usize, column: Option<usize>) -> Option<&[u8]> {
        self.records
            .bytes(self.records.span(index, column), self.buffer)
    }

    /// One of a key's several parts.
    #[inline]
    fn part(&self, index: usize, expr: &Expr) -> Option<&[u8]> {
        match self.column(expr) {
            Some(column) => self.text(index, column),
            None => self.sliced(index, expr),
        }
    }

    fn sliced(&self, index: usize, expr: &Expr) -> Option<&[u8]> {
        let (pick, inner) = as_slice_of(expr)?;
        self.part(index, inner).map(pick)
    }

    /// Sets the span of each record's key, which has one part.
    fn spans(&self, expr: &Expr, keys: &mut [HashedSpan], copies: &mut Vec<u8>) -> Option<()> {
        if let Some((pick, inner)) = as_slice_of(expr) {
            self.spans(inner, keys, copies)?;
            for key in keys {
                let whole = key.span.get(self.buffer, copies)?;
                key.span = key.span.narrowed(whole, pick(whole));
            }
            return Some(());
        }
        let column = self.column(expr)?;
        for (index, key) in keys.iter_mut().enumerate() {
            key.span = self.records.span(index, column);
            if !key.span.is_in_buffer() {
                let text = self.text(index, column)?;
                key.span = Span::copied(copies, |out| out.extend_from_slice(text));
            }
        }
        Some(())
    }

    /// Fills `numbers` with each record's number.
    fn numbers(&self, column: Option<usize>, numbers: &mut Vec<Option<Number>>) -> Option<()> {
        let mark = self.records.syntax.decimal_mark;
        numbers.resize(self.records.len(), None);
        for (index, slot) in numbers.iter_mut().enumerate() {
            // Each case writes the slot itself. A number that is built first and copied after
            // stalls the processor for as long as reading it took.
            match self
                .text(index, column)
                .map(|text| (text, number::parse_short(text, mark)))
            {
                Some((_, Some((units, places)))) => {
                    *slot = Some(Number::scaled(units.into(), places))
                }
                Some((text, None)) => read_into(slot, text, mark)?,
                None => *slot = Some(self.records.number(self.records.span(index, column))?),
            }
        }
        Some(())
    }

    /// Fills `keys` with each record's key, which `parts` make.
    fn keys(
        &self,
        parts: &[Expr],
        layout: KeyLayout,
        keys: &mut Vec<HashedSpan>,
        copies: &mut Vec<u8>,
    ) -> Option<()> {
        if parts.is_empty() {
            return Some(());
        }
        keys.resize(self.records.len(), HashedSpan::NULL);
        if layout == KeyLayout::Plain {
            self.spans(&parts[0], keys, copies)?;
        } else if let [part] = parts
            && let Some(column) = self.column(part)
        {
            for (index, key) in keys.iter_mut().enumerate() {
                let text = self.text(index, column)?;
                key.span = Span::copied(copies, |out| push_part(out, Some(text)));
            }
        } else {
            for (index, key) in keys.iter_mut().enumerate() {
                let mut filled = None;
                key.span = Span::copied(copies, |out| {
                    filled = parts.iter().try_for_each(|part| {
                        push_part(out, Some(self.part(index, part)?));
                        Some(())
                    });
                });
                filled?;
            }
        }
        // Hashing bytes just as they are copied would wait for those stores.
        let hasher = table_hasher();
        for key in keys {
            key.hash = hasher.fingerprint(key.span.get(self.buffer, copies)?);
        }
        Some(())
    }
}

impl Stage {
    /// Makes a row of every record, or gives `None` and leaves the stage to be cleared.
    pub(super) fn prepare_plainly(&mut self, records: &Records, buffer: &[u8]) -> Option<()> {
        let steps = self.plan.steps();
        let lacks_time = |clock| records.times(clock).iter().any(Option::is_none);
        let keys = steps.operands.iter().flat_map(|operands| &operands.key);
        if steps.filter.is_some()
            || steps.computed.clock.is_some()
            || !keys.chain(&steps.groups).all(is_plain)
            || self.plan.options().ignore_case
            || matches!(steps.work, Work::Pass(Passthrough::Alert(_)))
            || (steps.operands.iter())
                .any(|operands| operands.verbatim || operands.weight.is_some())
            || self.clock.is_some_and(lacks_time)
        {
            return None;
        }
        let fields = BatchFields {
            records,
            buffer,
            columns: &self.columns,
        };
        for (operands, columns) in steps.operands.iter().zip(&mut self.prepared.operands) {
            if let Some(number) = &operands.number {
                fields.numbers(fields.column(number)?, &mut columns.numbers)?;
            }
            let layout = KeyLayout::of(operands.key.len());
            fields.keys(
                &operands.key,
                layout,
                &mut columns.keys,
                &mut self.prepared.copies,
            )?;
        }
        let layout = steps.group_layout();
        fields.keys(
            &steps.groups,
            layout,
            &mut self.prepared.groups,
            &mut self.prepared.copies,
        )?;
        self.prepared.indexes.extend(0..records.len() as u32);
        Some(())
    }
}
