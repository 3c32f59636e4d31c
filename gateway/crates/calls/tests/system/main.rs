//! The procedures of every role together, on a virtual clock and a seeded network.

#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    reason = "a test fails by panicking"
)]

mod access;
mod affiliation;
mod aliases;
mod bad_input;
mod chaos;
mod cluster;
mod devices;
mod dialogs;
mod documents;
mod emergency;
mod encryption;
mod group_call;
mod group_chaos;
mod group_refusals;
mod history;
mod location;
mod mishaps;
mod off_network;
mod overload;
mod partners;
mod patches;
mod pre_established;
mod private_call;
mod private_chaos;
mod private_emergency;
mod private_forms;
mod protection;
mod refusals;
mod registration;

mod partner_guards;
mod patch_races;
mod sim;
mod sip_core;
