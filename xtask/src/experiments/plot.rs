//! What an experiment shows, apart from how it is drawn.

mod axis;
mod draw;

pub(super) use axis::Axis;

use super::table::{Table, push_row};

/// A titled chart with labelled axes and a legend.
pub(super) struct Plot {
    pub(super) title: String,
    x: Axis,
    y: Axis,
    series: Vec<Series>,
}

struct Series {
    name: String,
    mark: Mark,
    points: Vec<(f64, f64)>,
}

#[derive(Clone, Copy, PartialEq)]
enum Mark {
    Dots,
    Line,
    /// A dashed line, for what theory promises.
    Bound,
}

impl Plot {
    pub(super) fn new(title: impl Into<String>, x: Axis, y: Axis) -> Self {
        Self {
            title: title.into(),
            x,
            y,
            series: Vec::new(),
        }
    }

    /// Adds a point to the series `name`, drawn as separate dots.
    pub(super) fn dot(&mut self, name: &str, x: f64, y: f64) {
        self.add(name, Mark::Dots, (x, y));
    }

    /// Adds a point to the series `name`, drawn as a line.
    pub(super) fn line(&mut self, name: &str, x: f64, y: f64) {
        self.add(name, Mark::Line, (x, y));
    }

    /// Adds a point to the theoretical curve `name`. If its name begins with that of a measured
    /// series, it takes that colour.
    pub(super) fn bound(&mut self, name: &str, x: f64, y: f64) {
        self.add(name, Mark::Bound, (x, y));
    }

    fn add(&mut self, name: &str, mark: Mark, point: (f64, f64)) {
        match self.series.iter_mut().find(|series| series.name == name) {
            Some(series) => series.points.push(point),
            None => self.series.push(Series {
                name: name.into(),
                mark,
                points: vec![point],
            }),
        }
    }

    /// One row for each point.
    pub(super) fn to_table(&self) -> Table {
        let mut table = Table::new(&["series", self.x.label, self.y.label]);
        for series in &self.series {
            series
                .points
                .iter()
                .for_each(|&(x, y)| push_row!(table, series.name.as_str(), x, y));
        }
        table
    }
}
