//! `[location]` and `[map]`

use std::time::Duration;

use sightline_calls::LocationPolicy;
use sightline_shared::MapSettings;
use url::{Host, Url};

use super::{
    Config,
    section::{Problem, Section},
    values,
    write::optional,
};

/// A location is old once this many periodic reports have failed to come.
const MISSED_REPORTS: u32 = 3;

/// What the map is drawn on.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Map {
    pub tiles: Option<Tiles>,
    /// Whom they are by.
    pub attribution: Option<String>,
    /// The last zoom level that has tiles.
    pub max_zoom: u8,
}

/// Where browsers fetch map tiles.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Tiles {
    template: String,
    /// For the content security policy. There is none for a path on the console's own host.
    pub origin: Option<String>,
}

impl Default for Map {
    fn default() -> Self {
        Self { tiles: None, attribution: None, max_zoom: 19 }
    }
}

impl Tiles {
    /// An error does not repeat `text`, which may hold a provider's key.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let (template, places) = (text.trim().to_owned(), ["{z}", "{x}", "{y}"]);
        if template.len() > 1024 || template.contains(|it: char| it <= ' ' || it == '\\') {
            return Err("expected an address of up to 1,024 bytes, without spaces or backslashes");
        }
        if !places.iter().all(|it| template.contains(it)) {
            return Err("expected an address with {z}, {x} and {y} in it");
        }
        if places.iter().fold(template.clone(), |rest, it| rest.replace(it, "")).contains('{') {
            return Err("only {z}, {x} and {y} are filled in; write out the rest, such as {s}");
        }
        if template.starts_with('/') && !template.starts_with("//") {
            return Ok(Self { template, origin: None });
        }
        let url = Url::parse(&template).ok().filter(|it| ["http", "https"].contains(&it.scheme()));
        let url = url.ok_or("expected an address that starts with https://, http:// or /")?;
        // A content security policy can name no other host.
        let plain =
            |name: &str| name.chars().all(|it| it.is_ascii_alphanumeric() || ".-".contains(it));
        match url.host() {
            _ if !url.username().is_empty() || url.password().is_some() => {
                Err("browsers fetch no image whose address has a user name or a password")
            }
            Some(Host::Domain(name)) if !plain(name) => Err("expected one plain host name"),
            Some(Host::Ipv6(_)) | None => Err("expected a host name or an IPv4 address"),
            Some(_) => Ok(Self { template, origin: Some(url.origin().ascii_serialization()) }),
        }
    }
}

pub(super) fn read(root: &Section<'_>, config: &mut Config) -> Result<(), Problem> {
    let (section, policy) = (root.section("location")?, &mut config.location);
    section.read("report_seconds", &mut policy.period, values::seconds(1..=3600))?;
    section.read("report_metres", &mut policy.metres, |value| {
        values::count(1..=100_000)(value).map(|it| it as u32)
    })?;
    policy.least = policy.least.min(policy.period);
    section.read("min_interval_seconds", &mut policy.least, values::seconds(1..=3600))?;
    let cause = "must not be above report_seconds";
    section.require("min_interval_seconds", policy.least <= policy.period, cause)?;
    section.read("configure_all", &mut policy.configure_all, values::boolean)?;

    let (section, map) = (root.section("map")?, &mut config.map);
    map.tiles = section.optional("tiles", |value| {
        Ok(Tiles::parse(value.as_str().ok_or("expected an address in quotes")?)?)
    })?;
    map.attribution = section.optional("attribution", values::line)?;
    section.read("max_zoom", &mut map.max_zoom, |it| values::count(1..=22)(it).map(|it| it as u8))
}

impl Config {
    /// What a console is told of both sections.
    pub fn map_settings(&self) -> MapSettings {
        MapSettings {
            tiles: self.map.tiles.as_ref().map(|it| it.template.clone()),
            attribution: self.map.attribution.clone(),
            max_zoom: self.map.max_zoom,
            old_after: (self.location.period * MISSED_REPORTS).as_millis() as u64,
        }
    }

    pub(super) fn write_map(&self) -> String {
        let LocationPolicy { period, metres, least, configure_all } = self.location;
        let [period, least] = [period, least].each_ref().map(Duration::as_secs);
        let MapSettings { tiles, attribution, max_zoom, .. } = self.map_settings();
        let tiles = optional("tiles", tiles, "https://tiles.example.org/{z}/{x}/{y}.png");
        let attribution = optional("attribution", attribution, "Map data by the county");
        format!(
            "
[location]
# A unit reports its location this often. After three times as long, the map shows it as old.
report_seconds = {period}
# It also reports when it has moved this far, but waits this long between two reports.
report_metres = {metres}
min_interval_seconds = {least}
# true sends these rules to every device as it signs in, which other makers' equipment may wait for.
configure_all = {configure_all}

[map]
# Where browsers fetch the map's tiles. Without, it shows a grid of coordinates.
{tiles}
# The credit that the tiles' owner asks for, and the last zoom level that they have.
{attribution}
max_zoom = {max_zoom}
"
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tile_source_widens_the_policy_by_one_origin_at_most() {
        let origin = |text: &str| Tiles::parse(text).map(|it| it.origin);
        assert_eq!(origin("/tiles/{z}/{x}/{y}.png"), Ok(None));
        let keyed = origin("HTTPS://Tiles.example:8443/{z}/{x}/{y}?key=1;2");
        assert_eq!(keyed, Ok(Some("https://tiles.example:8443".into())));
        let hosts = ["//a", "ftp://a", "http://*.a", "http://a;b", "http://{s}.a", "http://{z}.a"];
        for start in hosts.into_iter().chain(["http://u:p@a", "http://[::1]", "/\\a", "/a b"]) {
            assert!(origin(&format!("{start}/{{z}}/{{x}}/{{y}}")).is_err(), "{start}");
        }
        assert!(origin("https://a/{z}/{x}").is_err());
    }
}
