//! What arrives on the SIP leg of a client's call.

use sightline_media::SessionCommand;
use sightline_wire::{
    sip::{Method, Response, Status},
    xml::KeyframeRequest,
};

use super::{Context, Ending, Failure, Phase, call::Call, rejoin::Heartbeat};
use crate::{
    Release,
    refusal::speech_offer,
    sip::{End, LegEvent},
};

impl Call {
    pub fn on_leg(&mut self, cx: &mut Context, event: LegEvent) {
        match event {
            LegEvent::Progress(response) if response.status == Status::RINGING => {
                self.enter(cx, Phase::Ringing)
            }
            LegEvent::Answered(response) => match speech_offer(&response.body) {
                Ok(answer) => {
                    self.on_private_answer(&response);
                    self.heartbeat = Heartbeat::asked(cx, &response.headers);
                    let usable = self.secure_answered(cx, &answer);
                    self.conclude(cx, &response);
                    if usable {
                        self.connect(cx, &answer);
                        self.on_group_joined(cx, Some(&response));
                    }
                }
                Err(_) => {
                    cx.sip.hang_up(self.leg);
                    self.ending = Some(Ending::Remote(Some(Release::NoMedia)));
                }
            },
            // It is left over from the session's last call, or has overtaken this one's Connect.
            LegEvent::Reinvite(_) if self.referral.is_some() && self.media.is_none() => {
                cx.sip.answer(self.leg, Response::new(Status::REQUEST_PENDING))
            }
            // 10.2.2.2.3.
            LegEvent::Reinvite(request) => match speech_offer(&request.body) {
                Ok(offer) => {
                    self.on_indicators(cx, &request);
                    self.accept(cx, &offer);
                }
                Err(refusal) => cx.sip.answer(self.leg, refusal.by(cx.config.id.domain())),
            },
            LegEvent::ReinviteAnswered(response) => self.on_reinvite_answered(cx, &response),
            LegEvent::Ended(End::Refused(response))
                if self.try_again(cx, &response)
                    || self.follow_alias(cx, &response)
                    || self.change_protection(cx, &response) => {}
            LegEvent::Request(reply, request) if request.method == Method::Refer => {
                cx.sip.respond(reply, Response::new(Status::METHOD_NOT_ALLOWED))
            }
            LegEvent::Request(reply, request) => {
                self.on_indicators(cx, &request);
                if let Ok(Some(KeyframeRequest)) = request.body.get() {
                    cx.media.command(self.state.id, SessionCommand::SendKeyframe);
                }
                cx.sip.respond(reply, Response::new(Status::OK));
            }
            LegEvent::Ended(end) => {
                if self.referral.is_some() {
                    cx.release_session();
                }
                self.ending = Some(match end {
                    End::Refused(response) => Ending::Refused(Failure::of(&response)),
                    End::Cancelled => Ending::Missed,
                    End::Bye(bye) => Ending::Remote(Release::read(&bye.headers)),
                    End::Lost => Ending::Lost,
                });
            }
            LegEvent::Response(id, response) => {
                self.on_heartbeat(id);
                self.on_refer_response(cx, id, &response)
            }
            LegEvent::Progress(_) | LegEvent::Confirmed => {}
        }
    }
}
