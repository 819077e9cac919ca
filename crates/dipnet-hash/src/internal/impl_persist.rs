//! Turns a pair of conversions to and from a wire struct into `Persist` and serde's traits. It is
//! here, and not in dipnet-core, so that it can use the vector kernel for the checksum.

/// Implements `Persist`, `Serialize` and `Deserialize` for a type with these private methods:
///
/// ```text
/// fn to_wire(&self) -> Wire<'_>;
/// fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error>;
/// ```
///
/// Call it as `impl_persist!(KIND, CountMin)` or `impl_persist!(KIND, Reservoir<T>, T: Key)`.
///
/// A kind with several versions names its own loader, which takes the bytes and the secret:
/// `impl_persist!(open = Self::open, KIND, DdSketch)`.
///
/// With `impl_persist!(copying, KIND, BlockedBloom)`, `from_wire` has a third parameter, through
/// which it copies its array: see `envelope::open_copying`.
#[doc(hidden)]
#[macro_export]
macro_rules! __impl_persist {
    (open = $open:expr, $kind:expr, $summary:ty $(, $($generics:tt)+)?) => {
        const _: () = {
            use $crate::internal::{
                Xxh3,
                dipnet_core::{Persist, internal::{envelope, persist::{self, serde}}},
            };

            impl<$($($generics)+)?> Persist for $summary {
                fn to_bytes(&self) -> persist::Vec<u8> {
                    envelope::seal_with::<Xxh3>($kind, &self.to_wire())
                }
                fn from_bytes(bytes: &[u8]) -> Result<Self, $crate::Error> {
                    $open(bytes, None).map_err(persist::blame_file)
                }
                fn from_bytes_with_secret(bytes: &[u8], secret: [u8; 16]) -> Result<Self, $crate::Error> {
                    $open(bytes, Some(secret)).map_err(persist::blame_file)
                }
            }

            impl<$($($generics)+)?> serde::Serialize for $summary {
                fn serialize<Out: serde::Serializer>(&self, serializer: Out) -> Result<Out::Ok, Out::Error> {
                    serializer.serialize_bytes(&Persist::to_bytes(self))
                }
            }

            impl<'de, $($($generics)+)?> serde::Deserialize<'de> for $summary {
                fn deserialize<In: serde::Deserializer<'de>>(deserializer: In) -> Result<Self, In::Error> {
                    persist::deserialize(deserializer)
                }
            }
        };
    };
    (copying, $kind:expr, $summary:ty) => {
        $crate::__impl_persist!(
            open = |bytes, secret| {
                use $crate::internal::dipnet_core::internal::envelope;
                envelope::open_copying($kind, bytes, |wire, file| Self::from_wire(wire, secret, file))
            },
            $kind, $summary
        );
    };
    ($kind:expr, $summary:ty $(, $($generics:tt)+)?) => {
        $crate::__impl_persist!(
            open = |bytes, secret| {
                use $crate::internal::{Xxh3, dipnet_core::internal::envelope};
                Self::from_wire(envelope::open_with::<Xxh3, _>($kind, bytes)?, secret)
            },
            $kind, $summary $(, $($generics)+)?
        );
    };
}
