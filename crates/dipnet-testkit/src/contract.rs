//! The laws that every summary keeps.

mod emptying;
mod golden;
mod merging;
mod saving;

use std::{borrow::Borrow, fmt::Debug};

use dipnet_core::{MemorySize, Persist, Update, UpdateWeighted};
use dipnet_hash::{
    Seed,
    internal::{BATCH, Backend},
};
pub use merging::MergeLaw;
use serde::{Serialize, de::DeserializeOwned};

const SEED: Seed = Seed::new(1);
const SECRET: [u8; 16] = *b"sixteen byte key";

/// The traits that every summary has.
pub trait Summary:
    Clone + Debug + Send + Sync + MemorySize + Persist + Serialize + DeserializeOwned
{
}

impl<S: Clone + Debug + Send + Sync + MemorySize + Persist + Serialize + DeserializeOwned> Summary
    for S
{
}

/// Checks a summary `S`, fed with inputs of type `T`, against the laws that all summaries keep.
///
/// Each method checks one law, and panics if it is broken. A type calls all that apply to it.
pub struct Contract<S, T> {
    build: fn(Seed) -> S,
    stream: Vec<T>,
    feed: fn(&mut S, &T),
    answer: fn(&S) -> String,
}

impl<S, T> Debug for Contract<S, T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Contract")
            .field("summary", &std::any::type_name::<S>())
            .finish()
    }
}

impl<S: Summary, T> Contract<S, T> {
    /// Checks the laws that need no other trait: clones, memory, saving, and damaged files.
    ///
    /// `build` makes a small, empty summary. `stream` should overflow it, and span several batches.
    /// `feed` takes one input, and `answer` prints the results of the summary's queries.
    pub fn new(
        build: fn(Seed) -> S,
        stream: impl IntoIterator<Item = T>,
        feed: fn(&mut S, &T),
        answer: fn(&S) -> String,
    ) -> Self {
        let contract = Self {
            build,
            stream: stream.into_iter().collect(),
            feed,
            answer,
        };
        assert!(
            contract.stream.len() > 2 * BATCH,
            "the stream must span several batches"
        );
        assert_ne!(
            answer(&contract.full()),
            answer(&build(SEED)),
            "the answer ignores the stream"
        );
        contract.check_clones();
        contract.check_memory();
        contract.check_saving();
        contract.check_damage();
        contract
    }

    /// `update_batch` leaves the state of the loop, at any length and on every back end.
    pub fn batches<U: ?Sized>(self) -> Self
    where
        S: Update<U>,
        T: Borrow<U>,
    {
        self.check_bulk(|summary, inputs| summary.update_batch(inputs.iter().map(T::borrow)));
        // A summary takes a batch that is known to be short by the loop, so these hide their length.
        self.check_bulk_of(&[7], |summary, inputs| {
            let mut inputs = inputs.iter().map(T::borrow);
            summary.update_batch(std::iter::from_fn(|| inputs.next()));
        });
        self
    }

    /// `extend` leaves the state of the loop.
    pub fn extends(self) -> Self
    where
        S: Extend<T>,
        T: Clone,
    {
        self.check_bulk(|summary, inputs| summary.extend(inputs.iter().cloned()));
        self
    }

    /// Updates with the weight `one` leave the state of plain updates.
    pub fn weighs<U: ?Sized>(self, one: <S::Model as dipnet_core::StreamModel>::Weight) -> Self
    where
        S: UpdateWeighted<U>,
        T: Borrow<U>,
    {
        self.check_bulk(|summary, inputs| {
            inputs
                .iter()
                .for_each(|input| summary.update_weighted(input.borrow(), one))
        });
        self
    }

    /// Neither single nor batch updates allocate.
    pub fn updates_in_place<U: ?Sized>(self) -> Self
    where
        S: Update<U>,
        T: Borrow<U>,
    {
        let mut summary = (self.build)(SEED);
        let allocations = allocation_counter::measure(|| {
            self.feed_all(&mut summary, &self.stream);
            summary.update_batch(self.stream.iter().map(T::borrow));
        });
        assert_eq!(allocations.count_total, 0, "updates allocate");
        self
    }

    fn check_bulk(&self, feed_bulk: impl Fn(&mut S, &[T])) {
        self.check_bulk_of(&[1, 7, 65, BATCH, BATCH + 1, self.stream.len()], feed_bulk);
    }

    fn check_bulk_of(&self, lengths: &[usize], feed_bulk: impl Fn(&mut S, &[T])) {
        for seed in [SEED, Seed::secret(SECRET)] {
            let expected = self.fed(seed, &self.stream);
            for backend in Backend::available() {
                let looped = backend.force(|| self.fed(seed, &self.stream));
                self.assert_same(&looped, &expected, backend.name());
                for &len in lengths {
                    let mut summary = (self.build)(seed);
                    backend.force(|| {
                        feed_bulk(&mut summary, &[]);
                        self.stream
                            .chunks(len)
                            .for_each(|inputs| feed_bulk(&mut summary, inputs));
                    });
                    self.assert_same(
                        &summary,
                        &expected,
                        &format!("{len} at a time on {}", backend.name()),
                    );
                }
            }
        }
    }

    fn check_clones(&self) {
        let (first, second) = self.halves();
        let original = self.fed(SEED, first);
        let mut clone = original.clone();
        self.feed_all(&mut clone, second);
        self.assert_same(&clone, &self.full(), "a clone that goes on");
        self.assert_same(&original, &self.fed(SEED, first), "the original of a clone");
    }

    fn check_memory(&self) {
        for inputs in [&self.stream[..0], &self.stream[..3], &self.stream] {
            let mut summary = None;
            let allocated = allocation_counter::measure(|| summary = Some(self.fed(SEED, inputs)));
            let real = size_of::<S>() + allocated.bytes_current as usize;
            let reported = summary.as_ref().map_or(0, S::memory_bytes);
            assert!(
                reported.abs_diff(real) <= real / 20,
                "memory_bytes is {reported}, but the summary holds {real}"
            );
        }
    }

    fn halves(&self) -> (&[T], &[T]) {
        self.stream.split_at(self.stream.len() / 2)
    }

    fn feed_all(&self, summary: &mut S, inputs: &[T]) {
        inputs.iter().for_each(|input| (self.feed)(summary, input));
    }

    fn fed(&self, seed: Seed, inputs: &[T]) -> S {
        let mut summary = (self.build)(seed);
        self.feed_all(&mut summary, inputs);
        summary
    }

    fn full(&self) -> S {
        self.fed(SEED, &self.stream)
    }

    #[track_caller]
    fn assert_same(&self, found: &S, expected: &S, case: &str) {
        assert_eq!(
            (self.answer)(found),
            (self.answer)(expected),
            "answers differ: {case}"
        );
        assert!(
            found.to_bytes() == expected.to_bytes(),
            "saved bytes differ: {case}"
        );
    }
}
