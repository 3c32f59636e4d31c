//! The web server: the console's files, sign-in, the console's WebSocket, health and metrics.

mod backend;

pub use backend::Backend;
