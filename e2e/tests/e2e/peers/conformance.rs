//! 3GPP's MCVideo client test case 6.1.1.2: a prearranged group call to the client, with reception
//! control, raised to emergency and to imminent peril and lowered again.
//!
//! The UE is `sightline unit`. The test case leaves the contents of messages open, so they follow
//! TS 24.281 and TS 24.581. Its radio, token and key procedures are left out.

use std::{fs, time::Duration};

use anyhow::{Context, Result, ensure};
use sightline_e2e::{
    Media, Process,
    control::{Kind, Packet, field},
    sip::{
        Agent, Dialog, Message,
        bodies::{self, ACCEPT_CONTACT, Body, FOCUS, flag, id, uri},
    },
    wait,
};
use tempfile::TempDir;

use super::{schemas::validate, steered_unit};

const AUDIO: u32 = 0xa0d1_0001;
const VIDEO: u32 = 0x71de_0002;

/// Values of the Transmission Indicator.
const NORMAL: u16 = 0x8000;
const EMERGENCY: u16 = 0x1000;
const IMMINENT_PERIL: u16 = 0x0800;

#[test]
fn the_client_passes_test_case_6_1_1_2() -> Result<()> {
    test_case(Release::TwoSsrcs)
}

#[test]
fn the_client_passes_test_case_6_1_1_2_with_one_ssrc_to_a_transmission() -> Result<()> {
    test_case(Release::OneSsrc)
}

/// Table 6.1.1.2.3.2-1.
fn test_case(release: Release) -> Result<()> {
    let mut ss = Simulator::preamble(release)?;

    ss.invite().context("steps 1 and 2, TP 1")?;
    ss.ue.next_line(&format!("with {}: connected", id("drill"))).context("step 2, TP 1")?;
    ss.send_ungranted("before step 3")?;

    ss.notify(NORMAL).context("step 3, TP 2")?;
    ss.expect(Kind::RECEIVE_MEDIA_REQUEST).context("step 4, TP 2")?;
    ss.grant("after step 5").context("step 5, TP 2")?;
    assert_eq!(ss.ue.next_line(": receiving ")?, id("phone2"), "step 5, TP 2");

    let emergency = flag("emergency-ind", true) + &flag("alert-ind", false);
    ss.reinvite("mcpttp.15", &emergency).context("steps 6 and 7, TP 3")?;
    ss.shows("MVEG 2: in-progress, MVEGC 3: emergency-call-granted").context("step 7, TP 3")?;

    ss.notify(EMERGENCY).context("step 8, TP 4")?;
    ss.expect(Kind::RECEIVE_MEDIA_REQUEST).context("step 9, TP 4")?;
    ss.grant("after step 10").context("step 10, TP 4")?;

    ss.reinvite("mcpttp.0", &flag("emergency-ind", false)).context("steps 11 and 12, TP 5")?;
    ss.shows("MVEG 1: no-emergency, MVEGC 1: emergency-gc-capable").context("step 12, TP 5")?;

    ss.notify(NORMAL).context("step 13, TP 4")?;
    ss.expect(Kind::RECEIVE_MEDIA_REQUEST).context("step 14, TP 4")?;
    ss.grant("after step 15").context("step 15, TP 4")?;

    ss.reinvite("mcpttp.8", &flag("imminentperil-ind", true)).context("steps 16 and 17, TP 6")?;
    ss.shows("MVIG 2: in-progress").context("step 17, TP 6")?;

    ss.notify(IMMINENT_PERIL).context("step 18, TP 7")?;
    ss.expect(Kind::RECEIVE_MEDIA_REQUEST).context("step 19, TP 7")?;
    ss.grant("after step 20").context("step 20, TP 7")?;

    ss.reinvite("mcpttp.0", &flag("imminentperil-ind", false)).context("steps 21 and 22, TP 8")?;
    ss.shows("MVIG 1: no-imminent-peril, MVIGC 1: imminent-peril-gc-capable")
        .context("step 22, TP 8")?;

    ss.notify(NORMAL).context("step 23, TP 7")?;
    ss.expect(Kind::RECEIVE_MEDIA_REQUEST).context("step 24, TP 7")?;
    ss.grant("after step 25").context("step 25, TP 7")?;

    ss.ue.tell("close")?;
    ss.expect(Kind::MEDIA_RECEPTION_END_REQUEST).context("step 26, TP 7")?;
    ss.send_for_ack(ss.naming(Kind::MEDIA_RECEPTION_END_RESPONSE)).context("step 27, TP 7")?;
    ss.send_ungranted("after step 27")?;

    let idle = ss.numbered(Packet::new(Kind::TRANSMISSION_IDLE));
    ss.send_for_ack(idle).context("step 28")?;

    ss.ue.tell("hang-up")?;
    let bye = ss.sip.expect("BYE").context("step 29, TP 9")?;
    assert_eq!(bye.header("Call-ID"), ss.answer()?.header("Call-ID"), "step 29, TP 9");
    ss.sip.reply(&bye, "200 OK", "", &Body::NONE)?;
    assert_eq!(ss.ue.next_line(": ended ")?, "here", "step 30, TP 9");

    let saved = ss.saved()?;
    assert!(!saved.contains("before step 3"), "TP 2: a picture was shown before any grant");
    assert!(!saved.contains("after step 27"), "TP 7: a picture was shown after the reception");
    assert!(validate(&ss.sip.history)?.contains("poc-settings+xml"));
    Ok(())
}

