//! Two threads beside one pass on one thread. These need two idle cores.

use std::thread;

use dipnet::{
    Error, counters::SpaceSaving, internal::Backend, linear::CountMin, parallel, prelude::*,
};
use rayon::ThreadPoolBuilder;

use crate::{Case, Clock, Race, workloads};

/// Long enough that waking a thread costs under 1% of a pass.
const ITEMS: usize = 1 << 24;

pub(super) fn cases() -> Vec<Case> {
    vec![
        case("count-min/2048x5", || {
            CountMin::with_shape(2048, 5, Seed::DEFAULT)
        }),
        case("space-saving/768", || {
            SpaceSaving::<u64>::with_capacity(768)
        }),
    ]
}

fn case<S>(name: &str, empty: fn() -> Result<S, Error>) -> Case
where
    S: Update<u64> + Merge + MemorySize + Send + 'static,
{
    let set_up = move || {
        let keys: Vec<u64> = workloads::zipf()
            .iter()
            .copied()
            .cycle()
            .take(ITEMS)
            .collect();
        // `--backend` reaches only the thread that sets the race up.
        let backend = Backend::current();
        let pool = ThreadPoolBuilder::new()
            .num_threads(2)
            .spawn_handler(|worker| {
                thread::Builder::new()
                    .spawn(move || backend.force(|| worker.run()))
                    .map(drop)
            });
        let pool = pool.build().unwrap();
        let race = Race::new(ITEMS)
            .ours(keys.clone(), move |keys| {
                pool.install(|| parallel::summarise(keys, |_| empty()).unwrap())
            })
            .peer("one thread", keys, move |keys| {
                let mut summary = empty().unwrap();
                summary.update_batch(&*keys);
                summary
            });
        Race {
            clock: Clock::Wall,
            ..race
        }
    };
    Case::new(format!("parallel/{name}/batch"), 1.8, set_up).with_goal(2.0)
}
