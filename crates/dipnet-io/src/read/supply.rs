//! Where the next block comes from: inputs one after another, or followed logs in turn.

use std::sync::Arc;
use std::vec;

use super::follow::{FollowMark, Follower};
use super::{Reading, TICK};
use crate::error::Result;
use crate::format::{
    Block, BlockLimits, BlockReader, Decoder, Format, Next, Position, ReadOptions, Request, Schema,
    Wanted,
};
use crate::observer::Observer;
use crate::source::{BytesRead, Input};

/// What opening any input of a stream takes.
pub(super) struct Opener<'a> {
    pub(super) options: &'a ReadOptions,
    pub(super) observer: &'a dyn Observer,
    pub(super) wanted: Wanted,
    pub(super) limits: BlockLimits,
    pub(super) bytes_read: BytesRead,
}

impl Opener<'_> {
    pub(super) fn open(
        &self,
        format: &dyn Format,
        input: &Input,
        size: Option<u64>,
        resume_at: Position,
    ) -> Result<Box<dyn BlockReader>> {
        format.open(&Request {
            input,
            size,
            options: self.options,
            wanted: &self.wanted,
            limits: self.limits,
            resume_at,
            bytes_read: &self.bytes_read,
        })
    }
}

/// What one ticket is for.
pub(super) struct Item {
    pub(super) next: Next,
    /// Whether all that has been written has been read.
    pub(super) is_idle: bool,
    /// The schema of a followed file, if the last block was of another.
    pub(super) turns_to: Option<Arc<Schema>>,
    /// Where a followed stream stands after this, if that has changed.
    pub(super) followed: Option<FollowMark>,
}

impl From<Next> for Item {
    fn from(next: Next) -> Self {
        Self {
            is_idle: matches!(next, Next::Idle),
            next,
            turns_to: None,
            followed: None,
        }
    }
}

pub(super) struct Supply {
    source: Source,
    /// How many times the blocks have turned to another input.
    turns: usize,
    pub(super) tickets: u64,
}

enum Source {
    Sequence {
        /// The inputs to come, each with its size and the place to start at.
        inputs: vec::IntoIter<(Input, Option<u64>, Position)>,
        reader: Option<Box<dyn BlockReader>>,
    },
    Follower(Box<Follower>),
    Ended,
}

impl Supply {
    pub(super) fn new(reading: &Reading<'_>, sizes: Vec<Option<u64>>) -> Self {
        let source = if reading.options.follow {
            Source::Follower(Follower::new(reading.inputs, reading.followed.clone()).into())
        } else {
            let mut places = reading.resume_at.iter().copied();
            let inputs = (reading.inputs.iter().zip(sizes))
                .map(|(input, size)| (input.clone(), size, places.next().unwrap_or_default()));
            Source::Sequence {
                inputs: Vec::from_iter(inputs).into_iter(),
                reader: None,
            }
        };
        Self {
            source,
            turns: 0,
            tickets: 0,
        }
    }

    /// What comes next from any input. `End` is the end of them all, and also follows a failure.
    pub(super) fn next(&mut self, block: &mut Block, opener: &Opener<'_>) -> Result<Item> {
        while !opener.observer.should_stop() {
            match self.step(block, opener) {
                Ok(None) => {}
                Ok(Some(item)) => return Ok(item),
                Err(error) => {
                    self.source = Source::Ended;
                    return Err(error);
                }
            }
        }
        Ok(Next::End.into())
    }

    fn step(&mut self, block: &mut Block, opener: &Opener<'_>) -> Result<Option<Item>> {
        match &mut self.source {
            Source::Sequence { inputs, reader } => {
                if let Some(open) = reader {
                    match open.next(block, TICK)? {
                        Next::End => *reader = None,
                        next => return Ok(Some(next.into())),
                    }
                } else if let Some((input, size, resume_at)) = inputs.next() {
                    let format = opener.options.format_of(&input);
                    *reader = Some(opener.open(&*format, &input, size, resume_at)?);
                    self.turns += 1;
                } else {
                    self.source = Source::Ended;
                }
            }
            Source::Follower(follower) => {
                let item = follower.step(block, opener)?;
                self.turns += usize::from(item.as_ref().is_some_and(|it| it.turns_to.is_some()));
                return Ok(item);
            }
            Source::Ended => return Ok(Some(Next::End.into())),
        }
        Ok(None)
    }

    /// Makes a thread's `decoder` one for the last block, unless it is.
    pub(super) fn equip(&self, decoder: &mut Option<(usize, Box<dyn Decoder>)>) {
        let reader = match &self.source {
            _ if decoder.as_ref().is_some_and(|it| it.0 == self.turns) => return,
            Source::Sequence { reader, .. } => reader.as_deref(),
            Source::Follower(follower) => Some(follower.reader()),
            Source::Ended => None,
        };
        *decoder = reader.map(|reader| (self.turns, reader.decoder()));
    }
}
