//! What the examples share: arguments, errors, files, and dice for generated data.

#![allow(dead_code, reason = "each example uses a part")]

use std::{
    env,
    fs::File,
    io::{self, BufRead, BufReader, Write},
    iter,
    process::ExitCode,
};

use anyhow::{Context, Result, anyhow, ensure};
use dipnet::{Fingerprinter, Seed};

/// Items that are read or generated one at a time, so that no example holds its input.
pub(crate) type Stream<T> = Box<dyn Iterator<Item = Result<T>>>;

/// Runs `example` on the program's arguments and standard output, and reports any error.
pub(crate) fn run(example: fn(&[&str], &mut dyn Write) -> Result<()>) -> ExitCode {
    let arguments: Vec<_> = env::args_os().skip(1).collect();
    let arguments: Option<Vec<&str>> = arguments.iter().map(|text| text.to_str()).collect();
    let outcome = arguments
        .context("an argument is not UTF-8")
        .and_then(|arguments| example(&arguments, &mut io::stdout().lock()));
    let is_closed_pipe = |error: &io::Error| error.kind() == io::ErrorKind::BrokenPipe;
    match outcome {
        Err(error) if !error.downcast_ref().is_some_and(is_closed_pipe) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

/// The lines of a text file that are not blank, without the spaces around them.
pub(crate) fn lines(path: &str) -> Result<Stream<String>> {
    let name = path.to_owned();
    let lines = open(path)?
        .split(b'\n')
        .map(move |line| Ok(text(&line.with_context(|| format!("cannot read {name}"))?)))
        .filter(|line| !line.as_ref().is_ok_and(String::is_empty));
    Ok(Box::new(lines))
}

/// The records of a CSV file with a header. `parse` gets the cells of the named `columns`, in that
/// order. Records in which one of them is empty are skipped, and counted on standard error.
pub(crate) fn records<T: 'static>(
    path: &str,
    columns: &[&str],
    parse: fn(&[String]) -> Result<T>,
) -> Result<Stream<T>> {
    let mut file = open(path)?;
    let start = file.fill_buf()?;
    let delimiter = start.iter().find(|byte| b",;\t\n".contains(byte));
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(*delimiter.filter(|&&byte| byte != b'\n').unwrap_or(&b','))
        .flexible(true)
        .from_reader(file);
    let header: Vec<String> = reader.byte_headers()?.iter().map(text).collect();
    let find = |column: &&str| {
        let place = header.iter().position(|name| name == column);
        place.with_context(|| format!("{path} has no column {column:?}; it has {header:?}"))
    };
    let places: Vec<usize> = columns.iter().map(find).collect::<Result<_>>()?;

    let mut first_shape = None;
    let mut cells_of = move |record: csv::ByteRecord| {
        // R starts each record with a row name that the header lacks.
        let (unnamed, len) = *first_shape.get_or_insert_with(|| match record.get(header.len()) {
            Some(extra) => (usize::from(!extra.is_empty()), header.len() + 1),
            None => (0, header.len()),
        });
        ensure!(
            record.len() == len,
            "expected {len} fields, but found {}",
            record.len()
        );
        Ok(Vec::from_iter(
            places.iter().map(|place| text(&record[place + unnamed])),
        ))
    };
    let (name, mut skipped) = (path.to_owned(), 0);
    let mut records = reader.into_byte_records().zip(1_u64..);
    Ok(Box::new(iter::from_fn(move || {
        for (record, number) in &mut records {
            match record.map_err(Into::into).and_then(&mut cells_of) {
                Ok(cells) if cells.iter().any(String::is_empty) => skipped += 1,
                cells => {
                    let item = cells.and_then(|cells| parse(&cells));
                    return Some(item.with_context(|| format!("{name}, record {number}")));
                }
            }
        }
        if skipped > 0 {
            eprintln!("{name}: records skipped for an empty cell: {skipped}");
        }
        None
    })))
}

/// Opens a file of UTF-8, and skips its byte-order mark if it has one.
fn open(path: &str) -> Result<BufReader<File>> {
    let cannot_read = || format!("cannot read {path}");
    let mut file = BufReader::new(File::open(path).with_context(cannot_read)?);
    let start = file.fill_buf().with_context(cannot_read)?;
    let is_utf16 = start.starts_with(b"\xff\xfe") || start.starts_with(b"\xfe\xff");
    ensure!(!is_utf16, "{path} is UTF-16; save it as UTF-8");
    if start.starts_with(b"\xef\xbb\xbf") {
        file.consume(3);
    }
    Ok(file)
}

/// `bytes` as trimmed text that is safe to print. Control characters and bytes that are not UTF-8
/// become escapes, so keys that differ in them stay apart.
fn text(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.trim_ascii().utf8_chunks() {
        for character in chunk.valid().chars() {
            if character.is_control() && character != '\t' {
                text.extend(character.escape_default());
            } else {
                text.push(character);
            }
        }
        text.extend(chunk.invalid().escape_ascii().map(char::from));
    }
    text
}

/// A cell as a finite number.
pub(crate) fn number(cell: &str) -> Result<f64> {
    let number = cell.parse().ok().filter(|number: &f64| number.is_finite());
    number.with_context(|| format!("{cell:?} is not a number"))
}

/// A cell as a whole number, which a spreadsheet may have written as `12.0`.
pub(crate) fn whole_number(cell: &str) -> Result<i64> {
    let digits = cell
        .split_once('.')
        .filter(|(_, rest)| rest.bytes().all(|digit| digit == b'0'));
    let digits = digits.map_or(cell, |(digits, _)| digits);
    digits
        .parse()
        .map_err(|_| anyhow!("{cell:?} is not a whole number of up to 18 digits"))
}

/// A stream of `len` items, each made from its index and some dice.
pub(crate) fn generate<T: 'static>(len: u64, item: fn(u64, &mut Dice) -> T) -> Stream<T> {
    let mut dice = Dice {
        hasher: Fingerprinter::new(Seed::new(len)),
        throws: 0,
    };
    Box::new((0..len).map(move |index| Ok(item(index, &mut dice))))
}

/// Random numbers that are the same on every run.
pub(crate) struct Dice {
    hasher: Fingerprinter,
    throws: u64,
}

impl Dice {
    /// Uniform from 0 to 1.
    pub(crate) fn unit(&mut self) -> f64 {
        self.throws += 1;
        (self.hasher.fingerprint(&self.throws) >> 11) as f64 / (1_u64 << 53) as f64
    }

    /// Uniform on `0..bound`.
    pub(crate) fn below(&mut self, bound: u64) -> u64 {
        (self.unit() * bound as f64) as u64
    }

    /// From `1..bound`, with k about as likely as 1/k, as pages and products are.
    pub(crate) fn skewed(&mut self, bound: u64) -> u64 {
        (bound as f64).powf(self.unit()) as u64
    }
}
