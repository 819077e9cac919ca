//! Assembles a statement's clauses into steps.

use super::bind::{Binder, Level};
use super::calls::whole_literal;
use super::lets::Definitions;
use super::parse::{Item, Parsed, Select};
use super::refuse;
use crate::aggregate::Kind;
use crate::base::{Clock, Column, LAST, Result, Role};
use crate::expr::{Expr, Variable};
use crate::plan::{Extent, Limit, Options, Passthrough, Selection, SortKey, Steps, Work};

/// Bounds the work for each record, and the size of a group.
const MOST_ITEMS: usize = 256;

pub(super) fn compile(
    select: &Select,
    options: &Options,
    definitions: &Definitions<'_>,
) -> Result<Steps> {
    if select
        .items
        .len()
        .max(select.groups.len())
        .max(select.order.len())
        > MOST_ITEMS
    {
        return Err(refuse(
            select.start,
            format_args!("a clause has more than {MOST_ITEMS} items"),
        ));
    }
    let mut fields = Vec::new();
    let mut binder = Binder::new(&mut fields, select.stream_alias.as_deref(), definitions);
    let timestamp_by = select
        .timestamp_by
        .as_ref()
        .map(|parsed| binder.timestamp_by(parsed))
        .transpose()?;
    let filter = select
        .filter
        .as_ref()
        .map(|parsed| binder.condition(parsed, Level::Record))
        .transpose()?;
    let extent = bind_groups(&mut binder, select, options)?;

    let mut limit = None;
    let (work, items_use_time) = match alert_items(&mut binder, select) {
        Some(items) => {
            let items = items?;
            limit = record_limit(&mut binder, select)?;
            let order = limit.iter().flat_map(|it| &it.order).map(|key| &key.expr);
            if extent != Extent::Whole && order.clone().next().is_none() {
                let why = format!(
                    "{LAST} needs an aggregate, or ORDER BY with LIMIT: without them each record is passed on at once"
                );
                return Err(refuse(select.start, why));
            }
            let uses_time = items.iter().chain(order).any(Expr::uses_timestamp);
            (Work::Pass(Passthrough::Alert(items)), uses_time)
        }
        None => {
            let selection = selection(&mut binder, select, &extent)?;
            (
                Work::Aggregate(
                    binder
                        .accumulators
                        .iter()
                        .map(|(kind, _)| kind.clone())
                        .collect(),
                    Some(selection),
                ),
                false,
            )
        }
    };
    let columns = select.items.iter().enumerate().map(|(index, item)| {
        let name = item
            .alias
            .clone()
            .or_else(|| binder.path(&item.parsed.expr));
        let name = name.unwrap_or_else(|| item.parsed.expr.to_string());
        Column::new(
            name,
            Role::Selected,
            may_be_approximate(&work, &extent, index),
        )
    });
    let columns = columns.collect();

    let operands: Vec<_> = binder
        .accumulators
        .drain(..)
        .map(|(_, operands)| operands)
        .collect();
    let groups = std::mem::take(&mut binder.groups);
    let read_from_records = operands
        .iter()
        .flat_map(|operands| operands.key.iter().chain(&operands.number));
    let needs_time = items_use_time
        || !matches!(extent, Extent::Whole | Extent::LastRecords(_))
        || read_from_records.chain(&filter).any(Expr::uses_timestamp);
    let clock = timestamp_by
        .or_else(|| needs_time.then(|| options.clock.clone().unwrap_or(Clock::Arrival)));
    if clock.is_some() && matches!(extent, Extent::LastRecords(_)) {
        let why = format!(
            "{LAST} with a number of records does not go with TIMESTAMP BY or System.Timestamp"
        );
        return Err(refuse(select.start, why));
    }
    Ok(Steps {
        computed: binder.finish(clock.as_ref())?,
        fields,
        clock,
        filter,
        extent,
        groups,
        operands,
        work,
        limit,
        columns,
    })
}

