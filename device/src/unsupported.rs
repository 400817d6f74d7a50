//! What is not built. Each part is refused by name, and never drawn wrongly.

use crate::error::errors;
use farpixel_proto::{RenderState9, ShaderStage, TextureOp9};

errors! {
    /// A part of Direct3D that farpixel lacks.
    enum Unsupported {
        BufferTargets => ENotimpl: "farpixel does not have render-target views of buffers";
        Stage { stage: ShaderStage } => ENotimpl: "farpixel does not have {stage}";
        UnorderedAccessViews => ENotimpl: "farpixel does not have unordered-access views";
        Command => ENotimpl: "farpixel does not have this command, or it is empty";
        StreamOutput => ENotimpl: "farpixel does not have stream output";
        Compute => ENotimpl: "farpixel does not have the compute stage";
        Tessellation => ENotimpl: "farpixel does not have tessellation, which patch lists need";
        Direct3d9Shaders => ENotimpl:
            "farpixel does not have programmable shaders on a Direct3D 9 device";
        Direct3d9DepthSampling => ENotimpl:
            "farpixel does not have sampling of Direct3D 9 depth textures";
        TextureStageState { number: i32 } => ENotimpl:
            "farpixel does not have texture stage state {number}";
        TextureOp { op: TextureOp9 } => ENotimpl: "farpixel does not have {op}";
        RenderState { number: i32 } => ENotimpl: "farpixel does not have render state {number}";
        RenderStateValue { state: RenderState9, value: u32 } => ENotimpl:
            "farpixel does not have {state} with the value {value}";
        Dec3n => ENotimpl: "farpixel does not have D3DDECLTYPE_DEC3N";
        PointSizes => ENotimpl: "farpixel does not have points with a size of their own";
        PointSprites => ENotimpl:
            "farpixel does not have point sprites, or points larger than one pixel";
    }
}
