//! Direct3D 9's device state: its defaults, and the values that each part may take.

use super::declaration::MAX_STREAMS;
use crate::argument::member;
use crate::error::{Result, ensure, errors, refuse};
use crate::resource::Resource;
use crate::rules::input_layout::InputLayout;
use crate::unsupported::Unsupported;
use crate::view::TargetImage;
use farpixel_proto::state_value9::Value;
use farpixel_proto::{
    self as pb, LightType9, RenderState9, SamplerState9, StageState9, TextureArg9, TextureOp9,
    Transform9,
};
use farpixel_raster::{Rect, Viewport};
use glam::{Mat4, Vec4};
use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

pub(super) const MAX_STAGES: usize = 8;
pub(super) const MAX_CLIP_PLANES: usize = 6;
const MAX_ACTIVE_LIGHTS: usize = 8;
const MAX_LIGHTS: u32 = 4096;
const RENDER_STATES: usize = RenderState9::Blendopalpha as usize + 1;
const ANY: RangeInclusive<u32> = 0..=u32::MAX;
const ONE: u32 = 1f32.to_bits();

#[derive(Clone, Debug)]
pub(super) struct StreamSource9 {
    pub buffer: Arc<Resource>,
    pub offset: u32,
    pub stride: u32,
}

/// One texture stage, with its sampler.
#[derive(Debug)]
pub(super) struct TextureStage {
    pub texture: Option<Arc<Resource>>,
    /// Matrices act on columns here, so a `D3DMATRIX`'s rows are their columns.
    pub transform: Mat4,
    states: [u32; StageState9::Constant as usize + 1],
    sampler: [u32; SamplerState9::Srgbtexture as usize + 1],
}

#[derive(Debug)]
pub(super) struct DeviceState9 {
    render: [u32; RENDER_STATES],
    pub stages: [TextureStage; MAX_STAGES],
    pub world: [Mat4; 4],
    pub view: Mat4,
    pub projection: Mat4,
    pub material: pb::SetMaterial9,
    lights: BTreeMap<u32, pb::SetLight9>,
    active_lights: Vec<u32>,
    pub clip_planes: [Vec4; MAX_CLIP_PLANES],
    pub fvf: u32,
    pub declaration: Option<Arc<InputLayout>>,
    pub streams: [Option<StreamSource9>; MAX_STREAMS],
    pub indices: Option<Arc<Resource>>,
    pub target: TargetImage,
    pub depth: Option<TargetImage>,
    pub viewport: Viewport,
    pub scissor: Rect,
    pub in_scene: bool,
}

pub(super) fn bits(value: Option<pb::StateValue9>) -> u32 {
    match value.and_then(|value| value.value) {
        Some(Value::Dword(dword)) => dword,
        Some(Value::Real(real)) => real.to_bits(),
        None => 0,
    }
}

fn within(name: &'static str, value: u32, range: RangeInclusive<u32>) -> Result {
    ensure!(
        range.contains(&value),
        SetStateError9::OutsideRange { value, name, least: *range.start(), most: *range.end() }
    );
    Ok(())
}

/// A render state's default, and the values that it takes.
fn render_state(state: RenderState9) -> (u32, RangeInclusive<u32>) {
    use RenderState9::*;
    match state {
        Zenable => (0, 0..=2),
        Fillmode => (3, 1..=3),
        Shademode => (2, 1..=3),
        Cullmode => (3, 1..=3),
        Zfunc => (4, 1..=8),
        Alphafunc | Stencilfunc | CcwStencilfunc => (8, 1..=8),
        Srcblend | Srcblendalpha => (2, 1..=15),
        Destblend | Destblendalpha => (1, 1..=15),
        Blendop | Blendopalpha => (1, 1..=5),
        Stencilfail | Stencilzfail | Stencilpass | CcwStencilfail | CcwStencilzfail
        | CcwStencilpass => (1, 1..=8),
        Fogtablemode | Fogvertexmode => (0, 0..=3),
        Diffusematerialsource => (1, 0..=2),
        Specularmaterialsource => (2, 0..=2),
        Ambientmaterialsource | Emissivematerialsource => (0, 0..=2),
        Zwriteenable | Lastpixel | Clipping | Lighting | Colorvertex | Localviewer
        | Multisampleantialias => (1, ANY),
        Fogend | Fogdensity | Pointsize | PointsizeMin => (ONE, ANY),
        Stencilmask | Stencilwritemask | Texturefactor | Multisamplemask | Blendfactor => {
            (u32::MAX, ANY)
        }
        Colorwriteenable => (0xF, ANY),
        _ => (0, ANY),
    }
}

fn render_states() -> impl Iterator<Item = RenderState9> {
    (1..RENDER_STATES as i32).filter_map(|number| RenderState9::try_from(number).ok())
}

