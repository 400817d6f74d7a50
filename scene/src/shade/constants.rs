//! Fills a shader's constant buffers: initial values or a file's bytes, then what is set by name.

use std::collections::BTreeMap;

use farpixel_client::{
    Buffer, Device, PixelShader, ShaderCode, ShaderStage, bind, proto::VariableReflection,
};

use super::{ShadeError, Shading};

const SLOTS: u32 = 14;

/// A variable's name, without an index that starts the values at a later element.
fn variable_of(name: &str) -> &str {
    name.strip_suffix(']').and_then(|name| name.rsplit_once('[')).map_or(name, |(name, _)| name)
}

pub(super) struct ShadeConstants {
    device: Device,
    shader: PixelShader,
    buffers: BTreeMap<u32, Buffer>,
    /// The variables named time that nothing else sets, with their slots.
    clocks: Vec<(u32, VariableReflection)>,
}

fn mentions(code: &ShaderCode, name: &str) -> bool {
    let ShaderCode::Hlsl(source) = code else { return false };
    let texts = source.includes.iter().map(|include| &include.text).chain([&source.text]);
    texts
        .flat_map(|text| text.split(|letter: char| !letter.is_alphanumeric() && letter != '_'))
        .any(|word| word == name)
}

impl ShadeConstants {
    pub async fn bind(
        shading: &Shading,
        device: &Device,
        shader: &PixelShader,
        warnings: &mut Vec<String>,
    ) -> Result<Self, ShadeError> {
        let layouts = &shader.reflection().constant_buffers;
        let mut buffers = BTreeMap::new();
        for file in &shading.constants {
            let slot =
                file.slot('b', SLOTS, layouts.iter().map(|it| (it.name.as_str(), it.slot)))?;
            let needed =
                layouts.iter().find(|it| it.slot == slot).map_or(16, |it| it.byte_size as usize);
            let mut bytes = file.content.to_vec();
            bytes.resize(bytes.len().max(needed).next_multiple_of(16), 0);
            buffers.insert(slot, device.create_buffer_with(bind::CONSTANT_BUFFER, &bytes));
        }
        let variables: Vec<_> = layouts
            .iter()
            .flat_map(|it| it.variables.iter().map(|variable| (it.slot, variable)))
            .collect();
        let mut unset: Vec<_> =
            variables.iter().copied().filter(|(slot, _)| !buffers.contains_key(slot)).collect();
        for layout in layouts {
            buffers.entry(layout.slot).or_insert_with(|| device.create_constant_buffer(layout));
        }
        buffers.iter().for_each(|(&slot, buffer)| {
            device.set_constant_buffers(ShaderStage::Pixel, slot, &[buffer])
        });
        device.sync().await?;

        let mut constants =
            Self { device: device.clone(), shader: shader.clone(), buffers, clocks: Vec::new() };
        for (name, values) in &shading.settings {
            let wanted = variable_of(name);
            let exact = variables.iter().find(|(_, it)| it.name == wanted);
            match exact
                .or_else(|| variables.iter().find(|(_, it)| it.name.eq_ignore_ascii_case(wanted)))
            {
                Some(&(slot, variable)) => {
                    constants.set(
                        slot,
                        &format!("{}{}", variable.name, &name[wanted.len()..]),
                        values,
                    );
                    device.sync().await.map_err(|error| {
                        let cause =
                            error.refusal().map_or(error.to_string(), |it| it.message.clone());
                        ShadeError::Constant { name: name.clone(), cause }
                    })?;
                    unset.retain(|(_, other)| other.name != variable.name);
                }
                None if mentions(&shading.code, wanted) => warnings.push(format!(
                    "`{wanted}` is not a constant that the shader reads, so it is not set"
                )),
                None => return Err(ShadeError::UnknownConstant(wanted.to_owned())),
            }
        }
        let named = |name: &'static str| {
            unset
                .iter()
                .copied()
                .filter(move |(_, it)| it.name.eq_ignore_ascii_case(name) && it.rows == 1)
        };
        for (slot, variable) in named("resolution") {
            let [width, height] = shading.size.map(f64::from);
            let values = if variable.columns == 4 {
                [width, height, 1.0 / width, 1.0 / height]
            } else {
                [width, height, 1.0, 0.0]
            };
            constants.set(slot, &variable.name, &values[..variable.columns as usize]);
        }
        constants.clocks = named("time").map(|(slot, it)| (slot, it.clone())).collect();
        Ok(constants)
    }

    fn set(&self, slot: u32, name: &str, values: &[f64]) {
        self.device.set_constant(&self.buffers[&slot], &self.shader, name, values);
    }

    pub fn is_animated(&self) -> bool {
        !self.clocks.is_empty()
    }

    pub fn set_time(&self, seconds: f64) {
        for (slot, variable) in &self.clocks {
            self.set(*slot, &variable.name, &vec![seconds; variable.columns as usize]);
        }
    }
}
