//! Damage that gets past a saved file's checksums.

use dipnet_core::internal::envelope::{CHECKSUM_BYTES, Envelope, HEADER_BYTES, MAGIC};

/// `bytes` with a fitting length and checksum, and with a fitting checksum in each nested file.
pub fn reseal(bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    // From the back, so that an inner file is sealed before the one around it.
    for start in (1..bytes.len()).rev() {
        if bytes[start..].starts_with(&MAGIC)
            && let Some(frame) = claimed_frame(&mut bytes[start..])
        {
            seal(frame);
        }
    }
    if bytes.len() >= HEADER_BYTES + CHECKSUM_BYTES {
        seal(&mut bytes);
    }
    bytes
}

fn claimed_frame(bytes: &mut [u8]) -> Option<&mut [u8]> {
    let body = u64::from_le_bytes(*bytes.get(..HEADER_BYTES)?.last_chunk()?);
    let len = usize::try_from(body).ok()?;
    bytes.get_mut(..len.checked_add(HEADER_BYTES + CHECKSUM_BYTES)?)
}

fn seal(frame: &mut [u8]) {
    let envelope = Envelope {
        kind: u16::from_le_bytes([frame[4], frame[5]]),
        version: u16::from_le_bytes([frame[6], frame[7]]),
        body: &frame[HEADER_BYTES..frame.len() - CHECKSUM_BYTES],
    };
    let sealed = envelope.to_bytes();
    frame.copy_from_slice(&sealed);
}
