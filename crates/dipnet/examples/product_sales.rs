//! How many units of a product were in the last k sales, for a k and a product chosen afterwards?
//!
//! ```text
//! cargo run --release --example product_sales
//! cargo run --release --example product_sales -- sales.csv StockCode Quantity 22086
//! ```

mod common;

use std::{io::Write, process::ExitCode};

use anyhow::{Result, bail};
use dipnet::window::KeyedDgim;

const WINDOW: u64 = 100_000;

fn main() -> ExitCode {
    common::run(product_sales)
}

fn product_sales(arguments: &[&str], out: &mut dyn Write) -> Result<()> {
    let (sales, wanted) = match *arguments {
        [] => (common::generate(500_000, shop), "item-7"),
        [file, product, units, wanted] => {
            (common::records(file, &[product, units], parse)?, wanted)
        }
        _ => bail!("usage: product_sales [FILE PRODUCT_COLUMN QUANTITY_COLUMN PRODUCT]"),
    };

    // Every answer is within 5%. A window can only add, so returns have a summary of their own.
    let mut sold = KeyedDgim::<String>::with_error(WINDOW, 0.05)?;
    let mut returned = sold.clone();
    let mut tick = 0;
    for sale in sales {
        let (product, units) = sale?;
        tick += 1;
        let summary = if units < 0 { &mut returned } else { &mut sold };
        summary.update_weighted_at(tick, &product, units.unsigned_abs());
    }
    // Each summary has missed the ticks that went to the other.
    sold.advance_to(tick);
    returned.advance_to(tick);

    writeln!(
        out,
        "{tick} sales; the last {WINDOW} hold {} products. Units of {wanted}:",
        sold.distinct()
    )?;
    for last in [100, 1000, 10_000, WINDOW] {
        let sold = sold.frequency_last(wanted, last)?;
        let returned = returned.frequency_last(wanted, last)?;
        writeln!(out, "  last {last:>6}: sold {sold}, returned {returned}")?;
    }
    Ok(())
}

fn parse(cells: &[String]) -> Result<(String, i64)> {
    Ok((cells[0].clone(), common::whole_number(&cells[1])?))
}

/// Sales of 1 to 4 units, with one return in 50.
fn shop(_: u64, dice: &mut common::Dice) -> (String, i64) {
    let units = if dice.unit() < 0.02 {
        -1
    } else {
        1 + dice.below(4) as i64
    };
    (format!("item-{}", dice.skewed(5000)), units)
}
