//! What the end of a file says: its fields, and where their chunks lie.

use std::thread;

use parquet::basic::{CompressionCodec, ConvertedType, Repetition};
use parquet::file::metadata::{
    ParquetMetaData, ParquetMetaDataOptions, ParquetMetaDataReader, ParquetStatisticsPolicy,
};
use parquet::schema::types::{ColumnDescPtr, TypePtr};

use super::damage::{damaged, guarded};
use super::kind::kind_of;
use crate::error::{Result, fail};
use crate::format::typed::TypedField;
use crate::source::FileCursor;

const MAX_FOOTER_BYTES: u64 = 64 << 20;
/// As for JSON.
const MAX_DEPTH: usize = 128;

pub(super) const ENCRYPTED: &str =
    "the Parquet file is encrypted, which dipnet can't read; save a copy that is not";

pub(super) struct Footer {
    metadata: ParquetMetaData,
    /// Every value that is not a struct, in the file's order. A list or a map is one field.
    pub(super) fields: Vec<TypedField>,
    /// The place of each among the file's columns.
    leaves: Vec<usize>,
    /// Where the footer starts, and its checksum. They tell this file from another.
    start: u64,
    crc: u32,
}

/// One column of one row group.
pub(super) struct Chunk {
    pub(super) start: u64,
    pub(super) len: u64,
    pub(super) rows: u64,
    pub(super) codec: CompressionCodec,
}

impl Footer {
    pub(super) fn read(file: &FileCursor) -> Result<Self> {
        let size = file.metadata()?.len();
        let (head, tail) = (
            file.bytes_at(0, 4)?,
            file.bytes_at(size.saturating_sub(8), 8)?,
        );
        let len = match (&head[..], tail.split_first_chunk()) {
            (b"PARE", _) => fail!(Input, "{ENCRYPTED}"),
            (b"PAR1", Some((len, b"PAR1"))) => u64::from(u32::from_le_bytes(*len)),
            (b"PAR1", _) => fail!(
                Input,
                "the Parquet file has no footer, so it is truncated or is still being written"
            ),
            _ => fail!(
                Input,
                "this is not a Parquet file; if it is a compressed one, unpack it first"
            ),
        };
        let Some(start) = size.checked_sub(len + 8).filter(|&start| start >= 4) else {
            let why = format_args!("its footer claims {len} bytes, and the file has {size}");
            return Err(damaged(why));
        };
        if len > MAX_FOOTER_BYTES {
            fail!(
                Input,
                "the footer is over {} MiB long, so the Parquet file is damaged, or must be written \
                 again with larger row groups",
                MAX_FOOTER_BYTES >> 20
            );
        }
        let bytes = file.bytes_at(start, len as usize)?;
        // The crate recurses for each level of the schema, which takes only a few bytes to store.
        let stack = (bytes.len().saturating_mul(1000)).clamp(2 << 20, 256 << 20);
        thread::scope(|scope| {
            let parse = || guarded(|| Self::parse(&bytes, start));
            let thread = thread::Builder::new().stack_size(stack);
            match thread.spawn_scoped(scope, parse) {
                Ok(thread) => thread.join().unwrap_or_else(|_| Err(damaged("its footer"))),
                Err(_) => parse(),
            }
        })
    }

    fn parse(bytes: &[u8], start: u64) -> Result<Self> {
        let options = ParquetMetaDataOptions::new()
            .with_column_stats_policy(ParquetStatisticsPolicy::SkipAll)
            .with_encoding_stats_policy(ParquetStatisticsPolicy::SkipAll)
            .with_size_stats_policy(ParquetStatisticsPolicy::SkipAll);
        let mut footer = Self {
            metadata: ParquetMetaDataReader::decode_metadata_with_options(bytes, Some(&options))?,
            fields: Vec::new(),
            leaves: Vec::new(),
            start,
            crc: crc32fast::hash(bytes),
        };
        let schema = footer.metadata.file_metadata().schema_descr_ptr();
        footer.add_fields(schema.root_schema().get_fields(), "", 1, &mut 0)?;
        Ok(footer)
    }

    /// Adds the `members` of the struct at `prefix`. `leaf` counts the columns before them.
    fn add_fields(
        &mut self,
        members: &[TypePtr],
        prefix: &str,
        depth: usize,
        leaf: &mut usize,
    ) -> Result<()> {
        if depth > MAX_DEPTH {
            fail!(Input, "its structs are nested over {MAX_DEPTH} deep");
        }
        for member in members {
            let (name, info) = (
                format!("{prefix}{}", member.name()),
                member.get_basic_info(),
            );
            let (first, known) = (*leaf, self.fields.len());
            if member.is_group() {
                self.add_fields(member.get_fields(), &format!("{name}."), depth + 1, leaf)?;
            } else {
                *leaf += 1;
            }
            let kind = match info.converted_type() {
                ConvertedType::MAP | ConvertedType::MAP_KEY_VALUE => Err("a map"),
                ConvertedType::LIST => Err("a list"),
                _ if info.repetition() == Repetition::REPEATED => Err("a list"),
                _ if member.is_group() => continue,
                _ => kind_of(&self.column(first)),
            };
            self.fields.truncate(known);
            self.fields.push(TypedField { name, kind });
            self.leaves.truncate(known);
            self.leaves.push(first);
        }
        Ok(())
    }

    fn column(&self, leaf: usize) -> ColumnDescPtr {
        self.metadata.file_metadata().schema_descr().column(leaf)
    }

    pub(super) fn identity(&self) -> Vec<u8> {
        format!("Parquet {:016x} {:08x}", self.start, self.crc).into()
    }

    /// The number of rows in each row group.
    pub(super) fn row_groups(&self) -> Result<Vec<u64>> {
        let rows = self.metadata.row_groups().iter().map(|it| it.num_rows());
        let total = rows
            .clone()
            .try_fold(0_i64, |total, rows| total.checked_add(rows));
        let rows: Option<_> = rows.map(|rows| u64::try_from(rows).ok()).collect();
        total
            .and(rows)
            .ok_or_else(|| damaged("a row group has an impossible number of rows"))
    }

    /// The readable field that takes the least room.
    pub(super) fn smallest(&self) -> Option<usize> {
        let group = self.metadata.row_groups().first()?;
        let readable = (0..self.fields.len()).filter(|&it| self.fields[it].kind.is_ok());
        readable.min_by_key(|&it| group.column(self.leaves[it]).compressed_size())
    }

    /// The column of a readable field, and its chunks from the row group `first` on.
    pub(super) fn chunks(&self, field: usize, first: usize) -> Result<(ColumnDescPtr, Vec<Chunk>)> {
        let (leaf, mut chunks) = (self.leaves[field], Vec::new());
        let groups = self.metadata.row_groups()[first..].iter();
        for group in groups.filter(|it| it.num_rows() > 0) {
            let chunk = group.column(leaf);
            if let Some(other) = chunk.file_path().filter(|path| !path.is_empty()) {
                fail!(
                    Input,
                    "this only lists other files, such as {other}; give those"
                );
            }
            // Some writers put 0 for no dictionary.
            let start = chunk.dictionary_page_offset().filter(|&it| it > 0);
            let start = start.unwrap_or(chunk.data_page_offset()) as u64;
            let len = chunk.compressed_size() as u64;
            if start.checked_add(len).is_none_or(|end| end > self.start) {
                return Err(damaged("a column lies outside the file"));
            }
            chunks.push(Chunk {
                start,
                len,
                rows: group.num_rows() as u64,
                codec: chunk.compression_codec(),
            });
        }
        Ok((self.column(leaf), chunks))
    }
}
