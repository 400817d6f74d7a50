//! Compiles a caller's shader as a job that pays for its memory, has a deadline, and makes way.

use crate::error::{Error, Result, ensure, errors, refuse};
use crate::jobs::Vitals;
use crate::memory::Budget;
use crate::shader_cache;
use crate::shaders::stage;
use farpixel_proto::create_shader_request::Code;
use farpixel_proto::{self as pb, ShaderStage};
use farpixel_shader::hlsl::{self, CompileError};
use farpixel_shader::{Shader, Stage, dxbc};
use std::cell::RefCell;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

/// Is asked whether the compiler may go on, with this many bytes.
type Allows<'a> = &'a dyn Fn(u64) -> bool;

/// What one tenant's compiling may take.
#[derive(Clone, Debug)]
pub(crate) struct ShaderCompiler {
    pub memory: Arc<Budget>,
    pub timeout: Duration,
}

impl ShaderCompiler {
    /// Dropping the future stops the compiler.
    pub async fn compile(
        &self,
        request: &pb::CreateShaderRequest,
        vitals: &Vitals,
    ) -> Result<Arc<Shader>> {
        vitals.check()?;
        if let Some(Code::Hlsl(source)) = &request.code
            && let Some(known) = shader_cache::find(source, stage(request.stage)?)
        {
            return Ok(known);
        }
        // Only this future keeps the request alive.
        let request = Arc::new(request.clone());
        let (compiler, wanted, queue) =
            (self.clone(), Arc::downgrade(&request), vitals.queue.clone());
        let job = async move { queue.interruptible(|stop| compiler.attempt(&wanted, stop)).await };
        let compiled = vitals.queue.work("shader", 0, job).await.flatten();
        compiled.unwrap_or_else(|halted| Err(vitals.remove(halted)))
    }

    /// Gives none if the scheduler has stopped it, to start again later.
    fn attempt(
        &self,
        wanted: &Weak<pb::CreateShaderRequest>,
        stop: &AtomicBool,
    ) -> Option<Result<Arc<Shader>>> {
        let Some(request) = wanted.upgrade() else { return Some(Err(CodeError::Unwanted.into())) };
        let (started, charge) = (Instant::now(), RefCell::new(self.memory.nothing()));
        let check = |bytes| -> Result {
            ensure!(wanted.strong_count() > 1, CodeError::Unwanted);
            ensure!(started.elapsed() < self.timeout, CodeError::TooSlow { limit: self.timeout });
            charge.borrow_mut().resize(bytes)
        };
        let refusal = RefCell::new(None);
        let allows = |bytes| {
            !stop.load(Relaxed)
                && check(bytes).map_err(|error| refusal.replace(Some(error))).is_ok()
        };
        match (compile(&request, &allows), refusal.take()) {
            (Err(_), Some(refusal)) => Some(Err(refusal)),
            (Err(_), None) if stop.load(Relaxed) => None,
            (result, _) => Some(result),
        }
    }
}

fn compile(request: &pb::CreateShaderRequest, allows: Allows) -> Result<Arc<Shader>> {
    match &request.code {
        Some(Code::Hlsl(source)) => compile_hlsl(source, stage(request.stage)?, allows),
        Some(Code::Dxbc(blob)) => {
            let wanted = (request.stage != 0).then(|| stage(request.stage)).transpose()?;
            let shader = dxbc::load_within(blob, allows)
                .map_err(|error| rejected(error, |error| CodeError::Bytecode { error }))?;
            let found = shader.stage;
            ensure!(
                wanted.is_none_or(|wanted| wanted == found),
                CodeError::OtherStage { given: request.stage(), found }
            );
            Ok(Arc::new(shader))
        }
        None => refuse!(CodeError::UnsetCode),
    }
}

pub(crate) fn compile_hlsl(
    source: &pb::HlslSource,
    stage: Stage,
    allows: Allows,
) -> Result<Arc<Shader>> {
    if let Some(known) = shader_cache::find(source, stage) {
        return Ok(known);
    }
    let shader = Arc::new(compile_anew(source, stage, allows)?);
    shader_cache::keep(source, stage, &shader);
    Ok(shader)
}

fn compile_anew(source: &pb::HlslSource, stage: Stage, allows: Allows) -> Result<Shader> {
    let or = |text: &'_ str, default| if text.is_empty() { default } else { text }.to_owned();
    let defines: Vec<_> =
        source.defines.iter().map(|d| (d.name.clone(), d.definition.clone())).collect();
    let includes: Vec<_> =
        source.includes.iter().map(|i| (i.path.clone(), i.text.clone())).collect();
    let source = hlsl::Compilation {
        name: &or(&source.name, "shader.hlsl"),
        text: &source.text,
        entry_point: &or(&source.entry_point, "main"),
        stage,
        defines: &defines,
        includes: &includes,
    };
    hlsl::compile_within(&source, allows)
        .map_err(|error| rejected(error, |error| CodeError::Hlsl { error }))
}

/// A shader that is valid, but needs what farpixel lacks, is not `invalid`.
fn rejected(error: CompileError, invalid: fn(CompileError) -> CodeError) -> Error {
    if error.unsupported { CodeError::Lacking { error } } else { invalid(error) }.into()
}

fn location(error: &CompileError) -> Option<pb::SourceLocation> {
    let CompileError { ref file, line, column, .. } = *error;
    (line > 0).then(|| pb::SourceLocation { file: file.clone(), line, column })
}

errors! {
    /// Why a shader's code is refused.
    enum CodeError {
        OtherStage { given: ShaderStage, found: Stage } => EInvalidarg:
            "stage" is "{given}" but "the bytecode is a {found:?} shader";
        UnsetCode => EInvalidarg: "code" is "unset" but "a shader needs HLSL or DXBC";
        Hlsl { error: CompileError } => EFail: "{error}" at location(error);
        Bytecode { error: CompileError } => EInvalidarg: "{error}" at location(error);
        Lacking { error: CompileError } => ENotimpl: "{error}" at location(error);
        TooSlow { limit: Duration } => EFail: "compiling ran past the limit of {limit:?}";
        Unwanted => EFail: "the caller left";
    }
}
