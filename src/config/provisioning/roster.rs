//! A CSV roster of radios.

use std::collections::HashMap;

use csv::StringRecord;
use iwf_adapters::{Technology, UnitId};

use super::cells::{self, Problem};
use super::columns::{Column, Rows, flag_named, meant_by};
use crate::config::faults::{Place, Report, suggestion};
use crate::config::flags::{FLAGS, overwrite};
use crate::config::sections::groups::Groups;
use crate::config::source::Source;
use crate::config::{Directory, Permissions, User, values};
use crate::identity::{GroupId, UserId};

const OR_IGNORE: &str = "list it in `ignore_columns` in [provisioning]";

#[derive(Default)]
pub struct Options {
    pub technology: Option<Technology>,
    pub technology_is_faulty: bool,
    /// Headings of columns to leave out.
    pub ignored: Vec<String>,
}

/// The row of each radio in the rosters.
#[derive(Default)]
pub struct Radios {
    pub units: HashMap<UnitId, Place>,
    pub users: HashMap<UserId, Place>,
}

pub struct Roster<'a> {
    pub source: &'a Source,
    pub options: &'a Options,
    pub groups: &'a Groups<'a>,
    pub report: &'a Report,
}

/// A column, and what its cells have shown of it.
struct Heading {
    text: String,
    column: Option<Column>,
    /// Ignored on purpose, or already reported.
    is_settled: bool,
    filled: usize,
    yes_or_no: usize,
    ticked: bool,
}

/// One row's values.
#[derive(Default)]
struct Radio<'a> {
    id: &'a str,
    technology: Option<Technology>,
    mcptt_id: Option<UserId>,
    user: User,
}

