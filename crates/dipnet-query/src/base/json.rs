//! JSON's paths and escapes, which the reader and `JsonValue` share.

use crate::base::Field;

/// How deep objects and arrays may be nested.
pub const MAX_DEPTH: usize = 128;

#[derive(Clone, Debug, PartialEq, Eq)]
enum Step {
    Key(Vec<u8>),
    Index(usize),
}

/// The wanted paths, merged into one tree that is walked along with each record.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PathTree {
    /// The slots that want the value here.
    pub slots: Vec<usize>,
    children: Vec<(Step, PathTree)>,
}

impl PathTree {
    /// A field's slot is its place in `fields`.
    pub fn new(fields: &[Field]) -> Self {
        let mut root = Self::default();
        for (slot, field) in fields.iter().enumerate() {
            let name = field.to_string();
            let path = match field {
                Field::Position(position) => position
                    .checked_sub(1)
                    .map(|index| vec![Step::Index(index)]),
                _ => parse(&name),
            };
            // Many loggers write flat keys such as "http.status", so the name is also one key.
            let flat = vec![Step::Key(name.into_bytes())];
            if let Some(path) = path.filter(|path| *path != flat) {
                root.insert(path, slot);
            }
            root.insert(flat, slot);
        }
        root
    }

    /// Whether `text` is a well-formed path, and not only a key.
    pub(crate) fn is_path(text: &str) -> bool {
        parse(text).is_some()
    }

    fn insert(&mut self, path: Vec<Step>, slot: usize) {
        let mut node = self;
        for step in path {
            let known = node.children.iter().position(|(other, _)| *other == step);
            let index = known.unwrap_or_else(|| {
                node.children.push((step, Self::default()));
                node.children.len() - 1
            });
            node = &mut node.children[index].1;
        }
        node.slots.push(slot);
    }

    /// The paths that go on from an object's key.
    #[inline]
    pub fn at_key(&self, key: &[u8]) -> Option<&Self> {
        self.child(|step| matches!(step, Step::Key(wanted) if wanted == key))
    }

    /// The paths that go on from an array's item.
    #[inline]
    pub fn at_index(&self, index: usize) -> Option<&Self> {
        self.child(|step| matches!(step, Step::Index(wanted) if *wanted == index))
    }

    #[inline]
    fn child(&self, is_wanted: impl Fn(&Step) -> bool) -> Option<&Self> {
        self.children
            .iter()
            .find(|(step, _)| is_wanted(step))
            .map(|(_, child)| child)
    }
}

/// Reads `a.b`, `.a`, `a[0]`, `a["x.y"]` and `a['x.y']`.
fn parse(mut path: &str) -> Option<Vec<Step>> {
    let mut steps = Vec::new();
    while !path.is_empty() && steps.len() <= MAX_DEPTH {
        let step;
        (step, path) = if let Some(rest) = path.strip_prefix("[\"") {
            let (quoted, rest) = rest.split_once("\"]")?;
            let mut key = Vec::new();
            unescape(quoted.as_bytes(), &mut key);
            (Step::Key(key), rest)
        } else if let Some(rest) = path.strip_prefix("['") {
            let (key, rest) = rest.split_once("']")?;
            (Step::Key(key.into()), rest)
        } else if let Some(rest) = path.strip_prefix('[') {
            let (index, rest) = rest.split_once(']')?;
            (Step::Index(index.parse().ok()?), rest)
        } else {
            let path = path.strip_prefix('.').unwrap_or(path);
            let (key, rest) = path.split_at(path.find(['.', '[']).unwrap_or(path.len()));
            (Step::Key(key.into()), rest)
        };
        steps.push(step);
    }
    (!steps.is_empty()).then_some(steps)
}

/// Appends `string` with its escapes undone. One that stands for no character, such as half of a
/// surrogate pair, stays as it is written, so that different keys stay different.
pub fn unescape(mut string: &[u8], value: &mut Vec<u8>) {
    while let Some(backslash) = memchr::memchr(b'\\', string) {
        value.extend_from_slice(&string[..backslash]);
        let (character, len) = escape(&string[backslash..]).unwrap_or(('\\', 1));
        value.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
        string = &string[backslash + len..];
    }
    value.extend_from_slice(string);
}

/// The character that the escape at the start of `string` stands for, and its length.
fn escape(string: &[u8]) -> Option<(char, usize)> {
    let unit = |at: usize| {
        let hex = string.get(at..at + 6)?.strip_prefix(b"\\u")?;
        hex.iter().try_fold(0, |unit, &digit| {
            Some(unit << 4 | char::from(digit).to_digit(16)? as u16)
        })
    };
    let character = match *string.get(1)? {
        byte @ (b'"' | b'\\' | b'/') => char::from(byte),
        b'b' => '\x08',
        b'f' => '\x0c',
        b'n' => '\n',
        b'r' => '\r',
        b't' => '\t',
        _ => {
            let character = char::decode_utf16([unit(0)?, unit(6).unwrap_or(0)])
                .next()?
                .ok()?;
            return Some((character, 6 * character.len_utf16()));
        }
    };
    Some((character, 2))
}
