//! The location body (TS 24.281 F.3), which is passed on as it came.

use super::element::Element;
use crate::{Body, Content};

pub(super) const NS: &str = "urn:3gpp:ns:mcvideoLocationInfo:1.0";
/// A longer body is not kept.
const MAX_BYTES: usize = 8192;
/// Both coordinates are 24-bit numbers (TS 23.032 6.1).
const HALF: f64 = (1 << 23) as f64;
/// The mean one, in metres.
const EARTH_RADIUS: f64 = 6_371_000.0;

/// A well-formed location document.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Location(String);

/// A place, in degrees of WGS 84.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Point {
    /// North of the equator.
    pub latitude: f64,
    /// East of Greenwich.
    pub longitude: f64,
}

impl Point {
    /// Whether it is on Earth.
    pub fn exists(self) -> bool {
        self.latitude.abs() <= 90.0 && self.longitude.abs() <= 180.0
    }

    /// The length of the great circle to `other`.
    pub fn metres_to(self, other: Self) -> f64 {
        let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
        let narrowing = self.latitude.to_radians().cos() * other.latitude.to_radians().cos();
        let share = haversine(other.latitude - self.latitude)
            + narrowing * haversine(other.longitude - self.longitude);
        2.0 * EARTH_RADIUS * share.sqrt().min(1.0).asin()
    }
}

/// The same under the content type that the call procedures name.
struct Unbranded(Location);

impl Location {
    /// An emergency report of a place. `None` if there is no such place.
    pub fn report(point: Point) -> Option<Self> {
        Self::completing(
            Element::new(NS, "Report").with_attribute("ReportType", "Emergency"),
            point,
        )
    }

    /// `report`, with a place as its last child.
    pub(super) fn completing(report: Element, point: Point) -> Option<Self> {
        let Point { latitude, longitude } = point.exists().then_some(point)?;
        let north = (latitude.abs() * HALF / 90.0).floor().min(HALF - 1.0)
            + if latitude < 0.0 { HALF } else { 0.0 };
        let east = (longitude * HALF / 180.0).floor().rem_euclid(2.0 * HALF);
        let coordinate =
            |name: &str, value: f64| {
                Element::new(NS, name)
                    .with_attribute("type", "Normal")
                    .with_children([Element::new(NS, "threebytes").with_text(value as u32)])
            };
        let place = Element::new(NS, "CurrentCoordinate")
            .with_children([coordinate("longitude", east), coordinate("latitude", north)]);
        let current = Element::new(NS, "CurrentLocation").with_children([place]);
        Some(Self::holding(report.with_children([current])))
    }

    pub(super) fn holding(child: Element) -> Self {
        Self(Element::new(NS, "location-info").with_children([child]).to_document())
    }

    pub(super) fn root(&self) -> Option<Element> {
        Element::parse(self.0.as_bytes(), &["location-info"]).ok()
    }

    /// The location in a body. A bad one is no reason to refuse an emergency, so it counts as none.
    pub fn of(body: &Body) -> Option<Self> {
        body.get().ok().flatten().or_else(|| Some(body.get::<Unbranded>().ok()??.0))
    }

    /// The place that it reports, if it has one in the clear.
    pub fn point(&self) -> Option<Point> {
        let root = self.root()?;
        let number = |name: &str| {
            let element = root.find("CurrentCoordinate")?.find(name)?;
            let value: u32 = element.children.first().unwrap_or(element).text.parse().ok()?;
            Some(f64::from(value)).filter(|it| *it < 2.0 * HALF)
        };
        let (north, east) = (number("latitude")?, number("longitude")?);
        Some(Point {
            latitude: if north < HALF { north } else { HALF - north } * 90.0 / HALF,
            longitude: if east < HALF { east } else { east - 2.0 * HALF } * 180.0 / HALF,
        })
    }
}

impl Content for Location {
    const TYPE: &'static str = "application/vnd.3gpp.mcvideo-location-info+xml";

    fn decode(bytes: &[u8]) -> Result<Self, String> {
        if bytes.len() > MAX_BYTES {
            return Err("it is over 8,192 bytes".into());
        }
        Element::parse(bytes, &["location-info"])?;
        Ok(Self(String::from_utf8_lossy(bytes).into_owned()))
    }

    fn encode(&self) -> String {
        self.0.clone()
    }
}

impl Content for Unbranded {
    const TYPE: &'static str = "application/vnd.3gpp.location-info+xml";

    fn decode(bytes: &[u8]) -> Result<Self, String> {
        Location::decode(bytes).map(Self)
    }

    fn encode(&self) -> String {
        self.0.encode()
    }
}
