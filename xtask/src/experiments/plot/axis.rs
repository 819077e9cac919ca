use std::ops::Range;

use plotters::coord::{
    ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter},
    types::RangedCoordf64,
};

use crate::experiments::table::rounded;

/// A label with its unit, and a scale.
#[derive(Clone)]
pub(crate) struct Axis {
    pub(super) label: &'static str,
    scale: Scale,
}

#[derive(Clone)]
enum Scale {
    /// Always includes zero.
    Linear,
    /// Leaves out points that are not positive.
    Logarithmic,
    /// The values 0, 1, 2 … stand for these names, from the top down.
    Named(Vec<String>),
}

impl Axis {
    pub(crate) fn linear(label: &'static str) -> Self {
        Self {
            label,
            scale: Scale::Linear,
        }
    }

    pub(crate) fn log(label: &'static str) -> Self {
        Self {
            label,
            scale: Scale::Logarithmic,
        }
    }

    pub(crate) fn named(label: &'static str, names: impl IntoIterator<Item = String>) -> Self {
        Self {
            label,
            scale: Scale::Named(names.into_iter().collect()),
        }
    }

    pub(super) fn names(&self) -> &[String] {
        match &self.scale {
            Scale::Named(names) => names,
            _ => &[],
        }
    }

    pub(super) fn can_show(&self, value: f64) -> bool {
        self.position(value).is_finite()
    }

    fn position(&self, value: f64) -> f64 {
        match self.scale {
            Scale::Linear => value,
            Scale::Logarithmic => libm::log10(value),
            Scale::Named(_) => -value,
        }
    }

    /// The axis, stretched over `values` with a little room at its ends.
    pub(super) fn over(&self, values: impl Iterator<Item = f64>) -> Ruler {
        let positions = values.map(|value| self.position(value));
        let (low, high) = positions.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), at| {
            (at.min(low), at.max(high))
        });
        let (low, high) = if low <= high { (low, high) } else { (0.0, 0.0) };
        let span = match &self.scale {
            Scale::Linear if low == 0.0 && high == 0.0 => 0.0..1.0,
            Scale::Linear => 1.04 * low.min(0.0)..1.04 * high.max(0.0),
            Scale::Logarithmic => {
                let room = (0.04 * (high - low)).max(0.4 - (high - low) / 2.0);
                low - room..high + room
            }
            Scale::Named(names) => 0.4 - names.len() as f64..0.6,
        };
        Ruler {
            axis: self.clone(),
            span,
        }
    }
}

/// An axis with its extent, as plotters takes it.
#[derive(Clone)]
pub(super) struct Ruler {
    axis: Axis,
    span: Range<f64>,
}

impl Ranged for Ruler {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, pixels: (i32, i32)) -> i32 {
        RangedCoordf64::from(self.span.clone()).map(&self.axis.position(*value), pixels)
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() {
            return Vec::new();
        }
        match &self.axis.scale {
            Scale::Linear => {
                // Steps of 0.2 from -1 miss zero by a rounding error.
                let noise = 1e-9 * (self.span.end - self.span.start);
                let ticks = RangedCoordf64::from(self.span.clone())
                    .key_points(hint)
                    .into_iter();
                ticks
                    .map(|tick| if tick.abs() < noise { 0.0 } else { tick })
                    .collect()
            }
            Scale::Logarithmic => {
                let steps: &[f64] = if self.span.end - self.span.start < 3.5 {
                    &[1.0, 2.0, 5.0]
                } else {
                    &[1.0]
                };
                let decades = self.span.start.floor() as i32..=self.span.end as i32;
                let ticks = decades.flat_map(|decade| {
                    steps
                        .iter()
                        .map(move |step| step * libm::exp10(decade.into()))
                });
                ticks
                    .filter(|&tick| self.span.contains(&libm::log10(tick)))
                    .collect()
            }
            Scale::Named(names) => (0..names.len()).map(|place| place as f64).collect(),
        }
    }

    fn range(&self) -> Range<f64> {
        match self.axis.scale {
            Scale::Linear => self.span.clone(),
            Scale::Logarithmic => libm::exp10(self.span.start)..libm::exp10(self.span.end),
            Scale::Named(_) => -self.span.start..-self.span.end,
        }
    }
}

impl ValueFormatter<f64> for Ruler {
    fn format_ext(&self, value: &f64) -> String {
        if let Some(name) = self.axis.names().get(*value as usize) {
            return name.clone();
        }
        let value = rounded(*value, 6);
        match value.abs() {
            size if size >= 1e10 || (size > 0.0 && size < 1e-4) => format!("{value:e}"),
            1e6.. => format!("{}M", value / 1e6),
            1e4.. => format!("{}k", value / 1e3),
            _ => value.to_string(),
        }
    }
}
