//! What the parser has to tell the user.

use std::fmt;

use crate::base::{TIME_FORMAT, YEAR, ZONE};

/// Why some text is not a time. It prints as what follows "the time 'x'".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TimeError {
    Unrecognised,
    Swappable,
    NotInFormat,
    ShortYear,
    OtherZone,
}

impl fmt::Display for TimeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unrecognised => write!(
                f,
                "is not a time in a known form; describe it with {TIME_FORMAT}"
            ),
            Self::Swappable => write!(
                f,
                "could have its day or its month first; say which, as in {TIME_FORMAT} '%d/%m/%Y %H:%M'"
            ),
            Self::OtherZone => write!(
                f,
                "names a zone that is not that of {ZONE}; give the zone that is meant, as in \
                 {ZONE} America/Chicago"
            ),
            Self::NotInFormat => write!(f, "does not fit {TIME_FORMAT}"),
            Self::ShortYear => write!(
                f,
                "has a year of under four digits; in {TIME_FORMAT}, write %y for %Y"
            ),
        }
    }
}

/// A way of reading times that the user may not have meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TimeNotice {
    OtherZone,
    DatesAsNumbers,
    DayNumbers,
    NoYear,
    RepeatedHour,
    In1970,
    FarAhead,
    NewYear,
    DateAlone,
    ShortPattern,
    ComparedAsText,
}

impl fmt::Display for TimeNotice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OtherZone => write!(
                f,
                "times are read as UTC, or in the zone that was given, but what follows them looks \
                 like another zone; if it is, give it with {ZONE}"
            ),
            Self::DatesAsNumbers => write!(
                f,
                "times are read as numbers since 1970, but look like dates; if they are, give \
                 {TIME_FORMAT}, as in '%Y%m%d'"
            ),
            Self::DayNumbers => f.write_str(
                "times are read as seconds since 1970; if they are a spreadsheet's day numbers, \
                 export them as dates",
            ),
            Self::NoYear => write!(
                f,
                "times have no year, so each is taken to be in the past twelve months; {YEAR} sets one"
            ),
            Self::RepeatedHour => write!(
                f,
                "some times are in the hour that happens twice when the clocks of {ZONE} go back, \
                 and all are taken as the first; times with an offset would tell"
            ),
            Self::In1970 => write!(
                f,
                "a small number is read as a time in 1970; if that is meant, add {TIME_FORMAT} \
                 unix, and otherwise check the time's field and {TIME_FORMAT}"
            ),
            Self::FarAhead => write!(
                f,
                "some times are centuries ahead; if their year has two digits, write %y for %Y in \
                 {TIME_FORMAT}"
            ),
            Self::NewYear => write!(
                f,
                "times jump back or ahead by most of a year, as when a log goes on past New Year; \
                 give {YEAR} the month in which it begins too, as in {YEAR} 2024-12"
            ),
            Self::DateAlone => write!(
                f,
                "dates are read as midnight, but what follows them looks like a time of day; if it \
                 is, give {TIME_FORMAT}, as in '%Y-%m-%d %H.%M.%S'"
            ),
            Self::ShortPattern => write!(
                f,
                "{TIME_FORMAT} stops before what looks like PM or an offset; if it is, add %p or %z"
            ),
            Self::ComparedAsText => f.write_str(
                "times that are written in different forms are compared as text; to compare them \
                 as times, put Time() around the field",
            ),
        }
    }
}
