//! Commits, and the expiry of old history.

use std::time::Duration;

use jiff::Timestamp;

use super::{Database, Epoch, Outcome, storable};
use crate::procedures::AuditEntry;
use crate::store::Records;

/// How long a removal is remembered, to be weighed against a journal that comes late.
const REMOVALS_KEPT: Duration = Duration::from_hours(7 * 24);

/// Without a row from `fence` nothing is written. Its lock makes a takeover wait for the commit.
const COMMIT: &str = "
    WITH fence AS (UPDATE lease SET version = version + 1 WHERE epoch = $1 RETURNING version),
    put_alerts AS (
        INSERT INTO alerts SELECT new.*, version FROM fence,
            unnest($2::text[], $3::text[], $4::text[], $5::int8[], $6::int8[], $7::bool[], $8::text[]) new
        ON CONFLICT (id) DO UPDATE SET group_id = excluded.group_id, closed_at = excluded.closed_at,
            live = excluded.live, record = excluded.record, version = excluded.version),
    put_states AS (
        INSERT INTO states SELECT DISTINCT ON (key) sha256(convert_to(key, 'UTF8')), new.*, version
        FROM fence, unnest($9::text[], $10::text[], $11::int8[]) new (key, record, changed_at)
        ON CONFLICT (digest) DO UPDATE SET record = excluded.record,
            changed_at = excluded.changed_at, version = excluded.version),
    append_audit AS (
        INSERT INTO audit (at, alert_id, operator, step, detail)
        SELECT at, alert_id, operator, step, detail FROM fence,
            unnest($12::int8[], $13::text[], $14::text[], $15::text[], $16::text[])
            WITH ORDINALITY new (at, alert_id, operator, step, detail, place)
        ORDER BY place)
    SELECT version FROM fence";
const APPEND_MISSING: &str = "
    INSERT INTO audit (at, alert_id, operator, step, detail)
    SELECT at, alert_id, operator, step, detail
    FROM unnest($1::int8[], $2::text[], $3::text[], $4::text[], $5::text[])
        WITH ORDINALITY new (at, alert_id, operator, step, detail, place)
    WHERE NOT EXISTS (
        SELECT FROM audit old WHERE old.at = new.at AND old.step = new.step
            AND old.detail = new.detail AND old.alert_id IS NOT DISTINCT FROM new.alert_id OFFSET 0)
    ORDER BY place";

// Each takes a few rows, so that an alert's commit never waits long behind it.
const EXPIRE_RECORDS: &str = "
    WITH old_alerts AS (
        DELETE FROM alerts WHERE id = ANY (ARRAY(
            SELECT id FROM alerts WHERE NOT live AND closed_at < $2 ORDER BY closed_at LIMIT 200))
        AND NOT live AND EXISTS (SELECT FROM lease WHERE epoch = $1) RETURNING version),
    old_states AS (
        DELETE FROM states WHERE digest = ANY (ARRAY(
            SELECT digest FROM states WHERE record IS NULL AND changed_at < $3 LIMIT 1000))
        AND record IS NULL AND EXISTS (SELECT FROM lease WHERE epoch = $1) RETURNING version),
    gone AS (SELECT version FROM old_alerts UNION ALL SELECT version FROM old_states)
    UPDATE lease SET pruned = greatest(pruned, (SELECT max(version) FROM gone)), horizon = $2
    RETURNING EXISTS (SELECT FROM gone)";
const EXPIRE_AUDIT: &str = "
    DELETE FROM audit WHERE sequence = ANY (ARRAY(
        SELECT sequence FROM audit
        WHERE at < $2 AND NOT EXISTS (SELECT FROM alerts WHERE id = alert_id) ORDER BY at LIMIT 1000))
    AND EXISTS (SELECT FROM lease WHERE epoch = $1) RETURNING true";

/// Lines of the audit trail, column by column.
struct Lines {
    at: Vec<i64>,
    alert: Vec<Option<String>>,
    operator: Vec<Option<String>>,
    step: Vec<String>,
    detail: Vec<String>,
}

impl Lines {
    fn of(audit: &[AuditEntry]) -> Self {
        Self {
            at: column(audit, |entry| entry.at.as_microsecond()),
            alert: column(audit, |entry| entry.alert.map(String::from)),
            operator: column(audit, |entry| entry.operator.as_deref().map(storable)),
            step: column(audit, |entry| storable(&entry.step)),
            detail: column(audit, |entry| storable(&entry.detail)),
        }
    }
}

pub(super) fn column<Row, Value>(rows: &[Row], value: impl Fn(&Row) -> Value) -> Vec<Value> {
    rows.iter().map(value).collect()
}

impl Database {
    /// Writes everything or, if the epoch has passed, nothing. Says which.
    pub async fn commit(
        &self,
        epoch: Epoch,
        Records { alerts, states }: &Records,
        audit: &[AuditEntry],
    ) -> Outcome<bool> {
        let lines = Lines::of(audit);
        let alert_records = alerts.iter().map(serde_json::to_string);
        let state_records =
            states.iter().map(|it| it.state.as_ref().map(serde_json::to_string).transpose());
        let rows = self
            .query_for(
                alerts.len() + states.len() + audit.len(),
                COMMIT,
                &[
                    &epoch.0,
                    &column(alerts, |alert| alert.id.to_string()),
                    &column(alerts, |alert| storable(alert.user.as_str())),
                    &column(alerts, |alert| alert.group.as_ref().map(|it| storable(it.as_str()))),
                    &column(alerts, |alert| alert.opened_at.as_microsecond()),
                    &column(alerts, |alert| alert.closed_at.map(Timestamp::as_microsecond)),
                    &column(alerts, |alert| alert.is_live()),
                    &alert_records.collect::<Result<Vec<_>, _>>()?,
                    &column(states, |state| storable(&state.key)),
                    &state_records.collect::<Result<Vec<_>, _>>()?,
                    &column(states, |state| state.changed_at.as_microsecond()),
                    &lines.at,
                    &lines.alert,
                    &lines.operator,
                    &lines.step,
                    &lines.detail,
                ],
            )
            .await?;
        Ok(!rows.is_empty())
    }

    /// Adds the lines that the trail lacks. It overwrites nothing, so any gateway may.
    pub async fn append_missing(&self, audit: &[AuditEntry]) -> Outcome<()> {
        let Lines { at, alert, operator, step, detail } = Lines::of(audit);
        self.query_for(audit.len(), APPEND_MISSING, &[&at, &alert, &operator, &step, &detail])
            .await
            .map(drop)
    }

    /// Removes some of the history from before `horizon`, and says whether more remains.
    /// Nothing of a live alert is removed.
    pub async fn expire(&self, epoch: Epoch, horizon: Option<Timestamp>) -> Outcome<bool> {
        let horizon = horizon.map_or(0, Timestamp::as_microsecond);
        let removals = (Timestamp::now() - REMOVALS_KEPT).as_microsecond();
        let records =
            self.query_for(1200, EXPIRE_RECORDS, &[&epoch.0, &horizon, &removals]).await?;
        let lines = self.query_for(1000, EXPIRE_AUDIT, &[&epoch.0, &horizon]).await?;
        Ok(!lines.is_empty() || records.first().map_or(Ok(false), |row| row.try_get(0))?)
    }
}
