//! What the checker knows so far, and the steps that every part of it takes.

use super::scope::{ScopeId, Scopes};
use crate::Stage;
use crate::hlsl::ast;
use crate::hlsl::budget::WorkBudget;
use crate::hlsl::diagnostic::{Result, bail};
use crate::hlsl::hir::{Expr, Module, UnrollCost, VariableId};
use crate::hlsl::lower;
use crate::hlsl::types::{Base, NumericShape, Type};

pub struct Checker<'a> {
    pub stage: Stage,
    pub module: Module,
    pub scopes: Scopes<'a>,
    pub budget: &'a WorkBudget,
    /// The constant buffer that takes the uniforms declared now.
    pub buffer: usize,
    /// Where each uniform asks to lie.
    pub placements: rustc_hash::FxHashMap<VariableId, Placement>,
    pub has_object_arrays: bool,
    pub body: Body,
}

/// What is known of the function being checked.
#[derive(Default)]
pub struct Body {
    /// `None` outside any function.
    pub result: Option<Type>,
    pub this: Option<VariableId>,
    pub loops: usize,
    pub switches: usize,
    pub cost: UnrollCost,
    /// What it does to variables, in order.
    pub events: Vec<Event>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Event {
    Read(VariableId),
    Write(VariableId),
    Call,
}

/// An offset in words that the source asks for.
#[derive(Clone, Copy)]
pub enum Placement {
    PackOffset(u32),
    Register(u32),
    /// It names a register, which in a `cbuffer` only excuses it from having a `packoffset`.
    Anywhere,
}

impl<'a> Checker<'a> {
    pub fn within<T>(&mut self, scope: ScopeId, check: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.scopes.current, scope);
        let result = check(self);
        self.scopes.current = outer;
        result
    }

    /// Checks a part whose declarations end with it.
    pub fn scoped<T>(&mut self, check: impl FnOnce(&mut Self) -> T) -> T {
        let scope = self.scopes.add_block();
        self.within(scope, check)
    }

    /// The components of an expression, if they are known now.
    pub fn evaluate(&self, expression: &Expr) -> Result<Option<Vec<u32>>> {
        lower::evaluate(&self.module, expression, self.budget)
    }

    /// The value of an integer that the language needs at compile time.
    pub fn constant_integer(&mut self, expression: &'a ast::Expr<'a>, what: &str) -> Result<i32> {
        let value = self.expression(expression)?;
        if value.is_constant && value.ty.numeric().is_some_and(|(_, shape)| shape.size() == 1) {
            let base =
                if value.ty.scalar() == crate::Scalar::Uint { Base::Uint } else { Base::Int };
            let value = self.convert(value, &Type::Numeric(base, NumericShape::Scalar))?;
            if let Some(bits) = self.evaluate(&value)? {
                return Ok(bits[0] as i32);
            }
        }
        bail!(expression.span, "{what} must be a constant integer")
    }
}
