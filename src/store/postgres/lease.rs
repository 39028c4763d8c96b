//! Who is active. The lease runs on the database's clock, and its epoch fences every write.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Database, Outcome, Version, storable};

/// One run of one gateway.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Holder(pub i64);

/// Counts the grants of the lease. A write under any but the latest does nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Epoch(pub(super) i64);

#[derive(Debug, Clone, Default)]
pub struct Lease {
    /// The name of the gateway that holds it, if another does.
    pub active: Option<String>,
    pub version: Version,
    /// A copy older than this has missed a deletion.
    pub pruned: Version,
    /// The first of the asker's radio events that no active gateway has taken yet.
    pub first_untaken: Option<i64>,
}

const LOOK: &str = "
    SELECT CASE WHEN expires_at > clock_timestamp() AND holder <> $1 THEN node END, version, pruned,
           (SELECT min(serial) FROM inbox WHERE sender = $1)
    FROM lease";
const ACQUIRE: &str = "
    UPDATE lease SET epoch = epoch + 1, holder = $1, node = $3,
                     expires_at = clock_timestamp() + make_interval(secs => $2)
    WHERE expires_at <= clock_timestamp() OR holder = $1 RETURNING epoch";
const RESUME: &str = "
    UPDATE lease SET epoch = epoch + 1, expires_at = clock_timestamp() + make_interval(secs => $2)
    WHERE holder = $1 RETURNING epoch";
const RENEW: &str = "
    UPDATE lease SET expires_at = clock_timestamp() + make_interval(secs => $2)
    WHERE epoch = $1 RETURNING epoch";
const RELEASE: &str = "
    UPDATE lease SET epoch = epoch + 1, holder = NULL, node = NULL, expires_at = '-infinity'
    WHERE holder = $1";

impl Database {
    pub async fn lease(&self, asker: Holder) -> Outcome<Lease> {
        let rows = self.query(LOOK, &[&asker.0]).await?;
        let Some(row) = rows.first() else { return Ok(Lease::default()) };
        Ok(Lease {
            active: row.try_get(0)?,
            version: Version(row.try_get(1)?),
            pruned: Version(row.try_get(2)?),
            first_untaken: row.try_get(3)?,
        })
    }

    /// Takes the lease unless another holds it.
    pub async fn acquire(
        &self,
        holder: Holder,
        node: &str,
        length: Duration,
    ) -> Outcome<Option<Epoch>> {
        epoch_of(&self.query(ACQUIRE, &[&holder.0, &length.as_secs_f64(), &storable(node)]).await?)
    }

    /// Goes on over a new connection, if nobody else has held the lease meanwhile. The new epoch
    /// fences whatever the old connection still has on its way.
    pub async fn resume(&self, holder: Holder, length: Duration) -> Outcome<Option<Epoch>> {
        epoch_of(&self.query(RESUME, &[&holder.0, &length.as_secs_f64()]).await?)
    }

    /// Says whether the lease is still held.
    pub async fn renew(&self, epoch: Epoch, length: Duration) -> Outcome<bool> {
        Ok(!self.query(RENEW, &[&epoch.0, &length.as_secs_f64()]).await?.is_empty())
    }

    pub async fn release(&self, holder: Holder) -> Outcome<()> {
        self.query(RELEASE, &[&holder.0]).await.map(drop)
    }
}

fn epoch_of(rows: &[tokio_postgres::Row]) -> Outcome<Option<Epoch>> {
    Ok(rows.first().map(|row| row.try_get(0).map(Epoch)).transpose()?)
}
