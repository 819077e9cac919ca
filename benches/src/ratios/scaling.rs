//! Shows whether a summary's time for each item, and its memory, stay flat as a stream grows.

use std::{
    io::{self, Write},
    time::Duration,
};

use dipnet::{
    Error,
    counters::{MisraGries, SpaceSaving},
    distinct::{HyperLogLog, Kmv},
    filters::{BlockedBloom, Bloom},
    linear::{CountMin, CountMinHeap, CountSketch},
    prelude::*,
    quantiles::DdSketch,
    sampling::{Ams, DistinctSampler, Reservoir},
    window::{Dgim, SlidingSum},
};
use dipnet_benches::Clock;
use dipnet_testkit::streams::{self, Random};

use crate::{
    table::{Column, significant, write_header, write_row},
    timing::time,
};

/// The items that are generated, untimed, and then fed as one batch.
const CHUNK: usize = 1_000_000;

/// Each length in chunks, and the number of fresh summaries that its time is the mean of.
const LENGTHS: [(usize, usize); 3] = [(1, 10), (10, 1), (100, 1)];

const LEGEND: &str = "\
Times are mean nanoseconds for each item, from an empty summary to the end of the stream, in batches \
of a million. Keys follow Zipf's law over 2⁴⁰ values, so new ones never stop coming. Growth is the \
time at 10⁸ items over that at 10⁶.";

/// A summary and the way to feed it.
pub(crate) struct Subject {
    pub(crate) name: &'static str,
    start: Box<dyn Fn() -> Box<dyn Running>>,
}

trait Running {
    fn feed(&mut self, keys: &[u64]);
    fn memory_bytes(&self) -> usize;
}

impl<S: MemorySize> Running for (S, fn(&mut S, &[u64])) {
    fn feed(&mut self, keys: &[u64]) {
        (self.1)(&mut self.0, keys);
    }

    fn memory_bytes(&self) -> usize {
        self.0.memory_bytes()
    }
}

impl Subject {
    fn new<S: MemorySize + 'static>(
        name: &'static str,
        build: fn() -> Result<S, Error>,
        feed: fn(&mut S, &[u64]),
    ) -> Self {
        let start = Box::new(move || Box::new((build().unwrap(), feed)) as Box<dyn Running>);
        Self { name, start }
    }

    fn of_keys<S: MemorySize + Update<u64> + 'static>(
        name: &'static str,
        build: fn() -> Result<S, Error>,
    ) -> Self {
        Self::new(name, build, |summary, keys| summary.update_batch(keys))
    }
}

pub(crate) fn subjects() -> Vec<Subject> {
    const SEED: Seed = Seed::DEFAULT;
    // Clearing faults a filter's pages in, which would otherwise slow the first items alone.
    macro_rules! filter {
        ($filter:ty) => {
            || {
                let mut filter = <$filter>::with_rate(100_000_000, 0.01, SEED)?;
                filter.clear();
                Ok(filter)
            }
        };
    }
    vec![
        Subject::of_keys("count-min/2048x5", || CountMin::with_shape(2048, 5, SEED)),
        Subject::of_keys("count-min-heap/2048x5", || {
            CountMinHeap::<u64>::with_shape(2048, 5, SEED)
        }),
        Subject::of_keys("count-sketch/2048x5", || {
            CountSketch::with_shape(2048, 5, SEED)
        }),
        Subject::of_keys("misra-gries/768", || MisraGries::<u64>::with_capacity(768)),
        Subject::of_keys("space-saving/768", || {
            SpaceSaving::<u64>::with_capacity(768)
        }),
        Subject::of_keys("hyperloglog/14", || HyperLogLog::with_precision(14, SEED)),
        Subject::of_keys("kmv/4096", || Kmv::with_capacity(4096, SEED)),
        Subject::new(
            "dd-sketch/0.01",
            || DdSketch::with_error(0.01),
            |sketch, keys| sketch.extend(keys.iter().map(|&key| key as f64)),
        ),
        Subject::of_keys("reservoir/1000", || Reservoir::<u64>::new(1000, SEED)),
        Subject::of_keys("distinct-sampler/1000", || {
            DistinctSampler::<u64>::new(1000, SEED)
        }),
        Subject::of_keys("ams/1000", || Ams::with_samples(1000, SEED)),
        Subject::of_keys("bloom/100m", filter!(Bloom)),
        Subject::of_keys("blocked-bloom/100m", filter!(BlockedBloom)),
        Subject::new(
            "dgim/100k",
            || Dgim::with_error(100_000, 0.1),
            |window, keys| window.extend(keys.iter().map(|key| key % 2 == 1)),
        ),
        Subject::of_keys("sliding-sum/100k", || SlidingSum::with_error(100_000, 0.1)),
    ]
}

pub(crate) fn print(subjects: &[Subject], out: &mut impl Write) -> io::Result<()> {
    let name_width = subjects.iter().map(|subject| subject.name.len()).max();
    let columns = [
        Column::text("Summary", name_width.unwrap_or(0) + 2),
        Column::number("10⁶ items", 0),
        Column::number("10⁷ items", 0),
        Column::number("10⁸ items", 0),
        Column::number("Growth", 0),
        Column::number("Bytes at 10⁶", 0),
        Column::number("Bytes at 10⁸", 0),
    ];
    writeln!(out, "{LEGEND}\n")?;
    write_header(&columns, out)?;
    let mut keys = vec![0; CHUNK];
    for subject in subjects {
        let [short, middle, long] =
            LENGTHS.map(|(chunks, runs)| measure(subject, chunks, runs, &mut keys));
        let cells = [
            format!("`{}`", subject.name),
            significant(short.nanoseconds),
            significant(middle.nanoseconds),
            significant(long.nanoseconds),
            format!("{:.2}×", long.nanoseconds / short.nanoseconds),
            short.bytes.to_string(),
            long.bytes.to_string(),
        ];
        write_row(&columns, cells, out)?;
    }
    Ok(())
}

struct Cost {
    nanoseconds: f64,
    bytes: usize,
}

fn measure(subject: &Subject, chunks: usize, runs: usize, keys: &mut [u64]) -> Cost {
    let (mut random, mut spent, mut bytes) = (streams::random(0), Duration::ZERO, 0);
    for _ in 0..runs {
        let mut summary = (subject.start)();
        for _ in 0..chunks {
            keys.fill_with(|| next_key(&mut random));
            spent += time(Clock::Thread, || summary.feed(keys));
        }
        bytes = summary.memory_bytes();
    }
    let nanoseconds = spent.as_secs_f64() * 1e9 / (runs * chunks * CHUNK) as f64;
    Cost { nanoseconds, bytes }
}

/// A key whose length, from 1 to 40 bits, is uniform. That is within a factor of two of Zipf's law.
fn next_key(random: &mut Random) -> u64 {
    let word = random.next_u64();
    let dropped = ((word & 0xff_ffff) * 40) >> 24;
    (word | 1 << 63) >> (24 + dropped)
}
