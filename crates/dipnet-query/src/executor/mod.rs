//! Runs a plan.

mod merge;
mod overlap;
mod pair;
mod plumbing;
mod trend;

use std::borrow::Borrow;
use std::slice;
use std::sync::{Mutex, MutexGuard, PoisonError};

use dipnet::MemorySize;
use dipnet::internal::check;

use crate::aggregate::Rows;
use crate::base::{
    Decoder, Encoder, Error, ErrorKind, IGNORE_CASE, KEY, Loaded, Notice, NoticeKind, Result, Sink,
    Syntax, Time, counted,
};
use crate::exec::{Batch, MissingValues, Pushed, Record, State};
use crate::plan::{Plan, Question};
use crate::question::check_fill;
use crate::report::{Ask, Reported, Reporter, View};

pub use overlap::{KeySet, Overlaps};
pub use plumbing::Plumbing;
pub use trend::{TrendOrder, Trends};

/// The size of the batches that `feed` makes.
const FED_RECORDS: usize = 256;
const FED_BYTES: usize = 64 << 10;

/// A plan and what it has learned of its stream.
///
/// [`feed`](Self::feed) or [`push`](Self::push) gives it records in the order of the input, and
/// passes on what is ready: records, alerts and windows that close. [`snapshot`](Self::snapshot)
/// gives the rest of the answer, at the end of the input or at any moment before.
///
/// ```
/// use dipnet::Persist;
/// use dipnet_query::{Executor, Options, Plan, Question, Record};
///
/// let plan = Plan::new(Question::Top, Options::new().limit(1))?;
/// let (mut here, mut there, mut rows) = (Executor::new(&plan)?, Executor::new(&plan)?, Vec::new());
/// here.feed(["/home", "/cart"].map(|path| Record::new().text(path)), &mut rows)?;
/// there.feed([Record::new().text("/home")], &mut rows)?;
///
/// here.merge(&Executor::from_bytes(&there.to_bytes())?)?;
/// here.snapshot(&mut rows)?;
/// assert_eq!(format!("{} {}", rows[0][0], rows[0][1]), "2 /home");
/// # Ok::<(), dipnet_query::Error>(())
/// ```
///
/// # Guarantee
///
/// Answers are exact while the data fits the plan's memory, and percentiles within 1%. After that
/// each [`Measure`](crate::Measure) has bounds, and a [`Notice`] says so. With too many groups a
/// question keeps the largest, and SQL, whose rows may be alerts, stops with an error.
///
/// The output depends only on the plan and the records. It is the same however they are cut into
/// batches, and whether or not the executor was saved and loaded between two of them.
///
/// # Cost
///
/// The state stays within [`Options::memory`](crate::Options::memory). Merging holds both states
/// for a moment, and saving holds the file twice. A record takes constant time, amortised, for each
/// aggregate. Closing a hopping window takes time in the logarithm of how many overlap.
#[derive(Debug)]
pub struct Executor {
    plan: Plan,
    view: View,
    state: State,
    records: u64,
    /// The position of the first record.
    origin: u64,
    untimed: u64,
    missing: MissingValues,
    syntax: Syntax,
    attachment: Vec<u8>,
    /// Of the records and the closed windows that have gone to a sink.
    reported: Reported,
    /// Of the latest snapshot.
    snapshot_reported: Mutex<Reported>,
}

impl Executor {
    /// Starts to run `plan`.
    ///
    /// Fails if the memory cannot hold the plan's fixed parts, such as a Bloom filter.
    pub fn new(plan: &Plan) -> Result<Self> {
        State::new(plan).map(|state| Self::with_state(plan.clone(), state))
    }

    /// Starts to run a plan of [`Question::Filter`], with the result of a [`Question::Bloom`].
    ///
    /// Fails unless both ignore case or neither does, and their keys have as many fields.
    pub fn filtering(plan: &Plan, members: Self) -> Result<Self> {
        let mismatch = |why: &str| Error::new(ErrorKind::Mismatch, why);
        let (ours, theirs) = (plan.options(), members.plan.options());
        let (Some(Question::Filter { .. }), Some(state)) =
            (plan.question(), members.state.into_filter())
        else {
            return Err(mismatch("this is not a filter: `bloom` makes one"));
        };
        let (our_fields, their_fields) = (ours.key.len().max(1), theirs.key.len().max(1));
        if our_fields != their_fields {
            return Err(mismatch(&format!(
                "the filter's keys have {their_fields} field(s), but {KEY} gives {our_fields}"
            )));
        }
        if ours.ignore_case != theirs.ignore_case {
            let with = if theirs.ignore_case {
                "with"
            } else {
                "without"
            };
            return Err(mismatch(&format!(
                "the filter was built {with} {IGNORE_CASE}, and must be used {with} it"
            )));
        }
        Ok(Self::with_state(plan.clone(), state))
    }

