//! The rules for following files, and for letting time go on.

use std::path::Path;

use super::job::Job;
use crate::error::{Result, fail};
use crate::observer::Observer;
use crate::source::{Input, folder_of};

/// Whether a stream that is asked to follow has files to follow. Pipes go on anyway.
pub(super) fn are_followed(inputs: &[Input]) -> Result<bool> {
    let (mut files, mut pipe) = (0, None);
    for input in inputs {
        match input.size() {
            Ok(None) => pipe = Some(input),
            Ok(Some(_)) if input.path().is_none() => fail!(
                Options,
                "--follow goes by a file's name, so give that in place of standard input"
            ),
            Err(error) if !is_awaited(input) => return Err(error),
            _ => files += 1,
        }
    }
    match pipe {
        Some(pipe) if files > 0 => fail!(
            Options,
            "--follow can't read {pipe} beside files, since it is a pipe; `query --stream` gives each a \
             stream of its own"
        ),
        _ => Ok(files > 0),
    }
}

/// A log is missing for a moment while it is rotated, but its folder is not.
fn is_awaited(input: &Input) -> bool {
    let is_missing = |path: &Path| path.try_exists().is_ok_and(|exists| !exists);
    (input.path()).is_some_and(|path| folder_of(path).is_dir() && is_missing(path))
}

/// Says what a run will wait for, and whether `--idle` can do anything.
pub(super) fn announce(job: &Job, observer: &dyn Observer) {
    let followed = job.streams.iter().filter(|stream| stream.read.follow);
    for input in followed
        .flat_map(|it| &it.inputs)
        .filter(|it| is_awaited(it))
    {
        observer.notice(&format!(
            "{input}: there is no such file yet; waiting for it"
        ));
    }
    let mut idling = job.streams.iter().filter(|it| it.read.idle.is_some());
    if idling.clone().next().is_some()
        && !idling.any(|stream| {
            stream.is_live() && job.plans_of(stream).any(|plan| plan.clock().is_some())
        })
    {
        observer.notice(
            "--idle has no effect without a pipe or --follow, and windows or a --last such as 5m",
        );
    }
}
