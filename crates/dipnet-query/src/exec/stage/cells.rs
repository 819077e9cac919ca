//! Sorts the cells of a batch's rows by field and hashes them, for a plan that describes fields.

use bumpalo::Bump;

use super::Stage;
use crate::aggregate::{Cell, Columns, Kind};
use crate::base::{HashedSpan, Key, Span};
use crate::exec::Records;
use crate::expr::Expr;

impl Stage {
    /// Comes after the rows have been picked.
    pub(super) fn gather_cells(&mut self, records: &Records, buffer: &[u8]) {
        let plan = self.plan.clone();
        let [Kind::Profiles(profiling)] = plan.steps().kinds() else {
            return;
        };
        match &profiling.chosen[..] {
            [] => gather_named(&mut self.prepared, records, buffer),
            chosen => self.gather_chosen(chosen, records, buffer),
        }
        self.prepared.described.mark = records.syntax.decimal_mark;
    }

    fn gather_chosen(&mut self, chosen: &[(String, Expr)], records: &Records, buffer: &[u8]) {
        // The scope borrows the whole stage.
        let mut prepared = std::mem::replace(&mut self.prepared, Columns::new(0));
        let (mut scratch, mut by_field) = (Bump::new(), vec![Vec::new(); chosen.len()]);
        for (row, &index) in (0..).zip(&prepared.indexes) {
            scratch.reset();
            let record = self.scope(records, buffer, &scratch, index as usize);
            for ((_, expr), cells) in chosen.iter().zip(&mut by_field) {
                let value = expr.eval(&record);
                let spelled = value.text().is_none().then(|| value.spelled()).flatten();
                let text = value.text().or(spelled.as_ref().map(String::as_bytes));
                cells.extend(text.filter(|text| !text.is_empty()).map(|text| Cell {
                    row,
                    text: HashedSpan {
                        span: Span::copied(&mut prepared.copies, |out| out.extend_from_slice(text)),
                        hash: Key::new(text).hash,
                    },
                }));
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

/// A counting sort: each field gets room for all of its cells, and fills it with those of the rows.
fn gather_named(prepared: &mut Columns, records: &Records, buffer: &[u8]) {
    let Columns {
        indexes,
        copies,
        described,
        ..
    } = prepared;
    let named = &records.named;
    records.copies().clone_into(copies);
    let mut counts = vec![0; named.len()];
    (named.cells.iter()).for_each(|cell| counts[cell.field as usize] += 1);
    let mut start = 0;
    for ((name, first_record), count) in named.names().zip(counts) {
        let rows_before = indexes.partition_point(|&index| u64::from(index) < first_record);
        described.push_field(name, rows_before, start..start);
        start += count;
    }
    described.cells.resize(
        start,
        Cell {
            row: 0,
            text: HashedSpan::NULL,
        },
    );
    let mut row = 0;
    for cell in &named.cells {
        while indexes.get(row).is_some_and(|&index| index < cell.record) {
            row += 1;
        }
        let text = cell.text.get(buffer, copies).unwrap_or_default();
        if indexes.get(row) != Some(&cell.record) {
            continue;
        }
        let own = &mut described.fields[cell.field as usize].cells;
        // A record that names a field twice has its last value.
        if own.start < own.end && described.cells[own.end - 1].row == row as u32 {
            own.end -= 1;
        }
        if !text.is_empty() {
            let text = HashedSpan {
                span: cell.text,
                hash: Key::new(text).hash,
            };
            described.cells[own.end] = Cell {
                row: row as u32,
                text,
            };
            own.end += 1;
        }
    }
}
