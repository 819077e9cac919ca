use std::panic::{self, AssertUnwindSafe};

use dipnet_core::{ErrorKind, internal::envelope::Envelope};
use dipnet_hash::Seed;

use super::{Contract, SECRET, SEED, Summary};
use crate::assert_refused;

impl<S: Summary, T> Contract<S, T> {
    /// A summary with a secret seed neither prints nor saves it, and opens only with it.
    pub fn keeps_secrets(self) -> Self {
        let (first, second) = self.halves();
        let seed = Seed::secret(SECRET).derive(1);
        let summary = self.fed(seed, first);
        let bytes = summary.to_bytes();
        assert!(
            !SECRET
                .chunks(8)
                .any(|half| bytes.windows(8).any(|saved| saved == half)),
            "the secret is saved"
        );
        assert!(
            !format!("{summary:?}").contains(&format!("{SECRET:?}")),
            "the secret is printed"
        );
        assert_refused(S::from_bytes(&bytes), ErrorKind::WrongSecret, "secret");
        assert_refused(
            S::from_bytes_with_secret(&bytes, [0; 16]),
            ErrorKind::WrongSecret,
            "secret",
        );

        let json = serde_json::to_string(&summary).expect("a summary serialises");
        let Err(refusal) = serde_json::from_str::<S>(&json) else {
            panic!("it deserialises without its secret")
        };
        assert!(refusal.to_string().contains("deserialize_with_secret"));
        let deserialize = |secret| {
            S::deserialize_with_secret(&mut serde_json::Deserializer::from_str(&json), secret)
        };
        assert!(deserialize([0; 16]).is_err(), "another secret opens it");
        self.assert_same(
            &deserialize(SECRET).expect("the right secret opens it"),
            &summary,
            "through serde with a secret",
        );

        let mut opened =
            S::from_bytes_with_secret(&bytes, SECRET).expect("the right secret opens it");
        self.feed_all(&mut opened, second);
        self.assert_same(
            &opened,
            &self.fed(seed, &self.stream),
            "going on with a secret",
        );
        self
    }

    pub(super) fn check_saving(&self) {
        let full = self.full();
        let len = self.stream.len();
        for stop in [0, 1, 2, 3, 17, len / 7, len / 3, len / 2, len - 1, len] {
            let (before, after) = self.stream.split_at(stop);
            let saved = self.fed(SEED, before);
            let mut opened = S::from_bytes(&saved.to_bytes()).expect("a saved summary opens");
            self.assert_same(&opened, &saved, &format!("opened after {stop} inputs"));
            self.feed_all(&mut opened, after);
            self.assert_same(&opened, &full, &format!("going on after {stop} inputs"));
        }
        let json = serde_json::to_string(&full).expect("a summary serialises");
        assert_eq!(
            json,
            serde_json::to_string(&full.to_bytes()).unwrap(),
            "serde carries other bytes"
        );
        self.assert_same(
            &serde_json::from_str(&json).expect("a summary deserialises"),
            &full,
            "through serde",
        );
    }

    pub(super) fn check_damage(&self) {
        let bytes = self.full().to_bytes();
        for at in 0..bytes.len() {
            assert_refused(S::from_bytes(&bytes[..at]), ErrorKind::Damaged, "summary");
            let mut flipped = bytes.clone();
            flipped[at] ^= 0xff;
            assert_refused(S::from_bytes(&flipped), ErrorKind::Damaged, "summary");
        }
        let envelope = Envelope::parse(&bytes).expect("a saved summary is in an envelope");
        let other_kind = Envelope {
            kind: !envelope.kind,
            ..envelope
        };
        assert_refused(
            S::from_bytes(&other_kind.to_bytes()),
            ErrorKind::WrongType,
            "expected",
        );
        let later = Envelope {
            version: envelope.version + 1,
            ..envelope
        };
        assert_refused(
            S::from_bytes(&later.to_bytes()),
            ErrorKind::UnsupportedVersion,
            "version",
        );

        self.for_each_forgery(|mut summary| {
            (self.answer)(&summary);
            self.feed_all(&mut summary, &self.stream[..64]);
            (self.answer)(&summary);
            _ = summary.to_bytes();
        });
    }

    /// Changes the body under a valid checksum. Loading must take little memory, and whatever loads
    /// must go through `use_it` without a panic.
    pub(super) fn for_each_forgery(&self, use_it: impl Fn(S)) {
        // They are the same on every CPU, and take minutes on one that is emulated.
        if std::env::var_os("DIPNET_SKIP_FORGERIES").is_some() {
            return;
        }
        for inputs in [&self.stream[..3], &self.stream] {
            let bytes = self.fed(SEED, inputs).to_bytes();
            let envelope = Envelope::parse(&bytes).expect("a saved summary is in an envelope");
            // serde reserves up to 1 MiB for a list before it reads the elements.
            let memory_limit = (4 << 20) + 64 * bytes.len() as u64;
            for at in places(envelope.body.len()) {
                let byte = envelope.body[at];
                let patches: [&[u8]; 7] = [
                    &[!byte],
                    &[byte.wrapping_add(1)],
                    &[byte.wrapping_sub(1)],
                    &[0; 8],
                    &[0xff; 8],
                    &(1_u64 << 27).to_le_bytes(),
                    &f64::INFINITY.to_le_bytes(),
                ];
                for patch in patches {
                    let mut body = envelope.body.to_vec();
                    body[at..]
                        .iter_mut()
                        .zip(patch)
                        .for_each(|(old, new)| *old = *new);
                    let forged = Envelope {
                        body: &body,
                        ..envelope
                    }
                    .to_bytes();
                    let survived = panic::catch_unwind(AssertUnwindSafe(|| {
                        let mut opened = None;
                        let used =
                            allocation_counter::measure(|| opened = S::from_bytes(&forged).ok());
                        assert!(
                            used.bytes_max <= memory_limit,
                            "loading took {} bytes",
                            used.bytes_max
                        );
                        opened.map(&use_it);
                    }));
                    assert!(
                        survived.is_ok(),
                        "with {patch:02x?} at byte {at} of the body, after {} inputs",
                        inputs.len()
                    );
                }
            }
        }
    }
}

/// Every place near the two ends, where the parameters are, and a sample of those between.
fn places(len: usize) -> impl Iterator<Item = usize> {
    let stride = (len / 256) | 1;
    (0..len).filter(move |&at| at < 192 || len - at <= 64 || at % stride == 0)
}
