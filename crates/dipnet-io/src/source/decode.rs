//! Stored bytes to text: decompression and UTF-16, both recognised by their first bytes.

use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};
use std::ops::Range;

use bzip2::read::MultiBzDecoder;
use encoding_rs::{Decoder, Encoding, UTF_16BE, UTF_16LE};
use flate2::bufread::GzDecoder;
use lzma_rust2::XzReader;
use zstd::zstd_safe::{self, zstd_sys::ZSTD_ErrorCode};

/// A stream that a thread of its own can read.
pub(crate) type Stream = Box<dyn Read + Send>;

/// What the first bytes of a stream say about the rest.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Wrapping {
    None,
    Gzip,
    Zstd,
    Xz,
    Bzip2,
    Utf16(&'static Encoding),
    /// What the stream is, and the way out.
    Unsupported(&'static str),
}

/// Longer signatures come before their own prefixes.
const SIGNATURES: &[(&[u8], Wrapping)] = &[
    (b"\x1f\x8b", Wrapping::Gzip),
    (b"\x28\xb5\x2f\xfd", Wrapping::Zstd),
    (b"\xff\xfe\0\0", UTF_32),
    (b"\0\0\xfe\xff", UTF_32),
    (b"\xff\xfe", Wrapping::Utf16(UTF_16LE)),
    (b"\xfe\xff", Wrapping::Utf16(UTF_16BE)),
    (b"\xfd7zXZ\0", Wrapping::Xz),
    (
        b"\x04\x22\x4d\x18",
        Wrapping::Unsupported("this is an lz4 archive; pipe it through `lz4 -dc`"),
    ),
    (
        b"\x1f\x9d",
        Wrapping::Unsupported("this is a .Z archive; pipe it through `gzip -dc`"),
    ),
    (
        &dipnet::internal::envelope::MAGIC,
        Wrapping::Unsupported("this is a saved result; read it with `dipnet show`"),
    ),
    (
        b"PK\x03\x04",
        Wrapping::Unsupported(
            "this is a zip archive or a workbook; unpack it, or save the sheet as CSV",
        ),
    ),
    (
        b"\xd0\xcf\x11\xe0",
        Wrapping::Unsupported("this is an Excel workbook; save the sheet as CSV"),
    ),
];
const PARQUET: Wrapping = Wrapping::Unsupported(if cfg!(feature = "parquet") {
    "this is Parquet, which can't be read from standard input, a pipe or a compressed file, or in \
     another format; give the file's own name, with no format flag"
} else {
    "this is a Parquet file, and this build of dipnet lacks the feature `parquet`"
});
const UTF_32: Wrapping = Wrapping::Unsupported("this text is in UTF-32; save it as UTF-8");

/// Where tar has its signature: after the name of its first file, which it pads with zeros.
const TAR_SIGNATURE: Range<usize> = 257..263;

/// Enough bytes to tell every other wrapping from plain text.
const SIGNATURE_LEN: usize = 16;

/// Enough bytes to tell any wrapping.
pub(super) const START_LEN: usize = 512;

/// What the names of compressed files end in.
pub(crate) const COMPRESSED_EXTENSIONS: [&str; 5] = ["gz", "zst", "zstd", "xz", "bz2"];

/// The most memory for an xz decoder: a dictionary as large as zstd's largest window, and its tables.
const XZ_MEMORY_KIB: u32 = 129 << 10;

impl Wrapping {
    fn of(start: &[u8]) -> Self {
        let signed = SIGNATURES
            .iter()
            .find(|(signature, _)| start.starts_with(signature));
        if let Some(&(_, wrapping)) = signed {
            return wrapping;
        }
        match start {
            _ if is_parquet(start) => return PARQUET,
            // A skippable frame, such as pzstd writes first, has any of sixteen signatures.
            [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => return Self::Zstd,
            // Text may begin with `BZh`, so the mark of a block, or of the end, must follow.
            [b'B', b'Z', b'h', b'1'..=b'9', next @ ..]
                if next.starts_with(b"1AY&SY") || next.starts_with(b"\x17rE8P\x90") =>
            {
                return Self::Bzip2;
            }
            _ => {}
        }
        if let Some(b"ustar\0" | b"ustar ") = start.get(TAR_SIGNATURE)
            && start[..TAR_SIGNATURE.start].contains(&0)
        {
            return Self::Unsupported(
                "this is a tar archive of files; unpack it, or pipe it through `tar -xOf FILE`",
            );
        }
        // Without a byte-order mark, UTF-16 shows as ASCII with a zero in every other byte.
        let pairs = start[..start.len().min(SIGNATURE_LEN)].as_chunks::<2>().0;
        let is_text = |byte: u8| byte.is_ascii_graphic() || b" \t\r\n\x0c\x1b".contains(&byte);
        if pairs.len() < 4 {
            Self::None
        } else if pairs.iter().all(|&[low, high]| high == 0 && is_text(low)) {
            Self::Utf16(UTF_16LE)
        } else if pairs.iter().all(|&[high, low]| high == 0 && is_text(low)) {
            Self::Utf16(UTF_16BE)
        } else {
            Self::None
        }
    }
}

/// Whether a stream that begins with `start` is its own text, so that one can seek in it.
pub(super) fn is_plain(start: &[u8]) -> bool {
    Wrapping::of(start) == Wrapping::None
}

/// Text may begin with Parquet's mark, so the start of a header or of an encrypted one's length must follow.
pub(super) fn is_parquet(start: &[u8]) -> bool {
    matches!(
        start,
        [b'P', b'A', b'R', b'1', 0x15, ..]
            | [b'P', b'A', b'R', b'1' | b'E', _, _, 0, 0, ..]
            | [b'P', b'A', b'R', b'E', 0x15 | 0x1c, ..]
    )
}

pub(super) fn is_compressed(start: &[u8]) -> bool {
    use Wrapping::{Bzip2, Gzip, Xz, Zstd};
    matches!(Wrapping::of(start), Gzip | Zstd | Xz | Bzip2)
}

/// The text of an uncompressed stream that begins with `start`. It can be read on after a failure.
pub(super) fn from_utf_16(start: &[u8], stream: impl Read + Send + 'static) -> Stream {
    match Wrapping::of(start) {
        Wrapping::Utf16(encoding) => Box::new(Utf16::new(stream, encoding)),
        _ => Box::new(stream),
    }
}

/// Takes off every layer of compression, and turns UTF-16 into UTF-8.
pub fn text_of(mut stream: Stream) -> io::Result<Stream> {
    // An archive can be made to unpack to itself.
    const MAX_LAYERS: usize = 4;
    for _ in 0..MAX_LAYERS {
        let start = read_start(&mut stream)?;
        let wrapping = Wrapping::of(&start);
        let whole = Cursor::new(start).chain(stream);
        stream = match wrapping {
            Wrapping::None => return Ok(Box::new(whole)),
            Wrapping::Utf16(encoding) => return Ok(Box::new(Utf16::new(whole, encoding))),
            Wrapping::Unsupported(message) => return Err(invalid(message)),
            Wrapping::Gzip => Box::new(Decompressor("gzip", Gzip::new(whole))),
            Wrapping::Zstd => Box::new(Decompressor("zstd", zstd::Decoder::new(whole)?)),
            Wrapping::Bzip2 => Box::new(Decompressor("bzip2", MultiBzDecoder::new(whole))),
            Wrapping::Xz => {
                let streams = XzReader::new_mem_limit(BufReader::new(whole), true, XZ_MEMORY_KIB);
                Box::new(Decompressor("xz", streams))
            }
        };
    }
    Err(invalid("this archive is compressed too many times over"))
}

fn invalid(message: impl Into<String>) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, message.into())
}

