//! Decodes the values of one page or dictionary, without its nulls.

use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{Encoding, Type};
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::{
    BoolType, ByteArrayType, DataType, DoubleType, FixedLenByteArrayType, FloatType, Int32Type,
    Int64Type,
};
use parquet::errors::Result as ParquetResult;
use parquet::schema::types::{ColumnDescPtr, ColumnDescriptor};

use super::damage::{check_size, cut_short, damaged, guarded};
use super::runs::varint;
use crate::error::Result;
use crate::format::typed::Values;

impl Values {
    pub(super) fn decode(
        column: &ColumnDescriptor,
        encoding: Encoding,
        data: Bytes,
        count: usize,
    ) -> Result<Self> {
        check_size(count.saturating_mul(size_of::<i64>()))?;
        let page = Encoded {
            column,
            encoding,
            data,
            count,
        };
        match (column.physical_type(), encoding) {
            _ if count == 0 => Ok(Self::default()),
            (Type::BYTE_ARRAY, Encoding::PLAIN) => page.in_place(None),
            (Type::BYTE_ARRAY, _) => page.copied::<ByteArrayType>(|it| it.data()),
            (Type::FIXED_LEN_BYTE_ARRAY, Encoding::PLAIN) => {
                page.in_place(Some(column.type_length() as usize))
            }
            (Type::FIXED_LEN_BYTE_ARRAY, _) => page.copied::<FixedLenByteArrayType>(|it| it.data()),
            (Type::INT96, Encoding::PLAIN) => page.in_place(Some(12)),
            (Type::INT96, _) => Err(damaged(format_args!("INT96 is stored as {encoding}"))),
            (Type::BOOLEAN, _) => page.words::<BoolType>(|&it| it.into()),
            (Type::INT32, _) => page.words::<Int32Type>(|&it| it.into()),
            (Type::INT64, _) => page.words::<Int64Type>(|&it| it),
            (Type::FLOAT, _) => page.words::<FloatType>(|it| it.to_bits().into()),
            (Type::DOUBLE, _) => page.words::<DoubleType>(|it| it.to_bits() as i64),
        }
    }
}

struct Encoded<'a> {
    column: &'a ColumnDescriptor,
    encoding: Encoding,
    data: Bytes,
    count: usize,
}

impl Encoded<'_> {
    /// Values that lie one after another, each after its length unless all have one `width`.
    fn in_place(self, width: Option<usize>) -> Result<Values> {
        let (data, mut end) = (&self.data[..], 0);
        if self.count > data.len() / width.unwrap_or(4).max(1) {
            return Err(cut_short());
        }
        let mut spans = vec![[0; 2]; self.count];
        for span in &mut spans {
            let (start, len) = match (width, data[end..].first_chunk()) {
                (Some(width), _) => (end, width),
                (None, Some(len)) => (end + 4, u32::from_le_bytes(*len) as usize),
                (None, None) => return Err(cut_short()),
            };
            if len > data.len() - start {
                return Err(cut_short());
            }
            end = start + len;
            *span = [start as u32, end as u32];
        }
        Ok(Values {
            words: Vec::new(),
            data: self.data,
            spans,
        })
    }

    fn words<T: DataType>(self, word: impl Fn(&T::T) -> i64) -> Result<Values> {
        let mut values = Values::default();
        values.words.reserve_exact(self.count);
        self.for_each::<T>(4096, |chunk| {
            values.words.extend(chunk.iter().map(&word));
            Ok(())
        })?;
        Ok(values)
    }

    fn copied<T: DataType>(self, bytes: impl Fn(&T::T) -> &[u8]) -> Result<Values> {
        self.check_lengths().ok_or_else(cut_short)?;
        let (mut data, mut spans) = (Vec::new(), Vec::new());
        // Each value may repeat the last, so a few at a time can be far longer than their page.
        self.for_each::<T>(8, |chunk| {
            for value in chunk.iter().map(&bytes) {
                let start = data.len();
                check_size(start + value.len())?;
                data.extend_from_slice(value);
                spans.push([start as u32, data.len() as u32]);
            }
            Ok(())
        })?;
        Ok(Values {
            words: Vec::new(),
            data: data.into(),
            spans,
        })
    }

    /// Checks that the lists of lengths before the text are as long as the page says. The crate
    /// allocates whatever they claim.
    fn check_lengths(&self) -> Option<()> {
        let lists = match self.encoding {
            Encoding::DELTA_LENGTH_BYTE_ARRAY => 1,
            Encoding::DELTA_BYTE_ARRAY => 2,
            _ => 0,
        };
        let mut rest = &self.data[..];
        for list in 1..=lists {
            let [block_len, parts, count, _first] = [(); 4].map(|()| varint(&mut rest));
            let part_len = block_len?.checked_div(parts?).filter(|&len| len > 0)?;
            (count? == self.count as u64).then_some(())?;
            let mut left = if list < lists { count? - 1 } else { 0 };
            while left > 0 {
                let _least = varint(&mut rest)?;
                for &width in rest.split_off(..usize::try_from(parts?).ok()?)? {
                    if left > 0 {
                        let len = part_len.checked_mul(width.into())? / 8;
                        rest.split_off(..usize::try_from(len).ok()?)?;
                        left = left.saturating_sub(part_len);
                    }
                }
            }
        }
        Some(())
    }

    /// Has the crate decode the values, as the only page of a column that has no nulls.
    fn for_each<T: DataType>(
        self,
        chunk_len: usize,
        mut take: impl FnMut(&[T::T]) -> Result<()>,
    ) -> Result<()> {
        let (kind, path) = (self.column.self_type_ptr(), self.column.path().clone());
        let required: ColumnDescPtr = Arc::new(ColumnDescriptor::new(kind, 0, 0, path));
        let page = OnePage(Some(Page::DataPage {
            buf: self.data,
            num_values: self.count as u32,
            encoding: self.encoding,
            def_level_encoding: Encoding::RLE,
            rep_level_encoding: Encoding::RLE,
            statistics: None,
        }));
        guarded(|| {
            let mut reader = ColumnReaderImpl::<T>::new(required, Box::new(page));
            let (mut chunk, mut left) = (Vec::new(), self.count);
            while left > 0 {
                chunk.clear();
                reader.read_records(left.min(chunk_len), None, None, &mut chunk)?;
                if chunk.is_empty() {
                    return Err(cut_short());
                }
                take(&chunk)?;
                left -= chunk.len();
            }
            Ok(())
        })
    }
}

struct OnePage(Option<Page>);

impl Iterator for OnePage {
    type Item = ParquetResult<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.take().map(Ok)
    }
}

impl PageReader for OnePage {
    fn get_next_page(&mut self) -> ParquetResult<Option<Page>> {
        Ok(self.0.take())
    }

    fn peek_next_page(&mut self) -> ParquetResult<Option<PageMetadata>> {
        Ok(self.0.as_ref().map(|page| PageMetadata {
            num_rows: None,
            num_levels: Some(page.num_values() as usize),
            is_dict: false,
        }))
    }

    fn skip_next_page(&mut self) -> ParquetResult<()> {
        self.0 = None;
        Ok(())
    }
}
