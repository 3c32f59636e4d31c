//! An XML tree that knows where each piece stands in its source, so that one can be replaced and
//! the rest left as it is. It reads no DTD.

use std::{borrow::Cow, ops::Range};

use quick_xml::{
    Reader, XmlVersion,
    escape::resolve_xml_entity,
    events::{BytesStart, Event},
};

/// A little more than a plain document may have: encryption adds levels and elements.
const MAX_DEPTH: usize = 36;
const MAX_ELEMENTS: usize = 8192;
const MAX_ATTRIBUTES: usize = 33;

#[derive(Debug)]
pub(super) struct Node<'a> {
    /// With its prefix.
    pub name: &'a str,
    /// Namespace declarations too.
    pub attributes: Vec<Attribute<'a>>,
    pub children: Vec<Child<'a>>,
    /// From its first `<` to its last `>`.
    pub span: Range<usize>,
    /// Between its tags.
    pub content: Range<usize>,
}

#[derive(Debug)]
pub(super) struct Attribute<'a> {
    /// With its prefix.
    pub name: &'a str,
    pub value: Cow<'a, str>,
    /// Between its quotes.
    pub span: Range<usize>,
}

/// Comments are not kept.
#[derive(Debug)]
pub(super) enum Child<'a> {
    Element(Node<'a>),
    Text(Cow<'a, str>),
}

impl<'a> Node<'a> {
    /// The root of a document. `None` if that is malformed or past a limit.
    pub fn parse(source: &'a str) -> Option<Self> {
        let skipped = source.find('<')?;
        let mut reader = Reader::from_str(&source[skipped..]);
        reader.config_mut().expand_empty_elements = true;
        let (mut open, mut count, mut end) = (Vec::<Self>::new(), 0, skipped);
        loop {
            let event = reader.read_event().ok()?;
            let start = std::mem::replace(&mut end, skipped + reader.buffer_position() as usize);
            let text = match event {
                Event::Start(tag) => {
                    count += 1;
                    (open.len() < MAX_DEPTH && count <= MAX_ELEMENTS).then_some(())?;
                    open.push(Self::start(source, &tag, start..end)?);
                    continue;
                }
                Event::End(_) => {
                    let mut node = open.pop()?;
                    (node.content.end, node.span.end) = (start, end);
                    match open.last_mut() {
                        Some(parent) => parent.children.push(Child::Element(node)),
                        None => return Some(node),
                    }
                    continue;
                }
                Event::Text(text) => text.xml10_content(),
                Event::CData(text) => text.xml10_content(),
                Event::GeneralRef(name) => match name.resolve_char_ref() {
                    Ok(Some(c)) => c.to_string().into(),
                    _ => resolve_xml_entity(&name.xml10_content())?.into(),
                },
                Event::DocType(_) | Event::Eof => return None,
                _ => continue,
            };
            if let Some(parent) = open.last_mut() {
                parent.children.push(Child::Text(text));
            }
        }
    }

    fn start(source: &'a str, tag: &BytesStart<'_>, span: Range<usize>) -> Option<Self> {
        // The reader lends out pieces of the source, though not for as long as the source lives.
        let place = |piece: &str| {
            let start = piece.as_ptr().addr().checked_sub(source.as_ptr().addr())?;
            Some(start..start + piece.len())
        };
        let mut attributes = Vec::new();
        for attribute in tag.attributes() {
            let attribute = attribute.ok().filter(|_| attributes.len() < MAX_ATTRIBUTES)?;
            let span = place(&attribute.value)?;
            let value = match attribute.normalized_value(XmlVersion::Implicit1_0).ok()? {
                Cow::Borrowed(_) => source.get(span.clone())?.into(),
                Cow::Owned(value) => value.into(),
            };
            let name = source.get(place(attribute.key.into_inner())?)?;
            attributes.push(Attribute { name, value, span });
        }
        let name = source.get(place(tag.name().into_inner())?)?;
        Some(Self { name, attributes, children: Vec::new(), content: span.end..span.end, span })
    }

    /// Its name without the prefix. Look-ups go by this, as they do in the plain documents.
    pub fn local_name(&self) -> &'a str {
        self.name.split_once(':').map_or(self.name, |it| it.1)
    }

    pub fn attribute(&self, name: &str) -> Option<&Attribute<'a>> {
        self.attributes.iter().find(|it| it.name == name)
    }

    pub fn value(&self, attribute: &str) -> Option<&str> {
        self.attribute(attribute).map(|it| it.value.trim())
    }

    pub fn elements(&self) -> impl Iterator<Item = &Self> {
        self.children.iter().filter_map(|child| match child {
            Child::Element(node) => Some(node),
            Child::Text(_) => None,
        })
    }

    /// The child of that name, if there is exactly one.
    pub fn only(&self, name: &str) -> Option<&Self> {
        let mut found = self.elements().filter(|it| it.local_name() == name);
        found.next().filter(|_| found.next().is_none())
    }

    /// Its own text, without any white space.
    pub fn token(&self) -> String {
        let texts = self.children.iter().filter_map(|child| match child {
            Child::Text(text) => Some(text),
            Child::Element(_) => None,
        });
        texts.flat_map(|it| it.split_ascii_whitespace()).collect()
    }
}

/// Replacements of pieces of a source that do not overlap.
#[derive(Debug, Default)]
pub(super) struct Edits(Vec<(Range<usize>, String)>);

impl Edits {
    pub fn replace(&mut self, span: &Range<usize>, text: impl Into<String>) {
        self.0.push((span.clone(), text.into()));
    }

    pub fn apply(mut self, source: &str) -> Option<String> {
        self.0.sort_by_key(|it| it.0.start);
        let (mut out, mut done) = (String::with_capacity(source.len()), 0);
        for (span, text) in &self.0 {
            out.extend([source.get(done..span.start)?, text]);
            done = span.end;
        }
        Some(out + source.get(done..)?)
    }
}
