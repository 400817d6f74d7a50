//! `farpixel compile`: checks a shader, and prints its reflection for people or as JSON.

use farpixel_client::{
    ShaderCode, ShaderReflection, ShaderStage,
    proto::{ScalarType, SignatureElement, VariableReflection},
};
use serde_json::{Value, json};

use crate::{
    connect::ServerArgs,
    failure::{Result, print, printable},
    shader_file::ShaderArgs,
    threads::ThreadArgs,
};

#[derive(clap::Args, Debug)]
#[command(after_help = "Examples:
  farpixel compile blur.hlsl
  farpixel compile skin.fx --profile vs_5_0 --entry skin -D BONES=4 -I include
  farpixel compile blur.cso --json")]
pub struct Args {
    #[command(flatten)]
    pub threads: ThreadArgs,
    #[command(flatten)]
    shader: ShaderArgs,
    /// The stage and model, from vs_4_0 or ps_4_0 to vs_5_0 or ps_5_0 [default: ps_5_0, or a
    /// blob's own]
    #[arg(short = 'T', long, value_name = "PROFILE", value_parser = parse_profile)]
    profile: Option<ShaderStage>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    server: ServerArgs,
}

fn parse_profile(text: &str) -> Result<ShaderStage, String> {
    let lacks = |what: &str| Err(format!("farpixel does not support {what}"));
    let text = text.to_ascii_lowercase();
    let (stage, model) = match text.split_once('_') {
        Some(("vs", model)) => (ShaderStage::Vertex, model),
        Some(("ps", model)) => (ShaderStage::Pixel, model),
        Some(("gs", _)) => return lacks("geometry shaders"),
        Some(("hs" | "ds", _)) => return lacks("tessellation"),
        Some(("cs", _)) => return lacks("compute shaders"),
        Some(("fx", _)) => return lacks("effects; compile one entry point as vs_5_0 or ps_5_0"),
        _ => return Err("expected a profile such as vs_5_0 or ps_5_0".to_owned()),
    };
    match model {
        "4_0" | "4_1" | "5_0" | "4_0_level_9_0" | "4_0_level_9_1" | "4_0_level_9_3" => Ok(stage),
        _ => lacks("this shader model, only 4_0, 4_1 and 5_0"),
    }
}

pub async fn run(args: Args) -> Result<()> {
    let code = args.shader.read()?.code;
    let usual =
        if let ShaderCode::Dxbc(_) = code { ShaderStage::Unspecified } else { ShaderStage::Pixel };
    let device = args.server.connect().await?.create_device(Default::default()).await?;
    let reflection = device.reflect_shader(args.profile.unwrap_or(usual), code).await;
    let reflection = reflection.map_err(|error| args.shader.refused(error))?;
    if args.json {
        print(as_json(&reflection))
    } else {
        print(printable(as_text(&reflection).trim_end()))
    }
}

/// `pixel` for `SHADER_STAGE_PIXEL`.
fn word(enum_name: &str) -> String {
    enum_name.rsplit('_').next().unwrap_or_default().to_ascii_lowercase()
}

/// A type as HLSL spells it.
pub fn type_name(scalar: ScalarType, rows: u32, columns: u32) -> String {
    let base = word(scalar.as_str_name());
    match (rows, columns) {
        (1, 1) => base,
        (1, _) => format!("{base}{columns}"),
        _ => format!("{base}{rows}x{columns}"),
    }
}

/// A variable's initial value, a matrix row by row.
fn default_values(variable: &VariableReflection) -> Option<Vec<Value>> {
    let (rows, columns) = (variable.rows as usize, variable.columns as usize);
    let (registers, down, across) =
        if variable.column_major { (columns, 1, 4) } else { (rows, 4, 1) };
    let (words, _) = variable.default_value.as_chunks();
    let component = |at: usize| {
        let (element, row, column) = (at / (rows * columns), at / columns % rows, at % columns);
        let word = *words.get(element * registers * 4 + row * down + column * across)?;
        Some(match variable.scalar_type() {
            ScalarType::Int => json!(i32::from_le_bytes(word)),
            ScalarType::Uint => json!(u32::from_le_bytes(word)),
            ScalarType::Bool => json!(word != [0; 4]),
            // By way of its shortest decimal, so that 0.1 prints as 0.1.
            _ => json!(f32::from_le_bytes(word).to_string().parse::<f64>().ok()),
        })
    };
    (0..variable.elements.max(1) as usize * rows * columns).map(component).collect()
}

