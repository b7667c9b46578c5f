//! Draws hit ratio and byte hit ratio against capacity, as SVG.

use anyhow::{Result, ensure};
use plotters::{
    coord::{Shift, combinators::BindKeyPoints},
    element::DashedPathElement,
    prelude::*,
    style::text_anchor::{HPos, Pos, VPos},
};

use super::{
    group::{Group, distinct},
    names::{amount, printable, round},
};
use crate::{
    experiment::{Figures, Row},
    policy::Policy,
};

const WIDTH: u32 = 1100;
const PANEL_HEIGHT: u32 = 440;
const LEGEND_COLUMNS: usize = 3;
const LEGEND_LINE: u32 = 22;
const FONT: &str = "sans-serif";

/// Okabe and Ito's colours, which colour-blind readers tell apart. There are seven of them and six
/// markers, so no two of the first 42 policies look the same.
const COLOURS: [RGBColor; 7] = [
    RGBColor(213, 94, 0),
    RGBColor(0, 114, 178),
    RGBColor(0, 0, 0),
    RGBColor(0, 158, 115),
    RGBColor(230, 159, 0),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
];
const MARKERS: [&[(i32, i32)]; 3] = [
    &[(-4, -4), (4, -4), (4, 4), (-4, 4), (-4, -4)],
    &[(0, -5), (5, 4), (-5, 4), (0, -5)],
    &[(0, -5), (5, 0), (0, 5), (-5, 0), (0, -5)],
];

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// A pair of charts.
struct Panel<'a> {
    title: String,
    axis: &'static str,
    /// By rising capacity.
    stops: Vec<Stop<'a>>,
}

/// One capacity on the horizontal axis.
struct Stop<'a> {
    /// The capacity's logarithm.
    position: f64,
    label: String,
    rows: Vec<&'a Row>,
}

impl<'a> Panel<'a> {
    fn new(title: String, rows: &[&'a Row]) -> Self {
        let all_shares = rows.iter().all(|row| row.asked.percent().is_some());
        let counts_entries = rows.iter().all(|row| row.counts_entries);
        let stop = |asked| {
            let rows: Vec<_> = rows
                .iter()
                .copied()
                .filter(|row| row.asked == asked)
                .collect();
            let logarithms = rows.iter().map(|row| (row.capacity as f64).ln());
            let (position, label) = match rows[0].asked.percent() {
                Some(percent) if all_shares => (percent.ln(), format!("{asked}")),
                Some(_) => (
                    logarithms.sum::<f64>() / rows.len() as f64,
                    format!("{asked}"),
                ),
                None => (
                    (rows[0].capacity as f64).ln(),
                    amount(rows[0].capacity, counts_entries),
                ),
            };
            Stop {
                position,
                label,
                rows,
            }
        };
        let mut stops: Vec<_> = distinct(rows.iter().map(|row| row.asked))
            .into_iter()
            .map(stop)
            .collect();
        stops.sort_by(|first, second| first.position.total_cmp(&second.position));
        let axis = match (all_shares, counts_entries) {
            (true, false) => "capacity, as a share of the unique bytes (log scale)",
            (true, true) => "capacity, as a share of the distinct objects (log scale)",
            (false, false) => "capacity (log scale)",
            (false, true) => "capacity in entries (log scale)",
        };
        Self { title, axis, stops }
    }

    fn line(&self, policy: Policy, ratio: fn(Figures) -> f64) -> Vec<(f64, f64)> {
        let point = |stop: &Stop| {
            let own = || stop.rows.iter().copied().filter(|row| row.policy == policy);
            own()
                .next()
                .map(|_| (stop.position, ratio(Figures::mean(own()))))
        };
        self.stops.iter().filter_map(point).collect()
    }

    fn draw(
        &self,
        area: &Area,
        policies: &[Policy],
        name: &str,
        ratio: fn(Figures) -> f64,
    ) -> Result<()> {
        let lines: Vec<_> = policies
            .iter()
            .map(|&policy| self.line(policy, ratio))
            .collect();
        let ratios = || lines.iter().flatten().map(|&(_, ratio)| ratio);
        let (lowest, highest) = (ratios().fold(100.0, f64::min), ratios().fold(0.0, f64::max));
        let headroom = (0.05 * (highest - lowest)).max(1.0);
        let (first, last) = (
            self.stops[0].position,
            self.stops[self.stops.len() - 1].position,
        );
        let margin = (0.05 * (last - first)).max(0.05);
        // A label needs about an eighth of the axis.
        let mut ticks: Vec<_> = self.stops.iter().map(|stop| stop.position).collect();
        ticks.dedup_by(|next, kept| *next - *kept <= (last - first) / 8.0);

        let mut chart = ChartBuilder::on(area)
            .margin(14)
            .x_label_area_size(46)
            .y_label_area_size(54)
            .build_cartesian_2d(
                Axis((first - margin..last + margin).with_key_points(ticks)),
                (lowest - headroom).max(0.0)..(highest + headroom).min(100.0),
            )?;
        let label = |position: &f64| {
            let stop = self.stops.iter().find(|stop| stop.position == *position);
            stop.map_or(String::new(), |stop| stop.label.clone())
        };
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(RGBColor(225, 225, 225))
            .label_style((FONT, 16))
            .axis_desc_style((FONT, 17))
            .x_desc(self.axis)
            .y_desc(name)
            .x_label_formatter(&label)
            .y_label_formatter(&|ratio| format!("{}", round(*ratio, 2)))
            .draw()?;
        // The first policy is drawn last, on top.
        let canvas = area.strip_coord_spec();
        let origin = canvas.get_base_pixel();
        for (index, line) in lines.iter().enumerate().rev() {
            let pixels = line.iter().map(|point| chart.backend_coord(point));
            let pixels: Vec<_> = pixels.map(|(x, y)| (x - origin.0, y - origin.1)).collect();
            draw_series(&canvas, index, &pixels, &pixels)?;
        }
        Ok(())
    }
}

/// An axis with ticks at given places. plotters' own cannot be labelled when it holds floats.
struct Axis(plotters::coord::combinators::WithKeyPoints<plotters::coord::types::RangedCoordf64>);

impl Ranged for Axis {
    type FormatOption = plotters::coord::ranged1d::DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, limit: (i32, i32)) -> i32 {
        self.0.map(value, limit)
    }

