//! Summaries last from one pass to the next, so their windows are full and buckets keep expiring.
//!
//! `sketch_oxide` has two exponential histograms. Updates race the faster, `SlidingWindowCounter`,
//! whose answers have no interval. The other allocates at every insert. That crate's
//! `SlidingHyperLogLog` keeps one time for each register, so old items hide new ones, and its
//! `StableBloomFilter` can miss a recent item. Both do less work than a guarantee needs.

use std::hint::black_box;

use dipnet::{
    distinct::HyperLogLog,
    prelude::*,
    window::{
        BitwiseSum, Dgim, DgimCountMin, DgimMoments, KeyedDgim, Sliding, SlidingBloom,
        SlidingDistinct, SlidingMoments, SlidingSample, SlidingSum, SlidingTop,
    },
};
use dipnet_testkit::streams;
use sketch_oxide::{
    ExponentialHistogram, Sketch, SlidingHyperLogLog, SlidingWindowCounter,
    membership::StableBloomFilter,
};

use crate::{Case, Race, workloads};

const WINDOW: u64 = 100_000;
const EPSILON: f64 = 0.1;
/// The items of one pass: a little over a window, in whole words.
const LEN: usize = 1 << 17;
/// How often one pass repeats work that is too short to time.
const REPEATS: usize = 1000;
const PRECISION: u8 = 12;
const PANES: usize = 10;
const RATE: f64 = 0.01;

#[derive(Clone, Copy)]
enum Feed {
    Words,
    Batch,
    Single,
}

pub(super) fn cases() -> Vec<Case> {
    use Feed::{Batch, Single, Words};

    let ones = |name: &str, must, feed, percent| {
        Case::new(format!("dgim/{name}"), must, move || {
            dgim_updates(feed, percent)
        })
    };
    let mut cases = vec![
        ones("batch", 100.0, Batch, 50).with_goal(1000.0),
        ones("words", 100.0, Words, 50).with_goal(1000.0),
        ones("sparse/batch", 1.0, Batch, 1),
        ones("single", 1.0, Single, 50),
        Case::new("dgim/query", 1.0, dgim_queries),
        Case::new("dgim/save", 1.0, dgim_saves),
        Case::new("dgim/load", 1.0, dgim_loads),
        Case::new("sliding-sum/single", 1.0, || {
            sums(SlidingSum::with_error(WINDOW, EPSILON).unwrap())
        }),
        Case::new("bitwise-sum/single", 1.0, || {
            sums(BitwiseSum::with_error(WINDOW, EPSILON).unwrap())
        }),
        Case::new("sliding-distinct/different/batch", 1.0, || {
            distinct_updates(workloads::all_different())
        }),
        Case::new("sliding-distinct/zipf/batch", 1.0, || {
            distinct_updates(workloads::zipf())
        }),
        Case::new("sliding-distinct/query", 1.0, distinct_queries),
        Case::new("sliding-bloom/insert/batch", 1.0, || bloom_inserts(true)),
        Case::new("sliding-bloom/insert/single", 1.0, || bloom_inserts(false)),
        Case::new("sliding-bloom/lookup/batch", 1.0, || bloom_lookups(true)),
        Case::new("sliding-bloom/lookup/single", 1.0, || bloom_lookups(false)),
        Case::new("sliding-top/zipf/batch", 1.0, || {
            alone(SlidingTop::<u64>::with_error(WINDOW, 0.01, EPSILON).unwrap())
        }),
        Case::new("sliding-moments/zipf/batch", 1.0, || {
            alone(SlidingMoments::with_samples(WINDOW, 1024, Seed::DEFAULT).unwrap())
        }),
        Case::new("sliding-sample/batch", 1.0, || {
            alone(SlidingSample::<u64>::new(WINDOW, 1000, Seed::DEFAULT).unwrap())
        }),
        Case::new("keyed-dgim/zipf/batch", 1.0, || {
            alone(KeyedDgim::<u64>::with_error(WINDOW, EPSILON).unwrap())
        }),
        Case::new("dgim-count-min/zipf/batch", 1.0, || {
            alone(DgimCountMin::with_error(WINDOW, 0.01, EPSILON, 0.01, Seed::DEFAULT).unwrap())
        }),
        Case::new("dgim-moments/batch", 1.0, || {
            let (summary, bits) = (DgimMoments::with_error(WINDOW, EPSILON).unwrap(), bits(50));
            Race::new(LEN).ours(summary, move |summary| summary.update_batch(&bits))
        }),
    ];
    // Each pane starts empty, and a HyperLogLog's first items cost the most.
    for (size, pane) in [("1k", 1000), ("10k", 10_000), ("100k", 100_000)] {
        for (feed, is_batch) in [("batch", true), ("single", false)] {
            let name = format!("sliding-hyperloglog/panes-of-{size}/{feed}");
            cases.push(Case::new(name, 1.0, move || {
                pane_updates(pane * PANES as u64, is_batch)
            }));
        }
    }
    cases.push(Case::new("sliding-hyperloglog/query", 1.0, pane_queries));
    cases
}

