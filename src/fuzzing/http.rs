//! The console's routes, on two running gateways: one with a token, and one without.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::sync::{LazyLock, mpsc};

use memchr::memmem;

use super::Input;
use crate::runtime::Runtime;
use crate::{config, console};

const TOKEN: &str = "0123456789abcdef0123456789abcdef";

static GATEWAYS: LazyLock<[SocketAddr; 2]> = LazyLock::new(|| {
    let operator =
        format!("operator = [{{ name = 'desk', role = 'dispatcher', token = '{TOKEN}' }}]");
    [start(""), start(&operator)]
});

/// It has no peer, link or webhook, so it sends nothing.
fn start(more_settings: &str) -> SocketAddr {
    let folder = tempfile::tempdir().expect("cannot make a folder").keep();
    let settings = format!(
        "gateway = {{ domain = 'iwf.example.org', data_dir = '{}' }}
         sip = {{ listen = ['udp:127.0.0.1:0'] }}
         http = {{ listen = '127.0.0.1:0' }}
         group = [{{ id = 'sip:tg-42@iwf.example.org' }}]
         {more_settings}",
        folder.display()
    );
    let config = config::parse(&settings, Path::new("iwf.toml"));
    let config = config.unwrap_or_else(|faults| panic!("{faults}"));
    let (sender, address) = mpsc::channel();
    std::thread::spawn(move || {
        let tasks = tokio::runtime::Builder::new_current_thread().enable_all().build();
        tasks.expect("no runtime").block_on(async {
            let (runtime, handle) = Runtime::start(config).await.expect("no gateway");
            let console = console::start(handle, Default::default()).expect("no console");
            sender.send(console.address()).expect("nobody waits");
            runtime.run().await;
        });
    });
    address.recv().ok().flatten().expect("the console does not listen")
}

/// The first byte chooses the gateway. The length and the end of the head are always right, so
/// that the server never waits for more.
pub fn request(input: &[u8]) {
    let Some((choice, request)) = input.split_first() else { return };
    let has_token = choice % 2 == 1;
    let (head, body) = request.split_at(memmem::find(request, b"\n\n").unwrap_or(request.len()));
    let (head, body) = (head.trim_ascii(), body.trim_ascii_start());
    let length = format!("\r\nContent-Length: {}\r\n\r\n", body.len());

    let mut stream = TcpStream::connect(GATEWAYS[usize::from(has_token)]).expect("no connection");
    let mut answer = String::new();
    // The server may refuse a request before it has read all of it.
    stream.write_all(&[head, length.as_bytes(), body].concat()).ok();
    BufReader::new(stream).read_line(&mut answer).ok();

    let status = answer.split(' ').nth(1).unwrap_or_default();
    assert!(!status.starts_with('5'), "{answer}");
    let is_intruder = has_token && memmem::find(head, TOKEN.as_bytes()).is_none();
    assert!(!(is_intruder && head.starts_with(b"POST ") && status.starts_with('2')), "{answer}");
}

pub fn seeds() -> Vec<Input> {
    let raise = r#"{"group":"sip:tg-42@iwf.example.org","user":"sip:a@iwf.example.org","lat":1.5,"lon":2,"note":"x"}"#;
    let times = "since=2026-03-01T12:00:00Z&until=2126-03-01T12:00:00%2B01:00&limit=5";
    let alert = "/api/v1/alerts/0000000000000001";
    let pages = ["/", "/assets/a.css", "/metrics", "/readyz", "/api/v1/events", "/api/v1/status"];
    let mut requests = Vec::from(pages.map(|path| (format!("GET {path}"), "")));
    requests.extend([
        (format!("GET {alert}"), ""),
        (format!("GET /api/v1/history?text=%C3%89+a&before=7fffffffffffffff&{times}"), ""),
        (format!("GET /api/v1/audit?alert=0000000000000001&after=1&{times}"), ""),
        ("POST /api/v1/alerts".to_owned(), raise),
        (format!("POST {alert}/acknowledge?emergencies=1"), ""),
        (format!("POST {alert}/cancel"), "\u{FEFF}{\"note\":\"x\",\"force\":true}"),
        ("POST /api/v1/groups/sip:tg-42@iwf.example.org/end-emergency".to_owned(), ""),
    ]);
    let headers = format!(
        "Host: [::1]:80\nOrigin: http://[::1]:80\nAuthorization: Bearer {TOKEN}\nLast-Event-ID: a-1"
    );
    let both = |(line, body): (String, &str)| {
        ["0", "1"].map(|choice| format!("{choice}{line} HTTP/1.1\n{headers}\n\n{body}").into())
    };
    requests.into_iter().flat_map(both).collect()
}
