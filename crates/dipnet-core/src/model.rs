/// The streams for which a summary's guarantee holds.
///
/// The model fixes the type of a weight, so a deletion on a summary of arrivals does not compile.
/// The trait is sealed.
///
/// ```
/// use dipnet::{GeneralTurnstile, linear::CountSketch, prelude::*};
///
/// /// Only a summary that is right for totals of either sign may take refunds.
/// fn refund(sales: &mut impl UpdateWeighted<str, Model = GeneralTurnstile>, product: &str) {
///     sales.update_weighted(product, -1);
/// }
///
/// let mut sales = CountSketch::with_error(0.1, 0.01, Seed::DEFAULT)?;
/// refund(&mut sales, "kettle");
/// assert!(sales.frequency("kettle").contains(-1));
/// # Ok::<(), dipnet::Error>(())
/// ```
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
    ///
    /// ```
    /// use dipnet::{counters::SpaceSaving, prelude::*};
    ///
    /// let mut sold = SpaceSaving::<String>::with_capacity(100)?;
    /// sold.update_weighted("kettle", 3_u64);
    /// assert_eq!(sold.total(), 3);
    /// # Ok::<(), dipnet::Error>(())
    /// ```
    CashRegister, u64
}
stream_model! {
    /// Arrivals and deletions, with no item's total below zero when a question is asked: weights
    /// are `i64`.
    ///
    /// ```
    /// use dipnet::{linear::CountMin, prelude::*};
    ///
    /// let mut stock = CountMin::with_error(0.01, 0.01, Seed::DEFAULT)?;
    /// stock.update_weighted("kettle", 5);
    /// stock.update_weighted("kettle", -2);
    /// assert!(stock.frequency("kettle").contains(3));
    /// # Ok::<(), dipnet::Error>(())
    /// ```
    StrictTurnstile, i64
}
stream_model! {
    /// Arrivals and deletions, with totals of either sign: weights are `i64`.
    ///
    /// ```
    /// use dipnet::{linear::CountSketch, prelude::*};
    ///
    /// let mut balances = CountSketch::with_error(0.1, 0.01, Seed::DEFAULT)?;
    /// balances.update_weighted("ada", -20);
    /// assert!(balances.frequency("ada").contains(-20));
    /// # Ok::<(), dipnet::Error>(())
    /// ```
    GeneralTurnstile, i64
}
stream_model! {
    /// Arrivals with `f64` weights. A weight that is not finite and positive is ignored and
    /// counted.
    ///
    /// ```
    /// use dipnet::{prelude::*, sampling::WeightedReservoir};
    ///
    /// let mut orders = WeightedReservoir::new(10, Seed::DEFAULT)?;
    /// orders.update_weighted("kettle", 24.5);
    /// orders.update_weighted("teapot", f64::NAN);
    /// assert_eq!((orders.total(), orders.ignored()), (24.5, 1));
    /// # Ok::<(), dipnet::Error>(())
    /// ```
    RealWeights, f64
}
