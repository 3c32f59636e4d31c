//! The header fields of a message.

use std::{borrow::Cow, fmt};

use super::{Address, Method, Params, Via, params::split};

/// Header fields in their order. Names match in any letter case.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Headers(Vec<(Cow<'static, str>, String)>);

impl Headers {
    /// The first field of that name.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.position(name).map(|index| self.0[index].1.as_str())
    }

    /// Every field of that name.
    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.iter().filter(move |(it, _)| it.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    }

    /// Every comma-separated item in the fields of that name.
    pub fn list<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.all(name).flat_map(|value| split(value, ',')).filter(|item| !item.is_empty())
    }

    /// Whether such a list has `token`, with or without parameters.
    pub fn has_token(&self, name: &str, token: &str) -> bool {
        self.list(name).any(|item| Params::split_off(item).0.eq_ignore_ascii_case(token))
    }

    /// The number that a field starts with. One too large for 32 bits counts as the largest.
    pub fn number(&self, name: &str) -> Option<u32> {
        let digits = self.get(name)?.split([';', ' ', '(']).next()?;
        let numeric = !digits.is_empty() && digits.bytes().all(|it| it.is_ascii_digit());
        numeric.then(|| digits.parse().unwrap_or(u32::MAX))
    }

    /// The first address in the fields of that name.
    pub fn address(&self, name: &str) -> Option<Address> {
        Address::parse(self.list(name).next()?)
    }

    /// The `tag` parameter of From or To.
    pub fn tag(&self, name: &str) -> Option<String> {
        Params::split_off(self.get(name)?).1.get("tag")
    }

    /// The topmost Via.
    pub fn via(&self) -> Option<Via> {
        Via::parse(self.list("Via").next()?)
    }

    /// Replaces the topmost Via.
    pub fn set_via(&mut self, via: &Via) {
        if let Some(index) = self.position("Via") {
            let top = via.to_string();
            let hops: Vec<&str> =
                [top.as_str()].into_iter().chain(split(&self.0[index].1, ',').skip(1)).collect();
            self.0[index].1 = hops.join(", ");
        }
    }

    /// The number and method of CSeq.
    pub fn cseq(&self) -> Option<(u32, Method)> {
        let (number, method) = self.get("CSeq")?.split_once([' ', '\t'])?;
        Some((number.parse().ok()?, method.trim().parse().ok()?))
    }

    /// Adds a field at the end. Control characters become spaces, so a value cannot start a line.
    pub fn push(&mut self, name: impl Into<Cow<'static, str>>, value: impl fmt::Display) {
        let mut value = value.to_string();
        if value.bytes().any(|it| it.is_ascii_control()) {
            value = value.replace(|c: char| c.is_ascii_control(), " ").trim().to_owned();
        }
        self.0.push((name.into(), value));
    }

    /// Puts `first` in front of these fields.
    pub fn prepend(&mut self, first: Self) {
        self.0.splice(..0, first.0);
    }

    /// Replaces all fields of that name with one.
    pub fn set(&mut self, name: &'static str, value: impl fmt::Display) {
        self.remove(name);
        self.push(name, value);
    }

    /// Removes all fields of that name.
    pub fn remove(&mut self, name: &str) {
        self.0.retain(|(it, _)| !it.eq_ignore_ascii_case(name));
    }

    /// Adds the fields of `other` that have one of these names.
    pub fn copy(&mut self, other: &Self, names: &[&'static str]) {
        for &name in names {
            self.0.extend(other.all(name).map(|value| (name.into(), value.to_owned())));
        }
    }

    /// Every name and value.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (name.as_ref(), value.as_str()))
    }

    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        for (name, value) in self.iter() {
            [name, ": ", value, "\r\n"].iter().for_each(|it| out.extend_from_slice(it.as_bytes()));
        }
    }

    fn position(&self, name: &str) -> Option<usize> {
        self.0.iter().position(|(it, _)| it.eq_ignore_ascii_case(name))
    }
}
