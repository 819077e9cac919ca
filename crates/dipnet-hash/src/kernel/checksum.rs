//! The checksum of a saved summary on the CPU's widest vectors, and while its bytes are copied.
//! `xxhash-rust` chooses its vectors at compile time, and reads the bytes again after the copy.
//!
//! This is the path for long inputs in the XXH3 specification, with the default secret and no seed.

use alloc::vec::Vec;
use core::{mem::MaybeUninit, ops::Range};

use dipnet_core::internal::envelope::Checksum;
use xxhash_rust::xxh3::xxh3_64;

use super::Backend;

const STRIPE: usize = 64;
const BLOCK: usize = 16 * STRIPE;

/// Fewer bytes than this are copied first, and summed later.
const LONG: usize = 4 * BLOCK;

type Lanes = [u64; STRIPE / 8];

const PRIME32: [u64; 3] = [0x9e37_79b1, 0x85eb_ca77, 0xc2b2_ae3d];
const PRIME64: [u64; 5] = [
    0x9e37_79b1_85eb_ca87,
    0xc2b2_ae3d_27d4_eb4f,
    0x1656_67b1_9e37_79f9,
    0x85eb_ca77_c2b2_ae63,
    0x27d4_eb2f_1656_67c5,
];
const SECRET: [u8; 192] = [
    0xb8, 0xfe, 0x6c, 0x39, 0x23, 0xa4, 0x4b, 0xbe, 0x7c, 0x01, 0x81, 0x2c, 0xf7, 0x21, 0xad, 0x1c,
    0xde, 0xd4, 0x6d, 0xe9, 0x83, 0x90, 0x97, 0xdb, 0x72, 0x40, 0xa4, 0xa4, 0xb7, 0xb3, 0x67, 0x1f,
    0xcb, 0x79, 0xe6, 0x4e, 0xcc, 0xc0, 0xe5, 0x78, 0x82, 0x5a, 0xd0, 0x7d, 0xcc, 0xff, 0x72, 0x21,
    0xb8, 0x08, 0x46, 0x74, 0xf7, 0x43, 0x24, 0x8e, 0xe0, 0x35, 0x90, 0xe6, 0x81, 0x3a, 0x26, 0x4c,
    0x3c, 0x28, 0x52, 0xbb, 0x91, 0xc3, 0x00, 0xcb, 0x88, 0xd0, 0x65, 0x8b, 0x1b, 0x53, 0x2e, 0xa3,
    0x71, 0x64, 0x48, 0x97, 0xa2, 0x0d, 0xf9, 0x4e, 0x38, 0x19, 0xef, 0x46, 0xa9, 0xde, 0xac, 0xd8,
    0xa8, 0xfa, 0x76, 0x3f, 0xe3, 0x9c, 0x34, 0x3f, 0xf9, 0xdc, 0xbb, 0xc7, 0xc7, 0x0b, 0x4f, 0x1d,
    0x8a, 0x51, 0xe0, 0x4b, 0xcd, 0xb4, 0x59, 0x31, 0xc8, 0x9f, 0x7e, 0xc9, 0xd9, 0x78, 0x73, 0x64,
    0xea, 0xc5, 0xac, 0x83, 0x34, 0xd3, 0xeb, 0xc3, 0xc5, 0x81, 0xa0, 0xff, 0xfa, 0x13, 0x63, 0xeb,
    0x17, 0x0d, 0xdd, 0x51, 0xb7, 0xf0, 0xda, 0x49, 0xd3, 0x16, 0x55, 0x26, 0x29, 0xd4, 0x68, 0x9e,
    0x2b, 0x16, 0xbe, 0x58, 0x7d, 0x47, 0xa1, 0xfc, 0x8f, 0xf8, 0xb8, 0xd1, 0x7a, 0xd0, 0x31, 0xce,
    0x45, 0xcb, 0x3a, 0x8f, 0x95, 0x16, 0x04, 0x28, 0xaf, 0xd7, 0xfb, 0xca, 0xbb, 0x4b, 0x40, 0x7e,
];

/// XXH3-64 of a buffer, of which the first `summed` bytes are already in `lanes`.
#[derive(Debug)]
pub struct Xxh3 {
    lanes: Lanes,
    /// Whole blocks, and never all of the buffer: the last block is summed in another way.
    summed: usize,
}

impl Default for Xxh3 {
    #[inline]
    fn default() -> Self {
        let ([a, b, c], [v, w, x, y, z]) = (PRIME32, PRIME64);
        Self {
            lanes: [c, v, w, x, y, b, z, a],
            summed: 0,
        }
    }
}

