//! HTTP written out by bytes, so that it shares no code with the gateway's.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use serde_json::Value;

const PATIENCE: Duration = Duration::from_mins(1);

/// A request or a response.
#[derive(Debug, Clone)]
pub struct Message {
    pub first_line: String,
    headers: Vec<(String, String)>,
    pub body: String,
}

impl Message {
    /// Without `Content-Length`, the body is left in the reader.
    pub fn read(reader: &mut impl BufRead) -> io::Result<Self> {
        let mut lines = reader.by_ref().lines();
        let first_line = lines.next().ok_or(io::ErrorKind::UnexpectedEof)??;
        let mut message = Self { first_line, headers: Vec::new(), body: String::new() };
        for line in lines {
            let line = line?;
            let Some((name, value)) = line.split_once(':') else { break };
            message.headers.push((name.to_lowercase(), value.trim().to_owned()));
        }
        let length = message.header("content-length").parse().unwrap_or(0);
        reader.take(length).read_to_string(&mut message.body)?;
        Ok(message)
    }

    pub fn status(&self) -> u16 {
        self.first_line.split(' ').nth(1).unwrap().parse().unwrap()
    }

    /// Empty when absent.
    pub fn header(&self, name: &str) -> &str {
        self.headers.iter().find(|(known, _)| known == name).map_or("", |(_, value)| value)
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }
}

pub fn connect(address: SocketAddr) -> io::Result<TcpStream> {
    let stream = TcpStream::connect(address)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    Ok(stream)
}

/// `line` is the whole request line. `Host` is added unless `headers` has one.
pub fn send(
    address: SocketAddr,
    line: &str,
    headers: &[String],
    body: &str,
) -> io::Result<(Message, BufReader<TcpStream>)> {
    let mut lines = vec![line.to_owned(), format!("Content-Length: {}", body.len())];
    if !headers.iter().any(|header| header.starts_with("Host:")) {
        lines.push(format!("Host: {address}"));
    }
    lines.extend_from_slice(headers);
    let mut stream = connect(address)?;
    stream.write_all(format!("{}\r\n\r\n{body}", lines.join("\r\n")).as_bytes())?;
    let mut reader = BufReader::new(stream);
    Ok((Message::read(&mut reader)?, reader))
}
