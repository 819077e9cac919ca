//! Reads times from text, with the parser that reads the clocks of the input.

use std::cell::RefCell;
use std::sync::Arc;

use jiff::tz::TimeZone;

use crate::base::Time;
use crate::base::time_parser::{TimeFormat, TimeNotice, TimeParser, TimeSettings};

#[derive(Debug)]
pub(crate) struct TimeReader {
    /// The format that the call gives, if it gives one.
    written: Option<TimeFormat>,
    /// In the order in which they are tried.
    parsers: Arc<[TimeParser]>,
}

/// The zone, the year and the default format describe an input, as its decimal mark does. So
/// results that differ in those still merge.
impl PartialEq for TimeReader {
    fn eq(&self, other: &Self) -> bool {
        self.written == other.written
    }
}

/// A reader's parsers, and one thread's copies of them.
type Copies = (Arc<[TimeParser]>, Vec<TimeParser>);

thread_local! {
    /// A parser is quick because it remembers the last minute that it read.
    static COPIES: RefCell<Vec<Copies>> = const { RefCell::new(Vec::new()) };
}
const MOST_COPIES: usize = 16;

impl TimeReader {
    /// Without a `format` it tries the input's, and then the forms that need none: one file may
    /// have its clock in one form, and other times in another.
    pub(super) fn new(
        format: Option<&str>,
        settings: &TimeSettings,
        zone: &TimeZone,
    ) -> Result<Self, String> {
        let written = format.map(str::parse::<TimeFormat>).transpose()?;
        let mut formats = match &written {
            Some(format) => vec![format.clone()],
            None => vec![settings.format.clone(), TimeFormat::Detect],
        };
        formats.dedup();
        let parser = |format| {
            TimeSettings {
                format,
                ..*settings
            }
            .parser(zone.clone())
        };
        let parsers = formats.into_iter().map(parser).collect();
        Ok(Self { written, parsers })
    }

    pub(super) fn read(&self, text: &[u8], note: impl Fn(TimeNotice)) -> Option<Time> {
        COPIES.with_borrow_mut(|copies| {
            let known = (copies.iter()).position(|(of, _)| Arc::ptr_eq(of, &self.parsers));
            let index = known.unwrap_or_else(|| {
                copies.truncate(MOST_COPIES - 1);
                copies.insert(0, (self.parsers.clone(), self.parsers.to_vec()));
                0
            });
            copies[index].1.iter_mut().find_map(|parser| {
                let time = parser.parse(text).ok();
                parser.drain_notices().for_each(&note);
                time
            })
        })
    }
}
