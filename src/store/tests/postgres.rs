use std::path::Path;
use std::time::Duration;

use super::cluster::Cluster;
use super::*;
use crate::config::{self, Config};
use crate::store::postgres::{Database, DatabaseError, Epoch, Holder};
use crate::store::{Records, Replica};

const LONG: Duration = Duration::from_hours(1);
const FIRST: Holder = Holder(1);
const SECOND: Holder = Holder(2);

suite!(
    #[ignore = "needs PostgreSQL"]
    Set
);

struct Set {
    cluster: Cluster,
    config: Config,
}

impl Set {
    /// Runs `work` as the active gateway.
    fn lead<T>(
        &self,
        work: impl AsyncFnOnce(&Database, Epoch) -> Result<T, DatabaseError>,
    ) -> Result<T, DatabaseError> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(async {
            let settings = self.config.store.as_ref().unwrap();
            let database = Database::open(settings, Duration::from_secs(30)).await?;
            let epoch = database.acquire(FIRST, "first", LONG).await?.unwrap();
            work(&database, epoch).await
        })
    }
}

impl Engine for Set {
    const REFUSE_AUDIT: &str = "ALTER TABLE audit ADD CHECK (false)";
    const SET_FORMAT_99: &str = "UPDATE lease SET format = 99";

    fn new() -> Self {
        let cluster = Cluster::start(&[]);
        let text = format!("gateway.domain = 'iwf.example.org'\nstore.url = '{}'", cluster.url());
        Self { cluster, config: config::parse(&text, Path::new("iwf.toml")).unwrap() }
    }

    fn commit(&self, changes: &Changes) -> Result<(), String> {
        let records = Records::of(changes, day(20));
        let is_written =
            self.lead(async |it, epoch| it.commit(epoch, &records, &changes.audit).await);
        is_written.map(|is_written| assert!(is_written)).map_err(|error| error.to_string())
    }

    fn expire(&self, horizon: Timestamp) -> bool {
        self.lead(async |database, epoch| database.expire(epoch, Some(horizon)).await).unwrap()
    }

    fn snapshot(&self) -> Snapshot {
        let mut replica = Replica::default();
        replica.apply(self.lead(async |database, _| database.records(None).await).unwrap());
        replica.into_snapshot()
    }

    fn history(&self) -> History {
        History::of(&self.config).unwrap()
    }

    fn execute(&self, sql: &str) -> Result<(), String> {
        self.cluster.sql(sql).map(drop)
    }

    fn column(&self, query: &str) -> Vec<String> {
        self.cluster.sql(query).unwrap()
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_former_active_gateway_can_write_nothing() {
    let (set, mut stale) = (Set::holding(&every_record()), every_record());
    stale.alerts.values_mut().for_each(|alert| close(alert, day(2)));
    stale.states.values_mut().for_each(|state| *state = None);
    let (records, audit) = (Records::of(&stale, day(2)), [entry(day(2), None, "stale")]);
    let take_over = async |database: &Database, epoch| {
        assert_eq!(database.acquire(SECOND, "second", LONG).await?, None);
        assert_eq!(database.lease(SECOND).await?.active.as_deref(), Some("first"));
        assert!(database.renew(epoch, Duration::ZERO).await?);
        assert!(database.acquire(SECOND, "second", LONG).await?.is_some());

        assert!(!database.commit(epoch, &records, &audit).await?);
        assert!(!database.renew(epoch, LONG).await?);
        assert_eq!(database.resume(FIRST, LONG).await?, None);
        database.release(FIRST).await?;
        assert_eq!(database.lease(FIRST).await?.active.as_deref(), Some("second"));
        database.release(SECOND).await
    };
    set.lead(take_over).unwrap();
    assert_keeps(&set.restored(), &format_1(), "");
    assert_eq!(set.column("SELECT count(*) FROM audit"), ["0"]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_follower_sees_each_closure_and_removal_or_learns_that_it_cannot() {
    let (set, mut later) = (Set::holding(&every_record()), every_record());
    later.alerts.values_mut().for_each(|alert| close(alert, day(2)));
    later.states.values_mut().for_each(|state| *state = None);
    let follow = async |database: &Database, epoch| {
        let (mut replica, known) = (Replica::default(), database.lease(SECOND).await?.version);
        replica.apply(database.records(None).await?);
        assert!(database.records(Some(known)).await?.is_empty());
        database.commit(epoch, &Records::of(&later, day(2)), &[]).await?;
        replica.apply(database.records(Some(known)).await?);
        assert_eq!(as_fixture(replica.into_snapshot()), json!({ "alerts": [], "states": {} }));

        assert!(database.lease(SECOND).await?.pruned <= known);
        database.expire(epoch, Some(day(3))).await?;
        assert!(database.lease(SECOND).await?.pruned > known);
        Ok(())
    };
    set.lead(follow).unwrap();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_journal_neither_repeats_the_trail_nor_undoes_a_later_change() {
    let audit = ["first", "second"].map(|detail| entry(day(1), None, detail));
    let mut set = Set::holding(&Changes { audit: audit[..1].into(), ..every_record() });
    set.cluster.crash();
    set.cluster.resume();
    let hand_in = async |database: &Database, _| {
        database.append_missing(&audit).await?;
        let taken = async |at| database.compare(Records::of(&every_record(), at)).await;
        Ok([taken(day(19)).await?.states.len(), taken(day(21)).await?.states.len()])
    };
    assert_eq!(set.lead(hand_in).unwrap(), [0, every_record().states.len()]);
    assert_eq!(set.column("SELECT detail FROM audit ORDER BY sequence"), ["first", "second"]);
}
