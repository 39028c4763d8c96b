//! Every route, and the headers that every answer has.

use std::sync::Arc;

use axum::Router;
use axum::extract::{FromRequestParts, Path};
use axum::handler::Handler;
use axum::http::request::Parts;
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{from_fn_with_state, map_response};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodFilter, MethodRouter, get, on, post};

use super::error::ApiError;
use super::{Console, access, actions, events, metrics, page, queries};
use crate::procedures::AlertId;

const OPENAPI: &str = include_str!("openapi.json");

type Route = (MethodFilter, &'static str, MethodRouter<Arc<Console>>);

/// The routes that `openapi.json` describes.
fn api() -> Vec<Route> {
    use MethodFilter as Method;
    vec![
        route(Method::GET, "/api/v1/alerts", queries::alerts),
        route(Method::POST, "/api/v1/alerts", actions::raise),
        route(Method::GET, "/api/v1/alerts/{id}", queries::alert),
        route(Method::POST, "/api/v1/alerts/{id}/acknowledge", actions::acknowledge),
        route(Method::POST, "/api/v1/alerts/{id}/cancel", actions::cancel),
        route(Method::GET, "/api/v1/areas", queries::areas),
        route(Method::GET, "/api/v1/audit", queries::audit),
        route(Method::GET, "/api/v1/events", events::stream),
        route(Method::GET, "/api/v1/groups", queries::groups),
        route(Method::POST, "/api/v1/groups/{id}/end-emergency", actions::end_emergency),
        route(Method::GET, "/api/v1/history", queries::history),
        route(Method::GET, "/api/v1/openapi.json", openapi),
        route(Method::GET, "/api/v1/session", queries::session),
        route(Method::GET, "/api/v1/status", queries::status),
        route(Method::GET, "/healthz", queries::alive),
        route(Method::GET, "/metrics", metrics::scrape),
        route(Method::GET, "/readyz", queries::ready),
    ]
}

fn route<T: 'static>(
    method: MethodFilter,
    path: &'static str,
    handler: impl Handler<T, Arc<Console>>,
) -> Route {
    (method, path, on(method, handler))
}

pub fn router(console: &Arc<Console>) -> Router {
    let mut router =
        Router::new().route("/", get(page::index)).route("/assets/{name}", get(page::asset));
    for (_, path, handler) in api() {
        router = router.route(path, handler);
    }
    if !console.options.demo_buttons.is_empty() {
        router = router.route("/api/v1/demo/{index}", post(actions::press_demo_button));
    }
    let unknown = |status| {
        move || async move { ApiError::new(status, "no such route; see /api/v1/openapi.json") }
    };
    router
        .fallback(unknown(StatusCode::NOT_FOUND))
        .method_not_allowed_fallback(unknown(StatusCode::METHOD_NOT_ALLOWED))
        .layer(from_fn_with_state(Arc::clone(console), access::refuse_other_sites))
        .layer(map_response(protect))
        .with_state(Arc::clone(console))
}

async fn openapi() -> impl IntoResponse {
    ([(header::CONTENT_TYPE, "application/json")], OPENAPI)
}

async fn protect(mut response: Response) -> Response {
    for (name, value) in [
        ("cache-control", "no-store"),
        ("content-security-policy", "default-src 'none'; frame-ancestors 'none'"),
        ("cross-origin-resource-policy", "same-origin"),
        // Public tile servers refuse requests with no referrer at all.
        ("referrer-policy", "strict-origin"),
        ("x-content-type-options", "nosniff"),
    ] {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}

/// The `{id}` of an alert's routes.
pub struct AlertPath(pub AlertId);

impl<S: Send + Sync> FromRequestParts<S> for AlertPath {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, ApiError> {
        let Path(id) = Path::<String>::from_request_parts(parts, state).await?;
        id.parse().map(Self).map_err(|_| ApiError::not_found(format!("there is no alert {id}")))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_openapi_document_has_every_route_and_no_other() {
        let document: serde_json::Value = serde_json::from_str(OPENAPI).unwrap();
        let mut described = BTreeSet::new();
        for (path, methods) in document["paths"].as_object().unwrap() {
            described.extend(methods.as_object().unwrap().keys().map(|m| (m.as_str(), &**path)));
        }
        let name = |method| if method == MethodFilter::GET { "get" } else { "post" };
        let served = api().into_iter().map(|(method, path, _)| (name(method), path)).collect();
        assert_eq!(described, served);
    }
}
