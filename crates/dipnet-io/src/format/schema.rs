//! What the top of one input says about its records.

use std::sync::Arc;

use dipnet_query::Field;

use super::names;
use super::text::quoting::Dialect;
use super::typed::{self, Kind, TypedField};
use crate::error::{Result, fail};

/// What the top of one input says about its records.
#[derive(Clone, Debug, Default)]
pub struct Schema {
    /// The input's name, for messages.
    pub input: String,
    /// The text before the first record. With the bytes of every block, it makes up the input.
    pub head: Vec<u8>,
    pub header: Option<Header>,
    /// Empty unless the input has types.
    pub typed_fields: Vec<TypedField>,
    /// What separates the fields, besides blanks.
    pub separator: Option<u8>,
    /// How whole records are written, if they are rows of CSV or TSV.
    pub(crate) dialect: Option<Dialect>,
    /// The extension of an archive's copy of this input, if it is not a plain log.
    pub extension: Option<&'static str>,
    /// The names of the columns that were asked for by number.
    pub numbered: Vec<(usize, String)>,
    /// Whether records name their own fields, so that a wrong name shows only at the end.
    pub has_open_names: bool,
    /// Whether the input is known to hold neither a header nor a record.
    pub is_empty: bool,
    /// Whether the input has one column, and quotes some of its cells.
    pub is_one_quoted_column: bool,
    /// What the user should know about how the input is read.
    pub notices: Vec<String>,
}

/// The names of an input's columns.
#[derive(Clone, Debug)]
pub struct Header {
    /// One for each column, so an empty one first if the file leaves that out.
    pub names: Vec<Vec<u8>>,
    /// The row as it is written, with its line end.
    pub text: Vec<u8>,
}

/// Keeps inputs whose records are used whole to the columns of the first.
#[derive(Debug, Default)]
pub(crate) struct SameColumns(Option<Arc<Schema>>);

impl SameColumns {
    /// Tells whether this is the first input that has a header or a record.
    pub(crate) fn admit(&mut self, schema: &Arc<Schema>) -> Result<bool> {
        match &self.0 {
            _ if schema.is_empty => Ok(false),
            Some(first) if schema.has_columns_of(first) => Ok(false),
            Some(first) => fail!(
                Input,
                "{} has other columns than {}, or has them in another order, so their whole records \
                 don't go together",
                schema.input,
                first.input
            ),
            None => Ok(self.0.replace(schema.clone()).is_none()),
        }
    }
}

impl Schema {
    /// The type that `field` is stored in, if the input has types.
    pub fn kind_of(&self, field: &Field) -> Option<Kind> {
        let index = typed::find(&self.typed_fields, field).ok()?;
        self.typed_fields[index].kind.ok()
    }

    /// A name for each of the [`cells`](Self::cells), if whole records are rows under a header.
    pub fn cell_names(&self) -> Option<Vec<Vec<u8>>> {
        let header = self.dialect.and(self.header.as_ref())?;
        Some(names::to_ask_by(&header.names))
    }

    /// Gives `take` each cell of such a record.
    pub fn cells(&self, record: &[u8], mut take: impl FnMut(&[u8])) {
        let Some(dialect) = self.dialect else { return };
        let (line, mut cell) = ([record, b"\n"].concat(), Vec::new());
        dialect.scan(&line, 0, |field| {
            cell.clear();
            dialect.unescape(&field, &line, &mut cell);
            take(&cell);
        });
    }

    /// Whether whole records of the two inputs mean the same, column by column.
    fn has_columns_of(&self, other: &Self) -> bool {
        let (Some(ours), Some(theirs)) = (&self.header, &other.header) else {
            return self.header.is_some() == other.header.is_some();
        };
        let same = |(a, b): (&Vec<u8>, &Vec<u8>)| names::fits(&String::from_utf8_lossy(a), b);
        self.separator == other.separator
            && ours.names.len() == theirs.names.len()
            && ours.names.iter().zip(&theirs.names).all(same)
    }

    /// A warning, if a number stands for one column here and for another in `other`.
    pub(crate) fn renumbering(&self, other: &Self) -> Option<String> {
        let mut pairs = self.numbered.iter().zip(&other.numbered);
        let ((number, ours), (_, theirs)) =
            pairs.find(|(a, b)| !names::fits(&a.1, b.1.as_bytes()))?;
        Some(format!(
            "field {number} is '{ours}' here, but '{theirs}' in {}; ask for it by name",
            other.input
        ))
    }
}
