//! Reports windows in order, and with [`Options::fill`](crate::Options::fill) the empty ones too.
//!
//! A group that has been reported is remembered with no records. Each later window is reported
//! with those groups at its edge, so one that has gone silent has a row of zeros.

use dipnet::internal::check;

use crate::aggregate::usable;
use crate::base::{
    Decoder, Encoder, Error, ErrorKind, FILL, Key, Loaded, MEMORY, Notice, NoticeKind, Result,
    Time, counted,
};
use crate::exec::{Edge, Groups, Output};
use crate::plan::{Plan, Windowing};

/// One wild time must not print millions of rows. A gap is filled if it has no more windows than
/// the first of these, or takes no more rows than the second.
const SHORT_GAP_WINDOWS: i128 = 1000;
const SHORT_GAP_ROWS: i128 = 100_000;

/// Empty windows that were too many to fill: from the end of the one before to the last one's end.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Gap([i128; 2]);

impl Gap {
    pub(crate) fn notice(self) -> Notice {
        let [from, to] = self.0.map(Time);
        let message = format!(
            "the empty windows from {from} to {to} are too many for {FILL}, and were left out; one of those times may be wrong"
        );
        Notice::new(NoticeKind::UnfilledGap, message)
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Filler {
    /// The end of the last window that was reported, and every group so far.
    reported: Option<(i128, Groups)>,
    first_unfilled: Option<Gap>,
}

/// The part of the memory that is for remembering groups.
pub(super) fn budget(plan: &Plan) -> usize {
    let remembers = plan.options().fill && !plan.steps().groups.is_empty();
    if remembers { plan.memory() / 8 } else { 0 }
}

impl Filler {
    /// The end of the window that is reported next, whether or not it is empty.
    pub(super) fn next_end(&self, windowing: &Windowing) -> Option<i128> {
        let (last_end, _) = self.reported.as_ref()?;
        Some(windowing.first_end_from(last_end + 1))
    }

    /// Reports the window that ends at `end`, after the empty ones before it.
    pub(super) fn window(
        &mut self,
        (end, groups): (i128, &Groups),
        windowing: &Windowing,
        plan: &Plan,
        output: &mut impl Output,
    ) -> Result<()> {
        if !plan.options().fill {
            return output.window(Some(end), groups, None);
        }
        self.fill_before(end, windowing, output)?;
        let (last_end, known) = (self.reported).get_or_insert_with(|| (end, Groups::new(plan)));
        output.window(Some(end), groups, Some(Edge::blank(known)))?;
        *last_end = end.max(*last_end);
        (groups.entries()).try_for_each(|entry| remember(known, groups.key(entry), plan))
    }

    /// Reports the windows since the last one that end before `limit`, as empty.
    pub(super) fn fill_before(
        &mut self,
        limit: i128,
        windowing: &Windowing,
        output: &mut impl Output,
    ) -> Result<()> {
        let Some((last_end, known)) = &mut self.reported else {
            return Ok(());
        };
        let most = SHORT_GAP_WINDOWS.max(SHORT_GAP_ROWS / known.len().max(1) as i128);
        if (limit - 1 - *last_end) / windowing.hop() > most {
            let gap = Gap([*last_end, windowing.last_end_before(limit)]);
            output.unfilled(*self.first_unfilled.get_or_insert(gap));
            *last_end = gap.0[1];
        }
        while let end = windowing.first_end_from(*last_end + 1)
            && end < limit
        {
            output.window(Some(end), known, None)?;
            *last_end = end;
        }
        Ok(())
    }

    pub(super) fn first_unfilled(&self) -> Option<Gap> {
        self.first_unfilled
    }

    pub(super) fn bytes(&self) -> usize {
        self.reported.as_ref().map_or(0, |(_, known)| known.bytes())
    }

    pub(super) fn write(&self, out: &mut Encoder<'_>) {
        out.put(&self.reported.as_ref().map(|(last_end, _)| *last_end));
        if let Some((_, known)) = &self.reported {
            out.put(&known.len());
            known.entries().for_each(|it| _ = out.bytes(known.key(it)));
        }
        out.put(&self.first_unfilled.map(|gap| gap.0[0]));
        self.first_unfilled.inspect(|gap| _ = out.put(&gap.0[1]));
    }

    pub(super) fn read(input: &mut Decoder<'_>, plan: &Plan) -> Loaded<Self> {
        let mut filler = Self::default();
        if let Some(last_end) = input.optional_tick()? {
            let (_, known) = filler.reported.insert((last_end, Groups::new(plan)));
            for _ in 0..input.get::<u64>()? {
                let key = input.key()?;
                let is_allowed = key.is_empty() || !plan.steps().groups.is_empty();
                let is_held = is_allowed && known.admit(Key::new(key), plan.context()).is_ok();
                check::intact(is_held, "a group does not fit its plan")?;
            }
        }
        if let Some(from) = input.optional_tick()? {
            filler.first_unfilled = Some(Gap([from, input.tick()?]));
        }
        Ok(filler)
    }
}

fn remember(known: &mut Groups, key: &[u8], plan: &Plan) -> Result<()> {
    known.admit(Key::new(key), plan.context())?;
    if known.len() == 1 || known.bytes() <= usable(budget(plan)) {
        return Ok(());
    }
    let groups = counted(known.len() as u64, "group");
    let message = format!(
        "{FILL} remembers each group in an eighth of {MEMORY}, which cannot hold {groups}: raise it, or use fewer groups"
    );
    Err(Error::new(ErrorKind::Memory, message))
}
