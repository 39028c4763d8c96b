//! Lists alerts or lines of the audit trail as a table, JSON or CSV.

use std::io::{self, Write};
use std::marker::PhantomData;

use jiff::Timestamp;
use serde::Serialize;

use super::output::{self, local_time, spreadsheet_cell, word};
use crate::procedures::AlertView;
use crate::store::AuditLine;

/// Without it, Excel reads UTF-8 as the machine's old code page.
const BYTE_ORDER_MARK: &str = "\u{FEFF}";

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Form {
    Table,
    Json,
    Csv,
}

#[derive(Debug, clap::Args)]
#[group(multiple = false)]
pub struct FormArguments {
    /// How to print [default: table]
    #[arg(long, ignore_case = true)]
    format: Option<Form>,
    /// Short for --format json: an array, as the API gives it
    #[arg(long)]
    json: bool,
    /// Short for --format csv: safe to open in a spreadsheet
    #[arg(long)]
    csv: bool,
}

impl FormArguments {
    pub fn form(&self) -> Form {
        match self {
            Self { json: true, .. } => Form::Json,
            Self { csv: true, .. } => Form::Csv,
            Self { format, .. } => format.unwrap_or(Form::Table),
        }
    }
}

/// A column's title, and how to fill it from a `T`.
type Column<T> = (&'static str, fn(&T) -> String);

pub trait Listed: Serialize + Sized + 'static {
    const TABLE: &[Column<Self>];
    const CSV: &[Column<Self>];
}

/// JSON and CSV are written as they come, so that an export of years needs no memory.
pub struct Listing<'a, T> {
    form: Form,
    out: &'a mut dyn Write,
    rows: Vec<Vec<String>>,
    count: usize,
    items: PhantomData<T>,
}

impl<'a, T: Listed> Listing<'a, T> {
    pub fn start(form: Form, out: &'a mut dyn Write) -> io::Result<Self> {
        match form {
            Form::Table => {}
            Form::Json => write!(out, "[")?,
            Form::Csv => {
                write!(out, "{BYTE_ORDER_MARK}")?;
                csv_line(out, T::CSV.iter().map(|(title, _)| (*title).to_owned()))?;
            }
        }
        Ok(Self { form, out, rows: Vec::new(), count: 0, items: PhantomData })
    }

    pub fn add(&mut self, item: &T) -> io::Result<()> {
        let cell = |(_, fill): &Column<T>| fill(item);
        let comma = if self.count > 0 { "," } else { "" };
        self.count += 1;
        match self.form {
            Form::Table => self.rows.push(T::TABLE.iter().map(cell).collect()),
            Form::Json => write!(self.out, "{comma}\n{}", output::json(item)?)?,
            Form::Csv => csv_line(self.out, T::CSV.iter().map(cell))?,
        }
        Ok(())
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn finish(self, when_empty: &str) -> io::Result<()> {
        let titles: Vec<_> = T::TABLE.iter().map(|(title, _)| *title).collect();
        match self.form {
            Form::Table if self.count == 0 => writeln!(self.out, "{when_empty}"),
            Form::Table => output::table(self.out, &titles, &self.rows),
            Form::Json => writeln!(self.out, "{}]", if self.count > 0 { "\n" } else { "" }),
            Form::Csv => Ok(()),
        }
    }
}

fn csv_line(out: &mut dyn Write, cells: impl Iterator<Item = String>) -> io::Result<()> {
    let mut line = csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(vec![]);
    line.write_record(cells)?;
    out.write_all(&line.into_inner().map_err(csv::IntoInnerError::into_error)?)
}

fn or_empty(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

/// A CSV cell that anyone but the gateway had a part in.
fn text(value: Option<impl ToString>) -> String {
    spreadsheet_cell(&or_empty(value))
}

fn utc(time: Option<Timestamp>) -> String {
    or_empty(time.map(|time| format!("{time:.3}")))
}

impl Listed for AlertView {
    const TABLE: &[Column<Self>] = &[
        ("ID", |alert| alert.id.to_string()),
        ("RAISED", |alert| local_time(alert.raised_at)),
        ("WHO", |alert| match &alert.alias {
            Some(alias) => format!("{alias} ({})", alert.user.short()),
            None => alert.user.short().to_owned(),
        }),
        ("GROUP", |alert| or_empty(alert.group.as_ref().map(|group| group.short()))),
        ("CAUSE", |alert| word(alert.cause)),
        ("STATE", |alert| word(alert.state)),
        ("ACKNOWLEDGED", |alert| alert.acknowledged.as_ref().map_or("no", |it| &it.by).to_owned()),
        ("POSITION", |alert| {
            or_empty(alert.lat.zip(alert.lon).map(|(lat, lon)| format!("{lat:.5},{lon:.5}")))
        }),
        ("NOTE", |alert| or_empty(alert.note.as_ref().or(reason(alert)))),
    ];
    const CSV: &[Column<Self>] = &[
        ("id", |alert| alert.id.to_string()),
        ("opened_at", |alert| utc(Some(alert.opened_at))),
        ("raised_at", |alert| utc(Some(alert.raised_at))),
        ("closed_at", |alert| utc(alert.closed_at)),
        ("state", |alert| word(alert.state)),
        ("cause", |alert| word(alert.cause)),
        ("emergencies", |alert| alert.emergencies.to_string()),
        ("user", |alert| text(Some(&alert.user))),
        ("alias", |alert| text(alert.alias.as_ref())),
        ("organization", |alert| text(alert.organization.as_ref())),
        ("group", |alert| text(alert.group.as_ref())),
        ("link", |alert| text(alert.radio.as_ref().map(|radio| &radio.link))),
        ("peer", |alert| text(alert.peer.as_ref())),
        ("lat", |alert| or_empty(alert.lat)),
        ("lon", |alert| or_empty(alert.lon)),
        ("members_reached", |alert| alert.members.reached.to_string()),
        ("members", |alert| alert.members.total.to_string()),
        ("radio_acknowledged", |alert| alert.radio_acknowledged.to_string()),
        ("acknowledged_by", |alert| text(alert.acknowledged.as_ref().map(|it| &it.by))),
        ("acknowledged_at", |alert| utc(alert.acknowledged.as_ref().map(|it| it.at))),
        ("failure", |alert| text(reason(alert))),
        ("cancelled_by", |alert| text(alert.cancelled_by.as_ref())),
        ("note", |alert| text(alert.note.as_ref())),
    ];
}

/// Why the alert or its cancel did not get through.
fn reason(alert: &AlertView) -> Option<&String> {
    let refusal = alert.cancel_refusal.as_ref().or(alert.refusal.as_ref());
    refusal.map(|refusal| &refusal.reason).or(alert.last_failure.as_ref())
}

impl Listed for AuditLine {
    const TABLE: &[Column<Self>] = &[
        ("TIME", |line| local_time(line.entry.at)),
        ("ALERT", |line| or_empty(line.entry.alert)),
        ("OPERATOR", |line| or_empty(line.entry.operator.as_ref())),
        ("STEP", |line| line.entry.step.clone()),
        ("DETAIL", |line| line.entry.detail.clone()),
    ];
    const CSV: &[Column<Self>] = &[
        ("sequence", |line| line.sequence.to_string()),
        ("at", |line| utc(Some(line.entry.at))),
        ("alert", |line| or_empty(line.entry.alert)),
        ("operator", |line| text(line.entry.operator.as_ref())),
        ("step", |line| text(Some(&line.entry.step))),
        ("detail", |line| text(Some(&line.entry.detail))),
    ];
}
