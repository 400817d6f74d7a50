//! Where a file and its side files come from.
//!
//! Invariant: readers reach other files only through a [`Source`], so a service that passes a
//! [`MemorySource`] opens no path at all.

use std::{
    collections::BTreeMap,
    fs,
    io::{self, Read},
    path::{self, Path, PathBuf},
    sync::{Mutex, PoisonError},
};

use bytes::Bytes;

use crate::{
    budget::{self, Loan},
    error::{ReadError, Result},
    limits,
    reach::Reach,
};

/// An open file of known length.
pub struct Stream {
    pub(crate) length: u64,
    pub(crate) reader: Box<dyn Read + Send>,
}

impl Stream {
    /// Wraps a reader that will give `length` bytes.
    pub fn new(length: u64, reader: impl Read + Send + 'static) -> Self {
        Self { length, reader: Box::new(reader) }
    }

    /// How many bytes it gives in all.
    pub fn length(&self) -> u64 {
        self.length
    }

    pub(crate) fn read_all(self) -> Result<Vec<u8>> {
        let mut bytes = budget::reserve(limits::FILE_BYTES.check(self.length)?)?;
        budget::read_into(&mut bytes, self.reader, self.length)??;
        Ok(bytes)
    }
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.reader.read(buffer)
    }
}

/// One model or volume file, and the files that it may name.
///
/// Paths are relative to the main file's folder, with `/` between their parts.
pub trait Source: Sync {
    /// The main file's name, without its folder.
    fn name(&self) -> &str;
    /// Opens the main file.
    fn open(&self) -> io::Result<Stream>;
    /// Opens a side file. One that is out of reach fails with [`io::ErrorKind::CrossesDevices`].
    fn open_beside(&self, path: &str) -> io::Result<Stream>;
    /// The names in a folder, in any order. The empty path is the main file's folder.
    fn list(&self, folder: &str) -> Vec<String>;
}

/// A file on disk, which reaches only the files beside or below it, unless more are allowed.
#[derive(Debug)]
pub struct DiskSource {
    path: PathBuf,
    name: String,
    reach: Reach,
    opened: Mutex<Vec<PathBuf>>,
}

impl DiskSource {
    /// Names the file, without opening it.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        let path = path.into();
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let folder = Path::new(".").join(path.parent().unwrap_or(Path::new("")));
        let folder = path::absolute(&folder).unwrap_or(folder);
        let reach = Reach::new(&folder, folder.canonicalize().as_ref().unwrap_or(&folder));
        Self { path, name, reach, opened: Mutex::default() }
    }

    /// Also lets the file reach everything in and below `folder`.
    pub fn allow(mut self, folder: impl AsRef<Path>) -> io::Result<Self> {
        let real = folder.as_ref().canonicalize()?;
        self.reach.allow(&path::absolute(folder)?, &real);
        Ok(self)
    }

    /// The real paths of the side files that have been opened so far.
    pub fn side_files(&self) -> Vec<PathBuf> {
        self.opened.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn resolve(&self, path: &str) -> io::Result<PathBuf> {
        // Judged by its spelling first, so that a file cannot even learn what exists elsewhere, and
        // then by its real place, since a link may lead anywhere.
        let real = self.reach.path_for(path).map(fs::canonicalize).transpose()?;
        real.filter(|real| self.reach.holds(real)).ok_or(io::ErrorKind::CrossesDevices.into())
    }
}

fn open_regular_file(path: &Path) -> io::Result<Stream> {
    // Asked before opening, because opening a named pipe would wait for ever.
    let metadata = fs::metadata(path)?;
    if !metadata.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    Ok(Stream::new(metadata.len(), fs::File::open(path)?))
}

impl Source for DiskSource {
    fn name(&self) -> &str {
        &self.name
    }

    fn open(&self) -> io::Result<Stream> {
        open_regular_file(&self.path)
    }

    fn open_beside(&self, path: &str) -> io::Result<Stream> {
        let real = self.resolve(path)?;
        let stream = open_regular_file(&real)?;
        self.opened.lock().unwrap_or_else(PoisonError::into_inner).push(real);
        Ok(stream)
    }

