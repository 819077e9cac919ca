//! Reads inputs on several threads, and hands over their records in order.
//!
//! Each thread takes the next block and a ticket, parses the block on its own, and waits for its
//! ticket's turn at the consumer. So the result depends on neither timing nor the number of
//! threads, and a block stays in the cache of the core that read it.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use dipnet_query::{Batch, Plan};

use super::parser::BATCH_RECORDS;
use super::{
    Account, Block, BytesRead, Input, Layout, Next, Parser, ReadOptions, Source, Tally, Wanted,
};
use crate::output::Progress;
use crate::signals;

/// The longest that a consumer goes without a call to [`Consumer::pause`] while input is idle.
const TICK: Duration = Duration::from_millis(50);
/// How long a stream runs before trouble with it is reported ahead of its end.
const PATIENCE: Duration = Duration::from_secs(2);
/// Blocks and batches are outside `--memory`, so all threads share these.
const ALL_BLOCK_BYTES: usize = 2 << 20;
const ALL_BATCH_RECORDS: usize = 32 << 10;
const MAX_THREADS: usize = 32;

/// Takes the records of a stream, in order, on one thread at a time.
pub(crate) trait Consumer: Send {
    /// Another input begins.
    fn begin(&mut self, layout: &Arc<Layout>) -> Result<()>;
    fn records(&mut self, delivery: &mut Delivery<'_>) -> Result<()>;
    /// Comes after each block, and every few hundredths of a second while the input `is_idle`.
    fn pause(&mut self, is_idle: bool) -> Result<()>;
}

/// The records of one block.
pub(crate) struct Delivery<'a> {
    block: &'a Block,
    parser: &'a mut Parser,
    tally: &'a mut Tally,
}

impl<'a> Delivery<'a> {
    pub(crate) fn block(&self) -> &'a Block {
        self.block
    }

    /// Gives `take` each batch, with the buffer that it points into. Call this once.
    pub(crate) fn for_each(
        &mut self,
        mut take: impl FnMut(&mut Batch, &[u8]) -> Result<()>,
    ) -> Result<()> {
        loop {
            take(self.parser.batch(), self.block.buffer())?;
            self.tally.add(self.parser)?;
            if !self.parser.fill(self.block) {
                return Ok(());
            }
        }
    }

    /// What has been read and skipped so far.
    pub(crate) fn account(&self) -> Account {
        self.tally.account()
    }
}

/// Reads `inputs` to their end, or until a signal asks to stop. The caller finishes the tally.
pub(crate) fn read(
    inputs: &[Input],
    options: &ReadOptions,
    plans: &[Plan],
    threads: usize,
    consumer: &mut dyn Consumer,
) -> Result<Tally> {
    // Sizing every input also finds a mistyped name before any work is done.
    let sizes = inputs
        .iter()
        .map(|input| input.size().with_context(|| input.to_string()));
    let total_size: Option<u64> = sizes.collect::<Result<Vec<_>>>()?.into_iter().sum();
    let threads = threads.clamp(1, MAX_THREADS);
    let wanted = Wanted::new(plans, options);
    let bytes_read = BytesRead::default();
    let reader = Reader {
        options,
        wanted: &wanted,
        plans,
        block_bytes: (ALL_BLOCK_BYTES / threads).min(512 << 10),
        batch_records: (ALL_BATCH_RECORDS / threads).min(BATCH_RECORDS),
        started: Instant::now(),
        progress: Progress::new(total_size),
        bytes_read: &bytes_read,
        supply: Mutex::new(Supply {
            inputs: inputs.iter(),
            resume_at: options.resume_at.iter(),
            source: None,
            layout: None,
            tickets: 0,
        }),
        turn: Mutex::new(Turn {
            ticket: 0,
            outcome: None,
            tally: Tally::new(&wanted, &options.earlier),
            consumer,
        }),
        turn_passed: Condvar::new(),
    };
    thread::scope(|scope| {
        for _ in 1..threads {
            // If the system has no thread to spare, the others do the work.
            _ = thread::Builder::new().spawn_scoped(scope, || reader.work());
        }
        reader.work();
    });
    let turn = reader
        .turn
        .into_inner()
        .unwrap_or_else(PoisonError::into_inner);
    turn.outcome.unwrap_or(Ok(())).map(|()| turn.tally)
}

