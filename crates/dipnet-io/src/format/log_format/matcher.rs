//! Finds the variables of a [`Template`] in a line.
//!
//! A value ends at the first place where the text after its variable follows, and where it has its
//! [`Shape`]. If the rest of the line then does not fit, later places are tried.

use std::ops::Range;

use fearless_simd::Simd;

use super::template::{Shape, Template};
use crate::format::text::masks::find_in_line;

/// How many ends are tried in one line, which bounds the time for a line that can't fit.
const MAX_TRIES: usize = 2000;

#[derive(Clone, Debug)]
pub(super) struct Matcher {
    prefix: Vec<u8>,
    steps: Vec<Step>,
    /// The value of each variable in the last line.
    values: Vec<Range<usize>>,
    /// The step at which the first reading of the last line failed, or `None` for the prefix.
    failed_at: Option<usize>,
}

/// One variable, and the text after it.
#[derive(Clone, Debug)]
struct Step {
    name: String,
    shape: Shape,
    suffix: Vec<u8>,
    /// The first eight bytes of the suffix as a word, and the bits of it that they fill.
    word: (u64, u64),
    /// The value ends before one of these bytes, or with the line.
    stops: [u8; 2],
    /// Whether the suffix begins with a quote, which a value holds only after a backslash.
    is_quoted: bool,
    is_last: bool,
}

/// Whether some text is a whole value.
enum Fit {
    Yes,
    NotYet,
    Never,
}

impl Matcher {
    pub(super) fn new(template: &Template) -> Self {
        let variables = &template.variables;
        let step = |index: usize| {
            let (variable, later) = (&variables[index], &variables[index + 1..]);
            let suffix = variable.suffix.as_bytes();
            let mut suffixes = variables[index..].iter().flat_map(|it| it.suffix.bytes());
            let stop = suffixes.next().unwrap_or(b'\n');
            let next = later.first().filter(|_| suffix.is_empty());
            let (mut word, mut mask) = ([0; 8], [0; 8]);
            for (at, &byte) in suffix.iter().take(8).enumerate() {
                (word[at], mask[at]) = (byte, 0xff);
            }
            let is_quoted = stop == b'"';
            Step {
                name: variable.name.clone(),
                shape: match variable.shape {
                    Shape::QuestionMark => Shape::QuestionMark,
                    _ if !template.is_delimited(index) => Shape::Any,
                    // A client can put anything in these.
                    Shape::Word | Shape::List | Shape::Request if is_quoted => Shape::Any,
                    Shape::Request if stop != b' ' => Shape::Any,
                    shape => shape,
                },
                suffix: suffix.into(),
                word: (u64::from_le_bytes(word), u64::from_le_bytes(mask)),
                stops: [stop, next.and_then(|it| it.first_byte()).unwrap_or(stop)],
                is_quoted: is_quoted && !template.has_bare_quotes,
                is_last: later.is_empty(),
            }
        };
        Self {
            prefix: template.prefix.clone().into(),
            steps: (0..variables.len()).map(step).collect(),
            values: vec![0..0; variables.len()],
            failed_at: None,
        }
    }

    /// The value of each variable in `text[line]`, which has no line end.
    #[inline(always)]
    pub(super) fn find<S: Simd>(
        &mut self,
        simd: S,
        text: &[u8],
        line: Range<usize>,
    ) -> Option<&[Range<usize>]> {
        if !self.prefix.is_empty() && !text[line.clone()].starts_with(&self.prefix) {
            self.failed_at = None;
            return None;
        }
        let rest = line.start + self.prefix.len()..line.end;
        let mut at = rest.start;
        for (index, step) in self.steps.iter().enumerate() {
            let end = step.next_stop(simd, text, at, line.end);
            let end = if step.ends_at(text, end, line.end)
                && matches!(step.fit(text, at..end), Fit::Yes)
            {
                Some(end)
            } else {
                step.end(simd, text, at..line.end, at, &mut { MAX_TRIES })
            };
            let Some(end) = end else {
                self.failed_at = Some(index);
                let fits = self.search(simd, text, 0, rest, &mut { MAX_TRIES });
                return fits.then_some(&self.values);
            };
            self.values[index] = at..end;
            at = end + step.suffix.len();
        }
        Some(&self.values)
    }

