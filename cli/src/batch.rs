//! Finds the inputs of `render`, and gives each its outputs.
//!
//! Invariant: no two outputs share a path, even on a file system that ignores case.

use std::{
    collections::{BTreeMap, BTreeSet},
    ffi::OsString,
    fs,
    path::{Path, PathBuf},
};

use farpixel_scene::EXTENSIONS;

use crate::{
    failure::{Failure, Result, shown},
    output::{OutputFile, format_of},
};

/// What the user said of the outputs.
pub struct Patterns {
    pub picture: PathBuf,
    pub depth: Option<PathBuf>,
    pub normals: Option<PathBuf>,
    pub size: [u32; 2],
    pub frames: Option<u32>,
}

/// The inputs of one command.
pub struct InputBatch {
    pub paths: Vec<PathBuf>,
    /// For each, its `{name}` and a second one.
    pub names: Vec<[PathBuf; 2]>,
    /// They were given as a folder or as a list.
    pub many: bool,
}

/// Where one input's pictures go.
pub struct Destinations {
    pub picture: OutputFile,
    /// Where the picture goes if its first name turns out to be one of the input's textures.
    second_choice: Option<OutputFile>,
    pub depth: Option<OutputFile>,
    pub normals: Option<OutputFile>,
}

impl Destinations {
    fn paths(&self) -> impl Iterator<Item = PathBuf> {
        let outputs = [Some(&self.picture), self.depth.as_ref(), self.normals.as_ref()];
        outputs.into_iter().flatten().flat_map(OutputFile::paths)
    }

    /// Makes sure that no output replaces an input. A model's texture often has the name that its
    /// picture would get.
    pub fn avoid(&mut self, is_input: impl Fn(&Path) -> bool) -> Result<()> {
        if let Some(other) = self.second_choice.take()
            && self.picture.paths().any(|path| is_input(&path))
        {
            self.picture = other;
        }
        self.paths().find(|path| is_input(path)).map_or(Ok(()), |path| Err(is_an_input(&path)))
    }
}

pub fn is_an_input(path: &Path) -> Failure {
    Failure::cannot_write(path, "it is one of the inputs, or a texture of one")
        .hint("name another file with -o")
}

struct FoundInput {
    path: PathBuf,
    /// Its path within the folder that it was found in, or else its file name.
    relative: PathBuf,
}

impl FoundInput {
    /// Without its extension, or both of them if it is gzipped.
    fn stem(&self) -> PathBuf {
        let gzipped = self.relative.extension().is_some_and(|e| e.eq_ignore_ascii_case("gz"));
        let stem = self.relative.with_extension("");
        if gzipped { stem.with_extension("") } else { stem }
    }
}

fn folded(path: &Path) -> String {
    path.to_string_lossy().to_lowercase()
}

/// Finds the files below `folder`, in order. Hidden ones and links to folders are passed over.
fn search(folder: &Path, within: &Path, found: &mut Vec<FoundInput>) -> Result<()> {
    let entries = fs::read_dir(folder).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let mut entries = entries.map_err(|error| Failure::cannot_read(folder, error))?;
    entries.sort_by_key(fs::DirEntry::file_name);
    for entry in entries {
        let name = folded(entry.file_name().as_ref());
        let (path, relative) = (entry.path(), within.join(entry.file_name()));
        let ends_in =
            |extension: &&str| name.strip_suffix(extension).is_some_and(|s| s.ends_with('.'));
        // A .hdr file with no .img beside it is more likely a Radiance picture.
        let has_data = || ["img", "IMG", "img.gz"].iter().any(|e| path.with_extension(e).exists());
        if name.starts_with('.') {
            continue;
        } else if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            // One that cannot be listed fails in its turn, like any other input.
            if search(&path, &relative, found).is_err() {
                found.push(FoundInput { path, relative });
            }
        } else if EXTENSIONS.iter().any(ends_in) && (!ends_in(&"hdr") || has_data()) {
            found.push(FoundInput { path, relative });
        }
    }
    Ok(())
}