impl TextureStage {
    fn new(index: usize) -> Self {
        use {SamplerState9::*, StageState9::*};
        let mut stage =
            Self { texture: None, transform: Mat4::IDENTITY, states: [0; _], sampler: [0; _] };
        let first = |op: TextureOp9| if index == 0 { op } else { TextureOp9::Disable } as u32;
        stage.states[Colorop as usize] = first(TextureOp9::Modulate);
        stage.states[Alphaop as usize] = first(TextureOp9::Selectarg1);
        stage.states[Texcoordindex as usize] = index as u32;
        for state in [Colorarg1, Alphaarg1] {
            stage.states[state as usize] = TextureArg9::Texture as u32;
        }
        for state in [Colorarg0, Colorarg2, Alphaarg0, Alphaarg2, Resultarg] {
            stage.states[state as usize] = TextureArg9::Current as u32;
        }
        for state in [Addressu, Addressv, Addressw, Magfilter, Minfilter, Maxanisotropy] {
            stage.sampler[state as usize] = 1;
        }
        stage
    }

    pub fn state(&self, state: StageState9) -> u32 {
        self.states[state as usize]
    }

    pub fn sampler(&self, state: SamplerState9) -> u32 {
        self.sampler[state as usize]
    }

    pub fn set_state(&mut self, number: i32, value: u32) -> Result {
        use StageState9::*;
        let state =
            StageState9::try_from(number).map_err(|_| Unsupported::TextureStageState { number })?;
        let valid = match state {
            Unspecified => refuse!(SetStateError9::UnsetType),
            Colorop | Alphaop => match member("value", value as i32)? {
                op @ (TextureOp9::Premodulate
                | TextureOp9::Bumpenvmap
                | TextureOp9::Bumpenvmapluminance) => {
                    refuse!(Unsupported::TextureOp { op });
                }
                op => op != TextureOp9::Unspecified,
            },
            Resultarg => value == TextureArg9::Current as u32 || value == TextureArg9::Temp as u32,
            Texcoordindex => value & 0xFFFF < MAX_STAGES as u32 && value >> 16 <= 4,
            Texturetransformflags => value & !0x100 <= 4,
            Constant => true,
            _ => value & !0x30 <= TextureArg9::Constant as u32,
        };
        ensure!(valid, SetStateError9::StageValue { value, state });
        self.states[state as usize] = value;
        Ok(())
    }

    pub fn set_sampler(&mut self, number: i32, value: u32) -> Result {
        use SamplerState9::*;
        let state: SamplerState9 = member("type", number)?;
        let range = match state {
            Unspecified => refuse!(SetStateError9::UnsetType),
            Addressu | Addressv | Addressw => 1..=5,
            Magfilter | Minfilter | Mipfilter => 0..=3,
            _ => ANY,
        };
        within(state.as_str_name(), value, range)?;
        self.sampler[state as usize] = value;
        Ok(())
    }
}

impl DeviceState9 {
    pub fn new(target: TargetImage, depth: Option<TargetImage>) -> Self {
        let mut render = [0; RENDER_STATES];
        render_states().for_each(|state| render[state as usize] = render_state(state).0);
        render[RenderState9::Zenable as usize] = depth.is_some().into();
        let mut state = Self {
            render,
            stages: std::array::from_fn(TextureStage::new),
            world: [Mat4::IDENTITY; 4],
            view: Mat4::IDENTITY,
            projection: Mat4::IDENTITY,
            material: Default::default(),
            lights: BTreeMap::new(),
            active_lights: Vec::new(),
            clip_planes: Default::default(),
            fvf: 0,
            declaration: None,
            streams: Default::default(),
            indices: None,
            target: target.clone(),
            depth,
            viewport: Viewport::default(),
            scissor: Rect::default(),
            in_scene: false,
        };
        state.set_target(target);
        state
    }

    pub fn set_target(&mut self, target: TargetImage) {
        let [width, height] = target.size();
        self.viewport = Viewport {
            width: width as f32,
            height: height as f32,
            max_depth: 1.0,
            ..Viewport::default()
        };
        self.scissor = Rect { left: 0, top: 0, right: width as i32, bottom: height as i32 };
        self.target = target;
    }

    pub fn get(&self, state: RenderState9) -> u32 {
        self.render[state as usize]
    }

    pub fn is(&self, state: RenderState9) -> bool {
        self.get(state) != 0
    }

    pub fn real(&self, state: RenderState9) -> f32 {
        f32::from_bits(self.get(state))
    }

    pub fn all(&self) -> impl Iterator<Item = (u32, u32)> {
        render_states().map(|state| (state as u32, self.get(state)))
    }

    pub fn set(&mut self, number: i32, value: u32) -> Result {
        use RenderState9::*;
        let state =
            RenderState9::try_from(number).map_err(|_| Unsupported::RenderState { number })?;
        ensure!(state != Unspecified, SetStateError9::UnsetState);
        within(state.as_str_name(), value, render_state(state).1)?;
        let lacking = match state {
            Zenable => value == 2,
            Fillmode => value == 1,
            Vertexblend => value > 3,
            Wrap0
            | Wrap1
            | Wrap2
            | Wrap3
            | Wrap4
            | Wrap5
            | Wrap6
            | Wrap7
            | Indexedvertexblendenable => value != 0,
            _ => false,
        };
        if lacking {
            refuse!(Unsupported::RenderStateValue { state, value });
        }
        self.render[state as usize] = value;
        Ok(())
    }

