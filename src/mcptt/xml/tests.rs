use super::*;

fn read(text: &str) -> Result<Element, XmlError> {
    parse(text.as_bytes(), Limits::BODY)
}

#[test]
fn prefixes_do_not_matter_and_namespaces_do() {
    let root = read(
        r#"<p:a xmlns:p="urn:ours" xmlns:q="urn:theirs">
             <q:b>foreign</q:b><p:b>prefixed</p:b><b xmlns="urn:ours">default</b>
             <b>none</b><unbound:b>unbound</unbound:b>
           </p:a>"#,
    )
    .unwrap();
    let ours: Vec<_> = root.children("urn:ours", "b").map(Element::text).collect();
    assert_eq!(ours, ["prefixed", "default", "none", "unbound"]);
}

#[test]
fn entities_cdata_and_comments_make_one_text() {
    let root = read("<a k=' x&amp;&#233; '> R &amp; D&#x21;<!-- no --><![CDATA[ <&> ]]></a>\0");
    let root = root.unwrap();
    assert_eq!((root.text(), root.attribute("k")), ("R & D! <&>", Some("x&é")));
}

#[test]
fn elements_and_errors_know_their_line() {
    let root = read("\u{feff}<?xml version='1.0'?>\r\n<a>\r\n<b\r\n/><c/>\n\n<d/></a>").unwrap();
    assert_eq!(root.line(), 2);
    assert_eq!(root.elements().map(Element::line).collect::<Vec<_>>(), [3, 4, 6]);
    assert_eq!(read("<a>\n<b>\n</c></a>").unwrap_err().line, 3);
}

#[test]
fn every_usual_encoding_gives_the_same_text() {
    let document = "<?xml version='1.0' encoding='ISO-8859-1'?><a>Zürich</a>";
    let marked = format!("\u{feff}{document}");
    let mut files = vec![document.chars().map(|c| c as u8).collect::<Vec<_>>()];
    for text in [document, &marked] {
        files.push(text.into());
        files.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
        files.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
    }
    for file in files {
        assert_eq!(parse(&file, Limits::BODY).unwrap().text(), "Zürich");
    }
    let undeclared = parse(b"<a>\nZ\xfcrich</a>", Limits::BODY).unwrap_err();
    assert_eq!(undeclared.to_string(), "line 2: the text is not valid UTF-8");
}

#[test]
fn what_is_not_one_whole_document_is_refused() {
    for (text, problem) in [
        ("", "no XML element"),
        ("<a><b>", "<b> of line 1 is never closed"),
        ("<a/><b/>", "<b> follows the end"),
        ("hello<a/>", "text outside"),
        ("<a>&nbsp;</a>", "&nbsp; is not an XML entity"),
        ("<a k='1' k='2'/>", "duplicated attribute"),
        ("<!DOCTYPE a [<!ENTITY e 'x'>]><a>&e;</a>", "DOCTYPE"),
    ] {
        let error = read(text).unwrap_err();
        assert!(error.problem.contains(problem), "{text}: {error}");
    }
}

#[test]
fn each_limit_is_exact() {
    let nested = |depth| read(&("<a>".repeat(depth) + &"</a>".repeat(depth)));
    assert!(nested(32).is_ok());
    assert_eq!(nested(33).unwrap_err().problem, "elements are nested more than 32 deep");
    let wide = |children| read(&format!("<a>{}</a>", "<b/>".repeat(children)));
    assert!(wide(9_999).is_ok());
    assert_eq!(wide(10_000).unwrap_err().problem, "there are more than 10000 elements");
    let named = |length| read(&format!("<a xmlns='{}'/>", "n".repeat(length)));
    assert!(named(256).is_ok());
    assert_eq!(named(257).unwrap_err().problem, "a namespace is longer than 256 bytes");
}

#[test]
fn a_written_value_adds_no_markup_and_no_line() {
    let value = "</a><b c=\"d\">&\r\n--\0\u{1b}\u{ffff}é";
    let written = Writer::document("a", &[("k", value)], |writer| writer.text(value));
    assert_eq!(
        written,
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\
         <a k=\"&lt;/a&gt;&lt;b c=&quot;d&quot;&gt;&amp;&#13;&#10;--é\">\
         &lt;/a&gt;&lt;b c=\"d\"&gt;&amp;&#13;&#10;--é</a>"
    );
}

#[test]
fn a_time_without_a_zone_is_utc() {
    for text in ["2026-01-15T10:20:30Z", "2026-01-15T12:20:30+02:00", "2026-01-15T10:20:30"] {
        assert_eq!(date_time(text).map(Timestamp::as_second), Some(1_768_472_430), "{text}");
    }
    assert_eq!(date_time("yesterday"), None);
}
