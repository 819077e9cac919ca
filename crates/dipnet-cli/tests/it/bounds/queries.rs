//! Draws a query with `HAVING`, and checks its answer against exact fractions.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use super::faults::{Answer, Case, Fault, Interval};
use super::scope::{CONDITION, Groups, Scope, Span};
use super::streams::{self, Record, Values, csv, decimal, distinct_keys};

/// A numerator, and a denominator above 0.
#[derive(Clone, Copy)]
struct Fraction(i64, i64);

impl Fraction {
    fn floor(self) -> Self {
        Self(self.0.div_euclid(self.1), 1)
    }

    fn times(self, factor: i64) -> Self {
        Self(self.0 * factor, self.1)
    }

    fn compare(self, other: Self) -> Ordering {
        (i128::from(self.0) * i128::from(other.1)).cmp(&(i128::from(other.0) * i128::from(self.1)))
    }

    fn to_float(self) -> f64 {
        self.0 as f64 / self.1 as f64
    }
}

fn total(records: &[Record], field: fn(&Record) -> i64) -> i64 {
    records.iter().map(field).sum()
}

fn mean(records: &[Record]) -> Fraction {
    Fraction(total(records, |it| it.value), 100 * records.len() as i64)
}

fn percentile(records: &[Record], percent: usize) -> Fraction {
    Fraction(Values::new(records, |_| 1).percentile(percent), 100)
}

