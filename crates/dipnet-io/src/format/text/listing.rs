//! Gives a batch every field of each record, by name, for a plan that describes them all.
//!
//! Where a header or the format fixes the fields, they are found as further slots. Where each
//! record has its own, its splitter [lists](super::split::Split::list) them.

use dipnet_query::{Batch, Field};
use std::io::Write;

use super::split::{Cell, Cells};
use super::{Head, Layout, TextFormat};
use crate::error::Result;
use crate::format::{Wanted, names};

/// The fields that an input is known to have before its records are read.
#[derive(Clone, Debug)]
pub(super) struct FixedFields {
    /// What the splitter was built for: the plans' own slots, and then one for each name.
    pub(super) wanted: Wanted,
    names: Vec<Vec<u8>>,
}

/// Makes the splitter of `layout` find the fixed fields too, if there are any.
pub(super) fn add_fixed_fields(
    layout: &mut Layout,
    head: &Head<'_>,
    format: &dyn TextFormat,
) -> Result<()> {
    let fields = match &layout.schema.header {
        _ if layout.schema.has_open_names => return Ok(()),
        Some(header) => {
            let names = names::to_ask_by(&header.names).into_iter().zip(1..);
            Vec::from_iter(names.map(|(name, position)| (Field::Position(position), name)))
        }
        None => format.fixed_fields(),
    };
    let (mut wanted, mut names) = (head.wanted.clone(), Vec::new());
    for (field, name) in fields {
        wanted.fields.push(field);
        names.push(name);
    }
    if let Some(wider) = format.layout(&Head {
        wanted: &wanted,
        ..*head
    })? {
        (layout.splitter, layout.grid) = (wider.splitter, wider.grid);
        layout.fixed_fields = Some(FixedFields { wanted, names });
    }
    Ok(())
}

impl FixedFields {
    pub(super) fn len(&self) -> usize {
        self.names.len()
    }

    /// Names them in an empty batch. The names differ, so it numbers them in their order.
    pub(super) fn name_in(&self, batch: &mut Batch) {
        self.names
            .iter()
            .for_each(|name| _ = batch.name_field(name));
    }

    /// Sets the fields of the batch's newest record.
    #[inline]
    pub(super) fn set(&self, cells: &Cells, batch: &mut Batch) {
        let slots = &cells.slots[cells.slots.len() - self.names.len()..];
        (slots.iter().enumerate()).for_each(|(field, cell)| set(batch, field, cell, cells));
    }
}

#[inline(always)]
fn set(batch: &mut Batch, field: usize, cell: &Cell, cells: &Cells) {
    match cell {
        Cell::Text(range) => batch.set_named(field, range.clone()),
        Cell::Unescaped(range) => batch.set_named_copy(field, &cells.unescaped[range.clone()]),
        Cell::Absent | Cell::Null => {}
    }
}

/// Takes the fields that a splitter lists for the batch's newest record.
pub(crate) struct Listing<'a> {
    pub(super) batch: &'a mut Batch,
    pub(super) text: &'a [u8],
    pub(super) nulls: &'a [Vec<u8>],
}

impl Listing<'_> {
    /// `cells` holds what was unescaped of `cell`.
    #[inline(always)]
    pub(crate) fn add(&mut self, name: &[u8], cell: &Cell, cells: &Cells) {
        let field = self.batch.name_field(name);
        let value = match cell {
            Cell::Text(range) => &self.text[range.clone()],
            Cell::Unescaped(range) => &cells.unescaped[range.clone()],
            // It takes back any value that the record has given this name before.
            Cell::Absent | Cell::Null => return self.batch.set_named(field, 0..0),
        };
        if !self.nulls.iter().any(|null| null == value) {
            set(self.batch, field, cell, cells);
        }
    }

    /// The same for a field that has only a position.
    pub(crate) fn add_at(&mut self, position: usize, cell: &Cell, cells: &Cells) {
        let mut digits = [0; 20];
        let mut rest = &mut digits[..];
        _ = write!(rest, "{position}");
        let len = 20 - rest.len();
        self.add(&digits[..len], cell, cells);
    }
}
