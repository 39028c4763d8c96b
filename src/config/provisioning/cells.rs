//! Single cells of a roster, as spreadsheets write them.

use iwf_adapters::{Technology, UnitId};

/// A problem and its remedy.
pub type Problem = (String, String);

const YES: [&str; 14] =
    ["yes", "y", "true", "t", "1", "x", "✓", "✔", "on", "ja", "wahr", "oui", "vrai", "allowed"];
const NO: [&str; 11] =
    ["no", "n", "false", "f", "0", "off", "nein", "falsch", "non", "faux", "denied"];
const FORMULA_ERRORS: [&str; 7] =
    ["#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"];

/// A cell without padding, and without the marks that make a spreadsheet keep it as text.
pub fn text(cell: &str) -> &str {
    let is_padding = |c: char| c.is_whitespace() || matches!(c, '\u{FEFF}' | '\u{200B}');
    let trimmed = cell.trim_matches(is_padding);
    // The CSV reader takes a quote as text when a space or `=` stands before it.
    let quoted =
        trimmed.strip_prefix('=').or(Some(trimmed).filter(|_| cell.starts_with(is_padding)));
    let unquoted = quoted.and_then(|quoted| quoted.strip_prefix('"')?.strip_suffix('"'));
    unquoted.unwrap_or(trimmed).trim_matches(is_padding)
}

/// A cell that is no name, in which a leading apostrophe can only be a spreadsheet's.
pub fn code(text: &str) -> &str {
    text.trim_start_matches(['\'', '’']).trim_start()
}

/// A name keeps its apostrophe, as in 't Gooi, unless that guards a number or a formula.
pub fn name(text: &str) -> &str {
    let needs_guard = |c: char| c.is_ascii_digit() || "=+-@".contains(c);
    text.strip_prefix('\'').filter(|rest| rest.starts_with(needs_guard)).unwrap_or(text)
}

pub fn is_formula_error(text: &str) -> bool {
    text.starts_with('#') && FORMULA_ERRORS.contains(&text)
}

pub fn flag(text: &str) -> Option<bool> {
    let word = without_zero_fraction(code(text));
    let is_in = |words: &[&str]| words.iter().any(|known| known.eq_ignore_ascii_case(word));
    is_in(&YES).then_some(true).or(is_in(&NO).then_some(false))
}

/// `100101.0` is a whole number. `100.000` is left alone, since it may be a hundred thousand.
fn without_zero_fraction(text: &str) -> &str {
    match text.split_once(['.', ',']) {
        Some((whole, zeros)) if zeros.bytes().all(|byte| byte == b'0') => {
            if zeros.len() == 3 && whole.len() <= 3 { text } else { whole }
        }
        _ => text,
    }
}

pub fn unit(technology: Technology, text: &str) -> Result<UnitId, Problem> {
    let text = code(text);
    if text.is_empty() {
        return Err((
            "this row has no radio ID".to_owned(),
            "add it, or remove the row".to_owned(),
        ));
    }
    UnitId::parse(technology, without_zero_fraction(text)).map_err(|error| {
        let is_numeric = |c: char| c.is_ascii_digit() || c.is_whitespace() || ".,'’".contains(c);
        let has_separator = text.contains(|c: char| !c.is_ascii_digit());
        let cause = if text.contains(['E', 'e']) && text.replace(',', ".").parse::<f64>().is_ok() {
            "is in scientific notation, and may have lost digits"
        } else if has_separator && text.chars().all(is_numeric) {
            "has a decimal or a thousands separator"
        } else {
            return (error.to_string(), "correct the ID, or the radio's technology".to_owned());
        };
        let remedy = "format the column as text, and enter the ID in plain digits";
        (format!("the radio ID {text:?} {cause}"), remedy.to_owned())
    })
}

pub fn technology(text: &str) -> Result<Technology, Problem> {
    let known = match plain(text).as_str() {
        "mdc1200" => Some(Technology::Mdc),
        "apco25" | "apcop25" | "project25" => Some(Technology::P25),
        "mototrbo" => Some(Technology::Dmr),
        name => Technology::named(name),
    };
    known.ok_or_else(|| {
        let names = Technology::ALL.map(Technology::name).join(", ");
        (format!("{text:?} is not a technology"), format!("use one of: {names}"))
    })
}

/// Only the letters and digits, in lower case.
pub fn plain(text: &str) -> String {
    text.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_survives_a_spreadsheets_formatting() {
        for cell in
            ["100101.0", "100101,00", "100101.000", "'100101", "=\"100101\"", " \"0100101\"\u{A0}"]
        {
            let unit = unit(Technology::Dmr, text(cell));
            assert_eq!(unit, Ok(UnitId::new(Technology::Dmr, 100_101)), "{cell}");
        }
    }

    #[test]
    fn an_id_that_could_be_two_numbers_is_refused_with_the_cause() {
        for (cell, cause) in [
            ("1.00E+05", "scientific"),
            ("1,00101E+05", "scientific"),
            ("1.234", "separator"),
            ("100.000", "separator"),
            ("100,101", "separator"),
            ("16777216", "not a dmr radio ID"),
        ] {
            assert!(unit(Technology::Dmr, cell).unwrap_err().0.contains(cause), "{cell}");
        }
    }

    #[test]
    fn an_mdc_id_with_an_e_is_hex() {
        assert_eq!(unit(Technology::Mdc, "1E05"), Ok(UnitId::new(Technology::Mdc, 0x1E05)));
        assert!(unit(Technology::Mdc, "1.00E+05").is_err());
    }
}
