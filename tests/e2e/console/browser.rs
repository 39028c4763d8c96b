//! Headless Chromium, driven over WebDriver.

use std::io::{self, BufRead, BufReader};
use std::net::{Ipv4Addr, SocketAddr};
use std::os::unix::fs::MetadataExt;
use std::process::{Child, Command, Stdio};
use std::thread;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::api::http;
use crate::support::wait_for;

pub const ENTER: &str = "\u{E007}";
const FLAGS: &str = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync \
    --disable-background-networking --disable-component-update --window-size=1366,900";

pub struct Browser {
    driver: Child,
    address: SocketAddr,
    session: String,
    profile: TempDir,
}

impl Browser {
    pub fn open(page: SocketAddr) -> Self {
        let mut driver = Command::new("chromedriver")
            .arg("--port=0")
            .stdout(Stdio::piped())
            .spawn()
            .expect("install chromium and chromium-driver");
        let mut output = BufReader::new(driver.stdout.take().unwrap());
        let port = (&mut output).lines().find_map(|line| {
            line.unwrap().split_once("successfully on port ")?.1.trim_end_matches('.').parse().ok()
        });
        thread::spawn(move || io::copy(&mut output, &mut io::sink()));
        let address = (Ipv4Addr::LOCALHOST, port.expect("chromedriver did not start")).into();
        let profile = tempfile::tempdir().unwrap();
        let mut browser = Self { driver, address, session: "/session".to_owned(), profile };

        let profile = browser.profile.path();
        let mut flags: Vec<_> = FLAGS.split_whitespace().map(str::to_owned).collect();
        flags.push(format!("--user-data-dir={}", profile.display()));
        if profile.metadata().unwrap().uid() == 0 {
            flags.push("--no-sandbox".to_owned());
        }
        let wanted = json!({ "alwaysMatch": { "goog:chromeOptions": { "args": flags } } });
        let session = browser.post("", json!({ "capabilities": wanted }));
        browser.session += &format!("/{}", session["sessionId"].as_str().unwrap());
        browser.post("/url", json!({ "url": format!("http://{page}/") }));
        browser
    }

    fn post(&self, path: &str, body: Value) -> Value {
        let line = format!("POST {}{path} HTTP/1.1", self.session);
        let (response, _) = http::send(self.address, &line, &[], &body.to_string()).unwrap();
        assert_eq!(response.status(), 200, "{path} {body}: {}", response.body);
        response.json()["value"].take()
    }

    pub fn evaluate(&self, expression: &str) -> Value {
        self.post("/execute/sync", json!({ "script": format!("return {expression}"), "args": [] }))
    }

    pub fn wait_until(&self, expression: &str) {
        wait_for(expression, || (self.evaluate(expression) == true).then_some(()));
    }

    /// Waits until something that `selector` matches is displayed and has this text.
    pub fn sees(&self, selector: &str, text: &str) {
        let (selector, text) = (json!(selector), json!(text));
        self.wait_until(&format!(
            "[...document.querySelectorAll({selector})]
                .some((node) => node.checkVisibility() && node.textContent.includes({text}))"
        ));
    }

    pub fn click(&self, selector: &str) {
        self.sees(selector, "");
        let found = self.post("/element", json!({ "using": "css selector", "value": selector }));
        let id = found.as_object().unwrap().values().next().unwrap().as_str().unwrap();
        self.post(&format!("/element/{id}/click"), json!({}));
    }

    /// Types wherever the focus is.
    pub fn press(&self, keys: &str) {
        let stroke = |key| ["keyDown", "keyUp"].map(|kind| json!({ "type": kind, "value": key }));
        let strokes: Vec<_> = keys.chars().flat_map(stroke).collect();
        let keyboard = json!({ "type": "key", "id": "keyboard", "actions": strokes });
        self.post("/actions", json!({ "actions": [keyboard] }));
    }

    pub fn become_a_phone(&self) {
        let screen =
            json!({ "width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": false });
        let command = json!({ "cmd": "Emulation.setDeviceMetricsOverride", "params": screen });
        self.post("/goog/cdp/execute", command);
    }

    /// Script errors and breaches of the content security policy.
    pub fn errors(&self) -> Vec<Value> {
        let mut log = self.post("/se/log", json!({ "type": "browser" }));
        let is_error = |line: &Value| line["level"] == "SEVERE" && line["source"] != "network";
        log.as_array_mut().unwrap().drain(..).filter(is_error).collect()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        http::send(self.address, &format!("DELETE {} HTTP/1.1", self.session), &[], "").ok();
        self.driver.kill().ok();
        self.driver.wait().ok();
    }
}
