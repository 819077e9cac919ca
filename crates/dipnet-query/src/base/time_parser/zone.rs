//! The zone of times that have no offset, and the abbreviations that it goes by.

use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};

/// `CST` alone stands for several zones, but within one zone it has one meaning at a time.
#[derive(Clone, Debug)]
pub(super) struct Zone {
    pub(super) rules: TimeZone,
    /// Those in use since 1970. Looking here first spares most words a search of the rules.
    abbreviations: Vec<String>,
}

impl Zone {
    pub(super) fn new(rules: TimeZone) -> Self {
        /// Two a year, to well past the present.
        const CHANGES: usize = 200;
        let first = rules.to_offset_info(Timestamp::UNIX_EPOCH);
        let mut abbreviations = vec![first.abbreviation().to_owned()];
        for change in rules.following(Timestamp::UNIX_EPOCH).take(CHANGES) {
            if !abbreviations.iter().any(|it| it == change.abbreviation()) {
                abbreviations.push(change.abbreviation().into());
            }
        }
        Self {
            rules,
            abbreviations,
        }
    }

    /// The offset that `word` stands for at the time `local`, or within half a year of it.
    pub(super) fn offset_called(&self, word: &[u8], local: DateTime) -> Option<Offset> {
        (self.abbreviations.iter().any(|it| it.as_bytes() == word)).then_some(())?;
        let (AmbiguousOffset::Unambiguous { offset }
        | AmbiguousOffset::Gap { before: offset, .. }
        | AmbiguousOffset::Fold { before: offset, .. }) =
            self.rules.to_ambiguous_timestamp(local).offset();
        let time = offset.to_timestamp(local).ok()?;
        let days = [0, 1, -1, 91, -91, 182, -182].into_iter();
        let times =
            days.filter_map(|it| time.checked_add(SignedDuration::from_hours(24 * it)).ok());
        let mut infos = times.map(|time| self.rules.to_offset_info(time));
        Some(
            infos
                .find(|it| it.abbreviation().as_bytes() == word)?
                .offset(),
        )
    }
}
