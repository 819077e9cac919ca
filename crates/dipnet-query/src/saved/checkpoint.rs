//! The state of a whole run, from which it can go on.

use dipnet::internal::envelope::{self, Envelope, Kind};
use dipnet::internal::persist::blame_file;
use dipnet::internal::wire::Bytes;
use serde::{Deserialize, Serialize};

use crate::error::{Error, ErrorKind, Result};
use crate::{Executor, Plan};

const KIND: Kind = Kind {
    id: 0x0902,
    version: 1,
    name: "checkpoint",
};

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    #[serde(borrow)]
    position: Bytes<'a>,
    #[serde(borrow)]
    executors: Vec<super::Wire<'a>>,
}

/// The executors of a run at one moment, with the caller's own note of where its inputs and
/// outputs stood.
///
/// Executors that are resumed and given the rest of the input produce the same output as if they
/// had never stopped.
#[derive(Debug)]
pub struct Checkpoint {
    position: Vec<u8>,
    executors: Vec<Executor>,
}

impl Checkpoint {
    /// The bytes of a checkpoint. The engine does not look inside `position`.
    pub fn encode(executors: &[&Executor], position: &[u8]) -> Vec<u8> {
        let executors = executors
            .iter()
            .map(|executor| executor.to_wire())
            .collect();
        envelope::seal(
            KIND,
            &Wire {
                position: Bytes(position.into()),
                executors,
            },
        )
    }

    /// Whether `bytes` are an undamaged checkpoint, and not some other saved file.
    pub fn is_checkpoint(bytes: &[u8]) -> bool {
        Envelope::parse(bytes).is_ok_and(|envelope| envelope.kind == KIND.id)
    }

    /// Opens a checkpoint. If its plans had a secret seed, it needs that `secret`.
    pub fn decode(bytes: &[u8], secret: Option<[u8; 16]>) -> Result<Self> {
        let open = || {
            let wire: Wire<'_> = envelope::open(KIND, bytes)?;
            let executors = wire
                .executors
                .into_iter()
                .map(|executor| Executor::from_wire(executor, secret));
            Ok(Self {
                position: wire.position.0.into_owned(),
                executors: executors.collect::<super::Loaded<_>>()?,
            })
        };
        open().map_err(|fault| Error::new(ErrorKind::Saved, blame_file(fault).to_string()))
    }

    /// What the caller gave to [`encode`](Self::encode).
    pub fn position(&self) -> &[u8] {
        &self.position
    }

    /// The executors, to ask for their [`snapshot`](Executor::snapshot)s.
    pub fn into_executors(self) -> Vec<Executor> {
        self.executors
    }

    /// The executors, to go on running `plans`.
    ///
    /// Fails unless these are the plans that were saved, in the same order. Only their memory
    /// may differ, so that a run that was short of it can go on with more.
    pub fn resume(mut self, plans: &[Plan]) -> Result<Vec<Executor>> {
        let refuse = |why| {
            Err(Error::new(
                ErrorKind::Mismatch,
                format!("the checkpoint is of other queries: {why}"),
            ))
        };
        if self.executors.len() != plans.len() {
            return refuse(format!(
                "it has {}, and this run has {}",
                self.executors.len(),
                plans.len()
            ));
        }
        for (index, (executor, plan)) in self.executors.iter_mut().zip(plans).enumerate() {
            if !executor.plan().asks_the_same(plan) {
                let why = executor.plan().conflict(plan);
                let why = why
                    .as_deref()
                    .unwrap_or("they differ in their names, lateness or other flags");
                return refuse(format!("in query {}, {why}", index + 1));
            }
            executor.adopt(plan);
        }
        Ok(self.executors)
    }
}
