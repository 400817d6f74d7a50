//! The fixed pixel pipeline: texture stages, specular, fog and the alpha test.

use super::create::desc_of;
use super::formats::{texture_format, unpack};
use super::state::{DeviceState9, TextureStage};
use super::vertex::{fog_constants, fog_factor};
use farpixel_proto::{RenderState9::*, ResourceType9, StageState9, TextureArg9, TextureOp9};
use glam::Vec4;

const PROJECTED: u32 = 0x100;
const FLAT: u32 = 1;
const ALWAYS: u32 = 8;

/// Everything that the generated code depends on.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct FixedPixelKey {
    stages: Vec<StageKey>,
    flat: bool,
    specular: bool,
    fog: Option<PixelFog>,
    alpha_test: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum PixelFog {
    Interpolated,
    /// Eye distance is w under a perspective projection, and z otherwise.
    Table {
        mode: u32,
        by_w: bool,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct StageKey {
    color: Operation,
    alpha: Operation,
    to_temp: bool,
    texture: Option<TextureKey>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct TextureKey {
    kind: ResourceType9,
    swizzle: &'static str,
    /// The component that the coordinates are divided by.
    divisor: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Operation {
    op: TextureOp9,
    arguments: [u32; 3],
}

impl Operation {
    const KEEP: Self =
        Self { op: TextureOp9::Selectarg1, arguments: [TextureArg9::Current as u32; 3] };

    /// An operation that is disabled, or reads a texture that is not there, keeps the colour.
    fn new(stage: &TextureStage, op: StageState9, arguments: [StageState9; 3]) -> Self {
        let op = TextureOp9::try_from(stage.state(op) as i32).unwrap_or_default();
        let operation = Self { op, arguments: arguments.map(|argument| stage.state(argument)) };
        let idle =
            op == TextureOp9::Disable || operation.reads_texture() && stage.texture.is_none();
        if idle { Self::KEEP } else { operation }
    }

    fn reads_texture(self) -> bool {
        let is_texture = |index: usize| self.arguments[index] & 0xF == TextureArg9::Texture as u32;
        let formula = self.formula();
        formula.contains("texel")
            || ["a0", "a1", "a2"]
                .iter()
                .enumerate()
                .any(|(index, name)| formula.contains(name) && is_texture(index))
    }

    fn formula(self) -> &'static str {
        use TextureOp9::*;
        match self.op {
            Selectarg2 => "a2",
            Modulate => "a1 * a2",
            Modulate2x => "a1 * a2 * 2",
            Modulate4x => "a1 * a2 * 4",
            Add => "a1 + a2",
            Addsigned => "a1 + a2 - 0.5",
            Addsigned2x => "(a1 + a2 - 0.5) * 2",
            Subtract => "a1 - a2",
            Addsmooth => "a1 + a2 * (1 - a1)",
            Blenddiffusealpha => "lerp(a2, a1, diffuse.a)",
            Blendtexturealpha => "lerp(a2, a1, texel.a)",
            Blendfactoralpha => "lerp(a2, a1, texture_factor.a)",
            Blendtexturealphapm => "a1 + a2 * (1 - texel.a)",
            Blendcurrentalpha => "lerp(a2, a1, current.a)",
            ModulatealphaAddcolor => "a1 + a1.a * a2",
            ModulatecolorAddalpha => "a1 * a2 + a1.a",
            ModulateinvalphaAddcolor => "a1 + (1 - a1.a) * a2",
            ModulateinvcolorAddalpha => "(1 - a1) * a2 + a1.a",
            Dotproduct3 => "4 * dot(a1.rgb - 0.5, a2.rgb - 0.5)",
            Multiplyadd => "a0 + a1 * a2",
            Lerp => "lerp(a2, a1, a0)",
            _ => "a1",
        }
    }

    /// A statement that gives `result` the operation's value.
    fn code(self, stage: usize, result: &str) -> String {
        let argument = |argument: u32| {
            let constant = format!("constants[{stage}]");
            let name =
                ["diffuse", "current", "texel", "texture_factor", "specular", "temp", &constant]
                    [argument as usize & 0xF];
            let complement =
                if argument & TextureArg9::Complement as u32 != 0 { "1 - " } else { "" };
            let replicate =
                if argument & TextureArg9::Alphareplicate as u32 != 0 { ".aaaa" } else { "" };
            format!("{complement}{name}{replicate}")
        };
        let [a0, a1, a2] = self.arguments.map(argument);
        format!("a0 = {a0}; a1 = {a1}; a2 = {a2}; {result} = saturate({});", self.formula())
    }
}

impl StageKey {
    fn new(stage: &TextureStage) -> Self {
        use StageState9::*;
        let color = Operation::new(stage, Colorop, [Colorarg0, Colorarg1, Colorarg2]);
        // A dot product fills all four channels.
        let alpha = if color.op == TextureOp9::Dotproduct3 {
            color
        } else {
            Operation::new(stage, Alphaop, [Alphaarg0, Alphaarg1, Alphaarg2])
        };
        let flags = stage.state(Texturetransformflags);
        let texture =
            stage.texture.as_ref().filter(|_| color.reads_texture() || alpha.reads_texture()).map(
                |texture| {
                    let desc = desc_of(texture);
                    TextureKey {
                        kind: desc.r#type(),
                        swizzle: texture_format("", desc.format).map_or("t", |format| format.1),
                        divisor: (flags & PROJECTED != 0).then_some((flags + 3) % 4),
                    }
                },
            );
        Self { color, alpha, to_temp: stage.state(Resultarg) == TextureArg9::Temp as u32, texture }
    }
}

impl FixedPixelKey {
    pub fn new(state: &DeviceState9) -> Self {
        let enabled =
            |stage: &&TextureStage| stage.state(StageState9::Colorop) != TextureOp9::Disable as u32;
        let fog = match state.get(Fogtablemode) {
            0 => PixelFog::Interpolated,
            mode => PixelFog::Table { mode, by_w: state.projection.row(3) != Vec4::W },
        };
        Self {
            stages: state.stages.iter().take_while(enabled).map(StageKey::new).collect(),
            flat: state.get(Shademode) == FLAT,
            specular: state.is(Specularenable),
            fog: state.is(Fogenable).then_some(fog),
            alpha_test: if state.is(Alphatestenable) { state.get(Alphafunc) } else { ALWAYS },
        }
    }

    /// A bit for each stage that samples its texture.
    pub fn sampled_stages(&self) -> u32 {
        (0..)
            .zip(&self.stages)
            .map(|(index, stage)| u32::from(stage.texture.is_some()) << index)
            .sum()
    }

    pub fn source(&self) -> String {
        let mut globals = vec![include_str!("pixel.hlsl").to_owned()];
        let shading = if self.flat { "nointerpolation" } else { "" };
        let mut inputs = format!(
            "float4 position : SV_Position, {shading} float4 diffuse : COLOR0, {shading} float4 specular : COLOR1, float haze : FOG"
        );
        let mut body = vec![
            "float4 current = diffuse, temp = 0, texel = 0, t, a0, a1, a2, color, alpha;"
                .to_owned(),
        ];
        for (index, stage) in self.stages.iter().enumerate() {
            if let Some(TextureKey { kind, swizzle, divisor }) = stage.texture {
                let (kind, axes) = match kind {
                    ResourceType9::Cubetexture => ("TextureCube", "xyz"),
                    ResourceType9::Volumetexture => ("Texture3D", "xyz"),
                    _ => ("Texture2D", "xy"),
                };
                globals.push(format!("{kind} image{index} : register(t{index}); SamplerState filter{index} : register(s{index});"));
                inputs += &format!(", float4 at{index} : TEXCOORD{index}");
                let divided = divisor
                    .map(|component| format!(" / at{index}[{component}]"))
                    .unwrap_or_default();
                body.push(format!("t = image{index}.Sample(filter{index}, at{index}.{axes}{divided}); texel = {swizzle};"));
            }
            body.extend([stage.color.code(index, "color"), stage.alpha.code(index, "alpha")]);
            body.push(format!(
                "{} = float4(color.rgb, alpha.a);",
                if stage.to_temp { "temp" } else { "current" }
            ));
        }
        if self.specular {
            body.push("current.rgb = saturate(current.rgb + specular.rgb);".into());
        }
        if let Some(PixelFog::Table { mode, by_w }) = self.fog {
            body.push(format!(
                "float d = {}; haze = {};",
                if by_w { "haze" } else { "position.z" },
                fog_factor(mode)
            ));
        }
        if self.fog.is_some() {
            body.push("current.rgb = lerp(fog_color.rgb, current.rgb, saturate(haze));".into());
        }
        if self.alpha_test != ALWAYS {
            let test = ["false", "a < r", "a == r", "a <= r", "a > r", "a != r", "a >= r"]
                [self.alpha_test as usize - 1];
            body.push(format!(
                "float a = floor(current.a * 255 + 0.5), r = fog.w; if (!({test})) discard;"
            ));
        }
        format!(
            "{}\nfloat4 main({inputs}) : SV_Target {{\n{}\nreturn current; }}",
            globals.join("\n"),
            body.join("\n")
        )
    }

    /// The constant buffer of pixel.hlsl.
    pub fn constants(&self, state: &DeviceState9) -> Vec<Vec4> {
        let stages = state.stages[..self.stages.len()]
            .iter()
            .map(|stage| stage.state(StageState9::Constant));
        let colors = [state.get(Fogcolor), state.get(Texturefactor)].into_iter().chain(stages);
        let fog = fog_constants(state, f32::from(state.get(Alpharef) as u8));
        [fog].into_iter().chain(colors.map(|color| Vec4::from_array(unpack(color)))).collect()
    }
}
