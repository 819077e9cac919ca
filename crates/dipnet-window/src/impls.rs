//! Implementations that many summaries share word for word.

/// A short `Debug` that prints the named accessors.
macro_rules! debug_by_accessors {
    ($summary:ident $(<$parameter:ident>)?: $($accessor:ident),+) => {
        impl$(<$parameter>)? core::fmt::Debug for $summary$(<$parameter>)? {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                f.debug_struct(stringify!($summary))
                    $(.field(stringify!($accessor), &self.$accessor()))+
                    .finish_non_exhaustive()
            }
        }
    };
}
pub(crate) use debug_by_accessors;

/// `Extend` for a type that has no faster way to take many items than one at a time.
macro_rules! extends_by_update {
    ($summary:ty, $item:ty $(, where $parameter:ident: $($bounds:tt)+)?) => {
        impl$(<$parameter: $($bounds)+>)? Extend<$item> for $summary {
            #[inline]
            fn extend<I: IntoIterator<Item = $item>>(&mut self, items: I) {
                for item in items {
                    dipnet_core::Update::<$item>::update(self, &item);
                }
            }
        }
    };
}
pub(crate) use extends_by_update;

/// `update_batch_at` as a loop over `update_at`. The brackets hold the item's type and its bounds, if
/// it is generic.
macro_rules! batches_at_by_update {
    ($item:ty $(, [$parameter:ident] where $($bounds:tt)+)?) => {
        /// Takes all of `items` at one [tick](crate#time), as `update_at` would.
        pub fn update_batch_at<'a $(, $parameter)?>(&mut self, tick: u64, items: impl IntoIterator<Item = &'a $item>)
        $(where $parameter: ?Sized + 'a, $($bounds)+)?
        {
            items.into_iter().for_each(|item| self.update_at(tick, item));
        }
    };
}
pub(crate) use batches_at_by_update;

/// The ways to feed a type that has the fields `clock`, `seed` and `hasher`, and a method
/// `take(tick, fingerprint)`. Two more arguments are the length of the shortest batch that pays, and a
/// faster way to take its fingerprints a tick apart.
macro_rules! takes_hashed_items {
    ($summary:ident) => {
        takes_hashed_items!(
            $summary,
            64,
            |summary: &mut $summary, fingerprints: &[u64]| {
                for &fingerprint in fingerprints {
                    summary.take(summary.clock.next(), fingerprint);
                }
            }
        );
    };
    ($summary:ident, $short:literal, $take_batch:expr) => {
        impl $summary {
            /// Takes one occurrence of `item` at the given [tick](crate#time).
            #[inline]
            pub fn update_at<T: dipnet_hash::Item + ?Sized>(&mut self, tick: u64, item: &T) {
                self.take(tick, self.hasher.fingerprint(item));
            }

            /// Takes all of `items` at one [tick](crate#time), as `update_at` would.
            pub fn update_batch_at<'a, T: dipnet_hash::Item + ?Sized + 'a>(
                &mut self,
                tick: u64,
                items: impl IntoIterator<Item = &'a T>,
            ) {
                use dipnet_hash::internal::{Backend, for_each_batch};

                for_each_batch(self.hasher, Backend::current(), items, |fingerprints| {
                    fingerprints
                        .iter()
                        .for_each(|&fingerprint| self.take(tick, fingerprint));
                });
            }

            /// The seed that chose the hash functions.
            pub fn seed(&self) -> dipnet_hash::Seed {
                self.seed
            }
        }

        impl<T: dipnet_hash::Item + ?Sized> dipnet_core::Update<T> for $summary {
            #[inline]
            fn update(&mut self, item: &T) {
                self.update_at(self.clock.next(), item);
            }

            #[inline]
            fn update_batch<'a>(&mut self, items: impl IntoIterator<Item = &'a T>)
            where
                T: 'a,
            {
                self.extend(items);
            }
        }

        impl<T: dipnet_hash::Item> Extend<T> for $summary {
            #[inline]
            fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
                use dipnet_hash::internal::{Backend, for_each_batch, is_shorter};

                let items = items.into_iter();
                if is_shorter(&items, $short) {
                    return items.for_each(|item| dipnet_core::Update::<T>::update(self, &item));
                }
                for_each_batch(self.hasher, Backend::current(), items, |fingerprints| {
                    ($take_batch)(self, fingerprints);
                });
            }
        }
    };
}
pub(crate) use takes_hashed_items;
