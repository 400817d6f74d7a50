//! What each feature level and runtime allows.

use crate::argument::member;
use crate::error::{Result, ensure, errors};
use crate::settings::Settings;
use farpixel_proto::{CreateDeviceRequest, FeatureLevel, Limits, MAX_MESSAGE_BYTES, Runtime};
use farpixel_raster::MAX_MEMORY_BYTES;

/// The 16-byte constants that a shader sees of one buffer.
pub(crate) const VISIBLE_CONSTANTS: u32 = 4096;

const MAX_BATCH_COMMANDS: u32 = 1 << 18;

pub(crate) fn limits(request: &CreateDeviceRequest, settings: &Settings) -> Result<Limits> {
    use FeatureLevel::*;
    let runtime = match member("runtime", request.runtime)? {
        Runtime::Unspecified => Runtime::Runtime111,
        runtime => runtime,
    };
    let highest = if runtime == Runtime::Runtime111 { FeatureLevel111 } else { FeatureLevel110 };
    let level = match member("feature_level", request.feature_level)? {
        Unspecified => highest,
        level => level,
    };
    ensure!(level <= highest, CreateDeviceError::LevelAboveRuntime { level });
    let [size_1d, size_2d, cube, size_3d, slices, targets, streams] = match level {
        FeatureLevel91 | FeatureLevel92 => [0, 2048, 512, 256, 1, 1, 16],
        FeatureLevel93 => [0, 4096, 4096, 256, 1, 4, 16],
        FeatureLevel100 => [8192, 8192, 8192, 2048, 512, 8, 16],
        FeatureLevel101 => [8192, 8192, 8192, 2048, 512, 8, 32],
        _ => [16384, 16384, 16384, 2048, 2048, 8, 32],
    };
    let memory = memory_limit(request.memory_limit, settings);
    Ok(Limits {
        feature_level: level.into(),
        runtime: runtime.into(),
        max_texture1d_size: size_1d,
        max_texture2d_size: size_2d,
        max_texture_cube_size: cube,
        max_texture3d_size: size_3d,
        max_array_size: slices,
        max_render_targets: targets,
        max_vertex_buffers: streams,
        max_anisotropy: if level == FeatureLevel91 { 2 } else { 16 },
        max_constant_buffer_bytes: match runtime {
            Runtime::Runtime110 => u64::from(VISIBLE_CONSTANTS) * 16,
            _ => MAX_MEMORY_BYTES,
        },
        max_resource_bytes: MAX_MEMORY_BYTES,
        max_memory_bytes: memory,
        max_objects: settings.max_objects as u64,
        max_batch_commands: MAX_BATCH_COMMANDS,
        max_message_bytes: MAX_MESSAGE_BYTES as u32,
        draw_timeout_ms: settings.draw_timeout.as_millis().try_into().unwrap_or(u64::MAX),
        idle_timeout_ms: settings.idle_timeout.as_millis().try_into().unwrap_or(u64::MAX),
    })
}

/// What a device gets when it asks for this much memory, or for 0.
pub(crate) fn memory_limit(asked: u64, settings: &Settings) -> u64 {
    let most =
        settings.device_memory_limit.min(settings.token_memory_limit).min(settings.memory_limit);
    if asked == 0 { most } else { asked.min(most) }
}

/// The questions that rules ask of a device.
pub(crate) trait Capabilities {
    fn reaches(&self, level: FeatureLevel) -> bool;
    fn has_runtime_11_1(&self) -> bool;

    fn is_level_9(&self) -> bool {
        !self.reaches(FeatureLevel::FeatureLevel100)
    }
}

impl Capabilities for Limits {
    fn reaches(&self, level: FeatureLevel) -> bool {
        self.feature_level >= level as i32
    }

    fn has_runtime_11_1(&self) -> bool {
        self.runtime >= Runtime::Runtime111 as i32
    }
}

errors! {
    /// Why no device has the limits that were asked for.
    enum CreateDeviceError {
        LevelAboveRuntime { level: FeatureLevel } => EInvalidarg:
            "feature_level" is "{level}" but "runtime 11.0 stops at 11_0";
    }
}
