use dipnet::Seed;

/// What the user chose for this run.
pub(super) struct Setup {
    seed: u64,
}

impl Setup {
    pub(super) fn new(seed: u64) -> Self {
        Self { seed }
    }

    /// The seed for generating a stream.
    pub(super) fn stream_seed(&self) -> u64 {
        self.seed
    }

    /// The seed for a summary.
    pub(super) fn seed(&self) -> Seed {
        Seed::new(self.seed)
    }
}
