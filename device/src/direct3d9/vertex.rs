//! The fixed vertex pipeline: the state that shapes its code, that code, and its constants.

use super::declaration::components;
use super::formats::unpack;
use super::state::{DeviceState9, MAX_CLIP_PLANES, MAX_STAGES};
use crate::error::{Result, ensure, errors};
use crate::rules::input_layout::InputLayout;
use farpixel_proto::{self as pb, LightType9, RenderState9::*, StageState9};
use farpixel_raster::{Format, Numeric};
use glam::{Mat3, Mat4, Vec3, Vec4};

/// Everything that the generated code depends on. State that has no effect is left at its default,
/// so that it makes no new shader.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct FixedVertexKey {
    /// The declaration's semantics and formats.
    inputs: Vec<(String, u32, Format)>,
    pub pretransformed: bool,
    weights: u32,
    normalize: bool,
    local_viewer: bool,
    pub lighting: Option<Lighting>,
    pub fog: Fog,
    clip_planes: u32,
    pub coordinates: [Option<Coordinates>; MAX_STAGES],
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Lighting {
    lights: Vec<LightType9>,
    /// The `D3DMATERIALCOLORSOURCE` of diffuse, ambient, specular and emissive.
    sources: [u32; 4],
    pub specular: bool,
}

/// What the `FOG` output holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) enum Fog {
    #[default]
    Off,
    /// The factor, as the vertex's specular alpha gives it.
    Supplied,
    /// The factor, by this `D3DFOGMODE`.
    Computed { mode: u32, range: bool },
    /// The clip-space w, for table fog.
    Depth,
}

/// How one stage gets its texture coordinates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Coordinates {
    /// `D3DTSS_TEXCOORDINDEX`.
    index: u32,
    transformed: bool,
    /// How many components have a meaning.
    pub components: u32,
}

impl Coordinates {
    pub fn is_copied(self) -> bool {
        !self.transformed && self.index >> 16 == 0
    }
}

/// The HLSL for the factor of a `D3DFOGMODE` at distance `d`. Both stages name their constants alike.
pub(super) fn fog_factor(mode: u32) -> &'static str {
    match mode {
        1 => "saturate(exp(-d * fog.z))",
        2 => "saturate(exp(-(d * fog.z) * (d * fog.z)))",
        _ => "saturate((fog.x - d) * fog.y)",
    }
}

pub(super) fn fog_constants(state: &DeviceState9, fourth: f32) -> Vec4 {
    let (start, end) = (state.real(Fogstart), state.real(Fogend));
    Vec4::new(end, 1.0 / (end - start), state.real(Fogdensity), fourth)
}

