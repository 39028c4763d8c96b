//! HTTPS, and the commands' trust in it.

use std::fs;
use std::path::Path;

use super::site::Site;
use crate::support::wait_for;

fn make_certificate(folder: &Path) {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    fs::write(folder.join("console.crt"), made.cert.pem()).unwrap();
    fs::write(folder.join("console.key"), made.signing_key.serialize_pem()).unwrap();
}

#[test]
fn https_is_verified_and_a_reload_renews_the_certificate() {
    let folder = tempfile::tempdir().unwrap();
    make_certificate(folder.path());
    let file = |name: &str| folder.path().join(name).display().to_string();
    let (certificate, key) = (file("console.crt"), file("console.key"));
    let settings = format!("certificate = '{certificate}'\nkey = '{key}'");
    let site = Site::start(&settings);
    let url = format!("https://{}", site.api.address);
    assert_eq!(site.command(&["alerts"]).succeeded(), "No open alerts.\n");
    site.command(&["alerts", "--url", &url, "--trusted", &certificate]).succeeded();
    site.command(&["alerts", "--url", &url]).failed_with("certificate");
    site.command(&["alerts", "--url", &url.replace("https", "http")]).failed_with("cannot reach");

    make_certificate(folder.path());
    site.command(&["alerts"]).failed_with("a renewed one needs a reload");
    site.reload(&settings);
    wait_for("the new certificate", || (site.command(&["alerts"]).code == 0).then_some(()));
}
