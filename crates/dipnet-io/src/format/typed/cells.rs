//! The values of a column, and which of them each row has.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use crate::error::{Result, fail};

/// As for a page of Parquet.
const MAX_VALUE_BYTES: usize = 256 << 20;

/// Values of the byte types have spans, and those of the others have words.
#[derive(Debug, Default)]
pub(crate) struct Values {
    /// Integers, truth values, and the bits of floats.
    pub(crate) words: Vec<i64>,
    pub(crate) data: Bytes,
    pub(crate) spans: Vec<[u32; 2]>,
}

impl Values {
    #[cfg(feature = "parquet")]
    pub(crate) fn len(&self) -> usize {
        self.words.len() + self.spans.len()
    }

    /// Where a value lies in `data`.
    #[inline]
    pub(crate) fn span(&self, index: usize) -> Range<usize> {
        let [start, end] = self.spans[index];
        start as usize..end as usize
    }

    /// About how many bytes a value takes.
    #[cfg(feature = "parquet")]
    pub(crate) fn mean_len(&self) -> usize {
        (self.data.len().checked_div(self.spans.len())).unwrap_or(size_of::<i64>())
    }
}

/// What one column has in the rows of a block.
#[derive(Debug, Default)]
pub struct Cells {
    pub(crate) values: Arc<Values>,
    /// For each row, its place among the values, or [`NULL`].
    pub(crate) places: Vec<u32>,
}

pub(crate) const NULL: u32 = u32::MAX;

impl Cells {
    /// Holds one row for each of `words`, which are integers, truth values or the bits of floats.
    pub fn set_words(&mut self, words: impl Iterator<Item = Option<i64>>) {
        let mut values = Values::default();
        values.words.reserve(words.size_hint().0);
        self.places.clear();
        self.places.extend(words.map(|word| {
            let place = word.map_or(NULL, |_| values.words.len() as u32);
            values.words.extend(word);
            place
        }));
        self.values = values.into();
    }

    /// Holds one row for each of `texts`, until they take `most_bytes`.
    pub fn set_bytes(
        &mut self,
        texts: impl Iterator<Item = Option<impl AsRef<[u8]>>>,
        most_bytes: usize,
    ) -> Result<()> {
        let (mut data, mut spans) = (Vec::new(), Vec::with_capacity(texts.size_hint().0));
        self.places.clear();
        for text in texts {
            let Some(text) = text.as_ref().map(AsRef::as_ref) else {
                self.places.push(NULL);
                continue;
            };
            if text.len() > MAX_VALUE_BYTES {
                fail!(Input, "a value is over {} MiB long", MAX_VALUE_BYTES >> 20);
            }
            self.places.push(spans.len() as u32);
            spans.push([data.len() as u32, (data.len() + text.len()) as u32]);
            data.extend_from_slice(text);
            if data.len() >= most_bytes {
                break;
            }
        }
        self.values = Arc::new(Values {
            words: Vec::new(),
            data: data.into(),
            spans,
        });
        Ok(())
    }
}
