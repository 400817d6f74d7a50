//! The bytes and texts of a script: written in it, or read from files within its reach.

use std::{collections::HashMap, io, io::Read, path::PathBuf};

use farpixel_client::proto::{HlslSource, ShaderInclude};
use farpixel_scene::{DiskSource, Source, decode_text};
use farpixel_shader::{Stage, hlsl};
use prost::bytes::Bytes;

use super::json::{Node, Parsed};

/// For all of a script's files together, each counted whenever it is joined to other data.
const DATA_BYTES: u64 = 8 << 30;
/// Above the compiler's own limit, and what one message holds.
const TEXT_BYTES: usize = 32 << 20;
/// How deep lists of numbers may nest.
const DEEPEST: usize = 8;
const KINDS: [&str; 9] =
    ["float32", "float16", "uint32", "int32", "uint16", "int16", "uint8", "int8", "file"];

/// The files that a script names.
pub struct Files {
    source: DiskSource,
    read: HashMap<String, Bytes>,
    held: u64,
}

impl Files {
    pub fn new(source: DiskSource) -> Self {
        Self { source, read: HashMap::new(), held: 0 }
    }

    /// The real paths of those that were read.
    pub fn paths(&self) -> Vec<PathBuf> {
        self.source.side_files()
    }

    fn hold(&mut self, buffer: &mut Vec<u8>, more: u64) -> io::Result<()> {
        self.held = self.held.saturating_add(more);
        if self.held > DATA_BYTES {
            let gibibytes = DATA_BYTES >> 30;
            return Err(io::Error::other(format!("a script's data is limited to {gibibytes} GiB")));
        }
        Ok(buffer.try_reserve_exact(more as usize)?)
    }

    fn read(&mut self, path: &str) -> io::Result<Bytes> {
        if let Some(bytes) = self.read.get(path) {
            return Ok(bytes.clone());
        }
        let file = self.source.open_beside(&path.replace('\\', "/"))?;
        let (length, mut bytes) = (file.length(), Vec::new());
        self.hold(&mut bytes, length)?;
        file.take(length).read_to_end(&mut bytes)?;
        Ok(self.read.entry(path.to_owned()).or_insert(bytes.into()).clone())
    }

    fn read_text(&mut self, path: &str) -> io::Result<String> {
        match self.read(path)? {
            bytes if bytes.len() > TEXT_BYTES => {
                Err(io::Error::other(format!("a text is limited to {} MiB", TEXT_BYTES >> 20)))
            }
            bytes => Ok(decode_text(&bytes).into_owned()),
        }
    }

