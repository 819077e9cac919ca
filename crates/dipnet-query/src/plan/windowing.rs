//! Which windows a time belongs to. A window is known by its end, in nanoseconds.

use std::fmt::Display;
use std::ops::Range;

use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp, civil};

use super::calendar::{Period, local_hour};
use crate::base::{DAY, Error, Result, time_zone};

/// Bounds the work for one record, and the rows that it can cause.
const MOST_OVERLAP: i128 = 10_000;
const EPOCH: civil::DateTime = civil::datetime(1970, 1, 1, 0, 0, 0, 0);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Edges {
    /// [start, end), as `--window` has it.
    IncludeStart,
    /// (start, end], as SQL has it.
    IncludeEnd,
}

/// Windows of one size that end at each multiple of the hop, or else the periods of the calendar.
#[derive(Debug)]
pub(crate) struct Windowing {
    size: i128,
    hop: i128,
    edges: Edges,
    /// The zone that the edges follow, with its name, if they are whole days or periods.
    zone: Option<(TimeZone, String)>,
    /// With one, size and hop are the most that it lasts.
    period: Option<Period>,
}

/// The times that lie in the same windows. Where windows do not overlap, that is one window.
#[derive(Clone, Debug, Default)]
pub(crate) struct Pane {
    pub(crate) times: Range<i128>,
    /// The windows' ends, by the clock on the wall. Empty for a period of the calendar.
    walls: Range<i128>,
}

/// Which records of a group make one session. Both lengths have passed [`check_length`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct SessionRule {
    /// The most time between one record and the next.
    pub(crate) gap: i128,
    /// The most time between the first record and the last.
    pub(crate) longest: Option<i128>,
}

pub(crate) fn check_length(what: impl Display, nanos: i128) -> Result<i128> {
    if !(1..=3_652_425 * DAY).contains(&nanos) {
        return Err(Error::plan(format!(
            "{what} must be longer than zero, and at most 10,000 years"
        )));
    }
    Ok(nanos)
}

/// The zone and its name, unless it is UTC.
fn named_zone(name: Option<&str>) -> Result<Option<(TimeZone, String)>> {
    let Some(name) = name.filter(|name| !["utc", "z"].contains(&&*name.to_lowercase())) else {
        return Ok(None);
    };
    let zone = time_zone(name)
        .map_err(|why| Error::plan(format!("{name:?} is not a known time zone: {why}")))?;
    Ok(Some((zone, name.to_lowercase())))
}

impl Windowing {
    /// `size` and `hop` have passed `check_length`.
    pub(crate) fn new(size: i128, hop: i128, edges: Edges, zone: Option<&str>) -> Result<Self> {
        let overlap = (size + hop - 1) / hop;
        if overlap > MOST_OVERLAP {
            return Err(Error::plan(format!(
                "this hop puts each record in {overlap} windows, but the most is {MOST_OVERLAP}: use a longer hop"
            )));
        }
        Ok(Self {
            size,
            hop,
            edges,
            zone: named_zone(zone.filter(|_| size % DAY == 0 && hop % DAY == 0))?,
            period: None,
        })
    }

    /// A window [start, end) for each `period`.
    pub(crate) fn calendar(period: Period, zone: Option<&str>) -> Result<Self> {
        let zone = named_zone(zone)?;
        // These are windows of a length too, so results merge however they were asked for.
        let is_length = period == Period::Day || (period == Period::Hour && zone.is_none());
        Ok(Self {
            size: period.longest(),
            hop: period.longest(),
            edges: Edges::IncludeStart,
            zone,
            period: (!is_length).then_some(period),
        })
    }

    /// The period that holds `time`, if the windows are periods.
    fn period_around(&self, time: i128) -> Option<Range<i128>> {
        Some(match (self.period?, &self.zone) {
            (Period::Hour, Some((zone, _))) => local_hour(time, zone),
            (period, _) => {
                let walls = period.around(self.wall(time));
                self.instant(walls.start)..self.instant(walls.end)
            }
        })
    }

    pub(crate) fn size(&self) -> i128 {
        self.size
    }

    pub(crate) fn hop(&self) -> i128 {
        self.hop
    }

