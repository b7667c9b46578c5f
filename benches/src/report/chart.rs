//! The README's chart: a panel of bars for each of the first nine workloads.

use std::error::Error;
use std::path::Path;

use larder_bench::contender::NAMES;
use larder_bench::race::{Outcome, best};
use larder_bench::table::figure;
use larder_bench::workload::Workload;
use plotters::prelude::*;

const COLUMNS: i32 = 3;
const PANEL: (i32, i32) = (300, 140);
const TITLE: i32 = 44;
const LONGEST_BAR: f64 = 150.0;
const OURS: RGBColor = RGBColor(0xc2, 0x41, 0x0c);
const THEIRS: RGBColor = RGBColor(0x94, 0xa3, 0xb8);

pub fn draw(path: &Path, results: &[(Workload, Vec<Outcome>)]) -> Result<(), Box<dyn Error>> {
    let panels = &results[..results.len().min(9)];
    let rows = panels.len().div_ceil(COLUMNS as usize) as i32;
    let size = ((COLUMNS * PANEL.0) as u32, (TITLE + rows * PANEL.1) as u32);
    let canvas = SVGBackend::new(path, size).into_drawing_area();
    canvas.fill(&WHITE)?;
    let plain = ("sans-serif", 15).into_font();
    let bold = ("sans-serif", 17).into_font().style(FontStyle::Bold);
    let title = "Millions of requests a second on two threads. Each panel has its own scale.";
    canvas.draw(&Text::new(title, (14, 14), ("sans-serif", 18).into_font()))?;

    for (index, (workload, outcomes)) in (0..).zip(panels) {
        let left = index % COLUMNS * PANEL.0 + 14;
        let top = TITLE + index / COLUMNS * PANEL.1;
        canvas.draw(&Text::new(workload.name, (left, top + 4), bold.clone()))?;
        // papaya is a map, not a cache.
        let caches = || NAMES[..5].iter().filter_map(|name| best(outcomes, name));
        let fastest = caches().map(Outcome::rate).fold(0.0, f64::max);
        for (line, outcome) in (0..).zip(caches()) {
            let (start, y) = (left + 84, top + 26 + 20 * line);
            let end = start + (LONGEST_BAR * outcome.rate() / fastest).ceil() as i32;
            let colour = if outcome.name == NAMES[0] {
                OURS
            } else {
                THEIRS
            };
            canvas.draw(&Text::new(outcome.name, (left, y + 3), plain.clone()))?;
            canvas.draw(&Rectangle::new(
                [(start, y), (end, y + 15)],
                colour.filled(),
            ))?;
            canvas.draw(&Text::new(
                figure(outcome.rate()),
                (end + 5, y + 3),
                plain.clone(),
            ))?;
        }
    }
    Ok(canvas.present()?)
}
