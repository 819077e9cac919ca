//! One record, built field by field.

use crate::base::{Error, ErrorKind, Field, Result, Time};
use crate::exec::Batch;

/// A record for [`Executor::feed`](crate::Executor::feed). Its fields are text, as in a log, and
/// are read as numbers where a plan needs numbers. A field that is not set is null.
///
/// ```
/// use dipnet_query::{Record, Time};
///
/// let noon = Time::from_seconds(1_767_268_800).unwrap();
/// let reading = Record::new().at(noon).field("room", "A").field("temp", 99.5.to_string());
/// let line = Record::new().text("GET /home").field("1", "GET").field("2", "/home");
/// assert_ne!(reading, line);
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Record {
    text: Vec<u8>,
    fields: Vec<(Field, Vec<u8>)>,
    time: Option<Time>,
}

impl Record {
    /// A record with no text, no fields and no time.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets a field, whose `name` is read by [`Field::parse`]. A plan finds it under that name, or
    /// failing that in another ASCII case.
    #[must_use]
    pub fn field(mut self, name: &str, value: impl AsRef<[u8]>) -> Self {
        self.fields
            .push((Field::parse(name), value.as_ref().to_vec()));
        self
    }

    /// Sets the time, whichever [`Clock`](crate::Clock) a plan goes by.
    #[must_use]
    pub fn at(mut self, time: Time) -> Self {
        self.time = Some(time);
        self
    }

    /// Sets the whole record, which is the key if a plan names no field, and is what gets passed on.
    #[must_use]
    pub fn text(mut self, text: impl AsRef<[u8]>) -> Self {
        self.text = text.as_ref().to_vec();
        self
    }

    /// The value that was set last.
    fn get(&self, wanted: &Field) -> Option<&[u8]> {
        let fields = || self.fields.iter().rev();
        let in_another_case = || {
            fields().find(|(field, _)| {
                matches!((field, wanted), (Field::Name(a), Field::Name(b)) if a.eq_ignore_ascii_case(b))
            })
        };
        let found = fields().find(|(field, _)| field == wanted);
        found.or_else(in_another_case).map(|(_, value)| &value[..])
    }

    /// Adds the record to `batch`, and its bytes to the batch's `buffer`.
    pub(crate) fn add_to(&self, batch: &mut Batch, buffer: &mut Vec<u8>, line: u64) -> Result<()> {
        let values = batch.fields().iter().filter_map(|field| self.get(field));
        let every = if batch.wants_every_field() {
            &self.fields[..]
        } else {
            &[]
        };
        let values = values.chain(every.iter().map(|(_, value)| &value[..]));
        if values.map(<[u8]>::len).sum::<usize>() + self.text.len() >= 1 << 30 {
            let why = format!("line {line}: the record is too long, since the limit is 1 GiB");
            return Err(Error::new(ErrorKind::Record, why));
        }
        let mut append = |bytes: &[u8]| {
            buffer.extend_from_slice(bytes);
            buffer.len() - bytes.len()..buffer.len()
        };
        batch.push(append(&self.text), 0, line);
        for column in 0..batch.fields().len() {
            if let Some(value) = self.get(&batch.fields()[column]) {
                batch.set(column, append(value));
            }
        }
        for (field, value) in every {
            let field = batch.name_field(field.to_string().as_bytes());
            batch.set_named(field, append(value));
        }
        if let Some(time) = self.time {
            (0..batch.clocks().len()).for_each(|clock| batch.set_time(clock, time));
        }
        Ok(())
    }
}