struct Reader<'a> {
    options: &'a ReadOptions,
    wanted: &'a Wanted,
    plans: &'a [Plan],
    block_bytes: usize,
    batch_records: usize,
    started: Instant,
    progress: Progress,
    bytes_read: &'a BytesRead,
    supply: Mutex<Supply<'a>>,
    turn: Mutex<Turn<'a>>,
    turn_passed: Condvar,
}

struct Supply<'a> {
    inputs: std::slice::Iter<'a, Input>,
    resume_at: std::slice::Iter<'a, super::Position>,
    source: Option<Source>,
    layout: Option<Arc<Layout>>,
    tickets: u64,
}

struct Turn<'a> {
    ticket: u64,
    /// Set when reading is over.
    outcome: Option<Result<()>>,
    tally: Tally,
    consumer: &'a mut dyn Consumer,
}

impl<'a> Reader<'a> {
    fn work(&self) {
        let _release_others = StopOnPanic(self);
        let mut block = Block::default();
        let mut parser = Parser::new(self.plans, self.options, self.wanted);
        parser.limit_batches(if self.options.one_at_a_time {
            1
        } else {
            self.batch_records
        });
        loop {
            let (ticket, next, layout) = {
                let mut supply = lock(&self.supply);
                let next = self.take(&mut supply, &mut block);
                if matches!(next, Err(_) | Ok(Next::End)) {
                    (supply.inputs, supply.source) = (Default::default(), None);
                }
                supply.tickets += 1;
                (supply.tickets - 1, next, supply.layout.clone())
            };
            if let (Ok(Next::Block), Some(layout)) = (&next, &layout) {
                parser.start(&block, layout);
                parser.fill(&block);
            }
            let is_early = |turn: &mut Turn<'_>| turn.ticket != ticket && turn.outcome.is_none();
            let turn = self.turn_passed.wait_while(lock(&self.turn), is_early);
            let mut turn = turn.unwrap_or_else(PoisonError::into_inner);
            if turn.outcome.is_none() {
                turn.outcome = match next {
                    Ok(Next::End) => Some(Ok(())),
                    next => next
                        .and_then(|next| self.deliver(&mut turn, &next, &block, &mut parser))
                        .err()
                        .map(Err),
                };
                turn.ticket += 1;
            }
            let is_over = turn.outcome.is_some();
            drop(turn);
            self.turn_passed.notify_all();
            if is_over {
                return;
            }
        }
    }

    /// What comes next from any input. `End` is the end of them all.
    fn take(&self, supply: &mut Supply<'a>, block: &mut Block) -> Result<Next> {
        while signals::received().is_none() {
            let Some(source) = &mut supply.source else {
                let Some(input) = supply.inputs.next() else {
                    break;
                };
                let mut source = Source::open(input, self.options, self.wanted, self.bytes_read)?;
                source.limit_blocks(self.block_bytes, self.batch_records);
                if let Some(&position) = supply.resume_at.next() {
                    source.resume_at(position);
                }
                supply.source = Some(source);
                continue;
            };
            match source.next(block, TICK)? {
                Next::End => supply.source = None,
                next => {
                    if let Next::Layout(layout) = &next {
                        supply.layout = Some(layout.clone());
                    }
                    return Ok(next);
                }
            }
        }
        Ok(Next::End)
    }

    fn deliver(
        &self,
        turn: &mut Turn<'_>,
        next: &Next,
        block: &Block,
        parser: &mut Parser,
    ) -> Result<()> {
        match next {
            Next::Layout(layout) => {
                turn.tally.begin(layout);
                turn.consumer.begin(layout)?;
            }
            Next::Block => turn.consumer.records(&mut Delivery {
                block,
                parser,
                tally: &mut turn.tally,
            })?,
            Next::Idle if self.started.elapsed() > PATIENCE => turn.tally.warn_early(),
            Next::Idle | Next::End => {}
        }
        self.progress.show(self.bytes_read.get());
        turn.consumer.pause(matches!(next, Next::Idle))
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Keeps the other threads from waiting for ever on the ticket of one that panicked.
struct StopOnPanic<'r, 'a>(&'r Reader<'a>);

impl Drop for StopOnPanic<'_, '_> {
    fn drop(&mut self) {
        if thread::panicking() {
            lock(&self.0.turn).outcome = Some(Err(anyhow::anyhow!("a reading thread failed")));
            self.0.turn_passed.notify_all();
        }
    }
}
