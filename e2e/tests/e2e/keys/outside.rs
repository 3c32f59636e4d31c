//! A unit at a scripted KMS, which has the habits of other vendors'.

use std::{
    io::{BufRead, BufReader, Write},
    net::TcpListener,
};

use sightline_security::{Kms, UidForm};

use super::*;

/// So long that no test meets a roll-over.
const PERIOD: u64 = 1_000_000_000;

#[derive(Clone, Copy, PartialEq)]
enum Habit {
    /// It gives the keys of the user's other services too, signs, and has no cache.
    Verbose,
    /// It is busy at first, and wants a URI and a time in each request for keys.
    Exacting,
    /// Its keys are someone else's.
    Mistaken,
    /// Its keys are revoked.
    Revoking,
    /// It is a web server that has a page for any path.
    NoKms,
}

struct Script {
    kms: Kms,
    habit: Habit,
    requests: usize,
}

impl Script {
    /// Serves until the tests end, and gives its URL.
    fn start(form: UidForm, habit: Habit) -> Result<String> {
        let mut kms = Kms::generate("https://kms.other:8443", PERIOD, [3; 32]);
        (kms.certificate_mut().uid_form, kms.certificate_mut().offset) = (form, 100);
        let (mut script, listener) =
            (Self { kms, habit, requests: 0 }, TcpListener::bind("127.0.0.1:0")?);
        let url = format!("http://{}/vendor", listener.local_addr()?);
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let lines = BufReader::new(&stream).lines().map_while(Result::ok);
                let head: Vec<_> = lines.take_while(|it| !it.is_empty()).collect();
                let (status, body) = script.answer(&head);
                let length = body.len();
                let _ =
                    write!(stream, "HTTP/1.1 {status} X\r\nContent-Length: {length}\r\n\r\n{body}");
            }
        });
        Ok(if habit == Habit::Verbose { format!("{url}{PATH}/") } else { url })
    }

    fn answer(&mut self, head: &[String]) -> (u16, String) {
        self.requests += 1;
        let known = head.iter().any(|it| it.eq_ignore_ascii_case("authorization: bearer t0ken"));
        let line = head.first().and_then(|it| it.strip_prefix(&format!("POST /vendor{PATH}/")));
        let Some((request, _)) = line.filter(|_| known).and_then(|it| it.split_once(' ')) else {
            return (401, String::new());
        };
        let exact = request.strip_prefix("keyprov/sip%3Aann%40demo.example/").map(str::len);
        let content = match (self.habit, request) {
            (Habit::NoKms, _) => return (200, "<html>Welcome</html>".into()),
            (Habit::Exacting, _) if self.requests == 1 => return (503, String::new()),
            (_, "init") => format!("<k:KmsInit>{}</k:KmsInit>", self.certificate()),
            (Habit::Verbose, "certcache") => return (404, String::new()),
            (_, "certcache") => "<k:KmsCertCache CacheNum='1'/>".into(),
            (Habit::Exacting, _) if exact != Some(16) => {
                let error = "<k:ErrorCode>400</k:ErrorCode><k:ErrorMsg>whose?</k:ErrorMsg>";
                return (200, self.response(&format!("<k:KmsError>{error}</k:KmsError>")));
            }
            _ => {
                let sets = ["sip:ann.ptt@demo.example", ANN].map(|it| self.key_set(it)).concat();
                format!("<k:KmsKeyProv>{sets}</k:KmsKeyProv>")
            }
        };
        (200, self.response(&format!("<k:KmsMessage>{content}</k:KmsMessage>")))
    }

    fn response(&self, content: &str) -> String {
        let namespace = "xmlns:k='urn:3gpp:ns:mcsecKMSInterface:1.0'";
        let plain = format!("<k:KmsResponse {namespace}>{content}</k:KmsResponse>");
        match self.habit {
            Habit::Verbose => format!("<SignedKmsResponse>{plain}<Signature/></SignedKmsResponse>"),
            _ => plain,
        }
    }

    fn certificate(&self) -> String {
        let kms = self.kms.certificate();
        let [z, kpak] = [kms.encryption_key(), kms.authentication_key()].map(hex::encode);
        format!(
            "<k:KmsCertificate Role='Root'><k:KmsUri>{}</k:KmsUri>
             <k:ValidFrom>2020-01-01T00:00:00</k:ValidFrom><k:UserIdFormat>2</k:UserIdFormat>
             <k:UserKeyPeriod>{PERIOD}</k:UserKeyPeriod><k:UserKeyOffset>100</k:UserKeyOffset>
             <k:PubEncKey>{z}</k:PubEncKey><k:PubAuthKey>{kpak}</k:PubAuthKey></k:KmsCertificate>",
            kms.uri
        )
    }

    fn key_set(&self, user: &str) -> String {
        let period = self.kms.certificate().period_at(now());
        let owner = if self.habit == Habit::Mistaken { "sip:bob@demo.example" } else { user };
        let Some(keys) = self.kms.issue(owner, period, [4; 32]).map(|it| it.export()) else {
            return String::new();
        };
        let uid = self.kms.certificate().uid(user, period);
        let [uid, rsk, ssk, pvt] = [&uid[..], &keys.rsk, &keys.ssk, &keys.pvt].map(hex::encode);
        format!(
            "<k:KmsKeySet><k:UserUri>{user}</k:UserUri><k:UserID>{uid}</k:UserID>
             <k:KeyPeriodNo>{period}</k:KeyPeriodNo><k:Revoked>{}</k:Revoked>
             <k:UserDecryptKey>{rsk}</k:UserDecryptKey>
             <k:UserSigningKeySSK>{ssk}</k:UserSigningKeySSK>
             <k:UserPubTokenPVT>{pvt}</k:UserPubTokenPVT></k:KmsKeySet>",
            self.habit == Habit::Revoking
        )
    }
}

#[test]
fn a_unit_takes_keys_in_each_vendors_form_and_names_what_is_wrong_with_others() -> Result<()> {
    for (form, habit, lines) in [
        (UidForm::Raw, Habit::Verbose, &["uid_form=\"raw\""][..]),
        (UidForm::Hex, Habit::Verbose, &["uid_form=\"hex\""]),
        (UidForm::Base64, Habit::Exacting, &["answered 503", "uid_form=\"base64\""]),
        (UidForm::Raw, Habit::Mistaken, &["UserSigningKeySSK is not a valid key"]),
        (UidForm::Raw, Habit::Revoking, &["gave no keys to sip:ann@demo.example"]),
        (UidForm::Raw, Habit::NoKms, &["its root is not <KmsResponse>"]),
    ] {
        let (mut unit, _sip) = unit(&Script::start(form, habit)?, "t0ken")?;
        lines.iter().try_for_each(|line| unit.next_line(line).map(drop))?;
        let log = unit.log();
        assert_eq!(log.contains("has its keys"), matches!(habit, Habit::Verbose | Habit::Exacting));
        assert_eq!(log.contains("cannot get keys"), habit != Habit::Verbose);
        assert!(!log.contains("t0ken"));
    }
    Ok(())
}