impl Checksum for Xxh3 {
    #[inline(always)]
    fn append(&mut self, buffer: &mut Vec<u8>, bytes: &[u8]) {
        if bytes.len() < LONG {
            buffer.extend_from_slice(bytes);
        } else {
            self.append_long(buffer, bytes);
        }
    }

    fn copy(&mut self, frame: &[u8], part: Range<usize>, out: &mut Vec<u8>) {
        let Some(kernel) =
            Kernel::current().filter(|_| part.len() >= LONG && part.start >= self.summed)
        else {
            return out.extend_from_slice(&frame[part]);
        };
        let start = part.start.next_multiple_of(BLOCK);
        out.extend_from_slice(&frame[part.start..start]);
        kernel.sum(&mut self.lanes, &frame[self.summed..start], &KEYS.0);
        self.summed = start + kernel.sum_and_copy(&mut self.lanes, &frame[start..part.end], out);
    }

    fn finish(mut self, buffer: &[u8]) -> u64 {
        let Some(kernel) = Kernel::current().filter(|_| buffer.len() > BLOCK / 2) else {
            return xxh3_64(buffer);
        };
        kernel.sum(
            &mut self.lanes,
            &buffer[self.summed..buffer.len() - 1],
            &KEYS.0,
        );
        let last_stripe = &buffer[buffer.len() - STRIPE..];
        kernel.sum(
            &mut self.lanes,
            last_stripe,
            &[secret(SECRET.len() - STRIPE - 7)],
        );
        let mut sum = (buffer.len() as u64).wrapping_mul(PRIME64[0]);
        let (lanes, keys) = (
            self.lanes,
            bytemuck::cast::<_, Lanes>(secret(11)).map(u64::from_le),
        );
        for at in [0, 2, 4, 6] {
            let product =
                u128::from(lanes[at] ^ keys[at]) * u128::from(lanes[at + 1] ^ keys[at + 1]);
            sum = sum.wrapping_add(product as u64 ^ (product >> 64) as u64);
        }
        sum = (sum ^ sum >> 37).wrapping_mul(0x1656_6791_9e37_79f9);
        sum ^ sum >> 32
    }
}

impl Xxh3 {
    fn append_long(&mut self, buffer: &mut Vec<u8>, bytes: &[u8]) {
        let Some(kernel) = Kernel::current() else {
            return buffer.extend_from_slice(bytes);
        };
        let (head, rest) = bytes.split_at(buffer.len().wrapping_neg() % BLOCK);
        buffer.extend_from_slice(head);
        kernel.sum(&mut self.lanes, &buffer[self.summed..], &KEYS.0);
        self.summed = buffer.len() + kernel.sum_and_copy(&mut self.lanes, rest, buffer);
    }
}

type Stripes = [[u8; STRIPE]];
type Room<'a> = Option<&'a mut [[MaybeUninit<u8>; STRIPE]]>;

