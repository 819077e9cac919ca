//! What all four sketches must do alike.

use dipnet_distinct::{ErrorKind, FlajoletMartin, FlajoletMartinMax, HyperLogLog, Kmv, prelude::*};
use dipnet_testkit::{assert_refused, moby_dick_words, streams, verdict};

macro_rules! alike {
    ($module:ident, $sketch:ident, $standard_error:expr) => {
        mod $module {
            use super::*;

            fn empty(seed: u64) -> $sketch {
                $sketch::with_error($standard_error, Seed::new(seed)).unwrap()
            }

            fn fed<T: dipnet_distinct::Item>(items: impl IntoIterator<Item = T>) -> $sketch {
                let mut sketch = empty(0);
                sketch.extend(items);
                sketch
            }

            #[test]
            fn an_empty_stream_has_exactly_none() {
                assert_eq!(empty(0).distinct().to_string(), "0");
            }

            #[test]
            fn the_reference_stream_has_4() {
                let count = fed("a b c b d a c d a b d c a a b".split(' ')).distinct();
                assert_eq!(count.value(), 4);
            }

            #[test]
            fn meets_the_goal_and_names_a_bad_one() {
                let sized = |error| $sketch::with_error(error, Seed::DEFAULT);
                for error in [0.99, 0.3, 0.05, 0.021] {
                    assert!(sized(error).unwrap().standard_error() <= error);
                }
                for error in [0.0, 1.0, 2.0, -1.0, f64::NAN, f64::INFINITY] {
                    assert_refused(sized(error), ErrorKind::InvalidParameter, "standard_error");
                }
                for error in [1e-4, 1e-9, 5e-324] {
                    assert_refused(sized(error), ErrorKind::TooLarge, "standard_error");
                }
            }

            #[test]
            fn keys_count_by_value() {
                let mut sketch = fed([-1_i8]);
                sketch.update(&0.0);
                sketch.update("text");
                let before = sketch.clone();
                sketch.update(&-1_i64);
                sketch.update(&-0.0);
                sketch.update(b"text");
                assert_eq!(sketch, before);
                assert_eq!(sketch.distinct().value(), 3);
            }

            #[test]
            fn similar_keys_count_apart() {
                let numerals = |keys: std::ops::Range<u64>| fed(keys.map(|key| key.to_string()));
                let mut merged = numerals(0..100);
                merged.merge(&numerals(5..105)).unwrap();
                for sketch in [merged, fed((0..105_u64).map(|key| key << 32))] {
                    let count = sketch.distinct();
                    assert!(count.value().abs_diff(105) <= 5, "{count}");
                }
            }

            #[test]
            fn moby_dick_has_17_348_words() {
                let Some(words) = moby_dick_words() else {
                    return;
                };
                let count = fed(&words).distinct();
                println!("{}: {count}", stringify!($sketch));
                assert!(count.contains(17_348), "{count}");
                assert!(
                    ((count.upper() - count.lower()) as f64) < 5.5 * $standard_error * 17_348.0
                );
            }

            #[test]
            fn intervals_cover_text_keys() {
                let keys: Vec<String> = (0..3000).map(streams::text).collect();
                let held = (0..400).map(|seed| {
                    let mut sketch = $sketch::with_error(0.25, Seed::new(seed)).unwrap();
                    sketch.update_batch(&keys);
                    sketch.distinct().contains(3000)
                });
                verdict::assert_coverage(0.99, held);
            }

            #[test]
            fn memory_is_flat_from_a_million_keys_to_ten_million() {
                let mut sketch =
                    $sketch::with_error(10.0 * $standard_error, Seed::DEFAULT).unwrap();
                sketch.extend(0..1_000_000);
                let before = sketch.memory_bytes();
                sketch.extend(1_000_000..10_000_000);
                assert_eq!(sketch.memory_bytes(), before);
                assert!(sketch.distinct().contains(10_000_000));
            }
        }
    };
}

alike!(hyperloglog, HyperLogLog, 0.01);
alike!(kmv, Kmv, 0.01);
alike!(flajolet_martin, FlajoletMartin, 0.01);
alike!(flajolet_martin_max, FlajoletMartinMax, 0.025);
