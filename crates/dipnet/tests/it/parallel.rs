use dipnet::{
    Error, ErrorKind,
    counters::SpaceSaving,
    distinct::HyperLogLog,
    linear::CountMin,
    parallel::{summarise, summarise_iter},
    prelude::*,
    sampling::Reservoir,
    window::{DecayedSum, SlidingDistinct},
};
use dipnet_testkit::{assert_refused, oracle, streams, verdict::fits_distribution};
use rayon::prelude::*;

fn on_threads<R: Send>(threads: usize, work: impl FnOnce() -> R + Send) -> R {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    pool.unwrap().install(work)
}

fn count_min(_part: u64) -> Result<CountMin, Error> {
    CountMin::with_shape(272, 5, Seed::DEFAULT)
}

#[test]
fn a_linear_sketch_equals_one_pass_at_any_length() {
    let keys: Vec<u64> = streams::zipf(10_000, 1.1, 1).take(1_100_001).collect();
    for len in [0, 1, 255, 256, 257, 65_537, keys.len()] {
        let keys = &keys[..len];
        let mut expected = count_min(0).unwrap();
        expected.update_batch(keys);
        let from_slice = summarise(keys, count_min).unwrap();
        let from_iterator = summarise_iter(keys.par_iter().copied(), count_min).unwrap();
        assert_eq!(from_slice.to_bytes(), expected.to_bytes(), "{len}");
        assert_eq!(from_iterator.to_bytes(), expected.to_bytes(), "{len}");
    }
}

#[test]
fn text_is_summarised_from_a_slice_or_an_iterator() {
    let text = "to be\nor not\nto be";
    let new = |_| HyperLogLog::with_precision(10, Seed::DEFAULT);
    let lines: Vec<&str> = text.lines().collect();
    assert_eq!(summarise(&lines, new).unwrap().distinct().value(), 2);
    assert_eq!(
        summarise_iter(text.par_lines(), new)
            .unwrap()
            .distinct()
            .value(),
        2
    );
}

#[test]
fn a_slice_gives_the_same_bytes_on_any_number_of_threads() {
    let keys: Vec<u64> = streams::zipf(100_000, 1.1, 2).take(1_200_000).collect();
    let run = |threads| {
        on_threads(threads, || {
            let top = summarise(&keys, |_| SpaceSaving::<u64>::with_capacity(100));
            let sample = summarise(&keys, |part| {
                Reservoir::<u64>::new(50, Seed::DEFAULT.derive(part))
            });
            (top.unwrap(), sample.unwrap())
        })
    };
    let (top, sample) = run(1);
    for threads in [2, 3, 8] {
        let (other_top, other_sample) = run(threads);
        assert_eq!(other_top.to_bytes(), top.to_bytes());
        assert_eq!(other_sample.to_bytes(), sample.to_bytes());
    }
    assert!(top.max_error() <= keys.len() as u64 / 100);
    for (key, count) in oracle::counts(&keys) {
        assert!(top.frequency(key).contains(count), "{key}");
    }
}

#[test]
fn a_sample_is_uniform_over_the_parts_and_within_them() {
    const LEN: u64 = 1 << 20;
    let positions: Vec<u64> = (0..LEN).collect();
    let mut observed = [0; 64];
    for seed in 0..100 {
        let sample = summarise(&positions, |part| {
            Reservoir::<u64>::new(64, Seed::new(seed).derive(part))
        })
        .unwrap();
        assert_eq!(sample.total(), LEN);
        for position in sample.sample() {
            observed[(position * 64 / LEN) as usize] += 1;
        }
    }
    assert!(fits_distribution(&observed, &[100.0; 64]), "{observed:?}");
}

#[test]
fn parts_that_do_not_go_together_are_an_error() {
    let keys = vec![0_u64; 1 << 20];
    let same_draws = summarise(&keys, |_| Reservoir::<u64>::new(5, Seed::DEFAULT));
    assert_eq!(same_draws.unwrap_err().kind(), ErrorKind::Incompatible);
    let other_hashes = summarise(&keys, |part| CountMin::with_shape(9, 2, Seed::new(part)));
    assert_eq!(other_hashes.unwrap_err().kind(), ErrorKind::Incompatible);
    let no_width = summarise_iter(0..1000_u64, |_| CountMin::with_shape(0, 2, Seed::DEFAULT));
    assert_eq!(no_width.unwrap_err().kind(), ErrorKind::InvalidParameter);
}

#[test]
fn summaries_with_a_clock_are_refused() {
    let distinct = |_| SlidingDistinct::with_error(100, 0.02, Seed::DEFAULT);
    let (keys, values) = ([1_u64, 2, 3], [1.0, 2.0, 3.0]);
    let kind = ErrorKind::Incompatible;
    assert_refused(summarise(&keys, distinct), kind, "update_at");
    assert_refused(summarise_iter(keys, distinct), kind, "update_at");
    assert_refused(summarise(&values, |_| DecayedSum::new(10)), kind, "clock");
    assert_refused(
        summarise_iter(values, |_| DecayedSum::new(10)),
        kind,
        "clock",
    );
}
