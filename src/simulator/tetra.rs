//! A TETRA radio behind a serial server, to which the gateway connects.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;

use iwf_adapters::tetra::radio::Radio;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use super::{FREE_PORT, Fault, Seen};

const MOST_UNWRITTEN_BYTES: usize = 16_384;

pub struct SerialServer {
    listener: TcpListener,
    connection: Option<TcpStream>,
    radio: Radio,
    unwritten: Vec<u8>,
    seen: VecDeque<Seen>,
}

impl SerialServer {
    /// The attached radio's own ID.
    pub const ISSI: u32 = 9000;

    pub(super) async fn bind() -> io::Result<Self> {
        Ok(Self {
            listener: TcpListener::bind(FREE_PORT).await?,
            connection: None,
            radio: Radio::new(Self::ISSI),
            unwritten: Vec::new(),
            seen: VecDeque::new(),
        })
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    /// Passes on what the attached radio has heard from another.
    pub fn hear(&mut self, report: Vec<u8>) -> Result<(), Fault> {
        if !self.radio.is_set_up() || self.unwritten.len() > MOST_UNWRITTEN_BYTES {
            return Err("the gateway is not listening to the TETRA radio".into());
        }
        self.unwritten.extend(report);
        Ok(())
    }

    pub(super) async fn next(&mut self) -> Seen {
        loop {
            if let Some(seen) = self.seen.pop_front() {
                return seen;
            }
            if self.exchange().await.is_err() {
                (self.connection, self.radio) = (None, Radio::new(Self::ISSI));
                self.unwritten.clear();
            }
        }
    }

    /// One accept, write or read, so that it is safe to cancel.
    async fn exchange(&mut self) -> io::Result<()> {
        let Some(connection) = &mut self.connection else {
            return self.connection.insert(self.listener.accept().await?.0).set_nodelay(true);
        };
        if !self.unwritten.is_empty() {
            let written = connection.write(&self.unwritten).await?;
            self.unwritten.drain(..written);
            return Ok(());
        }
        let (mut buffer, was_set_up) = ([0; 1024], self.radio.is_set_up());
        let length = connection.read(&mut buffer).await?;
        if length == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        self.unwritten.extend(self.radio.answer(&buffer[..length]));
        self.seen.extend((self.radio.is_set_up() && !was_set_up).then_some(Seen::TetraSetUp));
        self.seen.extend(self.radio.take_transmissions().into_iter().map(Seen::Tetra));
        Ok(())
    }
}
