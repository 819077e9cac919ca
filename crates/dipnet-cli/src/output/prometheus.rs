//! Rows in Prometheus's text format, as node_exporter's text-file collector takes it.
//!
//! Each aggregate is a gauge, and the other columns are its labels. The collector refuses
//! timestamps, so a window is a label too. The format wants the samples of a metric together and
//! each series once, so nothing is written until all rows are in.

use std::collections::HashSet;
use std::fmt::Write as _;
use std::io::{self, BufWriter, Write};
use std::sync::Arc;

use dipnet_io::run::RowWriter;
use dipnet_query::{Column, Executor, Role, Sink, Value};

use super::names::unique;
use super::{bounds_of, escape, screen, tsv};

/// What the samples may take while they wait. They are outside `--memory`.
const MOST_BYTES: usize = 8 << 20;
/// What a sample takes besides its text, while its series is compared with the others.
const SAMPLE_BYTES: usize = 40;

/// The rows of one command or query, and what their columns are called in Prometheus.
pub(super) struct Names {
    /// Each column's role, with its name as a label and as a metric.
    columns: Vec<(Role, String, String)>,
    /// The labels that tell this query's rows from another's, and name a ranking's key.
    query: Option<(String, String)>,
    key: String,
    /// Whether a series can come twice only because it was asked for twice, as by `-p 50,50`.
    repeats_are_copies: bool,
}

impl Names {
    /// A command's own answer is called `prefix`, and any other has its column's name after that.
    pub(super) fn new(prefix: &str, columns: &[Column], query: Option<String>) -> Self {
        let (mut labels, mut metrics) = (HashSet::new(), HashSet::new());
        let names = columns.iter().map(|column| {
            let name = identifier(column.name());
            let metric = match column.role() {
                Role::Value => prefix.to_owned(),
                _ => format!("{prefix}_{}", name.to_lowercase()),
            };
            let label = unique(name, &mut labels, &[]);
            (column.role(), label, unique(metric, &mut metrics, &BOUNDS))
        });
        Self {
            columns: names.collect(),
            query: query.map(|query| (unique("query".into(), &mut labels, &[]), query)),
            key: unique("key".into(), &mut labels, &[]),
            repeats_are_copies: columns.iter().any(|column| column.role() == Role::Value),
        }
    }
}

/// The ends of the names of a metric's bounds.
const BOUNDS: [&str; 2] = ["_low", "_high"];

/// `name` as Prometheus allows it: runs of ASCII letters and digits joined by `_`, a letter first.
fn identifier(name: &str) -> String {
    let words = name.split(|it: char| !it.is_ascii_alphanumeric());
    let mut words = Vec::from_iter(words.filter(|word| !word.is_empty()));
    if !words
        .first()
        .is_some_and(|word| word.starts_with(char::is_alphabetic))
    {
        words.insert(0, "field");
    }
    words.join("_")
}

/// The samples of one metric.
struct Family {
    name: String,
    /// A line for each: its labels, value, low and high, with tabs before the last three.
    samples: String,
    has_estimates: bool,
    repeats_are_copies: bool,
}

pub(super) struct Exposition {
    out: Box<dyn Write + Send>,
    is_terminal: bool,
    bounds: bool,
    /// One for each query that shares the output, and the one whose rows come next.
    names: Vec<Arc<Names>>,
    current: usize,
    families: Vec<Family>,
    bytes: usize,
}

impl Exposition {
    pub(super) fn new(
        out: Box<dyn Write + Send>,
        is_terminal: bool,
        bounds: bool,
        names: impl IntoIterator<Item = Names>,
    ) -> Self {
        Self {
            out,
            is_terminal,
            bounds,
            names: names.into_iter().map(Arc::new).collect(),
            current: 0,
            families: Vec::new(),
            bytes: 0,
        }
    }

    /// Appends `name="text",`. A byte that is not UTF-8 is written as the text `\xff`.
    fn push_label(&self, labels: &mut String, name: &str, text: &[u8]) {
        let shown = self.is_terminal.then(|| escape::message(text));
        _ = write!(labels, "{name}=\"");
        for chunk in shown.as_ref().map_or(text, String::as_bytes).utf8_chunks() {
            for character in chunk.valid().chars() {
                match character {
                    '\\' | '"' | '\n' => labels.extend(character.escape_default()),
                    _ => labels.push(character),
                }
            }
            (chunk.invalid().iter()).for_each(|byte| _ = write!(labels, "\\\\x{byte:02x}"));
        }
        labels.push_str("\",");
    }