/// The index of the item that a position such as `2` refers to, if `parsed` is a number.
fn position(parsed: &Parsed, items: &[Item]) -> Result<Option<usize>> {
    match whole_literal(&parsed.expr) {
        Some(position) if (1..=items.len()).contains(&position) => Ok(Some(position - 1)),
        Some(position) => Err(refuse(
            parsed.start,
            format_args!("SELECT has no item {position} (field {position} is ${position})"),
        )),
        None => Ok(None),
    }
}

/// The item that `parsed` names by its number or its alias, or else `parsed` itself.
fn source<'a>(parsed: &'a Parsed, items: &'a [Item]) -> Result<&'a Parsed> {
    let aliased = items.iter().position(|item| item.is_called(&parsed.expr));
    let index = position(parsed, items)?.or(aliased);
    Ok(index.map_or(parsed, |index| &items[index].parsed))
}

fn bind_groups(binder: &mut Binder<'_>, select: &Select, options: &Options) -> Result<Extent> {
    let mut extent = Extent::last(options)?;
    for parsed in &select.groups {
        if let Some(windows) = binder.window(&parsed.expr, options.zone.as_deref())? {
            if extent != Extent::Whole {
                let why = format!("a query has at most one window, and {LAST} counts as one");
                return Err(refuse(parsed.start, why));
            }
            extent = windows;
            continue;
        }
        let group = binder.value(source(parsed, &select.items)?, Level::Record)?;
        if group.uses_timestamp() || !group.uses(&|_| true) {
            return Err(refuse(
                parsed.start,
                "GROUP BY takes fields, expressions of fields, and one window",
            ));
        }
        binder.groups.push(group);
    }
    Ok(extent)
}

/// The items for each record, unless the statement aggregates.
fn alert_items(binder: &mut Binder<'_>, select: &Select) -> Option<Result<Vec<Expr>>> {
    if !select.groups.is_empty() || select.having.is_some() {
        return None;
    }
    let is_aggregate = |item: &Item| {
        let mut scratch = Vec::new();
        let mut trial = Binder::new(&mut scratch, None, binder.definitions);
        drop(trial.value(&item.parsed, Level::Record));
        trial.has_met_aggregate
    };
    if select.items.iter().any(is_aggregate) {
        return None;
    }
    Some(
        select
            .items
            .iter()
            .map(|item| binder.value(&item.parsed, Level::Record))
            .collect(),
    )
}

fn row_count(limit: &Parsed) -> Result<usize> {
    whole_literal(&limit.expr).ok_or_else(|| refuse(limit.start, "LIMIT takes a whole number"))
}

/// The ORDER BY and LIMIT of a statement with no aggregate.
fn record_limit(binder: &mut Binder<'_>, select: &Select) -> Result<Option<Limit>> {
    let Some(limit) = &select.limit else {
        let why = "without an aggregate, ORDER BY needs LIMIT, since only that many rows are kept";
        return order_or_limit(select).map_or(Ok(None), |parsed| Err(refuse(parsed.start, why)));
    };
    let order = select.order.iter().map(|(parsed, descending)| {
        Ok(SortKey {
            expr: binder.value(source(parsed, &select.items)?, Level::Record)?,
            descending: *descending,
        })
    });
    let order: Vec<_> = order.collect::<Result<_>>()?;
    let times = (!order.is_empty()).then(|| binder.time_format());
    Ok(Some(Limit {
        order,
        times: times.transpose().map_err(|why| refuse(limit.start, why))?,
        rows: row_count(limit)?,
    }))
}

/// The first expression of ORDER BY and LIMIT.
fn order_or_limit(select: &Select) -> Option<&Parsed> {
    let first_key = select.order.first().map(|(parsed, _)| parsed);
    first_key.or(select.limit.as_ref())
}

