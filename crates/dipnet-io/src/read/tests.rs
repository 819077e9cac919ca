//! The whole way from bytes to records and times.

use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};

use dipnet_query::{Executor, Options, Value};
use dipnet_testkit::streams;

use super::*;
use crate::format::{BatchCounts, BlockReader, Format, FormatInfo, Request};

/// How many of `rounds` mutations of each sample gave something. Each sample itself must.
/// `xtask/fuzz` searches further.
fn mutate(samples: &[Vec<u8>], rounds: usize, read: impl Fn(&[u8]) -> usize) -> usize {
    let (mut random, mut fruitful) = (streams::random(1), 0);
    let mut below = |limit: usize| random.below(limit as u64) as usize;
    for sample in samples {
        assert!(read(sample) > 0, "{}", sample.escape_ascii());
        for _ in 0..rounds {
            let mut bytes = sample.clone();
            for _ in 0..=below(3) {
                let (at, donor) = (below(bytes.len()), &samples[below(samples.len())]);
                match below(4) {
                    0 => bytes[at] ^= 1 << below(8),
                    1 => bytes[at] = donor[below(donor.len())],
                    2 => drop(bytes.remove(at)),
                    _ => drop(bytes.splice(
                        at..at,
                        donor.iter().copied().skip(below(donor.len())).take(4),
                    )),
                }
            }
            let found = catch_unwind(AssertUnwindSafe(|| read(&bytes)));
            fruitful += found
                .unwrap_or_else(|_| panic!("{}", bytes.escape_ascii()))
                .min(1);
        }
    }
    fruitful
}

#[test]
fn mutated_files_are_refused_or_read_alike_in_any_batches() {
    let scratch = tempfile::NamedTempFile::new().unwrap();
    let read = |bytes: &[u8]| exercise::records(bytes, scratch.path());
    assert!(mutate(&exercise::record_samples(), 100, read) > 500);
}

#[test]
fn mutated_parquet_and_archives_are_refused_or_read_alike_in_any_batches() {
    let scratch = tempfile::NamedTempFile::new().unwrap();
    let read = |bytes: &[u8]| exercise::records(bytes, scratch.path());
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../dipnet-cli/tests/files");
    let samples = exercise::stored_samples(folder.as_ref());
    assert!(mutate(&samples, 150, read) > 10 * samples.len());
}

#[test]
fn mutated_times_are_refused_or_read_consistently() {
    assert!(mutate(&exercise::time_samples(), 2000, exercise::times) > 5000);
}

/// A format with no text, as a file of row groups is. A block is only the number of a group, whose
/// rows the decoder makes on its own thread: they count up from 0.
#[derive(Clone, Debug, Default)]
struct RowGroups {
    batch_records: usize,
    /// The reader's next group, or `None` before its schema.
    group: Option<u64>,
    /// The decoder's rows that are left, and its last batch's values.
    rows: std::ops::Range<u64>,
    values: Vec<u8>,
}

const GROUPS: u64 = 20;
const GROUP_ROWS: u64 = 5_000;

impl Format for RowGroups {
    fn info(&self) -> FormatInfo {
        crate::format::all()[0].info()
    }

    fn open(&self, request: &Request<'_>) -> Result<Box<dyn BlockReader>> {
        Ok(Box::new(Self {
            batch_records: request.limits.batch_records,
            ..Self::default()
        }))
    }
}

impl BlockReader for RowGroups {
    fn next(&mut self, block: &mut Block, _: Duration) -> Result<Next> {
        let group = self.group.replace(self.group.map_or(0, |group| group + 1));
        block.start.offset = group.unwrap_or(0);
        Ok(match group {
            None => Next::Schema(Arc::default()),
            Some(GROUPS) => Next::End,
            Some(_) => Next::Block,
        })
    }

    fn decoder(&self) -> Box<dyn Decoder> {
        Box::new((self.clone(), BatchCounts::default()))
    }
}

impl Decoder for (RowGroups, BatchCounts) {
    fn start(&mut self, block: &Block) {
        self.0.rows = block.start.offset * GROUP_ROWS..(block.start.offset + 1) * GROUP_ROWS;
    }

    fn fill(&mut self, _: &Block, batch: &mut Batch) -> bool {
        let (groups, counts) = self;
        groups.values.clear();
        for row in groups.rows.by_ref().take(groups.batch_records) {
            let start = groups.values.len();
            groups.values.extend(row.to_string().bytes());
            batch.push(0..0, 0, row + 1);
            batch.set(0, start..groups.values.len());
            counts.records += 1;
        }
        !batch.is_empty()
    }

    fn buffer<'a>(&'a self, _: &'a Block) -> &'a [u8] {
        &self.0.values
    }

    fn counts(&mut self) -> &mut BatchCounts {
        &mut self.1
    }
}

impl Consumer for (Executor, Vec<Vec<Value<'static>>>) {
    fn begin(&mut self, _: &Arc<Schema>) -> Result<()> {
        Ok(())
    }

    fn records(&mut self, delivery: &mut Delivery<'_, '_>) -> Result<()> {
        delivery.for_each(|batch, buffer| {
            self.0.push(batch, buffer, &mut self.1)?;
            Ok(ControlFlow::Continue(()))
        })
    }

    fn pause(&mut self, _: bool) -> Result<()> {
        Ok(())
    }
}

#[test]
fn a_format_without_lines_is_decoded_on_several_threads_and_comes_in_order() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let (inputs, notices) = ([Input::new(file.path())], Mutex::new(Vec::new()));
    let options = ReadOptions {
        format: Some(Arc::new(RowGroups::default())),
        ..ReadOptions::default()
    };
    let plans = Plan::from_sql("SELECT n FROM s", &Options::new()).unwrap();
    for threads in [1, 8] {
        let mut reading = Reading::new(&inputs, &options, &plans, &notices);
        reading.threads = threads;
        let mut consumer = (Executor::new(&plans[0]).unwrap(), Vec::new());
        reading.run(&mut consumer).unwrap().finish().unwrap();
        let rows = consumer.1.iter().map(|row| row[0].to_string());
        assert!(rows.eq((0..GROUPS * GROUP_ROWS).map(|row| row.to_string())));
    }
}