    fn push_sample(&mut self, metric: &str, labels: &str, value: &Value<'_>) -> io::Result<()> {
        let known = self.families.iter().position(|it| it.name == metric);
        let index = known.unwrap_or_else(|| {
            self.families.push(Family {
                name: metric.into(),
                samples: String::new(),
                has_estimates: false,
                repeats_are_copies: self.names[self.current].repeats_are_copies,
            });
            self.families.len() - 1
        });
        let family = &mut self.families[index];
        let start = family.samples.len();
        if let Some(labels) = labels.strip_suffix(',') {
            _ = write!(family.samples, "{{{labels}}}");
        }
        let [low, high] = bounds_of(value);
        for figure in [value, &low, &high] {
            _ = match figure {
                Value::Measure(measure) => write!(family.samples, "\t{}", measure.value()),
                Value::Time(time) | Value::TimeMeasure { value: time, .. } => {
                    write!(family.samples, "\t{}", time.as_nanos() as f64 / 1e9)
                }
                number => write!(family.samples, "\t{number}"),
            };
        }
        family.samples.push('\n');
        family.has_estimates |= !value.is_exact();
        self.bytes += family.samples.len() - start + SAMPLE_BYTES;
        if self.bytes > MOST_BYTES {
            return Err(io::Error::other(
                "--to prometheus holds at most 8 MiB of series; ask for fewer with -n, LIMIT, \
                 --where or longer windows",
            ));
        }
        Ok(())
    }
}

impl Family {
    /// Each sample's labels, and its value, low and high.
    fn samples(&self) -> impl Iterator<Item = (&str, [&str; 3])> {
        self.samples.split_terminator('\n').map(|line| {
            // A label may hold a tab, so the line is taken apart from its end.
            let mut parts = line.rsplitn(4, '\t');
            let [high, low, value, labels] = [(); 4].map(|()| parts.next().unwrap_or_default());
            (labels, [value, low, high])
        })
    }

    /// Whether each sample is the first of its series. Fails if leaving one out would lose a row.
    fn firsts(&self) -> io::Result<Vec<bool>> {
        let mut seen = HashSet::new();
        let is_first = |(labels, _)| match seen.insert(labels) {
            false if !self.repeats_are_copies => Err(io::Error::other(format!(
                "two rows are both the series {}{labels}, which Prometheus refuses; select all \
                 that GROUP BY names, and System.Timestamp for a window. A null label is the same \
                 as an empty one, so tell them apart with Coalesce",
                self.name
            ))),
            is_first => Ok(is_first),
        };
        self.samples().map(is_first).collect()
    }
}

impl Sink for Exposition {
    fn row(&mut self, row: &[Value<'_>]) -> io::Result<()> {
        let names = Arc::clone(&self.names[self.current]);
        let (mut labels, mut text) = (String::new(), Vec::new());
        if let Some((name, query)) = &names.query {
            self.push_label(&mut labels, name, query.as_bytes());
        }
        for ((role, name, _), value) in names.columns.iter().zip(row) {
            match value {
                _ if *role == Role::Figure => {}
                // To Prometheus, an empty label is the same as none.
                Value::Text(text) if text.is_empty() => {}
                Value::Text(text) => self.push_label(&mut labels, name, text),
                Value::Bool(_) | Value::Number(_) | Value::Time(_) => {
                    text.clear();
                    tsv::cell(&mut text, value)?;
                    self.push_label(&mut labels, name, &text);
                }
                _ => {}
            }
        }
        for ((_, _, metric), value) in names.columns.iter().zip(row) {
            match value {
                Value::Measure(_) | Value::TimeMeasure { .. } => {
                    self.push_sample(metric, &labels, value)?
                }
                Value::Ranking(ranking) => {
                    for (key, count) in ranking {
                        let mut labels = labels.clone();
                        self.push_label(&mut labels, &names.key, key);
                        self.push_sample(metric, &labels, &Value::Measure(*count))?;
                    }
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn record(&mut self, _: &[u8]) -> io::Result<()> {
        Err(io::Error::other("whole records are not metrics"))
    }
}

impl RowWriter for Exposition {
    fn begin(&mut self) {}

    fn sink(&mut self, place: usize) -> &mut dyn Sink {
        self.current = place.min(self.names.len() - 1);
        self
    }

    fn header(&mut self, _: usize, _: &[u8]) -> io::Result<()> {
        Ok(())
    }

    fn refresh(&mut self, _: &Executor) -> Result<(), dipnet_query::Error> {
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }

    /// A collector has no standard error to read, so an estimate always comes with its bounds.
    fn finish(&mut self) -> io::Result<()> {
        let firsts: Vec<_> = self
            .families
            .iter()
            .map(Family::firsts)
            .collect::<Result<_, _>>()?;
        screen::clear_for_output();
        let mut out = BufWriter::new(&mut self.out);
        for (family, firsts) in self.families.drain(..).zip(firsts) {
            let ends = if self.bounds || family.has_estimates {
                &BOUNDS[..]
            } else {
                &[]
            };
            for (index, end) in [""].iter().chain(ends).enumerate() {
                let name = family.name.clone() + end;
                // Files that share a metric must agree on its help, so that says little.
                let help = ["An answer of", "A low bound from", "A high bound from"][index];
                writeln!(out, "# HELP {name} {help} dipnet.\n# TYPE {name} gauge")?;
                for ((labels, figures), _) in family.samples().zip(&firsts).filter(|it| *it.1) {
                    writeln!(out, "{name}{labels} {}", figures[index])?;
                }
            }
        }
        out.flush()
    }
}
