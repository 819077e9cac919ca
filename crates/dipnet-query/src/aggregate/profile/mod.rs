//! A description of every field at once: its type, count, distinct values, quartiles and more.
//!
//! The fields are not known in advance, since a JSON record may bring a new one at any time. Each
//! has an equal share of the memory and keeps to it alone. So a batch can be added one field at a
//! time, which is what makes this fast, and the result still does not depend on where batches end.

mod cells;
mod doorkeeper;
mod facts;
mod field;
mod figures;
mod share;
mod summaries;

use std::ops::Range;
use std::sync::Arc;

use dipnet::internal::check;

use crate::aggregate::{Accumulator, Context, Dropped, Input, Inputs, usable};
use crate::base::time_parser::TimeParser;
use crate::base::{Decoder, Encoder, Key, KeyTable, Loaded, Result, grow, with_slack};
use crate::expr::Expr;
pub(crate) use cells::{Cell, Cells, MOST_DESCRIBED};
use field::Profile;
pub(crate) use figures::{Description, description_columns};
use share::Share;

/// A field with less would know too little to be worth a row.
pub(crate) const LEAST_FIELD_BYTES: usize = 4 << 10;

#[derive(Clone, Debug, Default)]
pub(crate) struct Profiling {
    /// The fields to describe, with their names.
    pub(crate) chosen: Vec<(String, Expr)>,
    /// Whether all that the reader finds come after those.
    pub(crate) takes_every_field: bool,
    pub(crate) times: TimeParser,
    /// The settings of that parser, which results must share in order to merge.
    pub(crate) time_settings: String,
}