    /// Whether the steps from `index` on fit `text[rest]`, with any choice of their ends.
    #[inline(never)]
    fn search<S: Simd>(
        &mut self,
        simd: S,
        text: &[u8],
        index: usize,
        rest: Range<usize>,
        tries: &mut usize,
    ) -> bool {
        let mut from = rest.start;
        while let Some(step) = self.steps.get(index) {
            let Some(end) = step.end(simd, text, rest.clone(), from, tries) else {
                return false;
            };
            let may_be_longer = !step.is_quoted && step.shape != Shape::QuestionMark;
            self.values[index] = rest.start..end;
            if self.search(
                simd,
                text,
                index + 1,
                end + step.suffix.len()..rest.end,
                tries,
            ) {
                return true;
            } else if !may_be_longer {
                return false;
            }
            from = end + 1;
        }
        true
    }

    /// Where the last line stopped fitting.
    pub(super) fn misfit(&self) -> String {
        match self.failed_at.map(|index| &self.steps[index]) {
            None => "the start of the line".into(),
            Some(step) if step.is_last => format!("at `{}`, which must end the line", step.name),
            Some(step) => format!("at `{}`", step.name),
        }
    }
}

impl Step {
    /// The first end, at or after `from`, of the value that `text[rest]` begins with.
    #[inline(never)]
    fn end<S: Simd>(
        &self,
        simd: S,
        text: &[u8],
        rest: Range<usize>,
        mut from: usize,
        tries: &mut usize,
    ) -> Option<usize> {
        while from <= rest.end {
            *tries = tries.checked_sub(1)?;
            let end = simd.vectorize(
                #[inline(always)]
                || self.next_stop(simd, text, from, rest.end),
            );
            let backslashes = text[rest.start..end].iter().rev();
            let is_escaped = backslashes.take_while(|&&byte| byte == b'\\').count() % 2 == 1;
            if !(self.is_quoted && is_escaped) {
                match self.fit(text, rest.start..end) {
                    Fit::Never => return None,
                    Fit::Yes if self.is_followed(text, end, rest.end) => return Some(end),
                    _ if self.is_quoted && text[end] == b'"' => return None,
                    _ => {}
                }
            }
            from = end + 1;
        }
        None
    }

    #[inline(always)]
    fn next_stop<S: Simd>(&self, simd: S, text: &[u8], from: usize, line_end: usize) -> usize {
        if self.shape == Shape::QuestionMark {
            from + usize::from(text[from] == b'?')
        } else if self.is_last && self.suffix.is_empty() {
            from + text[from..line_end].trim_ascii_end().len()
        } else {
            find_in_line(simd, text, from, self.stops).min(line_end)
        }
    }

    /// Whether the value plainly ends at `end`, with no backslash before it.
    #[inline(always)]
    fn ends_at(&self, text: &[u8], end: usize, line_end: usize) -> bool {
        self.is_followed(text, end, line_end) && text.get(end.wrapping_sub(1)) != Some(&b'\\')
    }

    /// Whether the suffix comes at `end`, and after the last one only blanks.
    #[inline(always)]
    fn is_followed(&self, text: &[u8], end: usize, line_end: usize) -> bool {
        let (after, (word, mask)) = (end + self.suffix.len(), self.word);
        let next = text[end..]
            .first_chunk()
            .map_or(0, |it| u64::from_le_bytes(*it));
        next & mask == word
            && after <= line_end
            && (self.suffix.len() <= 8 || text[end..after] == self.suffix)
            && (!self.is_last || text[after..line_end].iter().all(u8::is_ascii_whitespace))
    }

    #[inline(always)]
    fn fit(&self, text: &[u8], value: Range<usize>) -> Fit {
        let (value, after) = (&text[value.clone()], &text[value.end..]);
        let is_in_number = |byte: &u8| matches!(byte, b'0'..=b'9' | b'.' | b'-');
        let spaces = || value.iter().filter(|&&byte| byte == b' ').count();
        match self.shape {
            Shape::Number if !value.iter().all(is_in_number) => Fit::Never,
            Shape::Word if value.contains(&b' ') => Fit::Never,
            Shape::List => self.fit_list(value, after),
            Shape::Request if value != b"-" && spaces() < 2 => Fit::NotYet,
            Shape::Time(least) if value.len() < least && value != b"-" => Fit::NotYet,
            _ => Fit::Yes,
        }
    }

    #[inline(always)]
    fn fit_list(&self, value: &[u8], after: &[u8]) -> Fit {
        let is_lone_space =
            |three: &[u8]| three[1] == b' ' && !matches!(three, [b',' | b':', ..] | [.., b':']);
        if matches!(value, [.., b','] | [.., b' ', b':'])
            || (after.starts_with(b" : ") && !self.suffix.starts_with(b" :"))
        {
            Fit::NotYet
        } else if value.windows(3).any(is_lone_space) {
            Fit::Never
        } else {
            Fit::Yes
        }
    }
}
