//! Many users and calls, played by SIPp. Every run is bounded, and stops by itself.

use std::{fs, net::SocketAddr};

use anyhow::{Context, Result, ensure};

use crate::{
    Process, Site,
    sip::bodies::{Body, private_call},
    sipp::{Scenario, Sipp},
};

/// The longest run, in seconds.
const LONGEST: usize = 300;
const BUFFER: [&str; 2] = ["-buff_size", "4194304"];

/// The users of [`Site::add_units`]. Each even one calls the next.
pub struct Fleet {
    callers: Sipp,
    /// Where all are registered, and are called.
    pub callees: Sipp,
    users: usize,
    /// Whether the server challenges an INVITE.
    pub challenged: bool,
}

impl Fleet {
    /// That many users of `server`.
    pub fn new(server: SocketAddr, users: usize) -> Result<Self> {
        let (callers, callees) = (Sipp::new(server, "u0", false)?, Sipp::new(server, "u1", false)?);
        for (sipp, step) in [(&callers, 2), (&callees, 1)] {
            let row = |it: usize| {
                format!(
                    "u{it};u{};[authentication username=u{it} password={}]\n",
                    it + 1,
                    Site::PASSWORD
                )
            };
            let rows: String = (0..users).step_by(step).map(row).collect();
            fs::write(sipp.folder.path().join("rows"), format!("SEQUENTIAL\n{rows}"))?;
        }
        Ok(Self { callers, callees, users, challenged: true })
    }

    /// Registers everyone, and publishes their settings.
    pub fn sign_on(&self) -> Result<()> {
        let failed =
            Self::failures(run(&self.callees, Scenario::default().sign_on(), self.users, 2000)?)?;
        ensure!(failed == 0, "{failed} users did not sign on");
        Ok(())
    }

    /// Answers every call until it is dropped.
    pub fn answer(&self) -> Result<Process> {
        let scenario = Scenario::default()
            .request("INVITE", &[])
            .reply("200 OK", &self.callees.description("mc_queueing"))
            .request("ACK", &[])
            .request("BYE", &[])
            .reply("200 OK", &Body::NONE);
        let longest = LONGEST.to_string();
        let mut process =
            self.callees.listen_with(scenario, &[&BUFFER[..], &["-timeout", &longest]].concat())?;
        process.silence();
        Ok(process)
    }

    /// Starts `calls` private calls at `rate` a second, each hung up after `milliseconds`.
    pub fn call(&self, calls: usize, rate: usize, milliseconds: u32) -> Result<Process> {
        let (fields, body) = (
            "Answer-Mode: Auto\n",
            private_call(self.callers.description("mc_queueing"), "[field1]"),
        );
        let start = Scenario::default();
        let invited = if self.challenged {
            start.invite(fields, &body)
        } else {
            start.open_invite(fields, &body)
        };
        let scenario = invited
            .response(200, &[])
            .within("ACK", &Body::NONE)
            .pause(milliseconds)
            .within("BYE", &Body::NONE)
            .response(200, &[]);
        run(&self.callers, scenario, calls, rate)
    }

    /// Waits for a run, and gives the number of its calls that failed.
    pub fn failures(mut run: Process) -> Result<usize> {
        (0..=LONGEST / 30).find_map(|_| run.wait().ok()).context("SIPp did not stop")?;
        let log = run.log();
        let row =
            log.lines().rfind(|it| it.contains("Failed call")).context("SIPp gave no totals")?;
        run.silence();
        Ok(row.rsplit('|').next().unwrap_or_default().trim().parse()?)
    }
}

fn run(sipp: &Sipp, scenario: Scenario, count: usize, rate: usize) -> Result<Process> {
    let [count, rate, longest] = [count, rate, LONGEST].map(|it| it.to_string());
    let flags = [
        "-inf",
        "rows",
        "-m",
        &count,
        "-l",
        &count,
        "-r",
        &rate,
        "-timeout",
        &longest,
        "-recv_timeout",
        "32000",
    ];
    sipp.start(scenario.for_each_row(), &[&flags[..], &BUFFER].concat())
}
