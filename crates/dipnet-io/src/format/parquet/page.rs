//! A page as it is stored, which the first thread to need it decodes.

use std::mem;
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use parquet::basic::{CompressionCodec, Encoding};
use parquet::column::page::Page;
use parquet::schema::types::ColumnDescPtr;

use super::codec::decompress;
use super::damage::{cut_short, damaged};
use super::runs::Runs;
use crate::error::{Result, fail};
use crate::format::typed::Values;

pub(super) struct LazyPage(Mutex<Stage>);

enum Stage {
    Stored(Box<Stored>),
    Decoded(Result<Decoded>),
    Taken,
}

pub(super) struct Stored {
    pub(super) page: Page,
    pub(super) codec: CompressionCodec,
    pub(super) column: ColumnDescPtr,
}

pub(super) enum Decoded {
    Dictionary(Arc<Values>),
    Data(DataPage),
}

pub(super) struct DataPage {
    pub(super) rows: usize,
    /// Each row's definition level, if any row is null.
    pub(super) levels: Option<Runs>,
    pub(super) content: Content,
}

pub(super) enum Content {
    /// The place in the dictionary of each value.
    Indices(Runs),
    Values(Arc<Values>),
}

impl LazyPage {
    pub(super) fn new(stored: Stored) -> Self {
        Self(Mutex::new(Stage::Stored(stored.into())))
    }

    /// Decodes it ahead of time, unless another thread is at that.
    pub(super) fn prepare(&self) {
        if let Ok(mut stage) = self.0.try_lock() {
            *stage = match mem::replace(&mut *stage, Stage::Taken) {
                Stage::Stored(stored) => Stage::Decoded(stored.decode()),
                later => later,
            };
        }
    }

    /// Call this once.
    pub(super) fn take(&self) -> Result<Decoded> {
        let mut stage = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        match mem::replace(&mut *stage, Stage::Taken) {
            Stage::Stored(stored) => stored.decode(),
            Stage::Decoded(decoded) => decoded,
            Stage::Taken => fail!(Input, "a reading thread failed"),
        }
    }
}

impl Stored {
    fn decode(self) -> Result<Decoded> {
        let (rows, encoding) = (self.page.num_values() as usize, self.page.encoding());
        let present = self.column.max_def_level() as u32;
        let (levels, data) = match self.page {
            Page::DictionaryPage { buf, .. } => {
                let data = decompress(self.codec, buf)?;
                let values = Values::decode(&self.column, Encoding::PLAIN, data, rows)?;
                return Ok(Decoded::Dictionary(values.into()));
            }
            Page::DataPage { buf, .. } if present == 0 => {
                (Bytes::new(), decompress(self.codec, buf)?)
            }
            Page::DataPage {
                buf,
                def_level_encoding: Encoding::RLE,
                ..
            } => {
                let mut data = decompress(self.codec, buf)?;
                let len = u32::from_le_bytes(*data.first_chunk().ok_or_else(cut_short)?);
                split_front(&mut data, 4)?;
                (split_front(&mut data, len as usize)?, data)
            }
            Page::DataPage {
                def_level_encoding, ..
            } => fail!(
                Input,
                "its nulls are stored as {def_level_encoding}, which dipnet can't read; write it \
                 again with a newer program"
            ),
            Page::DataPageV2 {
                mut buf,
                def_levels_byte_len,
                rep_levels_byte_len,
                is_compressed,
                ..
            } => {
                split_front(&mut buf, rep_levels_byte_len as usize)?;
                let levels = split_front(&mut buf, def_levels_byte_len as usize)?;
                match is_compressed {
                    true => (levels, decompress(self.codec, buf)?),
                    false => (levels, buf),
                }
            }
        };
        let levels = Runs::new(levels, u32::BITS - present.leading_zeros())?;
        let count = match present {
            0 => rows,
            _ => count_of(present, levels.clone(), rows)?,
        };
        let content = match encoding {
            Encoding::PLAIN_DICTIONARY | Encoding::RLE_DICTIONARY if count > 0 => {
                let width = *data.first().ok_or_else(cut_short)?;
                Content::Indices(Runs::new(data.slice(1..), width.into())?)
            }
            _ => Content::Values(Values::decode(&self.column, encoding, data, count)?.into()),
        };
        Ok(Decoded::Data(DataPage {
            rows,
            levels: (count < rows).then_some(levels),
            content,
        }))
    }
}

fn split_front(bytes: &mut Bytes, len: usize) -> Result<Bytes> {
    (len <= bytes.len())
        .then(|| bytes.split_to(len))
        .ok_or_else(cut_short)
}

/// How many of the `rows` have the level at which a value is `present`.
fn count_of(present: u32, mut levels: Runs, rows: usize) -> Result<usize> {
    const CHUNK: usize = 4096;
    let (mut chunk, mut count) = (Vec::new(), 0);
    for start in (0..rows).step_by(CHUNK) {
        chunk.clear();
        levels.read(CHUNK.min(rows - start), &mut chunk)?;
        if chunk.iter().copied().max() > Some(present) {
            return Err(damaged("a null is marked wrongly"));
        }
        count += chunk
            .iter()
            .map(|&it| u32::from(it == present))
            .sum::<u32>() as usize;
    }
    Ok(count)
}
