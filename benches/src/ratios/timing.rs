//! Runs a race.

use std::{
    iter,
    time::{Duration, Instant},
};

use cpu_time::ThreadTime;
use dipnet_benches::{Clock, Race, Role};

/// The time that one case's passes aim to fill.
const BUDGET: Duration = Duration::from_millis(500);
const FEWEST_PASSES: u32 = 3;
const MOST_PASSES: u32 = 100;

/// A peer that has been this many times as slow as another, twice, is timed no further.
const OUTRUN: f64 = 2.0;

/// Each entrant's best time for one item, in nanoseconds.
pub(crate) struct Times(Vec<(&'static str, Role, f64)>);

impl Times {
    /// Gives each entrant `passes` timed passes, or else as many as fit the budget.
    pub(crate) fn of(mut race: Race, passes: Option<u32>) -> Self {
        let entrants = race.entrants.iter();
        let untimed = entrants.map(|entrant| (entrant.name, entrant.role, f64::INFINITY));
        let mut times = Self(untimed.collect());
        let mut spent = Duration::ZERO;
        // Taking turns gives every entrant the same noise. Round 0 faults the pages in, so it only
        // helps to find the peers that are outrun.
        let mut warm_up = vec![0.0; race.entrants.len()];
        for round in 0..=passes.unwrap_or(MOST_PASSES) {
            if passes.is_none() && round > FEWEST_PASSES && spent > BUDGET {
                break;
            }
            let fastest_peer = times.fastest(Role::Peer);
            let limit = fastest_peer.map_or(f64::INFINITY, |(_, time)| OUTRUN * time);
            let records = iter::zip(&mut times.0, &mut warm_up);
            for (entrant, ((_, role, best), warm_up)) in iter::zip(&mut race.entrants, records) {
                if *role == Role::Peer && best.min(*warm_up) > limit {
                    continue;
                }
                let elapsed = time(race.clock, &mut entrant.pass);
                let each = elapsed.as_secs_f64() * 1e9 / race.items as f64;
                if round == 0 {
                    *warm_up = each;
                } else {
                    (*best, spent) = (best.min(each), spent + elapsed);
                }
            }
        }
        times
    }

    /// The name and the time of the fastest entrant in `role`.
    pub(crate) fn fastest(&self, role: Role) -> Option<(&'static str, f64)> {
        let in_role = self.0.iter().filter(|entrant| entrant.1 == role);
        let times = in_role.map(|&(name, _, time)| (name, time));
        times.min_by(|a, b| a.1.total_cmp(&b.1))
    }
}

pub(crate) fn time(clock: Clock, work: impl FnOnce()) -> Duration {
    let (thread, wall) = (ThreadTime::now(), Instant::now());
    work();
    match clock {
        Clock::Thread => thread.elapsed(),
        Clock::Wall => wall.elapsed(),
    }
}
