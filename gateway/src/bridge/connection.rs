//! The task of one browser's connection.

use std::future::poll_fn;
use std::net::SocketAddr;
use std::ops::ControlFlow::{self, Break, Continue};
use std::pin::pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use bytes::{Bytes, BytesMut};
use sightline_media::{Rtcp, Ssrc};
use tokio::sync::watch;
use tokio::task::coop::consume_budget;

use super::Programme;
use super::answer::{Answer, CNAME};
use super::camera::Camera;
use super::counters::{Counter, Counters};
use super::port::{Arrival, Path, Port, Route};
use super::secure::{Opened, Secure};
use super::slots::Slots;
use crate::media::{Feed, now};

/// How long a browser has to connect, and how long one ICE check lets us send (RFC 7675 5.1).
const CONSENT: Duration = Duration::from_secs(30);
/// A connection that is dropped sooner, as by a reload, has had no time to fail.
const FAIR_TRY: Duration = Duration::from_secs(5);
/// Between RTCP reports.
const REPORT_INTERVAL: Duration = Duration::from_secs(1);
/// From NTP's epoch to Unix's.
const NTP_TO_UNIX: Duration = Duration::from_secs(2_208_988_800);

/// One browser's connection.
pub struct Connection {
    secure: Secure,
    camera: Camera,
    slots: Slots,
    ssrc: Ssrc,
    /// Where the browser is: the path that it nominated last, or else the first that it proved.
    path: Option<Path>,
    expires: Instant,
    next_report: Instant,
    /// A moment, and the time of day then, so that setting the system's clock disturbs no player.
    epoch: (Instant, Duration),
    /// Why the handshake failed, if it did.
    fault: Option<String>,
    outbox: Vec<BytesMut>,
}

impl Connection {
    pub fn new(answer: &Answer<'_>, secure: Secure, camera: Feed) -> Self {
        let now = now();
        let time_of_day = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Self {
            secure,
            camera: Camera::new(&answer.offer.camera, answer.ssrc, camera),
            slots: Slots::new(now, answer),
            ssrc: answer.ssrc,
            path: None,
            expires: now + CONSENT,
            next_report: now + REPORT_INTERVAL,
            epoch: (now, time_of_day + NTP_TO_UNIX),
            fault: None,
            outbox: Vec::new(),
        }
    }

    /// Runs until the browser goes or the sender of `programme` does. The browser was told to
    /// send to `candidate`.
    pub async fn run(
        mut self,
        mut route: Route,
        mut programme: watch::Receiver<Programme>,
        candidate: SocketAddr,
    ) {
        let mut alarm = pin!(tokio::time::sleep_until(self.expires.into()));
        loop {
            let was_ready = self.secure.is_ready();
            let due = tokio::time::Instant::from_std(self.poll_timeout());
            if alarm.deadline() != due {
                alarm.as_mut().reset(due);
            }
            let flow = tokio::select! {
                // Orders come first: nothing of a feed is sent once it has been taken away.
                biased;
                change = programme.changed() => {
                    // Until there are keys, a subscription would only gather stale frames.
                    if was_ready {
                        self.slots.follow(now(), &programme.borrow());
                    }
                    change.map_or(Break(()), Continue)
                }
                () = &mut alarm => self.handle_timeout(now(), &route.port.counters),
                Some(arrival) = route.inbox.recv() => {
                    self.handle_arrival(now(), arrival, &route.port.counters)
                }
                () = poll_fn(|context| self.poll_feeds(context, &route.port, due.into_std())) => Continue(()),
            };
            if !was_ready && self.secure.is_ready() {
                route.port.counters.add(Counter::Connected, 1);
                programme.mark_changed();
            }
            self.flush(&route.port);
            if flow.is_break() {
                break;
            }
            consume_budget().await;
        }
        self.secure.close(now());
        self.flush(&route.port);
        self.explain_failure(&route.port.counters, candidate);
    }

    fn explain_failure(&self, counters: &Counters, candidate: SocketAddr) {
        if self.secure.is_ready() || (self.fault.is_none() && now() < self.epoch.0 + FAIR_TRY) {
            return;
        }
        counters.add(Counter::Failed, 1);
        match self.path.as_ref().map(Path::remote) {
            None => tracing::warn!(
                "a browser did not reach {candidate}: check firewalls, media.webrtc_listen \
                 and media.advertised_address"
            ),
            Some(browser) => {
                let cause = self.fault.as_deref().unwrap_or("no reply");
                tracing::warn!("the DTLS handshake with the browser at {browser} failed: {cause}");
            }
        }
    }

