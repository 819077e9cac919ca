//! Session windows against a naive evaluator.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use dipnet::{MemorySize, Persist};
use dipnet_query::internal::Plumbing;
use dipnet_query::{ErrorKind, Executor, NoticeKind, Options, Plan};
use dipnet_testkit::measure_allocations;
use dipnet_testkit::streams::{self, Random};

use crate::harness::{
    Discard, Event, Outcome, Rows, assert_refused, fed, holds, lines, measure, pick, push,
    query_with, seconds, snapshot, time_of,
};

#[derive(Clone, Copy, Debug)]
struct Visit {
    second: i64,
    user: u64,
    page: u64,
}

impl Visit {
    fn event(&self) -> Event {
        let event = Event::at(self.second).with("page", self.page);
        event.with("user", format_args!("{:05}", self.user))
    }
}

#[derive(Clone, Copy, Debug)]
struct Rule {
    gap: i64,
    longest: Option<i64>,
}

impl Rule {
    fn plan(self, items: &str, options: &Options) -> Plan {
        let longest = self.longest.map_or(String::new(), |it| format!(", {it}"));
        let sql = format!(
            "SELECT System.WindowStart, System.Timestamp, user, {items} FROM s TIMESTAMP BY at
             GROUP BY user, SessionWindow(second, {}{longest})",
            self.gap
        );
        query_with(&sql, options)
    }

    /// Sorts each user's visits and cuts them. The sessions are in the order of their ends.
    fn sessions(self, visits: &[Visit]) -> Vec<Vec<Visit>> {
        let mut visits = visits.to_vec();
        visits.sort_by_key(|it| (it.user, it.second));
        let mut sessions: Vec<Vec<Visit>> = Vec::new();
        for visit in visits {
            match sessions.last_mut() {
                Some(open)
                    if open[0].user == visit.user
                        && visit.second - open[open.len() - 1].second <= self.gap
                        && visit.second - open[0].second <= self.longest.unwrap_or(i64::MAX) =>
                {
                    open.push(visit);
                }
                _ => sessions.push(vec![visit]),
            }
        }
        sessions.sort_by_key(|it| (it[it.len() - 1].second, it[0].user));
        sessions
    }

    fn label(self, session: &[Visit]) -> String {
        let end = session[session.len() - 1].second + self.gap;
        let [start, end] = [session[0].second, end].map(|second| time_of(second * 1000));
        format!("{start} {end} {:05}", session[0].user)
    }
}

const ITEMS: &str =
    "Count(*), Sum(page), Min(page), Max(page), Median(page), Count(DISTINCT page), TopK(page, 1)";

fn items(session: &[Visit]) -> String {
    let mut pages = Vec::from_iter(session.iter().map(|it| it.page));
    pages.sort_unstable();
    let runs = Vec::from_iter(pages.chunk_by(|a, b| a == b));
    let top = runs.iter().rev().max_by_key(|run| run.len()).unwrap();
    let (count, sum) = (pages.len(), pages.iter().sum::<u64>());
    let [least, most, median] = [0, count - 1, (count - 1) / 2].map(|rank| pages[rank]);
    let (distinct, top, times) = (runs.len(), top[0], top.len());
    format!("{count} {sum} {least} {most} {median} {distinct} {top}: {times}")
}

/// Visits from before 1970 on, each at most `disorder` seconds behind the newest.
fn visits(random: &mut Random, count: i64, [users, pages]: [u64; 2], disorder: u64) -> Vec<Visit> {
    let pace = pick(random, &[1, 3, 10]);
    let visit = |index: i64| Visit {
        second: index * 3 / pace - 100 - random.below(disorder + 1) as i64,
        user: random.below(users),
        page: random.below(pages),
    };
    (0..count).map(visit).collect()
}

fn events(visits: &[Visit]) -> Vec<Event> {
    visits.iter().map(Visit::event).collect()
}

