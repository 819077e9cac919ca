//! Operators that turn a stream into a summary.
//!
//! Each is two steps. Every worker summarises its own records where they are, and sends the saved
//! form. Worker 0 opens those and merges them in the order of the workers.

use std::collections::BTreeMap;

use dipnet::internal::persist::open_nested;
use dipnet::{Error, Merge, Persist};
use serde_bytes::ByteBuf;
use timely::container::CapacityContainerBuilder;
use timely::dataflow::StreamVec;
use timely::dataflow::channels::pact::{Exchange, Pipeline};
use timely::dataflow::operators::{Capability, Operator};
use timely::order::TotalOrder;
use timely::progress::Timestamp;

/// A worker's index and its saved summary.
type Part = (u64, ByteBuf);

mod sealed {
    pub trait Sealed {}

    impl<T: super::Timestamp, D> Sealed for super::StreamVec<'_, T, D> {}
}

/// Turns a timely stream into any summary that merges and can be saved.
///
/// ```
/// use dipnet::{distinct::HyperLogLog, prelude::*};
/// use dipnet_cluster::Summarise;
/// use dipnet_cluster::timely::{self, dataflow::operators::{Inspect, ToStream}};
///
/// let empty = HyperLogLog::with_precision(12, Seed::DEFAULT)?;
/// timely::execute(timely::Config::process(3), move |worker| {
///     let first = 10 * worker.index() as u64;
///     worker.dataflow::<u64, _, _>(|scope| {
///         (first..first + 20)
///             .to_stream(scope)
///             .container::<Vec<_>>()
///             .summarise(empty.clone(), |users, batch| users.update_batch(batch), None)
///             .inspect(|users| assert!(users.as_ref().unwrap().distinct().contains(40)));
///     });
/// })?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// The summary comes out on worker 0, with the guarantee of its type's merge law. Parts merge in
/// the order of the workers, so it depends only on what each worker saw. If a part is damaged, or
/// has another shape or seed, the error comes out in its place.
///
/// No record moves between workers. Each sends one saved summary, or one for each epoch in which
/// it had records, and worker 0 holds those until it merges them.
///
/// Summaries that hash need the same seed on every worker, and samplers one each, as from
/// `seed.derive(worker.index() as u64)`. With a secret seed, give the `secret`. It is not sent.
pub trait Summarise<'scope, T: Timestamp + TotalOrder, D>: sealed::Sealed {
    /// One summary of the whole stream, when that ends. Its time is that of the latest record.
    ///
    /// `update` adds a batch of this worker's records to what began as `empty`.
    fn summarise<S: Merge + Persist + 'static>(
        self,
        empty: S,
        update: impl FnMut(&mut S, &[D]) + 'static,
        secret: Option<[u8; 16]>,
    ) -> StreamVec<'scope, T, Result<S, Error>>;

    /// A summary of each epoch that has records, at its time, once every worker has passed it.
    ///
    /// `empty` makes this worker's summary for an epoch.
    fn summarise_epochs<S: Merge + Persist + 'static>(
        self,
        empty: impl FnMut(&T) -> S + 'static,
        update: impl FnMut(&mut S, &[D]) + 'static,
        secret: Option<[u8; 16]>,
    ) -> StreamVec<'scope, T, Result<S, Error>>;
}

