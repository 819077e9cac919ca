//! Most times in a log differ from the one before only in their seconds.

use super::SECOND;
use super::scan::Scan;

/// The last time that was read in full, less its seconds.
#[derive(Clone, Debug, Default)]
pub(super) struct Minute {
    /// The text on either side of the seconds and their fraction.
    before: Vec<u8>,
    after: Vec<u8>,
    /// In nanoseconds since 1970.
    start: Option<i128>,
}

impl Minute {
    /// Before 1973, some zones changed their offset in the middle of a minute.
    const FIRST: i64 = 100_000_000;

    /// The time that `text` spells, if it is in this minute and spelled the same way.
    #[inline]
    pub(super) fn read(&self, text: &[u8]) -> Option<i128> {
        let (start, (before, rest)) = (self.start?, text.split_at_checked(self.before.len())?);
        let (nanoseconds, after) = seconds(rest)?;
        (same(before, &self.before) && same(after, &self.after))
            .then(|| start + i128::from(nanoseconds))
    }

    pub(super) fn forget(&mut self) {
        self.start = None;
    }

    /// Notes that `text` spells `time`.
    pub(super) fn learn(&mut self, text: &[u8], time: jiff::Timestamp) {
        self.forget();
        let is_clock = |part: &[u8]| {
            matches!(
                part,
                [
                    b' ' | b'T' | b':',
                    b'0'..=b'2',
                    b'0'..=b'9',
                    b':',
                    _,
                    _,
                    b':'
                ]
            )
        };
        let Some(at) = text.windows(7).position(is_clock).map(|at| at + 7) else {
            return;
        };
        let within = time.as_second() % 60 * SECOND + i64::from(time.subsec_nanosecond());
        if let Some((nanoseconds, after)) = seconds(&text[at..])
            && nanoseconds == within
            && time.as_second() >= Self::FIRST
        {
            text[..at].clone_into(&mut self.before);
            after.clone_into(&mut self.after);
            self.start = Some(time.as_nanosecond() - i128::from(within));
        }
    }
}

/// The nanoseconds that `text` begins with, as in `05.250`, and the rest of it.
#[inline]
fn seconds(text: &[u8]) -> Option<(i64, &[u8])> {
    let [tens @ b'0'..=b'5', ones @ b'0'..=b'9', rest @ ..] = text else {
        return None;
    };
    let mut scan = Scan(rest);
    let whole = i64::from((tens - b'0') * 10 + (ones - b'0'));
    Some((whole * SECOND + i64::from(scan.fraction(b".,")), scan.0))
}

/// Equality, without a call to `memcmp` for the lengths that times have.
#[inline(always)]
fn same(a: &[u8], b: &[u8]) -> bool {
    a.len() == b.len()
        && match a.len() {
            0 => true,
            1 => a[0] == b[0],
            16..=32 => {
                a.first_chunk::<16>() == b.first_chunk() && a.last_chunk::<16>() == b.last_chunk()
            }
            _ => a == b,
        }
}
