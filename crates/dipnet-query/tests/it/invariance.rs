//! The output depends on the plan and the records, and not on how the run was carried out.

use std::{slice, thread};

use dipnet::Persist;
use dipnet_query::{Checkpoint, ErrorKind, Executor, Options, Plan, Question};
use dipnet_testkit::streams;

use crate::cases::{self, Case, SMALL};
use crate::harness::{
    Discard, Event, Outcome, Rows, assert_refused, batch, fed, fields, keyed, pick, plan, push,
    query, query_with, seconds,
};

fn plans() -> Vec<Plan> {
    let others = cases::other_plans(SMALL).into_iter().map(|(_, plan)| plan);
    Case::all()
        .iter()
        .map(|case| case.plan(SMALL))
        .chain(others)
        .collect()
}

/// `events` in pieces, from empty to long, each with the number of events before it.
fn pieces<'a>(events: &'a [Event], lengths: &[usize], seed: u64) -> Vec<(u64, &'a [Event])> {
    let (mut random, mut rest, mut pieces) = (streams::random(seed), events, Vec::new());
    while !rest.is_empty() {
        let before = (events.len() - rest.len()) as u64;
        let length = pick(&mut random, lengths).min(rest.len());
        pieces.push((before, rest.split_off(..length).unwrap()));
    }
    pieces
}

fn finish(run: &Executor, rows: Rows) -> (Vec<u8>, Outcome) {
    (run.to_bytes(), Outcome::at_end(run, rows))
}

fn unbroken(plan: &Plan, events: &[Event]) -> (Vec<u8>, Outcome) {
    let (run, rows) = fed(plan, events);
    finish(&run, rows)
}

#[test]
fn batches_threads_snapshots_and_neighbours_change_nothing() {
    let (events, plans) = (cases::stream(3500, 4), plans());
    // All the plans read each batch, and each batch is prepared on a thread of its own.
    let mut runs = Vec::from_iter(
        plans
            .iter()
            .map(|plan| (Executor::new(plan).unwrap(), Rows::new())),
    );
    for (round, pieces) in pieces(&events, &[0, 1, 1, 2, 15, 17, 33, 400], 0)
        .chunks(3)
        .enumerate()
    {
        let prepare = |&(before, events): &(u64, &[Event])| {
            let (mut batch, buffer) = batch(&plans, events, before);
            batch.prepare(&buffer);
            (batch, buffer)
        };
        let batches = thread::scope(|scope| {
            let threads = Vec::from_iter(pieces.iter().map(|piece| scope.spawn(|| prepare(piece))));
            Vec::from_iter(threads.into_iter().map(|thread| thread.join().unwrap()))
        });
        for (mut batch, buffer) in batches {
            for (run, rows) in &mut runs {
                run.push(&mut batch, &buffer, rows).unwrap();
            }
        }
        if round % 5 == 0 {
            runs.iter()
                .for_each(|(run, _)| run.snapshot(&mut Discard).unwrap());
        }
    }
    for (run, rows) in runs {
        assert!(
            finish(&run, rows) == unbroken(run.plan(), &events),
            "{:?}",
            run.plan()
        );
    }
}

