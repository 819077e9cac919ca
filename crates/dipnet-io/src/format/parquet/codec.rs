//! Decompresses a page. The `parquet` crate would do so on the thread that finds the page, and
//! into as much memory as the page asks for.

use std::io::Read;

use bytes::Bytes;
use lz4_flex::block::{DecompressError, decompress_into};
use parquet::basic::CompressionCodec as Codec;

use super::MAX_PAGE_BYTES;
use super::damage::{check_size, damaged};
use crate::error::{Result, fail};

pub(super) fn decompress(codec: Codec, stored: Bytes) -> Result<Bytes> {
    let bytes = match codec {
        _ if stored.is_empty() => return Ok(stored),
        Codec::UNCOMPRESSED => return Ok(stored),
        Codec::SNAPPY => snappy(&stored)?,
        Codec::ZSTD => zstd(&stored)?,
        Codec::GZIP => read_all(flate2::bufread::MultiGzDecoder::new(&*stored))?,
        Codec::BROTLI => read_all(brotli_decompressor::Decompressor::new(&*stored, 4096))?,
        Codec::LZ4_RAW => lz4(&stored)?,
        // Writers never agreed on what this one means.
        Codec::LZ4 => hadoop_lz4(&stored).map_or_else(|| lz4(&stored), Ok)?,
        Codec::LZO => fail!(
            Input,
            "it is compressed with LZO, which dipnet can't read; write it again with Snappy or zstd"
        ),
    };
    Ok(bytes.into())
}

fn read_all(decoder: impl Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = (decoder.take(MAX_PAGE_BYTES as u64 + 1)).read_to_end(&mut bytes);
    check_size(read.map_err(damaged)?)?;
    bytes.shrink_to_fit();
    Ok(bytes)
}

fn snappy(stored: &[u8]) -> Result<Vec<u8>> {
    check_size(snap::raw::decompress_len(stored).map_err(damaged)?)?;
    let bytes = snap::raw::Decoder::new().decompress_vec(stored);
    bytes.map_err(damaged)
}

fn zstd(stored: &[u8]) -> Result<Vec<u8>> {
    // One frame that gives its size, as most writers make, needs no window beside the page.
    if let Ok(Some(len)) = zstd::zstd_safe::get_frame_content_size(stored)
        && len <= MAX_PAGE_BYTES as u64
        && let Ok(bytes) = zstd::bulk::decompress(stored, len as usize)
    {
        return Ok(bytes);
    }
    read_all(zstd::Decoder::with_buffer(stored)?)
}

/// A block does not give its size, so the room for it grows until it fits.
fn lz4(stored: &[u8]) -> Result<Vec<u8>> {
    let mut room = 4 * stored.len();
    loop {
        let mut bytes = vec![0; room.min(MAX_PAGE_BYTES)];
        match decompress_into(stored, &mut bytes) {
            Ok(len) => {
                bytes.truncate(len);
                bytes.shrink_to_fit();
                return Ok(bytes);
            }
            Err(DecompressError::OutputTooSmall { .. }) => check_size(bytes.len() + 1)?,
            Err(error) => return Err(damaged(error)),
        }
        room *= 4;
    }
}

/// Blocks that each come after their two sizes.
fn hadoop_lz4(mut stored: &[u8]) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    while !stored.is_empty() {
        let (len, rest) = stored.split_first_chunk()?;
        let (stored_len, rest) = rest.split_first_chunk()?;
        let (block, rest) = rest.split_at_checked(u32::from_be_bytes(*stored_len) as usize)?;
        let (start, len) = (bytes.len(), u32::from_be_bytes(*len) as usize);
        check_size(start.saturating_add(len)).ok()?;
        bytes.resize(start + len, 0);
        (decompress_into(block, &mut bytes[start..]).ok()? == len).then_some(())?;
        stored = rest;
    }
    Some(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_old_lz4_codec_is_read_with_and_without_hadoop_frames() {
        let text = b"abc".repeat(10_000);
        let mut block = vec![0; lz4_flex::block::get_maximum_output_size(text.len())];
        let len = lz4_flex::block::compress_into(&text, &mut block).unwrap();
        block.truncate(len);
        let sizes = [text.len(), block.len()].map(|len| (len as u32).to_be_bytes());
        let frame = [sizes.as_flattened(), &block].concat();
        assert_eq!(
            decompress(Codec::LZ4, frame.repeat(2).into()).unwrap(),
            text.repeat(2)
        );
        assert_eq!(decompress(Codec::LZ4, block.into()).unwrap(), text);
    }
}