fn any_rule(random: &mut Random) -> Rule {
    Rule {
        gap: pick(random, &[1, 4, 15]),
        longest: pick(random, &[None, None, Some(3), Some(20), Some(70)]),
    }
}

/// Runs in pieces of any size, and saves and loads between them.
fn interrupted(plan: &Plan, mut events: &[Event], random: &mut Random) -> Outcome {
    let (mut run, mut rows) = (Executor::new(plan).unwrap(), Rows::new());
    while !events.is_empty() {
        let count = events.len().min(1 + random.below(120) as usize);
        push(&mut run, events.split_off(..count).unwrap(), &mut rows).unwrap();
        let loaded = Executor::from_bytes(&run.to_bytes()).unwrap();
        assert_eq!(loaded.memory_bytes(), run.memory_bytes());
        run = loaded;
    }
    Outcome::at_end(&run, rows)
}

#[test]
fn disorder_within_the_lateness_changes_no_session() {
    let random = &mut streams::random(1);
    for case in 0..120 {
        let (rule, disorder) = (any_rule(random), pick(random, &[0, 5, 40]));
        let users = pick(random, &[1, 3, 20]);
        let visits = visits(random, 400, [users, 9], disorder);
        let lateness = pick(
            random,
            &[seconds(disorder), seconds(disorder), Duration::MAX],
        );
        let plan = rule.plan(ITEMS, Options::new().lateness(lateness));
        let row = |session: &Vec<Visit>| format!("{} {}", rule.label(session), items(session));
        let exact = Vec::from_iter(rule.sessions(&visits).iter().map(row));

        let outcome = Outcome::of(&plan, &events(&visits));
        assert_eq!(outcome.lines(), exact, "case {case}: {rule:?}");
        assert_eq!(outcome.notices, []);
        assert!(
            interrupted(&plan, &events(&visits), random) == outcome,
            "case {case}"
        );

        // A run that keeps its closed sessions prints the same, and so does what it saves.
        let (mut keeper, mut rows) = (Executor::new(&plan).unwrap(), Rows::new());
        keeper.keep_closed_windows();
        push(&mut keeper, &events(&visits), &mut rows).unwrap();
        assert_eq!(Outcome::at_end(&keeper, rows).lines(), exact, "case {case}");
        let shown = snapshot(&Executor::from_bytes(&keeper.to_bytes()).unwrap());
        assert_eq!(lines(&shown), exact, "case {case}");
    }
}

/// The visits that are not late, by the manual's rule for sessions with no longest.
fn in_time(rule: Rule, lateness: i64, visits: &[Visit]) -> Vec<Visit> {
    let (mut kept, mut newest) = (Vec::new(), i64::MIN);
    let mut by_user: BTreeMap<u64, Vec<Visit>> = BTreeMap::new();
    for &visit in visits {
        newest = newest.max(visit.second);
        let own = by_user.entry(visit.user).or_default();
        let end = |session: &[Visit]| session[session.len() - 1].second + rule.gap;
        let (open, closed): (Vec<_>, Vec<_>) =
            (rule.sessions(own).into_iter()).partition(|it| end(it) + lateness >= newest);
        let is_inside = (open.iter()).any(|it| (it[0].second..=end(it)).contains(&visit.second));
        let is_past = end(&[visit]) + lateness < newest;
        if is_inside || !(is_past || closed.iter().any(|it| visit.second <= end(it))) {
            own.push(visit);
            kept.push(visit);
        }
    }
    kept
}

