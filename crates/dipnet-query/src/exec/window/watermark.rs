//! How far a stream's time has come.
//!
//! Trusting every time would let one record from the year 2099 close all windows and make the rest
//! of the stream late. So a time further ahead than the horizon is believed only once the next
//! record agrees with it. Its record is counted in its own window either way.

use crate::base::{Decoder, Encoder, HOUR, Loaded, Notice, NoticeKind, counted};

#[derive(Clone, Debug)]
pub(super) struct Watermark {
    horizon: i128,
    newest: Option<i128>,
    /// The last time, if it awaits the next one. The very first always does.
    suspect: Option<i128>,
    /// How many suspects the next record did not bear out.
    pub(super) wild: u64,
}

impl Watermark {
    /// For windows that stay open for `lifetime` from their start.
    pub(super) fn new(lifetime: i128) -> Self {
        Self {
            horizon: (10 * lifetime).max(HOUR),
            newest: None,
            suspect: None,
            wild: 0,
        }
    }

    pub(super) fn restarted(&self) -> Self {
        Self {
            horizon: self.horizon,
            ..Self::new(0)
        }
    }

    /// Takes the next record's time, and returns the newest that is believed. A record that was
    /// stamped on arrival, before the clock was last advanced, arrives now.
    #[inline]
    pub(super) fn take(&mut self, time: &mut i128, by_arrival: bool) -> Option<i128> {
        if !by_arrival {
            return self.observe(*time);
        }
        *time = self.believe(*time);
        Some(*time)
    }

    #[inline]
    fn observe(&mut self, time: i128) -> Option<i128> {
        if let Some(suspect) = self.suspect.take() {
            if time >= suspect - self.horizon / 2 {
                self.believe(suspect);
            } else {
                self.wild = self.wild.saturating_add(1);
            }
        }
        match self.newest {
            Some(newest) if time <= newest + self.horizon => self.newest = Some(newest.max(time)),
            _ => self.suspect = Some(time),
        }
        self.newest
    }

    /// Whether no time awaits the next one.
    #[inline]
    pub(super) fn is_settled(&self) -> bool {
        self.suspect.is_none()
    }

    /// Takes a time that cannot be wrong, and returns the newest.
    #[inline]
    pub(super) fn believe(&mut self, time: i128) -> i128 {
        *self
            .newest
            .insert(self.newest.map_or(time, |newest| newest.max(time)))
    }

    pub(super) fn notice(&self) -> Option<Notice> {
        (self.wild > 0).then(|| {
            let records = counted(self.wild, "record");
            let message = format!("{records} had a time far ahead of the next one's; such a time is counted, but closes no window");
            Notice::new(NoticeKind::WildTime, message)
        })
    }

    pub(super) fn write(&self, out: &mut Encoder<'_>) {
        out.put(&self.newest).put(&self.suspect).put(&self.wild);
    }

    pub(super) fn read(self, input: &mut Decoder<'_>) -> Loaded<Self> {
        Ok(Self {
            newest: input.optional_tick()?,
            suspect: input.optional_tick()?,
            wild: input.get()?,
            ..self
        })
    }
}
