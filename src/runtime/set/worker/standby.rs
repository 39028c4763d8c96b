//! A standby's part: passing on what it has, following the active gateway, and taking over.

use std::time::Instant;

use super::{Outcome, Role, Worker};
use crate::runtime::set::{Duty, Report};
use crate::store::postgres::{Database, Lease, Letter};
use crate::store::{Records, Replica};

impl Worker {
    pub(super) async fn stand_by(&mut self, database: &Database) -> Outcome {
        let (holder, length) = (self.brief.holder, self.brief.settings.lease);
        self.hand_in(database).await?;
        let lease = database.lease(holder).await?;
        self.follow(database, &lease).await?;

        let asked_at = Instant::now();
        if lease.active.is_none()
            && asked_at >= self.acquire_from
            && !self.is_leaving
            && let Some(epoch) = database.acquire(holder, &self.brief.node, length).await?
        {
            // Nobody else can write now, so this reading is the last.
            self.follow(database, &database.lease(holder).await?).await?;
            let (replica, _) = self.replica.take().unwrap_or_default();
            self.role = Role::Active(epoch);
            let duty = self.hold_from(asked_at);
            self.tell(Report::Serve(replica.into_snapshot(), duty)).await;
            return Ok(());
        }
        self.role = Role::Standby;
        self.tell(Report::Untaken(lease.first_untaken)).await;
        self.tell(Report::Duty(Duty::Standby { active: lease.active })).await;
        Ok(())
    }

    async fn hand_in(&mut self, database: &Database) -> Outcome {
        let holder = self.brief.holder;
        let post = async |records: &Records| {
            database.post(holder, &Letter::Journal(records.clone())).await.map(|()| true)
        };
        // Only a gateway that has served, or has just started, can owe anything.
        if self.replica.is_none() {
            self.pay_audit(database).await?;
            self.pay_records(&post).await?;
        }
        if let Some((records, audit)) = &self.stray {
            database.append_missing(audit).await?;
            post(records).await?;
            self.stray = None;
        }
        if let Some(events) = &self.relay {
            let aged = events.iter().map(|(at, heard)| (at.elapsed(), heard.clone()));
            database.post(holder, &Letter::Overheard(aged.collect())).await?;
            self.relay = None;
            self.tell(Report::Relayed).await;
        }
        Ok(())
    }

    /// Brings the replica, and its copy in the journal, up to the lease's version.
    async fn follow(&mut self, database: &Database, lease: &Lease) -> Outcome {
        let known = self.replica.as_ref().map(|(_, version)| *version);
        let since = known.filter(|known| (lease.pruned..=lease.version).contains(known));
        if since == Some(lease.version) {
            return Ok(());
        }
        let records = database.records(since).await?;
        let copying = self.in_journal(|journal| match since {
            Some(_) => journal.copy(&records),
            None => journal.replace_copy(&records),
        });
        copying.await.ok();
        let earlier = self.replica.take().filter(|_| since.is_some());
        let mut replica = earlier.map_or_else(Replica::default, |(replica, _)| replica);
        replica.apply(records);
        self.replica = Some((replica, lease.version));
        Ok(())
    }
}
