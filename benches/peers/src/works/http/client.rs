//! The least HTTP/1.1 client that will do, since it shares the cores with the server that it measures.

use std::io::{BufRead as _, BufReader, Read as _, Write as _};
use std::net::TcpStream;

use anyhow::{Result, ensure};

pub struct Client {
    socket: BufReader<TcpStream>,
}

impl Client {
    pub fn connect(address: &str) -> Result<Self> {
        let socket = TcpStream::connect(address)?;
        socket.set_nodelay(true)?;
        Ok(Self { socket: BufReader::new(socket) })
    }

    /// Gives the body of the reply, which must be a success of known length.
    pub fn post(&mut self, path: &str, json: &str) -> Result<String> {
        let request = format!(
            "POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n\
             Content-Length: {}\r\n\r\n{json}",
            json.len()
        );
        self.socket.get_mut().write_all(request.as_bytes())?;

        let mut line = String::new();
        self.socket.read_line(&mut line)?;
        ensure!(line.starts_with("HTTP/1.1 200"), "the server replied {line:?}");
        let mut length = 0;
        while !line.trim_end().is_empty() {
            line.clear();
            self.socket.read_line(&mut line)?;
            if let Some(value) = line.strip_prefix("content-length:") {
                length = value.trim().parse()?;
            }
        }
        ensure!(length > 0, "the reply states no length");
        let mut body = vec![0; length];
        self.socket.read_exact(&mut body)?;
        Ok(String::from_utf8(body)?)
    }
}
