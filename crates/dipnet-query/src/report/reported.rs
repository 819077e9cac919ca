//! What is known of the output so far, besides its rows.

use crate::base::{
    BOUNDS, DECIMAL_MARK, Decoder, Encoder, Loaded, MEMORY, Measure, Notice, NoticeKind, Saved,
    counted,
};
use crate::exec::Gap;
use crate::plan::{Plan, Question};

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Reported {
    /// How many records were passed on.
    pub(crate) passed: u64,
    /// How many rows may or may not pass `HAVING`.
    pub(crate) uncertain_rows: u64,
    pub(crate) has_inexact_rows: bool,
    pub(crate) no_key_stands_out: bool,
    pub(crate) has_uncertain_leader: bool,
    /// Bounds on the greatest count of any group, whether or not it has a row. It is not saved.
    pub(crate) largest: Option<Measure>,
    /// Whether an answer that is made from panes or a log was shrunk or evicted from while it was worked out.
    /// Only a snapshot sets these, so they are not saved.
    pub(crate) has_shrunk: bool,
    pub(crate) has_evicted: bool,
    /// Whether a description took numbers such as `1.234` for missing. It is not saved either.
    pub(crate) has_ambiguous_numbers: bool,
    /// The first gap that was not filled. The state saves it, and each snapshot tells it again.
    pub(crate) unfilled: Option<Gap>,
}

impl Reported {
    pub(crate) fn and(mut self, other: Self) -> Self {
        self.passed = self.passed.saturating_add(other.passed);
        self.uncertain_rows = self.uncertain_rows.saturating_add(other.uncertain_rows);
        self.has_inexact_rows |= other.has_inexact_rows;
        self.no_key_stands_out |= other.no_key_stands_out;
        self.has_uncertain_leader |= other.has_uncertain_leader;
        self.has_shrunk |= other.has_shrunk;
        self.has_ambiguous_numbers |= other.has_ambiguous_numbers;
        self.has_evicted |= other.has_evicted;
        self.unfilled = self.unfilled.or(other.unfilled);
        other
            .largest
            .into_iter()
            .for_each(|count| self.note_count(count));
        self
    }

    pub(super) fn note_count(&mut self, count: Measure) {
        let known = self.largest.unwrap_or(count);
        self.largest = Some(Measure::between(
            known.value().max(count.value()),
            known.lower().max(count.lower()),
            known.upper().max(count.upper()),
        ));
    }

    /// What a user must know of how sure the rows of `plan` are.
    pub(crate) fn notices(&self, plan: &Plan) -> impl Iterator<Item = Notice> {
        let approximate = match plan.question() {
            _ if self.has_shrunk => format!(
                "the data outgrew {MEMORY}, so answers are approximate; {BOUNDS} shows their range"
            ),
            None => {
                format!(
                    "some answers are approximate; Low and High give the range of any, and {BOUNDS} that of distinct counts, percentiles and the like"
                )
            }
            Some(Question::Top | Question::Count | Question::Distinct) => format!(
                "some totals are too large to count, or have too many decimals, so they are approximate; {BOUNDS} shows their range"
            ),
            Some(_) => format!("some answers are approximate; {BOUNDS} shows their range"),
        };
        let uncertain_rows = counted(self.uncertain_rows, "row");
        let notices = [
            (self.has_evicted, NoticeKind::GroupsDropped, format!("there are more groups than {MEMORY} holds, so the largest were kept. They may lack early records, so answers are approximate; {BOUNDS} shows their range")),
            (self.has_shrunk || (self.has_inexact_rows && !self.has_evicted), NoticeKind::Approximate, approximate),
            (self.has_ambiguous_numbers, NoticeKind::AmbiguousNumber, format!("some numbers are counted as missing, since their dot or comma could mark thousands or decimals, as in 1,200; say which mark is decimal with {DECIMAL_MARK}")),
            (self.no_key_stands_out, NoticeKind::NoKeyStandsOut, format!("no key stands out: others may be as frequent as those shown, and more {MEMORY} would tell")),
            (self.has_uncertain_leader, NoticeKind::UncertainLeader, "the first row of a ranking may not be the largest: within the bounds another could be, printed or not".into()),
            (self.uncertain_rows > 0, NoticeKind::UncertainRows, format!("kept {uncertain_rows} whose bounds lie on both sides of HAVING, so that no alert is missed")),
        ];
        let due = notices.into_iter().filter(|(is_due, ..)| *is_due);
        due.map(|(_, kind, message)| Notice::new(kind, message))
            .chain(self.unfilled.map(Gap::notice))
    }
}

impl Saved for Reported {
    fn write(&self, out: &mut Encoder<'_>) {
        out.put(&self.passed)
            .put(&self.uncertain_rows)
            .put(&self.has_inexact_rows)
            .put(&self.no_key_stands_out)
            .put(&self.has_uncertain_leader);
    }

    fn read(input: &mut Decoder<'_>) -> Loaded<Self> {
        Ok(Self {
            passed: input.get()?,
            uncertain_rows: input.get()?,
            has_inexact_rows: input.get()?,
            no_key_stands_out: input.get()?,
            has_uncertain_leader: input.since_version_2()?.unwrap_or(false),
            ..Self::default()
        })
    }
}
