//! A user's keys in a file, for when no KMS is in reach.
//!
//! After its heading it has the KMS's three answers, one to a line: its certificate, its partners',
//! and the key sets.

use std::{fs, io::Write, os::unix::fs::PermissionsExt, path::Path};

use anyhow::{Context, Result, anyhow, bail, ensure};
use base64::{Engine, engine::general_purpose::STANDARD};
use sightline_security::{Certificate, KeySet, Keyring};
use sightline_wire::xml::{KmsMessage, KmsResponse};
use zeroize::Zeroizing;

use super::unix_now;

const HEADING: &str = "sightline user keys 1";
/// Above a hundred partners' certificates.
const MAX_BYTES: u64 = 1 << 20;

#[derive(Debug, thiserror::Error)]
#[error("they have expired; fetch new ones with --kms")]
pub(super) struct Expired;

/// Replaces the file at once. Only its owner can read it.
pub(super) fn save(
    path: &Path,
    kms: &Certificate,
    trusted: &[Certificate],
    keyring: &Keyring,
) -> Result<()> {
    let response = KmsResponse { kms, user: keyring.user(), url: "", unix_now: unix_now() };
    let sets: Vec<_> = keyring.sets().iter().map(KeySet::export).collect();
    let folder = path.parent().filter(|it| *it != Path::new("")).unwrap_or(Path::new("."));
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    writeln!(file, "{HEADING}")?;
    for answer in [response.init(), response.cert_cache(0, trusted), response.key_prov(&sets)] {
        writeln!(file, "{}", *Zeroizing::new(STANDARD.encode(&*Zeroizing::new(answer))))?;
    }
    file.as_file().sync_all()?;
    file.persist(path)?;
    Ok(())
}

/// The keys in the file, if they are `user`'s and good now.
pub(super) fn load(path: &Path, user: &str) -> Result<Keyring> {
    read(path, user).with_context(|| format!("cannot use the keys in {}", path.display()))
}

fn read(path: &Path, user: &str) -> Result<Keyring> {
    let about = fs::metadata(path)?;
    ensure!(
        about.permissions().mode() & 0o077 == 0,
        "others can read the file; run chmod 600 on it"
    );
    ensure!(about.len() <= MAX_BYTES, "it is over 1 MiB");
    let text =
        Zeroizing::new(String::from_utf8_lossy(&Zeroizing::new(fs::read(path)?)).into_owned());
    let mut lines =
        text.trim_start_matches('\u{feff}').lines().map(str::trim).filter(|it| !it.is_empty());
    ensure!(lines.next() == Some(HEADING), "it is no file of keys, or from a later release");
    let mut next = || {
        let answer =
            STANDARD.decode(lines.next().context("it is cut short")?).context("it is damaged")?;
        KmsMessage::decode(&Zeroizing::new(answer))
            .map_err(|cause| anyhow!("it is damaged: {cause}"))
    };
    let (KmsMessage::Init(kms), KmsMessage::CertCache(trusted), KmsMessage::KeyProv(sets)) =
        (next()?, next()?, next()?)
    else {
        bail!("it is damaged")
    };
    ensure!(sets.iter().all(|it| it.user == user), "they are another user's");
    let sets = sets
        .iter()
        .map(|it| KeySet::validate(&kms, user, &it.keys))
        .collect::<Result<Vec<_>, _>>()?;
    let present = kms.period_at(unix_now());
    ensure!(sets.iter().any(|it| it.period() == present), Expired);
    Ok(Keyring::new(user, *kms, trusted.into_iter().flatten().collect(), sets))
}