impl Roster<'_> {
    pub fn add_to(&self, directory: &mut Directory, radios: &mut Radios) {
        let Some((header, header_place, mut rows)) = Rows::below_header(self.source) else {
            let remedy = "start it with a row such as: id,alias,mcptt_id,organization";
            return self.report.fault(
                &self.source.place(0),
                "no header row names an `id` column",
                remedy,
            );
        };
        let mut headings = self.headings(&header, &header_place);
        let technology = self.default_technology();
        if technology.is_none() && !headings.iter().any(|it| it.column == Some(Column::Technology))
        {
            return self.report_no_technology(&header_place);
        }
        let expected = self.source.text.lines().filter(|line| line.len() > 1).count().min(1 << 20);
        directory.users.reserve(expected);

        let (mut row, mut count, mut fewest_cells) = (StringRecord::new(), 0, usize::MAX);
        let mut long_rows = Vec::new();
        while let Some(place) = rows.next_into(&mut row) {
            if row == header || is_comment(&row, &headings) {
                continue;
            }
            if let Err((problem, remedy)) = check_shape(&row, header.len(), rows.delimiter) {
                self.report.fault(&place, problem, remedy);
                continue;
            }
            count += 1;
            fewest_cells = fewest_cells.min(row.len());
            if row.len() > header.len() {
                long_rows.push((row.len(), place.clone()));
            }
            if let Some(radio) = self.read_row(&row, &mut headings, &place, directory) {
                self.add(radio, technology, &place, directory, radios);
            }
        }
        // A delimiter at the end of every row is harmless. On only some, it may have moved cells.
        for (cells, place) in long_rows.iter().filter(|(cells, _)| *cells > fewest_cells) {
            let (problem, remedy) = too_many_cells(*cells, header.len());
            self.report.fault(place, problem, remedy);
        }
        self.review(&headings, count, &header_place);
    }

    /// The setting, or else the one technology that all links have.
    fn default_technology(&self) -> Option<Technology> {
        let mut in_use = self.groups.links.list.iter().flat_map(|link| &link.plan.technologies);
        let only = in_use.next().copied().filter(|first| in_use.all(|other| other == first));
        self.options.technology.or(only.filter(|_| !self.technology_is_hidden()))
    }

    fn technology_is_hidden(&self) -> bool {
        self.options.technology_is_faulty || !self.groups.links.complete
    }

    fn report_no_technology(&self, place: &Place) {
        if !self.technology_is_hidden() {
            let remedy = "fill a `technology` column, or set `technology` in [provisioning]";
            self.report.fault(place, "the technology is not given", remedy);
        }
    }

    fn headings(&self, header: &StringRecord, place: &Place) -> Vec<Heading> {
        let mut headings: Vec<Heading> = Vec::new();
        let mut taken: Vec<(Column, &str)> = Vec::new();
        for text in header.iter().map(cells::text) {
            let is_ignored =
                self.options.ignored.iter().any(|it| cells::plain(it) == cells::plain(text));
            let mut column = Column::headed(text).filter(|_| !is_ignored);
            let clash = taken.iter().find(|(other, _)| Some(*other) == column);
            let meant = meant_by(text).filter(|_| column.is_none() && !is_ignored);
            let is_settled = is_ignored || clash.is_some() || meant.is_some();
            if let Some((_, first)) = clash {
                let problem = format!("the columns `{first}` and `{text}` mean the same");
                self.report.fault(place, problem, format!("rename one, or {OR_IGNORE}"));
                column = None;
            } else if let Some(meant) = meant {
                let remedy = format!("did you mean `{meant}`? If not, {OR_IGNORE}");
                self.report.fault(place, format!("unknown column `{text}`"), remedy);
            }
            taken.extend(column.map(|column| (column, text)));
            let text = text.to_owned();
            headings.push(Heading {
                text,
                column,
                is_settled,
                filled: 0,
                yes_or_no: 0,
                ticked: false,
            });
        }
        headings
    }

    /// Says what the columns' cells show: above all, a permission under an unknown heading.
    fn review(&self, headings: &[Heading], rows: usize, place: &Place) {
        if rows == 0 {
            self.report.note(place, "the roster lists no radio", "add a row for each");
        }
        for (index, heading) in
            headings.iter().enumerate().filter(|(_, it)| !it.is_settled && it.filled > 0)
        {
            let name = match heading.text.as_str() {
                "" => format!("column {}, which has no heading,", index + 1),
                text => format!("the column `{text}`"),
            };
            match heading.column {
                None if heading.yes_or_no == heading.filled && !heading.text.is_empty() => {
                    let keys = FLAGS.map(|flag| flag.key).join(", ");
                    let problem = format!("{name} holds yes or no, but is not a known permission");
                    self.report.fault(
                        place,
                        problem,
                        format!("{OR_IGNORE}, or use one of: {keys}"),
                    );
                }
                None => self.report.note(
                    place,
                    format!("{name} is not used"),
                    format!("{OR_IGNORE} if that is meant"),
                ),
                Some(Column::Flag(_)) if heading.ticked && heading.filled < rows => {
                    let problem =
                        format!("an empty cell in {name} keeps the default, and is not a no");
                    self.report.note(place, problem, "write no where a radio must not have it");
                }
                Some(_) => {}
            }
        }
    }

    fn read_row<'r>(
        &self,
        row: &'r StringRecord,
        headings: &mut [Heading],
        place: &Place,
        directory: &Directory,
    ) -> Option<Radio<'r>> {
        let mut radio = Radio::default();
        let mut is_sound = true;
        for (heading, cell) in headings.iter_mut().zip(row.iter().map(cells::text)) {
            if cell.is_empty() {
                continue;
            }
            heading.filled += 1;
            heading.yes_or_no +=
                usize::from(heading.column.is_none() && cells::flag(cell).is_some());
            heading.ticked |= matches!(cell, "x" | "X" | "✓" | "✔");
            let Some(column) = heading.column else { continue };
            if let Err((problem, remedy)) = self.read_cell(column, cell, &mut radio, directory) {
                self.report.fault(
                    place,
                    format!("in the column `{}`, {problem}", heading.text),
                    remedy,
                );
                is_sound &= !matches!(column, Column::Id | Column::Technology);
            }
        }
        is_sound.then_some(radio)
    }

    fn read_cell<'r>(
        &self,
        column: Column,
        cell: &'r str,
        radio: &mut Radio<'r>,
        directory: &Directory,
    ) -> Result<(), Problem> {
        let wrong = |problem: &dyn ToString| (problem.to_string(), "correct the cell".to_owned());
        if cells::is_formula_error(cell) {
            return Err(wrong(&format!("{cell} is the error of a formula")));
        }
        let user = &mut radio.user;
        match column {
            Column::Id => radio.id = cell,
            Column::Technology => radio.technology = Some(cells::technology(cell)?),
            Column::Alias => {
                user.alias = values::label(cells::name(cell)).map_err(|it| wrong(&it))?
            }
            Column::Organization => {
                user.organization = values::label(cells::name(cell)).map_err(|it| wrong(&it))?;
            }
            Column::McpttId => {
                let id: UserId = cells::code(cell).parse().map_err(|it| wrong(&it))?;
                self.check_own(&id)?;
                radio.mcptt_id = Some(id);
            }
            Column::AlertGroup => {
                let id: GroupId = cells::code(cell).parse().map_err(|it| wrong(&it))?;
                if let Some((problem, remedy)) = self.groups.why_unknown(&id, directory) {
                    return Err((problem, remedy.to_owned()));
                }
                user.alert_group =
                    Some(directory.groups.get(&id).map_or(id, |group| group.id.clone()));
            }
            Column::Permissions => read_permissions(cell, &mut user.permissions)?,
            Column::Flag(index) => {
                let unclear = || (format!("{cell:?} is unclear"), "write yes or no".to_owned());
                let value = cells::flag(cell).ok_or_else(unclear)?;
                FLAGS
                    .get(index)
                    .into_iter()
                    .for_each(|flag| *(flag.of)(&mut user.permissions) = Some(value));
            }
        }
        Ok(())
    }

    fn check_own(&self, id: &UserId) -> Result<(), Problem> {
        let Some(domain) = &self.groups.peers.own_domain else { return Ok(()) };
        let problem = match id.domain() {
            Some(own) if own == domain && id.short() != "gateway" => return Ok(()),
            Some(own) if own == domain => format!("{id} is the gateway's own ID"),
            _ => format!("{id} is outside the gateway's domain"),
        };
        Err((problem, format!("use an ID such as sip:engine-1@{domain}, or leave the cell empty")))
    }

    fn add(
        &self,
        mut radio: Radio,
        technology: Option<Technology>,
        place: &Place,
        directory: &mut Directory,
        radios: &mut Radios,
    ) {
        let Some(technology) = radio.technology.or(technology) else {
            return self.report_no_technology(place);
        };
        let unit = match cells::unit(technology, radio.id) {
            Ok(unit) => unit,
            Err((problem, remedy)) => return self.report.fault(place, problem, remedy),
        };
        let Some(id) = radio.mcptt_id.or_else(|| self.usual_id(unit)) else { return };
        if !self.report.claim(
            &mut radios.units,
            unit,
            place,
            format_args!("the {technology} radio {unit}"),
        ) || !self.report.claim(
            &mut radios.users,
            id.clone(),
            place,
            format_args!("the MCPTT ID {id}"),
        ) {
            return;
        }
        if radio.user.permissions.alert == Some(false) {
            let problem = format!("the emergency button of the radio {unit} will raise no alert");
            self.report.note(place, problem, "allow it to alert, if that is not meant");
        }
        directory.radios.insert(unit, id.clone());
        let user = directory.users.entry(id).or_default();
        overwrite(&mut user.alias, radio.user.alias);
        overwrite(&mut user.organization, radio.user.organization);
        overwrite(&mut user.alert_group, radio.user.alert_group);
        for flag in &FLAGS {
            overwrite((flag.of)(&mut user.permissions), *(flag.of)(&mut radio.user.permissions));
        }
    }

    /// The ID that the radio would have on the first link of its technology.
    fn usual_id(&self, unit: UnitId) -> Option<UserId> {
        let domain = self.groups.peers.own_domain.as_deref().unwrap_or("invalid");
        let mut links = self.groups.links.list.iter();
        let link = links.find(|link| link.plan.technologies.contains(&unit.technology));
        crate::config::lookup::usual_id(link, unit, domain)
    }
}

