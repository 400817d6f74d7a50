//! Depth bias, in the steps of a depth format.

use crate::{Format, Rasterizer};

/// The largest code of a normalized depth format.
pub(crate) fn unorm_steps(format: Format) -> Option<f32> {
    match format {
        Format::D16_UNORM => Some(65_535.0),
        Format::D24_UNORM_S8_UINT => Some(16_777_215.0),
        _ => None,
    }
}

/// A depth bias that is not zero.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bias {
    rasterizer: Rasterizer,
    steps: Option<f32>,
}

impl Bias {
    pub fn new(rasterizer: Rasterizer, format: Format) -> Option<Self> {
        let is_zero = rasterizer.depth_bias == 0
            && rasterizer.depth_offset == 0.0
            && rasterizer.slope_scaled_depth_bias == 0.0;
        (!is_zero).then_some(Self { rasterizer, steps: unorm_steps(format) })
    }

    /// For a triangle with this steepest slope and this largest depth.
    pub fn of_plane(&self, slope: f32, deepest: f32) -> f32 {
        let Rasterizer {
            depth_bias,
            depth_offset,
            depth_bias_clamp: clamp,
            slope_scaled_depth_bias: factor,
            ..
        } = self.rasterizer;
        // A float's exponent bits alone are the power of two below it, which fixes its last place.
        let step = self
            .steps
            .map_or(f32::from_bits(deepest.to_bits() & 0x7F80_0000) * f32::EPSILON, f32::recip);
        let bias = depth_bias as f32 * step
            + depth_offset
            + if factor == 0.0 { 0.0 } else { factor * slope };
        let bias =
            if clamp > 0.0 && bias > clamp || clamp < 0.0 && bias < clamp { clamp } else { bias };
        if bias.is_nan() { 0.0 } else { bias.clamp(-1e12, 1e12) }
    }

    /// For a triangle with these record headers.
    pub fn of_triangle(&self, headers: [[u32; 4]; 3]) -> f32 {
        let [a, b, c] = headers.map(|[x, y, z, _]| {
            [f64::from(x as i32) / 256.0, f64::from(y as i32) / 256.0, f32::from_bits(z).into()]
        });
        let cross =
            |i: usize, j: usize| (b[i] - a[i]) * (c[j] - a[j]) - (b[j] - a[j]) * (c[i] - a[i]);
        let slope = cross(2, 1).abs().max(cross(0, 2).abs()) / cross(0, 1).abs();
        self.of_plane(slope as f32, a[2].abs().max(b[2].abs()).max(c[2].abs()) as f32)
    }
}
