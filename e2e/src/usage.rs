//! What a process and its children use, as Linux counts it.

use std::fs;

use anyhow::{Context, Result};

/// One reading.
#[derive(Debug, Clone, Copy, Default)]
pub struct Usage {
    /// Seconds on a core since the start, in the program and in the kernel.
    pub cpu: f64,
    /// Resident memory in MB. A page that several processes share counts once.
    pub memory: f64,
    /// Open files, sockets included.
    pub files: usize,
}

impl Usage {
    /// Reads it for the process with this ID.
    pub fn of(id: u32) -> Result<Self> {
        let (stat, maps) = (
            fs::read_to_string(format!("/proc/{id}/stat"))?,
            fs::read_to_string(format!("/proc/{id}/smaps_rollup"))?,
        );
        let fields = stat.rsplit_once(')').context("no stat")?.1.split_whitespace();
        let ticks: f64 = fields.skip(11).take(2).map(str::parse::<f64>).sum::<Result<_, _>>()?;
        let shared = maps.lines().find_map(|it| it.strip_prefix("Pss:")).context("no Pss")?;
        let mut usage = Self {
            cpu: ticks / 100.0,
            memory: shared.trim_end_matches("kB").trim().parse::<f64>()? * 1024.0 / 1e6,
            files: fs::read_dir(format!("/proc/{id}/fd"))?.count(),
        };
        for child in
            fs::read_to_string(format!("/proc/{id}/task/{id}/children"))?.split_whitespace()
        {
            let Self { cpu, memory, files } = Self::of(child.parse()?)?;
            usage = Self {
                cpu: usage.cpu + cpu,
                memory: usage.memory + memory,
                files: usage.files + files,
            };
        }
        Ok(usage)
    }
}