fn selection<'a>(
    binder: &mut Binder<'a>,
    select: &'a Select,
    extent: &Extent,
) -> Result<Selection> {
    if select.items.is_empty() {
        return Err(refuse(
            select.start,
            "SELECT * cannot be grouped: name the groups and aggregates to show",
        ));
    }
    if let (Extent::Sessions(_), Some(parsed)) = (extent, order_or_limit(select)) {
        let why = "ORDER BY and LIMIT apply inside each window, and a session is a window of one row: pick sessions with HAVING";
        return Err(refuse(parsed.start, why));
    }
    let timed = |expr: Expr, parsed: &Parsed| {
        if matches!(extent, Extent::Whole | Extent::LastRecords(_)) && expr.uses_timestamp() {
            return Err(refuse(
                parsed.start,
                "System.WindowStart and System.Timestamp are the ends of the window, but GROUP BY has no window",
            ));
        }
        Ok(expr)
    };
    let items = select
        .items
        .iter()
        .map(|item| timed(binder.value(&item.parsed, Level::Group)?, &item.parsed));
    let items: Vec<_> = items.collect::<Result<_>>()?;
    binder.items = select.items.iter().zip(items.clone()).collect();

    let comparable = |binder: &Binder<'_>, expr: Expr, parsed: &Parsed| {
        let is_ranking = |variable| match variable {
            Variable::Aggregate(index)
            | Variable::LowerBound(index)
            | Variable::UpperBound(index) => binder.aggregates[index].function.is_ranking,
            _ => false,
        };
        if expr.uses(&is_ranking) {
            return Err(refuse(
                parsed.start,
                "TopK gives a list, which cannot be compared or sorted",
            ));
        }
        timed(expr, parsed)
    };
    let mut having = None;
    if let Some(parsed) = &select.having {
        let condition = binder.condition(parsed, Level::Group)?;
        having = Some(comparable(binder, condition, parsed)?);
    }
    let mut order = Vec::new();
    for (parsed, descending) in &select.order {
        let expr = match position(parsed, &select.items)? {
            Some(index) => binder.item(index)?,
            None => binder.value(parsed, Level::Group)?,
        };
        order.push(SortKey {
            expr: comparable(binder, expr, parsed)?,
            descending: *descending,
        });
    }
    let limit = select.limit.as_ref().map(row_count).transpose()?;
    Ok(Selection {
        aggregates: binder.aggregates.clone(),
        items,
        having,
        order,
        limit,
    })
}

fn may_be_approximate(work: &Work, extent: &Extent, item: usize) -> bool {
    let Work::Aggregate(kinds, Some(selection)) = work else {
        return false;
    };
    let has_edge = matches!(extent, Extent::LastRecords(_) | Extent::LastTime(_))
        && kinds.iter().all(Kind::is_bounded_at_edge);
    selection.items[item].uses(&|variable| match variable {
        Variable::Aggregate(index) => {
            has_edge || kinds[selection.aggregates[index].accumulator].may_be_approximate()
        }
        _ => false,
    })
}

#[cfg(test)]
mod tests {
    use crate::plan::Plan;

    use super::*;

    /// A saved result holds its counts of missing values by field, and each group's accumulators
    /// one after another, with no names. So both orders are part of the format.
    #[test]
    fn fields_and_accumulators_are_in_the_order_of_version_1() {
        let sql = "SELECT Avg(a), Count(b), Median(c), Sum(a), Sum(Round(a)), Percentile(c, 9), Count(*), \
                   Sum(Round(a, 0)), TopK(d, 2), Count(DISTINCT d), Var(a), StdevP(a), Min(e) \
                   FROM s WHERE w > 0 GROUP BY g HAVING Max(e) > Max(h) ORDER BY Sum(o), Min(e)";
        let plan = Plan::from_sql(sql, &Options::new()).unwrap().remove(0);
        let steps = plan.steps();
        let fields = String::from_iter(steps.fields.iter().map(ToString::to_string));
        assert_eq!(fields, "wgabcdeho");
        let kinds = Vec::from_iter(steps.kinds().iter().map(|kind| format!("{kind:?}")));
        assert_eq!(
            kinds.concat().replace("(())", " "),
            "Sum Count Quantiles Sum Count Top Distinct Variance Min Max Max Sum "
        );
        let Work::Aggregate(_, Some(selection)) = &steps.work else {
            panic!("the statement aggregates")
        };
        let shared = Vec::from_iter(selection.aggregates.iter().map(|call| call.accumulator));
        assert_eq!(shared, [0, 1, 2, 0, 3, 2, 4, 5, 6, 7, 7, 8, 9, 10, 11]);
    }
}
