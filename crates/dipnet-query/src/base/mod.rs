//! What every other folder builds on: numbers, times, keys and their table, values, messages, and
//! the encoding of saved state.

mod codec;
mod error;
mod field;
pub mod json;
mod key;
mod notice;
pub(crate) mod number;
pub(crate) mod rank;
mod setting;
mod slots;
mod span;
mod syntax;
mod table;
mod threads;
mod time;
pub mod time_parser;
mod typed;
mod value;

pub(crate) use codec::{Decoder, Encoder, FORMAT_VERSION, Loaded, Saved, check_tick};
pub use error::{Error, ErrorKind, Place};
pub(crate) use error::{Result, excerpt};
pub use field::MOST_FIELDS;
pub(crate) use field::intern;
pub use field::{Clock, Field};
pub(crate) use key::{Key, KeyLayout, lowercase_into, push_part, push_varint, take_varint};
pub(crate) use notice::counted;
pub use notice::{Notice, NoticeKind};
pub(crate) use number::{Decimal, Ratio, Repr, Rounding, Unreadable, add_up};
pub use number::{DecimalMark, Number};
pub use setting::Setting;
pub(crate) use setting::{
    ASKED_KEYS, BINS, BOUNDS, BY, CAPACITY, CLOCK, DECIMAL_MARK, DECIMALS, EXACT, FILL, FILTER,
    HASHES_ONLY, IGNORE_CASE, INVERT, KEY, LAST, LATENESS, LATENESS_END, LIMIT, MEMORY, PERCENTS,
    RATE, SAMPLE, SAMPLE_RATE, SIGNED, SKETCH, STRICT, WEIGHT, WINDOW, WORDS,
};
pub(crate) use setting::{LET, TIME_FORMAT, YEAR, ZONE};
pub(crate) use span::{HashedSpan, Span};
pub(crate) use syntax::Syntax;
pub use table::same;
pub(crate) use table::{Entry, KeyTable, Unindexed, grow, with_slack};
pub use threads::share_with_pool;
pub(crate) use threads::{has_other_threads, share_out};
pub(crate) use time::{DAY, HOUR, SECOND};
pub use time::{Time, time_zone};
pub use typed::Typed;
pub use value::{Column, Measure, Role, Sink, Value};
