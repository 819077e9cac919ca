use std::fmt;

use super::plot::Plot;

/// What an experiment found.
pub(super) struct Findings {
    pub(super) table: Table,
    pub(super) plot: Plot,
    pub(super) claims: Vec<Claim>,
}

impl Findings {
    pub(super) fn all_hold(&self) -> bool {
        self.claims
            .iter()
            .all(|claim| claim.verdict != Verdict::Broken)
    }
}

impl fmt::Display for Findings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.claims.iter().try_for_each(
            |Claim {
                 promised,
                 measured,
                 verdict,
             }| { writeln!(f, "  {:7} {promised}: {measured}", verdict.word()) },
        )
    }
}

/// A promise beside its measurement.
pub(super) struct Claim {
    promised: String,
    measured: String,
    verdict: Verdict,
}

impl Claim {
    pub(super) fn tested(
        promised: impl Into<String>,
        measured: impl Into<String>,
        holds: bool,
    ) -> Self {
        let verdict = if holds {
            Verdict::Holds
        } else {
            Verdict::Broken
        };
        Self {
            promised: promised.into(),
            measured: measured.into(),
            verdict,
        }
    }

    /// A figure that is worth knowing, and that nothing promises.
    pub(super) fn observed(subject: impl Into<String>, measured: impl Into<String>) -> Self {
        Self {
            promised: subject.into(),
            measured: measured.into(),
            verdict: Verdict::Observed,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Verdict {
    Holds,
    Broken,
    Observed,
}

impl Verdict {
    fn word(self) -> &'static str {
        match self {
            Self::Holds => "holds",
            Self::Broken => "BROKEN",
            Self::Observed => "seen",
        }
    }
}

/// The numbers behind a plot.
pub(super) struct Table {
    header: &'static [&'static str],
    rows: Vec<Vec<String>>,
}

impl Table {
    pub(super) fn new(header: &'static [&'static str]) -> Self {
        Self {
            header,
            rows: Vec::new(),
        }
    }

    pub(super) fn push(&mut self, row: &[&dyn fmt::Display]) {
        self.rows
            .push(row.iter().map(ToString::to_string).collect());
    }

    pub(super) fn to_csv(&self) -> anyhow::Result<Vec<u8>> {
        let mut csv = csv::Writer::from_writer(Vec::new());
        csv.write_record(self.header)?;
        self.rows.iter().try_for_each(|row| csv.write_record(row))?;
        Ok(csv.into_inner()?)
    }
}
