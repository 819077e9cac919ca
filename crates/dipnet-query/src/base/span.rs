//! References to text that stays where it was read.

use std::ops::Range;

/// Where some bytes lie: in the reader's buffer, or in a buffer of copies.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Span {
    start: u32,
    length: u32,
}

impl Span {
    const COPIED: u32 = 1 << 31;
    /// A span ends before this.
    pub(crate) const LIMIT: usize = Self::COPIED as usize - 1;
    pub(crate) const ABSENT: Self = Self {
        start: u32::MAX,
        length: 0,
    };

    #[inline]
    pub(crate) fn new(range: Range<usize>) -> Self {
        assert!(
            range.start <= range.end && range.end < Self::LIMIT,
            "a span lies within 2 GiB"
        );
        Self {
            start: range.start as u32,
            length: (range.end - range.start) as u32,
        }
    }

    /// Stands for a batch's number at `index`. As text, it is absent.
    #[inline]
    pub(crate) fn of_number(index: usize) -> Self {
        Self {
            length: index as u32 + 1,
            ..Self::ABSENT
        }
    }

    #[inline]
    pub(crate) fn number_index(self) -> Option<usize> {
        (self.start == Self::ABSENT.start)
            .then_some(self.length as usize)?
            .checked_sub(1)
    }

    /// The span of what `write` appends to `copies`.
    #[inline]
    pub(crate) fn copied(copies: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) -> Self {
        let start = copies.len();
        write(copies);
        let span = Self::new(start..copies.len());
        Self {
            start: span.start | Self::COPIED,
            ..span
        }
    }

    /// This span and the `more` bytes after it.
    #[inline]
    pub(crate) fn extended(self, more: u32) -> Self {
        Self {
            length: self.length + more,
            ..self
        }
    }

    /// The span of `part`, which is a slice of this span's bytes, `whole`.
    #[inline]
    pub(crate) fn narrowed(self, whole: &[u8], part: &[u8]) -> Self {
        debug_assert!(part.is_empty() || whole.as_ptr_range().contains(&part.as_ptr()));
        let skipped = part.as_ptr().addr().wrapping_sub(whole.as_ptr().addr());
        Self {
            start: self.start + skipped.min(whole.len()) as u32,
            length: part.len() as u32,
        }
    }

    #[inline]
    pub(crate) fn len(self) -> usize {
        self.length as usize
    }

    #[inline]
    pub(crate) fn is_in_buffer(self) -> bool {
        self.start < Self::COPIED
    }

    #[inline]
    pub(crate) fn get<'a>(self, buffer: &'a [u8], copies: &'a [u8]) -> Option<&'a [u8]> {
        let (source, start) = match self.start {
            ..Self::COPIED => (buffer, self.start as usize),
            u32::MAX => return None,
            _ => (copies, (self.start - Self::COPIED) as usize),
        };
        Some(&source[start..start + self.length as usize])
    }
}

/// A key's span, with the hash that tables find it by.
#[derive(Clone, Copy, Debug)]
pub(crate) struct HashedSpan {
    pub(crate) span: Span,
    pub(crate) hash: u64,
}

impl HashedSpan {
    pub(crate) const NULL: Self = Self {
        span: Span::ABSENT,
        hash: 0,
    };
}
