//! What the other gateways of a set have to tell the active one. Only that one changes records,
//! and it discards a letter once what follows from it is stored.

use std::time::Duration;

use iwf_adapters::RadioEvent;
use serde::{Deserialize, Serialize};

use super::reading::readable;
use super::writing::column;
use super::{Database, Holder, Outcome, storable};
use crate::identity::LinkName;
use crate::procedures::{Alert, Journalled, JournalledAlert, StateKey};
use crate::store::Records;

#[derive(Debug, Clone, Copy)]
pub struct LetterId(i64);

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Letter {
    /// Each with how long ago it was heard, so that no two machines' clocks are compared.
    Overheard(Vec<(Duration, Overheard)>),
    /// Changes made without the database.
    Journal(Records),
}

/// A radio event, as one gateway heard it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Overheard {
    pub by: Holder,
    /// Counts the events of that gateway.
    pub serial: i64,
    pub link: LinkName,
    pub link_kind: String,
    pub event: RadioEvent,
    /// The age of the event's position, which a stored position lacks.
    pub fix_age: Option<Duration>,
    /// How long it may have waited in a socket, while the gateway was paused.
    pub doubt: Duration,
}

const POST: &str = "INSERT INTO inbox (sender, serial, record) VALUES ($1, $2, $3)";
const READ: &str = "
    SELECT id, extract(epoch FROM clock_timestamp() - posted_at)::float8, record
    FROM inbox ORDER BY id LIMIT 32";
const DISCARD: &str = "DELETE FROM inbox WHERE id = ANY ($1)";
const CLOSED_BEFORE: &str = "
    SELECT EXISTS (SELECT FROM alerts WHERE id = new.id AND closed_at IS NOT NULL), (
        SELECT record FROM alerts
        WHERE md5(user_id) = md5(new.user_id) AND closed_at IS NOT NULL
            AND group_id IS NOT DISTINCT FROM new.group_id
        ORDER BY closed_at DESC LIMIT 1)
    FROM unnest($1::text[], $2::text[], $3::text[]) WITH ORDINALITY new (id, user_id, group_id, place)
    ORDER BY place";
const CHANGED_AT: &str = "
    SELECT (SELECT changed_at FROM states WHERE digest = sha256(convert_to(new.key, 'UTF8')))
    FROM unnest($1::text[]) WITH ORDINALITY new (key, place) ORDER BY place";

impl Database {
    pub async fn post(&self, sender: Holder, letter: &Letter) -> Outcome<()> {
        let (serial, rows) = match letter {
            Letter::Overheard(events) => (events.first().map(|(_, it)| it.serial), events.len()),
            Letter::Journal(records) => (None, records.alerts.len() + records.states.len()),
        };
        let record = serde_json::to_string(letter)?;
        self.query_for(rows, POST, &[&sender.0, &serial, &record]).await.map(drop)
    }

    /// The oldest letters, each with how long it has waited. A damaged one is `None`.
    pub async fn letters(&self) -> Outcome<Vec<(LetterId, Duration, Option<Letter>)>> {
        let letter = |row: &tokio_postgres::Row| {
            let waited = Duration::try_from_secs_f64(row.try_get(1)?).unwrap_or_default();
            Ok((LetterId(row.try_get(0)?), waited, readable(row.try_get(2)?)))
        };
        self.query(READ, &[]).await?.iter().map(letter).collect()
    }

    pub async fn discard(&self, letters: &[LetterId]) -> Outcome<()> {
        self.query(DISCARD, &[&column(letters, |id| id.0)]).await.map(drop)
    }

    /// Sets a journal beside what the database knows and the active gateway has forgotten.
    pub async fn compare(&self, Records { alerts, states }: Records) -> Outcome<Journalled> {
        let ids = column(&alerts, |alert| alert.id.to_string());
        let users = column(&alerts, |alert| storable(alert.user.as_str()));
        let groups = column(&alerts, |alert| alert.group.as_ref().map(|it| storable(it.as_str())));
        let closures = self.query_for(ids.len(), CLOSED_BEFORE, &[&ids, &users, &groups]).await?;
        let keys = column(&states, |state| storable(&state.key));
        let changes = self.query_for(keys.len(), CHANGED_AT, &[&keys]).await?;

        let mut journalled = Journalled::default();
        for (alert, row) in alerts.into_iter().zip(closures) {
            let latest = row.try_get::<_, Option<&str>>(1)?.and_then(readable::<Alert>);
            journalled.alerts.push(JournalledAlert {
                alert,
                is_closed_here: row.try_get(0)?,
                cancelled_at: latest.and_then(|latest| latest.cancelled_at()),
            });
        }
        for (record, row) in states.into_iter().zip(changes) {
            if row.try_get::<_, Option<i64>>(0)? < Some(record.changed_at.as_microsecond()) {
                journalled.states.push((StateKey(record.key), record.state));
            }
        }
        Ok(journalled)
    }
}
