//! Builds a row's keys and operands from expressions.

use super::scope::RecordScope;
use crate::aggregate::OperandColumns;
use crate::base::{HashedSpan, Key, KeyLayout, Span, lowercase_into, push_part};
use crate::expr::{Expr, Variable};
use crate::plan::Operands;

pub(super) struct KeyBuilder<'s> {
    pub(super) copies: &'s mut Vec<u8>,
    pub(super) lowered: &'s mut Vec<u8>,
    pub(super) ignore_case: bool,
}

impl KeyBuilder<'_> {
    /// Adds a row, unless an operand is null and `keeps_nulls` is false.
    #[inline]
    pub(super) fn push_operands<'a>(
        &mut self,
        columns: &mut OperandColumns,
        operands: &'a Operands,
        keeps_nulls: bool,
        record: &RecordScope<'a>,
    ) -> bool {
        let key = match &operands.key[..] {
            [] => None,
            _ if operands.verbatim => Some(Some(HashedSpan {
                span: self.hold(record.records.raw(record.index), record),
                hash: 0,
            })),
            parts => Some(self.build(parts, KeyLayout::of(parts.len()), false, record)),
        };
        let number = operands.number.as_ref().map(|number| number.number(record));
        let weight = operands.weight.as_ref().map(|weight| record.weight(weight));
        if !keeps_nulls
            && (matches!(key, Some(None)) || matches!(number, Some(None)) || weight == Some(None))
        {
            return false;
        }
        if let Some(key) = key {
            columns.keys.push(key.unwrap_or(HashedSpan::NULL));
        }
        if let Some(number) = number {
            columns.numbers.push(number);
        }
        if let Some(weight) = weight {
            columns.weights.push(weight.unwrap_or(0));
        }
        true
    }

    /// Makes one of the batch's spans one of the stage's, whose copies are its own.
    #[inline]
    fn hold(&mut self, span: Span, record: &RecordScope<'_>) -> Span {
        if span.is_in_buffer() {
            return span;
        }
        let bytes = record
            .records
            .bytes(span, record.buffer)
            .unwrap_or_default();
        Span::copied(self.copies, |out| out.extend_from_slice(bytes))
    }

    /// The key that `parts` make. It is `None` if one is null, unless `keeps_nulls`.
    #[inline]
    pub(super) fn build<'a>(
        &mut self,
        parts: &'a [Expr],
        layout: KeyLayout,
        keeps_nulls: bool,
        record: &RecordScope<'a>,
    ) -> Option<HashedSpan> {
        // The common case: one field, as it lies in the buffer.
        if let ([Expr::Variable(Variable::Field(field))], KeyLayout::Plain) = (parts, layout)
            && let span = record.span(*field)
            && span.is_in_buffer()
            && let Some(bytes) = span.get(record.buffer, &[])
            && !(self.ignore_case
                && bytes
                    .iter()
                    .any(|byte| byte.is_ascii_uppercase() || !byte.is_ascii()))
        {
            return Some(HashedSpan {
                span,
                hash: Key::new(bytes).hash,
            });
        }
        self.assemble(parts, layout, keeps_nulls, record)
    }

    fn assemble<'a>(
        &mut self,
        parts: &'a [Expr],
        layout: KeyLayout,
        keeps_nulls: bool,
        record: &RecordScope<'a>,
    ) -> Option<HashedSpan> {
        let mut is_whole = true;
        let span = Span::copied(self.copies, |out| {
            for part in parts {
                let value = if keeps_nulls {
                    part.eval(record)
                } else {
                    part.required(record)
                };
                let spelled = if value.text().is_some() {
                    None
                } else {
                    value.spelled()
                };
                let mut text = value.text().or(spelled.as_ref().map(String::as_bytes));
                if let (Some(original), true) = (value.text(), self.ignore_case) {
                    self.lowered.clear();
                    lowercase_into(original, self.lowered);
                    text = Some(self.lowered);
                }
                is_whole &= text.is_some() || keeps_nulls;
                match layout {
                    KeyLayout::Plain => out.extend_from_slice(text.unwrap_or_default()),
                    KeyLayout::Parts(_) => push_part(out, text),
                }
            }
        });
        let bytes = span.get(&[], self.copies).filter(|_| is_whole)?;
        record.check_growth(bytes.len());
        Some(HashedSpan {
            span,
            hash: Key::new(bytes).hash,
        })
    }
}
