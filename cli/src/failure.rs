//! What the user reads when something goes wrong: what failed, why, and what to try.

use std::{fmt, io, path::Path};

use farpixel_scene::ReadError;

use crate::outlet;

pub type Result<T, E = Failure> = std::result::Result<T, E>;

#[derive(Debug, Default)]
pub struct Failure {
    what: String,
    cause: Option<String>,
    hint: Option<String>,
}

impl Failure {
    pub fn new(what: impl Into<String>) -> Self {
        Self { what: what.into(), ..Self::default() }
    }

    pub fn cause(self, cause: impl fmt::Display) -> Self {
        Self { cause: Some(cause.to_string()), ..self }
    }

    pub fn hint(self, hint: impl Into<String>) -> Self {
        Self { hint: Some(hint.into()), ..self }
    }

    pub fn cannot_read(path: &Path, error: impl Into<ReadError>) -> Self {
        let error = error.into();
        let failure = Self::new(format!("cannot read {}", shown(path))).cause(&error);
        match error {
            ReadError::OutsideFolder(_) => {
                failure.hint("let it reach that folder with --allow DIR")
            }
            _ => failure,
        }
    }

    pub fn cannot_write(path: &Path, cause: impl fmt::Display) -> Self {
        Self::new(format!("cannot write {}", shown(path))).cause(cause)
    }
}

impl From<farpixel_client::Error> for Failure {
    fn from(error: farpixel_client::Error) -> Self {
        match error {
            farpixel_client::Error::Connect { address, cause } => {
                Self::new(format!("cannot reach a server at {address}"))
                    .cause(cause)
                    .hint("start one with `farpixel serve`, or name another with --server")
            }
            busy if busy.retry_delay().is_some() => {
                Self::new("the server is too busy").cause(busy).hint("try again later")
            }
            other => Self::new("the device could not draw").cause(other),
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "error: {}", printable(&self.what))?;
        if let Some(cause) = &self.cause {
            write!(f, "\ncause: {}", printable(cause))?;
        }
        self.hint.iter().try_for_each(|hint| write!(f, "\n hint: {}", printable(hint)))
    }
}

/// A path for a message: on one line, and unable to control the terminal.
pub fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy()).replace('\n', "\\n")
}

/// Escapes the characters that would control a terminal, other than tabs and newlines.
pub fn printable(text: &str) -> String {
    let escape = |c: char| match c.is_control() && !matches!(c, '\n' | '\t') {
        true => c.escape_default().to_string(),
        false => c.to_string(),
    };
    text.chars().map(escape).collect()
}

/// Prints a line of results. A reader that has left, such as `head`, is no failure.
pub fn print(line: impl fmt::Display) -> Result<()> {
    if let Some(outlet) = outlet::stdout() {
        outlet.put(format!("{line}\n"));
        return Ok(());
    }
    match io::Write::write_fmt(&mut io::stdout(), format_args!("{line}\n")) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::new("cannot write to standard output").cause(error))
        }
        _ => Ok(()),
    }
}

/// Prints a line for a person, on stderr. Nothing can be done if that fails.
pub fn report(line: impl fmt::Display) {
    match outlet::stderr() {
        Some(outlet) => outlet.put(format!("{line}\n")),
        None => drop(io::Write::write_fmt(&mut io::stderr(), format_args!("{line}\n"))),
    }
}

pub fn warn(path: &Path, warning: &str) {
    report(format_args!("warning: {}: {}", shown(path), printable(warning)));
}