    fn named<'a, T>(
        &mut self,
        name: Node<'a>,
        read: fn(&mut Self, &str) -> io::Result<T>,
    ) -> Parsed<'a, T> {
        let path = name.string()?;
        read(self, &path).map_err(|error| match error.kind() {
            io::ErrorKind::CrossesDevices => name
                .mistake(format_args!("{path:?} is outside the script's folder"))
                .hint("let it reach that folder with --allow DIR"),
            _ => name.mistake(format_args!("cannot read {path:?}: {error}")),
        })
    }

    /// Typed numbers, a file, or a list of such parts.
    pub fn bytes<'a>(&mut self, node: Node<'a>) -> Parsed<'a, Bytes> {
        if !node.is_list() {
            return self.part(node);
        }
        let parts: Vec<_> =
            node.items()?.into_iter().map(|part| self.part(part)).collect::<Parsed<_>>()?;
        let (length, mut joined) = (parts.iter().map(|part| part.len() as u64).sum(), Vec::new());
        self.hold(&mut joined, length).map_err(|error| node.mistake(error))?;
        parts.iter().for_each(|part| joined.extend_from_slice(part));
        Ok(joined.into())
    }

    fn part<'a>(&mut self, node: Node<'a>) -> Parsed<'a, Bytes> {
        let entries = node.entries().unwrap_or_default();
        let [entry] = &entries[..] else {
            return Err(node.expected("data of one type").hint(
                r#"write {"float32": [1, 2]} or {"file": "data.bin"}, or a list of such parts"#,
            ));
        };
        let list = entry.value;
        match &*entry.name {
            "float32" => numbers(list, |n| n.float().map(f32::to_le_bytes)),
            "float16" => numbers(list, |n| Ok(half::f16::from_f64(n.real(65504.0)?).to_le_bytes())),
            "uint32" => numbers(list, |n| n.integer().map(u32::to_le_bytes)),
            "int32" => numbers(list, |n| n.integer().map(i32::to_le_bytes)),
            "uint16" => numbers(list, |n| n.integer().map(u16::to_le_bytes)),
            "int16" => numbers(list, |n| n.integer().map(i16::to_le_bytes)),
            "uint8" => numbers(list, |n| n.integer().map(u8::to_le_bytes)),
            "int8" => numbers(list, |n| n.integer().map(i8::to_le_bytes)),
            "file" => self.named(list, Self::read),
            _ => Err(entry.key.unknown("a type of data", KINDS.map(String::from))),
        }
    }

    /// A string, a list of lines or a file; and the file's path.
    pub fn text<'a>(&mut self, node: Node<'a>) -> Parsed<'a, (String, Option<String>)> {
        if node.is_list() {
            let lines = node.items()?.into_iter().map(|line| Ok(line.string()? + "\n"));
            return Ok((lines.collect::<Parsed<_>>()?, None));
        }
        match &node.entries().unwrap_or_default()[..] {
            [] if !node.is_object() => Ok((node.string()?, None)),
            [file] if file.name == "file" => {
                Ok((self.named(file.value, Self::read_text)?, Some(file.value.string()?)))
            }
            _ => Err(node.expected(r#"a string, a list of lines or {"file": "shader.hlsl"}"#)),
        }
    }

    /// Adds the files that a shader includes, and that the script has not given it.
    pub fn add_includes<'a>(&mut self, node: Node<'a>, shader: &mut HlslSource) -> Parsed<'a, ()> {
        let defines: Vec<_> =
            shader.defines.iter().map(|it| (it.name.clone(), it.definition.clone())).collect();
        let source = hlsl::Compilation {
            name: &shader.name,
            text: &shader.text,
            entry_point: &shader.entry_point,
            stage: Stage::Pixel,
            defines: &defines,
            includes: &[],
        };
        let (mut found, mut out_of_reach) = (Vec::new(), None);
        hlsl::find_includes(&source, |path| {
            if let Some(given) = shader.includes.iter().find(|given| given.path == path) {
                return Some(given.text.clone());
            }
            let read = self.read_text(path);
            // A later place in the search may still have the file.
            match read.as_ref().map_err(io::Error::kind) {
                Ok(_) => out_of_reach = None,
                Err(io::ErrorKind::CrossesDevices) => {
                    out_of_reach.get_or_insert_with(|| path.to_owned());
                }
                Err(_) => {}
            }
            let text = read.ok()?;
            found.push(ShaderInclude { path: path.to_owned(), text: text.clone() });
            Some(text)
        });
        shader.includes.extend(found);
        out_of_reach.map_or(Ok(()), |path| {
            let cause = format!("it includes {path:?}, which is outside the script's folder");
            Err(node.mistake(cause).hint("let it reach that folder with --allow DIR"))
        })
    }
}

/// The numbers of a list and of the lists in it, one after the other.
fn numbers<'a, const N: usize>(
    list: Node<'a>,
    encode: fn(Node<'a>) -> Parsed<'a, [u8; N]>,
) -> Parsed<'a, Bytes> {
    let (mut bytes, mut open) = (Vec::new(), vec![list.items()?.into_iter()]);
    while let Some(items) = open.last_mut() {
        match items.next() {
            None => drop(open.pop()),
            Some(item) if !item.is_list() => bytes.extend(encode(item)?),
            Some(item) if open.len() < DEEPEST => open.push(item.items()?.into_iter()),
            Some(item) => {
                return Err(item.mistake(format_args!("lists nest at most {DEEPEST} deep")));
            }
        }
    }
    Ok(bytes.into())
}
