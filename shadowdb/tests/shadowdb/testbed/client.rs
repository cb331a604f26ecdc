//! A client that shows replies as they came, with a space for each line ending.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use super::PATIENCE;

pub struct Client(BufReader<TcpStream>);

pub fn request(words: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut bytes = format!("*{}\r\n", words.len()).into_bytes();
    for word in words.iter().map(AsRef::as_ref) {
        bytes.extend([format!("${}\r\n", word.len()).as_bytes(), word, b"\r\n"].concat());
    }
    bytes
}

impl Client {
    pub fn connect(port: u16, timeout: Duration) -> io::Result<Self> {
        let socket = TcpStream::connect(("127.0.0.1", port))?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(timeout))?;
        Ok(Self(BufReader::new(socket)))
    }

    pub fn to(port: u16) -> Self {
        Self::connect(port, PATIENCE).unwrap()
    }

    pub fn send(&mut self, bytes: impl AsRef<[u8]>) -> io::Result<()> {
        self.0.get_mut().write_all(bytes.as_ref())
    }

    pub fn reply(&mut self) -> io::Result<String> {
        let mut line = Vec::new();
        if self.0.read_until(b'\n', &mut line)? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let mut parts = vec![String::from_utf8_lossy(line.trim_ascii_end()).into_owned()];
        match (
            line[0],
            parts[0].get(1..).unwrap_or_default().parse::<usize>(),
        ) {
            (b'$' | b'=', Ok(length)) => {
                let mut bytes = vec![0; length + 2];
                self.0.read_exact(&mut bytes)?;
                assert!(bytes.ends_with(b"\r\n"));
                parts.push(String::from_utf8_lossy(&bytes[..length]).into_owned());
            }
            (kind @ (b'*' | b'%'), Ok(count)) => {
                for _ in 0..count * if kind == b'%' { 2 } else { 1 } {
                    parts.push(self.reply()?);
                }
            }
            _ => {}
        }
        Ok(parts.join(" "))
    }

    /// Sends inline commands at once, and gives the reply to the last.
    pub fn ask(&mut self, lines: &str) -> io::Result<String> {
        self.send(format!("{lines}\r\n"))?;
        (lines.lines()).try_fold(String::new(), |_, _| self.reply())
    }

    #[track_caller]
    pub fn call(&mut self, words: &[impl AsRef<[u8]>]) -> String {
        self.send(request(words)).unwrap();
        self.reply().unwrap()
    }

    /// The reply must begin with `start`.
    #[track_caller]
    pub fn expect(&mut self, lines: &str, start: &str) {
        let reply = self.ask(lines).unwrap();
        assert!(reply.starts_with(start), "{lines}: {reply}");
    }

    pub fn is_closed(&mut self) -> bool {
        let ends = [io::ErrorKind::UnexpectedEof, io::ErrorKind::ConnectionReset];
        self.reply()
            .is_err_and(|error| ends.contains(&error.kind()))
    }
}
