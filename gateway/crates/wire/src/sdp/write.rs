//! Writes a session description.

use std::{
    fmt,
    net::{IpAddr, Ipv4Addr},
};

use super::{ControlParams, Media, RtpMedia, Sdp, VIDEO_ORIENTATION, codec::Codec};
use crate::Content;

impl fmt::Display for Sdp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ip = self.addresses().next().unwrap_or(Ipv4Addr::UNSPECIFIED.into());
        let host = Host(ip);
        write!(
            f,
            "v=0\r\no=- {} {} {host}\r\ns=-\r\nc={host}\r\nt=0 0\r\n",
            self.id, self.version
        )?;
        if let Some(key) = self.key.as_ref().filter(|it| !it.0.is_empty()) {
            write!(f, "a=key-mgmt:mikey {}\r\n", key.encode())?;
        }
        for media in &self.media {
            let connection = match media.address() {
                Some(own) if own.ip() != ip => format!("c={}\r\n", Host(own.ip())),
                _ => String::new(),
            };
            match media {
                Media::Audio(audio) => write_rtp(f, "audio", audio, &connection)?,
                Media::Video(video) => write_rtp(f, "video", video, &connection)?,
                Media::Control(control) => {
                    write!(
                        f,
                        "m=application {} udp MCVideo\r\n{connection}",
                        control.address.port()
                    )?;
                    if control.params != ControlParams::default() {
                        write!(f, "a=fmtp:MCVideo {}\r\n", control.params)?;
                    }
                }
                Media::Unusable { kind, format } => write!(f, "m={kind} 0 {format}\r\n")?,
            }
        }
        Ok(())
    }
}

fn write_rtp<C: Codec>(
    f: &mut fmt::Formatter<'_>,
    kind: &str,
    media: &RtpMedia<C>,
    connection: &str,
) -> fmt::Result {
    write!(f, "m={kind} {} {}", media.address.port(), media.protocol())?;
    media.codecs.iter().try_for_each(|codec| write!(f, " {}", codec.payload_type()))?;
    write!(f, "\r\ni={kind} component of MCVideo\r\n{connection}")?;
    media.codecs.iter().try_for_each(|codec| write!(f, "{codec}"))?;
    if let Some(id) = media.codecs.first().and_then(Codec::orientation_id) {
        write!(f, "a=extmap:{id} {VIDEO_ORIENTATION}\r\n")?;
    }
    if let Some(port) = media.rtcp_port {
        write!(f, "a=rtcp:{port}\r\n")?;
    }
    f.write_str(match (media.sends, media.receives) {
        (true, true) => "",
        (true, false) => "a=sendonly\r\n",
        (false, true) => "a=recvonly\r\n",
        (false, false) => "a=inactive\r\n",
    })
}

struct Host(IpAddr);

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "IN {} {}", if self.0.is_ipv4() { "IP4" } else { "IP6" }, self.0)
    }
}
