//! A disk that is full, read-only, refusing or stuck: at start, while running, and mended.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::Signal;
use rusqlite::Connection;
use tempfile::TempDir;

use super::{STORE_FAILED, STORE_WORKS, Site, acknowledged_radio, user_of};
use crate::support::wait_for;

/// The alert of radio 1 is from before the fault, and unconfirmed.
fn prepare(mut site: Site) -> Site {
    site.peer.withhold_receipts(true);
    site.raise(1);
    site
}

/// Takes a site whose disk has just failed.
#[track_caller]
fn expect_service_and_recovery(site: &mut Site, mend: impl FnOnce(&Site)) {
    site.peer.wait_until_idle();
    site.peer.take_messages();
    site.press(2);
    site.expect_alerts([1, 2]);
    site.gateway.wait_for_log(STORE_FAILED);
    site.gateway.wait_for_log("neither stored nor delivered");
    let heard = site.repeater.take_events();
    assert!(!heard.iter().any(|event| acknowledged_radio(event) == Some(2)));

    mend(site);
    site.gateway.wait_for_log(STORE_WORKS);
    site.expect_acknowledgement(2);
    site.raise(3);
    site.expect_to_survive_a_kill([1, 2, 3]);
}

fn lock(site: &Site) -> Connection {
    let database = Connection::open(site.database_file()).unwrap();
    database.execute_batch("BEGIN IMMEDIATE").unwrap();
    database
}

#[test]
fn another_program_holds_the_database() {
    let mut site = prepare(Site::start());
    let holder = lock(&site);
    expect_service_and_recovery(&mut site, |_| drop(holder));
}

#[test]
fn without_a_store_a_radio_is_acknowledged_once_the_peer_has_its_alert() {
    let mut site = Site::start();
    let _holder = lock(&site);
    site.raise(1);
    site.gateway.wait_for_log(STORE_FAILED);
    site.gateway.wait_for_log("confirmed: ");
    assert!(site.gateway.stop(Signal::SIGTERM).success());
    site.gateway.wait_for_log("the latest changes are not stored");
}

#[test]
fn an_alert_that_the_store_has_not_taken_outlasts_a_kill() {
    let mut site = prepare(Site::start());
    let holder = lock(&site);
    site.press(2);
    site.expect_alerts([1, 2]);
    site.expect_to_survive_a_kill([1, 2]);
    drop(holder);
    site.gateway.wait_for_log(STORE_WORKS);
    assert!(site.query("SELECT user_id FROM alerts").contains(&user_of(2)));
    let is_rescue_file = |entry: fs::DirEntry| entry.path().extension() == Some("jsonl".as_ref());
    wait_for("the rescue file to go", || {
        let mut entries = fs::read_dir(site.gateway.folder()).unwrap();
        (!entries.any(|entry| is_rescue_file(entry.unwrap()))).then_some(())
    });
}

fn run(program: &str, arguments: &[&str]) {
    assert!(Command::new(program).args(arguments).status().unwrap().success(), "{arguments:?}");
}

/// Writes fail on files that are open already, as when the system has found errors on the disk.
#[test]
#[ignore = "needs bash and prlimit"]
fn every_write_is_refused() {
    // The log is a file too, so another process writes it.
    let wrapper = ["bash", "-c", "exec \"$@\" 2> >(cat >&2)", "-"];
    let mut site = prepare(Site::start_under(&wrapper, TempDir::new().unwrap()));
    let pid = site.gateway.pid().to_string();
    run("prlimit", &["--pid", &pid, "--fsize=0:"]);
    expect_service_and_recovery(&mut site, |_| {
        run("prlimit", &["--pid", &pid, "--fsize=unlimited:"]);
    });
}

/// A small file system as the gateway's `data_dir`, in a mount namespace that nothing else sees.
struct Disk {
    /// It keeps the namespace alive until its input closes.
    holder: Child,
    pid: String,
    path: PathBuf,
}

impl Disk {
    fn with_site() -> (Self, Site) {
        let folder = TempDir::new().unwrap();
        let path = folder.path().join("data");
        fs::create_dir(&path).unwrap();
        let script = "mount -t tmpfs -o size=4m tmpfs \"$0\" && echo mounted && read -r _";
        let mut command = Command::new("unshare");
        command.args(["--map-root-user", "--mount", "sh", "-c", script]).arg(&path);
        let mut holder = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let said = BufReader::new(holder.stdout.take().unwrap()).lines().next();
        assert_eq!(said.expect("cannot mount in a user namespace").unwrap(), "mounted");
        let disk = Self { pid: holder.id().to_string(), holder, path };
        let site = prepare(Site::start_under(&disk.enter(), folder));
        (disk, site)
    }

    fn enter(&self) -> [&str; 6] {
        ["nsenter", "--target", &self.pid, "--user", "--mount", "--preserve-credentials"]
    }

    fn shell(&self, script: &str) {
        let [program, enter @ ..] = self.enter();
        run(program, &[&enter[..], &["sh", "-c", script, self.path.to_str().unwrap()]].concat());
    }

    /// By way of a copy outside the namespace, where this process can open it.
    fn fold_log_into_database(&self, site: &Site) {
        self.shell("mv \"$0\"/iwf.sqlite3* \"$0/..\"");
        let copy = Connection::open(site.gateway.folder().join("iwf.sqlite3")).unwrap();
        copy.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)").unwrap();
        drop(copy);
        self.shell("mv \"$0/../iwf.sqlite3\" \"$0\"");
    }

    fn fill(&self) {
        self.shell("! head -c 5M /dev/zero >\"$0/ballast\" 2>/dev/null");
    }

    fn free(&self) {
        self.shell("rm \"$0/ballast\"");
    }

    fn remount(&self, mode: &str) {
        self.shell(&format!("mount -o remount,bind,{mode} \"$0\""));
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        self.holder.wait().ok();
    }
}

#[test]
#[ignore = "needs unshare, nsenter and user namespaces"]
fn the_disk_fills_up() {
    let (disk, mut site) = Disk::with_site();
    disk.fill();
    expect_service_and_recovery(&mut site, |_| disk.free());
}

/// A crash leaves SQLite's log behind, and a clean stop may not, so both are tried.
fn start_on_a_failed_disk(fail: fn(&Disk), mend: fn(&Disk)) {
    for is_clean in [false, true] {
        let (disk, mut site) = Disk::with_site();
        site.kill();
        if is_clean {
            disk.fold_log_into_database(&site);
        }
        fail(&disk);
        site.restart();
        expect_service_and_recovery(&mut site, |_| mend(&disk));
    }
}

#[test]
#[ignore = "needs unshare, nsenter and user namespaces"]
fn the_disk_is_full_at_start() {
    start_on_a_failed_disk(Disk::fill, Disk::free);
}

#[test]
#[ignore = "needs unshare, nsenter and user namespaces"]
fn the_disk_is_read_only_at_start() {
    start_on_a_failed_disk(|disk| disk.remount("ro"), |disk| disk.remount("rw"));
}
