//! The dispatcher's page, in a real browser.

mod browser;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use self::browser::{Browser, ENTER};
use crate::api::site::{AREAS, DISPATCHER, OPERATORS, Site, VIEWER};
use crate::support::OWN;
use crate::webhook::Receiver;

/// Counts the sounds that are looping, by listening in on the browser's audio interface.
const LISTEN: &str = "(() => {
    const { start, stop } = AudioBufferSourceNode.prototype;
    window.sounds = 0;
    AudioBufferSourceNode.prototype.start = function () { sounds += this.loop; start.call(this) };
    AudioBufferSourceNode.prototype.stop = function () { sounds -= this.loop; stop.call(this) };
})()";
const NO_ERRORS: [Value; 0] = [];

fn signed_in(site: &Site, token: &str) -> Browser {
    let browser = Browser::open(site.api.address);
    browser.evaluate(LISTEN);
    browser.sees("#sign-in", "Operator token");
    browser.press(&format!("not the right token{ENTER}"));
    browser.sees("#sign-in", "does not know that token");
    browser.press(&format!("{token}{ENTER}"));
    browser.sees("#headline", "No open alerts");
    browser
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn a_radios_alert_appears_is_acknowledged_and_is_cancelled_at_the_peer() {
    let alias = "<img src=x onerror=alert(1)><b>Engine 7</b>";
    let user = format!("[[user]]\nid = 'sip:dmr-100101@iwf.example.org'\nalias = '{alias}'");
    let mut site = Site::start(&format!("{OPERATORS}\n{user}"));
    let browser = signed_in(&site, DISPATCHER);
    browser.wait_until("sounds === 0 && document.getElementById('sound-blocked').hidden");

    site.press_emergency_button();
    browser.sees("#headline", "1 NEW EMERGENCY");
    browser.sees(".card .name", alias);
    browser.sees(".card .delivery", "Not confirmed");
    site.confirm_alert();
    browser.sees(".card .delivery", "✓ Confirmed");
    browser.sees(".card .delivery", "✓ Radio acknowledged");
    browser.sees("#steps", "Confirmed");
    assert_eq!(browser.evaluate("sounds"), 1);

    browser.click(".card .acknowledge");
    browser.sees(".card .standing", "Acknowledged by desk-1");
    assert_eq!(browser.evaluate("sounds"), 0);

    browser.click(".card .cancel");
    browser.sees("#confirm", alias);
    browser.press("<i>found safe</i>");
    assert_eq!(site.api.with_token(VIEWER).get("alerts")[0]["state"], "confirmed");
    browser.click("#confirm [name=proceed]");
    browser.sees(".card .outcome", "has not been confirmed yet");
    site.confirm_cancel();
    browser.sees("#no-alerts", "No open alerts");

    browser.click("#tab-history");
    browser.sees("#history-rows", "<i>found safe</i>");
    browser.click("#search [name=text]");
    browser.press(&format!("ladder{ENTER}"));
    browser.sees("#search-result", "0 alerts");
    assert_eq!(browser.evaluate("document.querySelectorAll('img, b, i').length"), 0);
    assert_eq!(browser.errors(), NO_ERRORS);
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn a_fault_and_a_frozen_or_dead_gateway_are_shown_and_the_page_recovers() {
    let cad = Receiver::start(503);
    let mut site = Site::start(&format!("{OPERATORS}\n{}", cad.settings()));
    let browser = signed_in(&site, VIEWER);
    browser.sees("#chips", "webhook 1 DOWN");

    site.gateway.signal(Signal::SIGSTOP);
    browser.sees("#headline", "GATEWAY LOST");
    site.gateway.signal(Signal::SIGCONT);
    browser.sees("#headline", "No open alerts");
    site.kill();
    browser.sees("#headline", "GATEWAY LOST");
    browser.sees("#chips", "site-1 unknown");
    assert_eq!(browser.evaluate("sounds"), 1);

    site.gateway.restart();
    site.api.with_token(DISPATCHER).raise("ann");
    browser.sees(".card .name", "ann");
    browser.wait_until("!document.querySelector('.acknowledge').checkVisibility()");
    browser.sees("#headline", "1 NEW EMERGENCY");
    browser.click("#silence");
    assert_eq!(browser.evaluate("sounds"), 0);
    assert_eq!(browser.errors(), NO_ERRORS);
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_map_the_keys_and_a_groups_emergency_work_at_phone_width() {
    let mut site = Site::start(AREAS);
    let browser = Browser::open(site.api.address);
    browser.become_a_phone();
    let raise = json!({ "group": OWN, "lat": 51.5, "lon": -0.12 });
    site.api.post("alerts", &raise.to_string());
    browser.sees(".card .position", "51.50000, -0.12000");
    browser.sees("#chart .marker.new", "gateway");
    browser.sees("#chart .area", "tunnel");
    // The area is 400 m across, so it and the scale must agree.
    let metres = "document.querySelector('.area path').getBBox().width
        / document.getElementById('scale-bar').offsetWidth
        * parseFloat(document.getElementById('scale-text').textContent)";
    assert!((browser.evaluate(metres).as_f64().unwrap() - 400.0).abs() < 8.0);
    browser.wait_until("document.documentElement.scrollWidth <= innerWidth");

    browser.press("na");
    browser.sees(".card .standing", "Acknowledged by local");
    browser.press(&format!("cdrill{ENTER}"));
    browser.sees("#recent-rows", "drill");

    site.start_emergency_call_on_own_group();
    browser.click("#groups button");
    browser.click("#confirm [name=proceed]");
    browser.wait_until("document.getElementById('group-emergencies').hidden");
    assert_eq!(browser.errors(), NO_ERRORS);
}
