use alloc::{string::String, vec::Vec};

use xxhash_rust::xxh64::xxh64;

/// A value of a Parquet column, which hashes as its plain encoding.
///
/// ```
/// use dipnet_filters::ParquetBloom;
///
/// // The width matters: this is an `INT64` column.
/// let mut ids = ParquetBloom::with_rate(1000, 0.001)?;
/// ids.insert(&7_i64);
/// assert!(ids.contains(&7_i64) && !ids.contains(&7_i32));
/// # Ok::<(), dipnet_filters::Error>(())
/// ```
///
/// | Physical type | Rust type |
/// |---|---|
/// | `INT32` | `i32`, `u32`; `i8`, `i16`, `u8` and `u16`, which are widened to 32 bits |
/// | `INT64` | `i64`, `u64` |
/// | `FLOAT`, `DOUBLE` | `f32`, `f64` |
/// | `BYTE_ARRAY`, `FIXED_LEN_BYTE_ARRAY`, `INT96` | `str`, `String`, `[u8]`, `[u8; N]`, `Vec<u8>` |
///
/// Give a date, time or decimal as the physical value that the column stores. A float is inserted
/// by its bits. A query for either zero looks for both, but a NaN finds only the same NaN.
///
/// The format fixes these encodings, so the trait is sealed.
pub trait ParquetValue: sealed::Plain {}

impl<T: sealed::Plain + ?Sized> ParquetValue for T {}

mod sealed {
    pub trait Plain {
        /// XXH64 with seed 0 of the plain encoding, without a byte array's length.
        fn plain_hash(&self) -> u64;

        /// The hash of an equal value that has another encoding.
        #[inline]
        fn twin_hash(&self) -> Option<u64> {
            None
        }
    }
}
use sealed::Plain;

macro_rules! integer_values {
    ($($integer:ty),+ => $stored:ty) => {$(
        impl Plain for $integer {
            #[inline]
            fn plain_hash(&self) -> u64 {
                xxh64(&<$stored>::from(*self).to_le_bytes(), 0)
            }
        }
    )+};
}
integer_values!(i8, i16, i32 => i32);
integer_values!(u8, u16, u32 => u32);
integer_values!(i64 => i64);
integer_values!(u64 => u64);

macro_rules! float_values {
    ($($float:ty),+) => {$(
        impl Plain for $float {
            #[inline]
            fn plain_hash(&self) -> u64 {
                xxh64(&self.to_le_bytes(), 0)
            }

            #[inline]
            fn twin_hash(&self) -> Option<u64> {
                (*self == 0.0).then(|| (-*self).plain_hash())
            }
        }
    )+};
}
float_values!(f32, f64);

macro_rules! byte_values {
    ($($bytes:ty),+) => {$(
        impl Plain for $bytes {
            #[inline]
            fn plain_hash(&self) -> u64 {
                xxh64(self.as_ref(), 0)
            }
        }
    )+};
}
byte_values!(str, String, [u8], Vec<u8>);

impl<const N: usize> Plain for [u8; N] {
    #[inline]
    fn plain_hash(&self) -> u64 {
        xxh64(self, 0)
    }
}

impl<T: Plain + ?Sized> Plain for &T {
    #[inline]
    fn plain_hash(&self) -> u64 {
        T::plain_hash(self)
    }

    #[inline]
    fn twin_hash(&self) -> Option<u64> {
        T::twin_hash(self)
    }
}
