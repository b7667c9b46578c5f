//! How near `hit_ratio_at` comes to real caches of other capacities, and its plot.

use std::error::Error;
use std::path::Path;

use larder_bench::table::{head, row};
use plotters::prelude::*;

use super::traces::{self, Trace, builder, serve};
use crate::Options;

const MULTIPLES: [f64; 9] = [0.25, 0.35, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0];
const PLOTTED: [&str; 6] = [
    "sized-arc-p3",
    "sized-arc-p6",
    "sized-wiki-text",
    "unit-multi3",
    "unit-oltp",
    "unit-web12",
];
const PANEL: (i32, i32) = (300, 200);
const PREDICTED: RGBColor = RGBColor(0xc2, 0x41, 0x0c);
const REAL: RGBColor = RGBColor(0x64, 0x74, 0x8b);

/// The predicted and the real hit ratio at each multiple, in percent.
type Curves = Vec<(f64, f64)>;

pub fn print(options: &Options) -> Result<(), Box<dyn Error>> {
    let columns = MULTIPLES.map(|multiple| format!("{multiple}×"));
    let title = "Predicted less real hit ratio at the end of each trace, in points.";
    head(title, [&["trace".to_owned()], &columns[..]].concat());
    let mut results: Vec<(String, Curves)> = Vec::new();
    for trace in traces::open()? {
        let curves = measure(&trace).ok_or(format!("{} is too short", trace.name))?;
        let errors = curves.iter().map(|it| format!("{:+.1}", it.0 - it.1));
        row([trace.name.clone()].into_iter().chain(errors));
        results.push((trace.name, curves));
    }
    let all = results.iter().flat_map(|(_, curves)| curves);
    let errors = Vec::from_iter(all.map(|(predicted, real)| (predicted - real).abs()));
    let mean = errors.iter().sum::<f64>() / errors.len() as f64;
    let worst = errors.into_iter().fold(0.0, f64::max);
    println!("\nThe mean error is {mean:.1} points, and the worst {worst:.1}.");
    results.retain(|(name, _)| PLOTTED.contains(&name.as_str()));
    (options.chart.as_ref()).map_or(Ok(()), |path| draw(path, &results))
}

/// The cache has 5% of the unique bytes. The real caches count the requests that are recent by the
/// documentation of `hit_ratio_at`.
fn measure(trace: &Trace) -> Option<Curves> {
    let capacity = (trace.unique_bytes / 20).max(20);
    let cache = builder(capacity).record_hit_curve().build();
    (trace.requests.iter()).for_each(|&request| _ = serve(&cache, request));
    let recent = (40 * cache.entry_count() as usize).max(16_384);
    let (earlier, recent) = (trace.requests).split_at(trace.requests.len().saturating_sub(recent));
    let compare = |multiple: &f64| {
        let capacity = (capacity as f64 * multiple) as u64;
        let real = builder(capacity).build();
        earlier.iter().for_each(|&it| _ = serve(&real, it));
        let hits = recent.iter().filter(|&&it| serve(&real, it)).count();
        let real = hits as f64 / recent.len() as f64;
        Some((100.0 * cache.hit_ratio_at(capacity)?, 100.0 * real))
    };
    MULTIPLES.iter().map(compare).collect()
}

fn draw(path: &Path, results: &[(String, Curves)]) -> Result<(), Box<dyn Error>> {
    let size = (3 * PANEL.0 as u32, 2 * PANEL.1 as u32 + 44);
    let canvas = SVGBackend::new(path, size).into_drawing_area();
    canvas.fill(&WHITE)?;
    let label = |text: String, at: (i32, i32), size: i32| {
        canvas.draw(&Text::new(text, at, ("sans-serif", size).into_font()))
    };
    let title =
        "Hit ratio by multiple of the capacity. Lines are real caches, and dots the prediction.";
    label(title.to_owned(), (14, 14), 18)?;
    for (index, (name, curves)) in (0..).zip(results) {
        let (left, top) = (index % 3 * PANEL.0 + 50, index / 3 * PANEL.1 + 50);
        let highest = curves
            .iter()
            .fold(0.0, |most: f64, it| most.max(it.0).max(it.1));
        let highest = (highest / 20.0).ceil() * 20.0;
        let place = |multiple: f64, percent: f64| {
            let x = left + (55.0 * (multiple.log2() + 2.0)) as i32;
            (x, top + 160 - (135.0 * percent / highest) as i32)
        };
        label(name.clone(), (left, top), 17)?;
        for percent in [0.0, highest / 2.0, highest] {
            let ends = [place(0.25, percent), place(4.0, percent)];
            canvas.draw(&PathElement::new(ends, REAL.mix(0.25)))?;
            label(format!("{percent}%"), (left - 38, ends[0].1 - 5), 14)?;
        }
        for multiple in [0.25, 0.5, 1.0, 2.0, 4.0] {
            let (x, y) = place(multiple, 0.0);
            label(format!("{multiple}×"), (x - 10, y + 8), 14)?;
        }
        let points = || MULTIPLES.iter().zip(curves);
        let real = Vec::from_iter(points().map(|(&multiple, it)| place(multiple, it.1)));
        canvas.draw(&PathElement::new(real, REAL.stroke_width(2)))?;
        for (&multiple, it) in points() {
            canvas.draw(&Circle::new(place(multiple, it.0), 3, PREDICTED.filled()))?;
        }
    }
    Ok(canvas.present()?)
}
