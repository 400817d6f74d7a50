//! Lowers a checked module to the lane IR: inlines every call and splits every value into scalars.
//!
//! Invariant: everything that takes time or memory is charged to the [`Budget`] first.
//! A texture or sampler is a constant, its handle; `bind` turns handles into slots afterwards.

mod arithmetic;
mod call;
mod expression;
mod place;
mod resource;
mod signature;
mod statement;

pub use arithmetic::Arithmetic;

use super::diagnostic::{Result, Span, bail};
use super::hir::{Expr, ExprKind, FunctionId, Module, Storage, VariableId};
use super::limits;
use crate::{Dimension, Element, Stage};
use farpixel_lanes::ir::{Builder, MAX_INSTRUCTIONS, Program, Value};
use place::Place;
use rustc_hash::FxHashMap;
use std::cell::Cell;

/// The work that one compilation has done.
#[derive(Default)]
pub struct Budget(Cell<usize>);

impl Budget {
    pub fn charge(&self, work: usize, span: Span) -> Result<()> {
        self.0.set(self.0.get().saturating_add(work));
        if self.is_spent() {
            return Err(span.past_limit(limits::WORK, "steps of checking, inlining and unrolling"));
        }
        Ok(())
    }

    fn is_spent(&self) -> bool {
        self.0.get() > limits::WORK
    }
}

/// What a handle stands for. Handle `n` is entry `n - 1`; zero is an object never assigned.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Handle {
    /// This component of a uniform.
    Object(VariableId, usize),
    /// The texture that goes with a Direct3D 9 sampler, by the sampler's handle.
    Partner(u32, Dimension),
    TextureBuffer(usize),
}

/// A program in which resources and samplers are handles, and constant buffers are the module's.
pub struct Lowered {
    pub program: Program,
    pub inputs: Vec<Element>,
    pub outputs: Vec<Element>,
    pub handles: Vec<Handle>,
}

struct Lowerer<'a> {
    module: &'a Module,
    b: &'a Builder,
    math: Arithmetic<'a>,
    budget: &'a Budget,
    /// `None` while a constant is evaluated.
    stage: Option<Stage>,
    places: FxHashMap<VariableId, Place>,
    handles: Vec<Handle>,
    handle_numbers: FxHashMap<Handle, u32>,
    inputs: Vec<Element>,
    /// The functions being inlined.
    callers: Vec<FunctionId>,
    /// The targets of the assignments being lowered.
    targets: Vec<Place>,
    exits: statement::Exits,
    /// How many copies of this code the unrolled loops around it make.
    copies: usize,
    tables: Cell<usize>,
    depth: usize,
    control_depth: usize,
}

/// Lowers the module's entry point.
pub fn lower(module: &Module, stage: Stage, budget: &Budget) -> Result<Lowered> {
    let b = Builder::new();
    let mut lowerer = Lowerer::new(module, &b, budget, Some(stage));
    lowerer.initialize_globals()?;
    let outputs = lowerer.entry_point(stage)?;
    let Lowerer { inputs, handles, .. } = lowerer;
    let program = b.finish().map_err(|_| too_large(module.functions[module.entry_point].span))?;
    Ok(Lowered { program, inputs, outputs, handles })
}

/// The components of an expression, if they depend on nothing that is known only at run time.
pub fn evaluate(module: &Module, expression: &Expr, budget: &Budget) -> Result<Option<Vec<u32>>> {
    let b = Builder::new();
    match Lowerer::new(module, &b, budget, None).value(expression) {
        Ok(values) => Ok(values.into_iter().map(|value| b.as_constant(value)).collect()),
        Err(fault) if budget.is_spent() => Err(fault),
        Err(_) => Ok(None),
    }
}

fn too_large(span: Span) -> super::diagnostic::Error {
    span.past_limit(MAX_INSTRUCTIONS, "scalar instructions")
}

impl<'a> Lowerer<'a> {
    fn new(module: &'a Module, b: &'a Builder, budget: &'a Budget, stage: Option<Stage>) -> Self {
        Self {
            module,
            b,
            math: Arithmetic { b, is_precise: module.is_precise },
            budget,
            stage,
            places: FxHashMap::default(),
            handles: Vec::new(),
            handle_numbers: FxHashMap::default(),
            inputs: Vec::new(),
            callers: Vec::new(),
            targets: Vec::new(),
            exits: statement::Exits::default(),
            copies: 1,
            tables: Cell::new(0),
            depth: 0,
            control_depth: 0,
        }
    }

    fn initialize_globals(&mut self) -> Result<()> {
        for (id, variable) in self.module.variables.iter().enumerate() {
            let (ty, span) = (&variable.ty, variable.span);
            match &variable.storage {
                // It is refused only if it is used.
                _ if expression::double_free(ty.innermost(), span).is_err() => {}
                Storage::Static(_) if (1..ty.size()).contains(&ty.extent().objects) => {
                    bail!(span, "a static struct cannot hold both objects and numbers")
                }
                Storage::Static(initializer) => self.declare(id, initializer.as_ref())?,
                // As under fxc's /Gec, a shader that assigns to a uniform changes its own copy.
                Storage::Uniform(_) if variable.is_written => {
                    self.declare(id, Some(&Expr::new(span, ty.clone(), ExprKind::Variable(id))))?;
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Charges for work, and stops once the program is too large to be of use.
    fn charge(&self, work: usize, span: Span) -> Result<()> {
        if self.b.is_too_large() {
            return Err(too_large(span));
        }
        self.budget.charge(work, span)
    }

    /// Lowers one level down.
    fn nested<T>(&mut self, span: Span, lower: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth == limits::INLINED_NESTING {
            return Err(span
                .past_limit(limits::INLINED_NESTING, "levels of nesting once calls are inlined"));
        }
        self.charge(1, span)?;
        self.depth += 1;
        let result = lower(self);
        self.depth -= 1;
        result
    }

    fn require_pixel_stage(&self, what: &str, span: Span) -> Result<()> {
        if self.stage != Some(Stage::Pixel) {
            bail!(span, "only a pixel shader can use {what}");
        }
        Ok(())
    }

    fn handle(&mut self, handle: Handle) -> u32 {
        *self.handle_numbers.entry(handle).or_insert_with(|| {
            self.handles.push(handle);
            self.handles.len() as u32
        })
    }

    fn zeros(&self, count: usize) -> Vec<Value> {
        vec![self.b.value(0); count]
    }
}
