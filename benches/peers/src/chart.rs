//! The ratios as an SVG chart: a bar from parity to each, on a logarithmic axis.

use std::fmt::Write as _;

use crate::measure::Measured;
use crate::table::figure;

const WIDTH: f64 = 940.0;
const LABELS_WIDTH: f64 = 440.0;
const AXIS_WIDTH: f64 = 440.0;
const TOP: f64 = 56.0;
const ROW_HEIGHT: f64 = 24.0;
const TICKS: [f64; 5] = [0.1, 1.0, 10.0, 100.0, 1000.0];
const MET: &str = "#2166ac";
const MISSED: &str = "#d6604d";

pub fn draw(results: &[Measured]) -> String {
    let rows = results.iter().flat_map(|measured| measured.work.targets.iter().map(move |to| (measured, to)));
    let bottom = TOP + rows.clone().count() as f64 * ROW_HEIGHT;
    let mut svg = format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {}" font-family="sans-serif" font-size="12">
<rect width="100%" height="100%" fill="white"/>
<text x="12" y="22" font-size="14">Klaim-DB's speed as a multiple of each peer's. A black mark is the target:
<tspan fill="{MET}">met</tspan> or <tspan fill="{MISSED}">missed</tspan>.</text>
"#,
        bottom + 12.0
    );
    for tick in TICKS {
        let x = position(tick);
        _ = writeln!(svg, r#"<path d="M{x:.1} {TOP}V{bottom}" stroke="lightgray"/>"#);
        _ = writeln!(svg, r#"<text x="{x:.1}" y="{}" text-anchor="middle">{tick}x</text>"#, TOP - 8.0);
    }
    for (row, (measured, target)) in rows.enumerate() {
        let ratio = measured.ratio(target).median;
        let (y, parity, end) = (TOP + (row as f64 + 0.5) * ROW_HEIGHT, position(1.0), position(ratio));
        let colour = if ratio >= target.ratio { MET } else { MISSED };
        _ = writeln!(
            svg,
            r#"<text x="12" y="{baseline}">{}: {} against {}</text>
<path d="M{parity:.1} {y}H{end:.1}" stroke="{colour}" stroke-width="12"/>
<path d="M{:.1} {y}m0 -9v18" stroke="black" stroke-width="2"/>
<text x="{}" y="{baseline}" text-anchor="end" fill="{colour}">{}x</text>"#,
            measured.work.title,
            target.ours,
            target.peer,
            position(target.ratio),
            WIDTH - 12.0,
            figure(ratio),
            baseline = y + 4.0,
        );
    }
    svg + "</svg>\n"
}

fn position(ratio: f64) -> f64 {
    let [least, .., most] = TICKS;
    LABELS_WIDTH + AXIS_WIDTH * (ratio.clamp(least, most) / least).log(most / least)
}
