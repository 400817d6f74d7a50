//! The flags that say who may call: tokens, certificates and origins. Their files may change.

use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::FalseyValueParser;
use farpixel_server::Server;

use crate::failure::{Failure, Result, shown};

/// Token files and certificates are small; a larger file is the wrong one.
const MAX_SECRET_BYTES: u64 = 4 << 20;

/// A change counts once two looks in a row agree, so that a half-written file withdraws no token.
const LOOK_AGAIN: Duration = Duration::from_secs(1);

#[derive(clap::Args, Debug, Default)]
#[command(next_help_heading = "Access")]
pub struct AccessArgs {
    /// Let in only callers with one of this file's bearer tokens, one a line. It may change
    #[arg(long, env = "FARPIXEL_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// Speak TLS, with this PEM certificate chain
    #[arg(long, env = "FARPIXEL_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's PEM private key
    #[arg(long, env = "FARPIXEL_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Let in only clients with a certificate that this PEM authority signed
    #[arg(long, env = "FARPIXEL_TLS_CLIENT_CA", value_name = "FILE", requires = "tls_cert")]
    tls_client_ca: Option<PathBuf>,
    /// Let in gRPC-Web calls from the pages of this origin, such as https://example.com, or * for all
    #[arg(long, env = "FARPIXEL_ALLOW_ORIGIN", value_name = "ORIGIN", value_delimiter = ',', value_parser = origin)]
    allow_origin: Vec<String>,
    /// Listen beyond loopback with neither tokens nor client certificates
    #[arg(long, env = "FARPIXEL_ALLOW_UNAUTHENTICATED", value_parser = FalseyValueParser::new())]
    allow_unauthenticated: bool,
}

/// Browsers leave out the usual port and the last slash, so this does too.
fn origin(text: &str) -> Result<String, &'static str> {
    let text = text.trim().trim_end_matches('/').to_ascii_lowercase();
    let is_host = |host: &str| {
        !host.is_empty()
            && host.bytes().all(|b| b.is_ascii_alphanumeric() || b"-._:[]".contains(&b))
    };
    let usual_port = match text.split_once("://") {
        None if text == "*" => return Ok(text),
        Some(("http", host)) if is_host(host) => ":80",
        Some(("https", host)) if is_host(host) => ":443",
        _ => return Err("give a scheme and a host with no path, such as https://example.com"),
    };
    Ok(text.strip_suffix(usual_port).unwrap_or(&text).to_owned())
}

fn read_secret(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let file = std::fs::File::open(path).map(|file| io::Read::take(file, MAX_SECRET_BYTES + 1));
    let read = file.and_then(|mut file| io::Read::read_to_end(&mut file, &mut bytes));
    let failure = || Failure::new(format!("cannot read {}", shown(path)));
    match read.map_err(|error| failure().cause(error))? as u64 {
        ..=MAX_SECRET_BYTES => Ok(bytes),
        _ => Err(failure().cause(format_args!("it is larger than {MAX_SECRET_BYTES} bytes"))),
    }
}

/// Blank lines and `#` comments are skipped. An error never shows a token.
fn tokens(file: &[u8]) -> Result<Vec<String>, String> {
    let text = farpixel_scene::decode_text(file);
    let lines = text.split(['\n', '\r']).map(str::trim);
    let tokens: Vec<_> = lines
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
        .map(str::to_owned)
        .collect();
    match tokens.iter().position(|token| !token.bytes().all(|byte| byte.is_ascii_graphic())) {
        Some(index) => Err(format!("token {} has a space, or is not ASCII text", index + 1)),
        None if tokens.is_empty() => Err("it has none".into()),
        None => Ok(tokens),
    }
}

