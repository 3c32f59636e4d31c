//! The real binary against headless Chromium and outside peers.
//!
//! This is one executable, so that it is linked once.

mod access;
mod admin;
mod browser;
mod cluster;
mod install;
mod keys;
mod peers;
mod recording;
mod web;
