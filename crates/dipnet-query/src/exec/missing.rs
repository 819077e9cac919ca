//! Counts the values that were needed and could not be had.

use crate::base::time_parser::TimeNotice;
use crate::base::{
    DECIMAL_MARK, Decoder, Encoder, Field, Loaded, Notice, NoticeKind, Unreadable, counted,
    excerpt, intern,
};
use crate::plan::{Passthrough, Steps, Work};

/// How often something happened, and where it first did.
#[derive(Clone, Debug, Default)]
struct Occurrences {
    count: u64,
    /// A record's index while this belongs to a batch, and its line afterwards.
    first_at: u64,
    first_text: Vec<u8>,
    /// The index of the record last counted, so that a field used twice counts once.
    latest: Option<usize>,
}

impl Occurrences {
    /// One byte more than a message shows, so that it can tell that there was more.
    const TEXT_BYTES: usize = 41;

    fn add(&mut self, index: usize, text: &[u8]) {
        if self.latest.replace(index) == Some(index) {
            return;
        }
        if self.count == 0 {
            self.first_at = index as u64;
            self.first_text.extend(text.iter().take(Self::TEXT_BYTES));
        }
        self.count += 1;
    }
}

#[derive(Clone, Debug)]
pub(crate) struct MissingValues {
    /// For each field of a plan and then the whole record: missing, ambiguous and invalid values.
    fields: Vec<[Occurrences; 3]>,
    /// For each of the plan's partial functions: what it could not read.
    unread: Vec<Occurrences>,
    /// If a question has computed fields: records for which one was null, for no reason above.
    nulls: Option<Occurrences>,
    /// They are advice on reading the input, and are not saved.
    time_notices: Vec<TimeNotice>,
}

impl MissingValues {
    pub(crate) fn new(steps: &Steps) -> Self {
        Self {
            fields: vec![Default::default(); steps.fields.len() + 1],
            unread: vec![Occurrences::default(); steps.computed.partial.len()],
            nulls: steps.computed.names.first().map(|_| Occurrences::default()),
            time_notices: Vec::new(),
        }
    }

    /// In the order in which they are saved.
    fn all(&self) -> impl Iterator<Item = &Occurrences> {
        (self.fields.iter().flatten())
            .chain(&self.unread)
            .chain(&self.nulls)
    }

    fn all_mut(&mut self) -> impl Iterator<Item = &mut Occurrences> {
        (self.fields.iter_mut().flatten())
            .chain(&mut self.unread)
            .chain(&mut self.nulls)
    }

    pub(crate) fn clear(&mut self) {
        self.all_mut()
            .for_each(|seen| *seen = Occurrences::default());
        self.time_notices.clear();
    }

    pub(crate) fn add(&mut self, index: usize, field: usize, why: Unreadable, text: &[u8]) {
        let field = field.min(self.fields.len() - 1);
        self.fields[field][why as usize].add(index, text);
    }

    pub(crate) fn add_unread(&mut self, index: usize, function: usize, text: &[u8]) {
        self.unread[function].add(index, text);
    }

    /// Counts a record that a question leaves out, unless the reason has been counted.
    #[cold]
    pub(crate) fn add_left_out(&mut self, index: usize) {
        if self.nulls.is_some() && self.all().all(|seen| seen.latest != Some(index)) {
            self.nulls.get_or_insert_default().add(index, &[]);
        }
    }

    pub(crate) fn note(&mut self, notice: TimeNotice) {
        intern(&mut self.time_notices, notice);
    }

    /// Adds the counts of what came later. `line` turns their positions into lines.
    pub(crate) fn absorb(&mut self, later: &Self, line: impl Fn(u64) -> u64) {
        later
            .time_notices
            .iter()
            .for_each(|notice| self.note(*notice));
        for (ours, theirs) in self.all_mut().zip(later.all()) {
            if ours.count == 0 && theirs.count > 0 {
                (ours.first_at, ours.first_text) =
                    (line(theirs.first_at), theirs.first_text.clone());
            }
            ours.count = ours.count.saturating_add(theirs.count);
        }
    }

    /// The text of a bad value is not saved, since a result may be meant to hold none of its input.
    pub(crate) fn write(&self, out: &mut Encoder<'_>) {
        for seen in self.all() {
            out.put(&seen.count);
            if seen.count > 0 {
                out.put(&seen.first_at);
            }
        }
    }

    pub(crate) fn read(input: &mut Decoder<'_>, steps: &Steps) -> Loaded<Self> {
        let mut missing = Self::new(steps);
        let of_fields = missing.fields.as_flattened().len();
        for (index, seen) in missing.all_mut().enumerate() {
            seen.count = match index < of_fields {
                true => input.get()?,
                false => input.since_version_2()?.unwrap_or(0),
            };
            if seen.count > 0 {
                seen.first_at = input.get()?;
            }
        }
        Ok(missing)
    }

