//! With `FARPIXEL_FUZZ_SEEDS` set to a folder, the tests save their inputs there for `.ci/fuzz`.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::{env, fs, path::PathBuf};

/// Larger ones test the limits, and would slow a run down.
const SEED_BYTES: usize = 4096;

pub fn seed_folder() -> Option<PathBuf> {
    env::var_os("FARPIXEL_FUZZ_SEEDS").map(PathBuf::from)
}

/// Saves an input, given in parts, for the run of this name.
pub fn keep_as_seed(run: &str, parts: &[&[u8]]) {
    let is_small = parts.iter().map(|part| part.len()).sum::<usize>() < SEED_BYTES;
    if let Some(folder) = seed_folder().filter(|_| is_small).map(|root| root.join(run)) {
        let name = BuildHasherDefault::<DefaultHasher>::new().hash_one(parts).to_string();
        fs::create_dir_all(&folder).unwrap();
        fs::write(folder.join(name), parts.concat()).unwrap();
    }
}