#[test]
fn only_a_record_whose_session_has_closed_is_late() {
    let random = &mut streams::random(2);
    for case in 0..40 {
        let rule = any_rule(random);
        let visits = visits(random, 500, [12, 9], 30);
        let plan = rule.plan(
            "Count(*)",
            Options::new().lateness(seconds(2)).memory(16 << 10),
        );
        let outcome = Outcome::of(&plan, &events(&visits));
        assert!(
            interrupted(&plan, &events(&visits), random) == outcome,
            "case {case}"
        );
        let counts = outcome
            .rows
            .iter()
            .map(|row| measure(&row[3]).value().to_f64());
        let late = visits.len() - counts.sum::<f64>() as usize;
        outcome.assert_says(NoticeKind::Late, &format!("left {late} late record"));
        if rule.longest.is_none() {
            let row = |it: &Vec<Visit>| format!("{} {}", rule.label(it), it.len());
            let exact = rule.sessions(&in_time(rule, 2, &visits));
            assert_eq!(
                outcome.lines(),
                Vec::from_iter(exact.iter().map(row)),
                "case {case}"
            );
        }
    }
}

#[test]
fn sessions_that_outgrow_the_memory_have_bounds() {
    let random = &mut streams::random(3);
    for longest in [None, Some(400)] {
        let rule = Rule { gap: 60, longest };
        let visits = visits(random, 6000, [3, 5000], 3);
        let plan = rule.plan("Count(DISTINCT page)", Options::new().memory(16 << 10));
        let visits = Vec::from_iter(visits.iter().map(|it| Visit {
            second: it.second / 4,
            ..*it
        }));
        let outcome = Outcome::of(&plan, &events(&visits));
        outcome.assert_says(NoticeKind::Approximate, "outgrew");
        assert!(interrupted(&plan, &events(&visits), random) == outcome);
        let exact = rule.sessions(&visits);
        assert_eq!(outcome.rows.len(), exact.len());
        for ((row, line), session) in outcome.rows.iter().zip(outcome.lines()).zip(exact) {
            let pages = BTreeSet::from_iter(session.iter().map(|it| it.page));
            assert!(line.starts_with(&rule.label(&session)), "{line}");
            assert!(holds(measure(&row[3]), pages.len() as f64), "{line}");
        }
    }
}

#[test]
fn sessions_keep_to_their_memory_and_fail_past_it() {
    const MEMORY: usize = 1 << 20;
    let visit = |user: u64| Visit {
        second: user as i64 / 10,
        user,
        page: 0,
    };
    let events = Vec::from_iter((0..40_000).map(|user| visit(user).event()));
    let run = |gap| {
        let plan =
            Rule { gap, longest: None }.plan("Count(*), Sum(page)", Options::new().memory(MEMORY));
        let (mut run, mut result) = (Executor::new(&plan).unwrap(), Ok(()));
        let peak = measure_allocations(|| {
            let pushed = events
                .chunks(64)
                .try_for_each(|it| push(&mut run, it, &mut Discard));
            result = pushed.and_then(|()| run.snapshot(&mut Discard));
        });
        assert!(peak.bytes_max < MEMORY as u64, "{}", peak.bytes_max);
        result
    };
    // Over 4,096 are open at any time, which is a million for each 256M, and as many have just closed.
    run(410).unwrap();
    assert_refused(run(4000), ErrorKind::Memory, "open sessions");
}

#[test]
fn a_session_closes_when_time_has_passed_its_end() {
    let rule = Rule {
        gap: 10,
        longest: None,
    };
    let plan = rule.plan("Count(*)", Options::new().lateness(seconds(2)));
    let visit = |second| Visit {
        second,
        user: 7,
        page: 0,
    };
    let (mut run, mut rows) = fed(&plan, &events(&[0, 10].map(visit)));
    run.advance_to(time_of(22_000), &mut rows).unwrap();
    assert!(rows.is_empty());
    run.advance_to(time_of(22_001), &mut rows).unwrap();
    assert_eq!(
        lines(&rows),
        ["1970-01-01T00:00:00Z 1970-01-01T00:00:20Z 00007 2"]
    );
    assert!(snapshot(&run).is_empty());
    assert_refused(
        run.clone().merge(&run),
        ErrorKind::Mismatch,
        "a session may span",
    );
}
