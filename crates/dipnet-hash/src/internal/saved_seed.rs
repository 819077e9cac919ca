use dipnet_core::{Error, ErrorKind, internal::error};
use serde::{Deserialize, Serialize};
use siphasher::sip::SipHasher13;

use crate::Seed;

/// A seed as a field of a wire struct. Of a secret it holds only a check value, whose presence also
/// says that items go through SipHash.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SavedSeed {
    number: u64,
    secret_check: Option<u64>,
}

impl SavedSeed {
    /// The saved form of `seed`.
    pub fn new(seed: Seed) -> Self {
        Self {
            number: seed.number,
            secret_check: seed.secret.map(check_value),
        }
    }

    /// The seed, if it needs no secret or `secret` is the right one.
    pub fn open(self, secret: Option<[u8; 16]>) -> Result<Seed, Error> {
        let refuse = |why| Err(error::new(ErrorKind::WrongSecret, why));
        match (self.secret_check, secret) {
            (None, _) => Ok(Seed::new(self.number)),
            (Some(_), None) => {
                refuse("the summary was built with a secret, which is needed to open it")
            }
            (Some(check), Some(given)) if check != check_value(given) => {
                refuse("the summary was built with another secret")
            }
            (Some(_), secret) => Ok(Seed {
                number: self.number,
                secret,
            }),
        }
    }
}

fn check_value(secret: [u8; 16]) -> u64 {
    SipHasher13::new_with_key(&secret).hash(b"dipnet secret check")
}

/// Passes if two summaries that are to be combined hash their items alike.
pub fn check_same_seed(ours: Seed, theirs: Seed) -> Result<(), Error> {
    match (ours.secret, theirs.secret) {
        _ if ours == theirs => Ok(()),
        (Some(_), None) | (None, Some(_)) => Err(error::incompatible(
            "one has a secret seed and the other does not",
        )),
        (Some(a), Some(b)) if a != b => {
            Err(error::incompatible("their seeds have different secrets"))
        }
        _ => Err(error::incompatible(format_args!(
            "the seed is {} in one and {} in the other",
            ours.number, theirs.number
        ))),
    }
}
