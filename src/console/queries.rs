//! The routes that only read.

use std::ops::ControlFlow;
use std::sync::Arc;

use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use jiff::Timestamp;
use serde::Deserialize;
use serde_json::{Value, json};

use super::access::Caller;
use super::error::ApiError;
use super::routes::AlertPath;
use super::{Console, Status};
use crate::config::{Area, AreaKind, Role};
use crate::procedures::{AlertId, AlertView, GroupView};
use crate::runtime::SetView;
use crate::store::{AlertSearch, AuditLine, AuditSearch, History, HistoryError};

const USUAL_PAGE: usize = 100;
const LONGEST_PAGE: usize = 1000;

type Found<T> = Result<Json<T>, ApiError>;

pub async fn alerts(State(console): State<Arc<Console>>, _: Caller) -> Found<Arc<Vec<AlertView>>> {
    let open = console.survey.alerts().await?;
    refuse_on_standby(&console).map(|()| Json(open))
}

/// An open alert comes from memory, so that it shows while the store is failing.
pub async fn alert(
    State(console): State<Arc<Console>>,
    _: Caller,
    AlertPath(id): AlertPath,
) -> Found<AlertView> {
    if let Some(open) = console.survey.alerts().await?.iter().find(|alert| alert.id == id) {
        return Ok(Json(open.clone()));
    }
    let stored = read(&console, move |history| history.alert(id)).await?;
    stored.map(Json).ok_or_else(|| ApiError::not_found(format!("there is no alert {id}")))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HistoryQuery {
    text: Option<String>,
    since: Option<Timestamp>,
    until: Option<Timestamp>,
    before: Option<AlertId>,
    limit: Option<usize>,
}

pub async fn history(
    State(console): State<Arc<Console>>,
    _: Caller,
    query: Result<Query<HistoryQuery>, QueryRejection>,
) -> Found<Vec<AlertView>> {
    let HistoryQuery { text, since, until, before, limit } = query?.0;
    let search = AlertSearch { text: text.unwrap_or_default(), since, until, before };
    let mut page = Page::new(limit)?;
    let turn = Arc::clone(&console.searches).acquire_owned().await;
    let found = read(&console, move |history| {
        let _turn = turn;
        let unreadable = history.alerts(&search, |alert| page.add(alert))?;
        if unreadable > 0 {
            tracing::warn!("a search left out {unreadable} damaged alerts; restore a backup");
        }
        Ok(page.items)
    });
    found.await.map(Json)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AuditQuery {
    alert: Option<AlertId>,
    since: Option<Timestamp>,
    until: Option<Timestamp>,
    #[serde(default)]
    after: i64,
    limit: Option<usize>,
}

pub async fn audit(
    State(console): State<Arc<Console>>,
    _: Caller,
    query: Result<Query<AuditQuery>, QueryRejection>,
) -> Found<Vec<AuditLine>> {
    let AuditQuery { alert, since, until, after, limit } = query?.0;
    let search = AuditSearch { alert, since, until, after, ..AuditSearch::default() };
    let mut page = Page::new(limit)?;
    // One alert's timeline is quick to read, and must not wait behind a search.
    let turn = match alert {
        Some(_) => None,
        None => Some(Arc::clone(&console.searches).acquire_owned().await),
    };
    let found = read(&console, move |history| {
        let _turn = turn;
        history.audit(&search, |line| page.add(line)).map(|()| page.items)
    });
    found.await.map(Json)
}

pub async fn status(State(console): State<Arc<Console>>, _: Caller) -> Found<Status> {
    console.status().await.map(Json)
}

pub async fn groups(State(console): State<Arc<Console>>, _: Caller) -> Found<Vec<GroupView>> {
    Ok(Json(console.survey.status().await?.groups.clone()))
}

pub async fn areas(State(console): State<Arc<Console>>, _: Caller) -> Json<Value> {
    let describe = |Area { name, kind, group, shape, .. }: &Area| {
        let kind = match kind {
            AreaKind::EmergencyAlert => "emergency-alert",
            AreaKind::Group => "group",
        };
        json!({ "name": name, "kind": kind, "group": group, "outline": shape.outline() })
    };
    Json(console.gateway.config().areas.iter().map(describe).collect())
}

/// Who the caller is, and what the page needs of the settings.
pub async fn session(State(console): State<Arc<Console>>, caller: Caller) -> Json<Value> {
    let config = console.gateway.config();
    let http = config.http.as_ref();
    let buttons: Vec<_> = console.options.demo_buttons.iter().map(|button| &button.label).collect();
    Json(json!({
        "name": caller.name,
        "role": if caller.role == Role::Dispatcher { "dispatcher" } else { "viewer" },
        "tile_url": http.and_then(|http| http.tile_url.as_ref()),
        "tile_attribution": http.and_then(|http| http.tile_attribution.as_ref()),
        "demo_buttons": buttons,
    }))
}

/// A dead peer or link does not count: a restart would not mend it, and other alerts still pass.
pub async fn alive(State(console): State<Arc<Console>>) -> Result<&'static str, ApiError> {
    console.survey.status().await.map(|_| "ok\n")
}

pub async fn ready(State(console): State<Arc<Console>>) -> Result<&'static str, ApiError> {
    console.survey.status().await?;
    // This route needs no token, so it does not name the active gateway.
    let refusal = |_| ApiError::unavailable("this gateway is a standby");
    refuse_on_standby(&console).map(|()| "ok\n").map_err(refusal)
}

/// A standby has no open alerts, which must not be taken to mean that there are none.
fn refuse_on_standby(console: &Console) -> Result<(), ApiError> {
    let notice = console.gateway.set().borrow().as_ref().and_then(SetView::standby_notice);
    notice.map_or(Ok(()), |notice| Err(ApiError::unavailable(notice)))
}

async fn read<T: Send + 'static>(
    console: &Console,
    query: impl FnOnce(&History) -> Result<T, HistoryError> + Send + 'static,
) -> Result<T, ApiError> {
    let config = console.gateway.config();
    let reading = tokio::task::spawn_blocking(move || query(&History::of(&config)?));
    Ok(reading.await.map_err(ApiError::unavailable)??)
}

struct Page<T> {
    items: Vec<T>,
    limit: usize,
}

impl<T> Page<T> {
    fn new(limit: Option<usize>) -> Result<Self, ApiError> {
        match limit.unwrap_or(USUAL_PAGE) {
            limit @ 1..=LONGEST_PAGE => Ok(Self { items: Vec::new(), limit }),
            _ => Err(ApiError::bad_request(format!("`limit` is from 1 to {LONGEST_PAGE}"))),
        }
    }

    fn add(&mut self, item: T) -> ControlFlow<()> {
        self.items.push(item);
        if self.items.len() < self.limit {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    }
}
