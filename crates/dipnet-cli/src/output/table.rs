//! Rows for a terminal: aligned columns that fit its width, with bars and ±.

use dipnet_query::{Column, Role, Value};
use unicode_width::UnicodeWidthStr;

use super::{
    bound_name, bounds_of, escape, has_bounds, is_trend, number_of, readable, screen, tsv,
};

const GAP: usize = 2;
const BAR_WIDTHS: std::ops::RangeInclusive<usize> = 6..=24;
/// Text is not shortened below this; a line then wraps instead.
const MIN_TEXT_WIDTH: usize = 8;
/// Text is shortened to this before the bars are given up.
const COMFORTABLE_TEXT_WIDTH: usize = 40;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Part {
    /// The value of the row's column with this index.
    Value(usize),
    /// Its ±.
    Error(usize),
    /// Its share of the total, where that is known.
    Share(usize),
    Bar(usize),
    /// Its low (0) or its high (1).
    Bound(usize, usize),
}

#[derive(Clone, Debug)]
struct TableColumn {
    part: Part,
    heading: String,
    is_signed: bool,
    is_numeric: bool,
    can_shorten: bool,
    /// The widest cell so far. It only grows, so that later rows line up with earlier ones.
    width: usize,
}

#[derive(Clone, Debug, Default)]
struct Cell {
    text: String,
    is_faint: bool,
    /// The length that a bar stands for.
    size: f64,
}

impl From<String> for Cell {
    fn from(text: String) -> Self {
        Self {
            text,
            ..Self::default()
        }
    }
}

