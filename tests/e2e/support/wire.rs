//! A device that answers by itself, on a serial port or a TCP connection.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::sync::{Arc, Mutex};

use super::{SerialDevice, wait_for};

/// Takes the requests that it knows off the front of what came, and gives their answers.
pub type Answer = Box<dyn FnMut(&mut Vec<u8>) -> Vec<u8> + Send>;

/// Hex digits, with any white space between them.
pub fn bytes(digits: &str) -> Vec<u8> {
    hex::decode(digits.split_whitespace().collect::<String>()).unwrap()
}

/// Dropping it unplugs the device.
pub struct Wire(Arc<Mutex<End>>);

enum Port {
    Serial(SerialDevice),
    Tcp(TcpStream),
}

struct End {
    port: Port,
    received: Vec<u8>,
    unanswered: Vec<u8>,
    answer: Answer,
}

impl Wire {
    pub fn serial(path: &Path, answer: Answer) -> Self {
        Self::serve(Port::Serial(SerialDevice::plug_in(path)), answer)
    }

    pub fn connect(address: SocketAddr) -> Self {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_nonblocking(true).unwrap();
        Self::serve(Port::Tcp(stream), Box::new(|_| Vec::new()))
    }

    fn serve(port: Port, answer: Answer) -> Self {
        let end = End { port, received: Vec::new(), unanswered: Vec::new(), answer };
        let end = Arc::new(Mutex::new(end));
        let weak = Arc::downgrade(&end);
        std::thread::spawn(move || {
            while weak.upgrade().map(|end| end.lock().unwrap().read()).is_some() {
                std::thread::sleep(std::time::Duration::from_millis(5));
            }
        });
        Self(end)
    }

    pub fn send(&self, bytes: &[u8]) {
        self.0.lock().unwrap().write(bytes);
    }

    /// Waits until the gateway has sent `wanted`, and forgets everything up to its end.
    #[track_caller]
    pub fn expect(&self, wanted: &[u8]) {
        wait_for(&format!("\"{}\" from the gateway", wanted.escape_ascii()), || {
            let received = &mut self.0.lock().unwrap().received;
            let start = received.windows(wanted.len()).position(|window| window == wanted)?;
            received.drain(..start + wanted.len());
            Some(())
        });
    }

    /// What the gateway has sent since the last [`Self::expect`].
    pub fn received(&self) -> Vec<u8> {
        self.0.lock().unwrap().received.clone()
    }
}

impl End {
    fn write(&mut self, bytes: &[u8]) {
        match &mut self.port {
            Port::Serial(device) => device.write(bytes),
            Port::Tcp(stream) => stream.write_all(bytes).unwrap(),
        }
    }

    fn read(&mut self) {
        let mut bytes = Vec::new();
        match &mut self.port {
            Port::Serial(device) => bytes = device.read(),
            // It ends in an error when there is no more yet.
            Port::Tcp(stream) => _ = stream.read_to_end(&mut bytes),
        }
        self.received.extend(&bytes);
        self.unanswered.extend(bytes);
        let answer = (self.answer)(&mut self.unanswered);
        self.write(&answer);
    }
}