    fn key_points<Hint: plotters::coord::ranged1d::KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        self.0.key_points(hint)
    }

    fn range(&self) -> std::ops::Range<f64> {
        self.0.range()
    }
}

/// Draws a line and markers in the look of the policy at `index`.
fn draw_series(area: &Area, index: usize, line: &[(i32, i32)], marks: &[(i32, i32)]) -> Result<()> {
    let colour = COLOURS[index % COLOURS.len()];
    let is_hollow = index / MARKERS.len() % 2 == 1;
    // A colour that comes round again is dashed.
    if index / COLOURS.len() % 2 == 1 {
        let dashes = DashedPathElement::new(line.to_vec(), 7, 5, colour.stroke_width(2));
        area.draw(&dashes)?;
    } else {
        area.draw(&PathElement::new(line, colour.stroke_width(2)))?;
    }
    for &(x, y) in marks {
        let outline: Vec<_> = MARKERS[index % MARKERS.len()]
            .iter()
            .map(|(dx, dy)| (x + dx, y + dy))
            .collect();
        area.draw(&Polygon::new(
            outline.clone(),
            if is_hollow { WHITE } else { colour },
        ))?;
        area.draw(&PathElement::new(outline, colour))?;
    }
    Ok(())
}

fn draw_legend(area: &Area, policies: &[Policy]) -> Result<()> {
    let font = TextStyle::from((FONT, 17)).pos(Pos::new(HPos::Left, VPos::Center));
    for (index, policy) in policies.iter().enumerate() {
        let x = 20 + (index % LEGEND_COLUMNS) as i32 * (WIDTH as i32 - 20) / LEGEND_COLUMNS as i32;
        let y = (1 + index / LEGEND_COLUMNS) as i32 * LEGEND_LINE as i32;
        draw_series(area, index, &[(x, y), (x + 43, y)], &[(x + 21, y)])?;
        area.draw_text(&policy.to_string(), &font, (x + 50, y))?;
    }
    Ok(())
}

/// An SVG with two charts for each trace, or with `mean` two for each kind of trace.
pub fn plot<'a>(rows: &'a [Row], mean: bool) -> Result<String> {
    ensure!(!rows.is_empty(), "there is nothing to plot");
    let policies = distinct(rows.iter().map(|row| row.policy));
    let panels: Vec<_> = if mean {
        let panel = |group: &Group<'a>| match group.traces()[..] {
            [name] => Panel::new(printable(name), group.rows()),
            _ => Panel::new(format!("mean of {} traces", group.label()), group.rows()),
        };
        Group::all(rows).iter().map(panel).collect()
    } else {
        let own = |name: &str| Vec::from_iter(rows.iter().filter(|row| row.trace == name));
        distinct(rows.iter().map(|row| row.trace.as_str()))
            .iter()
            .map(|name| Panel::new(printable(name), &own(name)))
            .collect()
    };

    let legend_height = (policies.len().div_ceil(LEGEND_COLUMNS) as u32 + 1) * LEGEND_LINE;
    let size = (WIDTH, legend_height + panels.len() as u32 * PANEL_HEIGHT);
    let mut svg = String::new();
    {
        let root = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        root.fill(&WHITE)?;
        let (legend, charts) = root.split_vertically(legend_height);
        draw_legend(&legend, &policies)?;
        for (panel, area) in panels.iter().zip(charts.split_evenly((panels.len(), 1))) {
            let (left, right) = area
                .titled(&panel.title, (FONT, 22))?
                .split_horizontally(WIDTH / 2);
            panel.draw(&left, &policies, "hit ratio (%)", |figures| {
                figures.hit_ratio
            })?;
            panel.draw(&right, &policies, "byte hit ratio (%)", |figures| {
                figures.byte_hit_ratio
            })?;
        }
        root.present()?;
    }
    Ok(svg)
}
