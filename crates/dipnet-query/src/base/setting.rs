//! The settings that errors and notices mention.
//!
//! A message names a setting as a Rust program writes it. The command, whose users know it as a
//! flag, rewords the message.

use std::fmt;

macro_rules! settings {
    ($($constant:ident = $variant:ident: $name:literal,)*) => {
        /// Something that a caller can set, and that a message may tell them to change.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[expect(clippy::exhaustive_enums, reason = "a caller must have a word for each")]
        pub enum Setting {
            $(#[doc = $name] $variant,)*
        }

        $(pub(crate) const $constant: Setting = Setting::$variant;)*

        impl Setting {
            const ALL: &[Self] = &[$($constant),*];

            fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

settings! {
    KEY = Key: "`Options::key`",
    BY = By: "`Options::by`",
    FILTER = Filter: "`Options::filter`",
    LET = Let: "`Options::compute`",
    WEIGHT = Weight: "`Options::weight`",
    DECIMALS = Decimals: "`Options::decimals`",
    IGNORE_CASE = IgnoreCase: "`Options::ignore_case`",
    CLOCK = Clock: "`Options::clock`",
    ZONE = Zone: "`Options::zone`",
    TIME_FORMAT = TimeFormat: "`format`",
    YEAR = Year: "`year`",
    WINDOW = Window: "`Options::window`",
    LAST = Last: "`Options::last_*`",
    LATENESS = Lateness: "`Options::lateness`",
    LATENESS_END = LatenessEnd: "a lateness of `Duration::MAX`",
    FILL = Fill: "`Options::fill`",
    INVERT = Invert: "`Options::invert`",
    EXACT = Exact: "`Options::exact`",
    MEMORY = Memory: "`Options::memory`",
    STRICT = Strict: "`Options::strict`",
    LIMIT = Limit: "`Options::limit`",
    DECIMAL_MARK = DecimalMark: "`Batch::set_decimal_mark`",
    WORDS = Words: "`words`",
    PERCENTS = Percents: "`percents`",
    ASKED_KEYS = AskedKeys: "`keys`",
    SKETCH = Sketch: "`sketch`",
    SIGNED = Signed: "`Sketch::CountSketch`",
    RATE = Rate: "`rate`",
    BINS = Bins: "`bins`",
    HASHES_ONLY = HashesOnly: "`Options::hashes_only`",
    CAPACITY = Capacity: "`capacity`",
    BOUNDS = Bounds: "`Measure`",
    SAMPLE = Sample: "`Question::Sample`",
    SAMPLE_RATE = SampleRate: "`Question::SampleRate`",
}

impl Setting {
    /// `message`, with each setting called by the caller's `word` for it. Text in double quotes is
    /// a piece of the input, and stays as it is.
    pub fn reword(message: &str, word: impl Fn(Self) -> &'static str) -> String {
        let (mut reworded, mut rest) = (String::new(), message);
        while let Some(next) = rest.chars().next() {
            let named = Self::ALL.iter().find(|it| rest.starts_with(it.name()));
            let length = match named {
                Some(setting) => setting.name().len(),
                None => quoted_length(rest).unwrap_or(next.len_utf8()),
            };
            reworded += named.map_or(&rest[..length], |setting| word(*setting));
            rest = &rest[length..];
        }
        reworded
    }
}

/// The length of the quotation that `text` starts with, if it starts with a whole one.
fn quoted_length(text: &str) -> Option<usize> {
    let mut bytes = text.strip_prefix('"')?.bytes().enumerate();
    loop {
        match bytes.next()? {
            (index, b'"') => return Some(index + 2),
            (_, b'\\') => _ = bytes.next(),
            _ => {}
        }
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rewording_leaves_quoted_input_alone() {
        let word = |setting| if setting == RATE { "R" } else { "M" };
        let message = format!(r#"é {RATE} is "a\"{RATE}", or 5" of {MEMORY}"#);
        assert_eq!(
            Setting::reword(&message, word),
            r#"é R is "a\"`rate`", or 5" of M"#
        );
    }
}