impl PartialEq for Profiling {
    fn eq(&self, other: &Self) -> bool {
        (&self.chosen, self.takes_every_field, &self.time_settings)
            == (&other.chosen, other.takes_every_field, &other.time_settings)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Profiles {
    /// Each field's name with its index, which is also its place in the order of the entries.
    names: KeyTable<1>,
    fields: Vec<Profile>,
    records: u64,
    profiling: Arc<Profiling>,
    context: Context,
}

impl Profiles {
    /// What all the fields share. The rest is for values that are very long.
    fn budget(&self) -> usize {
        (usable(self.context.memory) / 8 * 7).saturating_sub(self.own_bytes())
    }

    fn own_bytes(&self) -> usize {
        self.names.bytes() + with_slack(self.fields.len()) * size_of::<Profile>()
    }

    fn are_too_many(&self) -> bool {
        self.fields.len() > MOST_DESCRIBED || self.fields.len() * LEAST_FIELD_BYTES > self.budget()
    }

    /// A lone field gets half, since sorting its values takes as much again.
    fn share_bytes(&self) -> usize {
        self.budget() / self.fields.len().max(2)
    }

    fn fields_and_share(&mut self) -> (&mut [Profile], Share<'_>) {
        let share = Share {
            bytes: self.share_bytes(),
            profiling: &self.profiling,
            context: self.context,
        };
        (&mut self.fields, share)
    }

    fn index_of(&self, name: Key<'_>) -> Option<usize> {
        let entry = self.names.find(name)?;
        Some(self.names.words(entry)[0] as usize)
    }

    /// The index of the field, which is added if it is new. The caller makes room.
    fn admit(&mut self, name: Key<'_>) -> usize {
        self.index_of(name).unwrap_or_else(|| {
            self.names.insert(name, [self.fields.len() as u64]);
            grow(&mut self.fields, 1);
            self.fields.push(Profile::default());
            self.fields.len() - 1
        })
    }

    fn fit(&mut self) {
        let (fields, share) = self.fields_and_share();
        fields.iter_mut().for_each(|field| field.fit(share));
    }

    fn each(&self) -> impl Iterator<Item = (&[u8], &Profile)> {
        let names = self.names.entries().map(|entry| self.names.key(entry));
        names.zip(&self.fields)
    }

    /// A row for each field, in the order in which they were first met.
    pub(crate) fn descriptions(&self) -> impl Iterator<Item = Description> {
        let share = Share {
            bytes: self.share_bytes(),
            profiling: &self.profiling,
            context: self.context,
        };
        (self.each()).map(move |(name, field)| field.describe(name, self.records, share))
    }

    pub(crate) fn has_dropped_values(&self) -> bool {
        self.fields.iter().any(|field| field.dropped.is_some())
    }

    /// Merges one field, and first makes room for it if it is new.
    fn merge_field(&mut self, name: &[u8], theirs: &Profile) -> Result<()> {
        let (known, index) = (self.fields.len(), self.admit(Key::new(name)));
        if self.are_too_many() {
            return Ok(());
        } else if index == known {
            self.fit();
        }
        let (fields, share) = self.fields_and_share();
        fields[index].merge(theirs, share)
    }
}

impl Accumulator for Profiles {
    type Parameters = Arc<Profiling>;
    const MAY_BE_APPROXIMATE: bool = true;
    const SHRINK: Option<fn(&mut Self, usize, Context)> = None;

    fn new(profiling: &Arc<Profiling>, context: Context) -> Result<Self> {
        let mut profiles = Self {
            names: KeyTable::default(),
            fields: Vec::new(),
            records: 0,
            profiling: profiling.clone(),
            context,
        };
        for (name, _) in &profiling.chosen {
            profiles.admit(Key::new(name.as_bytes()));
        }
        Ok(profiles)
    }

    /// An input has no cells, so this is a record that lacks every field.
    fn add(&mut self, _: Input<'_>, _: &Arc<Profiling>) {
        self.records = self.records.saturating_add(1);
    }

    fn add_rows(
        &mut self,
        inputs: Inputs<'_>,
        rows: Range<usize>,
        _: usize,
        _: &Arc<Profiling>,
    ) -> usize {
        let (batch, mut start) = (inputs.rows(), rows.start);
        let cells = &batch.columns.described;
        let (mut unmet, mut indexes) = (cells.fields.iter().peekable(), Vec::new());
        self.records = self.records.saturating_add(rows.len() as u64);
        // A new field lowers every share, so the rows before it are added first.
        loop {
            let (known, mut end) = (self.fields.len(), rows.end);
            while let Some(field) = unmet.peek() {
                let name = Key::new(&cells.names[field.name.clone()]);
                if field.rows_before > start && self.index_of(name).is_none() {
                    end = field.rows_before.min(rows.end);
                    break;
                }
                indexes.push(self.admit(name));
                unmet.next();
            }
            if self.are_too_many() {
                return rows.end;
            } else if self.fields.len() > known {
                self.fit();
            }
            let (fields, share) = self.fields_and_share();
            for (field, &index) in cells.fields.iter().zip(&indexes) {
                fields[index].add(cells.of(field, &(start..end)), batch, share);
            }
            if unmet.peek().is_none() || end == start {
                return rows.end;
            }
            start = end;
        }
    }

    fn merge(&mut self, other: &Self, _: u64, _: Context) -> Result<()> {
        self.records = self.records.saturating_add(other.records);
        (other.each()).try_for_each(|(name, theirs)| self.merge_field(name, theirs))
    }

    fn merge_saved(
        &mut self,
        input: &mut Decoder<'_>,
        _: usize,
        _: u64,
        _: &Arc<Profiling>,
        context: Context,
    ) -> Result<bool> {
        let records: u64 = input.get()?;
        self.records = self.records.saturating_add(records);
        for _ in 0..input.get::<u64>()? {
            let name = input.key()?.to_vec();
            self.merge_field(&name, &Profile::read(input, context)?)?;
        }
        Ok(false)
    }

    /// With too many fields it claims all of the memory, which stops the run.
    fn heap_bytes(&self) -> usize {
        let bytes = self.own_bytes() + self.fields.iter().map(Profile::heap_bytes).sum::<usize>();
        bytes
            + if self.are_too_many() {
                self.context.memory
            } else {
                0
            }
    }

    fn holds_raw_keys(&self) -> bool {
        true
    }

    fn as_dropped(&self) -> Dropped {
        Dropped::counting(self.records)
    }

    fn write(&self, out: &mut Encoder<'_>) {
        out.put(&self.records).put(&self.fields.len());
        (self.each()).for_each(|(name, field)| field.write(out.bytes(name)));
    }

    fn read(input: &mut Decoder<'_>, profiling: &Arc<Profiling>, context: Context) -> Loaded<Self> {
        let (records, mut fields) = (input.get()?, Vec::new());
        let names = KeyTable::read_with(input, |input| {
            let field = Profile::read(input, context)?;
            check::intact(
                field.count() <= records,
                "a field has more values than there are records",
            )?;
            grow(&mut fields, 1);
            fields.push(field);
            Ok([fields.len() as u64 - 1])
        })?;
        Ok(Self {
            names,
            fields,
            records,
            profiling: profiling.clone(),
            context,
        })
    }
}
