//! Draws a case of `count`, `top`, `distinct` or `quantile`, and checks its answer.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::faults::{Answer, Case, Fault, Interval};
use super::scope::{CONDITION, Groups, Scope, Span};
use super::streams::{
    self, Pattern, Record, SECONDS, Values, any_choice, any_keys, csv, decimal, distinct_keys,
};

const PERCENTS: [usize; 4] = [1, 50, 90, 99];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Command {
    Count,
    Top,
    Distinct,
    Quantile,
}

#[derive(Clone, Copy)]
enum Weight {
    One,
    Whole,
    Signed,
}

/// Half the cases aim at a weak spot, which flags and streams drawn at random would seldom hit.
#[derive(Clone, Copy, PartialEq)]
enum Focus {
    Any,
    /// The true leader is evicted and comes back, and only one row is printed.
    Eviction,
    /// A burst lies at the far edge of `--last`, and there are too few groups to drop any.
    FarEdge,
}

impl Focus {
    fn stream(self, case: &mut Case, question: &Question) -> Vec<Record> {
        let returning = (Pattern::Returning, 100_000);
        let (groups, keys) = match self {
            Self::Any => (any_choice(case, &[3, 30, 400, 100_000]), any_keys(case)),
            Self::Eviction if question.command == Command::Top => ((Pattern::Skewed, 2), returning),
            Self::Eviction => (returning, (Pattern::Uniform, 100_000)),
            Self::FarEdge => (any_choice(case, &[2, 4]), any_keys(case)),
        };
        let mut records = streams::draw(case, groups, keys);
        if let Some(edge) = question.scope.far_edge(&records) {
            streams::add_burst(case, &mut records, edge);
        }
        records
    }
}

struct Question {
    command: Command,
    scope: Scope,
    weight: Weight,
    limit: Option<usize>,
    memory: &'static str,
}

/// The name of a row. The key of a percentile is such as `p50`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Label {
    window: String,
    group: String,
    key: String,
}

/// The true value of every row that could be printed, in hundredths.
type Truth = BTreeMap<Label, i64>;

struct Row<'a> {
    label: Label,
    interval: Interval,
    line: &'a str,
}

pub(super) fn check(command: Command, case: &mut Case) {
    let focus = case.pick(&[Focus::Any, Focus::Any, Focus::Eviction, Focus::FarEdge]);
    let question = Question::draw(command, focus, case);
    let records = focus.stream(case, &question);
    let groups = question.scope.groups(&records);
    let truth = question.truth(&groups);

    let is_merged = question.can_merge() && case.one_in(3);
    let largest = truth.values().copied().max();
    // The threshold is at the largest true value or just under it, where a mistake shows soonest.
    let threshold = largest
        .filter(|_| command == Command::Count && !is_merged)
        .map(|largest| largest - case.pick(&[0, 1, 1, 100]));
    let answer = match is_merged {
        true => question.ask_in_parts(case, &records),
        false => question.ask(case, &records, threshold),
    };
    let is_alert = threshold.is_some() && answer.status == Some(1);
    if answer.status != Some(0) && !is_alert {
        return case.require(false, Fault::Error, || answer.notices);
    }
    let is_crossed = threshold.is_some() && largest > threshold;
    let detail = || format!("the largest is {:?}", largest.map(decimal));
    case.require(is_alert || !is_crossed, Fault::HiddenAlert, detail);
    let is_explained = is_crossed || answer.has_notice();
    case.require(!is_alert || is_explained, Fault::FalseAlert, detail);

    let rows: Vec<_> = answer.text.lines().map(|it| question.parse(it)).collect();
    question.check_intervals(case, &answer, &rows, &truth);
    question.check_rankings(case, &answer, &rows, &truth);
    if command == Command::Quantile && !answer.outgrew_memory() {
        question.check_percentiles(case, &rows, &groups);
    }
}