/// An expression, and its exact value for a group's records.
type Item = (&'static str, fn(&[Record]) -> Fraction);

const MEDIAN: &str = "Median(v)";
const ITEMS: [Item; 15] = [
    ("Count(*)", |it| Fraction(it.len() as i64, 1)),
    ("Sum(a)", |it| Fraction(total(it, |it| it.amount), 100)),
    ("Min(v)", |it| percentile(it, 0)),
    ("Max(v)", |it| percentile(it, 100)),
    ("Avg(v)", mean),
    ("Avg(v) * 3", |it| mean(it).times(3)),
    ("Floor(Avg(v) * 300)", |it| mean(it).times(300).floor()),
    ("Count(DISTINCT k)", |it| Fraction(distinct_keys(it), 1)),
    ("Count(*) - Count(DISTINCT k)", |it| {
        Fraction(it.len() as i64 - distinct_keys(it), 1)
    }),
    ("Count(DISTINCT k) / Count(*)", |it| {
        Fraction(distinct_keys(it), it.len() as i64)
    }),
    (MEDIAN, |it| percentile(it, 50)),
    ("Median(v) * 100", |it| percentile(it, 50).times(100)),
    ("Floor(Median(v) * 100)", |it| percentile(it, 50).times(100)),
    ("Ceiling(Percentile(v, 99) * -100)", |it| {
        percentile(it, 99).times(-100)
    }),
    ("Percentile(v, 90) - Median(v)", |it| {
        Fraction(percentile(it, 90).0 - percentile(it, 50).0, 100)
    }),
];

type Comparison = (&'static str, fn(Ordering) -> bool);

const COMPARISONS: [Comparison; 5] = [
    (">=", Ordering::is_ge),
    (">", Ordering::is_gt),
    ("<=", Ordering::is_le),
    ("<", Ordering::is_lt),
    ("=", Ordering::is_eq),
];

/// Sizes and hops: tumbling, overlapping up to 40 times, and hops that do not divide the size.
const WINDOWS: [(i64, i64); 9] = [
    (7, 7),
    (200, 200),
    (60, 20),
    (300, 30),
    (400, 10),
    (70, 30),
    (100, 7),
    (279, 7),
    (301, 300),
];

struct Query {
    scope: Scope,
    /// `HAVING` tests the first.
    items: [Item; 3],
    comparison: Comparison,
    /// In hundredths.
    threshold: i64,
}

pub(super) fn check(case: &mut Case) {
    let (size, hop) = case.pick(&WINDOWS);
    let has_windows = !case.one_in(4);
    let scope = Scope {
        span: [Span::Whole, Span::Hopping { size, hop }][usize::from(has_windows)],
        lateness: Some(case.pick(&[0, 5, 50])),
        is_grouped: !case.one_in(4),
        has_condition: case.one_in(6),
    };
    let open_windows = if has_windows {
        (size + 50) / hop + 2
    } else {
        1
    };
    check_scope(case, scope, open_windows as usize);
}

pub(super) fn check_sessions(case: &mut Case) {
    let gap = case.pick(&[3, 20, 100]);
    let scope = Scope {
        span: Span::Sessions { gap },
        lateness: Some(50),
        is_grouped: !case.one_in(4),
        has_condition: case.one_in(6),
    };
    check_scope(case, scope, 50 / gap as usize + 2);
}

pub(super) fn check_last(case: &mut Case) {
    let spans = [
        Span::LastSeconds(30),
        Span::LastSeconds(400),
        Span::LastRecords(700),
    ];
    let scope = Scope {
        span: case.pick(&spans),
        lateness: Some(0),
        is_grouped: true,
        has_condition: case.one_in(3),
    };
    // The log of the records takes as much as many windows.
    check_scope(case, scope, 100);
}

/// One group has at most `open_windows` at a time.
fn check_scope(case: &mut Case, scope: Scope, open_windows: usize) {
    let (pattern, group_count) = streams::any_choice(case, &[2, 5, 12]);
    let keys = streams::any_keys(case);
    let records = streams::draw(case, (pattern, group_count), keys);
    let groups = scope.groups(&records);
    let items = [(); 3].map(|()| case.pick(&ITEMS));
    // The threshold is one row's true value, or as near as two decimals come.
    let borderline = groups.values().nth(case.below(groups.len())).unwrap();
    let Fraction(numerator, denominator) = items[0].1(borderline);
    let query = Query {
        scope,
        items,
        comparison: case.pick(&COMPARISONS),
        threshold: (i128::from(numerator) * 100).div_euclid(denominator.into()) as i64,
    };

    // A query never drops a group, so even the least memory has room for all of them.
    let open_groups = open_windows * if scope.is_grouped { group_count } else { 1 };
    let memory = (12 + 2 * open_groups).max(16) * case.pick(&[1, 1, 1, 3, 1_000]);
    case.folder.write("all.csv", csv(&records));
    let is_shown = !scope.has_windows() && case.one_in(2);
    let last = match scope.span {
        Span::LastRecords(count) => format!("--last {count}"),
        Span::LastSeconds(seconds) => format!("--last {seconds}s"),
        _ => String::new(),
    };
    let mut answer = case.run(&format!(
        "query '{}' {last} --lateness {}s --memory {memory}K --bounds {} all.csv",
        query.text(),
        scope.lateness.unwrap(),
        if is_shown { "--save all.dip" } else { "" }
    ));
    if is_shown && answer.status == Some(0) {
        answer = case.run("show all.dip --bounds");
    }
    match answer.status {
        Some(0) => query.check(case, &answer, &groups),
        _ => case.require(false, Fault::Error, || answer.notices),
    }
}

impl Query {
    fn text(&self) -> String {
        let (mut columns, mut keys) = (Vec::new(), Vec::new());
        keys.extend(match self.scope.span {
            Span::Hopping { size, hop } if size == hop => {
                Some(format!("TumblingWindow(second, {size})"))
            }
            Span::Hopping { size, hop } => Some(format!("HoppingWindow(second, {size}, {hop})")),
            Span::Sessions { gap } => Some(format!("SessionWindow(second, {gap})")),
            _ => None,
        });
        if self.scope.has_windows() {
            columns.push("System.Timestamp AS closed".to_owned());
        }
        if self.scope.is_grouped {
            columns.push("g".into());
            keys.push("g".into());
        }
        let items = self.items.iter().enumerate();
        columns.extend(items.map(|(index, (item, _))| format!("{item} AS x{index}")));
        let mut text = format!("SELECT {} FROM s", columns.join(", "));
        let has_time = !matches!(self.scope.span, Span::LastRecords(_));
        text.extend(has_time.then_some(" TIMESTAMP BY t"));
        text.extend((self.scope.has_condition).then(|| format!(" WHERE {CONDITION}")));
        text.extend((!keys.is_empty()).then(|| format!(" GROUP BY {}", keys.join(", "))));
        let (item, operator) = (self.items[0].0, self.comparison.0);
        format!(
            "{text} HAVING {item} {operator} {}",
            decimal(self.threshold)
        )
    }

    fn passes(&self, records: &[Record]) -> bool {
        self.comparison.1(self.items[0].1(records).compare(Fraction(self.threshold, 100)))
    }

    fn check(&self, case: &mut Case, answer: &Answer, groups: &Groups) {
        let mut lines = answer.text.lines();
        let header = lines.next().unwrap_or_default();
        let mut printed = Vec::new();
        for line in lines {
            let cells: BTreeMap<_, _> = header.split('\t').zip(line.split('\t')).collect();
            let cell = |name: &str| cells.get(name).copied();
            let name = |column| cell(column).unwrap_or_default().to_owned();
            let label = (name("closed"), name("g"));
            let Some(records) = groups.get(&label) else {
                case.require(false, Fault::WrongRows, || format!("no records: {line}"));
                continue;
            };
            printed.push(label);
            for (index, item) in self.items.iter().enumerate() {
                // A column without bounds claims to be exact.
                let value = cells[&*format!("x{index}")];
                let bound = |side| cell(&format!("x{index}_{side}")).unwrap_or(value);
                let interval = Interval::parse(value, bound("low"), bound("high"));
                check_item(case, answer, item, interval, records, line);
            }
        }

        let is_in_order = printed.is_sorted_by(|a, b| a < b);
        case.require(is_in_order, Fault::WrongRows, || "out of order".into());
        printed.sort();
        for (label, records) in groups {
            let (passes, is_printed) = (self.passes(records), printed.binary_search(label).is_ok());
            let detail = || format!("{label:?} has {}", self.items[0].1(records).to_float());
            case.require(is_printed || !passes, Fault::HiddenRow, detail);
            let is_explained = passes || answer.has_notice();
            case.require(!is_printed || is_explained, Fault::WrongRows, detail);
        }
    }
}

fn check_item(
    case: &mut Case,
    answer: &Answer,
    &(item, value_of): &Item,
    interval: Interval,
    records: &[Record],
    line: &str,
) {
    let fraction = value_of(records);
    let truth = fraction.to_float();
    let detail = || format!("{line}, where {item} is {truth}");
    // A quotient that does not end is printed as a float, which may differ in its last place.
    let is_quotient = i128::from(fraction.0) * 100 % i128::from(fraction.1) != 0;
    let nearby = [truth.next_down(), truth.next_up()];
    let holds = interval.holds(truth) || is_quotient && nearby.iter().any(|&it| interval.holds(it));
    case.require(holds, Fault::FalseInterval, detail);
    let is_told = interval.is_exact() || answer.has_notice();
    case.require(is_told, Fault::SilentEstimate, detail);
    if item == MEDIAN && !answer.outgrew_memory() {
        let is_near = (interval.value - truth).abs() <= Values::new(records, |_| 1).tolerance(50);
        case.require(is_near, Fault::CoarsePercentile, detail);
    }
}
