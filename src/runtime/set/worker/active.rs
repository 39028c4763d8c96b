//! The active gateway's part: commits, the lease, the inbox and old history.

use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::{Outcome, Role, Worker};
use crate::runtime::keeper::{EXPIRY_INTERVAL, StoreReport, horizon};
use crate::runtime::set::{Duty, Mail, Report};
use crate::store::Records;
use crate::store::postgres::{Database, Epoch, Letter};

const RENEWALS_PER_LEASE: u32 = 6;

impl Worker {
    /// Each of these says whether the lease is still held.
    pub(super) async fn lead(
        &mut self,
        database: &Database,
        epoch: Epoch,
        is_tick: bool,
    ) -> Outcome<bool> {
        if !self.renew(database, epoch).await? || !self.store(database, epoch).await? {
            return Ok(false);
        }
        let was_busy = matches!(self.delivered, Some((_, true)));
        if let Some((letters, true)) = &self.delivered {
            database.discard(letters).await?;
            self.delivered = None;
        }
        if self.delivered.is_none() && (is_tick || was_busy) {
            self.deliver(database).await?;
        }
        if Instant::now() >= self.expire_at {
            let horizon = horizon(&self.brief.config.borrow());
            // Set first, so that an expiry that fails does not fail the next connection too.
            self.expire_at = Instant::now() + EXPIRY_INTERVAL;
            if database.expire(epoch, horizon).await? {
                self.expire_at = Instant::now() + super::TICK;
            }
        }
        Ok(true)
    }

    async fn renew(&mut self, database: &Database, epoch: Epoch) -> Outcome<bool> {
        let (asked_at, length) = (Instant::now(), self.brief.settings.lease);
        if asked_at < self.renewed_at.0 + length / RENEWALS_PER_LEASE {
            return Ok(true);
        }
        let is_held = database.renew(epoch, length).await?;
        if is_held {
            let duty = self.hold_from(asked_at);
            self.tell(Report::Duty(duty)).await;
        }
        Ok(is_held)
    }

    /// The database starts the lease after it is asked to, so it never ends sooner there than here.
    pub(super) fn hold_from(&mut self, asked_at: Instant) -> Duty {
        let since = Timestamp::now().checked_sub(asked_at.elapsed()).unwrap_or_default();
        self.renewed_at = (asked_at, since);
        Duty::Active { until: asked_at + self.brief.settings.lease }
    }

    async fn store(&mut self, database: &Database, epoch: Epoch) -> Outcome<bool> {
        let Some((changes, was_tried)) = &mut self.commit else { return Ok(true) };
        let records = Records::of(changes, Timestamp::now());
        let is_held = match std::mem::replace(was_tried, true) {
            false => database.commit(epoch, &records, &changes.audit).await?,
            true => {
                database.append_missing(&changes.audit).await?;
                database.commit(epoch, &records, &[]).await?
            }
        };
        if is_held {
            self.commit = None;
            self.send(StoreReport::Committed(Ok(()))).await;
            self.in_journal(|journal| journal.copy(&records)).await.ok();
        }
        Ok(is_held)
    }

    async fn deliver(&mut self, database: &Database) -> Outcome {
        let (mut ids, mut mail) = (Vec::new(), Vec::new());
        let asked_at = Instant::now();
        let letters = database.letters().await?;
        // A time that is too late can only repeat an alert. One too early could lose it.
        let now = Instant::now();
        let ago = |age: Duration| now.checked_sub(age).unwrap_or(asked_at);
        for (id, waited, letter) in letters {
            ids.push(id);
            match letter {
                Some(Letter::Overheard(events)) => {
                    mail.extend(events.into_iter().map(|(age, mut heard)| {
                        heard.doubt += now - asked_at;
                        Mail::Overheard(ago(waited.saturating_add(age)), heard)
                    }));
                }
                Some(Letter::Journal(records)) => {
                    mail.push(Mail::Journal(database.compare(records).await?));
                    // The next is compared with what this one leaves in the database.
                    break;
                }
                None => {}
            }
        }
        if !ids.is_empty() {
            self.delivered = Some((ids, false));
            self.tell(Report::Mail(mail)).await;
        }
        Ok(())
    }

    /// Goes on as before if nobody has taken over, first writing what the journal has kept.
    pub(super) async fn resume(&mut self, database: &Database) -> Outcome {
        let (asked_at, length) = (Instant::now(), self.brief.settings.lease);
        if let Some(epoch) = database.resume(self.brief.holder, length).await? {
            let write = async |records: &Records| {
                Ok(database.commit(epoch, records, &[]).await?
                    && database.renew(epoch, length).await?)
            };
            if self.pay_records(write).await? {
                self.pay_audit(database).await?;
                self.role = Role::Active(epoch);
                let duty = self.hold_from(asked_at);
                self.tell(Report::Duty(duty)).await;
                return Ok(());
            }
        }
        self.step_down().await;
        Ok(())
    }
}
