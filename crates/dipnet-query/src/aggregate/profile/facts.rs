//! What the values of a field have in common, found from each different value and its count.

use dipnet::hash::Fingerprinter;
use dipnet::internal::check;

use crate::aggregate::sum::Total;
use crate::base::time_parser::TimeParser;
use crate::base::{
    DecimalMark, Decoder, Encoder, Loaded, Number, SECOND, Saved, Time, Unreadable, number,
};

/// The narrowest type that all values of a field have.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum FieldType {
    /// There has been no value besides blanks.
    #[default]
    Unknown,
    Integer,
    Number,
    Time,
    Boolean,
    Text,
}

impl FieldType {
    const ALL: [Self; 6] = [
        Self::Unknown,
        Self::Integer,
        Self::Number,
        Self::Time,
        Self::Boolean,
        Self::Text,
    ];

    fn or(self, other: Self) -> Self {
        match (self, other) {
            _ if self == other => self,
            (Self::Unknown, known) | (known, Self::Unknown) => known,
            (Self::Integer | Self::Number, Self::Integer | Self::Number) => Self::Number,
            _ => Self::Text,
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Integer => "integer",
            Self::Number => "number",
            Self::Time => "time",
            Self::Boolean => "boolean",
            Self::Unknown | Self::Text => "text",
        }
    }

    pub(super) fn is_text(self) -> bool {
        matches!(self, Self::Unknown | Self::Text)
    }
}

/// What one value is.
pub(super) enum Reading {
    /// With the number that orders it: a time's seconds since 1970, or 0 and 1 for false and true.
    Typed(FieldType, Number),
    /// Such as `-` or NaN. It is missing among numbers and times, and a value among other text.
    Blank(Unreadable),
    Text,
}

pub(super) struct Reader {
    pub(super) mark: DecimalMark,
    pub(super) times: TimeParser,
    /// It gives what [`Cell::fingerprint`](super::Cell::fingerprint) holds.
    pub(super) hasher: Fingerprinter,
}

impl Reader {
    #[inline(always)]
    pub(super) fn read(&mut self, text: &[u8]) -> Reading {
        match number::parse(text, self.mark) {
            Ok(number) if number.decimal().is_some_and(|it| it.scale == 0) => {
                Reading::Typed(FieldType::Integer, number)
            }
            Ok(number) => Reading::Typed(FieldType::Number, number),
            Err(Unreadable::Invalid) => self.read_other(text.trim_ascii()),
            Err(why) => Reading::Blank(why),
        }
    }

    fn read_other(&mut self, text: &[u8]) -> Reading {
        let words = [b"false".as_slice(), b"true"];
        if let Some(truth) = words
            .iter()
            .position(|word| text.eq_ignore_ascii_case(word))
        {
            return Reading::Typed(FieldType::Boolean, Number::whole(truth as i128));
        }
        // A log may write a time as `[1738108800]`, but here that is more likely a JSON array.
        let is_wrapped_number = matches!(text, [b'[' | b'"', inner @ .., _] if number::parse(inner, DecimalMark::Point).is_ok());
        match self.times.parse(text) {
            Ok(time) if !is_wrapped_number => Reading::Typed(FieldType::Time, seconds(time)),
            _ => Reading::Text,
        }
    }
}

/// With no more decimals than it needs, since short numbers are faster.
fn seconds(time: Time) -> Number {
    let (whole, nanos) = (time.0.div_euclid(SECOND), time.0.rem_euclid(SECOND) as u32);
    let places = [0, 3, 6]
        .into_iter()
        .find(|places| nanos % 10u32.pow(9 - places) == 0)
        .unwrap_or(9);
    let units = whole * i128::from(10u32.pow(places)) + i128::from(nanos / 10u32.pow(9 - places));
    Number::scaled(units, places as u8)
}

