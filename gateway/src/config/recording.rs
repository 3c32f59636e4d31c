//! The section `[recording]`.

use std::{path::PathBuf, time::Duration};

use sightline_wire::McVideoId;
use toml::de::DeValue;

use super::{
    section::{Problem, Section},
    values,
    write::{list, quoted},
};

const MEGABYTE: u64 = 1_000_000;
const DAY: u64 = 86_400;
/// An exabyte, which still fits the store's numbers in bytes.
const MAX_MEGABYTES: u64 = 1_000_000_000_000;
const MAX_DAYS: u64 = 36_500;

/// Which calls are recorded.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RecordedCalls {
    Off,
    /// While they are emergency or imminent peril calls.
    Emergencies,
    All,
}

const CALLS: [(&str, RecordedCalls); 3] = [
    ("off", RecordedCalls::Off),
    ("emergencies", RecordedCalls::Emergencies),
    ("all", RecordedCalls::All),
];

/// What is recorded, where, and for how long.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Recording {
    pub calls: RecordedCalls,
    /// Groups whose calls are recorded besides.
    pub groups: Vec<McVideoId>,
    /// [`super::Config::load`] resolves it against the file's folder.
    pub folder: PathBuf,
    pub keep: Duration,
    /// Of the recordings that are not on hold.
    pub max_bytes: u64,
    /// Recording stops while the disk has less left.
    pub min_free_bytes: u64,
    /// The memory for instant replays.
    pub replay_bytes: u64,
}

impl Default for Recording {
    fn default() -> Self {
        Self {
            calls: RecordedCalls::Off,
            groups: Vec::new(),
            folder: "recordings".into(),
            keep: Duration::from_secs(30 * DAY),
            max_bytes: 100_000 * MEGABYTE,
            min_free_bytes: 500 * MEGABYTE,
            replay_bytes: 1000 * MEGABYTE,
        }
    }
}

impl Recording {
    /// Whether any call can be recorded.
    pub fn is_on(&self) -> bool {
        self.calls != RecordedCalls::Off || !self.groups.is_empty()
    }

    /// Whether a call is to be recorded. `target` is its group, or a party if it is private.
    pub fn covers(&self, target: &McVideoId, emergency: bool) -> bool {
        self.calls == RecordedCalls::All
            || (self.calls == RecordedCalls::Emergencies && emergency)
            || self.groups.contains(target)
    }

    /// Bare names are in `domain`.
    pub(super) fn read(&mut self, section: &Section<'_>, domain: &str) -> Result<(), Problem> {
        section.read("calls", &mut self.calls, |value| {
            values::string(value, "\"off\", \"emergencies\" or \"all\"", |text| {
                Some(CALLS.iter().find(|it| it.0.eq_ignore_ascii_case(text))?.1)
            })
        })?;
        section.read_list("groups", &mut self.groups, |value| {
            McVideoId::from_input(&values::line(value)?, domain).map_err(|it| it.to_string())
        })?;
        section.read("folder", &mut self.folder, values::path)?;
        section.read("keep_days", &mut self.keep, |value| {
            values::count(1..=MAX_DAYS)(value).map(|it| Duration::from_secs(it as u64 * DAY))
        })?;
        let megabytes = |least: u64| {
            move |value: &DeValue<'_>| {
                values::count(least..=MAX_MEGABYTES)(value).map(|it| it as u64 * MEGABYTE)
            }
        };
        section.read("max_megabytes", &mut self.max_bytes, megabytes(1))?;
        section.read("min_free_megabytes", &mut self.min_free_bytes, megabytes(1))?;
        section.read("replay_megabytes", &mut self.replay_bytes, megabytes(0))
    }

    pub(super) fn to_toml(&self) -> String {
        format!(
            "
[recording]
# Which calls are recorded: \"off\", \"emergencies\" or \"all\".
calls = {calls}
# Groups whose calls are recorded whatever that says.
groups = {groups}
# Where the files are kept, relative to this file.
folder = {folder}
# A recording is deleted after this long, or sooner if all of them take more room. A hold prevents it.
keep_days = {days}
max_megabytes = {max}
# With less room left on the disk, recording stops and every console shows an alarm.
min_free_megabytes = {min_free}
# The memory for the consoles' instant replays, which never reach the disk. 0 turns them off.
replay_megabytes = {replay}
",
            calls = quoted(CALLS.iter().find(|it| it.1 == self.calls).map_or("", |it| it.0)),
            groups = list(&self.groups),
            folder = quoted(self.folder.display()),
            days = self.keep.as_secs() / DAY,
            max = self.max_bytes / MEGABYTE,
            min_free = self.min_free_bytes / MEGABYTE,
            replay = self.replay_bytes / MEGABYTE,
        )
    }
}
