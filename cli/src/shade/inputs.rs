//! The flags that feed a shader, and the files that they name.

use std::path::PathBuf;

use farpixel_client::AddressMode;
use farpixel_scene::{Binding, Shading};

use crate::{
    failure::{Result, shown},
    shader_file::read_limited,
};

const CONSTANT_BUFFER_BYTES: u64 = 65_536;
const TEXTURE_FILE_BYTES: u64 = 1 << 30;

#[derive(clap::Args, Debug, Default)]
pub struct InputArgs {
    /// The time that the frames span, from 0 [default: 4]
    #[arg(long, value_name = "S", requires = "frames")]
    seconds: Option<f64>,
    /// Set a constant by its name. A matrix goes row by row
    #[arg(long = "set", value_name = "NAME=V,V..", value_parser = parse_setting)]
    settings: Vec<(String, Vec<f64>)>,
    /// Bind a file's raw bytes as a constant buffer
    #[arg(long, value_name = "b0=FILE", value_parser = parse_binding)]
    constants: Vec<(String, PathBuf)>,
    /// Bind a picture as a texture, or a file's raw bytes as a buffer, by register or by name
    #[arg(long = "texture", value_name = "t0=FILE", value_parser = parse_binding)]
    textures: Vec<(String, PathBuf)>,
    /// How every sampler filters
    #[arg(long, value_enum, default_value_t)]
    filter: Filtering,
    /// What every sampler finds past a texture's edge
    #[arg(long, value_enum, default_value_t)]
    address: Addressing,
}

#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
enum Filtering {
    Point,
    #[default]
    Linear,
}

#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
enum Addressing {
    #[default]
    Clamp,
    Wrap,
    Mirror,
}

fn parse_setting(text: &str) -> Result<(String, Vec<f64>), String> {
    let (name, values) = text.split_once('=').ok_or("expected a name, `=` and numbers")?;
    let number = |text: &str| match text.trim() {
        "true" => Ok(1.0),
        "false" => Ok(0.0),
        text => text.parse().map_err(|_| format!("`{text}` is not a number")),
    };
    Ok((name.trim().to_owned(), values.split(',').map(number).collect::<Result<_, _>>()?))
}

fn parse_binding(text: &str) -> Result<(String, PathBuf), String> {
    let (key, path) = text.split_once('=').ok_or("expected a slot, `=` and a file")?;
    Ok((key.to_owned(), path.into()))
}

impl InputArgs {
    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.constants.iter().chain(&self.textures).map(|(_, path)| path)
    }

    /// Reads the files into `shading`.
    pub fn feed(&self, mut shading: Shading) -> Result<Shading> {
        let read = |files: &[(String, PathBuf)], limit| -> Result<Vec<_>> {
            let bind = |(key, path): &(String, PathBuf)| {
                Ok(Binding::new(key, shown(path), read_limited(path, limit)?))
            };
            files.iter().map(bind).collect()
        };
        shading.seconds = self.seconds.unwrap_or(shading.seconds);
        shading.settings = self.settings.clone();
        shading.constants = read(&self.constants, CONSTANT_BUFFER_BYTES)?;
        shading.textures = read(&self.textures, TEXTURE_FILE_BYTES)?;
        shading.point_filter = matches!(self.filter, Filtering::Point);
        shading.address = match self.address {
            Addressing::Clamp => AddressMode::Clamp,
            Addressing::Wrap => AddressMode::Wrap,
            Addressing::Mirror => AddressMode::Mirror,
        };
        Ok(shading)
    }
}