/// How TS 24.581 names a transmission.
#[derive(Clone, Copy)]
enum Release {
    /// Up to Release 16, which has no Reception Mode either.
    OneSsrc,
    /// From Release 18.
    TwoSsrcs,
}

/// The system simulator (SS), and the UE that it tests.
struct Simulator {
    release: Release,
    sip: Agent,
    media: Media,
    ue: Process,
    /// Where the UE saves what it receives.
    folder: TempDir,
    /// Its REGISTER, and its latest 200 to an INVITE.
    registration: Message,
    answer: Option<Message>,
    sequence: u16,
}

impl Simulator {
    /// The UE registers, publishes its settings and subscribes to its affiliations.
    fn preamble(release: Release) -> Result<Self> {
        let (mut sip, folder) = (Agent::new(None)?, tempfile::tempdir()?);
        let flags = ["--receive-only", "--save", &folder.path().to_string_lossy()];
        let mut ue = steered_unit(sip.address()?, "phone1", &flags)?;
        let registration = sip.accept("REGISTER")?;
        ensure!(sip.accept("PUBLISH")?.header("Event") == "poc-settings");
        ensure!(sip.accept("SUBSCRIBE")?.header("Event") == "presence");
        ue.next_line("in service")?;
        sip.features = FOCUS;
        let media = Media::new()?;
        Ok(Self { release, sip, media, ue, folder, registration, answer: None, sequence: 0 })
    }

    fn answer(&self) -> Result<&Message> {
        self.answer.as_ref().context("there is no call")
    }

    /// TS 24.281 6.3.3.1.2, with automatic commencement.
    fn invite(&mut self) -> Result<()> {
        let dialog = self.sip.dialog(&self.registration.contact(), &id("drill"), &id("phone1"));
        let fields = format!(
            "{ACCEPT_CONTACT}Answer-Mode: Auto\nP-Asserted-Identity: <{}>\n\
             P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcvideo\n",
            id("mcvideo")
        );
        self.offer(&dialog, &fields, "")?;
        let answer = self.answer()?;
        ensure!(answer.header("Require").contains("timer"), "6.2.3.1.1 step 2: {answer:?}");
        ensure!(
            answer.header("Session-Expires").contains("refresher=uas"),
            "6.2.3.1.1 step 5: {answer:?}"
        );
        ensure!(!self.sip.history.iter().any(|it| it.status() == Some(180)), "the UE rang");
        Ok(())
    }

    fn reinvite(&mut self, priority: &str, indications: &str) -> Result<()> {
        let dialog = Dialog::of_answer(self.answer()?);
        self.offer(&dialog, &format!("Resource-Priority: {priority}\n"), indications)
    }