    /// One notice for each kind of gap, so that a caller who says each kind once omits no field.
    pub(crate) fn notices(&self, steps: &Steps) -> impl Iterator<Item = Notice> {
        let fields = &steps.fields;
        // Such a query may still print the record's row.
        let action = match steps.work {
            Work::Pass(Passthrough::Alert(_)) => "took a null for",
            _ => "left out",
        };
        let mut advice = Vec::from_iter(self.time_notices.iter().map(ToString::to_string));
        advice.sort();
        let advice = (!advice.is_empty())
            .then(|| Notice::new(NoticeKind::AmbiguousTime, advice.join(". Also, ")));
        [
            Unreadable::Missing,
            Unreadable::Ambiguous,
            Unreadable::Invalid,
        ]
        .into_iter()
        .filter_map(move |why| {
            let seen = self
                .fields
                .iter()
                .enumerate()
                .map(|(field, all)| (field, &all[why as usize]));
            let mut parts: Vec<_> = seen
                .filter(|(_, seen)| seen.count > 0)
                .map(|(field, seen)| {
                    let (records, name, line) = (
                        counted(seen.count, "record"),
                        name(fields, field),
                        seen.first_at,
                    );
                    match why {
                        Unreadable::Missing => format!(
                            "{action} {records} with no value in {name}, first on line {line}"
                        ),
                        _ => format!(
                            "{action} {records}, first on line {line}, where {}",
                            complaint(&name, why, &seen.first_text)
                        ),
                    }
                })
                .collect();
            if why == Unreadable::Missing {
                parts.extend(self.of_computed(steps));
            }
            let kind = match why {
                Unreadable::Missing => NoticeKind::Missing,
                Unreadable::Ambiguous => NoticeKind::AmbiguousNumber,
                Unreadable::Invalid => NoticeKind::NotANumber,
            };
            (!parts.is_empty()).then(|| Notice::new(kind, parts.join("; ")))
        })
        .chain(advice)
    }

    fn of_computed(&self, steps: &Steps) -> impl Iterator<Item = String> {
        let unread = (self.unread.iter().zip(&steps.computed.partial))
            .filter(|(seen, _)| seen.count > 0)
            .map(|(seen, function)| {
                let (name, records) = (function.name(), counted(seen.count, "record"));
                let text = match &seen.first_text[..] {
                    [] => String::new(),
                    text => format!(" {}", excerpt(text)),
                };
                let line = seen.first_at;
                format!(
                    "{name} could not read {records}, first{text} on line {line}, and gave no value"
                )
            });
        let nulls = self.nulls.iter().filter(|seen| seen.count > 0).map(|seen| {
            let names = steps.computed.names.iter().map(|it| excerpt(it.as_bytes()));
            format!(
                "left out {} with no value in field {}, first on line {}",
                counted(seen.count, "record"),
                Vec::from_iter(names).join(" or "),
                seen.first_at
            )
        });
        unread.chain(nulls)
    }
}

/// What messages call a plan's field.
pub(crate) fn name(fields: &[Field], field: usize) -> String {
    match fields.get(field) {
        Some(Field::Name(name)) => format!("field {}", excerpt(name.as_bytes())),
        Some(Field::Position(position)) => format!("field {position}"),
        None => "the record".to_owned(),
    }
}

pub(crate) fn complaint(name: &str, why: Unreadable, text: &[u8]) -> String {
    let shown = if text.is_empty() {
        String::new()
    } else {
        format!("{}, which is ", excerpt(text))
    };
    match why {
        Unreadable::Ambiguous => format!(
            "{name} is {shown}ambiguous: its dot or comma could mark thousands or decimals; say \
             which mark is decimal with {DECIMAL_MARK}"
        ),
        _ => format!("{name} is {shown}not a number{}", advice(text)),
    }
}

/// How to get a number of `text`, if it looks like one with a unit or with other marks.
fn advice(text: &[u8]) -> String {
    let text = String::from_utf8_lossy(text.trim_ascii());
    let is_in_number = |it: char| it.is_ascii_digit() || "+-., ".contains(it);
    let unit = text.trim_start_matches(is_in_number);
    let number = &text[..text.len() - unit.len()];
    let unit = unit.split(is_in_number).next().unwrap_or_default();
    let has = |part: &str| number.contains(part);
    match &*unit.to_lowercase() {
        _ if !number.contains(|it: char| it.is_ascii_digit()) => String::new(),
        "ns" | "us" | "µs" | "μs" | "ms" | "s" | "m" | "h" | "d" => {
            "; Seconds() reads a length of time with its unit".into()
        }
        "b" | "kb" | "mb" | "gb" | "tb" | "kib" | "mib" | "gib" | "tib" => {
            "; Bytes() reads a size with its unit".into()
        }
        _ if matches!(text.as_bytes(), [_, _, _, _, b'-', _, _, b'-', ..]) => {
            "; Time() reads a time, as in Max(Time(x))".into()
        }
        "" if (has(",") || has(" ")) && !has(", ") => {
            format!("; if it is one, say which mark is decimal with {DECIMAL_MARK}")
        }
        _ => String::new(),
    }
}
