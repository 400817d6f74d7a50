//! What a fetch leaves behind if it is cut short, so that the next need not start again.
//!
//! Invariant: nothing here is taken on trust. A file counts as written only if its bytes are still
//! the ones that were noted.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use sha2::{Digest, Sha256};

/// A hidden folder beside the outputs. It is made when it is first needed.
pub struct Spool(PathBuf);

impl Spool {
    pub fn new(folder: &Path, job: &str) -> Self {
        Self(folder.join(format!(".farpixel-{job}")))
    }

    /// For the parts of the file that is being put together.
    pub fn downloads(&self) -> PathBuf {
        self.0.join("downloads")
    }

    /// An empty file, whose name says that `path` with its present bytes is the job's `part`.
    fn mark(&self, part: &str, path: &Path) -> io::Result<PathBuf> {
        let mut digest = Sha256::new_with_prefix(format!("{part} {:?}", path.extension()));
        io::copy(&mut fs::File::open(path)?, &mut digest)?;
        Ok(self.0.join(format!("{:x}", digest.finalize())))
    }

    pub fn has_written(&self, part: &str, path: &Path) -> bool {
        self.0.is_dir() && path.is_file() && self.mark(part, path).is_ok_and(|mark| mark.exists())
    }

    /// If this fails, the file is only fetched once more.
    pub fn note_written(&self, part: &str, path: &Path) {
        drop(fs::create_dir_all(&self.0).and_then(|()| fs::write(self.mark(part, path)?, [])));
    }

    pub fn drop_downloads(&self) {
        drop(fs::remove_dir_all(self.downloads()));
    }

    pub fn remove(&self) {
        drop(fs::remove_dir_all(&self.0));
    }
}
