//! Reads a shader from disk, with the files that it includes: a server never opens a path.

use std::{
    fs, io,
    io::Read,
    path::{Path, PathBuf},
};

use farpixel_client::{Error, HlslSource, ShaderCode};
use farpixel_scene::decode_text;
use farpixel_shader::{Stage, dxbc, hlsl};

use crate::failure::{Failure, Result, shown};

/// Above the compiler's own limits, so that they are the ones reported.
const FILE_BYTES: u64 = 32 << 20;

#[derive(clap::Args, Debug)]
pub struct ShaderArgs {
    /// HLSL source, an .fx file, or a blob that fxc compiled
    #[arg(value_name = "SHADER")]
    pub path: PathBuf,
    #[command(flatten)]
    pub flags: CompilerArgs,
}

#[derive(clap::Args, Clone, Debug, Default)]
pub struct CompilerArgs {
    /// The function to compile [default: main]
    #[arg(short = 'E', long, value_name = "NAME")]
    entry: Option<String>,
    /// Define a macro, as 1 if it is given no value
    #[arg(short = 'D', long = "define", value_name = "NAME[=VALUE]")]
    defines: Vec<String>,
    /// Look in this folder for included files too
    #[arg(short = 'I', long = "include", value_name = "DIR")]
    folders: Vec<PathBuf>,
}

/// A shader, ready to send.
pub struct ShaderFile {
    pub code: ShaderCode,
    /// Every file that was read for it.
    pub paths: Vec<PathBuf>,
}

/// A file's bytes, unless it has more than `limit`.
pub fn read_limited(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = fs::File::open(path).and_then(|file| file.take(limit + 1).read_to_end(&mut bytes));
    match read {
        Ok(length) if length as u64 <= limit => Ok(bytes),
        Ok(_) => Err(Failure::cannot_read(
            path,
            io::Error::other(format!("it is past the limit of {limit} bytes")),
        )),
        Err(error) => Err(Failure::cannot_read(path, error)),
    }
}

/// The file at a path written on Windows, where case does not matter.
fn find_in_any_case(path: &Path) -> Option<PathBuf> {
    if path.as_os_str().is_empty() || path.exists() {
        return Some(path.to_owned());
    }
    let (folder, name) = (find_in_any_case(path.parent()?)?, path.file_name()?);
    let entries =
        Path::new(".").join(&folder).read_dir().ok()?.flatten().map(|entry| entry.file_name());
    entries.filter(|entry| entry.eq_ignore_ascii_case(name)).min().map(|entry| folder.join(entry))
}

impl ShaderArgs {
    pub fn read(&self) -> Result<ShaderFile> {
        let bytes = read_limited(&self.path, FILE_BYTES)?;
        let mut paths = vec![self.path.clone()];
        if dxbc::is_bytecode(&bytes) {
            return Ok(ShaderFile { code: ShaderCode::Dxbc(bytes.into()), paths });
        }
        let (name, text) = (self.path.to_string_lossy(), decode_text(&bytes));
        let entry = self.flags.entry.as_deref().unwrap_or("main");
        let defines =
            self.flags.defines.iter().map(|define| define.split_once('=').unwrap_or((define, "1")));
        let defines: Vec<_> =
            defines.map(|(name, value)| (name.to_owned(), value.to_owned())).collect();
        let source = hlsl::Compilation {
            name: &name,
            text: &text,
            entry_point: entry,
            stage: Stage::Pixel,
            defines: &defines,
            includes: &[],
        };
        let mut unreadable = None;
        let includes = hlsl::find_includes(&source, |wanted| {
            let path = self.find(wanted)?;
            let bytes = read_limited(&path, FILE_BYTES)
                .map_err(|failure| unreadable = Some(failure))
                .ok()?;
            paths.push(path);
            Some(decode_text(&bytes).into_owned())
        });
        if let Some(failure) = unreadable {
            return Err(failure);
        }
        let source = HlslSource::new(text.as_ref(), entry).named(name.as_ref());
        let source =
            defines.into_iter().fold(source, |source, (name, value)| source.define(name, value));
        let source =
            includes.into_iter().fold(source, |source, (path, text)| source.include(path, text));
        Ok(ShaderFile { code: source.into(), paths })
    }

    fn find(&self, wanted: &str) -> Option<PathBuf> {
        let beside = std::iter::once(PathBuf::from(wanted));
        let candidates = beside.chain(self.flags.folders.iter().map(|folder| folder.join(wanted)));
        candidates.filter_map(|path| find_in_any_case(&path)).find(|path| path.is_file())
    }

    /// What the user reads when the device refuses this shader.
    pub fn refused(&self, error: Error) -> Failure {
        let Some(refusal) = error.refusal() else { return error.into() };
        let message = refusal.message.as_str();
        match refusal.location {
            Some(_) => Failure::new(message),
            None => {
                let cause = message.strip_prefix(&format!("{}: ", self.path.to_string_lossy()));
                Failure::new(format!("cannot compile {}", shown(&self.path)))
                    .cause(cause.unwrap_or(message))
            }
        }
    }
}
