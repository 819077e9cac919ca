//! Logs whose columns are named by lines that begin with `#`, which may come again anywhere.
//!
//! The reader notes those lines as it cuts blocks, and gives each block the [`Directives`] in force
//! at its start. So a thread can split any block without having seen those before it.

use std::ops::Range;

use dipnet_query::Field;
use fearless_simd::Simd;

use super::listing::Listing;
use super::masks::line_end;
use super::split::{Cells, Flaw, Record, Split, Text, content_end};
use super::{BYTE_ORDER_MARK, Head, Layout};
use crate::format::names::{resolve, to_ask_by};
use crate::format::{Block, Header, Wanted};

/// The last line of each directive that matters to a format.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Directives {
    names: &'static [&'static str],
    /// What follows each name on its line.
    values: Vec<Option<Vec<u8>>>,
}

impl Directives {
    fn new(names: &'static [&'static str]) -> Self {
        let values = vec![None; names.len()];
        Self { names, values }
    }

    /// Notes the directives among some whole lines.
    pub(super) fn note(&mut self, lines: &[u8]) {
        for start in memchr::memchr_iter(b'#', lines) {
            let (before, rest) = lines.split_at(start);
            let before = before.strip_suffix(BYTE_ORDER_MARK).unwrap_or(before);
            if !matches!(before, [] | [.., b'\n'] | [.., 0, 0]) {
                continue;
            }
            let line = &rest[..memchr::memchr(b'\n', rest).unwrap_or(rest.len())];
            let line = line.strip_suffix(b"\r").unwrap_or(line);
            for (name, value) in self.names.iter().zip(&mut self.values) {
                if let Some((start, rest)) = line.split_at_checked(name.len())
                    && start.eq_ignore_ascii_case(name.as_bytes())
                {
                    *value = Some(rest.into());
                }
            }
        }
    }

    /// What follows `name` on its line.
    pub(crate) fn get(&self, name: &str) -> Option<&[u8]> {
        self.values[self.names.iter().position(|it| *it == name)?].as_deref()
    }

    /// The lines of those directives that `is_wanted`.
    pub(crate) fn text(&self, is_wanted: impl Fn(&str) -> bool) -> Vec<u8> {
        let line = |name: &&str| Some([name.as_bytes(), self.get(name)?, b"\n"].concat());
        let names = self.names.iter().filter(|name| is_wanted(name));
        names.filter_map(line).flatten().collect()
    }
}

/// How a format splits the lines under one set of directives.
pub(crate) trait Columns: Clone + Send + Sync + 'static {
    /// The directives that matter, in the order in which they are written.
    const DIRECTIVES: &'static [&'static str];
    /// The one that names the columns.
    const FIELDS: &'static str;
    /// One that differs from file to file, and so is left out of the header of their records.
    const VARYING: &'static str;

    /// `None` if the directives name no columns.
    fn new(directives: &Directives, wanted: &Wanted) -> Option<Self>;

    fn names(&self) -> &[Vec<u8>];

    /// Sets every slot from `text[line]`. Returns false if that has too few fields or too many.
    fn split<S: Simd>(
        &mut self,
        simd: S,
        text: &[u8],
        line: Range<usize>,
        cells: &mut Cells,
    ) -> bool;
}

/// The column of each slot, if it is among `names`.
pub(crate) fn indices(names: &[Vec<u8>], wanted: &Wanted) -> Vec<Option<usize>> {
    let fields = wanted.fields.iter();
    fields.map(|field| resolve(field, names).ok()).collect()
}

