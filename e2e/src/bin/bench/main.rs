//! Measures the binary that `$SIGHTLINE_BIN` names against its targets.
//!
//! With no arguments every benchmark runs; otherwise those that are named. Each is a module whose
//! `run` gives its [`Figure`]s.

mod browser_churn;
mod call_churn;
mod call_cost;
mod console_size;
mod failover;
mod first_frame;
mod grant;
mod group_setup;
mod idle_memory;
mod late_viewer;
mod overload;
mod sakke;
mod scale;
mod system;
mod viewers;

use std::process::ExitCode;

use anyhow::{Context, Result, ensure};

type Benchmark = fn() -> Result<Vec<Figure>>;

const BENCHMARKS: &[(&str, Benchmark)] = &[
    ("viewers", viewers::run),
    ("late-viewer", late_viewer::run),
    ("browser-churn", browser_churn::run),
    ("console-size", console_size::run),
    ("idle-memory", idle_memory::run),
    ("first-frame", first_frame::run),
    ("failover", failover::run),
    ("grant", grant::run),
    ("group-setup", group_setup::run),
    ("call-cost", call_cost::run),
    ("sakke", sakke::run),
    ("scale", scale::run),
    ("overload", overload::run),
    ("call-churn", call_churn::run),
];

/// One measured number.
struct Figure {
    what: String,
    value: f64,
    unit: &'static str,
    /// What the value has to stay under.
    target: Option<f64>,
}

impl Figure {
    fn new(what: impl Into<String>, value: f64, unit: &'static str) -> Self {
        Self { what: what.into(), value, unit, target: None }
    }

    fn under(self, target: f64) -> Self {
        Self { target: Some(target), ..self }
    }
}

/// The least of `values` that `percent` of them do not exceed.
fn percentile(values: &[f64], percent: usize) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[(sorted.len() * percent).div_ceil(100) - 1]
}

fn main() -> Result<ExitCode> {
    let chosen: Vec<_> = std::env::args().skip(1).collect();
    let names: Vec<&str> = BENCHMARKS.iter().map(|it| it.0).collect();
    for name in &chosen {
        ensure!(names.contains(&name.as_str()), "{name} is none of {}", names.join(", "));
    }
    println!("Measuring {}", sightline_e2e::binary()?.display());
    let mut all_met = true;
    for &(name, run) in BENCHMARKS {
        if !chosen.is_empty() && chosen.iter().all(|chosen| chosen != name) {
            continue;
        }
        for Figure { what, value, unit, target } in run().context(name)? {
            let verdict = target.map_or_else(String::new, |target| {
                all_met &= value < target;
                let word = if value < target { "met" } else { "MISSED" };
                format!("  target {target} {unit}: {word}, ratio {:.2}", value / target)
            });
            println!("{what:<56}{value:>8.2} {unit}{verdict}");
        }
    }
    Ok(if all_met { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
