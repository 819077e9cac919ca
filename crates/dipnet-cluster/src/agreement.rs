//! The check, before any work, that every process runs the same plans.

use dipnet_query::Plan;
use dipnet_query::internal::PlanPlumbing;
use serde_bytes::ByteBuf;

use crate::Cluster;
use crate::dataflow::Announcement;
use crate::error::{Error, ErrorKind, Result};

/// Compares everyone's plans with ours. Returns, for each, whether anyone's windows close.
pub(crate) fn agree(
    cluster: &mut Cluster,
    plans: &[Plan],
    secret: Option<[u8; 16]>,
) -> Result<Vec<bool>> {
    let saved: Vec<_> = plans
        .iter()
        .map(|plan| ByteBuf::from(plan.encode()))
        .collect();
    for (plan, saved) in plans.iter().zip(&saved) {
        if !plan.merges() {
            return Err(Error::new(
                ErrorKind::Plan,
                "this plan keeps no summary that merges with those of other processes",
            ));
        }
        Plan::decode(saved, secret).map_err(dipnet_query::Error::from)?;
    }
    let everyone = cluster.announce(Announcement::Plans(saved.clone()), |said| match said {
        Announcement::Plans(plans) => Some(plans),
        _ => None,
    })?;
    let mut has_windows: Vec<_> = plans.iter().map(Plan::closes_windows).collect();
    for (peer, theirs) in everyone
        .iter()
        .enumerate()
        .filter(|(_, theirs)| **theirs != saved)
    {
        let (first, second) = (peer.min(cluster.process()), peer.max(cluster.process()));
        let mismatch = |why: &str| {
            Error::new(
                ErrorKind::Mismatch,
                format!("processes {first} and {second} were not given the same command: {why}"),
            )
        };
        if theirs.len() != plans.len() {
            return Err(mismatch("they differ in their number of queries"));
        }
        for ((ours, theirs), has_windows) in plans.iter().zip(theirs).zip(&mut has_windows) {
            let theirs = Plan::decode(theirs, secret).map_err(|error| match error.kind() {
                dipnet::ErrorKind::WrongSecret => mismatch("they differ in their seed or secret"),
                _ => mismatch(&error.to_string()),
            })?;
            if let Some(why) = ours.disagreement(&theirs) {
                return Err(mismatch(&why));
            }
            *has_windows |= theirs.closes_windows();
        }
    }
    Ok(has_windows)
}