    fn with_state(plan: Plan, state: State) -> Self {
        Self {
            view: View::of(&plan),
            missing: MissingValues::new(plan.steps()),
            plan,
            state,
            records: 0,
            origin: 0,
            untimed: 0,
            syntax: Syntax::default(),
            attachment: Vec::new(),
            reported: Reported::default(),
            snapshot_reported: Mutex::default(),
        }
    }

    /// The plan that is being run.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// How many records have been pushed, whether or not the plan used them.
    pub fn records(&self) -> u64 {
        self.records
    }

    /// Whether a `LIMIT` has all its rows, so that later records would change nothing.
    pub fn is_done(&self) -> bool {
        self.state.rows_left() == Some(0)
    }

    /// Takes the next records of the stream, and gives `sink` what they make ready. Messages
    /// number them as lines, from the first of the stream.
    ///
    /// Fails as [`push`](Self::push) does, and on a record of 1 GiB or more.
    pub fn feed<R: Borrow<Record>>(
        &mut self,
        records: impl IntoIterator<Item = R>,
        sink: &mut dyn Sink,
    ) -> Result<()> {
        let (mut batch, mut buffer) = (Batch::new(slice::from_ref(&self.plan)), Vec::new());
        for record in records {
            let line = self.records.saturating_add(batch.len() as u64 + 1);
            let added = record.borrow().add_to(&mut batch, &mut buffer, line);
            if added.is_err() || batch.len() == FED_RECORDS || buffer.len() > FED_BYTES {
                self.push(&mut batch, &buffer, sink).and(added)?;
                batch.clear();
                buffer.clear();
            }
        }
        self.push(&mut batch, &buffer, sink)
    }

    /// Takes the next records of the stream without copying them. `buffer` is what the batch's
    /// spans refer to.
    ///
    /// If a record is refused, those before it have been taken. After any other error the state
    /// may hold part of the batch, and the run should end.
    ///
    /// # Panics
    ///
    /// If the batch was not made for this plan or an equal one.
    pub fn push(&mut self, batch: &mut Batch, buffer: &[u8], sink: &mut dyn Sink) -> Result<()> {
        batch.prepare(buffer);
        let (records, stages) = (&batch.records, &batch.stages);
        let stage = stages.iter().find(|stage| stage.plan.is(&self.plan));
        let stage = stage
            .or_else(|| stages.iter().find(|stage| stage.plan == self.plan))
            .expect("the batch was made for this plan");
        let last_rows =
            (self.state.rows_left()).filter(|left| *left <= stage.prepared.indexes.len());
        let cut = last_rows.map(|rows| stage.cut_to(rows, records, buffer));
        let stage = cut.as_ref().unwrap_or(stage);
        let count = stage.taken(records);

        let before = self.records.wrapping_add(self.origin);
        let pushed = Pushed {
            stage,
            records,
            count,
            rows: Rows {
                columns: &stage.prepared,
                buffer,
                before,
            },
        };
        self.records = self.records.saturating_add(count as u64);
        self.missing.absorb(&stage.missing.borrow(), |index| {
            records.line(index as usize)
        });
        let untimed = pushed.times().iter().filter(|time| time.is_none()).count();
        self.untimed = self.untimed.saturating_add(untimed as u64);
        if count > 0 {
            self.syntax = records.syntax;
        }
        let (state, mut reporter) = self.reporting(sink);
        state.push(pushed, reporter.plan, &mut reporter)?;
        stage
            .refusal
            .get()
            .map_or(Ok(()), |refusal| Err(refusal.error(records)))
    }

