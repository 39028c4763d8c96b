//! The routes with which a dispatcher acts.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::body::{self, Body};
use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use iwf_adapters::Position;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tokio::time::timeout;

use super::Console;
use super::access::Dispatcher;
use super::error::ApiError;
use super::routes::AlertPath;
use super::server::CLIENT_PATIENCE;
use crate::procedures::{Action, AlertView, Meant};

const LONGEST_BODY: usize = 16 * 1024;
const LONGEST_NOTE: usize = 500;
/// Ending an emergency waits for the group's owner, which SIP gives 32 seconds.
const ACTION_PATIENCE: Duration = Duration::from_secs(40);

type Acted = Result<Json<Option<AlertView>>, ApiError>;

#[derive(Deserialize)]
pub struct Seen {
    emergencies: Option<u32>,
}

pub async fn acknowledge(
    State(console): State<Arc<Console>>,
    operator: Dispatcher,
    AlertPath(id): AlertPath,
    seen: Result<Query<Seen>, QueryRejection>,
) -> Acted {
    act(&console, operator, Action::Acknowledge(Meant { id, emergencies: seen?.emergencies })).await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Cancel {
    note: Option<String>,
    #[serde(default)]
    force: bool,
}

pub async fn cancel(
    State(console): State<Arc<Console>>,
    operator: Dispatcher,
    AlertPath(id): AlertPath,
    seen: Result<Query<Seen>, QueryRejection>,
    body: Body,
) -> Acted {
    let alert = Meant { id, emergencies: seen?.emergencies };
    let Cancel { note, force } = read_json(body).await?;
    act(&console, operator, Action::Cancel { alert, note: checked(note)?, force }).await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Raise {
    group: String,
    user: Option<String>,
    lat: Option<f64>,
    lon: Option<f64>,
    note: Option<String>,
}

pub async fn raise(
    State(console): State<Arc<Console>>,
    operator: Dispatcher,
    body: Body,
) -> Result<(StatusCode, Json<Option<AlertView>>), ApiError> {
    let Raise { group, user, lat, lon, note } = read_json(body).await?;
    let group = group.parse().map_err(ApiError::bad_request)?;
    let user = user.map(|user| user.parse()).transpose().map_err(ApiError::bad_request)?;
    let position = lat.zip(lon).and_then(|(lat, lon)| Position::new(lat, lon));
    let mut note = checked(note)?;
    // A bad position never stops an alert.
    if position.is_none() && lat.or(lon).is_some() {
        let remark = "(its position was not valid, and is left out)";
        note = Some(note.map_or_else(|| remark.to_owned(), |note| format!("{note} {remark}")));
    }
    let alert = act(&console, operator, Action::Raise { group, user, position, note }).await?;
    Ok((StatusCode::CREATED, alert))
}

pub async fn end_emergency(
    State(console): State<Arc<Console>>,
    operator: Dispatcher,
    group: Result<Path<String>, PathRejection>,
) -> Result<StatusCode, ApiError> {
    let group = group?.parse().map_err(ApiError::not_found)?;
    act(&console, operator, Action::EndEmergency(group)).await.map(|_| StatusCode::NO_CONTENT)
}

pub async fn press_demo_button(
    State(console): State<Arc<Console>>,
    _: Dispatcher,
    index: Result<Path<usize>, PathRejection>,
) -> Result<StatusCode, ApiError> {
    let button = console.options.demo_buttons.get(index?.0);
    (button.ok_or_else(|| ApiError::not_found("the demo has no such button"))?.press)();
    Ok(StatusCode::NO_CONTENT)
}

async fn act(console: &Console, Dispatcher(name): Dispatcher, action: Action) -> Acted {
    let outcome = timeout(ACTION_PATIENCE, console.gateway.act(&name, action)).await;
    let late = "the gateway has not finished this, and may still do so; look before you try again";
    Ok(Json(outcome.map_err(|_| ApiError::new(StatusCode::GATEWAY_TIMEOUT, late))???))
}

/// No body is an empty object. The content type is not looked at, so that `curl -d` works.
async fn read_json<T: DeserializeOwned>(body: Body) -> Result<T, ApiError> {
    let bytes = timeout(CLIENT_PATIENCE, body::to_bytes(body, LONGEST_BODY))
        .await
        .map_err(|_| ApiError::new(StatusCode::REQUEST_TIMEOUT, "the body came too slowly"))?
        .map_err(|_| {
            let message = format!("the body is cut short, or longer than {LONGEST_BODY} bytes");
            ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, message)
        })?;
    let json = bytes.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(&bytes).trim_ascii();
    serde_json::from_slice(if json.is_empty() { b"{}" } else { json }).map_err(|error| {
        ApiError::bad_request(format!("the body is not the UTF-8 JSON expected: {error}"))
    })
}

fn checked(note: Option<String>) -> Result<Option<String>, ApiError> {
    match note.as_deref().map(str::trim) {
        None | Some("") => Ok(None),
        Some(note) if note.chars().count() <= LONGEST_NOTE => Ok(Some(note.to_owned())),
        Some(_) => {
            Err(ApiError::bad_request(format!("a note has at most {LONGEST_NOTE} characters")))
        }
    }
}
