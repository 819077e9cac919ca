use std::fmt;

use dipnet_testkit::verdict::fits_rate;

use super::{
    plot::Plot,
    table::{Table, percent},
};

/// What an experiment found.
pub(super) struct Findings {
    pub(super) table: Table,
    pub(super) plot: Plot,
    pub(super) claims: Vec<Claim>,
}

impl Findings {
    /// Findings whose table is the plot's points.
    pub(super) fn plotted(plot: Plot, claims: Vec<Claim>) -> Self {
        Self {
            table: plot.to_table(),
            plot,
            claims,
        }
    }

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
    pub(super) promised: String,
    pub(super) measured: String,
    pub(super) verdict: Verdict,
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

    /// A promise that each of some independent trials fails with probability at most `rate`.
    pub(super) fn rate(
        promised: impl Into<String>,
        rate: f64,
        failed: impl IntoIterator<Item = bool>,
    ) -> Self {
        let (trials, failures) = failed
            .into_iter()
            .fold((0, 0), |(trials, failures), failed| {
                (trials + 1, failures + u64::from(failed))
            });
        let share = percent(failures as f64 / trials as f64);
        let measured = if rate == 0.0 {
            format!("{failures} exceptions in {trials}")
        } else {
            format!("{failures} of {trials} ({share})")
        };
        Self::tested(
            promised,
            measured,
            trials > 0 && fits_rate(failures, trials, rate),
        )
    }

    /// A promise without exceptions.
    pub(super) fn always(
        promised: impl Into<String>,
        held: impl IntoIterator<Item = bool>,
    ) -> Self {
        Self::rate(promised, 0.0, held.into_iter().map(|held| !held))
    }

    /// One promise that was tested at several points. It shows the first point that breaks it, or
    /// else the last.
    pub(super) fn all(points: impl IntoIterator<Item = Self>) -> Self {
        let mut points: Vec<Self> = points.into_iter().collect();
        let count = points.len();
        let broken = points
            .iter()
            .position(|point| point.verdict == Verdict::Broken);
        let index = broken.unwrap_or(count - 1);
        let shown = points.swap_remove(index);
        Self {
            measured: format!("{}, at point {} of {count}", shown.measured, index + 1),
            ..shown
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
pub(super) enum Verdict {
    Holds,
    Broken,
    Observed,
}

impl Verdict {
    pub(super) fn word(self) -> &'static str {
        match self {
            Self::Holds => "holds",
            Self::Broken => "BROKEN",
            Self::Observed => "seen",
        }
    }
}
