//! A classifier that follows drift, beside one that settles and is left behind. In a file, the
//! label is 1 or 0, or true or false, and the features are numbers.
//!
//! ```text
//! cargo run --release --features learn --example drifting_classifier
//! cargo run --release --features learn --example drifting_classifier -- room.csv Occupancy Light CO2
//! ```

mod common;

use std::{io::Write, process::ExitCode};

use anyhow::{Context, Result, bail, ensure};
use dipnet::learn::{Loss, Rate, Sgd, SgdOptions};

const REPORT_EVERY: u64 = 2000;

fn main() -> ExitCode {
    common::run(drifting_classifier)
}

fn drifting_classifier(arguments: &[&str], out: &mut dyn Write) -> Result<()> {
    let (examples, columns) = match arguments {
        [] => (common::generate(24_000, drifting), 2),
        [file, names @ ..] if names.len() > 1 => {
            (common::records(file, names, parse)?, names.len() - 1)
        }
        _ => bail!("usage: drifting_classifier [FILE LABEL_COLUMN FEATURE_COLUMN...]"),
    };

    // Standardising lets one rate serve columns in any units.
    let build = |rate| Sgd::standardised(columns, SgdOptions::new(Loss::Logistic, rate));
    let mut models = [build(Rate::Constant(0.05))?, build(Rate::InverseSqrt(0.2))?];

    writeln!(out, "    rows  constant rate  falling rate")?;
    for (example, number) in examples.zip(1_u64..) {
        let (row, label) = example?;
        // Each model predicts the row before it sees the label, so its score is a fair test.
        for model in &mut models {
            model
                .learn(&row, label)
                .with_context(|| format!("row {number}"))?;
        }
        if number % REPORT_EVERY == 0 {
            report(&mut models, out)?;
        }
    }
    ensure!(models[0].total() > 0, "there are no rows");
    report(&mut models, out)
}

/// Prints each model's accuracy since the last report, if there have been any rows.
fn report(models: &mut [Sgd; 2], out: &mut dyn Write) -> Result<()> {
    let percents = models
        .each_ref()
        .map(|model| Some(100.0 * model.score().accuracy()?));
    if let [Some(constant), Some(falling)] = percents {
        writeln!(
            out,
            "{:8}  {constant:12.1}%  {falling:11.1}%",
            models[0].total()
        )?;
    }
    models.iter_mut().for_each(Sgd::reset_score);
    Ok(())
}

fn parse(cells: &[String]) -> Result<(Vec<f64>, bool)> {
    let label = match cells[0].to_lowercase().as_str() {
        "1" | "1.0" | "true" => true,
        "0" | "0.0" | "-1" | "-1.0" | "false" => false,
        _ => bail!("the label {:?} is not 1, 0, -1, true or false", cells[0]),
    };
    let row = cells[1..].iter().map(|cell| common::number(cell));
    Ok((row.collect::<Result<_>>()?, label))
}

/// Whether a room is in use, from its light and its CO₂. Halfway, the room becomes a cinema.
fn drifting(index: u64, dice: &mut common::Dice) -> (Vec<f64>, bool) {
    let (light, air) = (dice.unit() - 0.5, dice.unit() - 0.5);
    let sign = if index < 12_000 { light } else { -light };
    (
        vec![300.0 + 600.0 * light, 900.0 + 1000.0 * air],
        sign + 0.3 * air > 0.0,
    )
}
