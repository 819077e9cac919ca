//! The year of times that have none, as in syslog.

use std::fmt;
use std::str::FromStr;

use super::TimeNotice;

/// The twelve months that such times are in: `2024`, or `2024-07` for those from July 2024.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Year {
    year: i16,
    first_month: i8,
}

impl Year {
    /// The calendar year of `month`, and how many of the twelve come before it.
    pub(super) fn place(self, month: i8) -> (i16, i8) {
        let year = (self.year).saturating_add((month < self.first_month).into());
        (year, (month - self.first_month).rem_euclid(12))
    }
}

impl From<i16> for Year {
    fn from(year: i16) -> Self {
        Self {
            year,
            first_month: 1,
        }
    }
}

impl FromStr for Year {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let with_month = || {
            let (year, month) = text.split_once('-')?;
            Some(Self {
                year: year.parse().ok()?,
                first_month: month.parse().ok().filter(|it| (1..=12).contains(it))?,
            })
        };
        (text.parse::<i16>().ok().map(Self::from).or_else(with_month))
            .ok_or("expected a year such as 2024, or 2024-07 for the twelve months from July 2024")
    }
}

impl fmt::Display for Year {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.first_month {
            1 => self.year.fmt(f),
            month => write!(f, "{}-{month:02}", self.year),
        }
    }
}

/// The months of a run of such times, each counted from the start of their [`Year`]. Runs that
/// were read on different threads join into what one thread would have seen.
#[derive(Clone, Copy, Debug, Default)]
pub struct Months {
    first_and_last: Option<(i8, i8)>,
    has_jumped: bool,
}

impl Months {
    pub(super) fn of(month: i8) -> Self {
        Self {
            first_and_last: Some((month, month)),
            has_jumped: false,
        }
    }

    pub(super) fn is_empty(self) -> bool {
        self.first_and_last.is_none()
    }

    /// Adds the run that comes next.
    pub fn extend(&mut self, later: Self) {
        self.has_jumped |= later.has_jumped;
        self.first_and_last = match (self.first_and_last, later.first_and_last) {
            (Some((first, before)), Some((after, last))) => {
                // January comes just before December where the newest file is read first.
                self.has_jumped |= before - after >= 6 || after - before == 11;
                Some((first, last))
            }
            (ours, theirs) => ours.or(theirs),
        };
    }

    /// What the user should hear, if the times seem to go on past the end of their year.
    pub fn notice(self) -> Option<TimeNotice> {
        self.has_jumped.then_some(TimeNotice::NewYear)
    }
}