    fn handle_arrival(
        &mut self,
        now: Instant,
        arrival: Arrival,
        counters: &Counters,
    ) -> ControlFlow<()> {
        let datagram = match arrival {
            Arrival::Datagram(datagram) => datagram,
            Arrival::Check { path, nominated } => {
                if nominated || self.path.is_none() {
                    self.path = Some((*path).clone());
                }
                if self.secure.is_ready() && self.path == Some(*path) {
                    self.expires = now + CONSENT;
                }
                let outcome = self.secure.start(now);
                return self.give_up_on(outcome);
            }
        };
        match self.secure.open(now, datagram) {
            Ok(Opened::Rtp(packet)) => {
                counters.add(Counter::Unusable, self.camera.handle_packet(now, packet));
            }
            Ok(Opened::Rtcp(parts)) => {
                parts.into_iter().for_each(|part| self.handle_rtcp(now, part, counters));
            }
            Ok(Opened::Dtls) => {}
            Ok(Opened::Unusable) => counters.add(Counter::Unusable, 1),
            Ok(Opened::Closed) => return Break(()),
            // Anyone can forge a datagram, so a bad one ends nothing.
            Err(error) => {
                counters.add(Counter::Unusable, 1);
                self.fault.get_or_insert_with(|| error.to_string());
            }
        }
        Continue(())
    }

    fn give_up_on(&mut self, outcome: Result<(), impl ToString>) -> ControlFlow<()> {
        let Err(error) = outcome else { return Continue(()) };
        self.fault.get_or_insert_with(|| error.to_string());
        Break(())
    }

    fn handle_rtcp(&mut self, now: Instant, part: Rtcp, counters: &Counters) {
        match part {
            Rtcp::Report { ssrc, sent, blocks } => {
                sent.iter().for_each(|sent| self.camera.note_report(now, ssrc, sent));
                blocks.iter().for_each(|block| self.slots.note_report(block));
            }
            Rtcp::Nack { media, lost, .. } => {
                counters.add(Counter::Resent, self.slots.resend(media, &lost));
            }
            Rtcp::Pli { media, .. } | Rtcp::Fir { media, .. } => {
                counters.add(Counter::KeyframeRequest, 1);
                self.slots.request_keyframe(now, media);
            }
            _ => {}
        }
    }

    /// Sends what the slots have. Ready only when the `alarm` or the camera needs attention, so
    /// that a picture costs no turn of the loop.
    fn poll_feeds(&mut self, context: &mut Context<'_>, port: &Port, alarm: Instant) -> Poll<()> {
        let now = now();
        if self.camera.poll_viewers(now, context).is_ready() {
            return Poll::Ready(());
        }
        if self.slots.paused_until(now).is_some() {
            return Poll::Pending;
        }
        let Self { slots, outbox, secure, .. } = self;
        slots.poll_packets(now, context, |packet| outbox.extend(secure.seal_rtp(packet)));
        self.send(port);
        let due = self.slots.paused_until(now).or(self.slots.held_until());
        if due.is_some_and(|due| due < alarm) { Poll::Ready(()) } else { Poll::Pending }
    }

    fn poll_timeout(&self) -> Instant {
        let now = now();
        // A hold that is over needs no alarm, which would only keep the slots from their turn.
        let held_until = self.slots.held_until().filter(|due| *due > now);
        let paused_until = self.slots.paused_until(now).or(held_until);
        let waits = [self.secure.poll_timeout(), self.camera.poll_timeout(), paused_until];
        waits.into_iter().flatten().fold(self.expires.min(self.next_report), Instant::min)
    }

    fn handle_timeout(&mut self, now: Instant, counters: &Counters) -> ControlFlow<()> {
        if self.expires <= now {
            return Break(());
        }
        self.camera.handle_timeout(now);
        if self.next_report <= now {
            self.next_report = now + REPORT_INTERVAL;
            self.send_reports(now, counters);
        }
        let outcome = self.secure.handle_timeout(now);
        self.give_up_on(outcome)
    }

    fn send_reports(&mut self, now: Instant, counters: &Counters) {
        let clock = self.epoch.1 + now.saturating_duration_since(self.epoch.0);
        for report in self.slots.reports(now, clock, counters) {
            self.send_rtcp(report, None);
        }
        let blocks = self.camera.report(now);
        if !blocks.is_empty() {
            self.send_rtcp(
                Rtcp::Report { ssrc: self.ssrc, sent: None, blocks },
                self.camera.limit(),
            );
        }
    }

    /// A compound packet is a report, its sender's name, and then any feedback (RFC 4585 3.1).
    fn send_rtcp(&mut self, report: Rtcp, feedback: Option<Rtcp>) {
        let Rtcp::Report { ssrc, .. } = report else { return };
        let name = Rtcp::Description { ssrc, cname: Bytes::from_static(CNAME.as_bytes()) };
        let parts: Vec<_> = [report, name].into_iter().chain(feedback).collect();
        self.outbox.extend(self.secure.seal_rtcp(&parts));
    }

    fn flush(&mut self, port: &Port) {
        while let Some(feedback) = self.camera.poll_feedback(now()) {
            let report = Rtcp::Report { ssrc: self.ssrc, sent: None, blocks: Vec::new() };
            self.send_rtcp(report, Some(feedback));
        }
        self.outbox.extend(std::iter::from_fn(|| self.secure.poll_transmit()));
        self.send(port);
    }

    fn send(&mut self, port: &Port) {
        let Some(path) = self.path.as_ref().filter(|_| !self.outbox.is_empty()) else { return };
        port.send(&mut self.outbox, path);
        for published in self.slots.completed.drain(..) {
            port.counters.add_delay(now().saturating_duration_since(published));
        }
    }
}
