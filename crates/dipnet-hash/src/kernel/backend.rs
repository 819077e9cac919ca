/// An instruction set that this CPU has. Holding one is the proof, since only detection makes one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Backend(pub(super) Level);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Level {
    Portable,
    #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
    Avx2,
    #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
    Avx512,
}

/// Defines a level's test and its entry point from one list, so that they cannot disagree.
#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
macro_rules! x86_level {
    ($is_available:ident, $run:ident, $($feature:tt),+) => {
        fn $is_available() -> bool {
            #[cfg(feature = "std")]
            return $(std::is_x86_feature_detected!($feature))&&+;
            #[cfg(not(feature = "std"))]
            return cfg!(all($(target_feature = $feature),+));
        }

        $(#[target_feature(enable = $feature)])+
        fn $run<R>(kernel: impl FnOnce() -> R) -> R {
            kernel()
        }
    };
}
#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
x86_level!(
    has_avx2,
    run_avx2,
    "avx2",
    "bmi1",
    "bmi2",
    "lzcnt",
    "popcnt",
    "pclmulqdq"
);
// Ice Lake, Zen 4 and later. Earlier AVX-512 processors slow their clock for it, and take AVX2.
#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
x86_level!(
    has_avx512,
    run_avx512,
    "avx2",
    "bmi1",
    "bmi2",
    "lzcnt",
    "popcnt",
    "pclmulqdq",
    "avx512f",
    "avx512bw",
    "avx512cd",
    "avx512dq",
    "avx512vl",
    "avx512vpopcntdq",
    "vpclmulqdq"
);

#[cfg(feature = "std")]
std::thread_local! {
    static CURRENT: core::cell::Cell<Option<Backend>> = const { core::cell::Cell::new(None) };
}

impl Backend {
    const PORTABLE: Self = Self(Level::Portable);

    /// Every back end that this CPU can run, the widest last. Without `std`, those that the build
    /// enables.
    pub fn available() -> impl Iterator<Item = Self> {
        [
            Some(Self::PORTABLE),
            #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
            has_avx2().then_some(Self(Level::Avx2)),
            #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
            has_avx512().then_some(Self(Level::Avx512)),
        ]
        .into_iter()
        .flatten()
    }

    /// The back end to use: the widest, unless this thread is inside `Backend::force`.
    #[inline]
    pub fn current() -> Self {
        #[cfg(feature = "std")]
        return CURRENT.get().unwrap_or_else(Self::remember_widest);
        #[cfg(not(feature = "std"))]
        return Self::widest();
    }

    fn widest() -> Self {
        Self::available().last().unwrap_or(Self::PORTABLE)
    }

    #[cfg(feature = "std")]
    #[cold]
    fn remember_widest() -> Self {
        let widest = Self::widest();
        CURRENT.set(Some(widest));
        widest
    }

    /// Makes this the current back end on this thread while `work` runs. For tests and benchmarks.
    #[cfg(feature = "std")]
    pub fn force<R>(self, work: impl FnOnce() -> R) -> R {
        let outer = CURRENT.replace(Some(self));
        let result = work();
        CURRENT.set(outer);
        result
    }

    /// `portable`, `avx2` or `avx512`.
    pub fn name(self) -> &'static str {
        match self.0 {
            Level::Portable => "portable",
            #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
            Level::Avx2 => "avx2",
            #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
            Level::Avx512 => "avx512",
        }
    }

    /// Whether this back end multiplies and shifts several 64-bit words faster than one by one.
    #[inline]
    pub fn has_wide_vectors(self) -> bool {
        self != Self::PORTABLE
    }

    /// Whether this back end multiplies a vector of 64-bit words in one instruction.
    #[inline]
    pub fn multiplies_words(self) -> bool {
        match self.0 {
            #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
            Level::Avx512 => true,
            _ => false,
        }
    }

    /// Runs `kernel`, compiled for this instruction set. Only what is inlined gets the wider
    /// instructions, so mark the closure and all that it calls `#[inline(always)]`.
    #[inline(always)]
    pub fn run<R>(self, kernel: impl FnOnce() -> R) -> R {
        match self.0 {
            Level::Portable => kernel(),
            #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
            // SAFETY: this level is made only after `has_avx2`.
            Level::Avx2 => unsafe { run_avx2(kernel) },
            #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
            // SAFETY: this level is made only after `has_avx512`.
            Level::Avx512 => unsafe { run_avx512(kernel) },
        }
    }
}
