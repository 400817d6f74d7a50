//! The vertex shader that goes with a pixel shader.

use std::fmt::Write;

use farpixel_client::ShaderReflection;

/// A vertex shader that covers the picture with one triangle, and writes all that `pixel` reads.
pub(super) fn source(pixel: &ShaderReflection, warnings: &mut Vec<String>) -> String {
    let (mut parameters, mut body, mut seen) = (String::new(), String::new(), Vec::new());
    for (input, number) in pixel.inputs.iter().zip(0..) {
        let semantic =
            format!("{}{}", input.semantic_name.to_ascii_uppercase(), input.semantic_index);
        let is_from_vertices = !input.system_value || semantic.contains("DISTANCE");
        if !is_from_vertices || seen.contains(&semantic) {
            continue;
        }
        let value = match semantic.as_str() {
            "TEXCOORD0" => "float4(uv, 0, 1)",
            "COLOR0" => "1",
            _ => {
                warnings.push(format!("nothing feeds the input {semantic}, so it is zero"));
                "0"
            }
        };
        let scalar = input.scalar_type().as_str_name().rsplit('_').next().unwrap_or_default();
        let mut ty = scalar.to_ascii_lowercase();
        ty.extend((input.components > 1).then(|| input.components.to_string()));
        let _ = write!(parameters, ", out {ty} output{number} : {semantic}");
        let _ = write!(body, "output{number} = {value};");
        seen.push(semantic);
    }
    format!(
        "float4 main(uint corner : SV_VertexID{parameters}) : SV_Position {{
            float2 uv = float2(corner == 1, corner == 2) * 2;
            {body}
            return float4(uv * float2(2, -2) + float2(-1, 1), 0, 1);
        }}"
    )
}
