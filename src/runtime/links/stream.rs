//! Opening the ports that carry a stream of bytes. Each fault is worded with its remedy.

use std::io;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;
use std::pin::Pin;
use std::process::Stdio;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_util::future::{BoxFuture, MaybeDone, maybe_done};
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::net::unix::pipe;
use tokio::process::Child;
use tokio_serial::{SerialPortBuilderExt, SerialStream};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const KEEPALIVE_IDLE: Duration = Duration::from_secs(10);
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(3);
const KEPT_ERROR_BYTES: usize = 300;

/// What a port is opened for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Main,
    Transmit,
}

pub(super) struct Stream {
    reader: Option<Box<dyn AsyncRead + Send + Unpin>>,
    writer: Option<Box<dyn AsyncWrite + Send + Unpin>>,
    /// Says why the stream ended, once there is no more to read.
    ending: MaybeDone<BoxFuture<'static, String>>,
    name: String,
}

impl Stream {
    fn duplex(io: impl AsyncRead + AsyncWrite + Send + 'static, name: String, end: String) -> Self {
        let (reader, writer) = tokio::io::split(io);
        Self {
            reader: Some(Box::new(reader)),
            writer: Some(Box::new(writer)),
            ending: MaybeDone::Done(end),
            name,
        }
    }

    pub(super) fn serial(device: &Path, baud: u32) -> Result<Self, String> {
        let name = device.display().to_string();
        let end = format!("{name} is gone; check its cable and power");
        Ok(Self::duplex(open_serial(device, baud)?, name, end))
    }

    pub(super) async fn connect(server: &str) -> Result<Self, String> {
        let connected = tokio::time::timeout(CONNECT_TIMEOUT, TcpStream::connect(server)).await;
        match connected.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into())) {
            Ok(socket) => Ok(Self::tcp(socket, server.to_owned())),
            Err(error) => Err(format!(
                "cannot connect to {server}: {error}; check the address, and that the far end is on"
            )),
        }
    }

    pub(super) fn tcp(socket: TcpStream, name: String) -> Self {
        // Without probes, a far end that lost its power looks like a quiet channel.
        let probes =
            TcpKeepalive::new().with_time(KEEPALIVE_IDLE).with_interval(KEEPALIVE_INTERVAL);
        if let Err(error) =
            SockRef::from(&socket).set_tcp_keepalive(&probes).and(socket.set_nodelay(true))
        {
            tracing::debug!(%error, far_end = name, "cannot tune a link's connection");
        }
        let end = format!("the connection with {name} ended; check the far end and the network");
        Self::duplex(socket, name, end)
    }

    pub(super) fn pipe(path: &Path, purpose: Purpose) -> Result<Self, String> {
        let name = path.display().to_string();
        let explain = |error: io::Error| {
            let remedy = match error.kind() {
                io::ErrorKind::PermissionDenied => "let the gateway's user open it",
                _ if pipe_identity(path).is_some() => "start the program that reads it",
                _ => "make it with mkfifo",
            };
            format!("cannot open the pipe {name}: {error}; {remedy}")
        };
        let options = pipe::OpenOptions::new();
        if purpose == Purpose::Transmit {
            let writer = Box::new(options.open_sender(path).map_err(explain)?);
            let ending = maybe_done(Box::pin(std::future::pending()) as BoxFuture<_>);
            return Ok(Self { reader: None, writer: Some(writer), ending, name });
        }
        let reader = Box::new(options.open_receiver(path).map_err(explain)?);
        // A writer of our own keeps the pipe open while other writers come and go.
        let own_writer = options.open_sender(path).ok();
        let end = format!("nothing writes to {name} any more; restart the program that did");
        let ending = Box::pin(async move {
            if own_writer.is_some() { std::future::pending().await } else { end }
        });
        Ok(Self { reader: Some(reader), writer: None, ending: MaybeDone::Future(ending), name })
    }

    /// The program is killed when the stream is dropped.
    pub(super) fn program(words: &[String], purpose: Purpose) -> Result<Self, String> {
        let (name, arguments) = words.split_first().ok_or("the command is empty; name one")?;
        let mut child = tokio::process::Command::new(name)
            .args(arguments)
            .stdin(Stdio::piped())
            .stdout(if purpose == Purpose::Main { Stdio::piped() } else { Stdio::null() })
            .stderr(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .map_err(|error| {
                format!("cannot run {name}: {error}; install it, or give its full path")
            })?;
        Ok(Self {
            reader: child.stdout.take().map(|output| Box::new(output) as _),
            writer: child.stdin.take().map(|input| Box::new(input) as _),
            ending: MaybeDone::Future(Box::pin(explain_exit(name.clone(), child))),
            name: name.clone(),
        })
    }

    pub(super) fn can_write(&self) -> bool {
        self.writer.is_some()
    }

    pub(super) fn poll_read(
        &mut self,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<Result<(), String>> {
        // Polled all along, or a program would block on its standard error.
        let ending = Pin::new(&mut self.ending).poll(cx);
        if let Some(reader) = &mut self.reader {
            match ready!(Pin::new(reader).poll_read(cx, buffer)) {
                Ok(()) if !buffer.filled().is_empty() => return Poll::Ready(Ok(())),
                Ok(()) | Err(_) => self.reader = None,
            }
        }
        ending.map(|()| Err(Pin::new(&mut self.ending).take_output().unwrap_or_default()))
    }

    pub(super) fn poll_write(
        &mut self,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<Result<usize, String>> {
        let written = match &mut self.writer {
            Some(writer) => ready!(Pin::new(writer).poll_write(cx, bytes)),
            None => Err(io::ErrorKind::Unsupported.into()),
        };
        Poll::Ready(
            written.map_err(|error| {
                format!("cannot write to {}: {error}; check the far end", self.name)
            }),
        )
    }
}

pub(super) fn open_serial(device: &Path, baud: u32) -> Result<SerialStream, String> {
    use tokio_serial::ErrorKind::Io;
    let opened = tokio_serial::new(device.to_string_lossy(), baud).open_native_async();
    let mut port = opened.map_err(|error| {
        let remedy = match error.kind() {
            _ if !device.exists() => "plug it in, or correct the path",
            Io(io::ErrorKind::PermissionDenied) => "add the gateway's user to the device's group",
            _ => "check that it is a serial port, and that no other program has it open",
        };
        format!("cannot open {}: {error}; {remedy}", device.display())
    })?;
    // A pseudo-terminal stays exclusive after it is closed, and could never be opened again.
    if device.canonicalize().is_ok_and(|path| path.starts_with("/dev/pts")) {
        port.set_exclusive(false).ok();
    }
    Ok(port)
}

/// Tells a named pipe from one that has taken its place.
pub(super) fn pipe_identity(path: &Path) -> Option<u64> {
    path.metadata().ok().filter(|file| file.file_type().is_fifo()).map(|file| file.ino())
}

/// Waits for a program to end, and gives the last of what it said about why.
async fn explain_exit(name: String, mut child: Child) -> String {
    let mut said = Vec::new();
    if let Some(mut errors) = child.stderr.take() {
        while errors.read_buf(&mut said).await.is_ok_and(|count| count > 0) {
            said.drain(..said.len().saturating_sub(KEPT_ERROR_BYTES));
        }
    }
    let status = child.wait().await.map_or_else(|error| error.to_string(), |end| end.to_string());
    let said = String::from_utf8_lossy(&said).replace(char::is_control, " ");
    match said.trim() {
        "" => format!("{name} ended ({status}); run it in a terminal to see why"),
        said => format!("{name} ended ({status}): {said}; check its arguments and its device"),
    }
}
