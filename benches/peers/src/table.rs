//! The results as Markdown.

use crate::measure::{Measured, Spread};

pub fn print(results: &[Measured]) {
    println!("| Work | Klaim-DB | Against | Speed | Spread | Target | |\n|---|---|---|--:|--:|--:|---|");
    for measured in results {
        for target in measured.work.targets {
            let Spread { least, median, most } = measured.ratio(target);
            println!(
                "| {} | {} | {} | {}x | {} to {} | {}x | {} |",
                measured.work.title,
                target.ours,
                target.peer,
                figure(median),
                figure(least),
                figure(most),
                figure(target.ratio),
                if median >= target.ratio { "met" } else { "missed" },
            );
        }
    }
    println!("\n| Work | Contender | Median | Spread | Peak memory | Sent |\n|---|---|--:|--:|--:|--:|");
    for Measured { work, records } in results {
        for (contender, record) in work.contenders.iter().zip(records) {
            let Spread { least, median, most } = Spread::of(record.seconds.iter().copied());
            let (unit, factor) = match median {
                ..1e-3 => ("µs", 1e6),
                1e-3..1.0 => ("ms", 1e3),
                _ => ("s", 1.0),
            };
            println!(
                "| {} | {} | {} {unit} a {} | {} to {} | {} MB | {} |",
                work.name,
                contender.name,
                figure(median * factor),
                work.unit,
                figure(least * factor),
                figure(most * factor),
                figure(record.peak_bytes as f64 / 1e6),
                record.wire_bytes.map(|bytes| format!("{bytes} bytes")).unwrap_or_default(),
            );
        }
    }
}

/// No more digits than a timing can bear out.
pub fn figure(value: f64) -> String {
    match value {
        ..10.0 => format!("{value:.2}"),
        10.0..100.0 => format!("{value:.1}"),
        _ => format!("{value:.0}"),
    }
}
