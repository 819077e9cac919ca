//! Draws series of points as an SVG, in one style for the whole suite.

use plotters::{
    coord::Shift,
    element::DashedPathElement,
    prelude::*,
    style::text_anchor::{HPos, Pos, VPos},
};

const WIDTH: u32 = 880;
const CHART_HEIGHT: u32 = 500;
const LEGEND_ROW_HEIGHT: u32 = 24;
const FONT: &str = "sans-serif";

/// Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
const PALETTE: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];

/// A titled chart with labelled axes and a legend.
pub(super) struct Plot {
    title: String,
    x_label: &'static str,
    y_label: &'static str,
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
    /// A dashed black line, for what theory promises.
    Bound,
}

impl Plot {
    pub(super) fn new(
        title: impl Into<String>,
        x_label: &'static str,
        y_label: &'static str,
    ) -> Self {
        Self {
            title: title.into(),
            x_label,
            y_label,
            series: Vec::new(),
        }
    }

    pub(super) fn dots(
        self,
        name: impl Into<String>,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        self.with(name.into(), Mark::Dots, points)
    }

    pub(super) fn bound(
        self,
        name: impl Into<String>,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        self.with(name.into(), Mark::Bound, points)
    }

    fn with(
        mut self,
        name: String,
        mark: Mark,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        self.series.push(Series {
            name,
            mark,
            points: points.into_iter().collect(),
        });
        self
    }

    pub(super) fn to_svg(&self) -> anyhow::Result<String> {
        let mut svg = String::new();
        let legend_height = LEGEND_ROW_HEIGHT * (self.series.len() as u32).div_ceil(2) + 8;
        {
            let root = SVGBackend::with_string(&mut svg, (WIDTH, CHART_HEIGHT + legend_height))
                .into_drawing_area();
            root.fill(&WHITE)?;
            let (chart, legend) = root.split_vertically(CHART_HEIGHT);
            self.draw_chart(&chart)?;
            self.draw_legend(&legend)?;
            root.present()?;
        }
        Ok(svg)
    }

    fn coloured(&self) -> impl Iterator<Item = (&Series, RGBColor)> {
        let mut colours = PALETTE.into_iter().cycle();
        self.series.iter().map(move |series| match series.mark {
            Mark::Bound => (series, BLACK),
            Mark::Dots => (series, colours.next().unwrap_or(BLACK)),
        })
    }

    fn draw_chart(&self, area: &DrawingArea<SVGBackend<'_>, Shift>) -> anyhow::Result<()> {
        let points = self.series.iter().flat_map(|series| &series.points);
        let (x_end, y_end) = points.fold((0.0_f64, 0.0_f64), |(x_end, y_end), &(x, y)| {
            (x_end.max(x), y_end.max(y))
        });
        let mut chart = ChartBuilder::on(area)
            .caption(&self.title, (FONT, 22))
            .margin(12)
            .margin_right(28)
            .x_label_area_size(48)
            .y_label_area_size(80)
            .build_cartesian_2d(0.0..x_end, 0.0..y_end * 1.08)?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(RGBColor(228, 228, 228))
            .label_style((FONT, 16))
            .axis_desc_style((FONT, 18))
            .x_label_formatter(&f64::to_string)
            .y_label_formatter(&f64::to_string)
            .x_desc(self.x_label)
            .y_desc(self.y_label)
            .draw()?;
        for (series, colour) in self.coloured() {
            let points = series.points.iter().copied();
            match series.mark {
                Mark::Dots => {
                    chart.draw_series(points.map(|point| Circle::new(point, 2, colour.filled())))?
                }
                Mark::Bound => chart.draw_series(DashedLineSeries::new(
                    points,
                    8,
                    5,
                    colour.stroke_width(2),
                ))?,
            };
        }
        Ok(())
    }

    /// Below the chart, where it can hide no data.
    fn draw_legend(&self, area: &DrawingArea<SVGBackend<'_>, Shift>) -> anyhow::Result<()> {
        let text = TextStyle::from((FONT, 17)).pos(Pos::new(HPos::Left, VPos::Center));
        for (index, (series, colour)) in (0..).zip(self.coloured()) {
            let (x, y) = (
                92 + index % 2 * 390,
                10 + index / 2 * LEGEND_ROW_HEIGHT as i32,
            );
            match series.mark {
                Mark::Dots => area.draw(&Circle::new((x + 11, y), 4, colour.filled()))?,
                Mark::Bound => area.draw(&DashedPathElement::new(
                    [(x, y), (x + 22, y)],
                    8,
                    5,
                    colour.stroke_width(2),
                ))?,
            }
            area.draw_text(&series.name, &text, (x + 30, y))?;
        }
        Ok(())
    }
}
