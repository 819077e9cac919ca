//! When does a sensor stray more than four standard deviations from its last 2,000 readings?
//!
//! ```text
//! cargo run --release --example sensor_alert
//! cargo run --release --example sensor_alert -- readings.csv value
//! ```

mod common;

use std::{io::Write, process::ExitCode};

use anyhow::{Result, bail, ensure};
use dipnet::{prelude::*, window::SlidingDeviation};

const WINDOW: u64 = 2000;
const WARM_UP: u64 = 100;
const DEVIATIONS: f64 = 4.0;

/// One fault raises one alert: the next needs this many usual readings before it.
const CALM: u64 = 100;

fn main() -> ExitCode {
    common::run(sensor_alert)
}

fn sensor_alert(arguments: &[&str], out: &mut dyn Write) -> Result<()> {
    let readings = match *arguments {
        [] => common::generate(50_000, machine),
        [file, column] => common::records(file, &[column], |cells| common::number(&cells[0]))?,
        _ => bail!("usage: sensor_alert [FILE COLUMN]"),
    };

    let mut recent = SlidingDeviation::with_error(WINDOW, 0.05)?;
    let (mut alerts, mut last_astray) = (0, 0);
    for (reading, number) in readings.zip(1_u64..) {
        let reading = reading?;
        // Ask before updating, or a spike would widen the band that judges it.
        if let (Some(mean), Some(deviation)) = (recent.mean(), recent.deviation()) {
            // With the far ends of both intervals, the summary's own error never raises an alert.
            let reach = DEVIATIONS * deviation.upper();
            let (low, high) = (mean.lower() - reach, mean.upper() + reach);
            if number > WARM_UP && !(low..=high).contains(&reading) {
                if number - last_astray > CALM {
                    alerts += 1;
                    writeln!(
                        out,
                        "reading {number}: {reading:.3} is outside {low:.3} to {high:.3}"
                    )?;
                }
                last_astray = number;
            }
        }
        recent.update(&reading);
    }
    let total = recent.now();
    ensure!(
        total > WARM_UP,
        "alerts start after {WARM_UP} readings, but there are {total}"
    );
    writeln!(out, "Alerts in {total} readings: {alerts}")?;
    Ok(())
}

/// A temperature that creeps up, which is no cause for alarm, with one spike and one sudden drop.
fn machine(index: u64, dice: &mut common::Dice) -> f64 {
    let fault = match index + 1 {
        20_000 => 8.0,
        35_000.. => -6.0,
        _ => 0.0,
    };
    70.0 + index as f64 / 5000.0 + 2.0 * (dice.unit() - dice.unit()) + fault
}
