//! `iwf history`: past alerts and the audit trail, read from the store, running or not.

use std::io;
use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::path::PathBuf;

use jiff::civil::{Date, DateTime};
use jiff::{Span, Timestamp, ZonedDateTime};

use super::cancel::alert_id;
use super::check::counted;
use super::decode::note;
use super::listing::{Form, FormArguments, Listed, Listing};
use super::{Failure, output, remote};
use crate::procedures::AlertId;
use crate::store::{AlertSearch, AuditSearch, History, HistoryError};

/// How many alerts a table shows unless told. Exports have no such limit.
const TABLE_ROWS: usize = 100;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// Words that must all occur: part of an alias, an ID, a group or a note
    #[arg(value_name = "WORD")]
    words: Vec<String>,
    #[command(flatten)]
    store: StoreArguments,
    /// From this time: 2026-03-01, "2026-03-01 14:30", 2026-03-01T14:30Z, or 12h or 7d ago
    #[arg(long, value_name = "TIME", value_parser = |text: &str| time(text, &ZonedDateTime::now(), 0))]
    since: Option<Timestamp>,
    /// Up to this time. A date counts to its end
    #[arg(long, value_name = "TIME", value_parser = |text: &str| time(text, &ZonedDateTime::now(), 1))]
    until: Option<Timestamp>,
    /// Print the timeline of this alert
    #[arg(long, value_name = "ID", value_parser = alert_id)]
    alert: Option<AlertId>,
    /// Print the audit trail, oldest first
    #[arg(long)]
    audit: bool,
    /// Print no more than this many [default: 100 in a table of alerts, otherwise all]
    #[arg(long, value_name = "N")]
    limit: Option<NonZeroUsize>,
    #[command(flatten)]
    form: FormArguments,
}

#[derive(Debug, clap::Args)]
#[group(required = true, multiple = false)]
pub struct StoreArguments {
    /// The gateway's configuration, which names its store
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The data folder of a SQLite store
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
}

impl StoreArguments {
    pub fn open(&self) -> Result<History, Failure> {
        Ok(match &self.config {
            Some(path) => History::of(&remote::load(path, "--data-dir")?)?,
            None => History::open(&self.data_dir.clone().unwrap_or_default())?,
        })
    }
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let &Arguments { since, until, alert, audit, .. } = arguments;
    let history = arguments.store.open()?;
    let (text, form) = (arguments.words.join(" "), arguments.form.form());
    let limit = arguments.limit.map(NonZeroUsize::get);
    if let Some(id) = alert {
        history.alert(id)?.ok_or_else(|| format!("the history has no alert {id}"))?;
    }
    if audit || alert.is_some() {
        let search = AuditSearch { alert, text, since, until, after: 0 };
        return list(form, limit, |visit| history.audit(&search, visit));
    }
    let search = AlertSearch { text, since, until, before: None };
    let limit = limit.or((form == Form::Table).then_some(TABLE_ROWS));
    let mut damaged = 0;
    list(form, limit, |visit| history.alerts(&search, visit).map(|count| damaged = count))?;
    match damaged {
        0 => Ok(()),
        _ => {
            Err(format!("left out {}; look in a backup", counted(damaged, "damaged alert")).into())
        }
    }
}

fn list<T: Listed>(
    form: Form,
    limit: Option<usize>,
    search: impl FnOnce(&mut dyn FnMut(T) -> ControlFlow<()>) -> Result<(), HistoryError>,
) -> Result<(), Failure> {
    let mut has_more = false;
    output::print(|out| {
        let mut listing = Listing::start(form, out)?;
        let mut written = Ok(());
        let searched = search(&mut |item| {
            has_more = Some(listing.count()) == limit;
            if !has_more {
                written = listing.add(&item);
            }
            if has_more || written.is_err() {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        });
        written.and(searched.map_err(io::Error::other))?;
        listing.finish("Nothing found.")
    })?;
    if has_more {
        note("There is more; raise --limit, or narrow the search.");
    }
    Ok(())
}

/// A bare date means the midnight that is `days_on` days after its start.
fn time(text: &str, now: &ZonedDateTime, days_on: i64) -> Result<Timestamp, &'static str> {
    let text = text.trim();
    let local = |time: DateTime| Ok(time.to_zoned_datetime(now.time_zone().clone())?.timestamp());
    let day = |date: Date| local(date.checked_add(Span::new().days(days_on))?.into());
    let ago = |span: Span| now.checked_sub(span.abs()).map(|time| time.timestamp());
    let read: Result<Timestamp, jiff::Error> = if text.contains(':') {
        text.parse().or_else(|_| text.parse().and_then(local))
    } else {
        text.parse().and_then(day).or_else(|_| text.parse().and_then(ago))
    };
    read.map_err(|_| "write 2026-03-01, \"2026-03-01 14:30\", 2026-03-01T14:30Z, 12h or 7d")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_local_unless_they_say_otherwise() {
        let now: ZonedDateTime = "2026-03-10T12:00+02:00[+02:00]".parse().unwrap();
        for (text, days_on, expected) in [
            ("2026-03-01", 0, "2026-02-28T22:00:00Z"),
            ("2026-03-01", 1, "2026-03-01T22:00:00Z"),
            ("2026-03-01 14:30", 1, "2026-03-01T12:30:00Z"),
            ("2026-03-01T14:30Z", 0, "2026-03-01T14:30:00Z"),
            ("90m", 0, "2026-03-10T08:30:00Z"),
            ("7d ago", 1, "2026-03-03T10:00:00Z"),
        ] {
            assert_eq!(time(text, &now, days_on).unwrap().to_string(), expected, "{text}");
        }
        for text in ["", "14:30", "01/03/2026", "2026-02-30", "7"] {
            assert!(time(text, &now, 0).is_err(), "{text}");
        }
    }
}
