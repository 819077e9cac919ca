//! Which flows carry at least 1% of the bytes, in a flood of packets from forged addresses?
//!
//! ```text
//! cargo run --release --example heavy_flows
//! cargo run --release --example heavy_flows -- packets.csv Source Destination Length
//! ```

mod common;

use std::{io::Write, net::Ipv4Addr, process::ExitCode};

use anyhow::{Context, Result, bail};
use dipnet::{counters::SpaceSaving, prelude::*};

/// A source and a destination.
type Flow = (String, String);

fn main() -> ExitCode {
    common::run(heavy_flows)
}

fn heavy_flows(arguments: &[&str], out: &mut dyn Write) -> Result<()> {
    let packets = match *arguments {
        [] => common::generate(1_000_000, flood),
        [file, from, to, bytes] => common::records(file, &[from, to, bytes], parse)?,
        _ => bail!("usage: heavy_flows [FILE SOURCE_COLUMN DESTINATION_COLUMN BYTES_COLUMN]"),
    };

    // A table of every flow would grow with the flood. These 1,000 counters are off by at most 0.1%
    // of all bytes, whatever is sent.
    let mut flows = SpaceSaving::<Flow>::with_error(0.001)?;
    for packet in packets {
        let (flow, bytes) = packet?;
        flows.update_weighted(&flow, bytes);
    }

    let (total, memory) = (flows.total(), flows.memory_bytes());
    writeln!(
        out,
        "{total} bytes of packets, summarised in {memory}. Flows with 1% or more:"
    )?;
    for row in flows.heavy_hitters(0.01)? {
        let ((from, to), bytes) = (row.key(), row.frequency());
        let doubt = if row.is_certain() { "" } else { " (perhaps)" };
        writeln!(out, "  {from} -> {to}: {bytes}{doubt}")?;
    }
    Ok(())
}

fn parse(cells: &[String]) -> Result<(Flow, u64)> {
    let bytes = common::whole_number(&cells[2])?.try_into().ok();
    let flow = (cells[0].clone(), cells[1].clone());
    Ok((flow, bytes.context("the size is negative")?))
}

/// Small packets from random addresses, and among every 200 one large packet of three real flows.
fn flood(index: u64, dice: &mut common::Dice) -> (Flow, u64) {
    let (source, bytes) = match index % 200 {
        0 => (Ipv4Addr::new(198, 51, 100, dice.skewed(4) as u8), 1500),
        _ => (Ipv4Addr::from(dice.below(1 << 32) as u32), 60),
    };
    ((source.to_string(), "192.0.2.1".to_owned()), bytes)
}
