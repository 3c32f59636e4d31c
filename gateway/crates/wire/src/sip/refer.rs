//! A call's request inside a REFER (TS 24.281 10.2.2.3.1.2): a `cid` URL names a resource list,
//! whose entries carry the INVITE's header fields and body as URI headers.

use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use super::{Headers, Method, Request};
use crate::{
    Body, BodyError, Content,
    sdp::Sdp,
    xml::{Info, ResourceList},
};

/// The URI headers that count.
const FIELDS: [&str; 2] = ["Answer-Mode", "Priv-Answer-Mode"];

impl Request {
    /// The REFER that asks for this INVITE. `cid` names its list. The SDP stays behind, unless
    /// it asks for encryption.
    pub fn to_refer(&self, cid: &str) -> Result<Self, BodyError> {
        let info = self.body.get::<Info>()?.unwrap_or_default();
        let targets = self
            .body
            .get::<ResourceList>()?
            .map_or_else(|| info.request_uri.iter().map(ToString::to_string).collect(), |it| it.0);
        let mut body = Body::default().with(&info);
        self.body.get::<Sdp>()?.filter(Sdp::is_secure).iter().for_each(|offer| body.set(offer));
        let (described, text) = body.encode();
        let (kind, text) =
            (described.get("Content-Type").unwrap_or_default(), String::from_utf8_lossy(&text));
        let fields = FIELDS.into_iter().filter_map(|name| Some((name, self.headers.get(name)?)));
        let headers = fields.chain([("Content-Type", kind), ("body", &text)]);
        let headers: Vec<String> = headers
            .map(|(name, value)| format!("{name}={}", utf8_percent_encode(value, NON_ALPHANUMERIC)))
            .collect();
        let list =
            ResourceList(targets.iter().map(|it| format!("{it}?{}", headers.join("&"))).collect());
        let mut refer = Self::new(Method::Refer, "")
            .with("Refer-To", format_args!("<cid:{cid}>"))
            .with("Content-ID", format_args!("<{cid}>"));
        refer.headers.copy(&self.headers, &["Resource-Priority", "P-Preferred-Service"]);
        Ok(refer
            .with("Refer-Sub", "false")
            .with("Supported", "norefersub")
            .with_body(Body::default().with(&list)))
    }

    /// The INVITE that this REFER asks for. `None` if it names no list with an entry.
    pub fn referred(&self) -> Result<Option<Self>, BodyError> {
        let by_cid = self
            .headers
            .address("Refer-To")
            .is_some_and(|it| it.uri.to_ascii_lowercase().starts_with("cid:"));
        let Some(list) = self.body.get::<ResourceList>()?.filter(|_| by_cid) else {
            return Ok(None);
        };
        let Some(first) = list.0.first() else { return Ok(None) };
        let (mut fields, mut content) = (Headers::default(), Vec::new());
        for (name, value) in first
            .split_once('?')
            .unwrap_or_default()
            .1
            .split('&')
            .filter_map(|it| it.split_once('='))
        {
            match percent_decode_str(name).decode_utf8_lossy() {
                name if name.eq_ignore_ascii_case("body") => {
                    content = percent_decode_str(value).collect()
                }
                name => {
                    fields.push(name.into_owned(), percent_decode_str(value).decode_utf8_lossy())
                }
            }
        }
        fields.push("Content-Type", Info::TYPE);
        let mut invite = Self::new(Method::Invite, "").with_body(Body::decode(&fields, &content)?);
        invite.headers.copy(&fields, &FIELDS);
        invite.headers.copy(&self.headers, &["Resource-Priority"]);
        invite.headers.ask_for_mcvideo();
        let targets: Vec<String> =
            list.0.iter().map(|it| it.split('?').next().unwrap_or_default().to_owned()).collect();
        match invite.body.get::<Info>()? {
            Some(info) if !info.is_private() => {
                invite.body.set(&Info { request_uri: targets[0].parse().ok(), ..info })
            }
            _ => invite.body.set(&ResourceList(targets)),
        }
        Ok(Some(invite))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::{
        sip::Message,
        testing::{damaged, seeded},
        xml::SessionType,
    };

    fn invite() -> Request {
        let info = Info {
            session_type: Some(SessionType::Private),
            client_id: Some("a&b=c?%".into()),
            ..Info::default()
        };
        let body = Body::default().with(&info).with(&ResourceList(vec!["sip:b@x".into()]));
        Request::new(Method::Invite, "").with("Priv-Answer-Mode", "Auto").with_body(body)
    }

    #[test]
    fn an_invite_comes_out_of_its_refer_as_it_went_in() {
        let back = invite().to_refer("1@x").unwrap().referred().unwrap().unwrap();
        assert_eq!(
            (back.body.get::<Info>(), back.body.get::<ResourceList>()),
            (invite().body.get(), invite().body.get())
        );
        assert_eq!(back.headers.commencement(), invite().headers.commencement());
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_damaged_entry_never_adds_a_header_line(list in damaged(invite().to_refer("1@x").unwrap().body.raw::<ResourceList>().unwrap().to_vec())) {
            let Ok(list) = ResourceList::decode(&list) else { return Ok(()) };
            if let Ok(Some(invite)) = Request::new(Method::Refer, "").with("Refer-To", "<cid:1>").with_body(Body::default().with(&list)).referred() {
                let lines = Message::Request(invite.with_body(Body::default())).to_bytes().iter().filter(|it| **it == b'\n').count();
                prop_assert!(lines <= 6);
            }
        }
    }
}
