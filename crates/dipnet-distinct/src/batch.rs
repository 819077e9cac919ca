//! Sifting a batch of fingerprints. Few of them change a distinct count, and which do is
//! unpredictable, so a branch for each would cost more than the work.

/// Moves the fingerprints that `keep` accepts to the front without a branch, and returns them.
#[inline(always)]
pub(crate) fn retain(fingerprints: &mut [u64], keep: impl Fn(u64) -> bool) -> &[u64] {
    let mut kept = 0;
    for index in 0..fingerprints.len() {
        let fingerprint = fingerprints[index];
        fingerprints[kept] = fingerprint;
        kept += usize::from(keep(fingerprint));
    }
    &fingerprints[..kept]
}
