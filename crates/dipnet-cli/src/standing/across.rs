//! The outputs of standing queries that run across hosts.

use std::io;

use anyhow::{Result, bail};
use dipnet_cluster::Sinks;
use dipnet_query::internal::PlanPlumbing;
use dipnet_query::{Plan, Sink, Value};

use super::outlet::Outlet;
use super::wiring::Wiring;
use crate::cluster::{self, Outputs};

/// Refuses queries that have no answer across hosts, or whose rows would mix as timing has it.
pub(super) fn check(wiring: &Wiring) -> Result<()> {
    wiring.plans.iter().try_for_each(cluster::check)?;
    let times = |plan: &Plan| (plan.stream().map(str::to_lowercase), plan.clock().cloned());
    for target in &wiring.targets {
        let plans = target.queries.iter().map(|&query| &wiring.plans[query]);
        let times: Vec<_> = plans
            .filter(|plan| plan.closes_windows())
            .map(times)
            .collect();
        if times.iter().any(|other| *other != times[0]) {
            bail!(
                "with --hosts, windows of different streams or times can't share an output; give \
                 each its own with INTO and --into"
            );
        }
    }
    Ok(())
}

/// Sends each query's rows to its outlet.
pub(super) struct Switchboard<'a>(Line<'a>);

struct Line<'a> {
    outlets: &'a mut [Outlet],
    outlet_of: &'a [usize],
    query: usize,
}

impl<'a> Switchboard<'a> {
    pub(super) fn new(outlets: &'a mut [Outlet], outlet_of: &'a [usize]) -> Self {
        Self(Line {
            outlets,
            outlet_of,
            query: 0,
        })
    }
}

impl Sinks for Switchboard<'_> {
    fn sink(&mut self, query: usize) -> &mut dyn Sink {
        self.0.query = query;
        &mut self.0
    }
}

impl Outputs for Switchboard<'_> {
    fn flush(&mut self) -> Result<()> {
        self.0.outlets.iter_mut().try_for_each(Outlet::flush)
    }
}

impl Line<'_> {
    /// Another host's rows may come before this one has read a byte, and so printed its headings.
    fn rows(&mut self) -> io::Result<impl Sink> {
        let outlet = &mut self.outlets[self.outlet_of[self.query]];
        outlet
            .begin()
            .map_err(|error| io::Error::other(format!("{error:#}")))?;
        Ok(outlet.rows_of(self.query))
    }
}

impl Sink for Line<'_> {
    fn row(&mut self, row: &[Value<'_>]) -> io::Result<()> {
        self.rows()?.row(row)
    }

    fn record(&mut self, record: &[u8]) -> io::Result<()> {
        self.rows()?.record(record)
    }
}
