//! The encoding of plans and state.
//!
//! State is written and read in one pass, with varints. Wire structs would have to hold a second
//! copy of every group, outside the memory budget.

use std::borrow::Cow;
use std::io::Read;
use std::time::Duration;

use dipnet::Persist;
use dipnet::internal::{check, error, persist};

use crate::base::{
    Decimal, DecimalMark, KeyTable, Number, Ratio, Repr, Unindexed, grow, push_varint, take_varint,
};

/// The version of results, checkpoints and plans that this release writes. It reads all up to it.
pub(crate) const FORMAT_VERSION: u16 = 2;

/// What reading saved bytes gives.
pub(crate) type Loaded<T> = Result<T, dipnet::Error>;

/// A value with a saved form.
pub(crate) trait Saved: Sized {
    fn write(&self, out: &mut Encoder<'_>);
    fn read(input: &mut Decoder<'_>) -> Loaded<Self>;
}

/// How much of a file is held at a time while it is written or read.
const BLOCK_BYTES: usize = 64 << 10;

/// Takes the bytes that an [`Encoder`] has made.
pub(crate) type Drain<'a> = &'a mut dyn FnMut(&[u8]);

pub(crate) struct Encoder<'a> {
    buffer: &'a mut Vec<u8>,
    drain: Option<Drain<'a>>,
}

impl<'a> Encoder<'a> {
    /// Appends to `buffer`.
    #[inline]
    pub(crate) fn new(buffer: &'a mut Vec<u8>) -> Self {
        Self {
            buffer,
            drain: None,
        }
    }

    /// Gives `drain` what `write` encodes, a block at a time.
    pub(crate) fn stream(drain: Drain<'_>, write: impl FnOnce(&mut Encoder<'_>)) {
        let mut buffer = Vec::new();
        write(&mut Encoder {
            buffer: &mut buffer,
            drain: Some(&mut *drain),
        });
        drain(&buffer);
    }

    #[inline]
    pub(crate) fn put(&mut self, value: &impl Saved) -> &mut Self {
        value.write(self);
        self.raw(&[])
    }

    pub(crate) fn tag(&mut self, tag: u8) -> &mut Self {
        self.put(&tag)
    }

    #[inline]
    pub(crate) fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.put(&bytes.len()).raw(bytes)
    }

    /// Bytes with no length before them.
    #[inline]
    pub(crate) fn raw(&mut self, bytes: &[u8]) -> &mut Self {
        match &mut self.drain {
            Some(drain) if self.buffer.len() + bytes.len() > BLOCK_BYTES => {
                drain(self.buffer);
                drain(bytes);
                self.buffer.clear();
            }
            _ => self.buffer.extend_from_slice(bytes),
        }
        self
    }

    pub(crate) fn summary(&mut self, summary: &impl Persist) -> &mut Self {
        self.bytes(&summary.to_bytes())
    }
}

pub(crate) struct Decoder<'a> {
    /// All of the bytes, or with a `source` the latest block of them.
    held: Cow<'a, [u8]>,
    at: usize,
    source: Option<&'a mut dyn Read>,
    secret: Option<[u8; 16]>,
    /// The format version of the file.
    pub(crate) version: u16,
}

impl<'a> Decoder<'a> {
    pub(crate) fn new(bytes: &'a [u8], version: u16, secret: Option<[u8; 16]>) -> Self {
        Self {
            held: bytes.into(),
            at: 0,
            source: None,
            secret,
            version,
        }
    }

    /// Reads a block at a time. An error of the `source` looks like its end, so the caller must
    /// ask the source about it.
    pub(crate) fn stream(source: &'a mut dyn Read, version: u16, secret: Option<[u8; 16]>) -> Self {
        Self {
            source: Some(source),
            ..Self::new(&[], version, secret)
        }
    }

    /// The next bytes: at least `wanted` of them, unless they end sooner.
    #[inline]
    fn peek(&mut self, wanted: usize) -> &[u8] {
        if self.held.len() - self.at < wanted {
            self.refill(wanted);
        }
        &self.held[self.at..]
    }

    /// The buffer grows only as bytes arrive, whatever length a damaged file claims.
    #[cold]
    fn refill(&mut self, wanted: usize) {
        if let Some(source) = &mut self.source {
            let held = self.held.to_mut();
            held.drain(..std::mem::take(&mut self.at));
            held.shrink_to(2 * BLOCK_BYTES);
            let more = (wanted - held.len()).max(BLOCK_BYTES);
            _ = source.take(more as u64).read_to_end(held);
        }
    }

    #[inline]
    pub(crate) fn is_empty(&mut self) -> bool {
        self.peek(1).is_empty()
    }

    /// How many bytes of a slice have been read.
    #[inline]
    pub(crate) fn position(&self) -> usize {
        self.at
    }

