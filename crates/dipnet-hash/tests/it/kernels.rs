use dipnet_hash::{
    Fingerprinter, Item, Seed,
    internal::{BATCH, Backend, Random, cube, cubes, for_each_batch},
};

fn assert_batches_equal_the_loop<T: Item>(item: impl Fn(u64) -> T) {
    for hasher in [Seed::new(1), Seed::secret([7; 16])].map(Fingerprinter::new) {
        for len in [0, 1, 7, BATCH - 1, BATCH, BATCH + 1, 3 * BATCH + 9] {
            let mut random = Random::new(Seed::DEFAULT, 0);
            let items: Vec<T> = (0..len).map(|_| item(random.next_u64())).collect();
            let expected: Vec<u64> = items.iter().map(|item| hasher.fingerprint(item)).collect();
            for backend in Backend::available() {
                let mut found = Vec::new();
                for_each_batch(hasher, backend, &items, |batch| {
                    found.extend_from_slice(batch)
                });
                assert_eq!(found, expected, "{len} items on {}", backend.name());
            }
        }
    }
}

#[test]
fn batches_of_fingerprints_equal_the_loop() {
    assert_batches_equal_the_loop(|bits| bits);
    assert_batches_equal_the_loop(|bits| bits as i64);
    assert_batches_equal_the_loop(|bits| bits as i8);
    assert_batches_equal_the_loop(f64::from_bits);
    assert_batches_equal_the_loop(|bits| Box::new(bits as u32));
    assert_batches_equal_the_loop(|bits| bits.to_string());
    assert_batches_equal_the_loop(|bits| (bits, "x"));
}

/// Reading ahead guesses at addresses, here past both ends of a buffer.
#[test]
fn items_that_share_one_buffer_equal_the_loop_in_either_direction() {
    let hasher = Fingerprinter::new(Seed::DEFAULT);
    let text: String = (0..5 * BATCH).map(|line| format!("{line}\n")).collect();
    for lines in [
        text.lines().collect::<Vec<_>>(),
        text.lines().rev().collect(),
    ] {
        let mut found = Vec::new();
        for_each_batch(hasher, Backend::current(), lines.iter().copied(), |batch| {
            found.extend_from_slice(batch)
        });
        assert!(lines.iter().map(|line| hasher.fingerprint(line)).eq(found));
    }
}

fn schoolbook_multiply(a: u64, b: u64) -> u64 {
    (0..64).rev().fold(0, |product: u64, bit| {
        let doubled = (product << 1) ^ ((product >> 63) * 0b1_1011);
        doubled ^ (a * (b >> bit & 1))
    })
}

#[test]
fn cubes_equal_schoolbook_multiplication() {
    let mut random = Random::new(Seed::DEFAULT, 0);
    let mut keys = vec![0, 1, 2, u64::MAX, 1 << 63];
    keys.extend((0..2000).map(|_| random.next_u64()));
    let expected: Vec<u64> = keys
        .iter()
        .map(|&key| schoolbook_multiply(schoolbook_multiply(key, key), key))
        .collect();
    for backend in Backend::available() {
        let mut found = vec![0; keys.len()];
        cubes(backend, &keys, &mut found);
        assert_eq!(found, expected, "{}", backend.name());
        assert!(backend.force(|| keys.iter().map(|&key| cube(key)).eq(found)));
    }
}

#[test]
fn the_modulus_of_the_cubes_is_irreducible() {
    // Rabin's test. x^(2^64) = x makes every factor's degree divide 64; a reducible modulus would
    // then have only factors whose degree divides 32, and x^(2^32) would be x too.
    let squared = |times| (0..times).fold(2, |power, _| schoolbook_multiply(power, power));
    assert_eq!(squared(64), 2);
    assert_ne!(squared(32), 2);
}

#[test]
fn forcing_a_back_end_lasts_for_the_call() {
    let widest = Backend::available().last().unwrap();
    for backend in Backend::available() {
        assert_eq!(backend.force(Backend::current), backend);
        assert_eq!(Backend::current(), widest);
    }
}