impl Question {
    fn draw(command: Command, focus: Focus, case: &mut Case) -> Self {
        let last = [
            Span::LastRecords(case.pick(&[30, 701, 1_390, 1_390, 2_777])),
            Span::LastSeconds(case.pick(&[7, SECONDS / 2 + 7, SECONDS - 53])),
        ];
        let size = case.pick(&[7, 60, 300]);
        let span = match focus {
            Focus::Any => case.pick(&[
                Span::Whole,
                Span::Fixed { size },
                Span::Fixed { size },
                last[0],
                last[1],
            ]),
            Focus::Eviction => case.pick(&[Span::Whole, Span::Whole, Span::Fixed { size: 3_600 }]),
            Focus::FarEdge => case.pick(&last),
        };
        let memory = match focus {
            Focus::Any => case.pick(&["16K", "16K", "40K", "150K", "64M"]),
            Focus::Eviction | Focus::FarEdge => case.pick(&["16K", "16K", "24K"]),
        };
        // A run is refused if its memory cannot hold all its open windows.
        let closes = match span {
            Span::Fixed { size } => case.one_in(2) || size < 60 && memory != "64M",
            _ => false,
        };
        let scope = Scope {
            span,
            lateness: closes.then(|| case.pick(&[0, 5])),
            is_grouped: !case.one_in(if command == Command::Count { 8 } else { 2 }),
            has_condition: case.one_in(6),
        };
        let weight = match command {
            Command::Count => case.pick(&[Weight::One, Weight::One, Weight::Whole, Weight::Signed]),
            Command::Top | Command::Quantile => {
                case.pick(&[Weight::One, Weight::One, Weight::Whole])
            }
            Command::Distinct => Weight::One,
        };
        let limit = match command {
            Command::Top => Some(case.pick(&[1, 3, 10])),
            Command::Count | Command::Distinct if scope.is_grouped => {
                case.pick(&[None, Some(1), Some(5)])
            }
            _ => None,
        };
        let limit = limit.map(|limit| if focus == Focus::Eviction { 1 } else { limit });
        Self {
            command,
            scope,
            weight,
            limit,
            memory,
        }
    }

    fn line(&self) -> String {
        let mut line = match self.command {
            Command::Count => "count".to_owned(),
            Command::Top => "top -f k".into(),
            Command::Distinct => "distinct -f k".into(),
            Command::Quantile => {
                let percents = PERCENTS.map(|percent| percent.to_string());
                format!("quantile -f v -p {}", percents.join(","))
            }
        };
        line += match self.weight {
            Weight::One => "",
            Weight::Whole => " --weight w",
            Weight::Signed => " --weight a",
        };
        line.extend(self.scope.is_grouped.then_some(" --by g"));
        line.extend(self.limit.map(|limit| format!(" -n {limit}")));
        line.extend((self.scope.has_condition).then(|| format!(" --where '{CONDITION}'")));
        line.extend(match self.scope.span {
            Span::Whole | Span::Hopping { .. } | Span::Sessions { .. } => None,
            Span::LastRecords(count) => Some(format!(" --last {count}")),
            Span::LastSeconds(seconds) => Some(format!(" --time t --last {seconds}s")),
            Span::Fixed { size } => Some(format!(" --time t --window {size}s")),
        });
        line.extend(self.scope.lateness.map(|it| format!(" --lateness {it}s")));
        format!("{line} --memory {} --bounds", self.memory)
    }

    fn ask(&self, case: &mut Case, records: &[Record], threshold: Option<i64>) -> Answer {
        case.folder.write("all.csv", csv(records));
        let alert = threshold.map_or(String::new(), |it| format!("--fail-above={}", decimal(it)));
        case.run(&format!("{} {alert} all.csv", self.line()))
    }

    /// The last records of two inputs have no common order, and a closed window is not saved.
    fn can_merge(&self) -> bool {
        !matches!(self.scope.span, Span::LastRecords(_)) && self.scope.lateness.is_none()
    }

    /// Saves up to three parts, as of several hosts or of several days, and shows their merge.
    fn ask_in_parts(&self, case: &mut Case, records: &[Record]) -> Answer {
        let (count, are_hosts) = (case.pick(&[1, 2, 2, 3]), case.one_in(2));
        let mut parts = vec![Vec::new(); count];
        for (index, record) in records.iter().enumerate() {
            let day = index * count / records.len();
            parts[if are_hosts { index % count } else { day }].push(*record);
        }
        let mut lines = Vec::new();
        for (index, part) in parts.iter().enumerate() {
            case.folder.write(&format!("{index}.csv"), csv(part));
            lines.push(format!("{} --save {index}.dip {index}.csv", self.line()));
        }
        if count > 1 {
            let files = ["0.dip", "1.dip", "2.dip"][..count].join(" ");
            lines.push(format!("merge {files} -o 0.dip"));
        }
        let failure = (lines.iter().map(|line| case.run(line))).find(|it| it.status != Some(0));
        failure.unwrap_or_else(|| case.run("show 0.dip --bounds"))
    }

    /// In hundredths.
    fn weight_of(&self, record: &Record) -> i64 {
        match self.weight {
            Weight::One => 100,
            Weight::Whole => 100 * record.weight,
            Weight::Signed => record.amount,
        }
    }

    fn values(&self, records: &[Record]) -> Values {
        Values::new(records, |record| self.weight_of(record) / 100)
    }

    fn truth(&self, groups: &Groups) -> Truth {
        let mut truth = Truth::new();
        for ((window, group), records) in groups {
            let mut add = |key: String, value: i64| {
                let (window, group) = (window.clone(), group.clone());
                *truth.entry(Label { window, group, key }).or_default() += value;
            };
            let weights = records.iter().map(|record| self.weight_of(record));
            match self.command {
                Command::Count => add(String::new(), weights.sum()),
                Command::Distinct => add(String::new(), 100 * distinct_keys(records)),
                Command::Top => (records.iter().zip(weights))
                    .for_each(|(record, weight)| add(format!("k{}", record.key), weight)),
                Command::Quantile if records.is_empty() => {}
                Command::Quantile => {
                    let values = self.values(records);
                    for percent in PERCENTS {
                        add(format!("p{percent}"), values.percentile(percent));
                    }
                }
            }
        }
        truth
    }

