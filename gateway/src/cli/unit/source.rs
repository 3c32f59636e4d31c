//! The flags that choose a unit's camera.

use std::{net::SocketAddr, path::PathBuf};

use anyhow::Result;

use super::say;
use crate::device::{Camera, RtspCamera};

/// A variable and not a flag, because other users of the machine can see flags.
const CAMERA_PASSWORD: &str = "SIGHTLINE_CAMERA_PASSWORD";

#[derive(clap::Args)]
pub struct SourceFlags {
    /// Send this H.264 file, MP4 or Annex B, in a loop
    #[arg(long, value_name = "FILE", group = "source")]
    file: Option<PathBuf>,
    /// That file's pictures a second [default: an MP4's own timing, otherwise 25]
    #[arg(long, value_name = "N", requires = "file")]
    fps: Option<f64>,
    /// Send the H.264 RTP that arrives on this local address
    #[arg(long, value_name = "ADDR", group = "source")]
    rtp: Option<SocketAddr>,
    /// Send the H.264 RTP that this SDP file describes
    #[arg(long, value_name = "FILE", group = "source")]
    sdp: Option<PathBuf>,
    /// Send the video of this camera: rtsp://USER@HOST/PATH, with the password in
    /// $SIGHTLINE_CAMERA_PASSWORD or in the URL
    #[arg(long, value_name = "URL", group = "source")]
    rtsp: Option<String>,
    /// Take that camera's RTP over UDP instead of TCP
    #[arg(long, requires = "rtsp")]
    rtsp_udp: bool,
}

impl SourceFlags {
    /// Without any of the flags, the test scene of `name`.
    pub fn camera(&self, name: &str) -> Result<Camera> {
        let listening = |(camera, address): (Camera, SocketAddr)| {
            say(format!("RTP: {address}"));
            camera
        };
        match self {
            Self { file: Some(path), .. } => Camera::file(path, self.fps),
            Self { rtp: Some(address), .. } => Camera::rtp(*address, say).map(listening),
            Self { sdp: Some(path), .. } => Camera::sdp(path, say).map(listening),
            Self { rtsp: Some(url), .. } => {
                let password = std::env::var(CAMERA_PASSWORD).ok();
                Ok(Camera::rtsp(RtspCamera::new(url, password, self.rtsp_udp)?, say))
            }
            _ => Ok(Camera::scene(name)),
        }
    }
}
