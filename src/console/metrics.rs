//! `GET /metrics`. It needs no token, so it names no user, group or position.

use std::fmt;
use std::sync::Arc;

use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, NoLabelSet, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;

use super::error::ApiError;
use super::{Console, Status, WebhookView};
use crate::procedures::{AlertState, AlertView, HealthState, Histogram};
use crate::runtime::{LinkView, SetRole};

const OPENMETRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const OPEN_STATES: [(&str, AlertState); 7] = [
    ("stored", AlertState::Stored),
    ("sent", AlertState::Sent),
    ("confirmed", AlertState::Confirmed),
    ("refused", AlertState::Refused),
    ("unroutable", AlertState::Unroutable),
    ("received", AlertState::Received),
    ("cancelling", AlertState::Cancelling),
];

pub async fn scrape(State(console): State<Arc<Console>>) -> Result<impl IntoResponse, ApiError> {
    let scrape = Scrape { status: console.status().await?, open: console.feed.borrow().open() };
    let mut registry = Registry::with_prefix("iwf");
    registry.register_collector(Box::new(scrape));
    let mut body = String::new();
    text::encode(&mut body, &registry).map_err(ApiError::unavailable)?;
    Ok(([(header::CONTENT_TYPE, OPENMETRICS)], body))
}

#[derive(Debug)]
struct Scrape {
    status: Status,
    open: Vec<Arc<AlertView>>,
}

impl Collector for Scrape {
    fn encode(&self, encoder: DescriptorEncoder) -> fmt::Result {
        let out = &mut Metrics(encoder);
        self.gateway(out)?;
        self.open_alerts(out)?;
        self.totals(out)?;
        self.links(out)?;
        self.peers(out)?;
        self.webhooks(out)
    }
}

impl Scrape {
    fn gateway(&self, out: &mut Metrics) -> fmt::Result {
        let status = &self.status.gateway;
        let version = [(status.version.as_str(), flag(true))];
        out.each("build_info", "The version that is running", "version", version)?;
        let started = ConstGauge::new(status.started_at.as_second());
        out.one("start_time_seconds", "When the gateway started", started)?;
        out.one("faults", "Faults that `iwf status` lists", gauge(status.faults.len()))?;
        out.one("radios", "Radios that the gateway remembers hearing", gauge(status.radios))?;
        let groups = || status.groups.iter();
        let in_emergency = gauge(groups().filter(|group| group.emergency).count());
        out.one("groups_in_emergency", "Groups with an emergency in progress", in_emergency)?;
        let with_fault = gauge(groups().filter(|group| group.fault.is_some()).count());
        out.one("groups_with_fault", "Groups whose alerts the radios would miss", with_fault)?;
        out.one("store_up", "1 while the store works", flag(status.store.fault.is_none()))?;
        let own = status.set.as_ref().map_or(SetRole::Active, |set| set.role);
        let roles =
            [("active", SetRole::Active), ("standby", SetRole::Standby), ("alone", SetRole::Alone)];
        let roles = roles.map(|(name, role)| (name, flag(role == own)));
        out.each("role", "1 for the gateway's role in its set", "role", roles)?;
        out.histogram("store_commit_seconds", "Time to commit", &status.store.commit_time)
    }

    fn open_alerts(&self, out: &mut Metrics) -> fmt::Result {
        let count = |is_counted: &dyn Fn(&AlertView) -> bool| {
            gauge(self.open.iter().filter(|alert| is_counted(alert)).count())
        };
        let states = OPEN_STATES.map(|(name, state)| (name, count(&|alert| alert.state == state)));
        out.each("open_alerts", "Open alerts", "state", states)?;
        let unseen = count(&|alert| alert.acknowledged.is_none());
        out.one("unacknowledged_alerts", "Open alerts that nobody has acknowledged", unseen)?;
        let escalated = count(&|alert| alert.escalated.is_some());
        out.one("escalated_alerts", "Open alerts that are escalated", escalated)
    }

    fn totals(&self, out: &mut Metrics) -> fmt::Result {
        let totals = &self.status.gateway.totals;
        for (name, help, count) in [
            ("alerts_raised", "Emergencies declared", totals.alerts_raised),
            ("alerts_confirmed", "Emergencies confirmed", totals.alerts_confirmed),
            ("alerts_refused", "Emergencies refused", totals.alerts_refused),
            ("alerts_unroutable", "Emergencies with no group", totals.alerts_unroutable),
            ("alerts_cancelled", "Alerts closed", totals.alerts_cancelled),
            ("alert_retries", "Tries after the first", totals.alert_retries),
            ("notifications_delivered", "Members reached", totals.notifications_delivered),
            ("notifications_failed", "Members not reached", totals.notifications_failed),
            ("requests_refused", "Others' alerts and cancels refused", totals.requests_refused),
            ("requests_shed", "Requests dropped under overload", totals.requests_shed),
        ] {
            out.one(name, help, ConstCounter::new(count))?;
        }
        let help = "Time from an emergency's start to its confirmation";
        out.histogram("confirmation_seconds", help, &totals.confirmation_time)?;
        let help = "Time from an emergency's start to the acknowledgement of its radio";
        out.histogram("radio_acknowledgement_seconds", help, &totals.radio_acknowledgement_time)?;
        let help = "Time from the first notification to the last member's answer";
        out.histogram("fan_out_seconds", help, &totals.fan_out_time)
    }

