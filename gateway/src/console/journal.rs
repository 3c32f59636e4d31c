//! One person's activity log.

use std::{collections::VecDeque, time::Instant};

use sightline_calls::Failure;
use sightline_shared::Activity;

use super::view::clock;

/// Lines that a snapshot repeats.
const KEPT: usize = 200;

/// One thing to tell.
pub struct Line {
    pub text: String,
    pub problem: bool,
    pub failure: Option<Failure>,
}

impl Line {
    pub fn news(text: String) -> Self {
        Self { text, problem: false, failure: None }
    }

    pub fn problem(text: String, failure: Option<Failure>) -> Self {
        Self { text, problem: true, failure }
    }
}

#[derive(Default)]
pub struct Journal(VecDeque<Activity>);

impl Journal {
    pub fn add(&mut self, Line { text, problem, failure }: Line) -> Activity {
        let activity = Activity {
            number: self.0.back().map_or(1, |it| it.number + 1),
            at: clock(Instant::now()),
            text,
            problem,
            status: failure.as_ref().map(|it| it.status.0),
            warning: failure.and_then(|it| it.warning).map(|it| it.0),
        };
        if self.0.len() == KEPT {
            self.0.pop_front();
        }
        self.0.push_back(activity.clone());
        activity
    }

    pub fn lines(&self) -> Vec<Activity> {
        self.0.iter().cloned().collect()
    }
}
