//! Who is asking, and whether they may.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{FromRequestParts, Request, State};
use axum::http::request::Parts;
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::Response;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::Console;
use super::error::ApiError;
use crate::config::{Operator, Role};

/// The name in the audit trail while no operator is configured.
const LOCAL_OPERATOR: &str = "local";

/// An operator of either role.
pub struct Caller {
    pub name: String,
    pub role: Role,
}

/// The name of an operator who may act.
pub struct Dispatcher(pub String);

impl Caller {
    pub fn identify(console: &Console, headers: &HeaderMap) -> Result<Self, ApiError> {
        let config = console.gateway.config();
        if config.operators.is_empty() && console.is_loopback {
            check_local(headers)?;
            return Ok(Self { name: LOCAL_OPERATOR.to_owned(), role: Role::Dispatcher });
        }
        let refusal = |message| ApiError::new(StatusCode::UNAUTHORIZED, message);
        let token = bearer_token(headers)
            .ok_or_else(|| refusal("send an operator's token as `Authorization: Bearer TOKEN`"))?;
        let operator = holder_of(token, &config.operators)
            .ok_or_else(|| refusal("no [[operator]] has this token"))?;
        Ok(Self { name: operator.name.clone(), role: operator.role })
    }
}

impl FromRequestParts<Arc<Console>> for Caller {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &Arc<Console>) -> Result<Self, ApiError> {
        Self::identify(state, &parts.headers)
    }
}

impl FromRequestParts<Arc<Console>> for Dispatcher {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &Arc<Console>) -> Result<Self, ApiError> {
        match Caller::identify(state, &parts.headers)? {
            Caller { name, role: Role::Dispatcher } => Ok(Self(name)),
            Caller { name, role: Role::Viewer } => {
                Err(ApiError::forbidden(format!("{name} is a viewer; only a dispatcher may act")))
            }
        }
    }
}

/// Without tokens, nothing else keeps a web site in the operator's browser away from the gateway.
pub async fn refuse_other_sites(
    State(console): State<Arc<Console>>,
    request: Request,
    next: Next,
) -> Result<Response, ApiError> {
    if console.gateway.config().operators.is_empty() {
        check_local(request.headers())?;
    }
    Ok(next.run(request).await)
}

fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

/// Compares digests, and all of them, so that the time taken depends on no token's text or length.
fn holder_of<'a>(token: &str, operators: &'a [Operator]) -> Option<&'a Operator> {
    let given = Sha256::digest(token);
    operators.iter().fold(None, |found, operator| {
        let is_same = Sha256::digest(&operator.token.0).as_slice().ct_eq(given.as_slice());
        if is_same.into() { Some(operator) } else { found }
    })
}

/// Any port will do, because an SSH tunnel changes it.
fn check_local(headers: &HeaderMap) -> Result<(), ApiError> {
    let all = |name| headers.get_all(name).iter().map(|value| value.to_str().unwrap_or_default());
    if !all(header::HOST).all(names_loopback) {
        return Err(ApiError::forbidden(
            "without an [[operator]], the gateway answers only as localhost or 127.0.0.1",
        ));
    }
    let is_own = |origin: &str| {
        let site = origin.strip_prefix("http://").or_else(|| origin.strip_prefix("https://"));
        site.is_some_and(|site| all(header::HOST).any(|host| host.eq_ignore_ascii_case(site)))
    };
    if !all(header::ORIGIN).all(is_own) {
        return Err(ApiError::forbidden(
            "without an [[operator]], the gateway answers no other site's page",
        ));
    }
    Ok(())
}

fn names_loopback(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost")
            || name.parse::<IpAddr>().is_ok_and(|address| address.to_canonical().is_loopback())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_this_machines_names_are_loopback() {
        for host in ["localhost", "LOCALHOST:9", "127.0.0.1:8080", "127.3.2.1", "[::1]:8080"] {
            assert!(names_loopback(host), "{host}");
        }
        for host in ["", "localhost.example.org", "127.0.0.1.example.org", "localhost@a.example"] {
            assert!(!names_loopback(host), "{host}");
        }
    }
}
