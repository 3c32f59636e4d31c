//! The names and types of the messages (TS 24.581 9.2.2.1).

macro_rules! kinds {
    ($($(#[$doc:meta])* $kind:ident = $name:literal / $number:literal,)*) => {
        /// A message of TS 24.581 9.2. MCV0 goes to the server, MCV1 comes from it, and MCV2 goes
        /// either way.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum Kind {
            $($(#[$doc])* $kind,)*
        }

        impl Kind {
            pub(super) fn code(self) -> ([u8; 4], u8) {
                match self {
                    $(Self::$kind => (*$name, $number),)*
                }
            }

            pub(super) fn from_code(name: [u8; 4], number: u8) -> Option<Self> {
                match (&name, number) {
                    $(($name, $number) => Some(Self::$kind),)*
                    _ => None,
                }
            }
        }
    };
}

kinds! {
    /// Asks for permission to transmit.
    TransmissionRequest = b"MCV0" / 0,
    /// Gives that permission up, off-network.
    TransmissionRelease = b"MCV0" / 2,
    /// Asks for the place in the queue.
    QueuePositionRequest = b"MCV0" / 3,
    /// Asks to receive a transmission.
    ReceiveMediaRequest = b"MCV0" / 4,
    /// Asks that another user be made to transmit.
    RemoteTransmissionRequest = b"MCV0" / 7,
    /// Asks that another user's transmission be ended.
    RemoteTransmissionCancelRequest = b"MCV0" / 8,
    /// Gives permission to transmit.
    TransmissionGranted = b"MCV1" / 0,
    /// Refuses it.
    TransmissionRejected = b"MCV1" / 1,
    /// Says who arbitrates, off-network.
    TransmissionArbitrationTaken = b"MCV1" / 2,
    /// Gives arbitration up, off-network.
    TransmissionArbitrationRelease = b"MCV1" / 3,
    /// Withdraws permission to transmit.
    TransmissionRevoked = b"MCV1" / 4,
    /// Gives the place in the queue.
    QueuePositionInfo = b"MCV1" / 5,
    /// Announces a transmission.
    MediaTransmissionNotification = b"MCV1" / 6,
    /// Grants or refuses a reception.
    ReceiveMediaResponse = b"MCV1" / 7,
    /// Tells a sender who receives it.
    MediaReceptionNotification = b"MCV1" / 8,
    /// Says that a queued request was dropped.
    TransmissionCancelRequestNotify = b"MCV1" / 10,
    /// Answers a Remote Transmission Request.
    RemoteTransmissionResponse = b"MCV1" / 11,
    /// Answers a Remote Transmission Cancel Request.
    RemoteTransmissionCancelResponse = b"MCV1" / 12,
    /// Says that a reception has to make way for another.
    MediaReceptionOverrideNotification = b"MCV1" / 13,
    /// Says that a transmission is over.
    TransmissionEndNotify = b"MCV1" / 14,
    /// Says that nobody transmits.
    TransmissionIdle = b"MCV1" / 15,
    /// Ends a transmission, or a request for one.
    TransmissionEndRequest = b"MCV2" / 0,
    /// Confirms that.
    TransmissionEndResponse = b"MCV2" / 1,
    /// Ends a reception.
    MediaReceptionEndRequest = b"MCV2" / 2,
    /// Confirms that.
    MediaReceptionEndResponse = b"MCV2" / 3,
    /// Transmission Control Ack: confirms a message that asked for it.
    Ack = b"MCV2" / 4,
}
