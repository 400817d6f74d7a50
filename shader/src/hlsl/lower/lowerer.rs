//! What lowering knows so far, and the steps that every part of it takes.

use super::arithmetic::Arithmetic;
use super::place::StoragePlace;
use crate::hlsl::budget::WorkBudget;
use crate::hlsl::diagnostic::{Error, Result, SourceSpan, bail};
use crate::hlsl::hir::{FunctionId, Module, VariableId};
use crate::hlsl::limits;
use crate::{Dimension, Element, Stage};
use farpixel_lanes::ir::{Block, Builder, LocalMemory, MAX_INSTRUCTIONS, Value, Var};
use farpixel_lanes::meter::{self, MeteredBytes};
use rustc_hash::FxHashMap;
use std::cell::{Cell, RefCell};

/// What a step takes until its statement ends: a component's value, offset and type.
const TEMPORARY_BYTES: usize = 48;
/// An entry of `places` and `memories`, or two handles, in tables that double.
const ENTRY_BYTES: usize = 512;

/// What a handle stands for. Handle `n` is entry `n - 1`; zero is an object never assigned.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Handle {
    /// This component of a uniform.
    Object(VariableId, usize),
    /// The texture that goes with a Direct3D 9 sampler, by the sampler's handle.
    Partner(u32, Dimension),
    TextureBuffer(usize),
}

/// Where each jump of the function being inlined goes.
#[derive(Default)]
pub struct Exits {
    pub result: Vec<Var>,
    pub on_return: Option<Block>,
    pub on_break: Option<Block>,
    pub on_continue: Option<Block>,
}

pub struct Lowerer<'a> {
    pub module: &'a Module,
    pub b: &'a Builder,
    pub math: Arithmetic<'a>,
    pub budget: &'a WorkBudget,
    /// `None` while a constant is evaluated.
    pub stage: Option<Stage>,
    pub places: FxHashMap<VariableId, StoragePlace>,
    /// The local memory of each variable that holds an array.
    pub memories: FxHashMap<VariableId, Option<LocalMemory>>,
    pub handles: Vec<Handle>,
    pub handle_numbers: FxHashMap<Handle, u32>,
    pub inputs: Vec<Element>,
    /// The functions being inlined.
    pub callers: Vec<FunctionId>,
    /// The targets of the assignments being lowered.
    pub targets: Vec<StoragePlace>,
    pub exits: Exits,
    /// How many copies of this code the unrolled loops around it make.
    pub copies: usize,
    pub tables: Cell<usize>,
    pub depth: usize,
    pub control_depth: usize,
    /// The work of the statements that are open, and the room for the most that it has been.
    pub open_work: Cell<usize>,
    room: RefCell<MeteredBytes>,
    kept: MeteredBytes,
}

pub fn too_large(span: SourceSpan) -> Error {
    span.past_limit(MAX_INSTRUCTIONS, "scalar instructions")
}

impl<'a> Lowerer<'a> {
    pub fn new(
        module: &'a Module,
        b: &'a Builder,
        budget: &'a WorkBudget,
        stage: Option<Stage>,
    ) -> Self {
        Self {
            module,
            b,
            math: Arithmetic { b, is_precise: module.is_precise },
            budget,
            stage,
            places: FxHashMap::default(),
            memories: FxHashMap::default(),
            handles: Vec::new(),
            handle_numbers: FxHashMap::default(),
            inputs: Vec::new(),
            callers: Vec::new(),
            targets: Vec::new(),
            exits: Exits::default(),
            copies: 1,
            tables: Cell::new(0),
            depth: 0,
            control_depth: 0,
            open_work: Cell::new(0),
            room: RefCell::default(),
            kept: MeteredBytes::default(),
        }
    }

    /// Charges for work, and stops once the program is too large to be of use.
    #[inline]
    pub fn charge(&self, work: usize, span: SourceSpan) -> Result<()> {
        if self.b.is_too_large() {
            return Err(too_large(span));
        }
        self.budget.spend(work, span)?;
        self.open_work.set(self.open_work.get() + work);
        Ok(self.room.borrow_mut().cover(self.open_work.get() * TEMPORARY_BYTES)?)
    }

    /// Gives a variable its place, in which it stays after its scope.
    pub fn settle(&mut self, id: VariableId, place: StoragePlace) -> Result<()> {
        if !self.places.contains_key(&id) {
            let components = self.module.variables[id].ty.size();
            self.kept.add(ENTRY_BYTES + components * size_of::<Value>())?;
        }
        self.places.insert(id, place);
        Ok(())
    }

    /// Lowers one level down.
    pub fn nested<T>(
        &mut self,
        span: SourceSpan,
        lower: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        if self.depth == limits::INLINED_NESTING {
            return Err(span
                .past_limit(limits::INLINED_NESTING, "levels of nesting once calls are inlined"));
        }
        self.charge(1, span)?;
        if self.depth % 32 == 31 {
            // For the stack.
            meter::keep(0)?;
        }
        self.depth += 1;
        let result = lower(self);
        self.depth -= 1;
        result
    }

    pub fn require_pixel_stage(&self, what: &str, span: SourceSpan) -> Result<()> {
        if self.stage != Some(Stage::Pixel) {
            bail!(span, "only a pixel shader can use {what}");
        }
        Ok(())
    }

    pub fn handle(&mut self, handle: Handle) -> u32 {
        *self.handle_numbers.entry(handle).or_insert_with(|| {
            let _seen_by_the_next_charge = meter::keep(ENTRY_BYTES / 2);
            self.handles.push(handle);
            self.handles.len() as u32
        })
    }

    pub fn zeros(&self, count: usize) -> Vec<Value> {
        vec![self.b.value(0); count]
    }
}
