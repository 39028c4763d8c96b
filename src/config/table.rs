//! Reads one TOML table. A wrong value is reported and read as absent.

use std::fmt::Display;
use std::ops::{Deref, DerefMut, RangeInclusive};
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use iwf_adapters::Settings;
use sha2::{Digest, Sha256};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::faults::{Place, Report, nearest, suggestion};
use super::source::{Source, read_secret_file};
use super::values;

type Value<'a> = &'a Spanned<DeValue<'a>>;

const SECRET_FORMS: [&str; 3] = ["", "_file", "_env"];

pub(super) struct Table<'a> {
    pub source: &'a Source,
    pub report: &'a Report,
    entries: &'a DeTable<'a>,
    start: usize,
    asked: Vec<&'static str>,
    secrets: Vec<(&'static str, Option<String>)>,
    /// Faults about absent keys. They wait, because a misspelt key would explain them.
    absent: Vec<(&'static str, String, String)>,
    judges_keys: bool,
    faults_before: usize,
}

impl<'a> Table<'a> {
    /// Lets `read` ask for the keys that it knows, and reports the others.
    pub fn read<T>(
        source: &'a Source,
        report: &'a Report,
        (entries, start): (&'a DeTable<'a>, usize),
        read: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let (asked, secrets, absent) = Default::default();
        let (judges_keys, faults_before) = (true, report.fault_count());
        let mut table = Self {
            source,
            report,
            entries,
            start,
            asked,
            secrets,
            absent,
            judges_keys,
            faults_before,
        };
        let value = read(&mut table);
        table.finish();
        value
    }

    fn finish(mut self) {
        let is_known = |key: &str| {
            let stem = key.strip_suffix("_file").or(key.strip_suffix("_env"));
            self.asked.contains(&key) || self.secrets.iter().any(|(name, _)| Some(*name) == stem)
        };
        for key in self.entries.keys().filter(|key| self.judges_keys && !is_known(key.get_ref())) {
            let (name, place) = (key.get_ref(), self.source.place(key.span().start));
            let meant = nearest(name, self.asked.iter().copied());
            self.absent.retain(|(absent, ..)| Some(*absent) != meant);
            let remedy = suggestion(name, &self.asked, "remove it");
            self.report.fault(&place, format!("unknown key `{name}`"), remedy);
        }
        for (_, problem, remedy) in &self.absent {
            self.report.fault(&self.place(), problem, remedy);
        }
    }

    /// For a table whose keys cannot be known, after a fault that says why.
    pub fn skip_the_rest(&mut self) {
        self.judges_keys = false;
    }

    /// Whether there is a key that looks like a slip for `key`.
    pub fn misspells(&self, key: &str) -> bool {
        let is_slip = |written: &str| {
            written != key && !self.asked.contains(&written) && nearest(written, [key]).is_some()
        };
        self.entries.keys().any(|written| is_slip(written.get_ref()))
    }

    /// Whether a fault has been reported since this table began.
    pub fn has_faults(&self) -> bool {
        self.report.fault_count() > self.faults_before
    }

    pub fn place(&self) -> Place {
        self.source.place(self.start)
    }

    /// The line of `key`, or the table's if it is absent.
    pub fn place_of(&self, key: &str) -> Place {
        self.source
            .place(self.given(key).next().map_or(self.start, |(_, value)| value.span().start))
    }

    pub fn note(&self, key: &str, problem: impl Display, remedy: impl Display) {
        self.report.note(&self.place_of(key), problem, remedy);
    }

    /// The values of `key`, `key_file` and `key_env`, each with its suffix.
    fn given(&self, key: &str) -> impl Iterator<Item = (&'static str, Value<'a>)> {
        let entries = self.entries;
        SECRET_FORMS.into_iter().filter_map(move |suffix| match suffix {
            "" => Some((suffix, entries.get(key)?)),
            _ => Some((suffix, entries.get(format!("{key}{suffix}").as_str())?)),
        })
    }

    fn value(&mut self, key: &'static str) -> Option<Value<'a>> {
        if !self.asked.contains(&key) {
            self.asked.push(key);
        }
        self.entries.get(key)
    }

    /// Passes `read` on, and reports `value` if there is none. The value may be a secret.
    fn expect<T>(&self, key: &str, value: Value<'_>, read: Option<T>, form: &str) -> Option<T> {
        if read.is_none() {
            let problem = format!("`{key}` cannot take this {}", value.get_ref().type_str());
            self.report.fault(&self.source.place(value.span().start), problem, form);
        }
        read
    }

    fn string(&self, key: &str, value: Value<'_>) -> Option<String> {
        let text = value.get_ref().as_str().map(str::to_owned);
        let text = text.or_else(|| Some(integer(value.get_ref())?.to_string()));
        self.expect(key, value, text, "write text in double quotes")
    }

    /// An array's items, or a single value as a list of one.
    fn items(&mut self, key: &'static str) -> Option<Vec<Value<'a>>> {
        let value = self.value(key)?;
        Some(value.get_ref().as_array().map_or_else(|| vec![value], |items| items.iter().collect()))
    }

    fn nested<T>(
        &self,
        key: &str,
        value: Value<'a>,
        read: impl FnOnce(&mut Self) -> T,
    ) -> Option<T> {
        let form = format!("write a table: [{key}] on a line of its own, or {{ key = value }}");
        let entries = self.expect(key, value, value.get_ref().as_table(), &form)?;
        Some(Self::read(self.source, self.report, (entries, value.span().start), read))
    }

    pub fn table<T>(&mut self, key: &'static str, read: impl FnOnce(&mut Self) -> T) -> Option<T> {
        let value = self.value(key)?;
        self.nested(key, value, read)
    }

    /// Reads an absent table as an empty one, which gives every default.
    pub fn table_or_empty<T>(
        &mut self,
        key: &'static str,
        read: impl FnOnce(&mut Table<'_>) -> T,
    ) -> Option<T> {
        match self.value(key) {
            Some(value) => self.nested(key, value, read),
            None => {
                Some(Table::read(self.source, self.report, (&DeTable::new(), self.start), read))
            }
        }
    }

    /// Reads an array of tables, and keeps the results of those without a fault.
    pub fn tables<T>(
        &mut self,
        key: &'static str,
        mut read: impl FnMut(&mut Self) -> Option<T>,
    ) -> Vec<T> {
        let items = self.items(key).unwrap_or_default();
        items.into_iter().filter_map(|item| self.nested(key, item, &mut read)?).collect()
    }

    /// The good items of a list, each with its line.
    pub fn list<T, E: Display>(
        &mut self,
        key: &'static str,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> Option<Vec<(T, Place)>> {
        let items = self.items(key)?;
        let read =
            |item| Some((self.parse(key, item, &parse)?, self.source.place(item.span().start)));
        Some(items.into_iter().filter_map(read).collect())
    }

    /// The good items of a list.
    pub fn values<T, E: Display>(
        &mut self,
        key: &'static str,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> Option<Vec<T>> {
        Some(self.list(key, parse)?.into_iter().map(|(item, _)| item).collect())
    }

    /// Requires each of the keys, given with an example, once any of them is there.
    pub fn require_together(&mut self, keys: &[(&'static str, &str)]) {
        if keys.iter().any(|(key, _)| self.has(key)) {
            keys.iter().for_each(|(key, example)| self.require(key, example));
        }
    }

    /// Reports a list that is absent or empty.
    pub fn require_items(&mut self, key: &'static str, example: &str) {
        self.require(key, example);
        if self.items(key).is_some_and(|items| items.is_empty()) {
            self.fault(key, &format!("`{key}` is empty"), &format!("write {key} = {example}"));
        }
    }

    fn parse<T, E: Display>(
        &self,
        key: &str,
        value: Value<'_>,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> Option<T> {
        let report = |error| {
            let place = self.source.place(value.span().start);
            self.report.fault(&place, error, format!("correct `{key}`"));
        };
        parse(self.string(key, value)?.trim()).map_err(report).ok()
    }

    pub fn parsed_with<T, E: Display>(
        &mut self,
        key: &'static str,
        parse: impl Fn(&str) -> Result<T, E>,
    ) -> Option<T> {
        let value = self.value(key)?;
        self.parse(key, value, parse)
    }

    pub fn parsed<T: FromStr<Err: Display>>(&mut self, key: &'static str) -> Option<T> {
        self.parsed_with(key, str::parse)
    }

    pub fn required<T: FromStr<Err: Display>>(
        &mut self,
        key: &'static str,
        example: &str,
    ) -> Option<T> {
        self.require(key, &format!("{example:?}"));
        self.parsed(key)
    }

    /// A name that people read. An empty one is absent.
    pub fn label(&mut self, key: &'static str) -> Option<String> {
        self.parsed_with(key, values::label).flatten()
    }

    /// A `name` that must be there.
    pub fn name(&mut self, example: &str) -> Option<String> {
        self.require("name", &format!("{example:?}"));
        self.parsed_with("name", |text| values::label(text)?.ok_or("the name is empty".to_owned()))
    }

    pub fn path(&mut self, key: &'static str) -> Option<PathBuf> {
        let source = self.source;
        self.parsed_with(key, |text| values::path(text).map(|path| source.resolve(path)))
    }

    /// A directory to write in, which need not exist yet.
    pub fn directory(&mut self, key: &'static str) -> Option<PathBuf> {
        let path = self.path(key)?;
        if let Some(file) = path.ancestors().find(|part| part.is_file()) {
            self.fault(key, &format!("{} is a file", file.display()), "name a directory");
        }
        Some(path)
    }

    pub fn float(&mut self, key: &'static str, range: RangeInclusive<f64>) -> Option<f64> {
        let value = self.value(key)?;
        let number = match value.get_ref() {
            DeValue::Float(number) => number.as_str().parse().ok(),
            other => integer(other).map(|number| number as f64),
        };
        let number = self.expect(key, value, number, "write a number without quotes")?;
        self.within(key, number, &range, f64::to_string)
    }

    pub fn duration_in(
        &mut self,
        key: &'static str,
        range: RangeInclusive<Duration>,
    ) -> Option<Duration> {
        let duration = self.parsed_with(key, values::duration)?;
        self.within(key, duration, &range, values::written_duration)
    }

    fn within<T: PartialOrd>(
        &mut self,
        key: &'static str,
        value: T,
        range: &RangeInclusive<T>,
        show: fn(&T) -> String,
    ) -> Option<T> {
        if range.contains(&value) {
            return Some(value);
        }
        let remedy = format!("use {} to {}", show(range.start()), show(range.end()));
        self.fault(key, &format!("`{key}` is out of range at {}", show(&value)), &remedy);
        None
    }

    /// Reports an ID such as `0x12AF`, whose decimal digits an MDC link would read as hex.
    pub fn refuse_hex(&mut self, key: &'static str) -> bool {
        let number = self.value(key).and_then(|value| value.get_ref().as_integer());
        let is_hex = number.is_some_and(|number| number.radix() != 10);
        if is_hex {
            let remedy = "write the ID as the radio shows it, such as 109000, or \"12AF\" for MDC";
            self.fault(key, &format!("`{key}` has a prefix such as 0x"), remedy);
        }
        is_hex
    }

    /// A hash of all values but those of `except`, with the secrets that files and variables gave.
    pub fn fingerprint(&self, except: &[&str]) -> [u8; 32] {
        let mut hash = Sha256::new();
        let written = self.entries.iter().filter(|(key, _)| !except.contains(&&**key.get_ref()));
        let written =
            written.map(|(key, value)| (&**key.get_ref(), self.source.text.get(value.span())));
        let secrets = self.secrets.iter().map(|(key, secret)| (*key, secret.as_deref()));
        for (key, value) in written.chain(secrets) {
            hash.update(format!("{key}={value:?}\n"));
        }
        hash.finalize().into()
    }

    /// No fault here shows the value, in case the secret itself was put under `_file` or `_env`.
    fn read_secret(&mut self, key: &'static str) -> Option<String> {
        let given: Vec<_> = self.given(key).collect();
        let (suffix, value) = *given.first()?;
        let name = format!("{key}{suffix}");
        let written = self.string(&name, value)?;
        let secret = match suffix {
            _ if given.len() > 1 => Err((
                format!("`{key}` is given in more than one way"),
                format!("keep one of `{key}`, `{key}_file` and `{key}_env`"),
            )),
            "_file" => {
                let path = self.resolve(&written);
                read_secret_file(&path).map_err(|error| {
                    let problem = format!("cannot read the file that `{name}` names: {error}");
                    (problem, "give the path of a text file, relative to this one".to_owned())
                })
            }
            "_env" => std::env::var(&written).map(|text| text.trim().to_owned()).map_err(|_| {
                let problem = format!("the environment variable that `{name}` names is not set");
                (problem, "set it for the gateway, and for `iwf check`".to_owned())
            }),
            _ => Ok(written),
        };
        let empty = || (format!("`{name}` gives an empty secret"), "supply one".to_owned());
        secret
            .and_then(|secret| if secret.is_empty() { Err(empty()) } else { Ok(secret) })
            .map_err(|(problem, remedy)| self.fault(key, &problem, &remedy))
            .ok()
    }
}

fn integer(value: &DeValue<'_>) -> Option<i64> {
    let number = value.as_integer()?;
    i64::from_str_radix(number.as_str(), number.radix()).ok()
}

impl Settings for Table<'_> {
    fn has(&mut self, key: &'static str) -> bool {
        self.value(key).is_some() || self.given(key).next().is_some()
    }

    fn text(&mut self, key: &'static str) -> Option<String> {
        let value = self.value(key)?;
        self.string(key, value)
    }

    fn hex_text(&mut self, key: &'static str) -> Option<String> {
        let value = self.value(key)?;
        let is_hex = value.get_ref().as_integer().is_some_and(|number| number.radix() == 16);
        let number = integer(value.get_ref()).filter(|_| is_hex);
        number.map(|number| format!("{number:X}")).or_else(|| self.string(key, value))
    }

    fn texts(&mut self, key: &'static str) -> Option<Vec<String>> {
        let items = self.items(key)?;
        items.into_iter().map(|item| self.string(key, item)).collect()
    }

    fn integer(&mut self, key: &'static str, range: RangeInclusive<i64>) -> Option<i64> {
        let value = self.value(key)?;
        let quoted = || value.get_ref().as_str()?.trim().parse().ok();
        let form = format!("write a whole number from {} to {}", range.start(), range.end());
        let number = self.expect(key, value, integer(value.get_ref()).or_else(quoted), &form)?;
        self.within(key, number, &range, i64::to_string)
    }

    fn flag(&mut self, key: &'static str) -> Option<bool> {
        let value = self.value(key)?;
        self.expect(key, value, value.get_ref().as_bool(), "write true or false, without quotes")
    }

    fn duration(&mut self, key: &'static str) -> Option<Duration> {
        self.duration_in(key, Duration::ZERO..=values::DAY)
    }

    fn secret(&mut self, key: &'static str) -> Option<String> {
        self.value(key);
        let secret = self.read_secret(key);
        self.secrets.push((key, secret.clone()));
        secret
    }

    fn resolve(&self, path: &str) -> PathBuf {
        self.source.resolve(path)
    }

    fn fault(&mut self, key: &'static str, problem: &str, remedy: &str) {
        if self.has(key) {
            self.report.fault(&self.place_of(key), problem, remedy);
        } else if self.absent.iter().all(|(reported, ..)| *reported != key) {
            self.absent.push((key, problem.to_owned(), remedy.to_owned()));
        }
    }
}

/// Lends every table the readers that link kinds use, such as `choice` and `require`.
impl<'a> Deref for Table<'a> {
    type Target = dyn Settings + 'a;

    fn deref(&self) -> &Self::Target {
        self
    }
}

impl DerefMut for Table<'_> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        self
    }
}