    fn reporting<'a>(&'a mut self, sink: &'a mut dyn Sink) -> (&'a mut State, Reporter<'a>) {
        (
            &mut self.state,
            Reporter {
                plan: &self.plan,
                view: &self.view,
                syntax: self.syntax,
                reported: &mut self.reported,
                sink,
            },
        )
    }

    /// Lets time pass while no record arrives, as if one with the time `now` had.
    pub fn advance_to(&mut self, now: Time, sink: &mut dyn Sink) -> Result<()> {
        match self.reporting(sink) {
            (State::Windows(windows), mut reporter) => {
                windows.advance(now.0, reporter.plan, &mut reporter)
            }
            (State::Sessions(sessions), mut reporter) => {
                sessions.advance(now.0, reporter.plan, &mut reporter)
            }
            (state, reporter) => {
                let recent = state.recent().filter(|_| reporter.plan.clock().is_some());
                recent.into_iter().for_each(|recent| recent.advance(now.0));
                Ok(())
            }
        }
    }

    /// Gives the answer so far, open windows included, and changes nothing.
    pub fn snapshot(&self, sink: &mut dyn Sink) -> Result<()> {
        let mut reported = Reported::default();
        let result = self.report(&self.view, &mut reported, sink);
        *self.snapshot_reported() = reported;
        result
    }

    fn report(&self, view: &View, reported: &mut Reported, sink: &mut dyn Sink) -> Result<()> {
        let (plan, syntax) = (&self.plan, self.syntax);
        let mut reporter = Reporter {
            plan,
            view,
            syntax,
            reported,
            sink,
        };
        if let Some(answer) = self.state.report(plan, &mut reporter)? {
            reported.has_shrunk |= answer.has_shrunk;
            reported.has_evicted |= answer.has_evicted;
        }
        Ok(())
    }

    fn snapshot_reported(&self) -> MutexGuard<'_, Reported> {
        self.snapshot_reported
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// Changes what later rows show. It fails if the result cannot answer that.
    pub fn ask(&mut self, ask: &Ask) -> Result<()> {
        let view = self.view.asked(ask, &self.plan)?;
        if ask.fills() {
            check_fill(self.plan.question(), self.plan.steps())?;
            self.adopt(&self.plan.with_options(|options| options.fill = true));
        }
        self.view = view;
        Ok(())
    }

    /// What the user should know about the rows so far, those of the latest snapshot included.
    pub fn notices(&self) -> Vec<Notice> {
        let mut reported = self.reported.and(*self.snapshot_reported());
        reported.has_shrunk |= self.state.has_shrunk();
        reported.has_evicted |= self.state.has_evicted();
        let untimed = (self.untimed > 0).then(|| {
            let records = counted(self.untimed, "record");
            Notice::new(
                NoticeKind::NoTime,
                format!("left out {records} with no time"),
            )
        });
        (self.missing.notices(self.plan.steps()))
            .chain(self.state.notices(&self.plan))
            .chain(untimed)
            .chain(reported.notices(&self.plan))
            .collect()
    }

    /// Whether the saved form would show keys, groups or records as they were in the input.
    pub fn holds_raw_keys(&self) -> bool {
        self.state.holds_raw_keys(&self.plan)
    }

    /// Goes on under `plan`, which asks the same.
    pub(crate) fn adopt(&mut self, plan: &Plan) {
        self.state.adopt(plan);
        self.plan = plan.clone();
    }

    pub(crate) fn write(&self, out: &mut Encoder<'_>) {
        out.bytes(&self.attachment)
            .put(&self.records)
            .put(&self.untimed);
        out.put(&self.syntax.decimal_mark)
            .put(&self.syntax.empty_is_null)
            .put(&self.reported);
        self.missing.write(out);
        self.state.write(out, &self.plan);
    }

    pub(crate) fn read(plan: Plan, input: &mut Decoder<'_>) -> Loaded<Self> {
        Self::read_head(plan, input)?.read_body(input)
    }

    fn read_body(mut self, input: &mut Decoder<'_>) -> Loaded<Self> {
        self.state.read_body(input, &self.plan).map(|()| self)
    }

    /// Reads all but the bulk of the state.
    fn read_head(plan: Plan, input: &mut Decoder<'_>) -> Loaded<Self> {
        let (attachment, records, untimed) = (input.bytes()?.to_vec(), input.get()?, input.get()?);
        check::intact(
            untimed <= records,
            "more records lack a time than there are",
        )?;
        let (syntax, reported) = (
            Syntax {
                decimal_mark: input.get()?,
                empty_is_null: input.get()?,
            },
            input.get()?,
        );
        let missing = MissingValues::read(input, plan.steps())?;
        let state = State::read_head(input, &plan)?;
        Ok(Self {
            attachment,
            records,
            untimed,
            syntax,
            reported,
            missing,
            ..Self::with_state(plan, state)
        })
    }
}

impl Clone for Executor {
    fn clone(&self) -> Self {
        Self {
            plan: self.plan.clone(),
            view: self.view.clone(),
            state: self.state.clone(),
            missing: self.missing.clone(),
            attachment: self.attachment.clone(),
            snapshot_reported: Mutex::new(*self.snapshot_reported()),
            ..*self
        }
    }
}

/// What is charged to the budget: at least what the keys, groups and windows have allocated.
impl MemorySize for Executor {
    fn memory_bytes(&self) -> usize {
        self.state.bytes()
    }
}
