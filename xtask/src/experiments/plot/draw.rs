//! Draws a plot as an SVG, in one style for the whole suite.

use plotters::{
    coord::Shift,
    element::DashedPathElement,
    prelude::*,
    style::text_anchor::{HPos, Pos, VPos},
};

use super::{Mark, Plot, Series};

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Pixel = (i32, i32);

const WIDTH: u32 = 900;
const ROW_HEIGHT: u32 = 24;
const FONT: &str = "sans-serif";
/// Series with more points than this are drawn without their shapes.
const MAX_SHAPES: usize = 60;

/// Okabe and Ito's colours, which readers with any common colour blindness can tell apart. Each
/// also has its own shape.
const PALETTE: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];
const SHAPES: [&[Pixel]; 6] = [
    &[
        (-4, -2),
        (-2, -4),
        (2, -4),
        (4, -2),
        (4, 2),
        (2, 4),
        (-2, 4),
        (-4, 2),
    ],
    &[(0, -5), (5, 4), (-5, 4)],
    &[(0, -5), (5, 0), (0, 5), (-5, 0)],
    &[(0, 5), (5, -4), (-5, -4)],
    &[(-4, -4), (4, -4), (4, 4), (-4, 4)],
    &[(-4, -5), (5, 0), (-4, 5)],
];
/// The lengths of a dash and of a gap, for bounds that share a colour.
const DASHES: [(i32, i32); 3] = [(8, 5), (2, 4), (16, 4)];

#[derive(Clone, Copy)]
struct Pen {
    colour: RGBColor,
    shape: &'static [Pixel],
    dash: (i32, i32),
}

impl Plot {
    pub(crate) fn to_svg(&self) -> anyhow::Result<String> {
        let chart_height = 500.max(120 + ROW_HEIGHT * self.y.names().len() as u32);
        let legend_height = ROW_HEIGHT * (self.series.len() as u32).div_ceil(2) + 8;
        let mut svg = String::new();
        {
            let root = SVGBackend::with_string(&mut svg, (WIDTH, chart_height + legend_height))
                .into_drawing_area();
            root.fill(&WHITE)?;
            self.draw_chart(&root.split_vertically(chart_height).0)?;
            self.draw_legend(&root, chart_height as i32 + 10)?;
            root.present()?;
        }
        Ok(svg)
    }

    fn with_pens(&self) -> Vec<(&Series, Pen)> {
        let (bounds, measured): (Vec<_>, Vec<_>) = self
            .series
            .iter()
            .partition(|series| series.mark == Mark::Bound);
        let styles = PALETTE.into_iter().zip(SHAPES).cycle();
        let pens = styles.map(|(colour, shape)| Pen {
            colour,
            shape,
            dash: DASHES[0],
        });
        let mut drawn: Vec<_> = measured.into_iter().zip(pens).collect();
        for bound in bounds {
            let owner = drawn
                .iter()
                .find(|(series, _)| bound.name.starts_with(&series.name));
            let colour = owner.map_or(BLACK, |(_, pen)| pen.colour);
            let alike = drawn
                .iter()
                .filter(|(series, pen)| series.mark == Mark::Bound && pen.colour == colour);
            let dash = DASHES[alike.count() % DASHES.len()];
            drawn.push((
                bound,
                Pen {
                    colour,
                    shape: &[],
                    dash,
                },
            ));
        }
        drawn
    }

    fn shown<'a>(&'a self, series: &'a Series) -> impl Iterator<Item = (f64, f64)> + Clone {
        series
            .points
            .iter()
            .copied()
            .filter(|&(x, y)| self.x.can_show(x) && self.y.can_show(y))
    }

    fn draw_chart(&self, area: &Area<'_>) -> anyhow::Result<()> {
        let points = self.series.iter().flat_map(|series| self.shown(series));
        let longest_name = self
            .y
            .names()
            .iter()
            .map(|name| name.chars().count())
            .max()
            .unwrap_or(0);
        let mut chart = ChartBuilder::on(area)
            .caption(&self.title, (FONT, 21))
            .margin(12)
            .margin_right(28)
            .x_label_area_size(48)
            .y_label_area_size(80.max(44 + 7 * longest_name as u32))
            .build_cartesian_2d(
                self.x.over(points.clone().map(|(x, _)| x)),
                self.y.over(points.map(|(_, y)| y)),
            )?;
        chart
            .configure_mesh()
            .bold_line_style(RGBColor(228, 228, 228))
            .label_style((FONT, 16))
            .axis_desc_style((FONT, 18))
            .x_desc(self.x.label)
            .y_desc(self.y.label)
            .draw()?;
        for (series, pen) in self.with_pens() {
            let pixels: Vec<Pixel> = self
                .shown(series)
                .map(|point| chart.backend_coord(&point))
                .collect();
            draw_path(area, series.mark, pen, &pixels)?;
            pixels
                .iter()
                .try_for_each(|&pixel| draw_point(area, series, pen, pixel))?;
        }
        Ok(())
    }

    /// Below the chart, where it can hide no data.
    fn draw_legend(&self, area: &Area<'_>, top: i32) -> anyhow::Result<()> {
        let text = TextStyle::from((FONT, 17)).pos(Pos::new(HPos::Left, VPos::Center));
        for (index, (series, pen)) in (0..).zip(self.with_pens()) {
            let (x, y) = (70 + index % 2 * 410, top + index / 2 * ROW_HEIGHT as i32);
            draw_path(area, series.mark, pen, &[(x, y), (x + 34, y)])?;
            draw_point(area, series, pen, (x + 17, y))?;
            area.draw_text(&series.name, &text, (x + 42, y))?;
        }
        Ok(())
    }
}

fn draw_path(area: &Area<'_>, mark: Mark, pen: Pen, pixels: &[Pixel]) -> anyhow::Result<()> {
    let stroke = pen.colour.stroke_width(2);
    match mark {
        Mark::Dots => {}
        Mark::Line => area.draw(&PathElement::new(pixels, stroke))?,
        Mark::Bound => area.draw(&DashedPathElement::new(
            pixels.to_vec(),
            pen.dash.0,
            pen.dash.1,
            stroke,
        ))?,
    }
    Ok(())
}

fn draw_point(area: &Area<'_>, series: &Series, pen: Pen, (x, y): Pixel) -> anyhow::Result<()> {
    match (series.mark, series.points.len() <= MAX_SHAPES) {
        (Mark::Bound, _) | (Mark::Line, false) => {}
        (Mark::Dots, false) => area.draw(&Circle::new((x, y), 2, pen.colour.filled()))?,
        (_, true) => {
            let corners: Vec<Pixel> = pen
                .shape
                .iter()
                .map(|(right, down)| (x + right, y + down))
                .collect();
            area.draw(&Polygon::new(corners, pen.colour.filled()))?;
        }
    }
    Ok(())
}
