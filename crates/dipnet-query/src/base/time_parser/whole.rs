//! A time that is a whole number of nine to sixteen digits, as most epoch times are.

/// The number that `text` is, read eight digits at a time.
#[inline(always)]
pub(super) fn number(text: &[u8]) -> Option<u64> {
    let (9..=16, Some(first), Some(last)) = (text.len(), text.first_chunk(), text.last_chunk())
    else {
        return None;
    };
    let [first, last] = [*first, *last].map(|bytes| u64::from_le_bytes(bytes) ^ each(b'0'));
    let is_over_nine = |digits: u64| digits | digits.wrapping_add(each(6));
    if (is_over_nine(first) | is_over_nine(last)) & each(0xf0) != 0 {
        return None;
    }
    // The shift drops the digits that the two halves share, and puts zeros before the others.
    Some(value(first << (8 * (16 - text.len()))) * 100_000_000 + value(last))
}

const fn each(byte: u8) -> u64 {
    u64::from_le_bytes([byte; 8])
}

/// The value of eight digits, of which the first is in the lowest byte. Neighbours are joined into
/// numbers of two digits, then four, then eight.
#[inline(always)]
fn value(digits: u64) -> u64 {
    let twos = (digits * 10 + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (twos * 100 + (twos >> 16)) & 0x0000_ffff_0000_ffff;
    (fours.wrapping_mul(10_000) + (fours >> 32)) & 0xffff_ffff
}

#[cfg(test)]
mod tests {
    #[test]
    fn agrees_with_the_standard_library_on_every_length_and_stray_byte() {
        for digits in [
            "99999999999999999",
            "17381088001234560",
            "00000000000000001",
        ] {
            for len in 0..=digits.len() {
                let text = &digits[..len];
                let expected = text.parse().ok().filter(|_| (9..=16).contains(&len));
                assert_eq!(super::number(text.as_bytes()), expected, "{text}");
                for (at, byte) in (0..len).flat_map(|at| (0..=255).map(move |byte: u8| (at, byte)))
                {
                    let mut changed = text.as_bytes().to_vec();
                    changed[at] = byte;
                    assert!(byte.is_ascii_digit() || super::number(&changed).is_none());
                }
            }
        }
    }
}
