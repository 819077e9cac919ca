//! The window functions of GROUP BY.

use sqlparser::ast;

use super::bind::{Binder, Level};
use super::calls::{Call, literal, usage};
use crate::base::{DAY, Number, Result};
use crate::expr::{Expr, Unit, Variable};
use crate::plan::{Edges, Extent, SessionRule, Windowing, check_length};

/// `count` of a unit, in nanoseconds.
fn duration(unit: &ast::Expr, count: &ast::Expr) -> Option<i128> {
    let ast::Expr::Identifier(unit) = unit else {
        return None;
    };
    let unit = match Unit::named(&unit.value.to_lowercase())? {
        Unit::Nanos(length) => length,
        Unit::Days(1) => DAY,
        Unit::Days(_) | Unit::Months(_) => return None,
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

/// The lengths that a window is given: as a unit and counts of it, or each with its own unit.
fn lengths(call: &Call<'_>) -> Option<Vec<i128>> {
    let arguments: Vec<_> = call.arguments.iter().copied().collect::<Option<_>>()?;
    match &arguments[..] {
        [unit @ ast::Expr::Identifier(_), counts @ ..] => {
            counts.iter().map(|count| duration(unit, count)).collect()
        }
        nested => nested.iter().map(|it| nested_duration(it)).collect(),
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
    pub(super) fn window(&self, expr: &ast::Expr, zone: Option<&str>) -> Result<Option<Extent>> {
        let Some(call) = Call::of(expr) else {
            return Ok(None);
        };
        let hopping = |size, hop| {
            let (size, hop) = (check_length("a window", size)?, check_length("a hop", hop)?);
            Windowing::new(size, hop, Edges::IncludeEnd, zone).map(Extent::Windows)
        };
        let sessions = |gap, longest: Option<i128>| {
            Ok(Extent::Sessions(SessionRule {
                gap: check_length("a gap", gap)?,
                longest: longest
                    .map(|it| check_length("the longest session", it))
                    .transpose()?,
            }))
        };
        let name = call.name.strip_suffix("window").unwrap_or(&call.name);
        let extent = match (name, lengths(&call).as_deref()) {
            ("tumbling", Some(&[size])) => hopping(size, size),
            ("hopping", Some(&[size, hop])) => hopping(size, hop),
            ("session", Some(&[gap])) => sessions(gap, None),
            ("session", Some(&[gap, longest])) => sessions(gap, Some(longest)),
            ("tumbling" | "hopping" | "session", _) => {
                let units = "day, hour, minute, second, millisecond and microsecond";
                let why = format!("{}. The units are {units}", usage(&call.name));
                return Err(self.refuse(expr, why));
            }
            _ => return Ok(None),
        };
        extent.map(Some).map_err(|why| self.refuse(expr, why))
    }
}