/// `None` until the head has a record, and so all the directives before that.
pub(crate) fn layout<C: Columns>(head: &Head<'_>) -> Option<Layout> {
    let lines = head.rest().split_inclusive(|&byte| byte == b'\n');
    let top = lines.take_while(|line| matches!(line.trim_ascii(), [] | [b'#', ..]));
    let top = &head.rest()[..top.map(<[u8]>::len).sum()];
    if top.len() == head.rest().len() && !head.is_whole {
        return None;
    }
    let mut directives = Directives::new(C::DIRECTIVES);
    directives.note(top);
    let header = C::new(&directives, head.wanted).map(|columns| Header {
        names: columns.names().to_vec(),
        text: directives.text(|name| name != C::VARYING),
    });
    let passed_on = header.as_ref().filter(|_| head.wanted.passes_records);
    let mut layout = Layout::new(DirectedSplitter::<C> {
        wanted: head.wanted.clone(),
        passed_on: passed_on.map(|header| header.names.clone()),
        directives: Directives::new(C::DIRECTIVES),
        columns: None,
        fits_header: true,
        listed: None,
    });
    // A field that these columns lack may be among later ones.
    (layout.schema.header, layout.schema.has_open_names) = (header, true);
    layout.directives = Some(Directives::new(C::DIRECTIVES));
    Some(layout)
}

#[derive(Clone)]
struct DirectedSplitter<C> {
    wanted: Wanted,
    /// The columns of the header that whole records are printed under, if they are.
    passed_on: Option<Vec<Vec<u8>>>,
    directives: Directives,
    columns: Option<C>,
    fits_header: bool,
    /// If every field is wanted: their names, how to find them all, and room for them.
    listed: Option<(Vec<Vec<u8>>, C, Cells)>,
}

impl<C: Columns> DirectedSplitter<C> {
    #[inline(never)]
    fn follow(&mut self, directives: &Directives) {
        if self.directives != *directives {
            self.directives.clone_from(directives);
            self.columns = C::new(directives, &self.wanted);
            let names = self.columns.as_ref().filter(|_| self.wanted.every_field);
            self.listed = names.map(|it| to_ask_by(it.names())).and_then(|names| {
                let fields = (1..=names.len()).map(Field::Position).collect();
                let all = Wanted {
                    fields,
                    clocks: Vec::new(),
                    ..self.wanted.clone()
                };
                Some((
                    names,
                    C::new(directives, &all)?,
                    Cells::new(all.fields.len()),
                ))
            });
            let both = self.passed_on.as_ref().zip(self.columns.as_ref());
            self.fits_header = both.is_none_or(|(header, columns)| header == columns.names());
        }
    }
}

impl<C: Columns> Split for DirectedSplitter<C> {
    fn why_malformed(&self) -> String {
        match self.columns.as_ref().map(|it| it.names().len()) {
            Some(count) => format!(
                "it does not have the {count} fields that {} names",
                C::FIELDS
            ),
            None => format!("no {} line comes before it", C::FIELDS),
        }
    }

    fn start(&mut self, block: &Block) {
        if let Some(directives) = &block.directives {
            self.follow(directives);
        }
    }

    #[inline(always)]
    fn split<S: Simd>(
        &mut self,
        simd: S,
        text: Text<'_>,
        start: usize,
        cells: &mut Cells,
    ) -> Record {
        let text = text.padded;
        let end = line_end(simd, text, start);
        let line = start..content_end(text, start, end);
        let flaw = match &mut self.columns {
            _ if text[start] == b'#' => {
                let mut directives = self.directives.clone();
                directives.note(&text[start..end]);
                self.follow(&directives);
                Some(Flaw::Directive)
            }
            None => Some(Flaw::Malformed),
            Some(_) if !self.fits_header => Some(Flaw::OtherColumns),
            Some(columns) => (!columns.split(simd, text, line, cells)).then_some(Flaw::Malformed),
        };
        Record::line(end, flaw)
    }

    #[inline(always)]
    fn list<S: Simd>(
        &mut self,
        simd: S,
        text: Text<'_>,
        record: Range<usize>,
        _: &mut Cells,
        out: &mut Listing<'_>,
    ) {
        if let Some((names, columns, all)) = &mut self.listed {
            columns.split(simd, text.padded, record, all);
            (names.iter().zip(&all.slots)).for_each(|(name, cell)| out.add(name, cell, all));
        }
    }
}
