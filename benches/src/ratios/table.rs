//! The table of ratios, in Markdown.

use std::io::{self, Write};

use dipnet_benches::{Case, Role};

use crate::timing::Times;

const LEGEND: &str = "\
Times are the best pass's nanoseconds for each item, or for each whole summary that is merged, saved \
or loaded. The floor of a batch is the same memory accesses with their positions already known. Any other \
floor is those accesses and the fixed hash or checksum.";

/// Runs each case and prints its row at once.
pub(crate) fn print(cases: Vec<Case>, passes: Option<u32>, out: &mut impl Write) -> io::Result<()> {
    let name_width = cases.iter().map(|case| case.name.len()).max().unwrap_or(0);
    let columns = [
        Column::text("Case", name_width + 2),
        Column::number("dipnet", 8),
        Column::number("Floor", 6),
        Column::number("Peer", 8),
        Column::text("Fastest peer", 16),
        Column::number("Ratio", 6),
        Column::number("Target", 6),
        Column::number("Goal", 5),
        Column::text("Reaches", 7),
    ];
    writeln!(out, "{LEGEND}\n")?;
    write_header(&columns, out)?;
    // By value, so that what cases share is freed after the last of them.
    for case in cases {
        let times = Times::of((case.set_up)(), passes);
        write_row(&columns, cells(&case, &times), out)?;
    }
    Ok(())
}

fn cells(case: &Case, times: &Times) -> Vec<String> {
    let (_, ours) = times.fastest(Role::Ours).expect("dipnet is in every race");
    let floor = times.fastest(Role::Floor);
    let mut cells = vec![
        format!("`{}`", case.name),
        significant(ours),
        floor.map_or_else(String::new, |(_, time)| significant(time)),
    ];
    let Some((peer, time)) = times.fastest(Role::Peer) else {
        return cells;
    };
    let ratio = time / ours;
    let reaches = match case.goal {
        Some(goal) if ratio >= goal => "goal",
        _ if ratio >= case.target => "target",
        _ => "neither",
    };
    cells.extend([
        significant(time),
        peer.to_owned(),
        format!("{}×", significant(ratio)),
        format!("{}×", case.target),
        case.goal
            .map_or_else(String::new, |goal| format!("{goal}×")),
        reaches.to_owned(),
    ]);
    cells
}

pub(crate) struct Column {
    title: &'static str,
    width: usize,
    is_number: bool,
}

impl Column {
    pub(crate) fn text(title: &'static str, width: usize) -> Self {
        Self {
            title,
            width: width.max(title.chars().count()),
            is_number: false,
        }
    }

    pub(crate) fn number(title: &'static str, width: usize) -> Self {
        Self {
            is_number: true,
            ..Self::text(title, width)
        }
    }
}

pub(crate) fn write_header(columns: &[Column], out: &mut impl Write) -> io::Result<()> {
    let titles = columns.iter().map(|column| column.title.to_owned());
    write_row(columns, titles, out)?;
    let rule =
        |column: &Column| "-".repeat(column.width - 1) + if column.is_number { ":" } else { "-" };
    write_row(columns, columns.iter().map(rule), out)
}

/// Columns past the last of `cells` are left empty.
pub(crate) fn write_row(
    columns: &[Column],
    cells: impl IntoIterator<Item = String>,
    out: &mut impl Write,
) -> io::Result<()> {
    let mut cells = cells.into_iter();
    for column in columns {
        let (cell, width) = (cells.next().unwrap_or_default(), column.width);
        if column.is_number {
            write!(out, "| {cell:>width$} ")?;
        } else {
            write!(out, "| {cell:width$} ")?;
        }
    }
    writeln!(out, "|")
}

/// At least three significant digits.
pub(crate) fn significant(number: f64) -> String {
    let decimals = (2.0 - number.log10().floor()).clamp(0.0, 6.0) as usize;
    format!("{number:.decimals$}")
}
