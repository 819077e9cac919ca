//! Every case under criterion. `CASES=count-min` sets up only those whose name contains that.

use std::env;

use criterion::{Criterion, Throughput};

fn main() {
    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    let wanted = env::var("CASES").unwrap_or_default();
    for case in dipnet_benches::all_cases()
        .into_iter()
        .filter(|case| case.name.contains(&wanted))
    {
        let race = (case.set_up)();
        let mut group = criterion.benchmark_group(case.name);
        group.throughput(Throughput::Elements(race.items as u64));
        for mut entrant in race.entrants {
            group.bench_function(entrant.name, |bencher| bencher.iter(&mut entrant.pass));
        }
        group.finish();
    }
    criterion.final_summary();
}