fn gather(paths: &[PathBuf]) -> Result<Vec<FoundInput>> {
    let mut inputs = Vec::new();
    for path in paths {
        if path.is_dir() {
            search(path, Path::new(""), &mut inputs)?;
        } else {
            inputs.push(FoundInput {
                path: path.clone(),
                relative: path.file_name().unwrap_or_default().into(),
            });
        }
    }
    let mut seen = BTreeSet::new();
    inputs.retain(|input| seen.insert(input.path.canonicalize().unwrap_or(input.path.clone())));
    match inputs.is_empty() {
        true => Err(Failure::new(format!("there is no model or volume in {}", shown(&paths[0])))),
        false => Ok(inputs),
    }
}

/// For each input, its `{name}` and a second one. That is the stem, unless others have the same;
/// then the extension stays, and after that a number is added.
fn names(inputs: &[FoundInput]) -> Vec<[PathBuf; 2]> {
    let mut stems = BTreeMap::<String, usize>::new();
    inputs.iter().for_each(|input| *stems.entry(folded(&input.stem())).or_default() += 1);
    let mut taken: BTreeSet<String> = stems.keys().cloned().collect();
    let names = inputs.iter().map(|input| {
        let numbered = (1..).map(|number| {
            let mut name = OsString::from(&input.relative);
            name.extend((number > 1).then(|| OsString::from(format!("-{number}"))));
            PathBuf::from(name)
        });
        let longer = { numbered }.find(|name| taken.insert(folded(name))).unwrap_or_default();
        [if stems[&folded(&input.stem())] == 1 { input.stem() } else { longer.clone() }, longer]
    });
    names.collect()
}

pub fn find(given: &[PathBuf]) -> Result<InputBatch> {
    let inputs = gather(given)?;
    let (names, many) = (names(&inputs), given.len() > 1 || given[0].is_dir());
    Ok(InputBatch { paths: inputs.into_iter().map(|input| input.path).collect(), names, many })
}

fn has_name(pattern: &Path) -> bool {
    pattern.to_string_lossy().contains("{name}")
}

/// The pattern that `-o` stands for, where `usual` is what a folder gets.
pub fn picture_pattern(given: Option<&Path>, many: bool, usual: &str) -> PathBuf {
    let is_folder = |path: &Path| {
        path.is_dir()
            || path.to_string_lossy().ends_with(std::path::is_separator)
            || (many && format_of(path).is_none() && !has_name(path))
    };
    match given {
        None => usual.into(),
        Some(folder) if is_folder(folder) => folder.join(usual),
        Some(file) => file.into(),
    }
}

pub fn plan(names: &[[PathBuf; 2]], patterns: &Patterns) -> Result<Vec<Destinations>> {
    let picture = &patterns.picture;
    for pattern in [&patterns.depth, &patterns.normals].into_iter().flatten() {
        if !format_of(pattern).is_some_and(|format| format.is_float()) {
            let failure =
                Failure::cannot_write(pattern, "depths and normals need a format of floats");
            return Err(failure.hint("end it in .npy or .exr"));
        }
    }

    let mut taken = BTreeSet::new();
    let mut jobs = Vec::new();
    for [name, second_name] in names {
        let output = |pattern: &Path, name: &Path| {
            OutputFile::named(pattern, Some(name), patterns.size, patterns.frames)
        };
        let job = Destinations {
            picture: output(picture, name)?,
            second_choice: has_name(picture).then(|| output(picture, second_name)).transpose()?,
            depth: patterns.depth.as_ref().map(|depth| output(depth, name)).transpose()?,
            normals: patterns.normals.as_ref().map(|normals| output(normals, name)).transpose()?,
        };
        for path in job.paths() {
            if !taken.insert(folded(&std::path::absolute(&path).unwrap_or(path.clone()))) {
                return Err(Failure::cannot_write(&path, "more than one picture would go there")
                    .hint("name a folder, or put {name} in the path for each input's name"));
            }
        }
        jobs.push(job);
    }
    Ok(jobs)
}
