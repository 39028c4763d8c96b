//! Holds what the gateway really sends against its OpenAPI document.

use std::sync::LazyLock;

use serde_json::Value;

use super::http::Message;

pub static DOCUMENT: LazyLock<Value> = LazyLock::new(|| {
    serde_json::from_str(include_str!("../../../src/console/openapi.json")).unwrap()
});

/// Panics unless the document describes this status, type and body for the route.
pub fn check_response(method: &str, target: &str, response: &Message) {
    let path = target.split('?').next().unwrap();
    let fits = |template: &str| {
        template.split('/').count() == path.split('/').count()
            && template.split('/').zip(path.split('/')).all(|(a, b)| a == b || a == "{id}")
    };
    let paths = DOCUMENT["paths"].as_object().unwrap();
    let (_, route) = paths.iter().find(|(template, _)| fits(template)).expect(path);
    let status = response.status().to_string();
    let described = resolved(&route[method.to_lowercase()]["responses"][&status]);
    assert!(described.is_object(), "openapi.json lacks {status} for {method} {path}: {response:?}");
    match response.header("content-type").split(';').next().unwrap() {
        "" => assert!(described["content"].is_null()),
        kind @ "application/json" => {
            check(&described["content"][kind]["schema"], &response.json(), path);
        }
        kind => assert!(described["content"][kind].is_object(), "{path} gave {kind}"),
    }
}

pub fn check_schema(name: &str, value: &Value) {
    check(&DOCUMENT["components"]["schemas"][name], value, name);
}

fn resolved(node: &Value) -> &Value {
    node["$ref"].as_str().map_or(node, |target| DOCUMENT.pointer(&target[1..]).expect(target))
}

/// Stricter than JSON Schema: a key that is not described is a fault.
fn check(schema: &Value, value: &Value, place: &str) {
    let schema = resolved(schema);
    let is = |kind: &Value| match kind.as_str() {
        Some("null") => value.is_null(),
        Some("boolean") => value.is_boolean(),
        Some("integer") => value.is_i64(),
        Some("number") => value.is_number(),
        Some("string") => value.is_string(),
        Some("array") => value.is_array(),
        Some("object") => value.is_object(),
        _ => false,
    };
    let has_type = schema["type"].as_array().map_or(is(&schema["type"]), |any| any.iter().any(is));
    let is_listed = schema["enum"].as_array().is_none_or(|listed| listed.contains(value));
    assert!(has_type && is_listed, "{place} is {value}, and openapi.json says {schema}");
    for item in value.as_array().into_iter().flatten() {
        check(&schema["items"], item, place);
    }
    for key in schema["required"].as_array().into_iter().flatten() {
        assert!(value.get(key.as_str().unwrap()).is_some(), "{place} lacks {key}");
    }
    if schema["properties"].is_object() {
        for (key, field) in value.as_object().unwrap() {
            check(&schema["properties"][key], field, &format!("{place}.{key}"));
        }
    }
}
