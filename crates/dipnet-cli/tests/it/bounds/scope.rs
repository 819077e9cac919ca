//! Which records each row is about, worked out record by record from the manual's rules.

use std::collections::BTreeMap;

use super::streams::{Record, timestamp};

/// The records of each window and group, by their printed names. A name is empty where the
/// question has no windows, or no groups.
pub(super) type Groups = BTreeMap<(String, String), Vec<Record>>;

/// The condition of the cases that have one.
pub(super) const CONDITION: &str = "w < 4";

#[derive(Clone, Copy)]
pub(super) enum Span {
    Whole,
    LastRecords(usize),
    LastSeconds(i64),
    /// `--window`: [start, end), named by the start.
    Fixed {
        size: i64,
    },
    /// A query's: (start, end], named by the end.
    Hopping {
        size: i64,
        hop: i64,
    },
    /// Named by the end. No record may be late.
    Sessions {
        gap: i64,
    },
}

#[derive(Clone, Copy)]
pub(super) struct Scope {
    pub(super) span: Span,
    /// Without it, windows stay open to the end.
    pub(super) lateness: Option<i64>,
    pub(super) is_grouped: bool,
    pub(super) has_condition: bool,
}

impl Scope {
    pub(super) fn groups(&self, records: &[Record]) -> Groups {
        let newest = records.iter().map(|record| record.time).max().unwrap();
        let mut groups: BTreeMap<_, Vec<Record>> = BTreeMap::new();
        let mut clock = i64::MIN;
        for (index, record) in records.iter().enumerate() {
            // Even a record that the condition rejects moves the clock.
            clock = clock.max(record.time);
            if self.has_condition && record.weight >= 4 {
                continue;
            }
            let is_open = |end: i64| self.lateness.is_none_or(|lateness| clock <= end + lateness);
            let group = self.is_grouped.then_some(record.group);
            let mut add = |window| groups.entry((window, group)).or_default().push(*record);
            let time = record.time;
            match self.span {
                Span::LastRecords(count) if index + count < records.len() => {}
                Span::LastSeconds(seconds) if time <= newest - seconds => {}
                Span::Whole
                | Span::LastRecords(_)
                | Span::LastSeconds(_)
                | Span::Sessions { .. } => add(None),
                Span::Fixed { size } => {
                    let start = time - time % size;
                    if is_open(start + size) {
                        add(Some(start));
                    }
                }
                Span::Hopping { size, hop } => {
                    let ends = (time..time + size).filter(|&end| end % hop == 0 && is_open(end));
                    ends.for_each(|end| add(Some(end)));
                }
            }
        }
        if let Span::Sessions { gap } = self.span {
            for ((_, group), mut records) in std::mem::take(&mut groups) {
                records.sort_by_key(|record| record.time);
                for session in records.chunk_by(|a, b| b.time - a.time <= gap) {
                    let end = session[session.len() - 1].time + gap;
                    groups.insert((Some(end), group), session.to_vec());
                }
            }
        }
        let name = |((window, group), records): ((Option<i64>, Option<usize>), _)| {
            let group = group.map_or(String::new(), |group| format!("g{group}"));
            ((window.map_or(String::new(), timestamp), group), records)
        };
        let mut groups: Groups = groups.into_iter().map(name).collect();
        // With neither windows nor groups, there is an answer even about no records.
        if !self.has_windows() && !self.is_grouped {
            groups.entry(Default::default()).or_default();
        }
        groups
    }

    pub(super) fn has_windows(&self) -> bool {
        matches!(
            self.span,
            Span::Fixed { .. } | Span::Hopping { .. } | Span::Sessions { .. }
        )
    }

    /// The index of the first record inside `--last`.
    pub(super) fn far_edge(&self, records: &[Record]) -> Option<usize> {
        let newest = records.iter().map(|record| record.time).max()?;
        match self.span {
            Span::LastRecords(count) => Some(records.len().saturating_sub(count)),
            Span::LastSeconds(seconds) => records.iter().position(|it| it.time > newest - seconds),
            Span::Whole | Span::Fixed { .. } | Span::Hopping { .. } | Span::Sessions { .. } => None,
        }
    }
}
