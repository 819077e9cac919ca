//! Files saved by earlier builds, in each crate's `tests/golden`. They are append-only: running the
//! tests with `DIPNET_BLESS=1` writes those that are missing, and never replaces one.

use std::{env, fs, path::PathBuf};

use dipnet_core::{Merge, internal::envelope::Envelope};

use super::{Contract, MergeLaw, Summary};

impl<S: Summary, T> Contract<S, T> {
    /// This build saves the bytes of the golden file `name`, and the file of each format version so
    /// far opens, gives its recorded answer and takes more updates.
    pub fn matches_golden(self, name: &str) -> Self {
        self.matches_golden_since(1, name)
    }

    /// As [`matches_golden`](Self::matches_golden), for a form that came with the version `oldest`.
    pub fn matches_golden_since(self, oldest: u16, name: &str) -> Self {
        self.open_golden_files(oldest, name);
        self
    }

    /// As [`matches_golden`](Self::matches_golden), and each file merges with a summary of the rest
    /// of the stream, as `law` says.
    pub fn matches_and_merges_golden(self, name: &str, law: MergeLaw) -> Self
    where
        S: Merge,
    {
        let rest = self.fed(law.seed_of(0), self.halves().1);
        for mut summary in self.open_golden_files(1, name) {
            let (before, mut one_pass) = (summary.to_bytes(), summary.clone());
            summary.merge(&rest).expect("a golden file merges");
            if law == MergeLaw::SameState {
                self.feed_all(&mut one_pass, self.halves().1);
                self.assert_same(&summary, &one_pass, "a golden file merged with the rest");
            } else {
                assert!(summary.to_bytes() != before, "the merge changed nothing");
            }
            S::from_bytes(&summary.to_bytes()).expect("a merged golden file saves and opens");
        }
        self
    }

    /// The summary in each version's file, which holds the first half of the stream.
    fn open_golden_files(&self, oldest: u16, name: &str) -> Vec<S> {
        let (first, second) = self.halves();
        let current = self.fed(super::SEED, first);
        let bytes = current.to_bytes();
        let version = Envelope::parse(&bytes)
            .expect("a saved summary is in an envelope")
            .version;
        // Cargo runs a crate's tests in that crate's folder.
        let path = |version, extension| {
            PathBuf::from(format!("tests/golden/{name}.v{version}.{extension}"))
        };
        if env::var_os("DIPNET_BLESS").is_some() && !path(version, "bin").exists() {
            fs::create_dir_all("tests/golden").unwrap();
            fs::write(path(version, "bin"), &bytes).unwrap();
            fs::write(path(version, "txt"), (self.answer)(&current) + "\n").unwrap();
        }
        let read = |path: PathBuf| {
            fs::read(&path).unwrap_or_else(|error| {
                panic!(
                    "{}: {error}; DIPNET_BLESS=1 writes a new golden file",
                    path.display()
                )
            })
        };
        assert!(
            read(path(version, "bin")) == bytes,
            "{name} saves other bytes than its golden file"
        );

        let open = |version| {
            let summary = S::from_bytes(&read(path(version, "bin"))).expect("a golden file opens");
            assert_eq!(
                (self.answer)(&summary) + "\n",
                String::from_utf8_lossy(&read(path(version, "txt")))
            );
            let mut continued = summary.clone();
            self.feed_all(&mut continued, second);
            assert_eq!(
                (self.answer)(&continued),
                (self.answer)(&self.full()),
                "going on from {name} v{version}"
            );
            summary
        };
        (oldest..=version).map(open).collect()
    }
}