impl FixedVertexKey {
    /// `stages` has a bit for each stage whose coordinates are wanted.
    pub fn new(state: &DeviceState9, declaration: &InputLayout, stages: u32) -> Result<Self> {
        let has = |semantic| declaration.find(semantic, 0).is_some();
        let pretransformed = has("POSITIONT");
        ensure!(pretransformed || has("POSITION"), FixedVertexError::NoPosition);
        let transforms = |render_state| if pretransformed { 0 } else { state.get(render_state) };
        let source = |render_state| {
            let source = if state.is(Colorvertex) { state.get(render_state) } else { 0 };
            if source > 0 && declaration.find("COLOR", source - 1).is_some() { source } else { 0 }
        };
        let lighting = (transforms(Lighting) != 0).then(|| self::Lighting {
            lights: state.lights().map(|light| light.r#type()).collect(),
            sources: [
                Diffusematerialsource,
                Ambientmaterialsource,
                Specularmaterialsource,
                Emissivematerialsource,
            ]
            .map(source),
            specular: state.is(Specularenable),
        });
        let fog = match transforms(Fogvertexmode) {
            _ if !state.is(Fogenable) => Fog::Off,
            _ if state.is(Fogtablemode) => Fog::Depth,
            0 => Fog::Supplied,
            mode => Fog::Computed { mode, range: state.is(Rangefogenable) },
        };
        let coordinates = |stage: usize| {
            let get = |kind| state.stages[stage].state(kind);
            let index =
                get(StageState9::Texcoordindex) & if pretransformed { 0xFFFF } else { u32::MAX };
            let count =
                if pretransformed { 0 } else { get(StageState9::Texturetransformflags) & 0xFF };
            let given = match index >> 16 {
                0 => declaration.find("TEXCOORD", index).map_or(0, |set| components(set.format)),
                4 => 2,
                _ => 3,
            };
            Coordinates {
                index,
                transformed: count > 0,
                components: if count > 0 { count } else { given },
            }
        };
        let read = |semantic: &str, index| {
            matches!(
                (semantic, index),
                ("POSITION" | "POSITIONT" | "NORMAL" | "BLENDWEIGHT" | "PSIZE", 0)
                    | ("COLOR", 0 | 1)
                    | ("TEXCOORD", 0..8)
            )
        };
        let inputs =
            declaration.elements.iter().filter(|element| read(&element.semantic, element.index));
        Ok(Self {
            inputs: inputs
                .map(|element| (element.semantic.clone(), element.index, element.source.format))
                .collect(),
            pretransformed,
            weights: if has("BLENDWEIGHT") { transforms(Vertexblend) } else { 0 },
            normalize: transforms(Normalizenormals) != 0,
            local_viewer: transforms(Localviewer) != 0,
            lighting,
            fog,
            clip_planes: transforms(Clipplaneenable) & ((1 << MAX_CLIP_PLANES) - 1),
            coordinates: std::array::from_fn(|stage| {
                (stages >> stage & 1 != 0).then(|| coordinates(stage))
            }),
        })
    }

    fn format(&self, semantic: &str, index: u32) -> Option<Format> {
        self.inputs
            .iter()
            .find(|input| input.0 == semantic && input.1 == index)
            .map(|input| input.2)
    }

    pub fn has(&self, semantic: &str, index: u32) -> bool {
        self.format(semantic, index).is_some()
    }

    /// An input as a `float4`, or `absent`.
    fn input(&self, semantic: &str, index: u32, absent: &str) -> String {
        match self.format(semantic, index) {
            Some(Format::R10G10B10A2_UINT) => format!("float4(v.{semantic}_{index}.xyz, 1)"),
            Some(_) => format!("float4(v.{semantic}_{index})"),
            None => format!("float4({absent})"),
        }
    }

    pub fn source(&self) -> String {
        let mut lines = vec![include_str!("vertex.hlsl").to_owned(), "struct Input {".to_owned()];
        for (semantic, index, format) in &self.inputs {
            let kind = match format.info().numeric {
                Numeric::Uint => "uint4",
                Numeric::Sint => "int4",
                _ => "float4",
            };
            lines.push(format!("{kind} {semantic}_{index} : {semantic}{index};"));
        }
        lines.push(
            "}; struct Output { float4 position : SV_Position; float4 diffuse : COLOR0;".into(),
        );
        lines.push("float4 specular : COLOR1; float fog : FOG; float size : PSIZE;".into());
        let stages =
            || self.coordinates.iter().enumerate().filter_map(|(stage, c)| Some((stage, (*c)?)));
        lines.extend(
            stages().map(|(stage, _)| format!("float4 coordinates{stage} : TEXCOORD{stage};")),
        );
        let planes = || (0..MAX_CLIP_PLANES).filter(|plane| self.clip_planes >> plane & 1 != 0);
        if self.clip_planes != 0 {
            lines.push("float3 clip[2] : SV_ClipDistance;".into());
        }
        lines.push("}; Output main(Input v) { Output o = (Output)0;".into());
        self.position(&mut lines);
        self.colors(&mut lines);
        lines.push(format!("o.size = {}.x;", self.input("PSIZE", 0, "1, 0, 0, 0")));
        lines.push(match self.fog {
            Fog::Off => String::new(),
            Fog::Supplied => format!("o.fog = {}.a;", self.input("COLOR", 1, "0, 0, 0, 1")),
            Fog::Computed { mode, range } => {
                format!(
                    "float d = {}; o.fog = {};",
                    if range { "length(position.xyz)" } else { "abs(position.z)" },
                    fog_factor(mode)
                )
            }
            Fog::Depth => "o.fog = o.position.w;".into(),
        });
        lines.extend(stages().map(|(stage, coordinates)| self.coordinates(stage, coordinates)));
        lines.extend(planes().map(|plane| {
            format!("o.clip[{}][{}] = dot(position, clip_planes[{plane}]);", plane / 3, plane % 3)
        }));
        lines.push("return o; }".into());
        lines.join("\n")
    }

    /// Leaves `position`, `normal` and `to_eye` in camera space.
    fn position(&self, lines: &mut Vec<String>) {
        if self.pretransformed {
            lines.push(format!("float4 position = {};", self.input("POSITIONT", 0, "")));
            lines.push("float w = position.w == 0 ? 1 : 1 / position.w;".into());
            lines.push("o.position = float4(position.xy * from_screen.xy + from_screen.zw, position.z, 1) * w;".into());
            return;
        }
        lines.push(format!("float4 weights = {};", self.input("BLENDWEIGHT", 0, "0, 0, 0, 0")));
        let sum = |vector: String, matrix: &str| {
            let rest: String =
                (0..self.weights).map(|blend| format!(" - weights[{blend}]")).collect();
            let weight = |blend| {
                if blend < self.weights {
                    format!("weights[{blend}]")
                } else {
                    format!("(1{rest})")
                }
            };
            let terms = (0..=self.weights).map(|blend| {
                format!("{} * mul({vector}, blends[{blend}].{matrix})", weight(blend))
            });
            terms.collect::<Vec<_>>().join(" + ")
        };
        lines.push(format!(
            "float4 position = {};",
            sum(self.input("POSITION", 0, ""), "world_view")
        ));
        let normal =
            sum(format!("float4({}.xyz, 0)", self.input("NORMAL", 0, "0, 0, 0, 0")), "normal");
        lines.push(format!(
            "float3 normal = {}(({normal}).xyz);",
            if self.normalize { "unit" } else { "" }
        ));
        lines.push(format!(
            "float3 to_eye = {};",
            if self.local_viewer { "-unit(position.xyz)" } else { "float3(0, 0, -1)" }
        ));
        lines.push("o.position = mul(position, projection);".into());
    }

    fn colors(&self, lines: &mut Vec<String>) {
        lines.push(format!("o.diffuse = saturate({});", self.input("COLOR", 0, "1, 1, 1, 1")));
        lines.push(format!("o.specular = saturate({});", self.input("COLOR", 1, "0, 0, 0, 0")));
        let Some(lighting) = &self.lighting else { return };
        for (name, source) in
            ["diffuse", "ambient", "specular", "emissive"].into_iter().zip(lighting.sources)
        {
            let value = if source == 0 {
                format!("material_{name}")
            } else {
                self.input("COLOR", source - 1, "")
            };
            lines.push(format!("float4 {name} = {value};"));
        }
        lines.push("Lit lit = (Lit)0;".into());
        for (index, kind) in lighting.lights.iter().enumerate() {
            let kind = kind.as_str_name().trim_start_matches("LIGHT_TYPE9_").to_lowercase();
            lines
                .push(format!("{kind}_light(lit, lights[{index}], position.xyz, normal, to_eye);"));
        }
        lines.push("float3 color = emissive.rgb + ambient.rgb * (scene_ambient.rgb + lit.ambient) + diffuse.rgb * lit.diffuse;".into());
        lines.push("o.diffuse = saturate(float4(color, diffuse.a));".into());
        if lighting.specular {
            lines.push("o.specular.rgb = saturate(specular.rgb * lit.specular);".into());
        }
    }

    fn coordinates(
        &self,
        stage: usize,
        Coordinates { index, transformed, .. }: Coordinates,
    ) -> String {
        let mut value = match index >> 16 {
            0 => self.input("TEXCOORD", index, "0, 0, 0, 1"),
            1 => "float4(normal, 1)".into(),
            2 => "float4(position.xyz, 1)".into(),
            3 => "float4(reflect(-to_eye, normal), 1)".into(),
            _ => "sphere_map(reflect(-to_eye, normal))".into(),
        };
        if transformed {
            // A short set gets a 1 after its last component, so 2D translations sit in row 3.
            value = match self.format("TEXCOORD", index).map(components) {
                Some(1) => format!("float4({value}.x, 1, 0, 0)"),
                Some(2) => format!("float4({value}.xy, 1, 0)"),
                _ => value,
            };
            value = format!("mul({value}, texture_transforms[{stage}])");
        }
        format!("o.coordinates{stage} = {value};")
    }

    /// The three constant buffers of vertex.hlsl, each as far as this key reads it.
    pub fn constants(&self, state: &DeviceState9) -> [Vec<Vec4>; 3] {
        let rows = |matrix: Mat4| [matrix.x_axis, matrix.y_axis, matrix.z_axis, matrix.w_axis];
        let viewport = state.viewport;
        let (x, y) = (2.0 / viewport.width, -2.0 / viewport.height);
        let mut transforms = rows(state.projection).to_vec();
        transforms.extend([
            Vec4::new(x, y, -1.0 - viewport.left * x, 1.0 - viewport.top * y),
            fog_constants(state, 0.0),
        ]);
        for world in &state.world[..=self.weights as usize] {
            let world_view = state.view * *world;
            let normal =
                Mat3::from_mat4(world_view).try_inverse().unwrap_or(Mat3::ZERO).transpose();
            transforms.extend([world_view, Mat4::from_mat3(normal)].into_iter().flat_map(rows));
        }
        let mut extras = Vec::new();
        if self.clip_planes != 0 || self.coordinates.iter().flatten().any(|stage| stage.transformed)
        {
            let to_camera = state.view.try_inverse().unwrap_or(Mat4::ZERO).transpose();
            extras.extend(state.clip_planes.map(|plane| to_camera * plane));
            extras.extend(state.stages.iter().flat_map(|stage| rows(stage.transform)));
        }
        [
            transforms,
            self.lighting.as_ref().map(|_| lighting_constants(state)).unwrap_or_default(),
            extras,
        ]
    }
}

fn lighting_constants(state: &DeviceState9) -> Vec<Vec4> {
    let color = |color: Option<pb::Color>| Vec4::from_array(color.unwrap_or_default().into());
    let vector =
        |vector: Option<pb::Vector9>| vector.map_or(Vec3::ZERO, |v| Vec3::new(v.x, v.y, v.z));
    let pb::SetMaterial9 { diffuse, ambient, specular, emissive, power } = state.material;
    let mut constants = [diffuse, ambient, specular, emissive].map(color).to_vec();
    constants.push(Vec4::from_array(unpack(state.get(Ambient))).with_w(power));
    for light in state.lights() {
        constants.extend([light.diffuse, light.specular, light.ambient].map(color));
        constants.extend([
            (state.view * vector(light.position).extend(1.0)).with_w(light.range),
            (state.view * vector(light.direction).extend(0.0))
                .truncate()
                .normalize_or_zero()
                .extend(light.falloff),
            Vec4::new(light.attenuation0, light.attenuation1, light.attenuation2, 0.0),
            Vec4::new(libm::cosf(light.theta / 2.0), libm::cosf(light.phi / 2.0), 0.0, 0.0),
        ]);
    }
    constants
}

errors! {
    /// Why the fixed function cannot process a declaration's vertices.
    enum FixedVertexError {
        NoPosition => EInvalidarg:
            "the vertex declaration" is "without a position" but "the fixed function needs one";
    }
}
