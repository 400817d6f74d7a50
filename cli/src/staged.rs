//! Files that appear whole or not at all.
//!
//! Invariant: until it is committed, a file lives under a temporary name beside its destination,
//! and both dropping it and a signal to stop remove it.

use std::{
    collections::BTreeSet,
    fs::{self, File},
    path::{Path, PathBuf},
    sync::{Mutex, MutexGuard, Once, PoisonError},
};

use tempfile::TempPath;

use crate::{
    failure::{Failure, Result},
    signal::stop_signal,
};

fn unfinished() -> MutexGuard<'static, BTreeSet<PathBuf>> {
    static PATHS: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());
    PATHS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// From now on a signal to stop removes the unfinished files, and then ends the process.
pub fn clean_up_on_interrupt() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let Ok(stop) = stop_signal() else { return };
        tokio::spawn(async {
            let status = stop.await;
            let paths = unfinished();
            paths.iter().for_each(|path| drop(fs::remove_file(path)));
            std::process::exit(status);
        });
    });
}

pub struct StagedFile {
    temporary: Option<TempPath>,
    pub destination: PathBuf,
}

impl StagedFile {
    pub fn create(destination: &Path) -> Result<(Self, File)> {
        if destination.is_dir() {
            return Err(Failure::cannot_write(destination, "it is a folder"));
        }
        let folder = Path::new(".").join(destination.parent().unwrap_or(Path::new("")));
        fs::create_dir_all(&folder).map_err(|error| Failure::cannot_write(destination, error))?;
        let mut paths = unfinished();
        // Opened by us, so that it gets the usual permissions and not a temporary file's.
        let (file, temporary) = tempfile::Builder::new()
            .prefix(".farpixel-")
            .make_in(folder, |path| File::create_new(path))
            .map_err(|error| Failure::cannot_write(destination, error))?
            .into_parts();
        paths.insert(temporary.to_path_buf());
        Ok((Self { temporary: Some(temporary), destination: destination.into() }, file))
    }

    pub fn commit(mut self) -> Result<()> {
        let Some(temporary) = self.temporary.take() else { return Ok(()) };
        let mut paths = unfinished();
        paths.remove(&*temporary);
        let moved = temporary.persist(&self.destination);
        moved.map_err(|error| Failure::cannot_write(&self.destination, error.error))
    }
}

impl Drop for StagedFile {
    fn drop(&mut self) {
        if let Some(temporary) = self.temporary.take() {
            let mut paths = unfinished();
            paths.remove(&*temporary);
            drop(temporary);
        }
    }
}
