use alloc::{
    borrow::{Cow, ToOwned},
    boxed::Box,
    rc::Rc,
    string::String,
    vec::Vec,
};
use core::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    ptr,
};

use crate::{Fingerprinter, fingerprint::Class};

/// A value that summaries can hash.
///
/// It stands in for `std::hash::Hash`, whose bytes differ between platforms and releases and so
/// cannot be saved.
///
/// - Text and byte strings hash as their bytes.
/// - Integers hash by value: `7_u32` equals `7_i64`, and `-1` differs from `u64::MAX`.
/// - Floats hash by value, with one zero and one NaN. `7.0` differs from `7`.
/// - `bool`, `char` and IP addresses are each a class of their own.
/// - References and smart pointers hash as what they point to.
/// - A tuple's fields are kept apart, and their order matters.
///
/// Your own type delegates to a tuple of its fields:
///
/// ```
/// use dipnet_hash::{Fingerprinter, Item};
///
/// struct Endpoint { host: String, port: u16 }
///
/// impl Item for Endpoint {
///     fn fingerprint(&self, hasher: &Fingerprinter) -> u64 {
///         (&self.host, self.port).fingerprint(hasher)
///     }
/// }
/// ```
pub trait Item {
    /// The item's 64 bits under `hasher`. Equal items must give equal bits.
    fn fingerprint(&self, hasher: &Fingerprinter) -> u64;

    /// Whether, under a public seed, the fingerprint is the mixer applied to `unmixed`. A batch
    /// then gathers the unmixed words and mixes them with vector instructions.
    #[doc(hidden)]
    const IS_WORD: bool = false;

    #[doc(hidden)]
    fn unmixed(&self, _hasher: &Fingerprinter) -> u64 {
        0
    }

    /// Where hashing reads memory outside `self`, the nearest place first, and 0 for none. A batch
    /// guesses from these where its next items lie.
    #[doc(hidden)]
    fn addresses(&self) -> [usize; 2] {
        [0; 2]
    }
}

/// Items that are a class and 64 bits.
macro_rules! word_items {
    ($($item:ty),+ => |$value:ident| $word:expr) => {$(
        impl Item for $item {
            const IS_WORD: bool = true;

            #[inline(always)]
            fn fingerprint(&self, hasher: &Fingerprinter) -> u64 {
                let $value = *self;
                let (class, bits) = $word;
                hasher.of_word(class, bits)
            }

            #[inline(always)]
            fn unmixed(&self, hasher: &Fingerprinter) -> u64 {
                let $value = *self;
                let (class, bits) = $word;
                hasher.unmixed(class, bits)
            }
        }
    )+};
}
word_items!(u8, u16, u32, u64, usize => |value| (Class::Natural, value as u64));
word_items!(i8, i16, i32, i64, isize => |value| {
    (if value < 0 { Class::Negative } else { Class::Natural }, value as u64)
});
word_items!(f32 => |value| (Class::Float, canonical_bits(value.into())));
word_items!(f64 => |value| (Class::Float, canonical_bits(value)));
word_items!(bool => |value| (Class::Bool, u64::from(value)));
word_items!(char => |value| (Class::Char, u64::from(value)));
word_items!(Ipv4Addr => |value| (Class::Ipv4, u64::from(value.to_bits())));

#[inline(always)]
fn canonical_bits(value: f64) -> u64 {
    // `f64::NAN`'s bits are not promised to stay the same. Adding zero turns -0.0 into 0.0.
    if value.is_nan() {
        0x7ff8_0000_0000_0000
    } else {
        (value + 0.0).to_bits()
    }
}

impl Item for u128 {
    #[inline]
    fn fingerprint(&self, hasher: &Fingerprinter) -> u64 {
        match u64::try_from(*self) {
            Ok(narrow) => narrow.fingerprint(hasher),
            Err(_) => hasher.of_word(Class::WideNatural, hasher.of_bytes(&self.to_le_bytes())),
        }
    }
}

impl Item for i128 {
    #[inline]
    fn fingerprint(&self, hasher: &Fingerprinter) -> u64 {
        match (u128::try_from(*self), i64::try_from(*self)) {
            (Ok(natural), _) => natural.fingerprint(hasher),
            (_, Ok(narrow)) => narrow.fingerprint(hasher),
            _ => hasher.of_word(Class::WideNegative, hasher.of_bytes(&self.to_le_bytes())),
        }
    }
}

impl Item for Ipv6Addr {
    #[inline]
    fn fingerprint(&self, hasher: &Fingerprinter) -> u64 {
        hasher.of_word(Class::Ipv6, hasher.of_bytes(&self.octets()))
    }
}

impl Item for IpAddr {
    #[inline]
    fn fingerprint(&self, hasher: &Fingerprinter) -> u64 {
        match self {
            Self::V4(address) => address.fingerprint(hasher),
            Self::V6(address) => address.fingerprint(hasher),
        }
    }
}

macro_rules! byte_items {
    ($($item:ty),+) => {$(
        impl Item for $item {
            #[inline(always)]
            fn fingerprint(&self, hasher: &Fingerprinter) -> u64 {
                hasher.of_bytes(self.as_ref())
            }

            #[inline(always)]
            fn addresses(&self) -> [usize; 2] {
                [self.as_ptr().addr(), 0]
            }
        }
    )+};
}
byte_items!(str, String, [u8], Vec<u8>);

impl<const N: usize> Item for [u8; N] {
    #[inline(always)]
    fn fingerprint(&self, hasher: &Fingerprinter) -> u64 {
        hasher.of_bytes(self)
    }
}

macro_rules! pointer_item {
    ($pointer:ty $(, $bound:path)?) => {
        impl<T: Item + ?Sized $(+ $bound)?> Item for $pointer {
            const IS_WORD: bool = T::IS_WORD;

            #[inline(always)]
            fn fingerprint(&self, hasher: &Fingerprinter) -> u64 {
                T::fingerprint(self, hasher)
            }

            #[inline(always)]
            fn unmixed(&self, hasher: &Fingerprinter) -> u64 {
                T::unmixed(self, hasher)
            }

            #[inline(always)]
            fn addresses(&self) -> [usize; 2] {
                [ptr::from_ref::<T>(self).addr(), T::addresses(self)[0]]
            }
        }
    };
}
pointer_item!(&T);
pointer_item!(&mut T);
pointer_item!(Box<T>);
pointer_item!(Rc<T>);
#[cfg(target_has_atomic = "ptr")]
pointer_item!(alloc::sync::Arc<T>);
pointer_item!(Cow<'_, T>, ToOwned);

macro_rules! tuple_item {
    ($arity:literal: $($field:ident $index:tt),+) => {
        impl<$($field: Item),+> Item for ($($field,)+) {
            #[inline]
            fn fingerprint(&self, hasher: &Fingerprinter) -> u64 {
                let mut state: u64 = $arity;
                $(state = hasher.of_word(Class::Tuple, state.wrapping_add(self.$index.fingerprint(hasher)));)+
                state
            }
        }
    };
}
tuple_item!(1: A 0);
tuple_item!(2: A 0, B 1);
tuple_item!(3: A 0, B 1, C 2);
tuple_item!(4: A 0, B 1, C 2, D 3);
tuple_item!(5: A 0, B 1, C 2, D 3, E 4);
tuple_item!(6: A 0, B 1, C 2, D 3, E 4, F 5);