impl AccessArgs {
    pub fn scheme(&self) -> &'static str {
        if self.tls_cert.is_some() { "https" } else { "http" }
    }

    pub fn apply(&self, mut server: Server, listen: SocketAddr) -> Result<Server> {
        let guarded = self.token_file.is_some() || self.tls_client_ca.is_some();
        if !guarded && !self.allow_unauthenticated && !listen.ip().to_canonical().is_loopback() {
            return Err(Failure::new(format!("will not listen on {listen}"))
                .cause("anyone who can reach it could use the server")
                .hint("give it --token-file or --tls-client-ca, or insist with --allow-unauthenticated"));
        }
        server = server.with_origins(self.allow_origin.clone());
        if let Some(path) = self.token_file.clone() {
            follow(vec![path.clone()], server.clone(), move |server, files| {
                let unusable = |cause| {
                    Failure::new(format!("cannot use the tokens of {}", shown(&path))).cause(cause)
                };
                tokens(&files[0]).map(|tokens| server.set_tokens(tokens)).map_err(unusable)
            })?;
        }
        if self.tls_cert.is_some() {
            let paths = [&self.tls_cert, &self.tls_key, &self.tls_client_ca];
            follow(
                paths.into_iter().flatten().cloned().collect(),
                server.clone(),
                |server, files| {
                    set_tls(server, files)
                        .map_err(|error| Failure::new("cannot set up TLS").cause(error))
                },
            )?;
        }
        Ok(server)
    }
}

/// Applies some files now, and again whenever they change. Only now is a mistake in them fatal.
fn follow(
    paths: Vec<PathBuf>,
    server: Server,
    apply: impl Fn(&Server, &[Vec<u8>]) -> Result<()> + Send + 'static,
) -> Result<()> {
    let read =
        |paths: &[PathBuf]| paths.iter().map(|path| read_secret(path)).collect::<Result<Vec<_>>>();
    let files = read(&paths)?;
    apply(&server, &files)?;
    // A pipe has nothing more to give.
    if !paths.iter().all(|path| path.is_file()) {
        return Ok(());
    }
    let (mut seen, mut handled) = (Ok(files.clone()), Ok(files));
    let watch = move || loop {
        std::thread::sleep(LOOK_AGAIN);
        let now = read(&paths).map_err(|failure| failure.to_string());
        if now == seen && now != handled {
            let applied =
                |files: Vec<_>| apply(&server, &files).map_err(|failure| failure.to_string());
            match now.clone().and_then(applied) {
                Ok(()) => tracing::info!(files = ?paths, "took up a change"),
                Err(reason) => tracing::warn!(?reason, "kept what the files said before"),
            }
            handled = now.clone();
        }
        seen = now;
    };
    let thread = std::thread::Builder::new().name("farpixel-access".into()).spawn(watch);
    thread.map(drop).map_err(|error| Failure::new("cannot start threads").cause(error))
}

#[cfg(feature = "tls")]
fn set_tls(server: &Server, files: &[Vec<u8>]) -> io::Result<()> {
    server.set_tls(&files[0], &files[1], files.get(2).map(Vec::as_slice))
}

#[cfg(not(feature = "tls"))]
fn set_tls(_: &Server, _: &[Vec<u8>]) -> io::Result<()> {
    Err(io::Error::other("this build lacks the tls feature"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::threads;

    #[tokio::test]
    async fn an_address_beyond_loopback_needs_authentication_or_insistence() {
        let check = |address: &str, allow_unauthenticated| {
            let access = AccessArgs { allow_unauthenticated, ..AccessArgs::default() };
            access.apply(Server::new(threads::settings()?), address.parse().unwrap()).map(drop)
        };
        for open in ["0.0.0.0:1", "[::]:1"] {
            assert!(check(open, false).unwrap_err().to_string().contains("--token-file"));
            assert!(check(open, true).is_ok());
        }
        assert!(check("127.0.0.1:1", false).is_ok() && check("[::1]:1", false).is_ok());
    }

    #[test]
    fn an_origin_is_spelled_as_a_browser_sends_it() {
        assert_eq!(origin("HTTPS://Example.com:443/").unwrap(), "https://example.com");
        assert_eq!(origin("http://[::1]:8080").unwrap(), "http://[::1]:8080");
        for bad in ["", "example.com", "https://example.com/app", "https://*.example.com"] {
            assert!(origin(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn a_token_file_may_come_from_any_editor_but_not_be_empty() {
        assert_eq!(
            tokens(b"\xEF\xBB\xBFone\r\n\r\n# a note\n  two \rthree").unwrap(),
            ["one", "two", "three"]
        );
        assert_eq!(tokens(b"\n# nothing\n").unwrap_err(), "it has none");
        assert_eq!(
            tokens(b"one\nsec ret").unwrap_err(),
            "token 2 has a space, or is not ASCII text"
        );
    }
}
