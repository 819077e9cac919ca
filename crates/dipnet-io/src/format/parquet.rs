//! Apache Parquet.
//!
//! The `parquet` crate reads the footer, finds the pages and decodes their values. Text that is
//! stored plainly or in a dictionary is not decoded at all: a batch points into its page.
//!
//! | Module | Holds |
//! |---|---|
//! | `footer`, `kind` | the file's fields, what their values mean, and where their chunks lie |
//! | `codec`, `runs`, `values`, `page` | from a page's stored bytes to its values |
//! | `column` | one column's pages in order, read one ahead so that any thread can decompress them |
//! | `reader` | blocks, which say for some rows which value of its page each column has. The module `typed` makes batches of them |
//! | `damage` | errors, and the crate's panics as errors |

mod codec;
mod column;
mod damage;
mod footer;
mod kind;
mod page;
mod reader;
mod runs;
mod values;

use super::{BlockReader, Format, FormatInfo, Request};
use crate::error::{Context, Result};

/// The most that a page may take, stored or decoded. DuckDB's are the largest, at 100 MiB.
const MAX_PAGE_BYTES: usize = 256 << 20;

#[derive(Debug)]
pub(super) struct Parquet;

impl Format for Parquet {
    fn info(&self) -> FormatInfo {
        FormatInfo {
            name: "parquet",
            aliases: &[],
            extensions: &["parquet"],
            help: "Apache Parquet files; structs are paths such as a.b [default for such files]",
            time_field: None,
            takes_delimiter: false,
        }
    }

    fn is_text(&self) -> bool {
        false
    }

    fn open(&self, request: &Request<'_>) -> Result<Box<dyn BlockReader>> {
        let reader = reader::ParquetReader::open(request).context(request.input)?;
        Ok(Box::new(reader))
    }
}