    /// Bytes with no length before them.
    #[inline]
    pub(crate) fn raw(&mut self, length: usize) -> Loaded<&[u8]> {
        if self.peek(length).len() < length {
            return Err(cut_short());
        }
        self.at += length;
        Ok(&self.held[self.at - length..self.at])
    }

    #[inline]
    fn varint(&mut self) -> Loaded<u128> {
        const LONGEST: usize = 19;
        let mut rest = self.peek(LONGEST);
        let before = rest.len();
        let value = take_varint(&mut rest).ok_or_else(cut_short)?;
        self.at += before - rest.len();
        Ok(value)
    }

    /// A field that was added in format version 2.
    pub(crate) fn since_version_2<T: Saved>(&mut self) -> Loaded<Option<T>> {
        (self.version >= 2).then(|| self.get()).transpose()
    }

    #[inline]
    pub(crate) fn get<T: Saved>(&mut self) -> Loaded<T> {
        T::read(self)
    }

    /// A tag below `choices`.
    pub(crate) fn tag(&mut self, what: &str, choices: u8) -> Loaded<u8> {
        let tag = self.get()?;
        if tag < choices {
            Ok(tag)
        } else {
            Err(error::damaged(format_args!(
                "{what} has the unknown tag {tag}"
            )))
        }
    }

    pub(crate) fn bytes(&mut self) -> Loaded<&[u8]> {
        let length: usize = self.get()?;
        self.raw(length)
    }

    /// Bytes that are short enough for a [`KeyTable`].
    pub(crate) fn key(&mut self) -> Loaded<&[u8]> {
        let key = self.bytes()?;
        check::intact(key.len() < 1 << 31, "a key is too long").map(|()| key)
    }

    pub(crate) fn summary<S: Persist>(&mut self) -> Loaded<S> {
        let secret = self.secret;
        persist::open_nested(self.bytes()?, secret)
    }

    /// A float that is not negative. It may be infinite.
    pub(crate) fn magnitude(&mut self) -> Loaded<f64> {
        let value: f64 = self.get()?;
        check::intact(value >= 0.0, "a magnitude is negative").map(|()| value)
    }

    /// A time, or a window's end. Sums of a few of these cannot overflow.
    pub(crate) fn tick(&mut self) -> Loaded<i128> {
        check_tick(self.get()?)
    }

    pub(crate) fn optional_tick(&mut self) -> Loaded<Option<i128>> {
        self.get::<Option<i128>>()?.map(check_tick).transpose()
    }
}

pub(crate) fn check_tick(tick: i128) -> Loaded<i128> {
    check::intact(tick.unsigned_abs() < 1 << 72, "a time is out of range").map(|()| tick)
}

fn cut_short() -> dipnet::Error {
    error::damaged("a field runs past the end of the state")
}

macro_rules! saved_as_varint {
    ($($unsigned:ty),*) => {$(
        impl Saved for $unsigned {
            #[inline]
            fn write(&self, out: &mut Encoder<'_>) {
                push_varint(out.buffer, *self as u128);
            }

            #[inline]
            fn read(input: &mut Decoder<'_>) -> Loaded<Self> {
                Self::try_from(input.varint()?).map_err(|_| error::damaged("a number is out of range"))
            }
        }
    )*};
}
saved_as_varint!(u8, u32, u64, u128, usize);

impl Saved for i128 {
    #[inline]
    fn write(&self, out: &mut Encoder<'_>) {
        out.put(&(((self << 1) ^ (self >> 127)) as u128));
    }

    fn read(input: &mut Decoder<'_>) -> Loaded<Self> {
        input
            .get()
            .map(|zigzag: u128| (zigzag >> 1) as i128 ^ -((zigzag & 1) as i128))
    }
}

impl Saved for bool {
    fn write(&self, out: &mut Encoder<'_>) {
        out.tag(u8::from(*self));
    }

    fn read(input: &mut Decoder<'_>) -> Loaded<Self> {
        Ok(input.tag("a flag", 2)? == 1)
    }
}

impl Saved for DecimalMark {
    fn write(&self, out: &mut Encoder<'_>) {
        out.tag(match self {
            Self::Point => 0,
            Self::LikelyComma => 1,
            Self::Comma => 2,
            Self::CertainPoint => 3,
        });
    }

    fn read(input: &mut Decoder<'_>) -> Loaded<Self> {
        let tag = input.tag("the decimal mark", 4)?;
        Ok([
            Self::Point,
            Self::LikelyComma,
            Self::Comma,
            Self::CertainPoint,
        ][usize::from(tag)])
    }
}

impl Saved for f64 {
    fn write(&self, out: &mut Encoder<'_>) {
        out.raw(&self.to_le_bytes());
    }

