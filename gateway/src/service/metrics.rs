//! The gateway's figures as Prometheus text.

use std::{fmt::Write, sync::atomic::Ordering};

use sightline_calls::ServerStats;

use crate::{
    cluster::Figures,
    media::Counters,
    recording::Recorder,
    signalling::{DROPPED_INVITES, DROPPED_MONP},
};

pub fn text(server: Option<ServerStats>, cluster: Option<Figures>, recorder: &Recorder) -> String {
    let media = Counters::global();
    let mut rows = vec![
        (
            "media_packets_received_total",
            "RTP and RTCP packets received on call legs.",
            media.received(),
        ),
        ("media_packets_sent_total", "RTP and RTCP packets sent on call legs.", media.sent()),
        (
            "sip_flood_dropped_total",
            "Ordinary INVITEs dropped unread, as their queue was nearly full.",
            DROPPED_INVITES.load(Ordering::Relaxed),
        ),
        (
            "off_network_dropped_total",
            "MONP datagrams that were malformed, stray or too many.",
            DROPPED_MONP.load(Ordering::Relaxed),
        ),
        ("recording_files", "Recordings that are being written.", recorder.open_files()),
        (
            "recording_fault",
            "1 while calls go unrecorded, as on a full disk.",
            recorder.fault().is_some().into(),
        ),
        (
            "history_dropped_total",
            "SIP messages and changes to calls that the history lacks, as the store was too slow.",
            crate::history::DROPPED.load(Ordering::Relaxed),
        ),
        (
            "tasks",
            "Running asynchronous tasks.",
            tokio::runtime::Handle::current().metrics().num_alive_tasks() as u64,
        ),
    ];
    rows.extend(server.iter().flat_map(|it| {
        [
            ("registered_users", "Users with a registered device.", it.registered as u64),
            ("calls", "Calls at the controlling function.", it.calls as u64),
            ("calls_total", "Calls that it has admitted.", it.started),
            (
                "congested",
                "1 while ordinary calls are refused for a lack of resources.",
                it.congested.into(),
            ),
            ("sip_dialogs", "SIP dialogs of all roles.", it.dialogs as u64),
            ("sip_transactions", "Open SIP transactions.", it.transactions as u64),
            ("sip_messages_total", "SIP messages received.", it.sip.received),
            ("sip_malformed_total", "SIP messages that could not be read.", it.sip.malformed),
            ("sip_shed_total", "SIP requests refused for overload.", it.sip.shed),
            (
                "sip_wrong_passwords_total",
                "Wrong answers to digest challenges.",
                it.wrong_passwords,
            ),
            (
                "control_dropped_total",
                "Malformed or stray transmission control datagrams.",
                it.control_dropped,
            ),
            (
                "history_unlisted_total",
                "Attempts that the history lacks, as their callers were refused too often.",
                it.unlisted_calls,
            ),
        ]
    }));
    rows.extend(cluster.iter().flat_map(|it| {
        [
            ("cluster_nodes", "Nodes that this one knows of, itself included.", it.nodes),
            ("cluster_groups", "Groups that this node controls.", it.groups),
            ("cluster_users_elsewhere", "Users whom other nodes serve.", it.elsewhere.0),
            ("cluster_aliases_elsewhere", "Aliases that those users hold.", it.elsewhere.1),
            ("cluster_database_away", "1 while it is out of reach.", it.database_away.into()),
            ("cluster_unstored_records", "Records that wait for the database.", it.unstored),
        ]
        .map(|(name, help, value)| (name, help, value as u64))
    }));
    let mut out = String::new();
    for (name, help, value) in rows {
        let _ = writeln!(out, "{}sightline_{name} {value}", heading(name, help));
    }
    out +=
        &heading("call_refusals_total", "Refusals of a call or of a change to one, by SIP status.");
    for (status, value) in server.iter().flat_map(|it| &it.refusals) {
        let _ = writeln!(out, "sightline_call_refusals_total{{status=\"{}\"}} {value}", status.0);
    }
    out += &heading("media_packets_lost_total", "RTP packets lost on call legs, after repair.");
    for (way, value) in media.lost() {
        let _ = writeln!(out, "sightline_media_packets_lost_total{{direction=\"{way}\"}} {value}");
    }
    out += &heading("media_packets_dropped_total", "RTP and RTCP packets dropped on call legs.");
    for (cause, value) in media.dropped() {
        let _ = writeln!(out, "sightline_media_packets_dropped_total{{cause=\"{cause}\"}} {value}");
    }
    out
}

fn heading(name: &str, help: &str) -> String {
    let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
    format!("# HELP sightline_{name} {help}\n# TYPE sightline_{name} {kind}\n")
}
