//! The generated shaders of one device, cached by the state that they were made from.

use super::pixel::FixedPixelKey;
use super::vertex::FixedVertexKey;
use crate::compile::compile_hlsl;
use crate::error::Result;
use crate::memory::Budget;
use crate::shaders::ChargedShader;
use farpixel_proto::HlslSource;
use farpixel_shader::{Shader, Stage};
use std::collections::HashMap;
use std::sync::Arc;

const MAX_CACHED: usize = 512;

/// Covers the viewport with one colour and depth, for clears of a part of the targets.
const CLEAR: &str = "
    cbuffer Fill : register(b0) { float4 color; float4 depth; };
    float4 vertex(uint id : SV_VertexID) : SV_Position {
        return float4(id == 1 ? 3 : -1, id == 2 ? -3 : 1, depth.x, 1);
    }
    float4 pixel() : SV_Target { return color; }";

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Key {
    Vertex(FixedVertexKey),
    Pixel(FixedPixelKey),
    Clear(Stage),
}

#[derive(Debug, Default)]
pub(super) struct Programs(HashMap<Key, Arc<ChargedShader>>);

impl Programs {
    pub fn get(&mut self, key: Key, budget: &Arc<Budget>) -> Result<Arc<Shader>> {
        if let Some(compiled) = self.0.get(&key) {
            return Ok(compiled.shader.clone());
        }
        let (source, stage) = match &key {
            Key::Vertex(key) => (HlslSource::new(key.source(), "main"), Stage::Vertex),
            Key::Pixel(key) => (HlslSource::new(key.source(), "main"), Stage::Pixel),
            Key::Clear(Stage::Vertex) => (HlslSource::new(CLEAR, "vertex"), Stage::Vertex),
            Key::Clear(Stage::Pixel) => (HlslSource::new(CLEAR, "pixel"), Stage::Pixel),
        };
        if self.0.len() >= MAX_CACHED {
            self.0.clear();
        }
        // These are short, whatever the state.
        let compiled = compile_hlsl(&source.named("fixed function"), stage, &|_| true)?;
        let compiled = ChargedShader::new(compiled, budget)?;
        Ok(self.0.entry(key).or_insert(compiled).shader.clone())
    }
}