    /// Sends an INVITE, and checks what TS 24.281 6.2.3.1.1 and 9.2.1.2.1.6 both ask of its 200.
    fn offer(&mut self, dialog: &Dialog, fields: &str, indications: &str) -> Result<()> {
        let params = [
            "<session-type>prearranged</session-type>",
            &uri("mcvideo-request-uri", "phone1"),
            &uri("mcvideo-calling-user-id", "phone2"),
            &uri("mcvideo-calling-group-id", "drill"),
            indications,
        ];
        let body = bodies::multipart(&[self.media.sdp()?, bodies::info(&params.concat())]);
        let fields = format!("{fields}Supported: timer\nSession-Expires: 1800\n");
        let answer = self.sip.ask(dialog, "INVITE", &fields, &body)?;
        ensure!(answer.status() == Some(200), "{answer:?}");
        let contact = answer.header("Contact");
        for tag in
            ["+g.3gpp.mcvideo", "+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcvideo\""]
        {
            ensure!(contact.split(';').any(|it| it == tag), "no {tag} in {contact}");
        }
        for line in ["audio", "video", "application"] {
            ensure!(answer.port(line)? != 0, "the answer refuses m={line}");
        }
        self.media.control.connect(&answer)?;
        self.answer = Some(answer);
        Ok(())
    }

    /// The UE's next report of the group's state machines has these states.
    fn shows(&mut self, states: &str) -> Result<()> {
        let line = self.ue.next_line(&format!("group {}: MVEG", id("drill")))?;
        ensure!(format!("MVEG {line}").contains(states), "the UE shows MVEG {line}");
        Ok(())
    }

    /// A message about the call's one transmission.
    fn naming(&self, kind: Kind) -> Packet {
        let packet = Packet::new(kind).with(field::TRANSMITTING_USER, id("phone2"));
        match self.release {
            Release::OneSsrc => packet.with_ssrc(field::AUDIO_SSRC, VIDEO),
            Release::TwoSsrcs => {
                packet.with_ssrc(field::AUDIO_SSRC, AUDIO).with_ssrc(field::VIDEO_SSRC, VIDEO)
            }
        }
    }

    fn numbered(&mut self, packet: Packet) -> Packet {
        self.sequence += 1;
        packet.with(field::SEQUENCE_NUMBER, self.sequence.to_be_bytes())
    }

    /// Sends a Media Transmission Notification for manual reception.
    fn notify(&mut self, indicator: u16) -> Result<()> {
        let packet = self.numbered(self.naming(Kind::MEDIA_TRANSMISSION_NOTIFICATION));
        let packet = packet.with(field::INDICATOR, indicator.to_be_bytes());
        self.media.control.send(&match self.release {
            Release::OneSsrc => packet,
            Release::TwoSsrcs => packet.with(field::RECEPTION_MODE, [0, 1]),
        })
    }

    /// The UE's next control message is of this kind, and names the transmission.
    fn expect(&mut self, kind: Kind) -> Result<()> {
        let packet = self.media.control.receive()?;
        ensure!(packet.covers(&self.naming(kind)), "the UE sent {packet:?}");
        Ok(())
    }

    /// The UE's next control message is the Ack of this one.
    fn send_for_ack(&mut self, packet: Packet) -> Result<()> {
        let packet = Packet { wants_ack: true, ..packet };
        self.media.control.send(&packet)?;
        let reply = self.media.control.receive()?;
        ensure!(reply.covers(&packet.ack()), "the UE sent {reply:?} instead of an Ack");
        Ok(())
    }

    /// Sends a Receive Media Response that grants, and then pictures until the UE has saved one.
    fn grant(&mut self, label: &str) -> Result<()> {
        self.send_for_ack(self.naming(Kind::RECEIVE_MEDIA_RESPONSE).with(field::RESULT, [0, 1]))?;
        let answer = self.answer()?.clone();
        wait::blocking("the UE to save a picture", || {
            self.media.send_picture(&answer, VIDEO, label)?;
            Ok(self.saved()?.contains(label).then_some(()))
        })
    }

    /// Sends pictures that the UE must drop, and outwaits the half second for which it keeps a
    /// packet that may have overtaken its announcement.
    fn send_ungranted(&mut self, label: &str) -> Result<()> {
        let answer = self.answer()?.clone();
        (0..5).try_for_each(|_| self.media.send_picture(&answer, VIDEO, label))?;
        self.media.await_report_after(Duration::from_secs(1))
    }

    /// All that the UE has saved, as text.
    fn saved(&self) -> Result<String> {
        let files = fs::read_dir(&self.folder)?;
        files.map(|it| Ok(String::from_utf8_lossy(&fs::read(it?.path())?).into_owned())).collect()
    }
}
