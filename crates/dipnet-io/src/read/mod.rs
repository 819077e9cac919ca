//! Reads a stream on several threads, and hands over its records in order.
//!
//! Each thread takes the next block and a ticket, decodes the block on its own, and waits for its
//! ticket's turn at the consumer. So the result depends on neither timing nor the number of
//! threads, and a block stays in the cache of the core that read it.

mod budget;
mod counts;
mod crew;
pub mod exercise;
mod follow;
mod supply;

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use dipnet_query::{Batch, Plan};

use self::budget::Budget;
pub(crate) use self::counts::{SavedCounts, StreamCounts};
use self::crew::Queue;
pub(crate) use self::follow::FollowMark;
use self::supply::{Item, Opener, Supply};
use crate::error::{Error, ErrorKind, Result};
use crate::format::{Block, Decoder, Next, Position, ReadOptions, Schema, Wanted};
use crate::observer::{Observer, Progress};
use crate::source::{BytesRead, Input};

/// The longest that a consumer goes without a call to [`Consumer::pause`] while input is idle.
const TICK: Duration = Duration::from_millis(50);
/// How long a stream runs before trouble with it is reported ahead of its end.
const PATIENCE: Duration = Duration::from_secs(2);

/// One stream to read: inputs that come one after another, and the plans that take their records.
pub(crate) struct Reading<'a> {
    pub(crate) inputs: &'a [Input],
    pub(crate) options: &'a ReadOptions,
    pub(crate) plans: &'a [Plan],
    pub(crate) observer: &'a dyn Observer,
    /// The threads of the whole run, and how many streams share them and the memory for buffers.
    pub(crate) threads: usize,
    pub(crate) streams: usize,
    /// Put one record in each batch.
    pub(crate) one_at_a_time: bool,
    /// Whether the answer depends on the newest time, which a skipped record does not move.
    pub(crate) follows_newest_time: bool,
    /// Where an earlier reading stopped in each of the first inputs, and what it had met.
    pub(crate) resume_at: Vec<Position>,
    pub(crate) earlier: SavedCounts,
    /// The same, if the inputs are followed.
    pub(crate) followed: Option<FollowMark>,
}

/// Takes the records of a stream, in order, on one thread at a time.
pub(crate) trait Consumer: Send {
    /// Another input begins. Followed files take turns, so one of them may begin again.
    fn begin(&mut self, schema: &Arc<Schema>) -> Result<()>;
    fn records(&mut self, delivery: &mut Delivery<'_, '_>) -> Result<()>;
    /// The files of a followed stream have changed, with no block to say so.
    fn moved(&mut self, _followed: FollowMark) -> Result<()> {
        Ok(())
    }
    /// Comes after each block, and every few hundredths of a second while the input `is_idle`.
    fn pause(&mut self, is_idle: bool) -> Result<()>;
    /// Whether it wants no more records, which ends the reading.
    fn is_done(&self) -> bool {
        false
    }
}

/// The records of one block.
pub(crate) struct Delivery<'a, 'o> {
    worker: &'a mut Worker,
    counts: &'a mut StreamCounts<'o>,
    /// Where a followed stream stands after these records.
    pub(crate) followed: Option<FollowMark>,
}

impl Delivery<'_, '_> {
    pub(crate) fn block(&self) -> &Block {
        &self.worker.block
    }

    /// Gives `take` each batch, with the buffer that it points into, until it breaks. Call this once.
    pub(crate) fn for_each(
        &mut self,
        mut take: impl FnMut(&mut Batch, &[u8]) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        while let Some((_, decoder)) = &mut self.worker.decoder {
            let flow = take(&mut self.worker.batch, decoder.buffer(&self.worker.block))?;
            if flow.is_break() {
                // A record that stops the run ends its batch, so it is past all that were wanted.
                decoder.counts().fatal = None;
            }
            self.counts.add(decoder.counts())?;
            if flow.is_break() || !self.worker.fill() {
                break;
            }
        }
        Ok(())
    }

    /// What has been read and skipped so far.
    pub(crate) fn counts(&self) -> SavedCounts {
        self.counts.to_saved()
    }
}