    fn read(input: &mut Decoder<'_>) -> Loaded<Self> {
        let bytes = input.raw(8)?.first_chunk().ok_or_else(cut_short)?;
        let value = Self::from_le_bytes(*bytes);
        check::intact(!value.is_nan(), "a float is NaN").map(|()| value)
    }
}

impl Saved for String {
    fn write(&self, out: &mut Encoder<'_>) {
        out.bytes(self.as_bytes());
    }

    fn read(input: &mut Decoder<'_>) -> Loaded<Self> {
        str::from_utf8(input.bytes()?)
            .map(str::to_owned)
            .map_err(|_| error::damaged("a text is not UTF-8"))
    }
}

impl Saved for Duration {
    fn write(&self, out: &mut Encoder<'_>) {
        out.put(&self.as_secs()).put(&self.subsec_nanos());
    }

    fn read(input: &mut Decoder<'_>) -> Loaded<Self> {
        let (seconds, nanos) = (input.get()?, input.get()?);
        check::intact(nanos < 1_000_000_000, "a duration's fraction is too large")?;
        Ok(Self::new(seconds, nanos))
    }
}

impl<T: Saved> Saved for Option<T> {
    fn write(&self, out: &mut Encoder<'_>) {
        out.put(&self.is_some());
        self.iter().for_each(|value| value.write(out));
    }

    fn read(input: &mut Decoder<'_>) -> Loaded<Self> {
        input.get::<bool>()?.then(|| input.get()).transpose()
    }
}

impl<T: Saved> Saved for Vec<T> {
    fn write(&self, out: &mut Encoder<'_>) {
        out.put(&self.len());
        self.iter().for_each(|value| value.write(out));
    }

    /// Every item takes at least a byte, and nothing is reserved for the count that is claimed.
    fn read(input: &mut Decoder<'_>) -> Loaded<Self> {
        let mut list = Vec::new();
        for _ in 0..input.get::<u64>()? {
            grow(&mut list, 1);
            list.push(input.get()?);
        }
        Ok(list)
    }
}

/// The tags before these are a decimal's scale.
const FLOAT_TAG: u8 = Decimal::MAX_SCALE + 1;
const RATIO_TAG: u8 = Decimal::MAX_SCALE + 2;

impl Saved for Number {
    #[inline]
    fn write(&self, out: &mut Encoder<'_>) {
        match self.0 {
            Repr::Decimal(Decimal { units, scale }) => out.tag(scale).put(&units),
            Repr::Ratio(Ratio {
                numerator,
                denominator,
            }) => out.tag(RATIO_TAG).put(&numerator).put(&denominator),
            Repr::Float(value) => out.tag(FLOAT_TAG).put(&value),
        };
    }

    fn read(input: &mut Decoder<'_>) -> Loaded<Self> {
        match input.tag("a number", RATIO_TAG + 1)? {
            scale @ ..=Decimal::MAX_SCALE => Ok(Self::scaled(input.get()?, scale)),
            FLOAT_TAG => {
                Self::float(input.get()?).ok_or_else(|| error::damaged("a number is infinite"))
            }
            _ => {
                let (numerator, denominator) = (input.get()?, input.get::<u64>()?);
                let ratio = Ratio::new(numerator, denominator.into());
                (ratio.map(|ratio| Self(Repr::Ratio(ratio))))
                    .ok_or_else(|| error::damaged("a fraction is out of range"))
            }
        }
    }
}

impl<const WORDS: usize> KeyTable<WORDS> {
    /// Reads a count, and that many different keys. `rest` reads what follows each, and returns
    /// its words.
    pub(crate) fn read_with(
        input: &mut Decoder<'_>,
        mut rest: impl FnMut(&mut Decoder<'_>) -> Loaded<[u64; WORDS]>,
    ) -> Loaded<Self> {
        let (mut table, mut key) = (Unindexed::default(), Vec::new());
        for _ in 0..input.get::<u64>()? {
            input.key()?.clone_into(&mut key);
            check::intact((table.bytes() as u64) < 13 << 30, "a table is too large")?;
            table.push(&key, rest(input)?);
        }
        table
            .index()
            .ok_or_else(|| error::damaged("a key occurs twice"))
    }
}

impl<const WORDS: usize> Saved for KeyTable<WORDS> {
    fn write(&self, out: &mut Encoder<'_>) {
        out.put(&self.len());
        for entry in self.entries() {
            out.bytes(self.key(entry));
            self.words(entry).iter().for_each(|word| word.write(out));
        }
    }

    fn read(input: &mut Decoder<'_>) -> Loaded<Self> {
        Self::read_with(input, |input| {
            let mut words = [0; WORDS];
            for word in &mut words {
                *word = input.get()?;
            }
            Ok(words)
        })
    }
}
