//! Lowers a checked module to the lane IR: inlines every call and splits every value into scalars.
//!
//! Invariant: everything that takes time or memory is charged to the [`WorkBudget`] first.
//! A texture or sampler is a constant, its handle; `bind` turns handles into slots afterwards.

mod arithmetic;
mod call;
mod expression;
mod lowerer;
mod place;
mod resource;
mod signature;
mod statement;
mod storage;

pub use arithmetic::Arithmetic;
pub use lowerer::Handle;

use super::budget::WorkBudget;
use super::diagnostic::Result;
use super::hir::{Expr, Module};
use crate::{Element, Stage};
use farpixel_lanes::ir::{Builder, Program};
use farpixel_lanes::meter;
use lowerer::{Lowerer, too_large};

/// A program in which resources and samplers are handles, and constant buffers are the module's.
pub struct Lowered {
    pub program: Program,
    pub inputs: Vec<Element>,
    pub outputs: Vec<Element>,
    pub handles: Vec<Handle>,
}

/// Lowers the module's entry point.
pub fn lower(module: &Module, stage: Stage, budget: &WorkBudget) -> Result<Lowered> {
    let before = budget.clone();
    let ((inputs, outputs, handles), program) = Builder::build(|b| -> Result<_> {
        budget.rewind(&before);
        let mut lowerer = Lowerer::new(module, b, budget, Some(stage));
        lowerer.initialize_globals()?;
        let outputs = lowerer.entry_point(stage)?;
        Ok((lowerer.inputs, outputs, lowerer.handles))
    })?;
    let program = program.map_err(|_| too_large(module.functions[module.entry_point].span))?;
    // The program, and what `bind` and the digest take for it.
    meter::keep(program.instruction_count() * 64)?;
    Ok(Lowered { program, inputs, outputs, handles })
}

/// The components of an expression, if they depend on nothing that is known only at run time.
pub fn evaluate(
    module: &Module,
    expression: &Expr,
    budget: &WorkBudget,
) -> Result<Option<Vec<u32>>> {
    let b = Builder::new();
    match Lowerer::new(module, &b, budget, None).value(expression) {
        Ok(values) => {
            // The checker keeps them, and copies them once.
            meter::keep(3 * size_of_val(&*values))?;
            Ok(values.into_iter().map(|value| b.as_constant(value)).collect())
        }
        Err(fault) if budget.is_spent() => Err(fault),
        Err(_) => Ok(meter::step(0).map(|()| None)?),
    }
}
