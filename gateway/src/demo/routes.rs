//! Where the simulated units go.

use std::{
    f64::consts::TAU,
    time::{Duration, Instant},
};

use sightline_wire::xml::Point;
use tokio::sync::mpsc;

use crate::unit::Action;

/// The first unit starts here, and the others around it.
const CENTRE: Point = Point { latitude: 50.0, longitude: 10.0 };
const METRES_PER_DEGREE: f64 = 111_195.0;
/// Metres between the starts of neighbours.
const SPACING: f64 = 420.0;
/// The turn from one start to the next that spreads any number evenly, in radians.
const GOLDEN_ANGLE: f64 = 2.399_963;

/// Metres east and north.
type Offset = (f64, f64);

/// Rounds of streets, and a search pattern on the water. Each ends where it began.
const ENGINE: &[Offset] =
    &[(0., 0.), (380., 40.), (410., 330.), (160., 360.), (140., 620.), (-60., 600.), (0., 0.)];
const LADDER: &[Offset] =
    &[(0., 0.), (20., -300.), (-330., -340.), (-520., -120.), (-300., 30.), (0., 0.)];
const LIFEBOAT: &[Offset] =
    &[(0., 0.), (500., 0.), (500., -90.), (0., -90.), (0., -180.), (500., -180.), (0., 0.)];

/// The time between two steps of each unit. A large fleet takes longer ones.
pub fn step(units: u16) -> Duration {
    Duration::from_secs((units / 50).max(1).into())
}

/// Where the unit of that index is, so many seconds after the start.
pub fn position(index: usize, seconds: f64) -> Point {
    let (east, north) = match index % 4 {
        0 => along(ENGINE, 13.0 * seconds),
        // A drone circles once in 80 s.
        1 => {
            let (sine, cosine) = (seconds * TAU / 80.0).sin_cos();
            (200.0 * sine, 200.0 * (1.0 - cosine))
        }
        2 => along(LADDER, 10.0 * seconds),
        _ => along(LIFEBOAT, 7.0 * seconds),
    };
    // Each route is turned, so that no two units move alike.
    let (sine, cosine) = (index as f64 * GOLDEN_ANGLE).sin_cos();
    let east = east + SPACING * (index as f64).sqrt();
    let (east, north) = (east * cosine - north * sine, east * sine + north * cosine);
    Point {
        latitude: CENTRE.latitude + north / METRES_PER_DEGREE,
        longitude: CENTRE.longitude + east / METRES_PER_DEGREE / CENTRE.latitude.to_radians().cos(),
    }
}

fn along(round: &[Offset], metres: f64) -> Offset {
    let length = |leg: &[Offset]| (leg[1].0 - leg[0].0).hypot(leg[1].1 - leg[0].1);
    let mut left = metres % round.windows(2).map(length).sum::<f64>();
    for leg in round.windows(2) {
        let share = left / length(leg);
        if share <= 1.0 {
            let between = |from: f64, to: f64| from + (to - from) * share;
            return (between(leg[0].0, leg[1].0), between(leg[0].1, leg[1].1));
        }
        left -= length(leg);
    }
    (0.0, 0.0)
}

/// Moves one of so many units along its route, until it stops.
pub async fn travel(index: usize, units: u16, unit: mpsc::Sender<Action>) {
    let (start, step) = (Instant::now(), step(units));
    // So that they do not all report at once.
    tokio::time::sleep(step.mul_f64(index as f64 / f64::from(units))).await;
    loop {
        let here = position(index, start.elapsed().as_secs_f64());
        if unit.send(Action::Locate(Some(here))).await.is_err() {
            return;
        }
        tokio::time::sleep(step).await;
    }
}
