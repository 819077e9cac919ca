//! Sifting a batch of fingerprints. Few of them change a distinct count, and which do is
//! unpredictable, so a branch for each would cost more than the work.

/// The most fingerprints that are sifted at once: one for each bit of a mask.
pub(crate) const SIEVE: usize = 64;

/// Those of at most [`SIEVE`] `fingerprints` that `keep` accepts. All are tested at once, with no
/// branch and no store.
#[inline(always)]
pub(crate) fn sift(fingerprints: &[u64], keep: impl Fn(u64) -> bool) -> Sifted<'_> {
    let mut mask = 0;
    for (index, &fingerprint) in fingerprints.iter().enumerate() {
        mask |= u64::from(keep(fingerprint)) << index;
    }
    Sifted { fingerprints, mask }
}

/// The fingerprints that passed, in order.
pub(crate) struct Sifted<'a> {
    fingerprints: &'a [u64],
    mask: u64,
}

impl<'a> Sifted<'a> {
    /// Those of `fingerprints` whose bit is set in `mask`.
    #[inline(always)]
    pub(crate) fn new(fingerprints: &'a [u64], mask: u64) -> Self {
        Self { fingerprints, mask }
    }
}

impl Iterator for Sifted<'_> {
    type Item = u64;

    #[inline(always)]
    fn next(&mut self) -> Option<u64> {
        // An empty mask points past the end.
        let fingerprint = *self.fingerprints.get(self.mask.trailing_zeros() as usize)?;
        self.mask &= self.mask - 1;
        Some(fingerprint)
    }
}
