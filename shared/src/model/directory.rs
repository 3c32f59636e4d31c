//! The people list.

use std::collections::BTreeMap;

use crate::Person;

/// Everyone that the user can call.
///
/// The order ignores availability, so that no row moves from under the pointer.
#[derive(Debug, Default)]
pub struct Directory {
    people: BTreeMap<String, Person>,
    /// IDs in the order shown, each after its sort key.
    order: Vec<(String, String)>,
}

impl Directory {
    pub(super) fn new(people: Vec<Person>) -> Self {
        let mut directory = Self::default();
        people.into_iter().for_each(|person| directory.put(person));
        directory
    }

    pub(super) fn put(&mut self, person: Person) {
        if self.get(&person.id).is_none_or(|known| known.display_name != person.display_name) {
            self.remove(&person.id);
            let entry = (sort_key(&person.display_name), person.id.clone());
            self.order.insert(self.order.partition_point(|other| *other < entry), entry);
        }
        self.people.insert(person.id.clone(), person);
    }

    pub(super) fn remove(&mut self, id: &str) {
        if self.people.remove(id).is_some() {
            self.order.retain(|(_, other)| other != id);
        }
    }

    /// The person with this MCVideo ID.
    pub fn get(&self, id: &str) -> Option<&Person> {
        self.people.get(id)
    }

    /// The name to show for an MCVideo ID. A stranger is shown with their domain.
    pub fn display_name(&self, id: &str) -> String {
        let stranger = || id.strip_prefix("sip:").unwrap_or(id);
        self.get(id).map_or_else(stranger, |person| &person.display_name).to_owned()
    }

    /// How many can be reached.
    pub fn online(&self) -> usize {
        self.people.values().filter(|person| person.availability.is_online()).count()
    }

    /// Those whose names hold every word of `query`, in any letter case.
    pub fn search(&self, query: &str) -> impl Iterator<Item = &Person> {
        let matches = matcher(query);
        let people = self.order.iter().filter_map(|(_, id)| self.get(id));
        people.filter(move |person| matches([&person.display_name, &person.name]))
    }
}

/// Tells whether a pair of names holds every word of `query`, in any letter case.
pub(super) fn matcher(query: &str) -> impl Fn([&str; 2]) -> bool + use<> {
    let words: Vec<_> = query.split_whitespace().map(str::to_lowercase).collect();
    move |names| words.iter().all(|word| names.iter().any(|it| it.to_lowercase().contains(word)))
}

/// Pads each number, so that "Engine 2" comes before "Engine 10".
pub(super) fn sort_key(name: &str) -> String {
    let characters: Vec<_> = name.to_lowercase().chars().collect();
    let mut key = String::new();
    for run in characters.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()) {
        if run.iter().all(char::is_ascii_digit) {
            key.extend((run.len()..12).map(|_| '0'));
        }
        key.extend(run);
    }
    key
}