/// Waits for no more than it takes to tell the wrapping, since a live stream may pause at any line.
fn read_start(stream: &mut Stream) -> io::Result<Vec<u8>> {
    let mut start = vec![0; 64 << 10];
    let mut len = 0;
    let is_enough = |start: &[u8]| {
        let may_be_tar = start.contains(&0) && Wrapping::of(start) == Wrapping::None;
        let needed = if may_be_tar {
            TAR_SIGNATURE.end
        } else {
            SIGNATURE_LEN
        };
        start.len() >= needed || start.contains(&b'\n')
    };
    while !is_enough(&start[..len]) {
        match stream.read(&mut start[len..])? {
            0 => break,
            read => len += read,
        }
    }
    start.truncate(len);
    Ok(start)
}

/// A decompressor and its name, for errors that say what is wrong with the archive.
struct Decompressor<R>(&'static str, R);

impl<R: Read> Read for Decompressor<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Self(name, decoder) = self;
        decoder.read(buffer).map_err(|error| match error.kind() {
            _ if error.raw_os_error().is_some() => error,
            ErrorKind::UnexpectedEof => invalid(format!("the {name} archive is truncated")),
            ErrorKind::OutOfMemory if *name == "xz" => invalid(
                "this xz archive needs a dictionary of over 128 MiB; pipe it through `xz -dc`",
            ),
            _ if needs_larger_window(&error) => invalid(
                "this zstd archive needs a window of over 128 MiB; pipe it through \
                 `zstd -dc --long=31`",
            ),
            _ => invalid(format!("the {name} archive is damaged ({error})")),
        })
    }
}

