//! A running `farpixel view`, and a page's end of its socket.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
    process::{Child, Command, Stdio},
    time::Duration,
};

use image::RgbaImage;
use serde_json::{Value, json};
use tempfile::TempDir;
use tungstenite::{Message, WebSocket, client::IntoClientRequest};

pub const PATIENCE: Duration = Duration::from_secs(120);
const WEDGE: &str = "v 0 0 0\nv 3 0 0\nv 0 2 0\nv 0 0 1\nf 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4";

/// Holds `wedge.obj`.
pub fn folder() -> TempDir {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("wedge.obj"), WEDGE).unwrap();
    folder
}

pub fn farpixel(folder: &TempDir, line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_farpixel"));
    command.current_dir(folder).args(line.split_whitespace());
    command
}

pub fn rendered(folder: &TempDir, flags: &str) -> RgbaImage {
    let line = format!("render wedge.obj -o expected.png {flags}");
    assert!(farpixel(folder, &line).output().unwrap().status.success());
    image::open(folder.path().join("expected.png")).unwrap().into_rgba8()
}

/// A process that prints a line once it is ready.
pub struct Running {
    process: Child,
    pub line: String,
}

impl Running {
    pub fn start(folder: &TempDir, line: &str) -> Self {
        let process =
            farpixel(folder, line).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let mut running = Self { process, line: String::new() };
        let output = BufReader::new(running.process.stdout.as_mut().unwrap());
        running.line = output.lines().next().unwrap().unwrap();
        running
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = (self.process.kill(), self.process.wait());
    }
}

pub struct Viewer {
    _running: Running,
    pub host: String,
    pub token: String,
}

impl Viewer {
    pub fn start(folder: &TempDir, flags: &str) -> Self {
        let running = Running::start(folder, &format!("view wedge.obj {flags}"));
        let ["http:", "", host, token, ""] = running.line.split('/').collect::<Vec<_>>()[..] else {
            panic!("{:?} is no link", running.line);
        };
        Self { host: host.into(), token: token.into(), _running: running }
    }

    fn connect(&self) -> TcpStream {
        let stream = TcpStream::connect(&self.host).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream
    }

    /// The status, and the whole response.
    pub fn get(&self, path: &str, headers: &str) -> (u16, String) {
        let (mut stream, mut response) = (self.connect(), String::new());
        write!(stream, "GET {path} HTTP/1.1\r\nConnection: close\r\n{headers}\r\n\r\n").unwrap();
        stream.read_to_string(&mut response).unwrap();
        (response[9..12].parse().unwrap(), response)
    }

    /// The socket, or the status of its refusal.
    pub fn socket(&self, token: &str, origin: Option<&str>) -> Result<WebSocket<TcpStream>, u16> {
        let mut request =
            format!("ws://{}/{token}/socket", self.host).into_client_request().unwrap();
        request.headers_mut().extend(
            origin.map(|origin| (tungstenite::http::header::ORIGIN, origin.parse().unwrap())),
        );
        match tungstenite::client(request, self.connect()) {
            Ok((socket, _)) => Ok(socket),
            Err(tungstenite::HandshakeError::Failure(tungstenite::Error::Http(response))) => {
                Err(response.status().as_u16())
            }
            Err(other) => panic!("{other}"),
        }
    }

    /// A tab that has been greeted, or else the problem that it was told of.
    pub fn tab(&self) -> Result<Tab, String> {
        let socket = self.socket(&self.token, Some(&format!("http://{}", self.host))).unwrap();
        let mut tab = Tab { socket, scene: Value::Null };
        tab.scene = tab.next()?.0["scene"].take();
        Ok(tab)
    }
}

pub struct Tab {
    pub socket: WebSocket<TcpStream>,
    pub scene: Value,
}

impl Tab {
    pub fn send(&mut self, message: Value) {
        self.socket.send(message.to_string().into()).unwrap();
    }

    /// Asks for the home pose with these changes.
    pub fn aim(&mut self, tag: u64, size: [u64; 2], moving: bool, changes: Value) {
        let mut pose = self.scene["home"].as_object().unwrap().clone();
        pose.extend(changes.as_object().unwrap().clone());
        self.send(json!({"aim": {"tag": tag, "size": size, "moving": moving, "pose": pose}}));
    }

    /// A message's JSON and its file; or a problem.
    pub fn next(&mut self) -> Result<(Value, Vec<u8>), String> {
        loop {
            match self.socket.read().unwrap() {
                Message::Text(text) if text != "{}" => {
                    let message: Value = serde_json::from_str(&text).unwrap();
                    return match message["problem"].as_str() {
                        Some(problem) => Err(problem.into()),
                        None => Ok((message, Vec::new())),
                    };
                }
                Message::Binary(bytes) => {
                    let (length, rest) = bytes.split_first_chunk().unwrap();
                    let (header, file) = rest.split_at(u32::from_le_bytes(*length) as usize);
                    let header: Value = serde_json::from_slice(header).unwrap();
                    self.send(json!({"shown": header["number"]}));
                    return Ok((header, file.to_vec()));
                }
                _ => {}
            }
        }
    }

    pub fn resting(&mut self, size: [u64; 2], changes: Value) -> Result<RgbaImage, String> {
        self.aim(0, size, false, changes);
        let file = self.next()?.1;
        let picture = image::load_from_memory_with_format(&file, image::ImageFormat::Png);
        Ok(picture.unwrap().into_rgba8())
    }
}
