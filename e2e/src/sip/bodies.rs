//! Header lines and bodies as another vendor might write them. Lines end in a bare newline.

/// The two feature tags, for a Contact field.
pub const FEATURES: &str =
    r#";+g.3gpp.mcvideo;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcvideo""#;

/// The same for a controlling function.
pub const FOCUS: &str =
    r#";+g.3gpp.mcvideo;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcvideo";isfocus"#;

/// The MCVideo client ID of every script.
pub const CLIENT_ID: &str = "urn:uuid:00000000-0000-4000-8000-000000000001";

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
    call(offer, "<session-type>private</session-type>", callee)
}

/// The same, with these children of `<mcvideo-Params>`.
pub fn call(offer: Body, params: &str, callee: &str) -> Body {
    let text = format!(
        r#"<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="{}"/></list></resource-lists>"#,
        id(callee)
    );
    multipart(&[offer, info(params), Body { kind: "application/resource-lists+xml", text }])
}

/// Settings with automatic answer.
pub fn settings() -> Body {
    let text = format!(
        r#"<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings"><entity id="{CLIENT_ID}"><am-settings><answer-mode>automatic</answer-mode></am-settings></entity></poc-settings>"#
    );
    Body { kind: "application/poc-settings+xml", text }
}

/// An element of `mcvideo-info` that names a demo account or group.
pub fn uri(element: &str, name: &str) -> String {
    format!(r#"<{element} type="Normal"><mcvideoURI>{}</mcvideoURI></{element}>"#, id(name))
}

/// An element of `mcvideo-info` that is true or false.
pub fn flag(element: &str, value: bool) -> String {
    format!(r#"<{element} type="Normal"><mcvideoBoolean>{value}</mcvideoBoolean></{element}>"#)
}

/// A client's `mcvideo-info` about a group, with elements before and after the group's.
fn about(before: &str, group: &str, after: &str) -> Body {
    info(&format!(
        r#"{before}{}{after}<mcvideo-client-id type="Normal"><mcvideoString>{CLIENT_ID}</mcvideoString></mcvideo-client-id>"#,
        uri("mcvideo-request-uri", group)
    ))
}

/// The body of a prearranged group call's INVITE.
pub fn group_call(offer: Body, group: &str, indications: &str) -> Body {
    multipart(&[offer, about("<session-type>prearranged</session-type>", group, indications)])
}

/// The `mcvideo-info` that raises or cancels an alert.
pub fn alert(group: &str, raised: bool, more: &str) -> Body {
    about("", group, &(flag("alert-ind", raised) + more))
}

/// An emergency report from 50°N 10°E.
pub fn location() -> Body {
    let text = r#"<location-info xmlns="urn:3gpp:ns:mcvideoLocationInfo:1.0"><Report ReportType="Emergency"><CurrentLocation><CurrentCoordinate><longitude type="Normal"><threebytes>466033</threebytes></longitude><latitude type="Normal"><threebytes>4660337</threebytes></latitude></CurrentCoordinate></CurrentLocation></Report></location-info>"#;
    Body { kind: "application/vnd.3gpp.mcvideo-location-info+xml", text: text.into() }
}

/// A periodic report, so many steps of a coordinate east and north of there.
pub fn report(east: u32, north: u32) -> Body {
    let Body { kind, text } = location();
    let text = text
        .replace(r#""Emergency">"#, r#""NonEmergency"><TriggerId>periodic</TriggerId>"#)
        .replace(">466033<", &format!(">{}<", 466_033 + east))
        .replace(">4660337<", &format!(">{}<", 4_660_337 + north));
    Body { kind, text }
}

/// The body of the PUBLISH that affiliates `user` to these groups and no others. Its `p-id` is `p1`.
pub fn affiliation(user: &str, groups: &[&str]) -> Body {
    let groups = groups.iter().map(|it| format!(r#"<v:affiliation group="{}"/>"#, id(it)));
    let text = format!(
        r#"<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:v="urn:3gpp:ns:mcvideoPresInfo:1.0" entity="{}"><tuple id="{CLIENT_ID}"><status>{}</status></tuple><v:p-id>p1</v:p-id></presence>"#,
        id(user),
        groups.collect::<String>()
    );
    multipart(&[
        info(&uri("mcvideo-request-uri", user)),
        Body { kind: "application/pidf+xml", text },
    ])
}
