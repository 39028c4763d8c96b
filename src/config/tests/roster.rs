use super::*;

const ROSTER: &str = "[provisioning]\nroster = 'radios.csv'\ntechnology = 'dmr'\n";

fn site(roster: &str) -> Site {
    Site::new().with("radios.csv", roster)
}

/// Each radio as `technology ID, MCPTT ID, alias, may alert`.
fn radios(config: &Config) -> Vec<String> {
    let mut radios = texts(config.directory.radios.iter().map(|(unit, id)| {
        let User { alias, permissions, .. } = config.user(id).unwrap();
        let alias = alias.as_deref().unwrap_or_default();
        format!("{} {unit}, {}, {alias}, {:?}", unit.technology, id.short(), permissions.alert)
    }));
    radios.sort();
    radios
}

#[test]
fn a_roster_reads_the_same_however_it_was_saved() {
    for roster in [
        "id,alias,allow_alert\n100101,\"Müller, A\",yes\n100102,,no\n",
        "\u{FEFF}Radio ID;Name;May alert\r\n100101,0;Müller, A;WAHR\r\n100102;;0\r\n",
        "sep=|\nUNIT_ID|Call sign|Alert allowed\n'100101|Müller, A|x\n=\"100102\"||N",
        "Radios\t\t\nAs of May, by ID\t\t\n\t\t\n\n ID \tAlias\tallow-alert\n\n 100101.0 \t Müller,  A\tTRUE\n100102\t\tfalse\n\t\t\n",
        "Alert,Alias,ID\n1,\"Müller,\nA\",100101,\n0.0,,100102,\n",
        "id,alias,permissions\n# id,alias\n100101,\"Müller, A\",alert; cancel alert\nid,alias,permissions\n100102,,none\n",
    ] {
        let expected = [
            "dmr 100101, dmr-100101, Müller, A, Some(true)",
            "dmr 100102, dmr-100102, , Some(false)",
        ];
        assert_eq!(radios(&site(roster).config(ROSTER)), expected, "{roster}");
    }
}

#[test]
fn each_column_reaches_the_user_and_an_entry_overrides_it() {
    let config = site(
        "ID,Technology,MCPTT ID,Organisation,Alert group,Allow cancel alert,Alias\n\
         12af,MDC-1200,sip:e1@iwf.example.org,Fire,sip:own@iwf.example.org,no,Old\n7,,,,,,\n",
    )
    .config(&format!("{ROSTER}[[user]]\nid = 'sip:e1@iwf.example.org'\nalias = 'New'"));
    assert_eq!(radios(&config), ["dmr 7, dmr-7, , None", "mdc 12AF, e1, New, None"]);
    let engine = user(&config, "sip:e1@iwf.example.org");
    assert_eq!(engine.organization.as_deref(), Some("Fire"));
    assert_eq!(texts(&engine.alert_group), ["sip:own@iwf.example.org"]);
    assert_eq!(engine.permissions.cancel_alert, Some(false));
}

#[test]
fn the_links_give_the_technology_and_the_form_of_the_id() {
    let roster = "[provisioning]\nroster = 'radios.csv'\n";
    let one = format!("{roster}{}identity = 'sip:unit{{unit}}@{{domain}}'\n", link("p", "p25"));
    assert_eq!(radios(&site("id\n7").config(&one)), ["p25 7, unit7, , None"]);
    let two = site("id\n7\n8").faults(&format!("{one}{}", link("d", "dmr")));
    assert_messages(&two, &[("radios.csv:1", "the technology is not given")]);
}

#[test]
fn every_ambiguous_row_is_named_by_its_line() {
    let faults = site(
        "Title\n\nid,alias,allow_alert,mcptt_id\n1,\"two\nlines\"\n\n\n1.00E+05\n1.234\n1\n,Nobody\n\
         2,,maybe\n3,Smith, John,yes,,sip:x@iwf.example.org\n4,#N/A\n5,,,sip:a@mc.example.org\n\
         6,,,sip:dmr-1@iwf.example.org\n7,\"Open,,\n8,,,\n",
    )
    .faults(ROSTER);
    assert_messages(
        &faults,
        &[
            ("radios.csv:8", "scientific notation"),
            ("radios.csv:9", "separator"),
            ("radios.csv:10", "the dmr radio 1 is also at line 4"),
            ("radios.csv:11", "no radio ID"),
            ("radios.csv:12", "write yes or no"),
            ("radios.csv:13", "6 cells"),
            ("radios.csv:14", "error of a formula"),
            ("radios.csv:15", "outside the gateway's domain"),
            ("radios.csv:16", "is also at line 4"),
            ("radios.csv:17", "a quote opens"),
        ],
    );
    let moved = site("id,alias,organization\n1,Smith, John,\n2,Jones,\n").faults(ROSTER);
    assert_messages(&moved, &[("radios.csv:2", "4 cells")]);
}

#[test]
fn a_misspelt_permission_is_never_ignored() {
    for (roster, words) in [
        ("id,alow_alert\n1,\n", "did you mean `allow_alert`?"),
        ("id,May cancel alarms\n1,\n", "did you mean `allow_cancel_alert`?"),
        ("id,Notruf\n1,nein\n", "not a known permission"),
        ("id,permissions\n1,alrt\n", "did you mean `alert`?"),
        ("id,Alert,allow_alert\n1,y,n\n", "mean the same"),
        ("1,Engine 1\n", "no header row"),
    ] {
        let faults = site(roster).faults(ROSTER);
        assert!(faults.len() == 1 && faults[0].contains(words), "{faults:?}");
    }
}

#[test]
fn other_columns_are_noted_unless_they_are_listed() {
    let site = site("id,Serial,Spare,alert\n1,AB12,yes,x\n2,AB13,no,\n");
    assert_messages(
        &site.notes(&format!("{ROSTER}ignore_columns = ['spare']")),
        &[("radios.csv:1", "`Serial` is not used"), ("radios.csv:1", "is not a no")],
    );
}

#[test]
fn a_real_radios_id_cannot_be_reserved() {
    let faults = site("id\n100\n101").faults(&format!(
        "{ROSTER}{}unit_id = 100\n[[user]]\nid = 'sip:a@mc.example.org'\nradio_id = 101",
        link("site", "dmr")
    ));
    assert_messages(
        &faults,
        &[("iwf.toml:18", "at radios.csv:2"), ("iwf.toml:21", "at radios.csv:3")],
    );
}
