//! A stream of text keys with its exact counts: the user's own, or a generated one.

use std::{collections::HashMap, fs::File, io::Read, path::Path};

use anyhow::{Context, ensure};
use dipnet::{StreamModel, UpdateWeighted};
use dipnet_testkit::streams;
use encoding_rs::{Encoding, UTF_8};

use super::setup::Setup;

/// The exact counts are the oracle, so the whole input must fit in memory.
const MAX_FILE_BYTES: u64 = 1 << 30;

pub(super) struct Keys {
    /// Where the keys came from, for titles.
    pub(super) source: String,
    /// Each different key with its count: the most frequent first, and ties by key.
    pub(super) ranked: Vec<(Vec<u8>, u64)>,
    /// The stream, as places in `ranked`.
    order: Vec<u32>,
}

impl Keys {
    /// Draws from 20,000 keys, the k-th in proportion to k^-`skew`.
    pub(super) fn zipf(skew: f64, setup: &Setup) -> Self {
        let draws =
            streams::zipf(setup.size(20_000) as u64, skew, setup.seed).take(setup.size(200_000));
        let names: Vec<String> = draws.map(|key| format!("key-{key}")).collect();
        Self::count(
            format!("Zipf {skew} keys"),
            names.iter().map(String::as_bytes),
        )
    }

    /// One key on each line. Empty lines are left out.
    pub(super) fn read(path: &Path) -> anyhow::Result<Self> {
        const TOO_LARGE: &str = "it is over the limit of 1 GiB; take a part of it with `head`";
        let file = File::open(path)?;
        ensure!(file.metadata()?.len() <= MAX_FILE_BYTES, TOO_LARGE);
        let mut bytes = Vec::new();
        file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
        ensure!(bytes.len() as u64 <= MAX_FILE_BYTES, TOO_LARGE);
        let name = path.file_name().unwrap_or_default();
        Self::parse(printable(name.as_encoded_bytes()), &bytes)
    }

    pub(super) fn parse(source: String, bytes: &[u8]) -> anyhow::Result<Self> {
        let is_compressed =
            bytes.starts_with(b"\x1f\x8b") || bytes.starts_with(b"\x28\xb5\x2f\xfd");
        ensure!(!is_compressed, "it is compressed; unpack it first");
        let decoded;
        let text = match Encoding::for_bom(bytes) {
            None => bytes,
            Some((encoding, mark)) if encoding == UTF_8 => &bytes[mark..],
            Some((encoding, mark)) => {
                let text =
                    encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..]);
                decoded = text.with_context(|| format!("it is not valid {}", encoding.name()))?;
                decoded.as_bytes()
            }
        };
        ensure!(
            !text.contains(&0),
            "it holds zero bytes, so it is binary, or UTF-16 with no byte-order mark"
        );
        let lines = text
            .split(|byte| matches!(byte, b'\n' | b'\r'))
            .filter(|line| !line.is_empty());
        let keys = Self::count(source, lines);
        ensure!(keys.total() > 0, "it holds no keys");
        Ok(keys)
    }

    fn count<'a>(source: String, stream: impl Iterator<Item = &'a [u8]> + Clone) -> Self {
        let mut counts = HashMap::<&[u8], u64>::new();
        stream
            .clone()
            .for_each(|key| *counts.entry(key).or_default() += 1);
        let mut ranked: Vec<_> = counts
            .into_iter()
            .map(|(key, count)| (key.to_vec(), count))
            .collect();
        ranked.sort_unstable_by(|a, b| b.1.cmp(&a.1).then_with(|| a.0.cmp(&b.0)));
        let places: HashMap<&[u8], u32> = ranked
            .iter()
            .map(|(key, _)| key.as_slice())
            .zip(0..)
            .collect();
        let order = stream.map(|key| places[key]).collect();
        Self {
            source,
            ranked,
            order,
        }
    }

    /// The keys in the order in which they arrived.
    pub(super) fn stream(&self) -> impl Iterator<Item = &[u8]> {
        self.order
            .iter()
            .map(|&place| self.ranked[place as usize].0.as_slice())
    }

    /// Gives a linear `sketch` each key once with its count, which leaves the same state as the
    /// stream and is faster.
    pub(super) fn totalled<S>(&self, mut sketch: S) -> S
    where
        S: UpdateWeighted<[u8], Model: StreamModel<Weight = i64>>,
    {
        self.ranked
            .iter()
            .for_each(|(key, count)| sketch.update_weighted(key, count.cast_signed()));
        sketch
    }

    /// The length of the stream.
    pub(super) fn total(&self) -> u64 {
        self.order.len() as u64
    }

    /// The sum of the `power`-th powers of the counts.
    pub(super) fn moment(&self, power: i32) -> f64 {
        self.ranked
            .iter()
            .map(|(_, count)| (*count as f64).powi(power))
            .sum()
    }

    /// Asks about some 200 keys, given each with its count. They are spread evenly over the ranks.
    pub(super) fn probe<R>(&self, ask: impl Fn(&[u8], u64) -> R) -> Vec<R> {
        let keys = self.ranked.iter().step_by(self.ranked.len().div_ceil(200));
        keys.map(|(key, count)| ask(key, *count)).collect()
    }
}

/// A key as text that can alter neither a terminal nor an XML file.
pub(super) fn printable(key: &[u8]) -> String {
    let mut text = String::new();
    for chunk in key.utf8_chunks() {
        for character in chunk.valid().chars() {
            let reorders_text =
                matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
            if character.is_control()
                || reorders_text
                || matches!(character, '\\' | '\u{fffe}' | '\u{ffff}')
            {
                text.extend(character.escape_default());
            } else {
                text.push(character);
            }
        }
        text.push_str(&chunk.invalid().escape_ascii().to_string());
    }
    text
}