/// Long batches in a pool are shared among its threads, up to where the budget might fill.
#[test]
fn sharing_groups_among_threads_changes_nothing() {
    let mut random = streams::random(7);
    let events = Vec::from_iter((0..60_000).map(|_| {
        let key = "k".repeat(random.below(40) as usize) + &random.below(5000).to_string();
        let group = random.below(3000).min(random.below(3000));
        Event::default().with("key", key).with("g", group)
    }));
    let pool = rayon_core::ThreadPoolBuilder::new().num_threads(3);
    let pool = pool.build().unwrap();
    pool.broadcast(|_| dipnet_query::internal::share_with_pool());
    for memory in [1 << 20, 3 << 20, 64 << 20] {
        let mut options = keyed();
        options.by(fields(&["g"])).memory(memory);
        let sql = "SELECT g, Count(*), Count(DISTINCT key), TopK(key, 2) FROM s GROUP BY g";
        let questions = [Question::Top, Question::Distinct].map(|it| plan(it, &options));
        let roomy = query_with(sql, Options::new().memory(memory + (3 << 20)));
        for plan in questions.iter().chain([&roomy]) {
            let (mut run, mut rows) = (Executor::new(plan).unwrap(), Rows::new());
            for (_, events) in pieces(&events, &[1, 7, 60], 0) {
                push(&mut run, events, &mut rows).unwrap();
            }
            let shared = pool.install(|| unbroken(plan, &events));
            assert!(finish(&run, rows) == shared, "{plan:?}");
        }
    }
}

#[test]
fn saving_and_resuming_equals_never_stopping() {
    let events = cases::stream(3500, 5);
    for (seed, plan) in (0..).zip(plans()) {
        let (mut run, mut rows) = (Executor::new(&plan).unwrap(), Rows::new());
        for (before, events) in pieces(&events, &[0, 1, 90, 700, 1300], seed) {
            let bytes = Checkpoint::encode(&[&run], &before.to_le_bytes());
            let checkpoint = Checkpoint::from_bytes(&bytes).unwrap();
            assert_eq!(checkpoint.position(), before.to_le_bytes());
            run = checkpoint.resume(slice::from_ref(&plan)).unwrap().remove(0);
            push(&mut run, events, &mut rows).unwrap();
        }
        assert!(finish(&run, rows) == unbroken(&plan, &events), "{plan:?}");
    }
}

#[test]
fn a_checkpoint_of_other_queries_is_refused() {
    let sql = "SELECT g, Avg(x) INTO a FROM s TIMESTAMP BY t WHERE x > 1 GROUP BY g, TumblingWindow(second, 9)";
    let bytes = Checkpoint::encode(&[&Executor::new(&query(sql)).unwrap()], b"");
    let resume = |sql: &str, options: &Options| {
        Checkpoint::from_bytes(&bytes)?.resume(&Plan::from_sql(sql, options)?)
    };
    for (old, new, cause) in [
        ("Avg(x) INTO", "Max(x) INTO", "selection"),
        ("x > 1", "x > 2", "condition"),
        ("9", "8", "window"),
        ("BY t", "BY u", "source of time"),
        ("INTO a", "INTO b", "names"),
        ("FROM s", "FROM r", "names"),
        ("9)", "9); SELECT x FROM s", "it has 1, and this run has 2"),
    ] {
        assert_refused(
            resume(&sql.replace(old, new), &Options::new()),
            ErrorKind::Mismatch,
            cause,
        );
    }
    assert_refused(
        resume(sql, Options::new().lateness(seconds(1))),
        ErrorKind::Mismatch,
        "lateness",
    );
    let respelled = sql
        .replace(" FROM", "\n  -- the same\n  from")
        .replace("second", "ss");
    assert!(resume(&respelled, Options::new().memory(1 << 30)).is_ok());
}

#[test]
fn a_run_goes_on_in_far_less_memory_than_it_holds() {
    let events = Vec::from_iter((0..6000).map(|key| Event::default().with("key", key)));
    for question in [Question::Uniq, Question::Top, Question::Distinct] {
        let (run, _) = fed(&plan(question.clone(), &keyed()), &events[..5000]);
        let checkpoint = Checkpoint::from_bytes(&Checkpoint::encode(&[&run], b"")).unwrap();
        let smaller = plan(question, keyed().memory(SMALL));
        let mut run = checkpoint.resume(&[smaller]).unwrap().remove(0);
        push(&mut run, &events[5000..], &mut Discard).unwrap();
        assert!(dipnet::MemorySize::memory_bytes(&run) <= SMALL);
        assert!(!run.notices().is_empty());
    }
}
