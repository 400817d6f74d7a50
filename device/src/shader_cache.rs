//! The shaders that the process compiled last, so that a folder of files or a stream of calls
//! compiles each source once. Devices pay for what they hold; this belongs to none, and is bounded.

use farpixel_proto::HlslSource;
use farpixel_shader::{Shader, Stage};
use prost::Message;
use quick_cache::Weighter;
use quick_cache::sync::Cache;
use std::sync::{Arc, LazyLock};

const CACHE_BYTES: u64 = 16 << 20;
/// An instruction in the IR and in the routines made from it, roughly.
const INSTRUCTION_BYTES: u64 = 128;

/// The whole source, with its includes and macros.
type SourceKey = (Vec<u8>, Stage);

#[derive(Clone)]
struct BySize;

impl Weighter<SourceKey, Arc<Shader>> for BySize {
    fn weight(&self, (source, _): &SourceKey, shader: &Arc<Shader>) -> u64 {
        source.len() as u64 + shader_bytes(shader)
    }
}

static CACHE: LazyLock<Cache<SourceKey, Arc<Shader>, BySize>> =
    LazyLock::new(|| Cache::with_weighter(64, CACHE_BYTES, BySize));

pub(crate) fn shader_bytes(shader: &Shader) -> u64 {
    let buffers = shader.interface.constant_buffers.iter();
    let variables: usize = buffers.map(|buffer| buffer.variables.len()).sum();
    (shader.program.instruction_count() + variables) as u64 * INSTRUCTION_BYTES
}

pub(crate) fn find(source: &HlslSource, stage: Stage) -> Option<Arc<Shader>> {
    CACHE.get(&(source.encode_to_vec(), stage))
}

/// Failures are not kept, and nobody waits for another's compiling.
pub(crate) fn keep(source: &HlslSource, stage: Stage, shader: &Arc<Shader>) {
    CACHE.insert((source.encode_to_vec(), stage), shader.clone());
}

pub(crate) fn clear() {
    CACHE.clear();
}

#[cfg(test)]
mod tests {
    use crate::compile::compile_hlsl;
    use farpixel_proto::HlslSource;
    use farpixel_shader::Stage;
    use std::sync::Arc;

    #[test]
    fn only_the_same_source_with_the_same_includes_and_macros_is_shared() {
        let compiled = |included: &str, defined: &str| {
            let text = "#include \"a\"\nfloat4 main() : SV_Target { return A + B; }";
            let source = HlslSource::new(text, "main").include("a", included).define("B", defined);
            compile_hlsl(&source, Stage::Pixel, &|_| true).unwrap()
        };
        let first = compiled("#define A 1", "2");
        assert!(Arc::ptr_eq(&first, &compiled("#define A 1", "2")));
        assert_ne!(first.id(), compiled("#define A 5", "2").id());
        assert_ne!(first.id(), compiled("#define A 1", "7").id());
    }
}
