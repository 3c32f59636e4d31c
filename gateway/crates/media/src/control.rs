//! What signalling tells the media plane, and what it hears back.

use std::net::SocketAddr;

use sightline_security::{Hop, MediaKeys};

use crate::{LegMedia, Sources, Ssrc};

/// Names one participant of a call at the controlling function.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MemberId(pub u64);

/// An order to the media distribution of one call at the controlling function.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum RelayCommand {
    /// Adds a member, or changes its media after a new offer and answer.
    Configure(MemberId, LegMedia),
    /// Says, ahead of its `Configure`, that a member's RTP is SRTP under keys that the relay lacks.
    /// Its RTCP goes over this hop. All members of a call must be alike in this, and in their formats.
    Protect(MemberId, Hop),
    /// Removes a member, with its permission and all routes to and from it.
    Remove(MemberId),
    /// Lets a member send. Its packets go out under these SSRCs, whichever it uses itself.
    Permit(MemberId, Sources),
    /// Withdraws that permission, with all routes from the member.
    Forbid(MemberId),
    /// Keeps the last 3 s of a member's speech until its first `Connect` as sender, and sends
    /// them to that receiver ahead of live speech. It may come before or after `Permit`, and does
    /// nothing for a member that has a receiver.
    Hold(MemberId),
    /// Starts forwarding one member's media to another.
    Connect {
        /// Whose media.
        sender: MemberId,
        /// Who gets it.
        receiver: MemberId,
    },
    /// Stops that.
    Disconnect {
        /// Whose media.
        sender: MemberId,
        /// Who got it.
        receiver: MemberId,
    },
    /// A receiver asked by SIP for a keyframe from this member.
    RequestKeyframe(MemberId),
    /// Adds a member whose packets come from another server, on the ports of a configured member.
    Guest {
        /// The new member.
        id: MemberId,
        /// Whose ports it shares.
        trunk: MemberId,
        /// What tells its packets apart there.
        sources: Sources,
    },
    /// Makes a member one end of a pipe, or moves its peer. It then takes no other order but
    /// `Remove`.
    Pipe(MemberId, PipeEnd),
}

/// One end of the way through a participating function, between a client and another server.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PipeEnd {
    /// The other end.
    pub other: MemberId,
    /// Where this end's peer is, for each of [`crate::Port::ALL`].
    pub peer: [Option<SocketAddr>; 4],
    /// What protects RTCP on this side.
    pub hop: Hop,
}

/// What the media distribution noticed about a member.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RelayEvent {
    /// The first RTP since [`RelayCommand::Permit`] arrived.
    Sending(MemberId),
    /// RTP arrived without permission and was dropped. Reported at most once a second.
    SendingUnpermitted(MemberId),
    /// A member that had been heard has sent neither RTP nor RTCP for 10 s. Reported again only
    /// after it has been heard again.
    Silent(MemberId),
    /// A keyframe is wanted from a member that negotiated neither PLI nor FIR.
    KeyframeWanted(MemberId),
}

/// Names one received transmission within a client's call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ReceptionId(pub u64);

/// An order to the media of one call at a client.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum SessionCommand {
    /// Starts the media, or changes it after a new offer and answer.
    Configure(LegMedia),
    /// Says, ahead of `Configure`, that RTP is SRTP for good. None passes until there are `Keys`.
    /// RTCP goes over this hop.
    Protect(Hop),
    /// Gives a protected call its keys, or newer ones.
    Keys(Box<MediaKeys>),
    /// Starts sending with these SSRCs.
    StartSending(Sources),
    /// Stops sending.
    StopSending,
    /// Starts taking in a transmission. A missing SSRC matches any that no other reception names.
    StartReceiving {
        /// Its name from now on.
        id: ReceptionId,
        /// The SSRC of its speech.
        audio: Option<Ssrc>,
        /// The SSRC of its video.
        video: Option<Ssrc>,
    },
    /// Stops that.
    StopReceiving(ReceptionId),
    /// Asks for [`SessionEvent::Arriving`] from now on.
    ReportArrivals,
    /// The peer asked by SIP for a keyframe.
    SendKeyframe,
}

/// What a client's media noticed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SessionEvent {
    /// RTP has come, for the first time or after a pause of a second.
    Arriving,
    /// As [`RelayEvent::Silent`], for the server or the peer.
    Silent,
    /// A keyframe is wanted, and the peer negotiated neither PLI nor FIR.
    KeyframeWanted,
}
