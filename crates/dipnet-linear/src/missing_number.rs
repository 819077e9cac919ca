use dipnet_core::{
    Error, ErrorKind, Fresh, MemorySize, Merge, Update,
    internal::{check, envelope::Kind, error},
};
use dipnet_hash::internal::impl_persist;
use serde::{Deserialize, Serialize};

const KIND: Kind = Kind {
    id: 0x0306,
    version: 1,
    name: "MissingNumber",
};

/// Which one of the numbers 1 to n has not come, when each of the others has come once?
///
/// ```
/// use dipnet_linear::MissingNumber;
///
/// let mut packets = MissingNumber::new();
/// packets.extend([5, 1, 4, 2]);
/// assert_eq!(packets.by_sum(Some(5))?, 3);
/// assert_eq!(packets.by_xor(None)?, 3);
/// # Ok::<(), dipnet_linear::Error>(())
/// ```
///
/// # Guarantee
///
/// Both answers are exact, for any n up to `u64::MAX`. A stream with repeats or strangers is
/// refused where that shows, and may otherwise give a wrong number. Then the two methods usually
/// disagree. [`MissingNumbers`](crate::MissingNumbers) finds several, and checks its answer.
///
/// # Cost
///
/// Three words: the count, the sum and the XOR. Updates and queries take O(1).
///
/// # Merging
///
/// Summaries merge to the same state as one pass.
///
/// # Source
///
/// Muthukrishnan, "Data streams: algorithms and applications", 2005.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MissingNumber {
    count: u64,
    /// Modulo 2⁶⁴, which is enough since the answer is below that.
    sum: u64,
    xor: u64,
}

impl MissingNumber {
    /// A summary of no numbers.
    pub fn new() -> Self {
        Self::default()
    }

    /// The missing number, as the sum of 1 to `n` less that of the stream. An unknown `n` is one
    /// more than the [`total`](Self::total), since the missing number may be the largest.
    ///
    /// # Errors
    ///
    /// Unless exactly `n` − 1 numbers have come, and their sum leaves one from 1 to `n`.
    pub fn by_sum(&self, n: Option<u64>) -> Result<u64, Error> {
        self.find(n, |n| {
            let all = u128::from(n) * (u128::from(n) + 1) / 2;
            (all as u64).wrapping_sub(self.sum)
        })
    }

    /// The same, as the XOR of 1 to `n` with that of the stream.
    ///
    /// # Errors
    ///
    /// Unless exactly `n` − 1 numbers have come, and their XOR leaves one from 1 to `n`.
    pub fn by_xor(&self, n: Option<u64>) -> Result<u64, Error> {
        // Each aligned run of four numbers cancels.
        self.find(n, |n| [n, 1, n ^ 1, 0][(n % 4) as usize] ^ self.xor)
    }

    /// Forgets every number.
    pub fn clear(&mut self) {
        *self = Self::new();
    }

    /// How many numbers have come. It stops at `u64::MAX`.
    pub fn total(&self) -> u64 {
        self.count
    }

    fn find(&self, n: Option<u64>, remainder: impl Fn(u64) -> u64) -> Result<u64, Error> {
        let n = check::range("n", n.unwrap_or(self.count.saturating_add(1)), 1..=u64::MAX)?;
        if self.count != n - 1 {
            return Err(error::new(
                ErrorKind::InvalidInput,
                format_args!(
                    "{} numbers have come, but 1 to {n} less one are {}",
                    self.count,
                    n - 1
                ),
            ));
        }
        Some(remainder(n))
            .filter(|missing| (1..=n).contains(missing))
            .ok_or_else(|| not_a_subset(n))
    }

    fn to_wire(&self) -> Wire {
        let Self { count, sum, xor } = *self;
        Wire { count, sum, xor }
    }

    fn from_wire(Wire { count, sum, xor }: Wire, _: Option<[u8; 16]>) -> Result<Self, Error> {
        check::intact(
            sum % 2 == xor % 2,
            "one of the sum and the XOR is odd and the other even",
        )?;
        Ok(Self { count, sum, xor })
    }
}

pub(crate) fn not_a_subset(n: u64) -> Error {
    error::new(
        ErrorKind::InvalidInput,
        format_args!("the stream repeats a number, or has one that is not from 1 to {n}"),
    )
}

impl Update<u64> for MissingNumber {
    #[inline]
    fn update(&mut self, number: &u64) {
        self.extend([*number]);
    }

    fn update_batch<'a>(&mut self, numbers: impl IntoIterator<Item = &'a u64>) {
        self.extend(numbers.into_iter().copied());
    }
}

impl Extend<u64> for MissingNumber {
    #[inline]
    fn extend<I: IntoIterator<Item = u64>>(&mut self, numbers: I) {
        // A count that need not saturate lets the loop vectorise.
        let start = (0, self.sum, self.xor);
        let (count, sum, xor) = numbers
            .into_iter()
            .fold(start, |(count, sum, xor), number| {
                (count + 1, sum.wrapping_add(number), xor ^ number)
            });
        let count = self.count.saturating_add(count);
        *self = Self { count, sum, xor };
    }
}

impl Merge for MissingNumber {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        self.count = self.count.saturating_add(other.count);
        self.sum = self.sum.wrapping_add(other.sum);
        self.xor ^= other.xor;
        Ok(())
    }
}

impl Fresh for MissingNumber {
    fn fresh(&self, _part: u64) -> Self {
        Self::new()
    }
}

impl MemorySize for MissingNumber {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire {
    count: u64,
    sum: u64,
    xor: u64,
}

impl_persist!(KIND, MissingNumber);
