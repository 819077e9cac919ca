//! Gathers and hashes the cells of a batch's rows, for a plan that describes fields.

use bumpalo::Bump;
use dipnet::hash::Fingerprinter;
use dipnet::internal::table_hasher;

use super::Stage;
use crate::aggregate::{Cell, Columns, Kind};
use crate::base::{DecimalMark, Span, number};
use crate::exec::Records;
use crate::expr::{Expr, Scalar};

impl Stage {
    /// Comes after the rows have been picked.
    pub(super) fn gather_cells(&mut self, records: &Records, buffer: &[u8]) {
        let plan = self.plan.clone();
        let [Kind::Profiles(profiling)] = plan.steps().kinds() else {
            return;
        };
        let hashers = &[table_hasher(), Fingerprinter::new(plan.options().seed)];
        if profiling.takes_every_field {
            // The spans of the reader's own copies then stay true.
            records.copies().clone_into(&mut self.prepared.copies);
        }
        if !profiling.chosen.is_empty() {
            self.gather_chosen(&profiling.chosen, hashers, records, buffer);
        }
        if profiling.takes_every_field {
            gather_named(
                &mut self.prepared,
                &profiling.chosen,
                hashers,
                records,
                buffer,
            );
        }
        self.prepared.described.mark = records.syntax.decimal_mark;
    }

    fn gather_chosen(
        &mut self,
        chosen: &[(String, Expr)],
        hashers: &[Fingerprinter; 2],
        records: &Records,
        buffer: &[u8],
    ) {
        // The scope borrows the whole stage.
        let mut prepared = std::mem::replace(&mut self.prepared, Columns::new(0));
        let (mut scratch, mut by_field) = (Bump::new(), vec![Vec::new(); chosen.len()]);
        for (row, &index) in (0..).zip(&prepared.indexes) {
            scratch.reset();
            let record = self.scope(records, buffer, &scratch, index as usize);
            for ((_, expr), cells) in chosen.iter().zip(&mut by_field) {
                let value = expr.eval(&record);
                let spelled = as_input(value, records.syntax.decimal_mark);
                let text = spelled.as_ref().map(String::as_bytes).or(value.text());
                if let Some(text @ [_, ..]) = text {
                    let span =
                        Span::copied(&mut prepared.copies, |out| out.extend_from_slice(text));
                    cells.push(Cell::new(row, span, text, hashers));
                }
            }
        }
        for ((name, _), mut cells) in chosen.iter().zip(by_field) {
            let all = &mut prepared.described;
            all.push_field(
                name.as_bytes(),
                0,
                all.cells.len()..all.cells.len() + cells.len(),
            );
            all.cells.append(&mut cells);
        }
        if let Some(refusal) = self.refusal.get() {
            prepared
                .indexes
                .retain(|&index| (index as usize) < refusal.index);
        }
        self.prepared = prepared;
    }
}

/// A computed value as the input would write it, since cells are read with the input's decimal mark.
/// `None` if its own text will do.
fn as_input(value: Scalar<'_>, mark: DecimalMark) -> Option<String> {
    let has_commas = matches!(mark, DecimalMark::Comma | DecimalMark::LikelyComma);
    match value {
        Scalar::Number(_) if has_commas => Some(value.spelled()?.replace('.', ",")),
        Scalar::Literal(text) if has_commas => {
            let number = number::parse(text, DecimalMark::Point).ok()?;
            Some(number.to_string().replace('.', ","))
        }
        _ => value.spelled(),
    }
}

/// Takes the fields that the reader named, besides those that a `chosen` one hides.
fn gather_named(
    prepared: &mut Columns,
    chosen: &[(String, Expr)],
    hashers: &[Fingerprinter; 2],
    records: &Records,
    buffer: &[u8],
) {
    let Columns {
        indexes, described, ..
    } = prepared;
    let mut rows = vec![None; records.len()];
    (indexes.iter().zip(0..)).for_each(|(&index, row)| rows[index as usize] = Some(row));
    for field in records.named.all() {
        if chosen.iter().any(|(name, _)| name.as_bytes() == field.name) {
            continue;
        }
        let start = described.cells.len();
        described.cells.reserve(field.cells.len());
        for (at, &(record, span)) in field.cells.iter().enumerate() {
            // A record that names a field twice has its last value.
            let is_last = field.cells.get(at + 1).is_none_or(|next| next.0 != record);
            if let (Some(row), true) = (rows[record as usize], is_last)
                && let Some(text @ [_, ..]) = records.bytes(span, buffer)
            {
                described.cells.push(Cell::new(row, span, text, hashers));
            }
        }
        let rows_before = indexes.partition_point(|&index| (index as usize) < field.first_record);
        described.push_field(&field.name, rows_before, start..described.cells.len());
    }
}
