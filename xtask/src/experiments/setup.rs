use dipnet::Seed;
use rayon::prelude::*;

/// How much evidence to gather.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Effort {
    Quick,
    Usual,
    Full,
}

/// What the user chose for this run.
pub(super) struct Setup {
    /// Chooses the generated streams, and through [`Setup::seed`] the hash functions.
    pub(super) seed: u64,
    pub(super) effort: Effort,
}

impl Setup {
    /// The seed for a summary that is built once.
    pub(super) fn seed(&self) -> Seed {
        Seed::new(self.seed)
    }

    /// The size of a stream: `usual`, or a tenth of it in a quick run.
    pub(super) fn size(&self, usual: usize) -> usize {
        if self.effort == Effort::Quick {
            usual / 10
        } else {
            usual
        }
    }

    /// Runs `trial` with independent seeds, on all threads, and returns the results in the order of
    /// the seeds. `usual` is how many seeds a usual run takes.
    pub(super) fn over_seeds<R: Send>(
        &self,
        usual: u64,
        trial: impl Fn(Seed) -> anyhow::Result<R> + Sync,
    ) -> anyhow::Result<Vec<R>> {
        let seeds = match self.effort {
            Effort::Quick => (usual / 10).max(20),
            Effort::Usual => usual,
            Effort::Full => usual.max(10_000),
        };
        (0..seeds)
            .into_par_iter()
            .map(|index| trial(self.seed().derive(index)))
            .collect()
    }
}
