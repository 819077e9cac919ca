use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use dipnet_cluster::{Cluster, Error, ErrorKind, Run, Status};
use dipnet_query::{Clock, Executor, Field, Options, Plan, Question, Record, Time, Value};
use dipnet_testkit::streams::{scatter, zipf};

use crate::{PATIENCE, connected};

type Rows = Vec<Vec<Value<'static>>>;

fn record(second: i64, key: impl ToString) -> Record {
    let key = key.to_string();
    Record::new()
        .at(Time::from_seconds(second).unwrap())
        .field("key", &key)
        .text(key)
}

fn timed() -> Options {
    let mut options = Options::new();
    options.clock(Clock::Field(Field::parse("time")));
    options
}

fn sql(text: &str) -> Vec<Plan> {
    Plan::from_sql(text, &timed()).unwrap()
}

/// One process of a run.
struct Process {
    run: Run,
    executors: Vec<Executor>,
    rows: Rows,
    started: Instant,
}

impl Process {
    fn start(cluster: Cluster, plans: &[Plan]) -> Result<Self, Error> {
        let mut executors: Vec<_> = plans
            .iter()
            .map(|plan| Executor::new(plan).unwrap())
            .collect();
        let run = Run::start(cluster, &mut executors, None)?;
        Ok(Self {
            run,
            executors,
            rows: Vec::new(),
            started: Instant::now(),
        })
    }

    fn poll(&mut self) -> Result<Status, Error> {
        assert!(self.started.elapsed() < PATIENCE, "the run is stuck");
        self.run.poll(&mut self.executors, &mut self.rows)
    }

    fn push(&mut self, records: &[Record]) -> Status {
        for executor in &mut self.executors {
            executor.feed(records, &mut self.rows).unwrap();
        }
        self.poll().unwrap()
    }

    fn read(&mut self, records: &[Record], batch: usize) {
        for records in records.chunks(batch) {
            _ = self.push(records);
            while self.poll().unwrap() == Status::Waiting {}
        }
    }

    /// Every row that this process was given, and on process 0 the rest of the answer.
    fn finish(mut self) -> Result<Rows, Error> {
        self.run.end_input();
        while self.poll()? != Status::Done {}
        let cluster = self.run.into_cluster();
        for executor in self.executors.iter().filter(|_| cluster.process() == 0) {
            executor.snapshot(&mut self.rows).unwrap();
        }
        _ = cluster.close();
        Ok(self.rows)
    }
}

fn across<const N: usize>(plans: &[Plan], inputs: &[Vec<Record>; N], batches: [usize; N]) -> Rows {
    let rows = connected::<N, _>(|cluster| {
        let index = cluster.process();
        let mut process = Process::start(cluster, plans).unwrap();
        process.read(&inputs[index], batches[index]);
        process.finish().unwrap()
    });
    assert!(rows[1..].iter().all(Vec::is_empty));
    rows[0].clone()
}

fn alone<'a>(plan: &Plan, records: impl IntoIterator<Item = &'a Record>) -> Rows {
    let (mut executor, mut rows) = (Executor::new(plan).unwrap(), Vec::new());
    executor.feed(records, &mut rows).unwrap();
    executor.snapshot(&mut rows).unwrap();
    rows
}

#[test]
fn windows_of_every_shape_equal_those_of_one_process() {
    // From before 1970, with a gap, and dealt unevenly: the last process ends early.
    let second = |index: i64| index / 7 - 100 + if index > 2000 { 1000 } else { 0 };
    let all: Vec<_> = (0..3000)
        .zip(zipf(30, 1.1, 1))
        .map(|(index, key)| record(second(index), key))
        .collect();
    let mut inputs = [const { Vec::new() }; 4];
    for (index, record) in all.iter().enumerate() {
        let among = if index < 500 { 3 } else { 2 };
        inputs[1 + (scatter(index as u64) % among) as usize].push(record.clone());
    }
    for window in [
        ", TumblingWindow(second, 1)",
        ", HoppingWindow(second, 10, 3)",
        ", TumblingWindow(day, 1)",
        "",
    ] {
        let plans = sql(&format!(
            "SELECT key, Count(*), Sum(key) FROM s GROUP BY key {window} HAVING Count(*) > 1"
        ));
        let expected = alone(&plans[0], &all);
        assert!(expected.len() > 20);
        assert_eq!(
            across(&plans, &inputs, [1, 13, 400, 3000]),
            expected,
            "{window}"
        );
    }
}

#[test]
fn short_of_memory_the_answer_does_not_depend_on_batches() {
    let mut options = timed();
    options
        .window(Duration::from_secs(10))
        .lateness(Duration::ZERO)
        .memory(16 << 10)
        .limit(3);
    let plans = [Plan::new(Question::Top, &options).unwrap()];
    let inputs = [0, 1, 2].map(|seed| {
        Vec::from_iter(
            (0..9000)
                .zip(zipf(100_000, 0.9, seed))
                .map(|(index, key)| record(index / 150, key)),
        )
    });
    let rows = across(&plans, &inputs, [9000; 3]);
    assert_eq!(rows.len(), 18);
    assert!(
        rows.iter()
            .flatten()
            .any(|value| matches!(value, Value::Measure(count) if !count.is_exact()))
    );
    assert_eq!(across(&plans, &inputs, [7, 9000, 1111]), rows);
    assert_eq!(across(&plans, &inputs, [2000, 31, 500]), rows);
}

