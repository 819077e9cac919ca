use std::sync::{Arc, Mutex};

use dipnet::counters::SpaceSaving;
use dipnet::distinct::HyperLogLog;
use dipnet::linear::CountMin;
use dipnet::prelude::*;
use dipnet::sampling::Reservoir;
use dipnet::{Error, ErrorKind};
use dipnet_cluster::Summarise;
use dipnet_cluster::timely::dataflow::StreamVec;
use dipnet_cluster::timely::dataflow::operators::{Input, Inspect, Probe};
use dipnet_cluster::timely::{self, CommunicationConfig, Config, WorkerConfig};
use dipnet_testkit::streams::zipf;

const WORKERS: usize = 4;
const EPOCHS: u64 = 3;

/// What a worker sees in an epoch. The last worker sees nothing, and nobody does in epoch 1.
fn items(worker: usize, epoch: u64) -> Vec<u64> {
    let count = if worker == WORKERS - 1 || epoch == 1 {
        0
    } else {
        3000
    };
    zipf(500, 1.1, 10 * epoch + worker as u64)
        .take(count)
        .collect()
}

/// What comes out of `operator`, with its time.
fn outputs<S: Clone + Send + 'static>(
    operator: impl for<'s> Fn(StreamVec<'s, u64, u64>, usize) -> StreamVec<'s, u64, Result<S, Error>>
    + Send
    + Sync
    + 'static,
    waits_for_each_epoch: bool,
) -> Vec<(u64, Result<S, Error>)> {
    let outputs = Arc::new(Mutex::new(Vec::new()));
    let shared = outputs.clone();
    // These workers serialise what they exchange, as processes do.
    let config = Config {
        communication: CommunicationConfig::ProcessBinary(WORKERS),
        worker: WorkerConfig::default(),
    };
    let workers = timely::execute(config, move |worker| {
        let (index, outputs) = (worker.index(), shared.clone());
        let (mut input, probe) = worker.dataflow(|scope| {
            let (input, stream) = scope.new_input();
            let summaries = operator(stream, index).inspect_core(move |event| {
                if let Ok((stamp, batch)) = event {
                    assert_eq!(index, 0);
                    let time = *stamp.least().unwrap();
                    outputs
                        .lock()
                        .unwrap()
                        .extend(batch.iter().map(|summary| (time, summary.clone())));
                }
            });
            (input, summaries.probe().0)
        });
        for epoch in 0..EPOCHS {
            items(index, epoch)
                .into_iter()
                .for_each(|item| input.send(item));
            input.advance_to(epoch + 1);
            if waits_for_each_epoch {
                worker.step_or_park_while(None, || {
                    probe.with_frontier(|frontier| frontier.less_equal(&epoch))
                });
                assert!(shared.lock().unwrap().len() > epoch as usize / 2);
            }
        }
    });
    workers.unwrap().join().into_iter().for_each(Result::unwrap);
    std::mem::take(&mut outputs.lock().unwrap())
}

#[test]
fn a_whole_stream_gives_the_sketch_of_one_pass() {
    let empty = || CountMin::with_shape(64, 4, Seed::new(1)).unwrap();
    let found = outputs(
        move |stream, _| {
            stream.summarise(empty(), |sketch, batch| sketch.update_batch(batch), None)
        },
        false,
    );
    let mut expected = empty();
    (0..WORKERS).for_each(|worker| {
        (0..EPOCHS).for_each(|epoch| expected.update_batch(&items(worker, epoch)))
    });
    let [(2, Ok(sketch))] = &found[..] else {
        panic!("{found:?}")
    };
    assert_eq!(sketch.to_bytes(), expected.to_bytes());
}

#[test]
fn each_epoch_comes_out_while_the_stream_goes_on_merged_in_the_order_of_the_workers() {
    let empty = || SpaceSaving::<u64>::with_capacity(20).unwrap();
    let found = outputs(
        move |stream, _| {
            stream.summarise_epochs(move |_| empty(), |top, batch| top.update_batch(batch), None)
        },
        true,
    );
    assert_eq!(
        Vec::from_iter(found.iter().map(|(epoch, _)| *epoch)),
        [0, 2]
    );
    for (epoch, top) in found {
        let merged = |workers: [usize; 3]| {
            let [mut whole, rest @ ..] = workers.map(|worker| {
                let mut part = empty();
                part.update_batch(&items(worker, epoch));
                part
            });
            rest.iter().for_each(|part| whole.merge(part).unwrap());
            whole.to_bytes()
        };
        assert_eq!(top.unwrap().to_bytes(), merged([0, 1, 2]));
        assert_ne!(
            merged([2, 1, 0]),
            merged([0, 1, 2]),
            "the order must matter to this test"
        );
    }
}

#[test]
fn samplers_merge_under_a_seed_each() {
    let empty = |worker| Reservoir::<u64>::new(50, Seed::DEFAULT.derive(worker as u64)).unwrap();
    let found = outputs(
        move |stream, worker| {
            stream.summarise(
                empty(worker),
                |sample, batch| sample.update_batch(batch),
                None,
            )
        },
        false,
    );
    let [(_, Ok(sample))] = &found[..] else {
        panic!("{found:?}")
    };
    assert_eq!((sample.sample().len(), sample.total()), (50, 18_000));
}

#[test]
fn parts_that_do_not_open_or_merge_give_an_error() {
    let outcome = |seed: fn(usize) -> Seed, secret| {
        let empty = move |worker| HyperLogLog::with_precision(12, seed(worker)).unwrap();
        let mut found = outputs(
            move |stream, worker| {
                stream.summarise(
                    empty(worker),
                    |keys, batch| keys.update_batch(batch),
                    secret,
                )
            },
            false,
        );
        assert_eq!(found.len(), 1);
        found
            .remove(0)
            .1
            .map(|keys| keys.distinct().value() > 400)
            .map_err(|error| error.kind())
    };
    assert_eq!(outcome(|_| Seed::secret([7; 16]), Some([7; 16])), Ok(true));
    assert_eq!(
        outcome(|_| Seed::secret([7; 16]), None),
        Err(ErrorKind::WrongSecret)
    );
    assert_eq!(
        outcome(|worker| Seed::new(worker as u64 / 2), None),
        Err(ErrorKind::Incompatible)
    );
}
