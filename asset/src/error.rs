//! Why a file could not be read, and the warnings of one that could.

use std::{fmt::Display, io};

/// Why a model or volume could not be read. The caller knows, and names, the file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    /// The file itself could not be opened or read.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The content is of no format that we read.
    #[error("it is not a glTF, OBJ, STL, PLY, 3MF, NIfTI, NRRD or MetaImage file")]
    UnknownFormat,
    /// The file breaks its format's rules.
    #[error("{0}")]
    Damaged(String),
    /// The file is valid, but needs something that is not built.
    #[error("{0} is not supported")]
    Unsupported(String),
    /// The file is past a stated limit.
    #[error("it needs {given} {what}, but the limit is {limit}")]
    TooLarge {
        /// What was counted.
        what: &'static str,
        /// How many the file needs.
        given: u64,
        /// How many are allowed.
        limit: u64,
    },
    /// The system refused the memory, or a server did.
    #[error("there is not enough memory for {0} bytes of its data")]
    OutOfMemory(u64),
    /// The file holds no triangle, line or point.
    #[error("it holds no geometry")]
    NoGeometry,
    /// A file that this one names could not be read.
    #[error("it needs the file {path:?}: {cause}")]
    SideFile {
        /// The path as the file spells it.
        path: String,
        /// Why it could not be read.
        cause: io::Error,
    },
    /// A file that this one names lies where it may not reach.
    #[error("it names {0:?}, which is outside its folder")]
    OutsideFolder(String),
    /// Whoever asked for the file no longer wants it.
    #[error("the reading was stopped")]
    Stopped,
}

impl ReadError {
    /// For a decoder that is behind the `compressed-gltf` feature.
    pub(crate) fn left_out(name: &str) -> Self {
        Self::Unsupported(format!("in a build without `compressed-gltf`, {name}"))
    }

    /// Says where in the file the damage is.
    pub(crate) fn within(self, place: impl Display) -> Self {
        match self {
            Self::Damaged(cause) => Self::Damaged(format!("{place}: {cause}")),
            other => other,
        }
    }
}

pub(crate) type Result<T, E = ReadError> = std::result::Result<T, E>;

/// Formats a [`ReadError::Damaged`].
macro_rules! damaged {
    ($($message:tt)*) => { $crate::error::ReadError::Damaged(format!($($message)*)) };
}
pub(crate) use damaged;

/// What was wrong with a file that could still be read: each message once, and not too many.
#[derive(Debug, Default)]
pub(crate) struct Warnings(pub Vec<String>);

impl Warnings {
    const MOST: usize = 20;

    pub fn add(&mut self, message: impl Into<String>) {
        let message = message.into();
        if self.0.len() < Self::MOST && !self.0.contains(&message) {
            self.0.push(message);
        } else if self.0.len() == Self::MOST {
            self.0.push("further warnings are left out".into());
        }
    }
}
