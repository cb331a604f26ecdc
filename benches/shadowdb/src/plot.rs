//! Throughput through a fail-over, as SVG.

use crate::failover::Trial;

/// Milliseconds from the fault.
const SPAN: [f64; 2] = [-1000.0, 2000.0];
const BUCKET: f64 = 50.0;
const LEFT: f64 = 60.0;
const WIDTH: f64 = 680.0;
const HEIGHT: f64 = 130.0;
const PANEL: f64 = HEIGHT + 80.0;

fn x(time: f64) -> f64 {
    LEFT + (time.min(SPAN[1]) - SPAN[0]) / (SPAN[1] - SPAN[0]) * WIDTH
}

fn rates(trial: &Trial) -> Vec<f64> {
    let mut rates = vec![0.0; ((SPAN[1] - SPAN[0]) / BUCKET) as usize];
    for time in trial.acknowledged.iter().filter(|&&time| time >= SPAN[0]) {
        if let Some(rate) = rates.get_mut(((time - SPAN[0]) / BUCKET) as usize) {
            *rate += 1e3 / BUCKET;
        }
    }
    rates
}

fn text(x: f64, y: f64, anchor: &str, words: impl std::fmt::Display) -> String {
    format!(r#"<text x="{x:.0}" y="{y:.0}" text-anchor="{anchor}">{words}</text>"#)
}

fn rectangle([left, right]: [f64; 2], top: f64, height: f64, colour: &str) -> String {
    let width = (right - left).max(1.0);
    format!(
        r#"<rect x="{left:.1}" y="{top:.1}" width="{width:.1}" height="{height}" fill="{colour}"/>"#
    )
}

fn panel(fault: &str, trial: &Trial, top: f64, most: f64) -> Vec<String> {
    let y = |rate: f64| top + HEIGHT * (1.0 - rate / most);
    let title = format!("Updates a second, with {fault} to the primary at 0 s");
    let mut parts = vec![text(LEFT, top - 12.0, "start", title)];
    let phases = [
        ("detection", trial.detection, "#d9d9d9"),
        ("decision", trial.decision, "#e6550d"),
        ("transfer", trial.transfer, "#9ecae1"),
    ];
    let (mut start, mut legend) = (0.0, LEFT + 320.0);
    for (name, time, colour) in phases {
        parts.extend([
            rectangle([x(start), x(start + time)], top, HEIGHT, colour),
            rectangle([legend, legend + 10.0], top - 21.0, 10.0, colour),
            text(
                legend + 14.0,
                top - 12.0,
                "start",
                format!("{name} {time:.0} ms"),
            ),
        ]);
        (start, legend) = (start + time, legend + 128.0);
    }
    for rate in [0.0, most / 2.0, most] {
        parts.push(rectangle([LEFT, LEFT + WIDTH], y(rate), 0.5, "#999"));
        parts.push(text(LEFT - 6.0, y(rate) + 4.0, "end", rate));
    }
    for time in (SPAN[0] as i32..=SPAN[1] as i32)
        .step_by(500)
        .map(f64::from)
    {
        parts.push(text(
            x(time),
            y(0.0) + 16.0,
            "middle",
            format!("{} s", time / 1e3),
        ));
    }
    let steps = rates(trial).into_iter().zip(0..).map(|(rate, bucket)| {
        let start = SPAN[0] + f64::from(bucket) * BUCKET;
        let (from, to, y) = (x(start), x(start + BUCKET), y(rate));
        format!("{from:.1},{y:.1} {to:.1},{y:.1}")
    });
    let points = steps.collect::<Vec<_>>().join(" ");
    parts.push(format!(
        r#"<polyline points="{points}" fill="none" stroke="black" stroke-width="1.5"/>"#
    ));
    parts
}

/// One panel for each fault.
pub fn svg(trials: &[(&str, Trial)]) -> String {
    let all_rates = trials.iter().flat_map(|(_, trial)| rates(trial));
    let most = (all_rates.fold(1.0, f64::max) / 500.0).ceil() * 500.0;
    let (width, height) = (LEFT + WIDTH + 30.0, PANEL * trials.len() as f64);
    let panels = (trials.iter().zip(0..))
        .flat_map(|((fault, trial), row)| panel(fault, trial, 40.0 + f64::from(row) * PANEL, most));
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" font-family=\"sans-serif\" font-size=\"11\">\n{}\n{}\n</svg>\n",
        rectangle([0.0, width], 0.0, height, "white"),
        panels.collect::<Vec<_>>().join("\n")
    )
}
