//! The encryption and signing of XML.

use sightline_security::{KeyId, TrafficKey, XmlKeys};
use sightline_wire::{
    Body, Protection,
    sip::{Message, Response, Status},
    xml::{Info, ResourceList},
};

const ENCRYPTED: Protection = Protection { confidentiality: true, integrity: false };

/// A response. Its body is opened, and if it is plain, protected and opened again.
pub fn protection(input: &[u8]) {
    let Ok(Message::Response(Response { body, .. })) = Message::parse(input) else { return };
    let (Ok(opened), Ok(again)) =
        (body.unprotect(&[&keys()]), protect(&body, Protection::FULL).unprotect(&[&keys()]))
    else {
        return;
    };
    if opened.key.is_some() || opened.meets(ENCRYPTED).is_ok() {
        return;
    }
    again.meets(Protection { integrity: true, ..Protection::default() }).unwrap();
    if let (Ok(Some(before)), Ok(Some(after))) = (body.get::<Info>(), again.body.get::<Info>()) {
        assert_eq!((before.request_uri, before.emergency), (after.request_uri, after.emergency));
    }
    if let (Ok(Some(before)), Ok(Some(after))) = (body.get(), again.body.get::<ResourceList>()) {
        assert_eq!(after, before);
    }
}

/// A response with this body in each form.
pub(crate) fn seeds(body: Body) -> Vec<Vec<u8>> {
    let forms = [Protection::default(), ENCRYPTED, Protection::FULL];
    let response = |how: Protection| {
        let response = Response::new(Status::OK)
            .with("Via", "SIP/2.0/UDP 192.0.2.1")
            .with("From", "<sip:a@x>")
            .with("To", "<sip:b@x>")
            .with("Call-ID", 1)
            .with("CSeq", "1 INFO");
        Message::Response(response.with_body(protect(&body, how))).to_bytes()
    };
    forms.into_iter().filter(|_| !body.is_empty()).map(response).collect()
}

fn keys() -> XmlKeys {
    XmlKeys::derive(&TrafficKey::new(KeyId(0x2000_0001), &[7; 16], Vec::new()), "sip:a@x")
}

fn protect(body: &Body, how: Protection) -> Body {
    let mut count = 0_u8;
    body.protect(&keys(), how, |bytes| {
        count = count.wrapping_add(1);
        bytes.fill(count);
    })
}
