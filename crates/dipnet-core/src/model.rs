/// The streams for which a summary's guarantee holds.
///
/// The model fixes the type of a weight, so a deletion on a summary of arrivals does not compile.
/// The trait is sealed.
pub trait StreamModel: sealed::Sealed {
    /// The type of one update's weight.
    type Weight: Copy;
}

mod sealed {
    pub trait Sealed {}
}

macro_rules! stream_model {
    ($(#[$doc:meta])* $name:ident, $weight:ty) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug)]
        #[non_exhaustive]
        pub struct $name;

        impl sealed::Sealed for $name {}

        impl StreamModel for $name {
            type Weight = $weight;
        }
    };
}

stream_model! {
    /// Arrivals only: weights are `u64`.
    CashRegister, u64
}
stream_model! {
    /// Arrivals and deletions, with no item's total below zero when a question is asked: weights
    /// are `i64`.
    StrictTurnstile, i64
}
stream_model! {
    /// Arrivals and deletions, with totals of either sign: weights are `i64`.
    GeneralTurnstile, i64
}
stream_model! {
    /// Arrivals with `f64` weights. A weight that is not finite and positive is ignored and
    /// counted.
    RealWeights, f64
}
