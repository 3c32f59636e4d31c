//! The HTTP routes and the WebSocket, as a script sees them.

mod audit;
mod dispatch;
pub mod history;
mod http;
mod locations;
mod openapi;
mod socket;
