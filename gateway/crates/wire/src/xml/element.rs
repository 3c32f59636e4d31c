//! A small XML tree. It reads no DTD, so no entity but XML's own five is ever expanded.

use std::{fmt, sync::Arc};

use quick_xml::{
    NsReader, XmlVersion,
    escape::{escape, resolve_xml_entity},
    events::{BytesStart, Event},
    name::ResolveResult,
};

const MAX_DEPTH: usize = 32;
const MAX_ELEMENTS: usize = 4096;
const MAX_ATTRIBUTES: usize = 32;
/// Each element holds its namespace, so a long one would multiply a small document.
const MAX_NAMESPACE: usize = 200;

/// An element. Look-ups go by local name, because peers disagree about namespaces.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Element {
    pub namespace: Arc<str>,
    pub name: String,
    /// Those without a prefix.
    pub attributes: Vec<(String, String)>,
    pub children: Vec<Element>,
    pub text: String,
}

impl Element {
    pub fn new(namespace: &str, name: &str) -> Self {
        Self { namespace: namespace.into(), name: name.to_owned(), ..Self::default() }
    }

    pub fn with_attribute(mut self, name: &str, value: impl fmt::Display) -> Self {
        self.attributes.push((name.to_owned(), value.to_string()));
        self
    }

    pub fn with_children(mut self, children: impl IntoIterator<Item = Self>) -> Self {
        self.children.extend(children);
        self
    }

    pub fn with_text(self, text: impl fmt::Display) -> Self {
        Self { text: text.to_string(), ..self }
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(it, _)| it == name).map(|(_, value)| value.trim())
    }

    /// The elements of that name at any depth below this one, in document order.
    pub fn find_all(&self, name: &str) -> Vec<&Self> {
        let mut found = Vec::new();
        let mut stack: Vec<&Self> = self.children.iter().rev().collect();
        while let Some(element) = stack.pop() {
            if element.name == name {
                found.push(element);
            }
            stack.extend(element.children.iter().rev());
        }
        found
    }

    pub fn find(&self, name: &str) -> Option<&Self> {
        self.find_all(name).first().copied()
    }

    /// Reads a document whose root has one of these names.
    pub fn parse(bytes: &[u8], roots: &[&str]) -> Result<Self, String> {
        Self::parse_up_to(MAX_ELEMENTS, bytes, roots)
    }

    /// The same for one that may have this many `elements`.
    pub fn parse_up_to(elements: usize, bytes: &[u8], roots: &[&str]) -> Result<Self, String> {
        let text = std::str::from_utf8(bytes).map_err(|_| "it is not UTF-8")?;
        let root = read(text.trim_start_matches('\u{feff}').trim(), elements)?;
        if !roots.contains(&root.name.as_str()) {
            return Err(format!("its root is not <{}>", roots.join("> or <")));
        }
        Ok(root)
    }

    pub fn to_document(&self) -> String {
        let mut out = String::from("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n");
        self.write("", &mut out);
        out
    }

    fn write(&self, inherited: &str, out: &mut String) {
        out.extend(["<", &self.name]);
        let declaration = (*self.namespace != *inherited).then_some(("xmlns", &*self.namespace));
        let attributes =
            self.attributes.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        for (name, value) in declaration.into_iter().chain(attributes) {
            out.extend([" ", name, "=\"", &escape(value), "\""]);
        }
        if self.text.is_empty() && self.children.is_empty() {
            return out.push_str("/>");
        }
        out.extend([">", &escape(&self.text)]);
        self.children.iter().for_each(|child| child.write(&self.namespace, out));
        out.extend(["</", &self.name, ">"]);
    }
}

fn read(text: &str, elements: usize) -> Result<Element, String> {
    let mut reader = NsReader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let mut open: Vec<Element> = Vec::new();
    let mut count = 0;
    loop {
        let (namespace, event) =
            reader.read_resolved_event().map_err(|_| "it is not well-formed XML")?;
        let text: String = match event {
            Event::Start(start) => {
                count += 1;
                if open.len() == MAX_DEPTH || count > elements {
                    let most = format!("{},{:03}", elements / 1000, elements % 1000);
                    return Err(format!("it is over 32 levels deep, or has over {most} elements"));
                }
                open.push(read_start(&start, &namespace)?);
                continue;
            }
            Event::End(_) => {
                let mut element = open.pop().ok_or("it is not well-formed XML")?;
                element.text = element.text.trim().to_owned();
                match open.last_mut() {
                    Some(parent) => parent.children.push(element),
                    None => return Ok(element),
                }
                continue;
            }
            Event::Text(text) => text.xml10_content().into(),
            Event::CData(text) => text.xml10_content().into(),
            Event::GeneralRef(name) => match name.resolve_char_ref() {
                Ok(Some(c)) => c.into(),
                _ => resolve_xml_entity(&name.xml10_content()).ok_or("it uses an entity")?.into(),
            },
            Event::DocType(_) => return Err("it has a DOCTYPE".into()),
            Event::Eof => return Err("it ends too early".into()),
            _ => continue,
        };
        check_characters(&text)?;
        if let Some(element) = open.last_mut() {
            element.text.push_str(&text);
        }
    }
}

fn read_start(
    start: &BytesStart<'_>,
    namespace: &ResolveResult<'_>,
) -> Result<Element, &'static str> {
    let namespace: &str = match namespace {
        ResolveResult::Bound(it) => it.as_ref(),
        _ => "",
    };
    if namespace.len() > MAX_NAMESPACE {
        return Err("a namespace is over 200 bytes");
    }
    check_characters(namespace)?;
    let mut element = Element::new(namespace, check_name(start.local_name().into_inner())?);
    for (index, attribute) in start.attributes().enumerate() {
        if index == MAX_ATTRIBUTES {
            return Err("an element has over 32 attributes");
        }
        let attribute = attribute.map_err(|_| "an attribute is not well-formed")?;
        let value =
            attribute.normalized_value(XmlVersion::Implicit1_0).map_err(|_| "it uses an entity")?;
        check_characters(&value)?;
        let name = attribute.key.into_inner();
        if name != "xmlns" && !name.contains(':') {
            element.attributes.push((check_name(name)?.to_owned(), value.into()));
        }
    }
    Ok(element)
}

/// The reader lets through names and characters that XML forbids, and we may write them again.
fn check_name(name: &str) -> Result<&str, &'static str> {
    let good = name.starts_with(|c: char| c.is_alphabetic() || c == '_')
        && name.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c));
    if good { Ok(name) } else { Err("a name is not well-formed") }
}

fn check_characters(text: &str) -> Result<(), &'static str> {
    if text.chars().any(|c| c.is_ascii_control() && !"\t\r\n".contains(c)) {
        return Err("it has a control character");
    }
    Ok(())
}
