//! Each way in which the description of a buffer or texture can break a rule.

use crate::error::errors;
use farpixel_proto::{FeatureLevel, Usage};
use farpixel_raster::Format;

const INPUTS: &str =
    "one or more of VERTEX_BUFFER, INDEX_BUFFER, CONSTANT_BUFFER and SHADER_RESOURCE, and no other";

errors! {
    /// Why a resource cannot have its usage, CPU access and flags together.
    enum AccessError {
        UnknownBindFlags { bind: u32 } => EInvalidarg["A1"]:
            "desc.bind_flags" is "{bind:#x}" but "the flags stop at UNORDERED_ACCESS (0x80)";
        MappableDefault { cpu: u32 } => EInvalidarg["A5"]:
            "desc.cpu_access_flags" is "{cpu:#x}" but "DEFAULT usage allows no CPU access";
        DefaultWithCpuAccess { cpu: u32 } => EInvalidarg["A1"]:
            "desc.cpu_access_flags" is "{cpu:#x}" but "DEFAULT usage allows no CPU access";
        ImmutableBindings { bind: u32 } => EInvalidarg["A2"]:
            "desc.bind_flags" is "{bind:#x}" but "IMMUTABLE usage needs {INPUTS}";
        ImmutableWithCpuAccess { cpu: u32 } => EInvalidarg["A2"]:
            "desc.cpu_access_flags" is "{cpu:#x}" but "IMMUTABLE usage allows no CPU access";
        DynamicBindings { bind: u32 } => EInvalidarg["A3"]:
            "desc.bind_flags" is "{bind:#x}" but "DYNAMIC usage needs {INPUTS}";
        DynamicCpuAccess { cpu: u32 } => EInvalidarg["A3"]:
            "desc.cpu_access_flags" is "{cpu:#x}" but "DYNAMIC usage needs exactly WRITE";
        StagingBindings { bind: u32 } => EInvalidarg["A4"]:
            "desc.bind_flags" is "{bind:#x}" but "STAGING usage allows no bind flag";
        StagingCpuAccess { cpu: u32 } => EInvalidarg["A4"]:
            "desc.cpu_access_flags" is "{cpu:#x}" but "STAGING usage needs READ, WRITE or both";
        SharedTwice { misc: u32 } => EInvalidarg["A10"]:
            "desc.misc_flags" is "{misc:#x}" but "SHARED and SHARED_KEYEDMUTEX exclude each other";
        SharedWithCpuAccess { misc: u32 } => EInvalidarg["A10"]:
            "desc.misc_flags" is "{misc:#x}" but "a resource with CPU access cannot be shared";
    }

    /// Why a resource cannot have its size or its initial data.
    enum ContentsError {
        ImmutableWithoutData => EInvalidarg["A6"]:
            "initial_data" is "unset" but "IMMUTABLE usage needs it";
        MultisampledWithData => EInvalidarg["T17"]:
            "initial_data" is "set" but "a multisampled texture takes none";
        RecordCount { records: usize, count: u32 } => EInvalidarg["T5"]:
            "initial_data" is "{records} record(s)" but "the texture has {count} subresource(s)";
        TooLarge { bytes: u64, limit: u64 } => EOutofmemory["A9"]:
            "desc" is "{bytes} bytes large" but "one resource holds at most {limit}";
    }

    /// Why a buffer's description is refused.
    enum CreateBufferError {
        Empty { width: u32 } => EInvalidarg["B1"]:
            "desc.byte_width" is "{width}" but "a buffer holds at least one byte";
        DepthStencil { bind: u32 } => EInvalidarg["B2"]:
            "desc.bind_flags" is "{bind:#x}" but "DEPTH_STENCIL is for textures";
        ConstantsNotAlone { bind: u32 } => EInvalidarg["B3"]:
            "desc.bind_flags" is "{bind:#x}" but "CONSTANT_BUFFER stands alone";
        UnalignedConstants { width: u32 } => EInvalidarg["B4"]:
            "desc.byte_width" is "{width}" but "a constant buffer needs a multiple of 16";
        TooManyConstants { width: u32, limit: u64 } => EInvalidarg["B5"]:
            "desc.byte_width" is "{width}"
            but "on runtime 11.0 a constant buffer holds at most {limit} bytes";
        ForeignFlags { misc: u32, foreign: u32 } => EInvalidarg["B12"]:
            "desc.misc_flags" is "{misc:#x}" but "{foreign:#x} is not for buffers";
        RawAndStructured { misc: u32 } => EInvalidarg["B10"]:
            "desc.misc_flags" is "{misc:#x}" but "a buffer is raw or structured, not both";
        RawWithoutViews { bind: u32 } => EInvalidarg["B7"]:
            "desc.bind_flags" is "{bind:#x}"
            but "raw views need SHADER_RESOURCE or UNORDERED_ACCESS";
        IrregularStride { stride: u32 } => EInvalidarg["B8"]:
            "desc.structure_byte_stride" is "{stride}"
            but "it must be a multiple of 4, from 4 to 2048";
        PartialStructure { stride: u32, width: u32 } => EInvalidarg["B8"]:
            "desc.structure_byte_stride" is "{stride}" but "it must divide byte_width, {width}";
        StructuredBindings { bind: u32 } => EInvalidarg["B9"]:
            "desc.bind_flags" is "{bind:#x}"
            but "a structured buffer takes only SHADER_RESOURCE and UNORDERED_ACCESS";
        StructuredAtLevel9 { misc: u32 } => EInvalidarg["B14"]:
            "desc.misc_flags" is "{misc:#x}" but "structured buffers need feature level 10_0";
        BindingsAtLevel9 { bind: u32, lacking: u32 } => EInvalidarg["B14"]:
            "desc.bind_flags" is "{bind:#x}" but "{lacking:#x} needs feature level 10_0";
        BindingCountAtLevel9 { bind: u32 } => EInvalidarg["B13"]:
            "desc.bind_flags" is "{bind:#x}"
            but "at feature level 9 a buffer has exactly one bind flag";
    }

    /// Why a texture's description is refused.
    enum CreateTextureError {
        OneDimensionAtLevel9 => EInvalidarg["T15"]:
            "desc" is "a 1D texture" but "those need feature level 10_0";
        Compressed1D { format: Format } => EInvalidarg["T14"]:
            "desc.format" is "{format}" but "a 1D texture cannot be compressed";
        TooFewFaces { slices: u32 } => EInvalidarg["T11"]:
            "desc.array_size" is "{slices}" but "a cube needs six faces";
        CubeArray { slices: u32 } => EInvalidarg["T11"]:
            "desc.array_size" is "{slices}" but "cube arrays need feature level 10_1";
        OblongCube { height: u32, width: u32 } => EInvalidarg["T11"]:
            "desc.height" is "{height}" but "a cube's faces are square, and width is {width}";
        GdiTarget { misc: u32 } => EInvalidarg:
            "desc.misc_flags" is "{misc:#x}" but "GDI_COMPATIBLE needs a B8G8R8A8 render target";
        DepthStencil3D { bind: u32 } => EInvalidarg["T8"]:
            "desc.bind_flags" is "{bind:#x}" but "a 3D texture cannot be DEPTH_STENCIL";
        DepthFormat3D { format: Format } => EInvalidarg["T8"]:
            "desc.format" is "{format}" but "a 3D texture cannot have a depth format";
        Size { field: &'static str, extent: u32, level: FeatureLevel, largest: u32 } =>
            EInvalidarg["T1"]:
            "{field}" is "{extent}" but "feature level {level} allows 1 to {largest}";
        TooManyLevels { levels: u32, full: u32 } => EInvalidarg["T3"]:
            "desc.mip_levels" is "{levels}" but "the full chain has {full}";
        SampleCount { count: u32, format: Format } => EInvalidarg["T16"]:
            "desc.sample_desc.count" is "{count}" but "{format} has 1, 2, 4 or 8 samples";
        SingleSampleFormat { count: u32, format: Format } => EInvalidarg["T16"]:
            "desc.sample_desc.count" is "{count}" but "{format} has one sample";
        SampleQuality { quality: u32 } => EInvalidarg["T16"]:
            "desc.sample_desc.quality" is "{quality}" but "there is one quality level";
        MultisampledLevels { levels: u32 } => EInvalidarg["T17"]:
            "desc.mip_levels" is "{levels}" but "a multisampled texture has one level";
        MultisampledUsage { usage: Usage } => EInvalidarg["T17"]:
            "desc.usage" is "{usage}" but "a multisampled texture is DEFAULT";
        MultisampledCubeOrUnordered { count: u32 } => EInvalidarg["T17"]:
            "desc.sample_desc.count" is "{count}" but "cubes and unordered access have one sample";
        MultisampledInputAtLevel9 { count: u32 } => EInvalidarg["T15"]:
            "desc.sample_desc.count" is "{count}"
            but "at feature level 9 a SHADER_RESOURCE has one sample";
        ForeignFlags { misc: u32, foreign: u32 } => EInvalidarg["T11"]:
            "desc.misc_flags" is "{misc:#x}" but "{foreign:#x} is not for this kind of texture";
        ArraySize { slices: u32, level: FeatureLevel, most: u32 } => EInvalidarg["T1"]:
            "desc.array_size" is "{slices}" but "feature level {level} allows 1 to {most}";
        GenerateMipsBindings { bind: u32 } => EInvalidarg["T12"]:
            "desc.bind_flags" is "{bind:#x}"
            but "GENERATE_MIPS needs SHADER_RESOURCE and RENDER_TARGET";
        DynamicLevels { levels: u32 } => EInvalidarg["T13"]:
            "desc.mip_levels" is "{levels}" but "a DYNAMIC texture has one subresource";
        DynamicSlices { slices: u32 } => EInvalidarg["T13"]:
            "desc.array_size" is "{slices}" but "a DYNAMIC texture has one subresource";
        PartialBlock { field: &'static str, extent: u32, format: Format } => EInvalidarg["T14"]:
            "{field}" is "{extent}" but "{format} needs a multiple of 4";
        NotPowerOfTwoAtLevel9 { field: &'static str, extent: u32 } => EInvalidarg["T15"]:
            "{field}" is "{extent}"
            but "at feature level 9 mipmaps, cubes and volumes need a power of two";
        UnboundAtLevel9 => EInvalidarg["T15"]:
            "desc.bind_flags" is "0" but "at feature level 9 only STAGING goes without one";
        DepthLevelsAtLevel9 { levels: u32 } => EInvalidarg["T15"]:
            "desc.mip_levels" is "{levels}" but "at feature level 9 DEPTH_STENCIL has one level";
    }

    /// Why a texture of some format cannot have its bind flags.
    enum TextureBindingError {
        BufferBindings { bind: u32 } => EInvalidarg["T6"]:
            "desc.bind_flags" is "{bind:#x}"
            but "vertices, indices, constants and stream output are for buffers";
        ReadOnlyFormat { bind: u32, format: Format } => EInvalidarg["T10"]:
            "desc.bind_flags" is "{bind:#x}" but "{format} can only be a SHADER_RESOURCE";
        DepthAndColor { bind: u32 } => EInvalidarg["T7"]:
            "desc.bind_flags" is "{bind:#x}"
            but "DEPTH_STENCIL excludes RENDER_TARGET and UNORDERED_ACCESS";
        NotDepthFormat { format: Format } => EInvalidarg["T8"]:
            "desc.format" is "{format}" but "DEPTH_STENCIL needs a D format or its typeless family";
        DepthOnlyFormat { bind: u32, format: Format } => EInvalidarg["T9"]:
            "desc.bind_flags" is "{bind:#x}"
            but "{format} can only be DEPTH_STENCIL; use its typeless family to sample it";
        UnwritableFormat { bind: u32, format: Format } => EInvalidarg["T9"]:
            "desc.bind_flags" is "{bind:#x}" but "shaders cannot write {format}";
        UnorderedBelowLevel11 { bind: u32 } => EInvalidarg["B14"]:
            "desc.bind_flags" is "{bind:#x}"
            but "UNORDERED_ACCESS to a texture needs feature level 11_0";
        UnorderedSrgb { bind: u32, format: Format } => EInvalidarg["T9"]:
            "desc.bind_flags" is "{bind:#x}" but "{format} has no unordered access";
    }
}
