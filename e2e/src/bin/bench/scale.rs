//! Whether time and memory grow no faster than the users and the calls.

use anyhow::{Result, ensure};
use sightline_e2e::fleet::Fleet;

use crate::{Figure, system::System};

/// Users, and calls at one time.
const SIZES: [(usize, usize); 2] = [(1_000, 100), (10_000, 1_000)];
/// How much more one of many may cost than one of few. Quadratic growth would give 10.
const LINEAR: f64 = 1.5;
/// Each call lasts this long, so that all run at once.
const HOLD: u32 = 6000;

/// Each size gets a service of its own.
pub fn run() -> Result<Vec<Figure>> {
    let (few, many) = (measure(SIZES[0])?, measure(SIZES[1])?);
    let rows = [
        ("CPU for a user's sign-on", "ms"),
        ("Memory for a user", "kB"),
        ("CPU for a call of 6 s", "ms"),
        ("Memory for a running call", "kB"),
    ];
    let mut figures = Vec::new();
    for (index, (what, unit)) in rows.into_iter().enumerate() {
        let [small, large] = SIZES.map(|(users, calls)| if index < 2 { users } else { calls });
        figures.extend([
            Figure::new(format!("{what}, among {small}"), few[index], unit),
            Figure::new(format!("{what}, among {large}"), many[index], unit),
            Figure::new(
                format!("{what}, {large} against {small}"),
                many[index] / few[index],
                "times",
            )
            .under(LINEAR),
        ]);
    }
    Ok(figures)
}

fn measure((users, calls): (usize, usize)) -> Result<[f64; 4]> {
    let empty = System::start(0)?.usage()?;
    let system = System::start(users)?;
    system.fleet.sign_on()?;
    let (signed_on, _callees) = (system.usage()?, system.fleet.answer()?);
    let callers = system.fleet.call(calls, 500, HOLD)?;
    system.await_gauge("calls", calls)?;
    let talking = system.usage()?;
    ensure!(Fleet::failures(callers)? == 0, "a call failed");
    let each = |amount: f64, count: usize| amount * 1e3 / count as f64;
    Ok([
        each(signed_on.cpu - empty.cpu, users),
        each(signed_on.memory - empty.memory, users),
        each(system.usage()?.cpu - signed_on.cpu, calls),
        each(talking.memory - signed_on.memory, calls),
    ])
}
