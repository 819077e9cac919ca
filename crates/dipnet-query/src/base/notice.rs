//! What a user should know about an answer, besides its rows.

use std::fmt;

/// The subject of a [`Notice`], which has an example.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum NoticeKind {
    /// Records lacked a key or a number, or had a value that a function could not read.
    Missing,
    /// Fields that should be numbers were other text.
    NotANumber,
    /// Numbers such as `1.234` appeared among decimal commas, or `1,234` among points.
    AmbiguousNumber,
    /// Records had no time.
    NoTime,
    /// Records came after their window had closed.
    Late,
    /// A time lay far ahead of the others. It closed no window, but `--last` goes by it.
    WildTime,
    /// Some answers are estimates with bounds, most often because the data outgrew the memory.
    Approximate,
    /// There were too many groups, so the largest were kept.
    GroupsDropped,
    /// The bounds are too wide to say that any key is more frequent than the rest.
    NoKeyStandsOut,
    /// The bounds of some rows lie on both sides of `HAVING`, and those rows were kept.
    UncertainRows,
    /// `uniq` may drop new keys, or a filter passes more than it was sized to.
    FalsePositives,
    /// The bounds allow another key or group, printed or not, to rank before the first row.
    UncertainLeader,
    /// `Time` read some times in a way that may not be meant, such as without a year.
    AmbiguousTime,
    /// A run of empty windows was too long to fill.
    UnfilledGap,
}

/// One line for the user, about what was left out or is not exact.
///
/// ```
/// use dipnet_query::{Executor, NoticeKind, Options, Plan, Record};
///
/// let mut run = Executor::new(&Plan::from_sql("SELECT Sum(x) FROM s", &Options::new())?[0])?;
/// run.feed([Record::new().field("x", "NaN")], &mut Vec::new())?;
///
/// let notice = &run.notices()[0];
/// assert_eq!(notice.kind(), NoticeKind::Missing);
/// assert!(notice.to_string().starts_with("left out 1 record"));
/// # Ok::<(), dipnet_query::Error>(())
/// ```
///
/// Its wording may change between releases, so programs should go by its kind.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notice {
    kind: NoticeKind,
    message: String,
}

impl Notice {
    pub(crate) fn new(kind: NoticeKind, message: impl Into<String>) -> Self {
        Self {
            kind,
            message: message.into(),
        }
    }

    /// What the notice is about. An executor gives at most one notice of each kind.
    pub fn kind(&self) -> NoticeKind {
        self.kind
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

/// "1 record" or "2 records".
pub(crate) fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