/// The limit is libzstd's own, and the crate passes on only the error's name.
fn needs_larger_window(error: &io::Error) -> bool {
    let code = ZSTD_ErrorCode::ZSTD_error_frameParameter_windowTooLarge as usize;
    error.to_string() == zstd_safe::get_error_name(code.wrapping_neg())
}

/// The members of a gzip file. flate2's `MultiGzDecoder` takes whatever follows one for the next,
/// but gzip allows the zeros with which `tar` and `dd` fill a block.
struct Gzip<R>(Option<GzDecoder<BufReader<R>>>);

impl<R: Read> Gzip<R> {
    fn new(stream: R) -> Self {
        let buffered = BufReader::with_capacity(32 << 10, stream);
        Self(Some(GzDecoder::new(buffered)))
    }
}

impl<R: Read> Read for Gzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            let read = member.read(buffer)?;
            if read > 0 || buffer.is_empty() {
                return Ok(read);
            }
            let next = first_after_zeros(member.get_mut())?;
            if next.is_some_and(|byte| byte != 0x1f) {
                return Err(invalid("other bytes follow its end"));
            }
            let ended = self.0.take().filter(|_| next.is_some());
            self.0 = ended.map(|member| GzDecoder::new(member.into_inner()));
        }
        Ok(0)
    }
}

/// Passes over zeros, and leaves the byte after them to be read.
pub(super) fn first_after_zeros(stream: &mut impl BufRead) -> io::Result<Option<u8>> {
    loop {
        let bytes = stream.fill_buf()?;
        match bytes.iter().take_while(|&&byte| byte == 0).count() {
            0 => return Ok(bytes.first().copied()),
            zeros => stream.consume(zeros),
        }
    }
}

/// UTF-16 read as UTF-8.
struct Utf16<R> {
    stream: R,
    /// `None` once the stream has ended.
    decoder: Option<Decoder>,
    stored: Vec<u8>,
    text: Cursor<Vec<u8>>,
}

impl<R: Read> Utf16<R> {
    const CHUNK: usize = 32 << 10;

    fn new(stream: R, encoding: &'static Encoding) -> Self {
        Self {
            stream,
            decoder: Some(encoding.new_decoder_with_bom_removal()),
            stored: vec![0; Self::CHUNK],
            text: Cursor::default(),
        }
    }
}

impl<R: Read> Read for Utf16<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let copied = self.text.read(buffer)?;
            let Some(decoder) = self.decoder.as_mut().filter(|_| copied == 0) else {
                return Ok(copied);
            };
            let read = self.stream.read(&mut self.stored)?;
            self.text.set_position(0);
            let text = self.text.get_mut();
            // Two bytes become at most three, and a pair split between reads adds a few.
            text.resize(2 * Self::CHUNK, 0);
            let (_, _, written, _) = decoder.decode_to_utf8(&self.stored[..read], text, read == 0);
            text.truncate(written);
            if read == 0 {
                self.decoder = None;
            }
        }
    }
}