/// A peer's exponential histogram.
trait Histogram: 'static {
    const NAME: &'static str;
    fn empty() -> Self;
    fn add(&mut self, tick: u64, amount: u64);
    fn forget(&mut self, now: u64);
}

impl Histogram for ExponentialHistogram {
    const NAME: &'static str = "sketch_oxide";

    fn empty() -> Self {
        Self::new(WINDOW, EPSILON).unwrap()
    }

    fn add(&mut self, tick: u64, amount: u64) {
        self.insert(tick, amount);
    }

    fn forget(&mut self, now: u64) {
        self.expire(now);
    }
}

impl Histogram for SlidingWindowCounter {
    const NAME: &'static str = "sketch_oxide (counter)";

    fn empty() -> Self {
        Self::new(WINDOW, EPSILON).unwrap()
    }

    fn add(&mut self, tick: u64, amount: u64) {
        self.increment_by(tick, amount);
    }

    fn forget(&mut self, now: u64) {
        self.expire(now);
    }
}

/// A peer's histogram with the clock that it lacks.
struct Clocked<H> {
    histogram: H,
    now: u64,
}

impl<H: Histogram> Clocked<H> {
    fn new() -> Self {
        let histogram = H::empty();
        Self { histogram, now: 0 }
    }

    /// The peer is spared the zeros, and expires buckets only once in 1,024 ticks.
    fn feed<T: Copy + Into<u64>>(&mut self, amounts: &[T]) {
        for amounts in amounts.chunks(1024) {
            for &amount in amounts {
                self.now += 1;
                if amount.into() > 0 {
                    self.histogram.add(self.now, amount.into());
                }
            }
            self.histogram.forget(self.now);
        }
    }
}

fn bits(percent: u64) -> Vec<bool> {
    let draws = streams::uniform(100, 0).take(LEN);
    draws.map(|draw| draw <= percent).collect()
}

fn dgim() -> Dgim {
    Dgim::with_error(WINDOW, EPSILON).unwrap()
}

fn dgim_updates(feed: Feed, percent: u64) -> Race {
    let (bits, theirs) = (bits(percent), bits(percent));
    let word = |bits: &[bool]| (0..64).map(|place| u64::from(bits[place]) << place).sum();
    let words: Vec<u64> = bits.chunks(64).map(word).collect();
    Race::new(LEN)
        .ours(dgim(), move |dgim| match feed {
            Feed::Words => dgim.update_words(&words),
            Feed::Batch => dgim.update_batch(&bits),
            Feed::Single => bits.iter().for_each(|bit| dgim.update(bit)),
        })
        .peer(
            SlidingWindowCounter::NAME,
            Clocked::<SlidingWindowCounter>::new(),
            move |peer| peer.feed(&theirs),
        )
}

fn filled() -> (Dgim, ExponentialHistogram, SlidingWindowCounter) {
    let (mut dgim, mut histogram, mut counter) = (dgim(), Clocked::new(), Clocked::new());
    let bits = bits(50);
    dgim.update_batch(&bits);
    histogram.feed(&bits);
    counter.feed(&bits);
    (dgim, histogram.histogram, counter.histogram)
}

fn repeated<S, R>(work: impl Fn(&S) -> R) -> impl FnMut(&mut S) {
    move |state| (0..REPEATS).for_each(|_| drop(black_box(work(black_box(state)))))
}

fn dgim_queries() -> Race {
    let (dgim, histogram, counter) = filled();
    let now = dgim.now();
    Race::new(REPEATS)
        .ours(dgim, repeated(Dgim::count))
        .peer(
            ExponentialHistogram::NAME,
            histogram,
            repeated(move |peer: &ExponentialHistogram| peer.count(now)),
        )
        .peer(
            SlidingWindowCounter::NAME,
            counter,
            repeated(move |peer: &SlidingWindowCounter| peer.count(now)),
        )
}

fn dgim_saves() -> Race {
    let (dgim, histogram, counter) = filled();
    Race::new(REPEATS)
        .ours(dgim, repeated(Dgim::to_bytes))
        .peer(
            ExponentialHistogram::NAME,
            histogram,
            repeated(ExponentialHistogram::serialize),
        )
        .peer(
            SlidingWindowCounter::NAME,
            counter,
            repeated(SlidingWindowCounter::to_bytes),
        )
}

fn dgim_loads() -> Race {
    let (dgim, histogram, counter) = filled();
    Race::new(REPEATS)
        .ours(
            dgim.to_bytes(),
            repeated(|bytes: &Vec<u8>| Dgim::from_bytes(bytes).unwrap()),
        )
        .peer(
            ExponentialHistogram::NAME,
            histogram.serialize(),
            repeated(|bytes: &Vec<u8>| ExponentialHistogram::deserialize(bytes).unwrap()),
        )
        .peer(
            SlidingWindowCounter::NAME,
            counter.to_bytes(),
            repeated(|bytes: &Vec<u8>| SlidingWindowCounter::from_bytes(bytes).unwrap()),
        )
}

