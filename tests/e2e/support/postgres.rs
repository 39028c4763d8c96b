//! A PostgreSQL cluster of a test's own, on loopback, in a temporary folder.

use std::fs::{self, File};
use std::net::TcpListener;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

pub struct Cluster {
    pub port: u16,
    server: Option<Child>,
    /// The user and group to run as, because PostgreSQL refuses to run as root.
    owner: Option<(u32, u32)>,
    folder: TempDir,
}

/// Debian keeps the server's programs off the path.
fn program(name: &str) -> PathBuf {
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let found = versions.map(|version| version.path().join("bin").join(name));
    found.filter(|path| path.exists()).max().unwrap_or_else(|| name.into())
}

fn output_of(command: &mut Command) -> Result<String, String> {
    let output = command.output().expect("PostgreSQL must be installed");
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).trim().to_owned();
    if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
}

impl Cluster {
    /// Each of `files` is added to the end of the file of its name in the data folder.
    pub fn start(files: &[(&str, &str)]) -> Self {
        let folder = TempDir::new().unwrap();
        let id = |which| output_of(Command::new("id").args([which, "postgres"])).unwrap().parse();
        let is_root = folder.path().metadata().unwrap().uid() == 0;
        let owner = is_root.then(|| (id("-u").unwrap(), id("-g").unwrap()));
        let (user, group) = owner.unzip();
        chown(folder.path(), user, group).unwrap();
        let reserved = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = reserved.local_addr().unwrap().port();
        let mut cluster = Self { port, server: None, owner, folder };
        let options = ["-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"];
        output_of(cluster.command("initdb").args(options)).unwrap();

        let settings = "listen_addresses = '127.0.0.1'\nunix_socket_directories = ''\n\
                        shared_buffers = 16MB\n";
        let access = "host all postgres 127.0.0.1/32 trust\n\
                      host all iwf 127.0.0.1/32 scram-sha-256\n";
        let data = cluster.folder.path().join("data");
        fs::write(data.join("pg_hba.conf"), access).unwrap();
        for (name, text) in [("postgresql.conf", settings)].iter().chain(files) {
            let path = data.join(name);
            fs::write(&path, fs::read_to_string(&path).unwrap_or_default() + text).unwrap();
            fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
            chown(&path, user, group).unwrap();
        }
        drop(reserved);
        cluster.resume();
        for command in ["CREATE USER iwf PASSWORD 'hunter@2'", "CREATE DATABASE iwf OWNER iwf"] {
            cluster.psql("postgres", command).unwrap();
        }
        cluster
    }

    fn command(&self, name: &str) -> Command {
        let mut command = Command::new(program(name));
        command.current_dir(self.folder.path()).env("PGDATA", "data");
        command.env("PGHOST", "127.0.0.1").env("PGPORT", self.port.to_string());
        if let Some((user, group)) = self.owner {
            command.uid(user).gid(group);
        }
        command
    }

    pub fn url(&self) -> String {
        format!("postgres://iwf:hunter%402@127.0.0.1:{}/iwf", self.port)
    }

    /// Starts the server, and returns once it answers.
    pub fn resume(&mut self) {
        let log = self.folder.path().join("log");
        let server = self.command("postgres").stderr(File::create(&log).unwrap()).spawn();
        self.server = Some(server.unwrap());
        let deadline = Instant::now() + Duration::from_mins(1);
        while self.psql("postgres", "SELECT").is_err() {
            let has_ended = self.server.as_mut().unwrap().try_wait().unwrap().is_some();
            assert!(
                !has_ended && Instant::now() < deadline,
                "{}",
                fs::read_to_string(log).unwrap()
            );
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    /// Ends the server as a crash would, without a checkpoint.
    pub fn crash(&mut self) {
        if let Some(mut server) = self.server.take()
            && let Ok(None) = server.try_wait()
        {
            kill(Pid::from_raw(server.id().cast_signed()), Signal::SIGQUIT).ok();
            server.wait().ok();
        }
    }

    /// Runs SQL on the tables of the set `iwf.example.org`, and gives the rows or the complaint.
    pub fn sql(&self, sql: &str) -> Result<Vec<String>, String> {
        let rows =
            self.psql("iwf", &format!("SET search_path = \"iwf_iwf.example.org\"; {sql}"))?;
        Ok(rows.lines().map(str::to_owned).collect())
    }

    fn psql(&self, database: &str, sql: &str) -> Result<String, String> {
        output_of(
            self.command("psql").args(["-XAtqw", "-U", "postgres", "-d", database, "-c", sql]),
        )
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.crash();
    }
}
