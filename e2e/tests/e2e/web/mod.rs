//! The HTTP routes and the WebSocket, as a script sees them.

mod audit;
mod http;
mod locations;
mod socket;
