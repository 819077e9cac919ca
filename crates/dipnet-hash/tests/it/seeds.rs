use std::collections::HashSet;

use dipnet_hash::{
    CarterWegman, ErrorKind, Fingerprinter, MultiplyAddShift, MultiplyShift, Polynomial, Seed,
    internal::{Random, SavedSeed},
};

#[test]
fn neighbouring_seeds_share_no_fingerprints_of_short_keys() {
    let mut seen = HashSet::new();
    for hasher in (0..16).map(|number| Fingerprinter::new(Seed::new(number))) {
        for byte in 0..=255_u8 {
            assert!(seen.insert(hasher.fingerprint(&[byte])));
            assert!(seen.insert(hasher.fingerprint(&byte)));
        }
    }
}

#[test]
fn seeds_derivations_and_purposes_give_unrelated_streams() {
    let mut seen = HashSet::new();
    for root in [
        Seed::new(0),
        Seed::new(1),
        Seed::secret([0; 16]),
        Seed::secret([1; 16]),
    ] {
        let twice = (0..64).map(|pair| root.derive(pair / 8).derive(pair % 8));
        for seed in (0..8)
            .map(|index| root.derive(index))
            .chain(twice)
            .chain([root])
        {
            for purpose in 0..8 {
                assert!(seen.insert(Random::new(seed, purpose).next_u64()));
            }
        }
    }
}

#[test]
fn a_derived_secret_seed_opens_with_the_same_secret_only() {
    let seed = Seed::secret([7; 16]).derive(3);
    let saved = SavedSeed::new(seed);
    assert_eq!(saved.open(Some([7; 16])), Ok(seed));
    for wrong in [None, Some([8; 16])] {
        assert_eq!(
            saved.open(wrong).unwrap_err().kind(),
            ErrorKind::WrongSecret
        );
    }
}

#[test]
fn debug_output_does_not_depend_on_the_secret() {
    let shown = |secret| {
        let seed = Seed::secret(secret);
        format!(
            "{:?}",
            (
                seed,
                Fingerprinter::new(seed),
                MultiplyShift::new(8, seed),
                Random::new(seed, 0)
            )
        )
    };
    assert_eq!(shown([1; 16]), shown([2; 16]));
}

#[test]
fn bounded_draws_are_unbiased_where_scaling_alone_is_not() {
    // Scaling a word to this bound without rejection gives multiples of three half of the time.
    let mut random = Random::new(Seed::DEFAULT, 0);
    let multiples = (0..30_000)
        .filter(|_| random.below(3 << 62).is_multiple_of(3))
        .count();
    assert!((9_600..10_400).contains(&multiples), "{multiples}");
}

#[test]
fn keys_a_mersenne_prime_apart_do_not_collide() {
    for seed in (0..20).map(Seed::new) {
        let family = CarterWegman::new(1 << 40, seed).unwrap();
        assert_ne!(family.hash(5), family.hash(5 + (1 << 61) - 1));
    }
}

#[test]
fn bad_parameters_are_named() {
    let seed = Seed::DEFAULT;
    for (error, name) in [
        (MultiplyShift::new(0, seed).unwrap_err(), "bits"),
        (MultiplyShift::new(65, seed).unwrap_err(), "bits"),
        (
            MultiplyAddShift::new((1 << 32) + 1, seed).unwrap_err(),
            "range",
        ),
        (CarterWegman::new(0, seed).unwrap_err(), "range"),
        (
            Polynomial::new(usize::MAX, 2, seed).unwrap_err(),
            "independence",
        ),
    ] {
        assert_eq!(error.kind(), ErrorKind::InvalidParameter);
        assert!(error.to_string().starts_with(name), "{error}");
    }
}