    fn list(&self, folder: &str) -> Vec<String> {
        let entries = self.resolve(folder).and_then(fs::read_dir).into_iter().flatten();
        entries.filter_map(|entry| entry.ok()?.file_name().into_string().ok()).collect()
    }
}

/// A file and its side files, held in memory.
#[derive(Clone, Debug)]
pub struct MemorySource {
    name: String,
    files: BTreeMap<String, Bytes>,
}

impl MemorySource {
    /// Holds the main file.
    pub fn new(name: impl Into<String>, content: impl Into<Bytes>) -> Self {
        let name = name.into();
        Self { files: BTreeMap::from([(name.clone(), content.into())]), name }
    }

    /// Adds a side file, such as `textures/wood.png`.
    #[must_use]
    pub fn with_file(mut self, path: impl Into<String>, content: impl Into<Bytes>) -> Self {
        self.files.insert(path.into(), content.into());
        self
    }
}

impl Source for MemorySource {
    fn name(&self) -> &str {
        &self.name
    }

    fn open(&self) -> io::Result<Stream> {
        self.open_beside(&self.name)
    }

    fn open_beside(&self, path: &str) -> io::Result<Stream> {
        let content = self.files.get(path).ok_or(io::ErrorKind::NotFound)?;
        Ok(Stream::new(content.len() as u64, io::Cursor::new(content.clone())))
    }

    fn list(&self, folder: &str) -> Vec<String> {
        let prefix = if folder.is_empty() { String::new() } else { format!("{folder}/") };
        let below = self.files.keys().filter_map(|path| path.strip_prefix(&prefix));
        below.filter_map(|path| path.split('/').next()).map(String::from).collect()
    }
}

/// Reads the side file that `named` means, when a file in `folder` says it.
///
/// The path may have backslashes, the wrong case, or another machine's folders: its leading
/// folders are dropped one by one until something matches. Returns the path found, too.
pub(crate) fn read_beside(
    source: &dyn Source,
    folder: &str,
    named: &str,
) -> Result<(String, Vec<u8>)> {
    const DEEPEST: usize = 16;
    // The path stays in keys and warnings, and is split up for the search.
    budget::keep(256 + 16 * (folder.len() + named.len()))?;
    let _parts = Loan::of(48 * (folder.len() + named.len()))?;
    let spelled = named.replace('\\', "/");
    let joined = if spelled.starts_with('/') { spelled.clone() } else { join(folder, &spelled) };
    let first_failure = match source.open_beside(&joined) {
        Ok(stream) => return Ok((joined, stream.read_all()?)),
        Err(error) => error,
    };
    let parts: Vec<&str> = spelled.split('/').filter(|p| !matches!(*p, "" | "." | "..")).collect();
    let tails = (parts.len().saturating_sub(DEEPEST)..parts.len()).map(|at| parts[at..].join("/"));
    let in_textures = parts.last().map(|name| format!("textures/{name}"));
    for tail in tails.chain(in_textures) {
        budget::check()?;
        if let Some(path) = match_case(source, &join(folder, &tail))
            && let Ok(stream) = source.open_beside(&path)
        {
            return Ok((path, stream.read_all()?));
        }
    }
    Err(match first_failure.kind() {
        io::ErrorKind::CrossesDevices => ReadError::OutsideFolder(named.into()),
        _ => ReadError::SideFile { path: named.into(), cause: first_failure },
    })
}

/// Joins two relative paths, and folds their `.` and `..` parts.
fn join(folder: &str, path: &str) -> String {
    let mut parts = Vec::new();
    for part in folder.split('/').chain(path.split('/')) {
        match part {
            "" | "." => {}
            ".." if parts.last().is_some_and(|last| *last != "..") => drop(parts.pop()),
            _ => parts.push(part),
        }
    }
    let root = if folder.starts_with('/') { "/" } else { "" };
    format!("{root}{}", parts.join("/"))
}

fn match_case(source: &dyn Source, path: &str) -> Option<String> {
    path.split('/').try_fold(String::new(), |folder, part| {
        let wanted = part.to_lowercase();
        let names = source.list(&folder).into_iter().filter(|name| name.to_lowercase() == wanted);
        // The exact spelling wins; after that the choice must not depend on the listing's order.
        let name = names.min_by_key(|name| (name != part, name.clone()))?;
        Some(join(&folder, &name))
    })
}
