//! How far back a sliding window reaches, as the stream goes on.

use dipnet::internal::check;

use crate::base::{Clock, DAY, Decoder, Encoder, LAST, Loaded, Notice, NoticeKind, Time};
use crate::exec::Pushed;
use crate::plan::{Extent, Plan};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Recent {
    /// In ticks, which are nanoseconds or positions.
    pub(super) length: i128,
    pub(super) newest: Option<i128>,
    /// The second newest, which tells whether the newest is far ahead of all others.
    runner_up: Option<i128>,
}

impl Recent {
    /// The plan's sliding window, if it has one.
    pub(in crate::exec) fn of(plan: &Plan) -> Option<Self> {
        let length = match plan.steps().extent {
            Extent::LastRecords(count) => count.into(),
            Extent::LastTime(length) => length,
            Extent::Whole | Extent::Windows(_) | Extent::Sessions(_) => return None,
        };
        Some(Self {
            length,
            newest: None,
            runner_up: None,
        })
    }

    /// The latest tick that is before the window.
    #[inline]
    pub(in crate::exec) fn cutoff(&self) -> i128 {
        self.newest.unwrap_or(0) - self.length
    }

    /// Takes the record at `index`, and returns its tick. `times` are those of `pushed`.
    #[inline]
    pub(in crate::exec) fn take(
        &mut self,
        pushed: Pushed<'_>,
        times: &[Option<Time>],
        index: usize,
    ) -> Option<i128> {
        let tick = match times.get(index) {
            Some(time) => time.map(|time| time.0),
            None => Some(pushed.rows.before.wrapping_add(index as u64).into()),
        };
        self.observe(tick);
        tick
    }

    #[inline]
    fn observe(&mut self, tick: Option<i128>) {
        self.runner_up = self.runner_up.max(self.newest.min(tick));
        self.newest = self.newest.max(tick);
    }

    pub(crate) fn advance(&mut self, now: i128) {
        // The caller's time is never wild.
        self.runner_up = self.runner_up.max(Some(now));
        self.newest = self.newest.max(Some(now));
    }

    pub(in crate::exec) fn merge(&mut self, other: &Self) {
        self.observe(other.newest);
        self.observe(other.runner_up);
    }

    /// Says so if one time far in the future has pushed every other record out.
    pub(in crate::exec) fn notice(&self, plan: &Plan) -> Option<Notice> {
        let (newest, runner_up) = self.newest.zip(self.runner_up)?;
        let is_wild = matches!(plan.clock(), Some(Clock::Field(_)))
            && newest - runner_up > (10 * self.length).max(DAY);
        is_wild.then(|| {
            let (newest, runner_up) = (Time(newest), Time(runner_up));
            let message = format!("the newest time is {newest}, but no other is after {runner_up}, so {LAST} covers that one record");
            Notice::new(NoticeKind::WildTime, message)
        })
    }

    pub(in crate::exec) fn write(&self, out: &mut Encoder<'_>) {
        out.put(&self.newest).put(&self.runner_up);
    }

    pub(in crate::exec) fn read(self, input: &mut Decoder<'_>) -> Loaded<Self> {
        let (newest, runner_up) = (input.optional_tick()?, input.optional_tick()?);
        check::intact(runner_up <= newest, "a time is later than the newest")?;
        Ok(Self {
            newest,
            runner_up,
            ..self
        })
    }
}
