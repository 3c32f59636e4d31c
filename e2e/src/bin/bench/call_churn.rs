//! Whether calls leave anything behind.

use anyhow::Result;
use sightline_e2e::{Usage, fleet::Fleet};

use crate::{Figure, system::System};

const RATE: usize = 800;
/// Transactions linger for 32 s, and their tables stop growing only once they have been replaced.
const WARM_UP: usize = CALLS;
const CALLS: usize = 50_000;

/// Compares the idle service after the warm-up and after the calls.
pub fn run() -> Result<Vec<Figure>> {
    let system = System::start(1000)?;
    system.fleet.sign_on()?;
    let _callees = system.fleet.answer()?;
    let round = |calls: usize| -> Result<(Usage, f64, usize)> {
        let failed = Fleet::failures(system.fleet.call(calls, RATE, 0)?)?;
        system.await_gauge("sip_transactions", 0)?;
        Ok((system.usage()?, system.metric("tasks")?, failed))
    };
    let ((warm, warm_tasks, _), (after, tasks, failed)) = (round(WARM_UP)?, round(CALLS)?);
    Ok(vec![
        Figure::new(format!("Memory after {WARM_UP} calls of warm-up"), warm.memory, "MB"),
        Figure::new(
            format!("Memory after {CALLS} more, against that"),
            after.memory / warm.memory,
            "times",
        )
        .under(1.1),
        Figure::new(
            "Sockets and files left by those calls",
            after.files as f64 - warm.files as f64,
            "files",
        )
        .under(1.0),
        Figure::new("Tasks left by those calls", tasks - warm_tasks, "tasks").under(1.0),
        Figure::new("Those calls that failed", failed as f64, "calls").under(1.0),
    ])
}
