//! A client of the API. It checks every answer against the OpenAPI document.

use std::io::{BufRead, BufReader};
use std::net::{SocketAddr, TcpStream};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::http::{self, Message};
use super::openapi;
use crate::support::{OWN, wait_for};

#[derive(Clone)]
pub struct Api {
    pub address: SocketAddr,
    headers: Vec<String>,
}

impl Api {
    pub fn new(address: SocketAddr) -> Self {
        Self { address, headers: Vec::new() }
    }

    pub fn with(&self, header: &str) -> Self {
        Self { address: self.address, headers: [&self.headers, &[header.to_owned()][..]].concat() }
    }

    pub fn with_token(&self, token: &str) -> Self {
        self.with(&format!("Authorization: Bearer {token}"))
    }

    /// For what the OpenAPI document does not describe.
    pub fn unchecked(&self, method: &str, target: &str, body: &str) -> Message {
        let line = format!("{method} {target} HTTP/1.1");
        http::send(self.address, &line, &self.headers, body).unwrap().0
    }

    pub fn call(&self, method: &str, target: &str, body: &str) -> Message {
        let response = self.unchecked(method, target, body);
        openapi::check_response(method, target, &response);
        response
    }

    pub fn get(&self, path: &str) -> Value {
        let response = self.call("GET", &format!("/api/v1/{path}"), "");
        assert_eq!(response.status(), 200, "{response:?}");
        response.json()
    }

    pub fn list(&self, path: &str) -> Vec<Value> {
        self.get(path).as_array().unwrap().clone()
    }

    pub fn post(&self, path: &str, body: &str) -> Message {
        self.call("POST", &format!("/api/v1/{path}"), body)
    }

    /// Raises an alert on the gateway's own group, and gives its ID.
    pub fn raise(&self, user: &str) -> String {
        let body = json!({ "group": OWN, "user": format!("sip:{user}@iwf.example.org") });
        let response = self.post("alerts", &body.to_string());
        assert_eq!(response.status(), 201, "{response:?}");
        id_of(&response.json())
    }

    pub fn cancel(&self, id: &str, note: &str) {
        let body = json!({ "note": note }).to_string();
        assert_eq!(self.post(&format!("alerts/{id}/cancel"), &body).status(), 200);
    }

    /// Waits for an open alert in this state.
    pub fn alert_that_is(&self, state: &str) -> Value {
        wait_for(state, || self.list("alerts").into_iter().find(|alert| alert["state"] == state))
    }

    /// The value of one series, such as `iwf_peer_up{peer="county"}`.
    pub fn metric(&self, series: &str) -> f64 {
        let text = self.call("GET", "/metrics", "").body;
        let value = text.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
        value.unwrap_or_else(|| panic!("no {series} in {text}")).parse().unwrap()
    }

    /// As HTTP/1.0, which has no chunks.
    pub fn events(&self) -> Events {
        let line = "GET /api/v1/events HTTP/1.0";
        let (head, reader) = http::send(self.address, line, &self.headers, "").unwrap();
        assert_eq!((head.status(), head.header("content-type")), (200, "text/event-stream"));
        Events { reader, deadline: Instant::now() + Duration::from_mins(1) }
    }
}

pub fn id_of(alert: &Value) -> String {
    alert["id"].as_str().unwrap().to_owned()
}

pub struct Events {
    reader: BufReader<TcpStream>,
    deadline: Instant,
}

#[derive(Debug, Default)]
pub struct Event {
    pub name: String,
    pub id: String,
    pub data: Value,
}

impl Iterator for Events {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        assert!(Instant::now() < self.deadline, "the event never came");
        let mut event = Event::default();
        for line in (&mut self.reader).lines() {
            match line.unwrap().split_once(": ") {
                Some(("event", name)) => event.name = name.to_owned(),
                Some(("id", id)) => event.id = id.to_owned(),
                Some((_, data)) => event.data = serde_json::from_str(data).unwrap(),
                None => return Some(event),
            }
        }
        None
    }
}
