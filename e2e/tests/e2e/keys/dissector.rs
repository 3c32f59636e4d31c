//! Our I_MESSAGEs, as tshark reads them.

use anyhow::ensure;
use sightline_security::{Kms, Purpose, TrafficKey};

use super::*;

const BOB: &str = "sip:bob@demo.example";

/// A capture file of UDP datagrams to MIKEY's port.
fn capture(datagrams: &[Vec<u8>]) -> Vec<u8> {
    // The magic number, version 2.4, no zone or accuracy, the snap length, and raw IPv4.
    let mut file = [0xa1b2_c3d4_u32, 0x2_0004, 0, 0, 65_535, 228].map(u32::to_be_bytes).concat();
    for datagram in datagrams {
        let (udp, ip) = (datagram.len() as u32 + 8, datagram.len() as u32 + 28);
        let record = [0, 0, ip, ip];
        let ip = [0x4500_0000 | ip, 0, 0x4011_0000, 0x7f00_0001, 0x7f00_0001];
        let udp = [2269 << 16 | 2269, udp << 16];
        file.extend([&record[..], &ip, &udp].concat().into_iter().flat_map(u32::to_be_bytes));
        file.extend(datagram);
    }
    file
}

#[test]
fn tshark_reads_every_payload_of_a_pck_and_a_gmk_message() -> Result<()> {
    let kms = Kms::generate("kms.demo.example", 2_592_000, [1; 32]);
    // 2030-01-01 00:00:00 UTC
    let (time, mut messages, mut expected) = (1_893_456_000, Vec::new(), String::new());
    let ann = kms.keyring(ANN, &[], time, [2; 32]);
    for (purpose, extension) in [(Purpose::Private, ""), (Purpose::Group, "7")] {
        let key = TrafficKey::generate(purpose, |it| it.fill(7));
        let message = ann.seal(BOB, &key, Some("sip:fire@demo.example"), time, [3; 32])?;
        let id = if purpose == Purpose::Group { key.salted(key.id, BOB) } else { key.id };
        expected += &format!(
            "26|0x{:08x}|Jan  1, 2030 00:00:00.000000000 UTC|{}|1,2,6,7|\
             {ANN},{BOB},kms.demo.example,kms.demo.example|1|2|273|{extension}|2|{}|\n",
            id.0,
            hex::encode(&key.rand),
            hex::encode(&message[message.len() - 129..]),
        );
        messages.push(message);
    }
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, capture(&messages))?;

    let fields = "type csb_id t.ntp rand.data id.role id.data sakke.params sakke.idscheme \
                  sakke.len ext.type sign.type sign.data";
    let mut tshark = Command::new("tshark");
    tshark.env("TZ", "UTC").args(["-n", "-Tfields", "-Eseparator=|", "-r"]).arg(file.path());
    tshark.args(fields.split(' ').map(|it| format!("-emikey.{it}"))).arg("-e_ws.expert");
    let output = tshark.output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert_eq!(String::from_utf8(output.stdout)?, expected);
    Ok(())
}
