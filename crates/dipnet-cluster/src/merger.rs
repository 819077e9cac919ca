//! What process 0 does with the parts of one plan.
//!
//! A lane's time is first that of the stream: a process sends the windows that it has closed, and
//! advances to the end of its first open one. After all such times comes a turn for each process,
//! at which it sends the rest of its executor.

use std::collections::BTreeMap;

use dipnet::internal::persist::open_nested;
use dipnet_query::internal::Plumbing;
use dipnet_query::{Executor, Sink, Time};

use crate::dataflow::Tick;
use crate::error::{Error, ErrorKind, Result};

/// The time of a process's turn. That of process 0 is later than any window.
pub(crate) fn turn(process: usize) -> Tick {
    (1 << 100) + process as Tick
}

#[derive(Debug)]
pub(crate) struct Merger {
    processes: usize,
    secret: Option<[u8; 16]>,
    /// Where windows are merged while process 0's own executor is still reading. A plan whose
    /// windows do not close needs none.
    answer: Option<Executor>,
    /// By time and sender. Parts stay in their saved form, which is smaller, until they are due.
    parts: BTreeMap<(Tick, usize), Vec<u8>>,
    /// By end and sender, which is the order of merging.
    windows: BTreeMap<(Tick, usize), Executor>,
    next_turn: usize,
    /// No part will come at an earlier time.
    pub(crate) frontier: Tick,
}

impl Merger {
    pub(crate) fn new(
        processes: usize,
        secret: Option<[u8; 16]>,
        answer: Option<Executor>,
    ) -> Self {
        Self {
            processes,
            secret,
            answer,
            parts: BTreeMap::new(),
            windows: BTreeMap::new(),
            next_turn: 1,
            frontier: Tick::MIN,
        }
    }

    pub(crate) fn receive(&mut self, time: Tick, from: usize, saved: Vec<u8>) -> Result<()> {
        let is_in_turn = from < self.processes && (time < turn(0) || time == turn(from));
        if !is_in_turn || self.parts.insert((time, from), saved).is_some() {
            return Err(unusable(from, "it came out of turn"));
        }
        Ok(())
    }

    /// The end of the next window that every process has closed. Opens no more parts than it must.
    pub(crate) fn next_window(&mut self, own: &mut Executor) -> Result<Option<Tick>> {
        loop {
            let first = self.windows.first_key_value().map(|((end, _), _)| *end);
            let first = first.filter(|&end| end < self.frontier);
            let due_before = first.map_or(self.frontier.min(turn(0)), |end| end + 1);
            let Some(entry) = self
                .parts
                .first_entry()
                .filter(|part| part.key().0 < due_before)
            else {
                return Ok(first);
            };
            let ((time, from), saved) = entry.remove_entry();
            let mut part = self.open(from, saved)?;
            while let Some((end, window)) = part.take_first_window() {
                if end.as_nanos() < time
                    || self
                        .windows
                        .insert((end.as_nanos(), from), window)
                        .is_some()
                {
                    return Err(unusable(from, "a window came twice, or too late"));
                }
            }
            if own.attachment().is_empty() {
                own.set_attachment(part.attachment().to_vec());
            }
        }
    }

    /// Merges and reports one window alone, so that it has the same memory however many wait.
    pub(crate) fn report(&mut self, end: Tick, sink: &mut dyn Sink) -> Result<()> {
        while let Some(entry) = self
            .windows
            .first_entry()
            .filter(|window| window.key().0 == end)
        {
            let ((_, from), window) = entry.remove_entry();
            let answer = self
                .answer
                .as_mut()
                .ok_or_else(|| unusable(from, "it came out of turn"))?;
            merge(answer, &window, from)?;
        }
        if let Some((answer, after)) = self.answer.as_mut().zip(Time::from_nanos(end + 1)) {
            answer.close_windows_before(after, sink)?;
        }
        Ok(())
    }

    /// Once every input has ended and no window is left, `own` becomes the answer and takes in
    /// each process whose turn has passed.
    pub(crate) fn take_turns(&mut self, own: &mut Executor) -> Result<()> {
        if let Some(mut answer) = self.answer.take_if(|_| self.frontier >= turn(0)) {
            merge(&mut answer, own, 0)?;
            *own = answer;
        }
        while self.next_turn < self.processes && turn(self.next_turn) < self.frontier {
            let from = self.next_turn;
            let saved = self.parts.remove(&(turn(from), from));
            let saved = saved.ok_or_else(|| unusable(from, "it never came"))?;
            merge(own, &self.open(from, saved)?, from)?;
            self.next_turn += 1;
        }
        Ok(())
    }

    fn open(&self, from: usize, saved: Vec<u8>) -> Result<Executor> {
        open_nested(&saved, self.secret).map_err(|error| unusable(from, error))
    }
}

fn merge(answer: &mut Executor, part: &Executor, from: usize) -> Result<()> {
    let [ours, theirs] = [&*answer, part].map(|executor| executor.attachment().trim_ascii_end());
    if !ours.is_empty() && !theirs.is_empty() && ours != theirs {
        let why = format!(
            "the records of process {from} have another header than the others', so they don't go together"
        );
        return Err(Error::new(ErrorKind::Mismatch, why));
    }
    Ok(answer.merge(part)?)
}

fn unusable(from: usize, why: impl std::fmt::Display) -> Error {
    Error::new(
        ErrorKind::Peer,
        format!("a summary from process {from} cannot be used: {why}"),
    )
}

#[cfg(test)]
mod tests {
    use dipnet::Persist;
    use dipnet_query::{Options, Plan, Question};

    use super::*;

    #[test]
    fn a_part_goes_through_the_checked_loader() {
        let blank =
            |question| Executor::new(&Plan::new(question, &Options::new()).unwrap()).unwrap();
        let merged = |saved| {
            let mut merger = Merger::new(2, None, None);
            merger.receive(turn(1), 1, saved)?;
            merger.frontier = turn(2);
            merger.take_turns(&mut blank(Question::Top))
        };
        let saved = blank(Question::Top).to_bytes();
        merged(saved.clone()).unwrap();
        for index in 0..saved.len() {
            let mut flipped = saved.clone();
            flipped[index] ^= 1;
            for damaged in [flipped, saved[..index].to_vec()] {
                let message = merged(damaged).unwrap_err().to_string();
                assert!(
                    message.starts_with("a summary from process 1 cannot be used"),
                    "{message}"
                );
            }
        }
        let other = merged(blank(Question::Count).to_bytes()).unwrap_err();
        assert!(
            other
                .to_string()
                .contains("`top` and the other from `count`"),
            "{other}"
        );
    }
}
