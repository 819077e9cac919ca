//! Real streams, checked at every step.

use std::fs;

use dipnet_testkit::public_data;
use dipnet_window::{DgimCountMin, KeyedDgim, SlidingDeviation, SlidingMean, prelude::*};

use crate::{
    deviation,
    script::{History, assert_within},
};

fn numbers(text: &str) -> Vec<u64> {
    let digits = text.split(|c: char| !c.is_ascii_digit());
    digits.filter_map(|number| number.parse().ok()).collect()
}

/// Minutes since December 2013 began, and degrees. From the Numenta Anomaly Benchmark.
fn temperatures() -> Option<Vec<(u64, f64)>> {
    let path = public_data("nab-temperature/machine_temperature_system_failure.csv")?;
    let reading = |line: &str| {
        let (time, degrees) = line.split_once(',').unwrap();
        let time = numbers(time);
        // December and January both have 31 days.
        let day = time[1] % 12 * 31 + time[2] - 1;
        (
            (day * 24 + time[3]) * 60 + time[4],
            degrees.parse().unwrap(),
        )
    };
    Some(
        fs::read_to_string(path)
            .unwrap()
            .lines()
            .skip(1)
            .map(reading)
            .collect(),
    )
}

#[test]
fn the_mean_and_deviation_of_a_sensor_hold() {
    let Some(readings) = temperatures() else {
        return;
    };
    // The oracle's integers hold 41 binary places, so the readings are cut to those.
    let unit = 0.5_f64.powi(41);
    for (window, is_timed, epsilon) in [(1440, true, 0.2), (1000, false, 0.1)] {
        let mut summary = SlidingDeviation::with_error(window, epsilon).unwrap();
        let (mut mean, mut history) = (SlidingMean::new(window).unwrap(), History::new());
        for (serial, &(minute, degrees)) in (1..).zip(&readings) {
            let tick = if is_timed { minute } else { serial };
            let whole = (degrees / unit).round();
            summary.update_at(tick, &(whole * unit));
            mean.update_at(tick, &(whole * unit));
            history.record(tick, &(whole as i128));
            deviation::assert_holds(&summary, window, unit, history.last(window));
            let truth = history.last(window).sum::<i128>() as f64 * unit / mean.count() as f64;
            assert!((mean.mean().unwrap() - truth).abs() <= f64::EPSILON * truth);
        }
        println!(
            "{} readings, {} late, {summary:?}",
            readings.len(),
            summary.late()
        );
        assert_eq!(summary.late(), if is_timed { 11 } else { 0 });
    }
}

/// The second of the day and the address of each request. From Rootly AI Labs' logs.
pub(crate) fn requests() -> Option<Vec<(u64, String)>> {
    let log = fs::read(public_data("access-log/access.log")?).unwrap();
    let request = |line: &str| {
        let (address, rest) = line.split_once(' ').unwrap();
        let time = numbers(&rest.split_once('[').unwrap().1[..20]);
        (
            ((time[0] * 24 + time[2]) * 60 + time[3]) * 60 + time[4],
            address.to_owned(),
        )
    };
    Some(String::from_utf8_lossy(&log).lines().map(request).collect())
}

#[test]
fn counts_by_address_hold() {
    let Some(requests) = requests() else { return };
    let mut counts = KeyedDgim::<String>::with_error(3600, 0.1).unwrap();
    let mut sketch = DgimCountMin::with_error(3600, 0.01, 0.1, 1e-6, Seed::DEFAULT).unwrap();
    let (mut history, mut checked, mut inexact) = (History::new(), 0, 0);
    for (second, address) in &requests {
        counts.update_at(*second, address);
        sketch.update_at(*second, address);
        history.record(*second, &address.as_str());
        for last in [60, 3600] {
            let truths = dipnet_testkit::oracle::counts(history.last(last));
            for (address, &truth) in &truths {
                let found = counts.frequency_last(*address, last).unwrap();
                assert_within(found, truth, 0.1);
                (checked, inexact) = (checked + 1, inexact + u64::from(!found.is_exact()));
            }
            let found = sketch.frequency_last(address, last).unwrap();
            assert!(found.contains(truths[address.as_str()]));
            assert!(last < 3600 || counts.distinct() == truths.len() as u64);
        }
    }
    println!(
        "{} requests, {} late, {checked} answers, {inexact} inexact",
        requests.len(),
        counts.late()
    );
    assert!(inexact > 0 && counts.late() > 0);
}