    pub fn stage(&mut self, field: &'static str, index: u32) -> Result<&mut TextureStage> {
        ensure!((index as usize) < MAX_STAGES, SetStateError9::NoSuchStage { field, index });
        Ok(&mut self.stages[index as usize])
    }

    pub fn set_transform(&mut self, call: &pb::SetTransform9) -> Result {
        ensure!(
            call.matrix.len() == 16,
            TransformError::MatrixLength { length: call.matrix.len() }
        );
        let place = match member("state", call.state)? {
            Transform9::Unspecified => refuse!(TransformError::UnsetState),
            Transform9::View => &mut self.view,
            Transform9::Projection => &mut self.projection,
            world if world >= Transform9::World => {
                &mut self.world[world as usize - Transform9::World as usize]
            }
            texture => &mut self.stages[texture as usize - Transform9::Texture0 as usize].transform,
        };
        *place = Mat4::from_cols_slice(&call.matrix);
        Ok(())
    }

    pub fn set_clip_plane(&mut self, call: &pb::SetClipPlane9) -> Result {
        ensure!(
            (call.index as usize) < MAX_CLIP_PLANES,
            TransformError::NoSuchPlane { index: call.index }
        );
        ensure!(call.plane.len() == 4, TransformError::PlaneLength { length: call.plane.len() });
        self.clip_planes[call.index as usize] = Vec4::from_slice(&call.plane);
        Ok(())
    }

    pub fn set_light(&mut self, light: &pb::SetLight9) -> Result {
        ensure!(light.index < MAX_LIGHTS, LightError::NoSuchLight { index: light.index });
        let kind: LightType9 = member("type", light.r#type)?;
        ensure!(kind != LightType9::Unspecified, LightError::UnsetType);
        for (field, value) in [
            ("attenuation0", light.attenuation0),
            ("attenuation1", light.attenuation1),
            ("attenuation2", light.attenuation2),
        ] {
            ensure!(
                value >= 0.0 || kind == LightType9::Directional,
                LightError::NegativeAttenuation { field, value }
            );
        }
        self.lights.insert(light.index, *light);
        Ok(())
    }

    pub fn enable_light(
        &mut self,
        &pb::LightEnable9 { index, enable }: &pb::LightEnable9,
    ) -> Result {
        ensure!(index < MAX_LIGHTS, LightError::NoSuchLight { index });
        let others = self.active_lights.iter().filter(|&&other| other != index).count();
        ensure!(!enable || others < MAX_ACTIVE_LIGHTS, LightError::TooManyActive { index });
        self.lights.entry(index).or_insert_with(|| pb::SetLight9 {
            r#type: LightType9::Directional.into(),
            diffuse: Some([1.0, 1.0, 1.0, 0.0].into()),
            direction: Some([0.0, 0.0, 1.0].into()),
            ..Default::default()
        });
        self.active_lights.retain(|&other| other != index);
        self.active_lights.extend(enable.then_some(index));
        self.active_lights.sort_unstable();
        Ok(())
    }

    /// The lights that are on, in the order of their indices.
    pub fn lights(&self) -> impl Iterator<Item = &pb::SetLight9> {
        self.active_lights.iter().map(|index| &self.lights[index])
    }
}

errors! {
    /// Why a render, stage or sampler state is refused.
    enum SetStateError9 {
        OutsideRange { value: u32, name: &'static str, least: u32, most: u32 } => EInvalidarg:
            "value" is "{value}" but "{name} takes {least} to {most}";
        UnsetType => EInvalidarg: "type" is "unset" but "the call needs one";
        StageValue { value: u32, state: StageState9 } => EInvalidarg:
            "value" is "{value:#x}" but "{state} does not take that";
        UnsetState => EInvalidarg: "state" is "unset" but "the call needs one";
        NoSuchStage { field: &'static str, index: u32 } => EInvalidarg:
            "{field}" is "{index}" but "there are {MAX_STAGES}";
    }

    /// Why a transform or a clip plane is refused.
    enum TransformError {
        MatrixLength { length: usize } => EInvalidarg:
            "matrix" is "{length} long" but "a matrix has 16 numbers";
        UnsetState => EInvalidarg: "state" is "unset" but "the call needs one";
        NoSuchPlane { index: u32 } => EInvalidarg:
            "index" is "{index}" but "there are {MAX_CLIP_PLANES} planes";
        PlaneLength { length: usize } => EInvalidarg:
            "plane" is "{length} long" but "a plane has 4 numbers";
    }

    /// Why a light cannot be set or enabled.
    enum LightError {
        NoSuchLight { index: u32 } => EInvalidarg:
            "index" is "{index}" but "there are {MAX_LIGHTS} lights";
        UnsetType => EInvalidarg: "type" is "unset" but "a light needs one";
        NegativeAttenuation { field: &'static str, value: f32 } => EInvalidarg:
            "{field}" is "{value}" but "it cannot be negative";
        TooManyActive { index: u32 } => EInvalidarg:
            "index" is "{index}" but "{MAX_ACTIVE_LIGHTS} lights are on, which is the limit";
    }
}