    fn links(&self, out: &mut Metrics) -> fmt::Result {
        let links = || self.status.gateway.links.iter().map(|link| (link.name.as_str(), link));
        let is = |state| links().map(move |(name, link)| (name, flag(link.state == state)));
        out.each("link_up", "1 while the link is up", "link", is(HealthState::Up))?;
        out.each("link_deaf", "1 while the link hears nothing", "link", is(HealthState::Deaf))?;
        let counters: [Counter<LinkView>; 5] = [
            ("link_frames", "Frames received", |link| link.frames),
            ("link_corrected", "Frames with errors corrected", |link| link.corrected),
            ("link_rejected", "Frames that failed their checks", |link| link.rejected),
            ("link_foreign", "Datagrams from other addresses", |link| link.foreign),
            ("link_shed", "Events dropped under overload", |link| link.shed),
        ];
        out.counters("link", &links().collect::<Vec<_>>(), &counters)
    }

    fn peers(&self, out: &mut Metrics) -> fmt::Result {
        let (peers, sip) = (self.status.gateway.peers.iter(), &self.status.gateway.sip);
        let up = peers.map(|peer| (peer.name.as_str(), flag(peer.state == HealthState::Up)));
        out.each("peer_up", "1 while the peer answers", "peer", up)?;
        for (name, help, count) in [
            ("sip_received", "SIP messages received", sip.received),
            ("sip_malformed", "SIP messages that could not be read", sip.malformed),
            ("sip_forbidden", "SIP requests from unknown addresses", sip.forbidden),
            ("sip_retransmissions", "SIP retransmissions", sip.retransmissions),
        ] {
            out.one(name, help, ConstCounter::new(count))?;
        }
        out.one("sip_transactions", "Open SIP transactions", gauge(sip.open_transactions))
    }

    fn webhooks(&self, out: &mut Metrics) -> fmt::Result {
        let numbered: Vec<_> =
            self.status.webhooks.iter().map(|hook| (hook.number.to_string(), hook)).collect();
        let hooks = || numbered.iter().map(|(number, hook)| (number.as_str(), *hook));
        let up = hooks().map(|(number, hook)| (number, flag(hook.state == HealthState::Up)));
        out.each("webhook_up", "1 if the latest request was accepted", "webhook", up)?;
        let waiting = hooks().map(|(number, hook)| (number, gauge(hook.waiting)));
        out.each("webhook_waiting", "Events not yet delivered", "webhook", waiting)?;
        let counters: [Counter<WebhookView>; 3] = [
            ("webhook_delivered", "Events delivered", |hook| hook.delivered),
            ("webhook_failures", "Requests that failed", |hook| hook.failures),
            ("webhook_dropped", "Events given up", |hook| hook.dropped),
        ];
        out.counters("webhook", &hooks().collect::<Vec<_>>(), &counters)
    }
}

fn gauge(value: usize) -> ConstGauge<usize> {
    ConstGauge::new(value)
}

fn flag(is_set: bool) -> ConstGauge<usize> {
    gauge(is_set.into())
}

/// A name, its help, and how to read it from a `T`.
type Counter<T> = (&'static str, &'static str, fn(&T) -> u64);

struct Metrics<'a>(DescriptorEncoder<'a>);

impl Metrics<'_> {
    fn one(&mut self, name: &str, help: &str, metric: impl EncodeMetric) -> fmt::Result {
        metric.encode(self.0.encode_descriptor(name, help, None, metric.metric_type())?)
    }

    /// One series for each value of `label`.
    fn each<'a>(
        &mut self,
        name: &str,
        help: &str,
        label: &str,
        series: impl IntoIterator<Item = (&'a str, impl EncodeMetric)>,
    ) -> fmt::Result {
        let mut series = series.into_iter().peekable();
        let Some((_, first)) = series.peek() else { return Ok(()) };
        let mut family = self.0.encode_descriptor(name, help, None, first.metric_type())?;
        series
            .try_for_each(|(value, metric)| metric.encode(family.encode_family(&[(label, value)])?))
    }

    fn counters<T>(
        &mut self,
        label: &str,
        parts: &[(&str, &T)],
        counters: &[Counter<T>],
    ) -> fmt::Result {
        counters.iter().try_for_each(|(name, help, read)| {
            let series = parts.iter().map(|(value, part)| (*value, ConstCounter::new(read(part))));
            self.each(name, help, label, series)
        })
    }

    fn histogram(&mut self, name: &str, help: &str, histogram: &Histogram) -> fmt::Result {
        let bounds = Histogram::BOUNDS_SECONDS.into_iter().chain([f64::INFINITY]);
        let buckets: Vec<_> = bounds.zip(histogram.counts).collect();
        let count = histogram.counts.iter().sum();
        let mut metric = self.0.encode_descriptor(name, help, None, MetricType::Histogram)?;
        metric.encode_histogram::<NoLabelSet>(histogram.sum_seconds, count, &buckets, None)
    }
}
