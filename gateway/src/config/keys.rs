//! The section `[keys]`.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use sightline_security::UidForm;
use sightline_wire::xml::MAX_KMS_ITEMS;
use toml::de::DeValue;

use super::{
    section::{Problem, Section},
    values,
    write::{list, optional, quoted},
};

const DAY: u64 = 86_400;

/// The key management server.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Keys {
    /// Where the master secrets are, if not beside the store.
    pub file: Option<PathBuf>,
    /// How long users' keys last.
    pub period: Duration,
    /// Other systems' KMSs.
    pub trusted: Vec<Partner>,
}

/// Another system's KMS.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Partner {
    /// The file of its certificate.
    pub certificate: PathBuf,
    /// The domains that it is believed about, if not those that the certificate lists.
    pub domains: Vec<String>,
    /// How it spells UIDs, which a standard certificate does not say.
    pub uid_form: Option<UidForm>,
}

impl Default for Keys {
    fn default() -> Self {
        Self { file: None, period: Duration::from_secs(30 * DAY), trusted: Vec::new() }
    }
}

impl Keys {
    pub(super) fn read(&mut self, section: &Section<'_>) -> Result<(), Problem> {
        section.read("file", &mut self.file, |value| values::path(value).map(Some))?;
        section.read("period_seconds", &mut self.period, values::seconds(1..=366 * DAY))?;
        section.read_list("trusted", &mut self.trusted, partner)?;
        section.require("trusted", self.trusted.len() <= MAX_KMS_ITEMS, "has over 100 entries")
    }

    /// Takes relative paths from `folder`.
    pub(super) fn resolve(&mut self, folder: &Path) {
        let certificates = self.trusted.iter_mut().map(|it| &mut it.certificate);
        certificates.chain(&mut self.file).for_each(|path| *path = folder.join(&path));
    }

    pub(super) fn to_toml(&self) -> String {
        let partner = |it: &Partner| {
            let form = it.uid_form.map(|it| format!(", uid_form = {}", quoted(it.name())));
            let (file, domains) = (quoted(it.certificate.display()), list(&it.domains));
            format!("{{ certificate = {file}, domains = {domains}{} }}", form.unwrap_or_default())
        };
        format!(
            "\
[keys]
# The master secrets, from which every user's keys come. Beside the store if not set. Back them up.
{file}
# How long users' keys last. Partners need the new certificate after a change.
period_seconds = {period}
# Other systems' key servers, each as {{ certificate = \"partner.xml\", domains = [\"partner.example\"] }}.
trusted = [{trusted}]
",
            file = optional("file", self.file.as_ref().map(|it| it.display()), "sightline.keys"),
            period = self.period.as_secs(),
            trusted = self.trusted.iter().map(partner).collect::<Vec<_>>().join(", "),
        )
    }
}

/// A table, or only the certificate's path.
fn partner(value: &DeValue<'_>) -> Result<Partner, String> {
    let mut partner = Partner { certificate: PathBuf::new(), domains: Vec::new(), uid_form: None };
    let Some(table) = value.as_table() else {
        return Ok(Partner { certificate: values::path(value)?, ..partner });
    };
    for (key, value) in table {
        let items = value.get_ref().as_array().map_or(std::slice::from_ref(value), |list| list);
        match &**key.get_ref() {
            "certificate" => partner.certificate = values::path(value.get_ref())?,
            "domains" => {
                let domains = items.iter().map(|it| values::domain(it.get_ref()));
                partner.domains = domains.collect::<Result<_, _>>()?;
            }
            "uid_form" => {
                let form = value.get_ref().as_str().and_then(UidForm::named);
                partner.uid_form = Some(form.ok_or("uid_form is \"raw\", \"base64\" or \"hex\"")?);
            }
            other => {
                return Err(format!("{other:?} is none of certificate, domains and uid_form"));
            }
        }
    }
    let named = partner.certificate != Path::new("");
    named.then_some(partner).ok_or_else(|| "needs certificate = \"FILE\"".into())
}
