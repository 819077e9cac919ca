//! The tuned path of the decoder, which fills a batch a column at a time.

use dipnet_query::Batch;
use dipnet_query::internal::{BatchPlumbing, Entry};

use super::super::cells::NULL;
use super::super::kind::{Cell, Kind};
use super::{Shared, TypedDecoder};
use crate::format::Block;

impl TypedDecoder {
    /// Gives `None`, and leaves the batch empty, if some row needs more than its cells.
    pub(super) fn fill_by_column(
        &mut self,
        shared: &Shared,
        block: &Block,
        batch: &mut Batch,
    ) -> Option<()> {
        let Shared {
            projection,
            wanted,
            limits,
            ..
        } = shared;
        if projection.record.is_some() || wanted.words.is_some() || wanted.date_and_time.is_some() {
            return None;
        }
        (shared.options.nulls.is_empty() && !wanted.every_field).then_some(())?;
        let end = (block.end.lines - block.start.lines) as usize;
        let rows = self.row..end.min(self.row + limits.batch_records);
        let slot_of = |slot: usize| {
            let column = projection.slots[slot];
            let cells = &block.columns[column];
            (
                projection.kinds[column],
                &*cells.values,
                &cells.places[rows.clone()],
            )
        };

        let mut bytes = 0;
        for (_, values, places) in (0..wanted.columns)
            .map(slot_of)
            .filter(|it| it.0 == Kind::Text)
        {
            let present = places.iter().filter(|&&place| place != NULL);
            bytes += present
                .map(|&place| values.span(place as usize).len())
                .sum::<usize>();
        }
        // The size of a block is judged by the mean length of its values, which the commonest may exceed.
        (bytes <= 2 * limits.block_bytes).then_some(())?;

        for (times, slot) in self.time_columns.iter_mut().zip(&wanted.clocks) {
            let (kind, values, places) = slot_of((*slot)?);
            times.clear();
            for &place in places {
                times.push(
                    match (place != NULL).then(|| kind.cell(values, place as usize)) {
                        Some(Cell::Typed(value)) => Some(self.time_parser.typed(value)?),
                        Some(_) => return None,
                        None => None,
                    },
                );
            }
        }

        let first_line = block.start.lines + 1;
        batch.push_rows(first_line + rows.start as u64..first_line + rows.end as u64);
        for (clock, times) in self.time_columns.iter().enumerate() {
            batch.set_times(clock, times);
        }
        for slot in 0..wanted.columns {
            let (kind, values, places) = slot_of(slot);
            let places = places.iter().map(|&it| (it != NULL).then_some(it as usize));
            if shared.in_place == Some(projection.slots[slot]) {
                let entry = |place| Entry::InBuffer(values.span(place));
                batch.set_column(slot, places.map(|it| it.map_or(Entry::Null, entry)));
            } else {
                let entry = |place| match kind.cell(values, place) {
                    Cell::Null => Entry::Null,
                    Cell::Text(span) => Entry::Text(&values.data[span]),
                    Cell::Typed(value) => Entry::Typed(value),
                };
                batch.set_column(slot, places.map(|it| it.map_or(Entry::Null, entry)));
            }
        }
        self.counts.records += rows.len() as u64;
        self.row = rows.end;
        Some(())
    }
}