impl Cell {
    fn faint(text: impl Into<String>) -> Self {
        Self {
            text: text.into(),
            is_faint: true,
            size: 0.0,
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Table {
    columns: Vec<TableColumn>,
    rows: Vec<Vec<Cell>>,
    /// What each line begins with.
    margin: String,
    needs_heading: bool,
    largest: f64,
    /// What the next rows are parts of.
    total: Option<f64>,
    is_unused: bool,
    has_colour: bool,
}

impl Table {
    pub(super) fn new(columns: &[Column], bounds: bool) -> Self {
        let is_bare = matches!(columns, [only] if only.role() == Role::Value) && !bounds;
        let mut parts = Vec::new();
        for (index, column) in columns.iter().enumerate() {
            parts.push((Part::Value(index), column.name().to_owned()));
            if column.may_be_approximate() && !(bounds && has_bounds(column)) {
                parts.push((Part::Error(index), String::new()));
            }
            if column.role() == Role::Value && columns.len() > 1 {
                parts.extend([Part::Share(index), Part::Bar(index)].map(|it| (it, String::new())));
            }
        }
        for (index, column) in columns
            .iter()
            .enumerate()
            .filter(|(_, column)| bounds && has_bounds(column))
        {
            parts.extend([0, 1].map(|end| {
                (
                    Part::Bound(index, end),
                    bound_name(column, ["low", "high"][end]),
                )
            }));
        }
        let column = |(part, heading): (Part, String)| {
            let heading = if is_bare {
                String::new()
            } else {
                escape::key(heading.as_bytes())
            };
            TableColumn {
                part,
                width: heading.width(),
                heading,
                is_signed: is_trend(columns)
                    && matches!(part, Part::Value(index) | Part::Bound(index, _) if columns[index].role() == Role::Value),
                is_numeric: false,
                can_shorten: false,
            }
        };
        Self {
            columns: parts.into_iter().map(column).collect(),
            rows: Vec::new(),
            margin: String::new(),
            needs_heading: !is_bare,
            largest: 0.0,
            total: None,
            is_unused: true,
            has_colour: screen::has_colour(),
        }
    }

    pub(super) fn set_label(&mut self, label: &str) {
        self.margin = escape::key(label.as_bytes()) + &" ".repeat(GAP);
    }

    /// Shows the next rows' shares of `total`.
    pub(super) fn set_total(&mut self, total: f64) {
        self.total = Some(total);
        for column in (self.columns.iter_mut()).filter(|it| matches!(it.part, Part::Share(_))) {
            "share".clone_into(&mut column.heading);
            (column.is_numeric, column.width) = (true, column.width.max(column.heading.len()));
        }
    }

    /// Whether it has never had a row.
    pub(super) fn is_unused(&self) -> bool {
        self.is_unused
    }

    pub(super) fn margin(&self) -> &str {
        &self.margin
    }

    /// Whether enough rows are waiting to choose the widths by.
    pub(super) fn is_full(&self) -> bool {
        self.rows.len() >= 2000
    }

    pub(super) fn push(&mut self, row: &[Value<'_>]) {
        let cells = self.columns.iter_mut().map(|column| {
            let cell = match column.part {
                Part::Value(index) => column.cell(&row[index]),
                Part::Bound(index, end) => column.cell(&bounds_of(&row[index])[end]),
                Part::Error(index) => Cell::faint(readable::error(&row[index]).unwrap_or_default()),
                Part::Share(index) => match number_of(&row[index]).zip(self.total) {
                    Some((part, total)) => readable::share(part.to_f64(), total).into(),
                    None => Cell::default(),
                },
                Part::Bar(index) => {
                    let size = number_of(&row[index]).map_or(0.0, |number| number.to_f64().abs());
                    self.largest = self.largest.max(size);
                    Cell {
                        size,
                        ..Cell::default()
                    }
                }
            };
            column.width = column.width.max(cell.text.width());
            cell
        });
        let cells = cells.collect();
        self.rows.push(cells);
        self.is_unused = false;
    }

    /// Prints the rows that are waiting.
    pub(super) fn render(&mut self, out: &mut Vec<u8>) {
        if self.rows.is_empty() {
            return;
        }
        let widths = self.fit(screen::size().0.saturating_sub(self.margin.width()));
        if std::mem::take(&mut self.needs_heading) {
            let heading = self
                .columns
                .iter()
                .map(|column| Cell::faint(&*column.heading))
                .collect();
            self.rows.insert(0, heading);
        }
        for row in std::mem::take(&mut self.rows) {
            out.extend(self.line(&row, &widths).bytes());
            out.push(b'\n');
        }
    }

    /// The width of each column on a screen `room` wide. A column of width 0 is left out.
    fn fit(&self, room: usize) -> Vec<usize> {
        let capped = |cap: usize| -> Vec<usize> {
            let width = |column: &TableColumn| {
                if column.can_shorten {
                    column.width.min(cap)
                } else {
                    column.width
                }
            };
            self.columns.iter().map(width).collect()
        };
        // This counts a gap after the last column too, which is the bar's if there is one.
        let total = |cap| {
            capped(cap)
                .iter()
                .filter(|&&width| width > 0)
                .map(|width| width + GAP)
                .sum::<usize>()
        };
        let bar = self
            .columns
            .iter()
            .position(|column| matches!(column.part, Part::Bar(_)));
        let bar = bar.filter(|_| total(COMFORTABLE_TEXT_WIDTH) + BAR_WIDTHS.start() <= room);
        let bar_width = room
            .saturating_sub(total(room))
            .clamp(*BAR_WIDTHS.start(), *BAR_WIDTHS.end());
        let text_room = if bar.is_some() {
            room - bar_width
        } else {
            room + GAP
        };
        let cap = (MIN_TEXT_WIDTH..=room)
            .rev()
            .find(|&cap| total(cap) <= text_room);
        // Where lines wrap whatever is cut, cutting much would only lose text.
        let mut widths = capped(cap.unwrap_or(COMFORTABLE_TEXT_WIDTH));
        if let Some(bar) = bar {
            widths[bar] = bar_width;
        }
        widths
    }

    fn line(&self, row: &[Cell], widths: &[usize]) -> String {
        let (mut line, mut spaces) = (self.margin.clone(), 0);
        for ((column, cell), &width) in self
            .columns
            .iter()
            .zip(row)
            .zip(widths)
            .filter(|(_, width)| **width > 0)
        {
            let (text, colour) = match column.part {
                Part::Bar(_) => (bar(cell.size / self.largest, width), Some("36")),
                _ => (
                    escape::shorten(&cell.text, width),
                    cell.is_faint.then_some("2"),
                ),
            };
            let padding = width.saturating_sub(text.width());
            let before = if column.is_numeric { padding } else { 0 };
            spaces += before;
            if !text.is_empty() {
                line += &" ".repeat(std::mem::take(&mut spaces));
                line += &match colour.filter(|_| self.has_colour) {
                    Some(colour) => format!("\x1b[{colour}m{text}\x1b[0m"),
                    None => text,
                };
            }
            spaces += padding - before + GAP;
        }
        line
    }
}

impl TableColumn {
    fn cell(&mut self, value: &Value<'_>) -> Cell {
        match value {
            Value::Null => return Cell::faint("(none)"),
            Value::Text(text) if text.is_empty() => return Cell::faint("(empty)"),
            Value::Text(_) | Value::Ranking(_) => self.can_shorten = true,
            Value::Number(_) | Value::Measure(_) => self.is_numeric = true,
            _ => {}
        }
        let sign = if self.is_signed && tsv::is_positive(value) {
            "+"
        } else {
            ""
        };
        format!("{sign}{}", readable::value(value)).into()
    }
}

fn bar(share: f64, width: usize) -> String {
    const PARTS: [&str; 8] = ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"];
    let eighths = (share * (8 * width) as f64).ceil() as usize;
    "█".repeat(eighths / 8) + PARTS[eighths % 8]
}
