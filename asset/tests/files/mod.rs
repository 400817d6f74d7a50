//! Ways to make small files and to read them. The tests of `farpixel-scene` draw them too.
#![allow(dead_code, reason = "each test program uses a part of it")]

pub mod gltf;
pub mod meshes;
#[path = "../../../tests/seeds.rs"]
mod seeds;
pub mod three_mf;
pub mod volumes;

use std::io::{self, Read, Write};

use base64::Engine;
use farpixel_asset::{Content, MemorySource, Model, Source, Stream, Volume, read};
use farpixel_picture::Pixels;

pub const RED: [u8; 4] = [255, 0, 0, 255];
pub const GREEN: [u8; 4] = [0, 255, 0, 255];
pub const BLUE: [u8; 4] = [0, 0, 255, 255];
pub const WHITE: [u8; 4] = [255; 4];

pub fn file(name: &str, content: impl AsRef<[u8]>) -> MemorySource {
    let source = MemorySource::new(name, content.as_ref().to_vec());
    keep_as_seed(&source);
    source
}

/// For the fuzzer of its format, with its side files.
fn keep_as_seed(source: &dyn Source) {
    let Some(Ok(asset)) = seeds::seed_folder().map(|_| read(source)) else { return };
    let named = |name: &str, stream: io::Result<Stream>| {
        let mut bytes = format!("{name}\n").into_bytes();
        stream.and_then(|mut stream| stream.read_to_end(&mut bytes)).ok().map(|_| bytes)
    };
    let others = source.list("").into_iter().filter(|name| name != source.name());
    let sides = others.filter_map(|name| named(&name, source.open_beside(&name)));
    let files: Vec<_> = named(source.name(), source.open()).into_iter().chain(sides).collect();
    seeds::keep_as_seed(asset.format, &[&files.join(&b"<<file>>"[..])]);
}

pub fn model(source: &dyn Source) -> Model {
    keep_as_seed(source);
    match read(source).unwrap().content {
        Content::Model(model) => model,
        _ => panic!("not a model"),
    }
}

pub fn volume(source: &dyn Source) -> Volume {
    keep_as_seed(source);
    match read(source).unwrap().content {
        Content::Volume(volume) => volume,
        _ => panic!("not a volume"),
    }
}

#[track_caller]
pub fn assert_refused(source: &dyn Source, cause: &str) {
    let message = read(source).err().expect("the file is refused").to_string();
    assert!(message.contains(cause), "{message:?} does not say {cause:?}");
}

#[track_caller]
pub fn assert_warns(source: &dyn Source, cause: &str) {
    let warnings = read(source).unwrap().warnings;
    assert!(warnings.iter().any(|warning| warning.contains(cause)), "{warnings:?} lack {cause:?}");
}

/// A text as other editors and systems save it. It holds no character past Windows-1252.
pub fn resaved(text: &str) -> Vec<Vec<u8>> {
    let marked = format!("\u{FEFF}{}", text.replace('\n', "\r\n"));
    vec![
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        marked.into_bytes(),
        text.chars().map(|c| c as u8).collect(),
        text.replace('\n', "\r").into_bytes(),
        text.trim_end().into(),
        text.replace(' ', " \t ").into_bytes(),
    ]
}

/// Red and green above blue and white.
pub fn four_colors(write: fn(Pixels, &mut dyn Write) -> io::Result<()>) -> Vec<u8> {
    let texel = |at: usize| [RED, GREEN, BLUE, WHITE][at % 8 / 4 + at / 32 * 2];
    let (texels, mut file) = (std::array::from_fn::<_, 64, _>(texel), Vec::new());
    write(Pixels::rgba([8, 8], texels.as_flattened()), &mut file).unwrap();
    file
}

pub fn floats(values: &[f32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

pub fn data_uri(bytes: &[u8]) -> String {
    format!(
        "data:application/octet-stream;base64,{}",
        base64::prelude::BASE64_STANDARD.encode(bytes)
    )
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}
