//! What `run` tells the fuzz targets.

use std::path::Path;
use std::sync::LazyLock;
use std::{env, fs};

/// Targets share programs, since each is slow to build.
pub fn is_target(name: &str) -> bool {
    static TARGET: LazyLock<String> = LazyLock::new(|| env::var("DIPNET_FUZZ").unwrap_or_default());
    *TARGET == name
}

/// Adds inputs to the corpus.
pub fn write_seeds(seeds: impl IntoIterator<Item = impl AsRef<[u8]>>) {
    if let Some(corpus) = env::var_os("DIPNET_CORPUS") {
        for (number, seed) in seeds.into_iter().enumerate() {
            fs::write(Path::new(&corpus).join(format!("seed-{number}")), seed).unwrap();
        }
    }
}
