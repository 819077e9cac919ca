//! The formats that records come in.
//!
//! A [`Format`] opens an input as a [`BlockReader`], which cuts it into [`Block`]s. Threads take
//! turns at that, and then each has a [`Decoder`] turn its block into batches for the engine.
//! A block may be some lines of text, or some rows of a file that has no lines.
//!
//! To add a format, write one file and add it to [`all`]. A format of text implements only
//! `text::TextFormat`, as `logfmt.rs` does: the module `text` does the rest.

mod block;
mod combined;
mod counts;
mod csv;
mod json;
mod jsonl;
mod log_format;
mod logfmt;
pub(crate) mod names;
mod options;
#[cfg(feature = "parquet")]
mod parquet;
mod pattern;
mod plain;
mod schema;
mod syslog;
mod table;
mod text;
mod typed;
mod w3c;
mod zeek;

use std::fmt::Debug;
use std::sync::Arc;
use std::time::Duration;

use dipnet_query::Batch;

pub use self::block::{Block, BlockLimits, Position};
pub use self::counts::BatchCounts;
pub use self::log_format::LogFormat;
pub use self::options::{ReadOptions, Wanted};
pub use self::pattern::Pattern;
pub(crate) use self::schema::SameColumns;
pub use self::schema::{Header, Schema};
pub use self::table::{Table, TableFormat};
pub use self::text::envelope::Envelope;
pub use self::typed::{Cells, Kind, TypedField};
use crate::error::Result;
use crate::source::{BytesRead, COMPRESSED_EXTENSIONS, Input};

/// The formats that have a name. The first is the default.
pub fn all() -> Vec<Arc<dyn Format>> {
    vec![
        Arc::new(plain::Plain),
        Arc::new(csv::Csv),
        Arc::new(csv::Tsv),
        Arc::new(jsonl::Jsonl),
        Arc::new(syslog::Syslog),
        Arc::new(combined::Combined),
        Arc::new(logfmt::Logfmt),
        #[cfg(feature = "parquet")]
        Arc::new(parquet::Parquet),
        Arc::new(json::Json),
        Arc::new(w3c::W3c),
        Arc::new(zeek::Zeek),
    ]
}

/// The format with this name or alias.
pub fn by_name(name: &str) -> Option<Arc<dyn Format>> {
    let has_name = |info: FormatInfo| info.name == name || info.aliases.contains(&name);
    all().into_iter().find(|format| has_name(format.info()))
}

/// The format that an input's extension names, before any such as `.gz`.
pub fn by_extension(input: &Input) -> Option<Arc<dyn Format>> {
    let name = input.to_string().to_ascii_lowercase();
    let mut extensions = name.rsplit('.').take(name.matches('.').count());
    let extension = extensions.find(|extension| !COMPRESSED_EXTENSIONS.contains(extension))?;
    (all().into_iter()).find(|format| format.info().extensions.contains(&extension))
}

/// The format that a file's first bytes name.
fn by_content(input: &Input) -> Option<Arc<dyn Format>> {
    input.is_parquet().then(|| by_name("parquet"))?
}

/// One way in which records are stored.
pub trait Format: Debug + Send + Sync {
    fn info(&self) -> FormatInfo;

    /// Whether an input is text, which can be archived, and can grow at its end.
    fn is_text(&self) -> bool {
        true
    }

    /// Opens an input, without waiting for it.
    fn open(&self, request: &Request<'_>) -> Result<Box<dyn BlockReader>>;
}

/// What is known of a format before any input is read.
#[derive(Clone, Copy, Debug)]
pub struct FormatInfo {
    /// Checkpoints hold it, so it never changes.
    pub name: &'static str,
    pub aliases: &'static [&'static str],
    /// The extensions of files that are read in this format unless another is given.
    pub extensions: &'static [&'static str],
    /// One line for the command's help.
    pub help: &'static str,
    /// The field with each record's time, if the format has one.
    pub time_field: Option<&'static str>,
    /// Whether [`ReadOptions::delimiter`] applies.
    pub takes_delimiter: bool,
}

/// One input to open, and what is wanted of it.
pub struct Request<'a> {
    pub input: &'a Input,
    /// Its size when the run began, or `None` if it is live.
    pub size: Option<u64>,
    pub options: &'a ReadOptions,
    pub wanted: &'a Wanted,
    pub limits: BlockLimits,
    /// Where to start: the end of a block of an earlier reading, or the default for the top.
    pub resume_at: Position,
    pub bytes_read: &'a BytesRead,
}

/// Cuts one input into blocks. Only one thread at a time can do this, so it should do little.
pub trait BlockReader: Send {
    /// Reads what has arrived, waiting up to about `wait` if nothing has.
    fn next(&mut self, block: &mut Block, wait: Duration) -> Result<Next>;

    /// A decoder for one thread. It is asked for only after [`Next::Schema`].
    fn decoder(&self) -> Box<dyn Decoder>;
}

/// What a [`BlockReader`] has found.
#[derive(Clone, Debug)]
pub enum Next {
    /// The top of the input has been read. This comes once, before any block.
    Schema(Arc<Schema>),
    /// The block holds records.
    Block,
    /// Something that the user should know about this input.
    Notice(&'static str),
    /// No whole record came in time.
    Idle,
    End,
}

/// Turns the blocks of one input into batches.
pub trait Decoder {
    /// Turns to a new block.
    fn start(&mut self, block: &Block);

    /// Fills `batch`, which is empty, with as many of the block's next records as the limits
    /// allow. Returns false if there were none left.
    fn fill(&mut self, block: &Block, batch: &mut Batch) -> bool;

    /// The bytes that the last batch points into.
    fn buffer<'a>(&'a self, block: &'a Block) -> &'a [u8];

    /// What has been read and skipped. The caller takes the counts after each batch.
    fn counts(&mut self) -> &mut BatchCounts;

    /// Does work for blocks to come. It is called after a block's turn, when no thread waits for this one.
    fn work_ahead(&mut self) {}
}

#[cfg(test)]
mod tests;
