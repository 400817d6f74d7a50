//! Notes what a reader gets from a source, and gives a worker's reader the same.
//!
//! Invariant: a reader searches for side files by opening paths and listing folders. The paths
//! that opened are kept, with every name that could have won against a part of one, so the search
//! ends on the same files; the folders' other names stay on the submitter's machine.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    io::{self, Cursor},
    sync::{Mutex, PoisonError},
};

use bytes::Bytes;
use farpixel_scene::{ReadError, Source, Stream};

use crate::record::{Blob, Listing, StoredModel};

#[derive(Default)]
pub(crate) struct Trail {
    pub opened: BTreeSet<String>,
    pub folders: BTreeMap<String, Listing>,
    pub warnings: Vec<String>,
}

/// Reads the file, to learn which others it needs.
pub(crate) fn follow(source: &dyn Source) -> Result<Trail, ReadError> {
    let watched = Watched { source, trail: Mutex::default() };
    let warnings = farpixel_scene::read(&watched)?.warnings;
    let mut trail = watched.trail.into_inner().unwrap_or_else(PoisonError::into_inner);
    let parts = trail.opened.iter().flat_map(|path| path.split('/'));
    let parts: BTreeSet<_> = parts.map(str::to_lowercase).collect();
    trail.folders.retain(|_, listing| {
        listing.names.retain(|name| parts.contains(&name.to_lowercase()));
        !listing.names.is_empty()
    });
    Ok(Trail { warnings, ..trail })
}

struct Watched<'a> {
    source: &'a dyn Source,
    trail: Mutex<Trail>,
}

impl Source for Watched<'_> {
    fn name(&self) -> &str {
        self.source.name()
    }

    fn open(&self) -> io::Result<Stream> {
        self.source.open()
    }

    fn open_beside(&self, path: &str) -> io::Result<Stream> {
        let stream = self.source.open_beside(path)?;
        self.trail.lock().unwrap_or_else(PoisonError::into_inner).opened.insert(path.into());
        Ok(stream)
    }

    fn list(&self, folder: &str) -> Vec<String> {
        let names = self.source.list(folder);
        let mut trail = self.trail.lock().unwrap_or_else(PoisonError::into_inner);
        trail.folders.insert(folder.into(), Listing { names: names.clone() });
        names
    }
}

/// A model's files, from memory. It opens no path.
pub(crate) struct Replay<'a> {
    pub model: &'a StoredModel,
    pub contents: &'a HashMap<Blob, Bytes>,
}

impl Replay<'_> {
    fn stream(&self, blob: Option<&Blob>) -> io::Result<Stream> {
        let content = blob.and_then(|blob| self.contents.get(blob));
        let content = content.ok_or(io::ErrorKind::NotFound)?;
        Ok(Stream::new(content.len() as u64, Cursor::new(content.clone())))
    }
}

impl Source for Replay<'_> {
    fn name(&self) -> &str {
        &self.model.file_name
    }

    fn open(&self) -> io::Result<Stream> {
        self.stream(Some(&self.model.main))
    }

    fn open_beside(&self, path: &str) -> io::Result<Stream> {
        self.stream(self.model.sides.get(path))
    }

    fn list(&self, folder: &str) -> Vec<String> {
        self.model.folders.get(folder).map(|listing| listing.names.clone()).unwrap_or_default()
    }
}
