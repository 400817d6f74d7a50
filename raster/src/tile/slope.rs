//! A primitive's depth over a tile.

use super::setup::Slopes;
use super::swizzle::block_positions;
use fearless_simd::f32x8;
use fearless_simd::prelude::*;

#[derive(Clone, Copy)]
pub(super) struct DepthPlane {
    anchor: [f32; 2],
    terms: [f32; 3],
}

impl DepthPlane {
    #[inline(always)]
    pub fn new(slopes: &Slopes, lane: usize) -> Self {
        let (Slopes { anchor, depth, .. }, lane) = (slopes, lane % 8);
        Self {
            anchor: [anchor[0][lane], anchor[1][lane]],
            terms: [depth[0][lane], depth[1][lane], depth[2][lane]],
        }
    }

    /// At the centres of some pixels of the tile.
    #[inline(always)]
    pub fn at<S: Simd>(&self, simd: S, x: f32x8<S>, y: f32x8<S>) -> f32x8<S> {
        let down =
            (y - self.anchor[1]).mul_add_precise(self.terms[2], f32x8::splat(simd, self.terms[0]));
        (x - self.anchor[0]).mul_add_precise(self.terms[1], down)
    }

    /// In the upper and the lower half of a block.
    #[inline(always)]
    pub fn in_block<S: Simd>(&self, simd: S, block: u8) -> [f32x8<S>; 2] {
        let [x, y] = block_positions(simd, block);
        let ((xs, _), (upper, lower)) = (x.split(), y.split());
        [self.at(simd, xs, upper), self.at(simd, xs, lower)]
    }

    /// What a sample adds to the depth at its pixel's centre.
    #[inline(always)]
    pub fn shift(&self, [x, y]: [i32; 2]) -> f32 {
        (self.terms[1] * x as f32 + self.terms[2] * y as f32) / 16.0
    }
}
