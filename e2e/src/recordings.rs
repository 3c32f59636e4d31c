//! A gateway's recordings as one user gets them, and what ffmpeg makes of such a file.

use std::{net::SocketAddr, path::Path, process::Command};

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use sightline_shared::{RECORDINGS_PATH, Recording, Recordings};
use ureq::http::Response;

use crate::{api, wait};

/// A signed-in user at the routes of recordings.
pub struct Archive {
    http: SocketAddr,
    cookie: String,
}

impl Archive {
    /// Signs in.
    pub fn open(http: SocketAddr, user: &str, password: &str) -> Result<Self> {
        Ok(Self { http, cookie: api::sign_in_with(http, user, password)? })
    }

    /// One request, to what follows `/api/recordings`.
    pub fn request(
        &self,
        method: &str,
        rest: &str,
        headers: &[(&str, &str)],
    ) -> Result<Response<Vec<u8>>> {
        let origin = format!("http://{}", self.http);
        let headers = [&[("Cookie", &*self.cookie), ("Origin", &origin)], headers].concat();
        api::request(self.http, method, &format!("{RECORDINGS_PATH}{rest}"), &headers, "")
    }

    /// The status of a request to one of a recording's routes.
    pub fn status(&self, method: &str, id: &str, route: &str) -> Result<u16> {
        Ok(self.request(method, &format!("/{id}/{route}"), &[])?.status().as_u16())
    }

    /// One page of a search.
    pub fn search(&self, query: &str) -> Result<Recordings> {
        let response = self.request("GET", &format!("?{query}"), &[])?;
        ensure!(response.status() == 200, "{}", String::from_utf8_lossy(response.body()));
        Ok(serde_json::from_slice(response.body())?)
    }

    /// Waits for the newest recording of a search that is as `wanted`.
    pub fn await_one(&self, query: &str, wanted: impl Fn(&Recording) -> bool) -> Result<Recording> {
        wait::blocking(&format!("a recording with {query}"), || {
            Ok(self.search(query)?.items.into_iter().find(&wanted))
        })
    }
}

/// What ffprobe decodes of a file.
#[derive(Debug)]
pub struct Probe {
    /// Its length.
    pub seconds: f64,
    /// How many pictures of H.264.
    pub pictures: u64,
    /// Whether its FLAC holds more than silence.
    pub audible: bool,
}

/// What one of ffmpeg's programs writes about `file`. Any complaint is an error.
pub fn ffmpeg(program: &str, file: &Path, arguments: &str) -> Result<Vec<u8>> {
    let mut command = Command::new(program);
    let output =
        command.args(["-v", "error", "-i"]).arg(file).args(arguments.split(' ')).output()?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success() && complaint.is_empty(), "{program}: {complaint}");
    Ok(output.stdout)
}

/// Has ffprobe decode all of `file`.
pub fn probe(file: &Path) -> Result<Probe> {
    let json = ffmpeg("ffprobe", file, "-count_frames -show_streams -show_format -of json")?;
    let json: Value = serde_json::from_slice(&json)?;
    let (sound, video) = (&json["streams"][0], &json["streams"][1]);
    ensure!(sound["codec_name"] == "flac" && video["codec_name"] == "h264", "{json}");
    let samples = ffmpeg("ffmpeg", file, "-vn -f s8 -")?;
    Ok(Probe {
        seconds: json["format"]["duration"].as_str().context("no duration")?.parse()?,
        pictures: video["nb_read_frames"].as_str().context("no pictures")?.parse()?,
        audible: samples.iter().any(|it| it.cast_signed() > 2),
    })
}