#[derive(Clone, Debug, Default)]
pub(super) struct Facts {
    pub(super) field_type: FieldType,
    /// The first and the last value in the order of bytes. No value is empty.
    pub(super) least: Vec<u8>,
    pub(super) most: Vec<u8>,
    /// The rest is kept up only until the field is known to be text.
    pub(super) sum: Total,
    pub(super) blanks: u64,
    /// At least as many as there are different blanks.
    pub(super) different_blanks: u64,
    pub(super) has_ambiguous_numbers: bool,
}

impl Facts {
    /// Takes a value that occurs `count` times, and gives the number that orders it, if any.
    #[inline(always)]
    pub(super) fn add(&mut self, text: &[u8], count: u64, reader: &mut Reader) -> Option<Number> {
        self.extend_to(text);
        if self.field_type == FieldType::Text {
            return None;
        }
        match reader.read(text) {
            Reading::Typed(field_type, number) => {
                self.field_type = self.field_type.or(field_type);
                self.sum.add_times(number, count);
                return Some(number);
            }
            Reading::Blank(why) => {
                self.blanks = self.blanks.saturating_add(count);
                self.different_blanks = self.different_blanks.saturating_add(1);
                if why == Unreadable::Ambiguous {
                    self.field_type = self.field_type.or(FieldType::Number);
                    self.has_ambiguous_numbers = true;
                }
            }
            Reading::Text => self.field_type = FieldType::Text,
        }
        None
    }

    #[inline]
    fn extend_to(&mut self, text: &[u8]) {
        if self.least.is_empty() || is_before(text, &self.least) {
            replace(&mut self.least, text);
        }
        if is_before(&self.most, text) {
            replace(&mut self.most, text);
        }
    }

    pub(super) fn merge(&mut self, other: &Self) {
        for text in [&other.least, &other.most]
            .into_iter()
            .filter(|it| !it.is_empty())
        {
            self.extend_to(text);
        }
        self.field_type = self.field_type.or(other.field_type);
        self.sum.merge(&other.sum);
        self.blanks = self.blanks.saturating_add(other.blanks);
        self.different_blanks = self.different_blanks.saturating_add(other.different_blanks);
        self.has_ambiguous_numbers |= other.has_ambiguous_numbers;
    }

    pub(super) fn heap_bytes(&self) -> usize {
        64 + self.least.len() + self.most.len()
    }
}

/// `a < b`, without a call to `memcmp` if their first four bytes tell, as they mostly do.
#[inline(always)]
fn is_before(a: &[u8], b: &[u8]) -> bool {
    match (a.first_chunk(), b.first_chunk()) {
        (Some(a), Some(b)) if a != b => u32::from_be_bytes(*a) < u32::from_be_bytes(*b),
        _ => a < b,
    }
}

/// Ids and times rise, so each is a new extreme of the same length, which needs no allocation.
fn replace(extreme: &mut Vec<u8>, text: &[u8]) {
    match extreme.len() == text.len() {
        true => extreme.copy_from_slice(text),
        false => *extreme = text.into(),
    }
}

impl Saved for Facts {
    fn write(&self, out: &mut Encoder<'_>) {
        out.tag(self.field_type as u8)
            .bytes(&self.least)
            .bytes(&self.most);
        out.put(&self.sum)
            .put(&self.blanks)
            .put(&self.different_blanks);
        out.put(&self.has_ambiguous_numbers);
    }

    fn read(input: &mut Decoder<'_>) -> Loaded<Self> {
        let code = input.tag("a field's type", FieldType::ALL.len() as u8)?;
        let facts = Self {
            field_type: FieldType::ALL[usize::from(code)],
            least: input.bytes()?.into(),
            most: input.bytes()?.into(),
            sum: input.get()?,
            blanks: input.get()?,
            different_blanks: input.get()?,
            has_ambiguous_numbers: input.get()?,
        };
        check::intact(
            facts.least <= facts.most,
            "a field's extremes are not in order",
        )
        .map(|()| facts)
    }
}