/// A version of `take` that this CPU can run.
#[derive(Clone, Copy)]
struct Kernel(unsafe fn(&mut Lanes, &Stripes, &Stripes, Room<'_>));

impl Kernel {
    fn current() -> Option<Self> {
        match Backend::current().0 {
            #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
            super::backend::Level::Avx2 => Some(Self(avx2::take)),
            #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
            super::backend::Level::Avx512 => Some(Self(avx512::take)),
            _ => None,
        }
    }

    /// Sums the whole stripes of `bytes`, which start a block. Those after the last whole block
    /// are mixed with `keys`.
    fn sum(self, lanes: &mut Lanes, bytes: &[u8], keys: &Stripes) {
        // SAFETY: `current` has checked the CPU.
        unsafe { self.0(lanes, bytes.as_chunks().0, keys, None) };
    }

    /// Appends `bytes` to `out`, and sums all their blocks but the last. Gives the bytes summed.
    fn sum_and_copy(self, lanes: &mut Lanes, bytes: &[u8], out: &mut Vec<u8>) -> usize {
        let (blocks, last) = bytes.split_at((bytes.len() - 1) / BLOCK * BLOCK);
        out.reserve(bytes.len());
        let room = out.spare_capacity_mut()[..blocks.len()].as_chunks_mut().0;
        // SAFETY: `current` has checked the CPU. `take` writes all of `room`, which `out` then gains.
        unsafe {
            self.0(lanes, blocks.as_chunks().0, &[], Some(room));
            out.set_len(out.len() + blocks.len());
        }
        out.extend_from_slice(last);
        blocks.len()
    }
}

#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
super::widths::at_both_widths! {
    pub(super) fn take(lanes: &mut Lanes, stripes: &Stripes, rest_keys: &Stripes, room: Room<'_>) {
        let mut sums = *lanes;
        let (blocks, rest) = stripes.as_chunks::<{ BLOCK / STRIPE }>();
        let keys: Lanes = bytemuck::cast(secret(SECRET.len() - STRIPE));
        let scrambled = |sums: Lanes| -> Lanes {
            core::array::from_fn(|at| (sums[at] ^ sums[at] >> 47 ^ keys[at]).wrapping_mul(PRIME32[0]))
        };
        if let Some(room) = room {
            assert!(rest.is_empty() && room.len() == stripes.len());
            for (block, room) in blocks.iter().zip(room.as_chunks_mut::<{ BLOCK / STRIPE }>().0) {
                sums = scrambled(with_stripes(sums, block, &KEYS.0, |at, stripe| {
                    let room = room[at].as_mut_ptr().cast::<Vector>();
                    for (at, vector) in stripe.into_iter().enumerate() {
                        // SAFETY: the vectors of a stripe fill its room.
                        unsafe { store(room.add(at), vector) };
                    }
                }));
            }
        } else {
            for block in blocks {
                sums = scrambled(with_stripes(sums, block, &KEYS.0, |_, _| ()));
            }
        }
        *lanes = with_stripes(sums, rest, rest_keys, |_, _| ());
    }

    fn with_stripes(
        lanes: Lanes,
        stripes: &Stripes,
        keys: &Stripes,
        mut visit: impl FnMut(usize, [Vector; STRIPE / size_of::<Vector>()]),
    ) -> Lanes {
        type Vectors = [Vector; STRIPE / size_of::<Vector>()];
        // Each word also goes to the neighbouring lane. Summing the words apart saves a shuffle.
        let (mut products, mut sums): (Vectors, Vectors) = (bytemuck::cast(lanes), bytemuck::Zeroable::zeroed());
        for (number, &stripe) in stripes.iter().enumerate() {
            let words: Vectors = bytemuck::cast(stripe);
            let keys: Vectors = bytemuck::cast(keys[number]);
            visit(number, words);
            for at in 0..words.len() {
                let keyed = xor(words[at], keys[at]);
                products[at] = add(products[at], multiply_halves(keyed, shift_right::<32>(keyed)));
                sums[at] = add(sums[at], words[at]);
            }
        }
        bytemuck::cast::<Vectors, _>(core::array::from_fn(|at| add(products[at], shuffle_halves::<0b0100_1110>(sums[at]))))
    }
}

#[inline(always)]
const fn secret(offset: usize) -> [u8; STRIPE] {
    *SECRET
        .split_at(offset)
        .1
        .first_chunk()
        .expect("within the secret")
}

/// The part of the secret for each stripe of a block. In the secret itself nearly all straddle two
/// cache lines, and so take two reads.
#[repr(align(64))]
struct Keys([[u8; STRIPE]; BLOCK / STRIPE]);

static KEYS: Keys = {
    let (mut keys, mut number) = ([[0; STRIPE]; BLOCK / STRIPE], 0);
    while number < keys.len() {
        keys[number] = secret(8 * number);
        number += 1;
    }
    Keys(keys)
};

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Seed, internal::Random};

    #[test]
    fn every_length_and_split_gives_the_reference_sum() {
        let mut random = Random::new(Seed::DEFAULT, 0);
        let bytes: Vec<u8> = (0..16 * BLOCK).map(|_| random.next_u64() as u8).collect();
        let around_blocks = (4..16).flat_map(|blocks| blocks * BLOCK - 2..blocks * BLOCK + 3);
        for len in (0..3 * BLOCK).chain(around_blocks) {
            let bytes = &bytes[..len];
            for first in [0, 37, BLOCK, 2 * BLOCK + 5, 5 * BLOCK, len] {
                let (first, second) = bytes.split_at(first.min(len));
                for backend in Backend::available() {
                    let (mut checksum, mut buffer) = (Xxh3::default(), Vec::new());
                    let sum = backend.force(|| {
                        checksum.append(&mut buffer, first);
                        checksum.append(&mut buffer, second);
                        checksum.finish(&buffer)
                    });
                    assert!(buffer == bytes && sum == xxh3_64(bytes), "{len} bytes");
                    let (mut checksum, mut copy) = (Xxh3::default(), Vec::new());
                    let sum = backend.force(|| {
                        checksum.copy(bytes, first.len()..len, &mut copy);
                        checksum.copy(bytes, 0..first.len(), &mut copy);
                        checksum.finish(bytes)
                    });
                    assert!(
                        copy == [second, first].concat() && sum == xxh3_64(bytes),
                        "{len} bytes"
                    );
                }
            }
        }
    }
}