impl<'a> Reading<'a> {
    /// A reading from the top, on one thread.
    pub(crate) fn new(
        inputs: &'a [Input],
        options: &'a ReadOptions,
        plans: &'a [Plan],
        observer: &'a dyn Observer,
    ) -> Self {
        Self {
            inputs,
            options,
            plans,
            observer,
            threads: 1,
            streams: 1,
            one_at_a_time: false,
            follows_newest_time: false,
            resume_at: Vec::new(),
            earlier: SavedCounts::default(),
            followed: None,
        }
    }

    /// Reads to the end, or until the observer asks to stop. The caller finishes the counts.
    pub(crate) fn run(&self, consumer: &mut dyn Consumer) -> Result<StreamCounts<'a>> {
        // Sizing every input also finds a mistyped name before any work is done.
        let size = |input: &Input| {
            if self.options.follow {
                Ok(None)
            } else {
                input.size()
            }
        };
        let sizes = self.inputs.iter().map(size);
        let wanted = Wanted::new(self.plans, self.options);
        let counts = StreamCounts::new(self, &wanted);
        let sizes: Vec<_> = sizes.collect::<Result<_>>()?;
        let budget = Budget::new(self);
        let pipeline = Pipeline {
            reading: self,
            total_bytes: sizes.iter().copied().sum(),
            opener: Opener {
                options: self.options,
                observer: self.observer,
                wanted,
                limits: budget.limits,
                bytes_read: BytesRead::default(),
            },
            budget,
            started: Instant::now(),
            bytes_in_flight: AtomicUsize::new(0),
            supply: Mutex::new(Supply::new(self, sizes)),
            turn: Mutex::new(Turn {
                outcome: None,
                counts,
                consumer,
            }),
            turn_passed: Condvar::new(),
            queue: Queue::default(),
        };
        crew::run(budget.threads, |thread| pipeline.work(thread));
        pipeline.report_progress(true);
        let turn = (pipeline.turn.into_inner()).unwrap_or_else(PoisonError::into_inner);
        turn.outcome.unwrap_or(Ok(())).map(|()| turn.counts)
    }
}

/// What the threads share.
struct Pipeline<'r, 'a> {
    reading: &'r Reading<'a>,
    /// The size of all the inputs, unless one is live.
    total_bytes: Option<u64>,
    opener: Opener<'a>,
    budget: Budget,
    started: Instant,
    /// The size of the blocks that have been read and not yet consumed.
    bytes_in_flight: AtomicUsize,
    supply: Mutex<Supply>,
    turn: Mutex<Turn<'r, 'a>>,
    turn_passed: Condvar,
    queue: Queue,
}

/// Where the blocks go.
struct Turn<'r, 'a> {
    /// Set when reading is over.
    outcome: Option<Result<()>>,
    counts: StreamCounts<'a>,
    consumer: &'r mut dyn Consumer,
}

/// What each thread has of its own.
struct Worker {
    block: Block,
    batch: Batch,
    /// The number of the input that this thread last had a block of, and its decoder.
    decoder: Option<(usize, Box<dyn Decoder>)>,
}

impl Worker {
    fn new(plans: &[Plan]) -> Self {
        Self {
            block: Block::default(),
            batch: Batch::new(plans),
            decoder: None,
        }
    }

    /// Makes the block's next batch ready for the engine. Returns false if there is none.
    fn fill(&mut self) -> bool {
        let Some((_, decoder)) = &mut self.decoder else {
            return false;
        };
        self.batch.clear();
        if !decoder.fill(&self.block, &mut self.batch) {
            return false;
        }
        self.batch.prepare(decoder.buffer(&self.block));
        true
    }
}

