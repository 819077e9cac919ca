//! The window functions of GROUP BY.

use sqlparser::ast;

use super::bind::{Binder, Level};
use super::calls::{Call, literal, usage};
use crate::base::{DAY, HOUR, Number, Result, SECOND};
use crate::expr::{Expr, Variable};
use crate::plan::{Edges, Windowing, check_length};

/// `count` of a unit, in nanoseconds.
fn duration(unit: &ast::Expr, count: &ast::Expr) -> Option<i128> {
    let ast::Expr::Identifier(unit) = unit else {
        return None;
    };
    let unit = match &*unit.value.to_lowercase() {
        "day" | "days" | "dd" | "d" => DAY,
        "hour" | "hours" | "hh" => HOUR,
        "minute" | "minutes" | "mi" | "n" => 60 * SECOND,
        "second" | "seconds" | "ss" | "s" => SECOND,
        "millisecond" | "milliseconds" | "ms" => SECOND / 1000,
        "microsecond" | "microseconds" | "mcs" => SECOND / 1_000_000,
        _ => return None,
    };
    literal(count)?
        .times(Number::whole(unit))?
        .decimal()?
        .units_at(0)
}

fn nested_duration(expr: &ast::Expr) -> Option<i128> {
    let call = Call::of(expr)?;
    match (&*call.name, &call.arguments[..]) {
        ("duration" | "hop", [Some(unit), Some(count)]) => duration(unit, count),
        _ => None,
    }
}

impl Binder<'_> {
    pub(super) fn window_start(&self, expr: &ast::Expr, level: Level) -> Result<Expr> {
        match level {
            Level::Group => Ok(Expr::Variable(Variable::WindowStart)),
            Level::Record => Err(self.refuse(
                expr,
                "System.WindowStart belongs to a window's row; a record's time is System.Timestamp",
            )),
        }
    }

    /// The windows that `expr` asks for, if it is a window function.
    pub(super) fn window(&self, expr: &ast::Expr, zone: Option<&str>) -> Result<Option<Windowing>> {
        let Some(call) = Call::of(expr) else {
            return Ok(None);
        };
        let both = |length| (length, length);
        let lengths = match (&*call.name, &call.arguments[..]) {
            ("tumblingwindow" | "tumbling", [Some(unit), Some(size)]) => {
                duration(unit, size).map(both)
            }
            ("tumblingwindow" | "tumbling", [Some(size)]) => nested_duration(size).map(both),
            ("hoppingwindow" | "hopping", [Some(unit), Some(size), Some(hop)]) => {
                duration(unit, size).zip(duration(unit, hop))
            }
            ("hoppingwindow" | "hopping", [Some(size), Some(hop)]) => {
                nested_duration(size).zip(nested_duration(hop))
            }
            ("tumblingwindow" | "tumbling" | "hoppingwindow" | "hopping", _) => None,
            _ => return Ok(None),
        };
        let (size, hop) = lengths.ok_or_else(|| {
            let units = "day, hour, minute, second, millisecond and microsecond";
            self.refuse(
                expr,
                format_args!("{}. The units are {units}", usage(&call.name)),
            )
        })?;
        let build = || {
            Windowing::new(
                check_length("a window", size)?,
                check_length("a hop", hop)?,
                Edges::IncludeEnd,
                zone,
            )
        };
        build().map(Some).map_err(|why| self.refuse(expr, why))
    }
}