impl<'scope, T: Timestamp + TotalOrder, D: 'static> Summarise<'scope, T, D>
    for StreamVec<'scope, T, D>
{
    fn summarise<S: Merge + Persist + 'static>(
        self,
        empty: S,
        mut update: impl FnMut(&mut S, &[D]) + 'static,
        secret: Option<[u8; 16]>,
    ) -> StreamVec<'scope, T, Result<S, Error>> {
        let (worker, mut summary) = (self.scope().index() as u64, empty);
        let parts = self.unary_frontier::<Parts, _, _, _>(Pipeline, "Summarise", |start, _| {
            let mut latest = Some(start);
            move |(input, frontier), output| {
                input.for_each(|stamp, batch| {
                    keep_latest(&mut latest, stamp.least());
                    update(&mut summary, batch);
                });
                if let Some(latest) = latest.take_if(|_| frontier.is_empty()) {
                    output
                        .session(&latest)
                        .give((worker, ByteBuf::from(summary.to_bytes())));
                }
            }
        });
        parts.unary_frontier::<Results<S>, _, _, _>(
            Exchange::new(|_: &Part| 0),
            "MergeSummaries",
            |start, _| {
                let (mut latest, mut parts) = ((worker == 0).then_some(start), Vec::new());
                move |(input, frontier), output| {
                    input.for_each(|stamp, batch| {
                        keep_latest(&mut latest, stamp.least());
                        parts.append(batch);
                    });
                    if let Some(latest) = latest.take_if(|_| frontier.is_empty()) {
                        output
                            .session(&latest)
                            .give_iterator(merged(std::mem::take(&mut parts), secret).into_iter());
                    }
                }
            },
        )
    }

    fn summarise_epochs<S: Merge + Persist + 'static>(
        self,
        mut empty: impl FnMut(&T) -> S + 'static,
        mut update: impl FnMut(&mut S, &[D]) + 'static,
        secret: Option<[u8; 16]>,
    ) -> StreamVec<'scope, T, Result<S, Error>> {
        let worker = self.scope().index() as u64;
        let parts = self.unary_frontier::<Parts, _, _, _>(Pipeline, "SummariseEpochs", |_, _| {
            let mut open = Epochs(BTreeMap::new());
            move |(input, frontier), output| {
                input.for_each(|stamp, batch| {
                    if let Some(epoch) = stamp.retain_least(0) {
                        update(open.entry(epoch, &mut empty), batch);
                    }
                });
                while let Some((epoch, summary)) = open.pop_unless(|time| frontier.less_equal(time))
                {
                    output
                        .session(&epoch)
                        .give((worker, ByteBuf::from(summary.to_bytes())));
                }
            }
        });
        parts.unary_frontier::<Results<S>, _, _, _>(
            Exchange::new(|_: &Part| 0),
            "MergeEpochs",
            |_, _| {
                let mut open = Epochs(BTreeMap::new());
                move |(input, frontier), output| {
                    input.for_each(|stamp, batch| {
                        if let Some(epoch) = stamp.retain_least(0) {
                            open.entry(epoch, |_| Vec::new()).append(batch);
                        }
                    });
                    while let Some((epoch, parts)) =
                        open.pop_unless(|time| frontier.less_equal(time))
                    {
                        output
                            .session(&epoch)
                            .give_iterator(merged(parts, secret).into_iter());
                    }
                }
            },
        )
    }
}

type Parts = CapacityContainerBuilder<Vec<Part>>;
type Results<S> = CapacityContainerBuilder<Vec<Result<S, Error>>>;

fn keep_latest<T: Timestamp>(latest: &mut Option<Capability<T>>, time: Option<&T>) {
    if let (Some(latest), Some(time)) = (latest, time) {
        // This refuses an earlier time, which is what is wanted.
        _ = latest.try_downgrade(time);
    }
}

/// What is kept for each open epoch, with the right to send at its time.
struct Epochs<T: Timestamp, V>(BTreeMap<T, (Capability<T>, V)>);

impl<T: Timestamp, V> Epochs<T, V> {
    fn entry(&mut self, epoch: Capability<T>, new: impl FnOnce(&T) -> V) -> &mut V {
        let entry = self.0.entry(epoch.time().clone());
        &mut entry.or_insert_with_key(|time| (epoch, new(time))).1
    }

    fn pop_unless(&mut self, is_open: impl Fn(&T) -> bool) -> Option<(Capability<T>, V)> {
        Some(
            self.0
                .first_entry()
                .filter(|first| !is_open(first.key()))?
                .remove(),
        )
    }
}

fn merged<S: Merge + Persist>(
    mut parts: Vec<Part>,
    secret: Option<[u8; 16]>,
) -> Option<Result<S, Error>> {
    parts.sort_by_key(|(worker, _)| *worker);
    let opened = parts
        .into_iter()
        .map(|(_, saved)| open_nested::<S>(&saved, secret));
    opened.reduce(|whole, part| {
        let mut whole = whole?;
        whole.merge(&part?).map(|()| whole)
    })
}
