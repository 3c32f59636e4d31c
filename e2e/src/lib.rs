//! Drives the real binary against Chromium and outside peers.
