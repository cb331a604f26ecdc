//! The results as an SVG chart: a dot for each variant on a logarithmic scale, fastest first.

use bisim_diversity::Engine;

use super::results::Measurement;
use crate::terminal;

const WIDTH: f64 = 760.0;
const LEFT: f64 = 200.0;
const RIGHT: f64 = WIDTH - 70.0;
const TOP: f64 = 56.0;
const ROW: f64 = 20.0;

pub fn svg(title: &str, results: &[Measurement]) -> String {
    let mut results: Vec<_> = results.iter().collect();
    results.sort_by(|a, b| a.ns_per_event.total_cmp(&b.ns_per_event));
    let decade = |result: Option<&&Measurement>| {
        result.map_or(0, |result| result.ns_per_event.max(1.0).log10() as i32)
    };
    let (low, high) = (decade(results.first()), decade(results.last()) + 1);
    let x = |ns: f64| {
        LEFT + (RIGHT - LEFT) * (ns.max(1.0).log10() - f64::from(low)) / f64::from(high - low)
    };
    let bottom = TOP + ROW * results.len() as f64;

    let title = terminal::shown(title)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;");
    let mut parts = vec![
        format!(r#"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{}" font-family="sans-serif" font-size="12">"#, bottom + 32.0),
        r#"<rect width="100%" height="100%" fill="white"/>"#.to_owned(),
        format!(r#"<text x="16" y="24" font-size="15" font-weight="bold">{title}</text>"#),
        r#"<text x="16" y="42" fill="dimgray">Nanoseconds for one event, on a logarithmic scale</text>"#.to_owned(),
    ];
    for tick in (low..=high).map(|power| 10_f64.powi(power)) {
        let (x, y) = (x(tick), bottom + 18.0);
        parts.push(format!(r#"<path d="M{x:.1} {TOP}V{bottom}" stroke="silver"/><text x="{x:.1}" y="{y}" text-anchor="middle" fill="dimgray">{tick:.0}</text>"#));
    }
    for (
        row,
        Measurement {
            variant,
            ns_per_event,
            ..
        },
    ) in results.into_iter().enumerate()
    {
        let (x, y) = (x(*ns_per_event), TOP + ROW * (row as f64 + 0.5));
        let (label_x, figure_x, text_y, colour) =
            (LEFT - 10.0, x + 9.0, y + 4.0, colour(variant.engine));
        parts.push(format!(
            r#"<text x="{label_x}" y="{text_y}" text-anchor="end">{variant}</text>"#
        ));
        parts.push(format!(r#"<path d="M{LEFT} {y}H{x:.1}" stroke="{colour}" opacity="0.35"/><circle cx="{x:.1}" cy="{y}" r="5" fill="{colour}"/>"#));
        parts.push(format!(
            r#"<text x="{figure_x:.1}" y="{text_y}">{ns_per_event:.0}</text>"#
        ));
    }
    parts.join("\n") + "\n</svg>\n"
}

/// Colours that colour-blind readers can tell apart.
fn colour(engine: Engine) -> &'static str {
    match engine {
        Engine::Tree => "#009e73",
        Engine::Jit => "#d55e00",
        Engine::Wasm => "#0072b2",
        Engine::WasmWinch => "#56b4e9",
    }
}