impl<'r, 'a> Pipeline<'r, 'a> {
    fn work(&self, thread: usize) {
        let _release_others = StopOnPanic(self);
        let mut worker = Worker::new(self.reading.plans);
        loop {
            let (ticket, item, bytes) = self.take_ticket(&mut worker);
            let next = item.as_ref().map(|item| &item.next);
            if let (Ok(Next::Block), Some((_, decoder))) = (next, &mut worker.decoder) {
                decoder.start(&worker.block);
                worker.fill();
            }
            self.queue.help_until(ticket);
            let mut turn = lock(&self.turn);
            if turn.outcome.is_none() {
                self.report_progress(false);
                turn.outcome = match next {
                    Ok(Next::End) => Some(Ok(())),
                    _ => item
                        .and_then(|item| self.deliver(&mut turn, item, &mut worker))
                        .err()
                        .map(Err),
                };
                if turn.consumer.is_done() {
                    turn.outcome.get_or_insert(Ok(()));
                }
            }
            if self.budget.must_free(thread, bytes) {
                worker = Worker::new(self.reading.plans);
            }
            self.bytes_in_flight.fetch_sub(bytes, Relaxed);
            let is_over = turn.outcome.is_some();
            drop(turn);
            self.queue
                .serve(if is_over { u64::MAX } else { ticket + 1 });
            self.turn_passed.notify_all();
            match &mut worker.decoder {
                _ if is_over => return,
                Some((_, decoder)) => decoder.work_ahead(),
                None => {}
            }
        }
    }

    /// Takes what comes next, with its place in the order and the size of its block.
    fn take_ticket(&self, worker: &mut Worker) -> (u64, Result<Item>, usize) {
        let mut supply = lock(&self.supply);
        let is_full = || self.bytes_in_flight.load(Relaxed) > self.budget.bytes_in_flight;
        if is_full() {
            let must_wait = |turn: &mut Turn<'_, '_>| turn.outcome.is_none() && is_full();
            drop(self.turn_passed.wait_while(lock(&self.turn), must_wait));
        }
        let item = supply.next(&mut worker.block, &self.opener);
        let mut bytes = 0;
        if item.as_ref().is_ok_and(|it| matches!(it.next, Next::Block)) {
            bytes = worker.block.bytes().len();
            supply.equip(&mut worker.decoder);
        }
        self.bytes_in_flight.fetch_add(bytes, Relaxed);
        supply.tickets += 1;
        (supply.tickets - 1, item, bytes)
    }

    fn deliver(&self, turn: &mut Turn<'_, '_>, item: Item, worker: &mut Worker) -> Result<()> {
        let (counts, next, mut followed) = (&mut turn.counts, &item.next, item.followed);
        if let Some(schema) = &item.turns_to {
            counts.begin(schema);
            turn.consumer.begin(schema)?;
        }
        match next {
            Next::Schema(schema) => {
                counts.begin(schema);
                turn.consumer.begin(schema)?;
            }
            Next::Block => turn.consumer.records(&mut Delivery {
                worker,
                counts,
                followed: followed.take(),
            })?,
            Next::Notice(message) => counts.say(message),
            Next::Idle | Next::End => {}
        }
        if let Some(followed) = followed {
            turn.consumer.moved(followed)?;
        }
        let is_idle = item.is_idle;
        if self.total_bytes.is_none() && self.started.elapsed() > PATIENCE {
            counts.warn_early(is_idle);
        }
        turn.consumer.pause(is_idle)
    }

    fn report_progress(&self, is_over: bool) {
        self.reading.observer.progress(Progress {
            bytes_read: self.opener.bytes_read.get(),
            total_bytes: self.total_bytes,
            elapsed: self.started.elapsed(),
            is_over,
        });
    }
}

/// A lock that another thread's panic does not spoil: the panic itself ends the run.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Keeps the other threads from waiting for ever on the ticket of one that panicked.
struct StopOnPanic<'p, 'r, 'a>(&'p Pipeline<'r, 'a>);

impl Drop for StopOnPanic<'_, '_, '_> {
    fn drop(&mut self) {
        if thread::panicking() {
            let error = Error::new(ErrorKind::Input, "a reading thread failed");
            lock(&self.0.turn).outcome = Some(Err(error));
            self.0.queue.serve(u64::MAX);
            self.0.turn_passed.notify_all();
        }
    }
}

#[cfg(test)]
mod tests;
