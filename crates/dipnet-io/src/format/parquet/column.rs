//! The pages of one column, through all row groups.

use std::collections::VecDeque;
use std::io::BufReader;
use std::sync::{Arc, Mutex, PoisonError};
use std::vec;

use bytes::Bytes;
use parquet::basic::CompressionCodec;
use parquet::column::page::PageReader;
use parquet::errors::{ParquetError, Result as ParquetResult};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::schema::types::ColumnDescPtr;

use super::damage::{check_size, cut_short, damaged, guarded};
use super::footer::{Chunk, ENCRYPTED};
use super::page::{Content, DataPage, Decoded, LazyPage, Stored};
use crate::error::{Error, Result, fail};
use crate::format::typed::{Cells, NULL, Values};
use crate::source::FileCursor;

/// The pages that have been read ahead, for any thread that has time to decode one.
#[derive(Clone, Default)]
pub(super) struct Backlog(Arc<Mutex<VecDeque<Arc<LazyPage>>>>);

impl Backlog {
    fn with<T>(&self, work: impl FnOnce(&mut VecDeque<Arc<LazyPage>>) -> T) -> T {
        work(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub(super) fn work_off(&self) {
        while let Some(page) = self.with(VecDeque::pop_front) {
            page.prepare();
        }
    }
}

pub(super) struct Column {
    pages: Pages,
    /// The next data page, after its dictionary if that is new. An error waits here for its turn.
    ahead: VecDeque<Result<Arc<LazyPage>>>,
    backlog: Backlog,
    dictionary: Arc<Values>,
    /// The rows that are left of the present page, and how many of its own values are used.
    page: Option<DataPage>,
    used: u32,
    levels: Vec<u32>,
}

impl Column {
    pub(super) fn new(
        file: &FileCursor,
        column: ColumnDescPtr,
        chunks: Vec<Chunk>,
        backlog: Backlog,
    ) -> Self {
        Self {
            pages: Pages {
                file: Arc::new(ParquetFile(file.clone())),
                column,
                chunks: chunks.into_iter(),
                open: None,
                rows_left: 0,
                has_dictionary: false,
            },
            ahead: VecDeque::new(),
            backlog,
            dictionary: Arc::default(),
            page: None,
            used: 0,
            levels: Vec::new(),
        }
    }

    /// Turns to the next page if this one is used up. Returns the rows that are left in it, and
    /// about how many bytes each has.
    pub(super) fn peek(&mut self) -> Result<(usize, usize)> {
        loop {
            if let Some(page) = self.page.as_ref().filter(|page| page.rows > 0) {
                let values = match &page.content {
                    Content::Indices(_) => &self.dictionary,
                    Content::Values(values) => values,
                };
                return Ok((page.rows, values.mean_len()));
            }
            self.page = None;
            if self.ahead.is_empty() {
                self.read_ahead();
            }
            let next = self.ahead.pop_front().ok_or_else(cut_short)??;
            // Another thread can then decode the page after it meanwhile.
            if self.ahead.is_empty() {
                self.read_ahead();
            }
            match next.take()? {
                Decoded::Dictionary(values) => self.dictionary = values,
                Decoded::Data(page) => (self.page, self.used) = (Some(page), 0),
            }
        }
    }

    fn read_ahead(&mut self) {
        while let Some(stored) = guarded(|| self.pages.next()).transpose() {
            let is_dictionary = stored.as_ref().is_ok_and(|it| it.page.is_dictionary_page());
            let page = stored.map(|stored| Arc::new(LazyPage::new(stored)));
            self.backlog.with(|it| it.extend(page.iter().cloned()));
            self.ahead.push_back(page);
            if !is_dictionary {
                break;
            }
        }
    }

    /// Takes the next `rows`, of those that [`peek`](Self::peek) said are left.
    pub(super) fn take(&mut self, rows: usize, cells: &mut Cells) -> Result<()> {
        let page = self.page.as_mut().ok_or_else(cut_short)?;
        let present = self.pages.column.max_def_level() as u32;
        page.rows -= rows;
        self.levels.clear();
        let mut count = rows;
        if let Some(levels) = &mut page.levels {
            levels.read(rows, &mut self.levels)?;
            count = self.levels.iter().filter(|&&it| it == present).count();
        }
        let places = &mut cells.places;
        places.clear();
        cells.values = match &mut page.content {
            Content::Indices(indices) => {
                indices.read(count, places)?;
                let highest = places.iter().fold(0, |highest, &it| it.max(highest));
                if count > 0 && highest as usize >= self.dictionary.len() {
                    return Err(damaged("an index lies outside its dictionary"));
                }
                Arc::clone(&self.dictionary)
            }
            Content::Values(values) => {
                places.extend(self.used..self.used + count as u32);
                self.used += count as u32;
                Arc::clone(values)
            }
        };
        // The values move up to their rows, the last first.
        places.resize(rows, NULL);
        for (row, &level) in self.levels.iter().enumerate().rev() {
            count -= usize::from(level == present);
            places[row] = if level == present {
                places[count]
            } else {
                NULL
            };
        }
        Ok(())
    }
}

/// The pages as they are stored.
struct Pages {
    file: Arc<ParquetFile>,
    column: ColumnDescPtr,
    chunks: vec::IntoIter<Chunk>,
    open: Option<(SerializedPageReader<ParquetFile>, CompressionCodec)>,
    /// Both are of the open chunk.
    rows_left: u64,
    has_dictionary: bool,
}

impl Pages {
    fn next(&mut self) -> Result<Option<Stored>> {
        if self.rows_left == 0 {
            self.open = self.chunks.next().map(|it| self.open(it)).transpose()?;
        }
        let Some((pages, codec)) = &mut self.open else {
            return Ok(None);
        };
        let miscounted = || damaged("a column has another number of rows than its row group");
        let page = pages.get_next_page()?.ok_or_else(miscounted)?;
        if page.is_dictionary_page() {
            if std::mem::replace(&mut self.has_dictionary, true) {
                return Err(damaged("a column has two dictionaries"));
            }
        } else {
            use parquet::basic::Encoding::{PLAIN_DICTIONARY, RLE_DICTIONARY};
            let rows = page.num_values().into();
            self.rows_left = self.rows_left.checked_sub(rows).ok_or_else(miscounted)?;
            if matches!(page.encoding(), PLAIN_DICTIONARY | RLE_DICTIONARY) && !self.has_dictionary
            {
                return Err(damaged("a dictionary is missing"));
            }
        }
        Ok(Some(Stored {
            page,
            codec: *codec,
            column: self.column.clone(),
        }))
    }

    fn open(
        &mut self,
        chunk: Chunk,
    ) -> Result<(SerializedPageReader<ParquetFile>, CompressionCodec)> {
        // An encrypted page header comes after its length. A plain one has no zero in these bytes.
        if let [length, _, 0, 0] = self.file.0.bytes_at(chunk.start, 4)?[..]
            && length > 0
        {
            fail!(Input, "{ENCRYPTED}");
        }
        (self.rows_left, self.has_dictionary) = (chunk.rows, false);
        // With no codec, the crate hands each page over as it is stored.
        let stored = ColumnChunkMetaData::builder(self.column.clone())
            .set_data_page_offset(chunk.start as i64)
            .set_total_compressed_size(chunk.len as i64)
            .build()?;
        let pages = SerializedPageReader::new(self.file.clone(), &stored, 0, None)?;
        Ok((pages, chunk.codec))
    }
}

struct ParquetFile(FileCursor);

impl Length for ParquetFile {
    fn len(&self) -> u64 {
        self.0.metadata().map_or(0, |it| it.len())
    }
}

impl ChunkReader for ParquetFile {
    type T = BufReader<FileCursor>;

    /// Only page headers are read this way.
    fn get_read(&self, start: u64) -> ParquetResult<Self::T> {
        Ok(BufReader::with_capacity(512, self.0.at(start)))
    }

    fn get_bytes(&self, start: u64, len: usize) -> ParquetResult<Bytes> {
        let read = || -> Result<_> {
            check_size(len)?;
            let bytes = self.0.bytes_at(start, len)?;
            (bytes.len() == len)
                .then(|| bytes.into())
                .ok_or_else(cut_short)
        };
        read().map_err(|error: Error| ParquetError::External(error.into()))
    }
}
