//! Header lines and bodies as another vendor might write them. Lines end in a bare newline.

/// The two feature tags, for a Contact field.
pub const FEATURES: &str =
    r#";+g.3gpp.mcvideo;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcvideo""#;

/// The header lines that ask for an MCVideo client.
pub const ACCEPT_CONTACT: &str = "Accept-Contact: *;+g.3gpp.mcvideo;require;explicit\n\
    Accept-Contact: *;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcvideo\";require;explicit\n";

/// A body, or one part of it.
#[derive(Debug, Clone)]
pub struct Body {
    /// Its content type.
    pub kind: &'static str,
    /// Its content.
    pub text: String,
}

impl Body {
    /// No body.
    pub const NONE: Self = Self { kind: "", text: String::new() };
}

/// The MCVideo ID of a demo account.
pub fn id(name: &str) -> String {
    format!("sip:{name}@demo.example")
}

/// Several parts as one body.
pub fn multipart(parts: &[Body]) -> Body {
    let parts =
        parts.iter().map(|it| format!("--next\nContent-Type: {}\n\n{}\n", it.kind, it.text));
    Body { kind: "multipart/mixed;boundary=next", text: parts.collect::<String>() + "--next--\n" }
}

/// AMR-WB as type 104 and H.264 as type 105 on `host`, with `more` lines after them.
pub fn sdp(host: &str, audio: &str, video: &str, more: &str) -> Body {
    let version = if host.contains(':') { "IP6" } else { "IP4" };
    let text = format!(
        "v=0\no=- 7 7 IN {version} {host}\ns=-\nc=IN {version} {host}\nt=0 0\n\
         m=audio {audio} RTP/AVP 104\na=rtpmap:104 AMR-WB/16000\na=fmtp:104 octet-align=1\n\
         m=video {video} RTP/AVP 105\na=rtpmap:105 H264/90000\na=fmtp:105 packetization-mode=1\n{more}"
    );
    Body { kind: "application/sdp", text }
}

/// An `mcvideo-info` with these children of `<mcvideo-Params>`.
pub fn info(params: &str) -> Body {
    let text = format!(
        r#"<mcvideoinfo xmlns="urn:3gpp:ns:mcvideoInfo:1.0"><mcvideo-Params>{params}</mcvideo-Params></mcvideoinfo>"#
    );
    Body { kind: "application/vnd.3gpp.mcvideo-info+xml", text }
}

/// The body of a private call's INVITE.
pub fn private_call(offer: Body, callee: &str) -> Body {
    let text = format!(
        r#"<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="{}"/></list></resource-lists>"#,
        id(callee)
    );
    multipart(&[
        offer,
        info("<session-type>private</session-type>"),
        Body { kind: "application/resource-lists+xml", text },
    ])
}

/// Settings with automatic answer.
pub fn settings() -> Body {
    let text = r#"<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings"><entity id="urn:uuid:00000000-0000-4000-8000-000000000001"><am-settings><answer-mode>automatic</answer-mode></am-settings></entity></poc-settings>"#;
    Body { kind: "application/poc-settings+xml", text: text.into() }
}
