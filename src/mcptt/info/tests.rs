use super::*;

fn document(params: &str) -> String {
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?><mcpttinfo xmlns=\"{NAMESPACE}\">\
         <mcptt-Params>{params}</mcptt-Params></mcpttinfo>"
    )
}

fn read(params: &str) -> Result<Info, BodyError> {
    Info::parse(document(params).as_bytes())
}

#[test]
fn every_element_is_written_in_the_order_of_the_schema_and_read_back() {
    let info = Info {
        session_type: Some(SessionType::Chat),
        request_uri: Some("sip:r@a".into()),
        calling_user: "sip:u@a".parse().ok(),
        calling_group: "sip:g@a".parse().ok(),
        emergency: Some(true),
        alert: Some(false),
        imminent_peril: Some(true),
        organization: Some("Fire & Rescue".into()),
        associated_group: "sip:h@a".parse().ok(),
        originated_by: "tel:+1".parse().ok(),
        client: "urn:uuid:1".parse().ok(),
        alert_received: Some(true),
        emergency_received: Some(false),
        alert_area: Some(true),
        group_area: Some(false),
    };
    let params = concat!(
        "<session-type>chat</session-type>",
        r#"<mcptt-request-uri type="Normal"><mcpttURI>sip:r@a</mcpttURI></mcptt-request-uri>"#,
        r#"<mcptt-calling-user-id type="Normal"><mcpttURI>sip:u@a</mcpttURI>"#,
        r#"</mcptt-calling-user-id><mcptt-calling-group-id type="Normal">"#,
        "<mcpttURI>sip:g@a</mcpttURI></mcptt-calling-group-id>",
        r#"<emergency-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></emergency-ind>"#,
        r#"<alert-ind type="Normal"><mcpttBoolean>false</mcpttBoolean></alert-ind>"#,
        r#"<imminentperil-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></imminentperil-ind>"#,
        "<mc-org>Fire &amp; Rescue</mc-org>",
        r#"<associated-group-id type="Normal"><mcpttURI>sip:h@a</mcpttURI></associated-group-id>"#,
        r#"<originated-by type="Normal"><mcpttURI>tel:+1</mcpttURI></originated-by>"#,
        r#"<mcptt-client-id type="Normal"><mcpttString>urn:uuid:1</mcpttString></mcptt-client-id>"#,
        r#"<alert-ind-rcvd type="Normal"><mcpttBoolean>true</mcpttBoolean></alert-ind-rcvd>"#,
        r#"<anyExt><emergency-ind-rcvd type="Normal"><mcpttBoolean>false</mcpttBoolean>"#,
        "</emergency-ind-rcvd><emergency-alert-area-ind>true</emergency-alert-area-ind>",
        "<group-geo-area-ind>false</group-geo-area-ind></anyExt>",
    );
    assert_eq!(info.to_part(Booleans::Wrapped), Part::new(CONTENT_TYPE, document(params)));
    assert_eq!(read(params), Ok(info));
}

#[test]
fn the_bare_form_unwraps_booleans_alone() {
    let info = Info { request_uri: Some("sip:g@a".into()), alert: Some(true), ..Info::default() };
    let params = "<mcptt-request-uri><mcpttURI>sip:g@a</mcpttURI></mcptt-request-uri>\
                  <alert-ind>true</alert-ind>";
    assert_eq!(info.to_part(Booleans::Bare).bytes, document(params));
    assert_eq!(read(params), Ok(info));
}

#[test]
fn an_indication_is_read_in_every_form() {
    for (params, expected) in [
        ("<alert-ind>\n 1 </alert-ind>", Some(true)),
        ("<alert-ind>False</alert-ind>", Some(false)),
        ("<alert-ind><mcpttString>0</mcpttString></alert-ind>", Some(false)),
        ("<anyExt><alert-ind>true</alert-ind></anyExt>", Some(true)),
        ("<alert-ind/><alert-ind>true</alert-ind><alert-ind>true</alert-ind>", Some(true)),
        ("<alert-ind type='Normal'><mcpttBoolean/></alert-ind>", None),
        ("<v:alert-ind xmlns:v='urn:vendor'>true</v:alert-ind>", None),
        ("<unknown><alert-ind>true</alert-ind></unknown>", None),
        ("<!-- <alert-ind>true</alert-ind> -->", None),
        ("<alert-ind-rcvd>true</alert-ind-rcvd>", None),
    ] {
        assert_eq!(read(params).unwrap().alert, expected, "{params}");
    }
}

#[test]
fn what_could_turn_an_alert_into_a_cancel_is_an_error() {
    for (params, problem) in [
        ("<alert-ind>yes</alert-ind>", "alert-ind is neither true nor false"),
        ("<alert-ind><value>true</value></alert-ind>", "alert-ind holds no readable value"),
        ("<alert-ind>true</alert-ind><alert-ind>false</alert-ind>", "alert-ind appears twice"),
        ("<originated-by>bob</originated-by>", "originated-by: \"bob\" is not a URI"),
    ] {
        let error = read(params).unwrap_err().to_string();
        assert!(error.starts_with(problem), "{error}");
    }
}

#[test]
fn an_unusable_client_id_does_not_stop_an_alert() {
    let info = read("<alert-ind>true</alert-ind><mcptt-client-id>my phone</mcptt-client-id>");
    assert_eq!(info, Ok(Info { alert: Some(true), ..Info::default() }));
}

#[test]
fn an_encrypted_identity_is_not_absent() {
    let params = "<alert-ind>false</alert-ind><originated-by type='Encrypted'/>";
    assert_eq!(read(params), Err(BodyError::Encrypted));
}

#[test]
fn the_root_may_lack_its_namespace_but_not_have_another() {
    let body = |root| {
        format!(
            "<{root}><mcptt-Params><session-type>private</session-type></mcptt-Params></mcpttinfo>"
        )
    };
    let info = Info::parse(body("mcpttinfo").as_bytes()).unwrap();
    assert_eq!(info.session_type, Some(SessionType::Other));
    assert!(Info::parse(body("mcpttinfo xmlns='urn:3gpp:ns:mcdataInfo:1.0'").as_bytes()).is_err());
}

#[test]
fn the_request_uri_is_a_user_or_a_group_as_the_reader_asks() {
    let info = read("<mcptt-request-uri>sip:fire@MC.example.org</mcptt-request-uri>").unwrap();
    assert_eq!(info.request_group().unwrap().as_str(), "sip:fire@mc.example.org");
    assert_eq!(info.request_user().unwrap().as_str(), "sip:fire@mc.example.org");
    assert_eq!(read("<mcptt-request-uri>fire</mcptt-request-uri>").unwrap().request_group(), None);
}
