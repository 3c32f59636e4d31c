//! The open ports of one call leg, or of a pre-established session that lends them to its calls.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use sightline_calls::Ports;
use tokio::sync::mpsc;

use super::control::ControlPort;
use crate::media::{Dscp, LegPorts, LegSockets, MediaSockets, PortPool};

pub struct Leg {
    pub ports: Ports,
    pub media: MediaSockets,
    pub control: Arc<ControlPort>,
}

impl Leg {
    /// Hands each control datagram to `inputs`, in the form that `label` gives it.
    pub fn open<T: Send + 'static>(
        pool: &PortPool,
        ip: IpAddr,
        inputs: &mpsc::Sender<T>,
        label: impl Fn(SocketAddr, Vec<u8>) -> T + Send + 'static,
    ) -> Result<Self, String> {
        let LegSockets { ports, media, control: socket } =
            pool.bind(ip).map_err(|it| it.to_string())?;
        let LegPorts { audio, video, control } = ports;
        let socket =
            ControlPort::spawn(socket, inputs.clone(), label).map_err(|it| it.to_string())?;
        Ok(Self { ports: Ports { audio, video, control }, media, control: Arc::new(socket) })
    }

    /// The same ports, for one call.
    pub fn lend(&self) -> Result<Self, String> {
        let media = self.media.lend().map_err(|it| it.to_string())?;
        Ok(Self { ports: self.ports, media, control: self.control.clone() })
    }

    pub fn mark(&self, dscp: Dscp) {
        self.media.mark(dscp);
        self.control.mark(dscp);
    }
}