/// A row that starts with `#`, unless that could be part of a radio's data.
fn is_comment(row: &StringRecord, headings: &[Heading]) -> bool {
    let mut texts = row.iter().map(cells::text);
    let is_marked =
        texts.next().is_some_and(|first| first.starts_with('#') && !cells::is_formula_error(first));
    let starts_with_id = headings.first().is_some_and(|first| first.column == Some(Column::Id));
    is_marked && (starts_with_id || texts.all(str::is_empty))
}

fn check_shape(row: &StringRecord, columns: usize, delimiter: u8) -> Result<(), Problem> {
    let is_a_row = |line: &str| line.matches(char::from(delimiter)).count() + 1 >= columns;
    if row.iter().any(|cell| cell.lines().skip(1).any(is_a_row)) {
        let problem = "a quote opens in this row and takes in the rows below";
        return Err((problem.to_owned(), "close or remove the quote".to_owned()));
    }
    if row.iter().skip(columns).any(|cell| !cells::text(cell).is_empty()) {
        return Err(too_many_cells(row.len(), columns));
    }
    Ok(())
}

fn too_many_cells(cells: usize, columns: usize) -> Problem {
    let remedy = "put a cell that holds the delimiter in double quotes, and head every column";
    (format!("this row has {cells} cells, and the header has {columns}"), remedy.to_owned())
}

/// The listed permissions are granted and the others denied, unless a column of their own says.
fn read_permissions(cell: &str, permissions: &mut Permissions) -> Result<(), Problem> {
    let mut granted = Vec::new();
    for item in cell.split([',', ';', '|', '/', '+', '\n']).map(str::trim) {
        match (cells::plain(item).as_str(), flag_named(item)) {
            ("all", _) => granted.extend(0..FLAGS.len()),
            ("none", _) => {}
            (_, Some(index)) => granted.push(index),
            (_, None) => {
                let words = item.split_whitespace().map(flag_named).collect::<Option<Vec<_>>>();
                granted.extend(words.ok_or_else(|| {
                    let names = FLAGS.map(|flag| flag.key.trim_start_matches("allow_"));
                    (
                        format!("{item:?} is not a permission"),
                        suggestion(item, &names, "write all or none"),
                    )
                })?);
            }
        }
    }
    for (index, flag) in FLAGS.iter().enumerate() {
        (flag.of)(permissions).get_or_insert(granted.contains(&index));
    }
    Ok(())
}
