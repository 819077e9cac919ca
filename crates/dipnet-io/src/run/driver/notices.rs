//! When a run gives its queries' notices.

use std::fmt::Display;
use std::mem;
use std::time::Instant;

use dipnet_query::NoticeKind;

use super::Run;
use crate::run::job::notice_of;

impl Run<'_, '_> {
    /// Gives every notice, as it stands at the end.
    pub(super) fn say_notices(&self) {
        for (query, executor) in self.executors.iter().enumerate() {
            for notice in executor.notices() {
                self.say(query, notice);
            }
        }
    }

    /// Gives the notices of a run whose end may never come.
    pub(super) fn say_live_notices(&mut self, is_idle: bool) {
        let (is_due, started) = (self.notices.is_due(), Instant::now());
        for query in 0..self.executors.len() {
            self.say_if_estimated(query);
            // A question that has shown nothing of a busy pipe gives its notices with its answer.
            let is_standing = self.job.plans[query].question().is_none();
            if is_due
                && (is_idle || is_standing || mem::take(&mut self.outputs.written(query).rows))
            {
                self.say_new_notices(query);
            }
        }
        if is_due {
            self.notices.done(started);
        }
    }

    /// Makes sure that the first estimate that a query has written does not stand without a notice.
    pub(super) fn say_if_estimated(&mut self, query: usize) {
        let approximate = (query, NoticeKind::Approximate);
        if !self.outputs.written(query).estimates || self.said.contains(&approximate) {
            return;
        }
        if self.peers.is_none() {
            self.say_new_notices(query);
        }
        // Across hosts, the windows that are written were merged outside this executor.
        if self.said.insert(approximate) {
            self.say(
                query,
                "some of these numbers are approximate; --bounds shows how far off they can be",
            );
        }
    }

    /// Gives those notices of a query that it has not given before.
    pub(super) fn say_new_notices(&mut self, query: usize) {
        for notice in self.executors[query].notices() {
            if self.said.insert((query, notice.kind())) {
                self.say(query, notice);
            }
        }
    }

    fn say(&self, query: usize, message: impl Display) {
        (self.observer).notice(&notice_of(&self.job.plans, query, message));
    }
}