    /// Whether a record is added to one pane that its windows share, and not to each window.
    /// Where few windows overlap, merging the panes would cost more than it saves.
    pub(crate) fn shares_panes(&self) -> bool {
        let panes_per_hop = if self.size % self.hop == 0 { 1 } else { 2 };
        self.zone.is_none() && self.size > 4 * panes_per_hop * self.hop
    }

    /// The pane that holds `time`.
    pub(crate) fn pane(&self, time: i128) -> Pane {
        if let Some(times) = self.period_around(time) {
            return Pane { times, walls: 0..0 };
        }
        // Times are whole nanoseconds, so (start, end] is [start, end) one later.
        let shift = i128::from(self.edges == Edges::IncludeEnd);
        let wall = self.wall(time - shift);
        let first = wall - wall.rem_euclid(self.hop) + self.hop;
        let last = wall + self.size - (wall + self.size).rem_euclid(self.hop);
        let start = (first - self.hop).max(last - self.size);
        let end = first.min(last + self.hop - self.size);
        Pane {
            times: self.instant(start) + shift..self.instant(end) + shift,
            walls: first..last + 1,
        }
    }

    /// The ends of the windows that hold `pane`, earliest first.
    pub(crate) fn ends(&self, pane: &Pane) -> impl Iterator<Item = i128> + use<'_> {
        let (walls, mut previous) = (pane.walls.clone(), None);
        let of_period = (self.period.is_some() && !pane.times.is_empty()).then_some(pane.times.end);
        std::iter::successors(Some(walls.start), |wall| Some(wall + self.hop))
            .take_while(move |wall| *wall < walls.end)
            .map(|wall| self.instant(wall))
            // A zone that skipped a day gives two windows one end.
            .filter(move |end| previous.replace(*end) != Some(*end))
            .chain(of_period)
    }

    /// The first end of a window that is not before `time`.
    pub(crate) fn first_end_from(&self, time: i128) -> i128 {
        if let Some(period) = self.period_around(time - 1) {
            return period.end;
        }
        let wall = self.wall(time - 1);
        self.instant(wall - wall.rem_euclid(self.hop) + self.hop)
    }

    /// The last end of a window that is before `time`.
    pub(crate) fn last_end_before(&self, time: i128) -> i128 {
        if let Some(period) = self.period_around(time - 1) {
            return period.start;
        }
        let wall = self.wall(time - 1);
        self.instant(wall - wall.rem_euclid(self.hop))
    }

    /// The start of the window that ends at `end`.
    pub(crate) fn start(&self, end: i128) -> i128 {
        if let Some(period) = self.period_around(end - 1) {
            return period.start;
        }
        let wall = self.wall(end - 1);
        self.instant(wall - wall.rem_euclid(self.hop) + self.hop - self.size)
    }

    /// In a zone, the start of the instant's local day as if every day had 24 hours.
    fn wall(&self, instant: i128) -> i128 {
        if self.zone.is_none() {
            return instant;
        }
        // No zone is two days from UTC. Going by the midnights keeps this the inverse of `instant`.
        let utc_day = instant - instant.rem_euclid(DAY);
        (-1..=2)
            .rev()
            .map(|days| utc_day + days * DAY)
            .find(|&day| self.instant(day) <= instant)
            .unwrap_or(utc_day - 2 * DAY)
    }

    fn instant(&self, wall: i128) -> i128 {
        let Some((zone, _)) = &self.zone else {
            return wall;
        };
        let midnight = || {
            let local = EPOCH
                .checked_add(SignedDuration::try_from_hours(
                    i64::try_from(wall / DAY * 24).ok()?,
                )?)
                .ok()?;
            zone.to_timestamp(local).ok()
        };
        midnight().map_or(wall, Timestamp::as_nanosecond)
    }
}

impl PartialEq for Windowing {
    fn eq(&self, other: &Self) -> bool {
        (self.size, self.hop, self.edges) == (other.size, other.hop, other.edges)
            && self.period == other.period
            && self.zone.as_ref().map(|(_, name)| name) == other.zone.as_ref().map(|(_, name)| name)
    }
}