fn as_json(reflection: &ShaderReflection) -> Value {
    let element = |it: &SignatureElement| {
        json!({
            "semantic_name": it.semantic_name,
            "semantic_index": it.semantic_index,
            "system_value": it.system_value,
            "type": type_name(it.scalar_type(), 1, it.components),
        })
    };
    let variable = |it: &VariableReflection| {
        json!({
            "name": it.name,
            "byte_offset": it.byte_offset,
            "byte_size": it.byte_size,
            "type": type_name(it.scalar_type(), it.rows, it.columns),
            "column_major": it.column_major,
            "elements": it.elements,
            "default_value": default_values(it),
        })
    };
    let buffers = reflection.constant_buffers.iter().map(|it| {
        let variables = Value::from_iter(it.variables.iter().map(variable));
        json!({"name": it.name, "slot": it.slot, "byte_size": it.byte_size, "variables": variables})
    });
    let resources = reflection.resources.iter().map(|it| {
        json!({
            "name": it.name,
            "slot": it.slot,
            "dimension": word(it.dimension().as_str_name()),
            "type": type_name(it.scalar_type(), 1, 1),
            "structure_byte_stride": it.structure_byte_stride,
        })
    });
    let samplers = reflection
        .samplers
        .iter()
        .map(|it| json!({"name": it.name, "slot": it.slot, "comparison": it.comparison}));
    json!({
        "stage": word(reflection.stage().as_str_name()),
        "inputs": Value::from_iter(reflection.inputs.iter().map(element)),
        "outputs": Value::from_iter(reflection.outputs.iter().map(element)),
        "constant_buffers": Value::from_iter(buffers),
        "resources": Value::from_iter(resources),
        "samplers": Value::from_iter(samplers),
    })
}

fn as_text(reflection: &ShaderReflection) -> String {
    let mut text = format!("{} shader\n", word(reflection.stage().as_str_name()));
    let mut line = |place: &str, what: String| text.push_str(&format!("{place:8}{what}\n"));
    for (place, elements) in [("input", &reflection.inputs), ("output", &reflection.outputs)] {
        for it in elements {
            let ty = type_name(it.scalar_type(), 1, it.components);
            line(place, format!("{ty} {}{}", it.semantic_name, it.semantic_index));
        }
    }
    for buffer in &reflection.constant_buffers {
        line(&format!("b{}", buffer.slot), format!("{}, {} bytes", buffer.name, buffer.byte_size));
        for it in &buffer.variables {
            let order = if it.rows > 1 && !it.column_major { "row_major " } else { "" };
            let ty = type_name(it.scalar_type(), it.rows, it.columns);
            let length = if it.elements > 0 { format!("[{}]", it.elements) } else { String::new() };
            let value = default_values(it)
                .map_or(String::new(), |values| format!(" = {}", Value::from(values)));
            line("", format!("{:>5}  {order}{ty} {}{length}{value}", it.byte_offset, it.name));
        }
    }
    for it in &reflection.resources {
        let kind = match it.structure_byte_stride {
            0 => format!(
                "{} of {}",
                word(it.dimension().as_str_name()),
                type_name(it.scalar_type(), 1, 1)
            ),
            stride => format!("buffer of {stride}-byte structures"),
        };
        line(&format!("t{}", it.slot), format!("{}, {kind}", it.name));
    }
    for it in &reflection.samplers {
        line(
            &format!("s{}", it.slot),
            format!("{}{}", it.name, if it.comparison { ", comparison" } else { "" }),
        );
    }
    text
}
