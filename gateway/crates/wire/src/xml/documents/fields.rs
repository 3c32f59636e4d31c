//! The many elements of a document that hold one value each.

use std::{collections::BTreeMap, fmt::Display, str::FromStr, time::Duration};

use super::{Element, child};
use crate::xml::OURS;

/// Values by the names of their elements. A name that starts with `sightline-` is our extension.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Fields(BTreeMap<String, String>);

impl Fields {
    /// Whether the element is there, which is all that an empty one says.
    pub fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    /// An `xs:boolean`.
    pub fn flag(&self, name: &str) -> Option<bool> {
        match self.0.get(name)?.as_str() {
            "true" | "1" => Some(true),
            "false" | "0" => Some(false),
            _ => None,
        }
    }

    /// A number or a word.
    pub fn value<T: FromStr>(&self, name: &str) -> Option<T> {
        self.0.get(name)?.parse().ok()
    }

    /// An `xs:duration`. A month counts as 30 days, and a year as 365.
    pub fn duration(&self, name: &str) -> Option<Duration> {
        const DAY: f64 = 86_400.0;
        let text = self.0.get(name)?.strip_prefix('P').filter(|it| !it.is_empty())?;
        let (date, time) = text.split_once('T').unwrap_or((text, ""));
        let days = sum(date, [('Y', 365.0 * DAY), ('M', 30.0 * DAY), ('D', DAY)])?;
        let seconds = days + sum(time, [('H', 3600.0), ('M', 60.0), ('S', 1.0)])?;
        Duration::try_from_secs_f64(seconds).ok().filter(|it| it.as_secs() <= u32::MAX.into())
    }

    /// The same with that element, unless there is no value.
    pub fn with(mut self, name: &str, value: Option<impl Display>) -> Self {
        self.0.extend(value.map(|it| (name.to_owned(), it.to_string())));
        self
    }

    /// The same with an empty element, if it is `there`.
    pub fn with_mark(self, name: &str, there: bool) -> Self {
        self.with(name, there.then_some(""))
    }

    /// The same with an `xs:duration`.
    pub fn with_duration(self, name: &str, span: Option<Duration>) -> Self {
        self.with(name, span.map(|it| format!("PT{}S", it.as_secs_f64())))
    }

    /// The children of `parent` and of its `<anyExt>` that have neither children nor attributes.
    pub(super) fn of(parent: &Element) -> Self {
        let extensions = child(parent, "anyExt").into_iter().flat_map(|it| &it.children);
        let plain = |it: &&Element| {
            it.children.is_empty()
                && it.attributes.is_empty()
                && !matches!(it.name.as_str(), "anyExt" | "display-name" | "list" | "ruleset")
        };
        let all = parent.children.iter().chain(extensions).filter(plain);
        Self(all.map(|it| (it.name.clone(), it.text.clone())).collect())
    }

    /// Adds a further rule's actions. What any rule grants is granted (RFC 4745 10.2).
    pub(super) fn grant(&mut self, actions: &Self) {
        for (name, value) in &actions.0 {
            if self.flag(name) != Some(true) {
                self.0.insert(name.clone(), value.clone());
            }
        }
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    /// The elements, each in the `namespace` that is the standard's for its name.
    pub(super) fn elements(&self, namespace: impl Fn(&str) -> &'static str) -> Vec<Element> {
        let element = |(name, value): (&String, &String)| {
            let namespace = if name.starts_with("sightline-") { OURS } else { namespace(name) };
            Element::new(namespace, name).with_text(value)
        };
        self.0.iter().map(element).collect()
    }
}

/// The seconds in a text such as `1H30M`, whose `units` come in this order.
fn sum(mut text: &str, units: [(char, f64); 3]) -> Option<f64> {
    let mut seconds = 0.0;
    for (letter, unit) in units {
        if let Some((number, rest)) = text.split_once(letter) {
            number.chars().all(|it| it.is_ascii_digit() || it == '.').then_some(())?;
            (seconds, text) = (seconds + unit * number.parse::<f64>().ok()?, rest);
        }
    }
    text.is_empty().then_some(seconds)
}
