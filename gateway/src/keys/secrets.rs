//! The file of the KMS's master secrets.

use std::{
    fs::File,
    io::{self, Read, Write},
    os::unix::fs::PermissionsExt,
    path::Path,
};

use anyhow::{Context, Result, ensure};
use sightline_security::Kms;
use zeroize::Zeroizing;

const HEADING: &str = "sightline-kms-secrets";
const FORMAT: &str = "1";
/// More bytes than the file has.
const MAX_LEN: usize = 1024;

/// The KMS whose secrets are at `path`, unless there is no such file.
pub fn load(path: &Path, uri: &str, period: u64) -> Result<Option<Kms>> {
    let kms = match File::open(path) {
        // A link to nowhere is a disk that is not mounted, and no reason for new secrets.
        Err(error) if error.kind() == io::ErrorKind::NotFound && !path.is_symlink() => Ok(None),
        Err(error) => Err(error.into()),
        Ok(file) => read(file, uri, period).map(Some),
    };
    kms.with_context(|| format!("cannot use the KMS's master secrets in {}", path.display()))
}

fn read(file: File, uri: &str, period: u64) -> Result<Kms> {
    let metadata = file.metadata()?;
    ensure!(metadata.is_file(), "it is not a file");
    let mode = metadata.permissions().mode() & 0o777;
    ensure!(
        mode & 0o077 == 0,
        "its mode is {mode:o}, which lets others at it; run chmod 600 on it"
    );
    let mut bytes = Zeroizing::new(Vec::with_capacity(2 * MAX_LEN));
    file.take(MAX_LEN as u64).read_to_end(&mut bytes)?;
    let words: Vec<_> = str::from_utf8(&bytes).unwrap_or_default().split_whitespace().collect();
    if let [HEADING, format, ..] = words[..] {
        let later = format != FORMAT && format.parse::<u32>().is_ok();
        ensure!(!later, "it has format {format}, which only a later release reads");
    }
    parse(&words, uri, period).context("it is damaged; restore it from a backup")
}

fn parse(words: &[&str], uri: &str, period: u64) -> Option<Kms> {
    let [HEADING, FORMAT, "sakke", z, "eccsi", ksak, "fingerprint", fingerprint] = *words else {
        return None;
    };
    let octets = |digits| hex::decode(digits).ok().map(Zeroizing::new);
    let kms = Kms::restore(uri, period, &octets(z)?, &octets(ksak)?).ok()?;
    (kms.certificate().fingerprint() == fingerprint).then_some(kms)
}

/// Makes new secrets. The file appears whole or not at all, and never replaces another.
pub fn create(path: &Path, uri: &str, period: u64) -> Result<Kms> {
    let kms = Kms::generate(uri, period, rand::random());
    write(path, &kms)
        .with_context(|| format!("cannot write the KMS's master secrets to {}", path.display()))?;
    Ok(kms)
}

fn write(path: &Path, kms: &Kms) -> io::Result<()> {
    let folder = path.parent().filter(|it| *it != Path::new("")).unwrap_or(Path::new("."));
    let [z, ksak] = kms.secrets().map(|it| Zeroizing::new(hex::encode(&*it)));
    let fingerprint = kms.certificate().fingerprint();
    // Only its owner can read a temporary file.
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    writeln!(file, "{HEADING} {FORMAT}\nsakke {}\neccsi {}\nfingerprint {fingerprint}", *z, *ksak)?;
    file.as_file().sync_all()?;
    file.persist_noclobber(path)?;
    File::open(folder)?.sync_all()
}
