//! Canonical XML 1.0 without comments, for documents with no DTD and no processing instruction.

use std::collections::BTreeMap;

use super::tree::{Attribute, Child, Node};

/// Its name in a signature.
pub(super) const ALGORITHM: &str = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315";
const XML: &str = "http://www.w3.org/XML/1998/namespace";

/// The namespace of each prefix. The default one has the empty prefix.
type Scope<'a> = BTreeMap<&'a str, &'a str>;

/// The canonical form of `node`, which inherits from its `ancestors`, the outermost first.
pub(super) fn canonical(ancestors: &[&Node<'_>], node: &Node<'_>) -> String {
    let inherited = ancestors.iter().flat_map(|it| &it.attributes);
    let inherited = inherited.filter(|it| prefix_of(it).is_some() || it.name.starts_with("xml:"));
    let nearest: BTreeMap<&str, &Attribute<'_>> =
        inherited.chain(&node.attributes).map(|it| (it.name, it)).collect();
    let mut out = String::new();
    write(node, nearest.into_values().collect(), &mut Scope::from([("xml", XML)]), &mut out);
    out
}

/// The prefix that an attribute declares, if it is a declaration.
fn prefix_of<'a>(attribute: &Attribute<'a>) -> Option<&'a str> {
    attribute.name.strip_prefix("xmlns:").or((attribute.name == "xmlns").then_some(""))
}

fn write<'a>(
    node: &'a Node<'a>,
    mut attributes: Vec<&'a Attribute<'a>>,
    scope: &mut Scope<'a>,
    out: &mut String,
) {
    let mut hidden = Vec::new();
    // A declaration that says nothing new is left out.
    attributes.retain(|attribute| {
        let Some(prefix) = prefix_of(attribute) else { return true };
        let before = scope.insert(prefix, &attribute.value).unwrap_or_default();
        hidden.push((prefix, before));
        before != attribute.value
    });
    attributes.sort_by_key(|it| match (prefix_of(it), it.name.split_once(':')) {
        (Some(prefix), _) => (None, prefix),
        (None, Some((prefix, name))) => (Some(scope.get(prefix).copied().unwrap_or(prefix)), name),
        (None, None) => (Some(""), it.name),
    });
    out.extend(["<", node.name]);
    for attribute in attributes {
        out.extend([" ", attribute.name, "=\""]);
        escape(&attribute.value, "&<\"\t\n\r", out);
        out.push('"');
    }
    out.push('>');
    for child in &node.children {
        match child {
            Child::Element(child) => write(child, child.attributes.iter().collect(), scope, out),
            Child::Text(text) => escape(text, "&<>\r", out),
        }
    }
    out.extend(["</", node.name, ">"]);
    scope.extend(hidden);
}

/// Writes `text` with a reference in place of each of the `special` characters.
pub(super) fn escape(text: &str, special: &str, out: &mut String) {
    for c in text.chars() {
        match c {
            _ if c.is_alphanumeric() || !special.contains(c) => out.push(c),
            '&' => out.push_str("&amp;"),
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '"' => out.push_str("&quot;"),
            '\'' => out.push_str("&apos;"),
            _ => out.push_str(&format!("&#x{:X};", u32::from(c))),
        }
    }
}
