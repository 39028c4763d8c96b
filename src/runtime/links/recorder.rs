//! Writes what crosses a link to rotating files, on a thread of its own.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::net::SocketAddr;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant, SystemTime};

use iwf_adapters::trace::{Heading, Way, recording_line};
use tokio::sync::{mpsc, oneshot};

use super::LinkSpec;
use crate::config::Recording;
use crate::identity::LinkName;

const WAITING_RECORDS: usize = 8192;
const WAITING_BYTES: usize = 4 << 20;
const FINISH_TIME: Duration = Duration::from_secs(1);
/// How long a failed disk is left alone, and how often it is complained of.
const RETRY_AFTER: Duration = Duration::from_secs(1);
const COMPLAIN_EVERY: Duration = Duration::from_secs(600);
/// Recordings show where people are.
const FILE_MODE: u32 = 0o640;

struct Entry {
    at: Instant,
    way: Way,
    far_end: Option<SocketAddr>,
    bytes: Vec<u8>,
}

struct Load {
    waiting_bytes: AtomicUsize,
    lost: Arc<AtomicU64>,
}

pub(super) struct Recorder {
    entries: mpsc::Sender<Entry>,
    load: Arc<Load>,
    finished: oneshot::Receiver<()>,
}

impl Recorder {
    /// `lost` counts the reads and writes that could not be recorded.
    pub(super) fn start(spec: &LinkSpec, lost: Arc<AtomicU64>) -> Option<Self> {
        let files = Files {
            settings: spec.recording.clone()?,
            link: spec.name.clone(),
            heading: Heading::new(&spec.plan),
            open: None,
        };
        let (entries, queue) = mpsc::channel(WAITING_RECORDS);
        let (finishing, finished) = oneshot::channel::<()>();
        let load = Arc::new(Load { waiting_bytes: AtomicUsize::new(0), lost });
        let shared = Arc::clone(&load);
        let thread = std::thread::Builder::new().name("recorder".into()).spawn(move || {
            files.write_all(queue, &shared);
            drop(finishing);
        });
        if let Err(error) = thread {
            tracing::error!(link = %spec.name, %error, "cannot start recording");
        }
        Some(Self { entries, load, finished })
    }

    /// Never waits: what the disk cannot keep up with is counted and left out.
    pub(super) fn record(&self, at: Instant, way: Way, far_end: Option<SocketAddr>, bytes: &[u8]) {
        match self.entries.try_reserve() {
            Ok(place) if self.load.waiting_bytes.load(Relaxed) < WAITING_BYTES => {
                self.load.waiting_bytes.fetch_add(bytes.len(), Relaxed);
                place.send(Entry { at, way, far_end, bytes: bytes.to_vec() });
            }
            _ => drop(self.load.lost.fetch_add(1, Relaxed)),
        }
    }

    pub(super) async fn finish(self) {
        drop(self.entries);
        tokio::time::timeout(FINISH_TIME, self.finished).await.ok();
    }
}

struct Files {
    settings: Recording,
    link: LinkName,
    heading: Heading,
    open: Option<OpenFile>,
}

struct OpenFile {
    file: File,
    bytes: u64,
    /// The time from which its lines count.
    start: Instant,
}

impl Files {
    fn write_all(mut self, mut queue: mpsc::Receiver<Entry>, load: &Load) {
        let (mut failed_at, mut complained_at) = (None::<Instant>, None::<Instant>);
        let mut noted_losses = 0;
        while let Some(entry) = queue.blocking_recv() {
            load.waiting_bytes.fetch_sub(entry.bytes.len(), Relaxed);
            let losses = load.lost.load(Relaxed);
            if failed_at.is_some_and(|failed| failed.elapsed() < RETRY_AFTER) {
                load.lost.fetch_add(1, Relaxed);
            } else if let Err(error) = self.write(&entry, losses - noted_losses) {
                load.lost.fetch_add(1, Relaxed);
                failed_at = Some(Instant::now());
                if complained_at.is_none_or(|complained| complained.elapsed() >= COMPLAIN_EVERY) {
                    complained_at = failed_at;
                    tracing::error!(
                        link = %self.link,
                        "cannot record to {}: {error}; the link goes on. Free some space there, \
                         or let the gateway's user write to it",
                        self.settings.directory.display()
                    );
                }
            } else {
                noted_losses = losses;
            }
        }
    }

    /// Each line goes to the system in one write, so a killed gateway leaves whole lines.
    fn write(&mut self, entry: &Entry, losses: u64) -> io::Result<()> {
        let note = match losses {
            0 => String::new(),
            _ => format!("# {losses} reads and writes near here could not be recorded\n"),
        };
        let line = |start| {
            let at = entry.at.saturating_duration_since(start);
            note.clone() + &recording_line(at, entry.way, entry.far_end, &entry.bytes)
        };
        let continued = self.open.take().map(|open| (line(open.start), open));
        let (text, mut open) = match continued {
            Some((text, open)) if self.has_room(open.bytes, &text) => (text, open),
            full => {
                let wall_clock = SystemTime::now().checked_sub(entry.at.elapsed());
                self.heading.start = wall_clock.and_then(|time| time.try_into().ok());
                let text = format!("{}\n{}", self.heading, line(entry.at));
                let (file, bytes) = self.open_file(&text, full.is_some())?;
                (text, OpenFile { file, bytes, start: entry.at })
            }
        };
        open.file.write_all(text.as_bytes())?;
        open.bytes += text.len() as u64;
        self.open = Some(open);
        Ok(())
    }

    fn has_room(&self, bytes: u64, text: &str) -> bool {
        bytes + (text.len() as u64) < self.settings.file_bytes
    }

    /// Continues the newest file if `text` fits, so that restarts do not push out an incident.
    fn open_file(&self, text: &str, is_newest_full: bool) -> io::Result<(File, u64)> {
        fs::create_dir_all(&self.settings.directory)?;
        let mut numbers = self.numbers()?;
        let newest = numbers.last().copied().unwrap_or(0);
        let size = fs::metadata(self.path(newest)).ok().map(|file| file.len());
        let size = size.filter(|size| *size == 0 || !is_newest_full && self.has_room(*size, text));
        let number = if size.is_some() { newest } else { newest.saturating_add(1) };
        numbers.retain(|other| *other != number);
        let kept = self.settings.files.saturating_sub(1) as usize;
        for old in numbers.iter().rev().skip(kept) {
            fs::remove_file(self.path(*old))?;
        }
        let mut file =
            OpenOptions::new().append(true).create(true).mode(FILE_MODE).open(self.path(number))?;
        match size {
            // A full disk or a power cut may have left half a line.
            Some(size @ 1..) => file.write_all(b"\n").map(|()| (file, size + 1)),
            _ => Ok((file, 0)),
        }
    }

    /// The numbers of this link's files, oldest first.
    fn numbers(&self) -> io::Result<Vec<u64>> {
        let number = |entry: io::Result<fs::DirEntry>| {
            let path = entry.ok()?.path();
            let number = path.file_stem()?.to_str()?.rsplit('.').next()?.parse().ok()?;
            (path == self.path(number)).then_some(number)
        };
        let mut numbers: Vec<u64> =
            fs::read_dir(&self.settings.directory)?.filter_map(number).collect();
        numbers.sort_unstable();
        Ok(numbers)
    }

    fn path(&self, number: u64) -> PathBuf {
        self.settings.directory.join(format!("{}.{number:06}.hex", self.link))
    }
}
