//! The OpenAPI description, which is put together from a fragment beside each module of routes.

use std::sync::LazyLock;

use axum::Json;
use serde_json::{Value, json};

/// The first has the document's head, and the routes outside this folder.
const FRAGMENTS: &[&str] = &[
    include_str!("base.openapi.json"),
    include_str!("admin.openapi.json"),
    include_str!("dispatch.openapi.json"),
    include_str!("history.openapi.json"),
    include_str!("me.openapi.json"),
    include_str!("recordings.openapi.json"),
    include_str!("tokens.openapi.json"),
];

static DOCUMENT: LazyLock<Value> = LazyLock::new(|| {
    let mut document = json!({ "info": { "version": env!("CARGO_PKG_VERSION") } });
    for fragment in FRAGMENTS.iter().filter_map(|it| serde_json::from_str(it).ok()) {
        merge(&mut document, fragment);
    }
    let paths = document["paths"].as_object_mut().into_iter().flat_map(|it| it.values_mut());
    let operations = paths.filter_map(Value::as_object_mut).flat_map(|it| it.values_mut());
    operations.filter(|it| it.get("x-right").is_some()).for_each(complete);
    document
});

/// It holds nothing about this installation, so anyone may read it.
pub async fn describe() -> Json<&'static Value> {
    Json(&DOCUMENT)
}

fn merge(whole: &mut Value, part: Value) {
    match (whole, part) {
        (Value::Object(whole), Value::Object(part)) => {
            for (key, value) in part {
                merge(whole.entry(key).or_insert(Value::Null), value);
            }
        }
        (whole, part) => *whole = part,
    }
}

/// Adds the errors that every operation for a known caller has.
fn complete(operation: &mut Value) {
    for (status, name) in [("401", "Stranger"), ("403", "Forbidden"), ("default", "Error")] {
        let response = &mut operation["responses"][status];
        if response.is_null() {
            *response = json!({ "$ref": format!("#/components/responses/{name}") });
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn every_fragment_is_json_and_none_redefines_a_schema() {
        let mut schemas = HashMap::new();
        for fragment in FRAGMENTS {
            let fragment: Value = serde_json::from_str(fragment).unwrap();
            for (name, schema) in
                fragment["components"]["schemas"].as_object().into_iter().flatten()
            {
                let earlier = schemas.insert(name.clone(), schema.clone());
                assert!(earlier.is_none_or(|it| it == *schema), "{name}");
            }
        }
    }
}
