//! Parquet's mix of run lengths and bit packing, in which nulls and dictionary indices are stored.
//! The `parquet` crate keeps its own decoder private.

use bytes::Bytes;

use super::damage::{cut_short, damaged};
use crate::error::Result;

/// Numbers of `width` bits each, which are read a few at a time.
#[derive(Clone, Debug)]
pub(super) struct Runs {
    bytes: Bytes,
    width: usize,
    /// Where the next run begins.
    next: usize,
    run: Run,
    /// How many numbers are left in it.
    left: usize,
}

#[derive(Clone, Copy, Debug)]
enum Run {
    Repeated(u32),
    /// The bit at which the next number starts.
    Packed(u64),
}

impl Runs {
    pub(super) fn new(bytes: Bytes, width: u32) -> Result<Self> {
        if width > u32::BITS {
            return Err(damaged("an index has over 32 bits"));
        }
        Ok(Self {
            bytes,
            width: width as usize,
            next: 0,
            run: Run::Repeated(0),
            left: 0,
        })
    }

    /// Appends the next `count` numbers to `out`.
    pub(super) fn read(&mut self, mut count: usize, out: &mut Vec<u32>) -> Result<()> {
        let (width, mask) = (self.width as u64, (1_u64 << self.width) - 1);
        while count > 0 {
            if self.left == 0 {
                self.start_run().ok_or_else(cut_short)?;
            }
            let taken = count.min(self.left);
            match self.run {
                Run::Repeated(number) => out.resize(out.len() + taken, number),
                Run::Packed(start) => {
                    let bytes = &self.bytes[..];
                    out.extend((0..taken as u64).map(|index| {
                        let bit = start + index * width;
                        (word_at(bytes, (bit / 8) as usize) >> (bit % 8) & mask) as u32
                    }));
                    self.run = Run::Packed(start + taken as u64 * width);
                }
            }
            (count, self.left) = (count - taken, self.left - taken);
        }
        Ok(())
    }

    fn start_run(&mut self) -> Option<()> {
        let mut rest = self.bytes.get(self.next..)?;
        let header = u32::try_from(varint(&mut rest)?).ok()? as usize;
        let (start, count) = (self.bytes.len() - rest.len(), header >> 1);
        if header & 1 == 0 {
            let mut number = [0; 4];
            let len = self.width.div_ceil(8);
            number[..len].copy_from_slice(rest.get(..len)?);
            self.run = Run::Repeated(u32::from_le_bytes(number));
            (self.left, self.next) = (count, start + len);
        } else {
            // Some writers leave out the padding of the last group of eight.
            let stored = (8 * rest.len()).checked_div(self.width);
            self.run = Run::Packed(8 * start as u64);
            self.left = count.checked_mul(8)?.min(stored.unwrap_or(usize::MAX));
            self.next = start.checked_add(count.checked_mul(self.width)?)?;
        }
        Some(())
    }
}

/// The eight bytes at `at`, with zeros past the end.
#[inline]
fn word_at(bytes: &[u8], at: usize) -> u64 {
    let rest = &bytes[at..];
    match rest.first_chunk() {
        Some(word) => u64::from_le_bytes(*word),
        None => (rest.iter().rev()).fold(0, |word, &byte| word << 8 | u64::from(byte)),
    }
}

/// Takes a number of seven bits to a byte off the front of `bytes`.
pub(super) fn varint(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..u64::BITS).step_by(7) {
        let byte = *bytes.split_off_first()?;
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}