#[test]
fn the_windows_of_several_plans_come_in_the_order_of_their_ends() {
    let plans = sql(
        "SELECT System.Timestamp, 'a', Count(*) FROM s GROUP BY TumblingWindow(second, 3);
         SELECT System.Timestamp, 'b', Count(*) FROM s GROUP BY TumblingWindow(second, 2)",
    );
    let all: Vec<_> = (0..600).map(|index| record(index / 2, index)).collect();
    let inputs = [0, 1].map(|skipped| Vec::from_iter(all.iter().skip(skipped).step_by(2).cloned()));
    let mut expected = [alone(&plans[0], &all), alone(&plans[1], &all)].concat();
    expected.sort_by_key(|row| match row[0] {
        Value::Time(end) => end,
        _ => panic!("{row:?}"),
    });
    assert_eq!(across(&plans, &inputs, [1, 77]), expected);
}

#[test]
fn a_process_that_is_far_ahead_waits_until_the_others_catch_up() {
    let plans = sql("SELECT Count(*) FROM s GROUP BY key, TumblingWindow(second, 1)");
    let has_waited = AtomicBool::new(false);
    let [rows, _] = connected(|cluster| {
        let is_ahead = cluster.process() == 1;
        let mut process = Process::start(cluster, &plans).unwrap();
        if is_ahead {
            // Each window takes 64 KiB, so the credit of 4 MiB ends after 64 have closed.
            let records: Vec<_> = (0..200)
                .map(|second| record(second, "k".repeat(64 << 10)))
                .collect();
            let pushed = records
                .chunks(1)
                .position(|one| process.push(one) == Status::Waiting);
            has_waited.store(true, SeqCst);
            assert!((64..75).contains(&pushed.unwrap()), "{pushed:?}");
            while process.poll().unwrap() == Status::Waiting {}
            process.read(&records[pushed.unwrap() + 1..], 1);
        }
        while !has_waited.load(SeqCst) {
            assert_eq!(
                (process.poll().unwrap(), process.rows.len()),
                (Status::Reading, 0)
            );
            std::thread::sleep(Duration::from_millis(5));
        }
        process.finish().unwrap()
    });
    assert_eq!(rows.len(), 200);
}

#[test]
fn large_parts_take_turns_and_merge_whole() {
    let plans = [Plan::new(Question::Top, Options::new().limit(1000)).unwrap()];
    let inputs = [0, 1, 2, 3, 4].map(|first| {
        Vec::from_iter((first..first + 20).map(|key| record(0, format!("{key:60000}"))))
    });
    assert!(across(&plans, &inputs, [20; 5]) == alone(&plans[0], inputs.iter().flatten()));
}

#[test]
fn equal_inputs_are_sampled_independently() {
    let plans = [Plan::new(Question::Sample { size: 40 }, &Options::new()).unwrap()];
    let input = Vec::from_iter((0..2000).map(|key| record(0, key)));
    let rows = across(&plans, &[input.clone(), input], [500; 2]);
    // Equal draws would keep 20 records twice each; independent ones keep 0.2 on average.
    let twice = (0..40)
        .filter(|&row| rows[..row].contains(&rows[row]))
        .count();
    assert!(rows.len() == 40 && twice < 5, "{twice}");
}

#[test]
fn only_process_0_gets_an_answer_from_an_interrupted_run_and_only_if_it_asked() {
    let plans = sql("SELECT Count(*) FROM s GROUP BY TumblingWindow(second, 10)");
    for asker in [0, 2] {
        let all_have_read = Barrier::new(3);
        let outcomes = connected::<3, _>(|cluster| {
            let index = cluster.process();
            let mut process = Process::start(cluster, &plans).unwrap();
            // Process 1 is behind, so the window that it has open is not whole.
            let last = if index == 1 { 2 } else { 100 };
            process.read(&[record(1, 0), record(last, 0)], 2);
            all_have_read.wait();
            if index == asker {
                process.run.interrupt();
            }
            loop {
                match process.poll() {
                    Ok(Status::Done) => return Ok(process.finish().unwrap().len()),
                    Ok(_) => std::thread::sleep(Duration::from_millis(1)),
                    Err(error) => return Err((error.kind(), process.rows.len())),
                }
            }
        });
        let cut = Err((ErrorKind::Interrupted, 0));
        assert_eq!(outcomes, [if asker == 0 { Ok(2) } else { cut }, cut, cut]);
    }
}

#[test]
fn plans_that_differ_or_do_not_merge_are_refused_everywhere() {
    let count = "SELECT Count(*) FROM s";
    for (ours, theirs, words) in [
        (
            count,
            "SELECT Count(*) FROM s WHERE key > 1",
            "they differ in their fields",
        ),
        (
            count,
            "SELECT Count(*) AS n FROM s",
            "they differ in their names",
        ),
        (
            count,
            "SELECT Count(*) FROM s; SELECT Count(*) FROM s",
            "their number of queries",
        ),
        (
            "SELECT key FROM s",
            "SELECT key FROM s",
            "keeps no summary that merges",
        ),
    ] {
        connected::<3, _>(|cluster| {
            let plans = sql(if cluster.process() == 2 { theirs } else { ours });
            let error = Process::start(cluster, &plans).err().unwrap();
            assert!(error.to_string().contains(words), "{error}");
        });
    }
}
