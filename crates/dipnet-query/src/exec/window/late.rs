//! The records that came after their window had closed.

use crate::base::{
    Decoder, Encoder, LATENESS, LATENESS_END, Loaded, Notice, NoticeKind, Saved, counted,
};

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct LateRecords {
    count: u64,
    first_line: u64,
}

impl LateRecords {
    /// Counts records, of which the first is on `line`.
    pub(super) fn add(&mut self, count: u64, line: u64) {
        if self.count == 0 {
            self.first_line = line;
        }
        self.count = self.count.saturating_add(count);
    }

    pub(super) fn absorb(&mut self, later: Self) {
        self.add(later.count, later.first_line);
    }

    pub(super) fn notice(self) -> Option<Notice> {
        (self.count > 0).then(|| {
            let (records, line) = (counted(self.count, "late record"), self.first_line);
            // The order of files is named even for a pipe, which is often `zcat access.log*`.
            let message = format!(
                "left {records} out of windows that had closed, first on line {line}; {LATENESS} waits longer. \
                 Files count in the order given, so name the oldest first, or use {LATENESS_END} for any order"
            );
            Notice::new(NoticeKind::Late, message)
        })
    }
}

impl Saved for LateRecords {
    fn write(&self, out: &mut Encoder<'_>) {
        out.put(&self.count).put(&self.first_line);
    }

    fn read(input: &mut Decoder<'_>) -> Loaded<Self> {
        Ok(Self {
            count: input.get()?,
            first_line: input.get()?,
        })
    }
}