    fn parse<'a>(&self, line: &'a str) -> Row<'a> {
        let mut cells = line.split('\t');
        let mut next_if = |is_there: bool| match is_there {
            true => cells.next().unwrap_or_else(|| panic!("too short: {line}")),
            false => "",
        };
        let window = next_if(self.scope.has_windows()).into();
        let percent = next_if(self.command == Command::Quantile);
        let value = next_if(true);
        let key = [percent, next_if(self.command == Command::Top)].concat();
        let group = next_if(self.scope.is_grouped).into();
        Row {
            label: Label { window, group, key },
            interval: Interval::parse(value, next_if(true), next_if(true)),
            line,
        }
    }

    fn check_intervals(&self, case: &mut Case, answer: &Answer, rows: &[Row<'_>], truth: &Truth) {
        for row in rows {
            let value = truth.get(&row.label).map(|&value| value as f64 / 100.0);
            let detail = || format!("{}, where the truth is {value:?}", row.line);
            // A group with no records inside --last counts 0, and has no percentile to miss.
            let holds = match value {
                None if self.command == Command::Quantile => {
                    matches!(self.scope.span, Span::LastRecords(_) | Span::LastSeconds(_))
                }
                _ => row.interval.holds(value.unwrap_or(0.0)),
            };
            case.require(holds, Fault::FalseInterval, detail);
            let is_told = row.interval.is_exact() || answer.has_notice();
            case.require(is_told, Fault::SilentEstimate, detail);
        }
    }

    /// The rows that compete with this one: a group's keys, or a window's groups.
    fn ranking_of<'a>(&self, label: &'a Label) -> (&'a str, &'a str) {
        match self.command {
            Command::Top | Command::Quantile => (&label.window, &label.group),
            Command::Count | Command::Distinct => (&label.window, ""),
        }
    }

    fn check_rankings(&self, case: &mut Case, answer: &Answer, rows: &[Row<'_>], truth: &Truth) {
        let mut rankings: BTreeMap<_, (Vec<&Label>, Vec<&Label>)> = BTreeMap::new();
        for label in truth.keys() {
            let (expected, _) = rankings.entry(self.ranking_of(label)).or_default();
            expected.push(label);
        }
        for Row { label, .. } in rows {
            let (_, printed) = rankings.entry(self.ranking_of(label)).or_default();
            printed.push(label);
        }
        let value_of = |label: &Label| truth.get(label).copied().unwrap_or(0);
        for (mut expected, printed) in rankings.into_values() {
            // The sort is stable, so ties stay in the order of their names.
            if self.command != Command::Quantile {
                expected.sort_by_cached_key(|label| Reverse(value_of(label)));
            }
            expected.truncate(self.limit.unwrap_or(usize::MAX));
            let is_right = printed == expected || answer.has_notice();
            case.require(is_right, Fault::WrongRows, || {
                let place = printed.iter().zip(&expected).take_while(|(a, b)| a == b);
                let place = place.count();
                format!("{:?}, not {:?}", printed.get(place), expected.get(place))
            });

            if let (Some(_), [first, ..], [leader, ..]) = (self.limit, &printed[..], &expected[..])
            {
                let leads = value_of(first) >= value_of(leader) || answer.doubts_the_leader();
                case.require(leads, Fault::FalseLeader, || {
                    format!("{first:?}, not {leader:?}")
                });
            }

            // Under a limit, other groups may take the places of those that are expected.
            let shown: BTreeSet<_> = printed.iter().map(|label| &label.group).collect();
            let is_cut = self.command != Command::Top && Some(printed.len()) == self.limit;
            let missing = expected.iter().find(|label| !shown.contains(&label.group));
            let is_whole = missing.is_none() || is_cut || answer.dropped_groups();
            case.require(is_whole, Fault::MissingGroup, || format!("{missing:?}"));
        }
    }

    fn check_percentiles(&self, case: &mut Case, rows: &[Row<'_>], groups: &Groups) {
        for row in rows {
            let Label { window, group, key } = row.label.clone();
            let Some(records) = groups.get(&(window, group)).filter(|it| !it.is_empty()) else {
                case.require(false, Fault::WrongRows, || row.line.into());
                continue;
            };
            let (values, percent) = (self.values(records), key[1..].parse().unwrap());
            let truth = values.percentile(percent) as f64 / 100.0;
            let is_near = (row.interval.value - truth).abs() <= values.tolerance(percent);
            case.require(is_near, Fault::CoarsePercentile, || {
                format!("{}, where the truth is {truth}", row.line)
            });
        }
    }
}