/// Values from 1 to 1,000. The peers are so slow on them that these windows never fill.
fn sums<S: Update<u64> + 'static>(sum: S) -> Race {
    let values = &workloads::uniform()[..1024];
    Race::new(values.len())
        .ours(sum, |sum| values.iter().for_each(|value| sum.update(value)))
        .peer(
            ExponentialHistogram::NAME,
            Clocked::<ExponentialHistogram>::new(),
            |peer| peer.feed(values),
        )
        .peer(
            SlidingWindowCounter::NAME,
            Clocked::<SlidingWindowCounter>::new(),
            |peer| peer.feed(values),
        )
}

/// Both have the same standard error.
fn distinct_counters() -> (SlidingDistinct, (SlidingHyperLogLog, u64)) {
    let peer = SlidingHyperLogLog::new(PRECISION, WINDOW).unwrap();
    let ours = SlidingDistinct::with_error(WINDOW, peer.standard_error(), Seed::DEFAULT);
    (ours.unwrap(), (peer, 0))
}

fn feed_hyperloglog((peer, now): &mut (SlidingHyperLogLog, u64), keys: &[u64]) {
    for key in keys {
        *now += 1;
        peer.update(key, *now).unwrap();
    }
}

fn distinct_updates(keys: &'static [u64]) -> Race {
    let (ours, peer) = distinct_counters();
    Race::new(keys.len())
        .ours(ours, move |ours| ours.update_batch(keys))
        .peer("sketch_oxide", peer, move |peer| {
            feed_hyperloglog(peer, keys)
        })
}

fn distinct_queries() -> Race {
    let ((mut ours, mut peer), keys) = (distinct_counters(), workloads::all_different());
    ours.update_batch(keys);
    feed_hyperloglog(&mut peer, keys);
    Race::new(1)
        .ours(ours, |ours| ours.distinct())
        .peer("sketch_oxide", peer, |(peer, now)| {
            peer.estimate_window(*now, WINDOW)
        })
}

fn panes(window: u64) -> Sliding<HyperLogLog> {
    let empty = HyperLogLog::with_precision(PRECISION, Seed::DEFAULT).unwrap();
    Sliding::new(window, PANES, empty).unwrap()
}

fn pane_updates(window: u64, is_batch: bool) -> Race {
    let keys = workloads::all_different();
    let peer = SlidingHyperLogLog::new(PRECISION, window).unwrap();
    Race::new(keys.len())
        .ours(panes(window), move |ours| {
            if is_batch {
                ours.update_batch(keys);
            } else {
                let ticks = ours.now() + 1..;
                ticks
                    .zip(keys)
                    .for_each(|(tick, key)| ours.update_at(tick, key));
            }
        })
        .peer("sketch_oxide", (peer, 0), move |peer| {
            feed_hyperloglog(peer, keys)
        })
}

fn pane_queries() -> Race {
    let (mut ours, (_, mut peer), keys) = (
        panes(WINDOW),
        distinct_counters(),
        workloads::all_different(),
    );
    ours.update_batch(keys);
    feed_hyperloglog(&mut peer, keys);
    Race::new(1)
        .ours(ours, |ours| ours.summary().unwrap().distinct())
        .peer("sketch_oxide", peer, |(peer, now)| {
            peer.estimate_window(*now, WINDOW)
        })
}

fn filters() -> (SlidingBloom, StableBloomFilter) {
    (
        SlidingBloom::with_rate(WINDOW, WINDOW, RATE, Seed::DEFAULT).unwrap(),
        StableBloomFilter::new(WINDOW as usize, RATE).unwrap(),
    )
}

fn feed_stable(peer: &mut StableBloomFilter, keys: &[u64]) {
    keys.iter().for_each(|key| peer.insert(&key.to_le_bytes()));
}

fn bloom_inserts(is_batch: bool) -> Race {
    let ((ours, peer), keys) = (filters(), &workloads::all_different()[..LEN]);
    Race::new(LEN)
        .ours(ours, move |ours| {
            if is_batch {
                ours.update_batch(keys);
            } else {
                keys.iter().for_each(|key| ours.update(key));
            }
        })
        .peer("sketch_oxide", peer, |peer| feed_stable(peer, keys))
}

/// Half of the probes are the newest keys, and half never came.
fn bloom_lookups(is_batch: bool) -> Race {
    let ((mut ours, mut peer), keys) = (filters(), workloads::all_different());
    ours.update_batch(&keys[..LEN]);
    feed_stable(&mut peer, &keys[..LEN]);
    let probes = &keys[LEN / 2..][..LEN];
    Race::new(LEN)
        .ours(ours, move |ours| {
            if is_batch {
                ours.contains_batch(probes)
            } else {
                probes.iter().map(|key| ours.contains(key)).collect()
            }
        })
        .peer("sketch_oxide", peer, |peer| {
            let found = probes.iter().map(|key| peer.contains(&key.to_le_bytes()));
            found.collect::<Vec<_>>()
        })
}

/// For the summaries that have no peer.
fn alone<S: Update<u64> + 'static>(summary: S) -> Race {
    let keys = &workloads::zipf()[..LEN];
    Race::new(LEN).ours(summary, move |summary| summary.update_batch(keys))
}
