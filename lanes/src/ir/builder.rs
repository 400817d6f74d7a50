//! The builder: inputs, outputs, memory and raw operations.

use super::access::Access;
use super::graph::{Graph, TRUE, ZERO};
use super::inst::Inst;
use super::limits::MAX_INSTRUCTIONS;
use super::mirror::Mirrors;
use super::op::{Binary, Ternary, Unary};
use super::program::Program;
use super::promote::promote;
use super::scopes::Flow;
use super::value::Value;
use super::verify::verify;
use crate::meter::{MeterRefusal, MeteredBytes};
use std::cell::RefCell;

/// A value or a literal. `true` is the mask of all ones.
#[derive(Clone, Copy, Debug)]
pub enum Operand {
    /// A value of the same builder.
    Value(Value),
    /// These bits in every lane.
    Bits(u32),
}

macro_rules! operand_from {
    ($($from:ty, |$name:ident| $operand:expr;)+) => {$(
        impl From<$from> for Operand {
            fn from($name: $from) -> Self {
                $operand
            }
        }
    )+};
}

operand_from! {
    Value, |value| Self::Value(value);
    u32, |bits| Self::Bits(bits);
    i32, |number| Self::Bits(number as u32);
    f32, |number| Self::Bits(number.to_bits());
    bool, |truth| Self::Bits(u32::from(truth).wrapping_neg());
}

/// What a builder takes as an operand: a [`Value`], `f32`, `i32`, `u32` or `bool`.
pub trait Arg: Into<Operand> + Copy {}
impl<T: Into<Operand> + Copy> Arg for T {}

/// The program passed [`MAX_INSTRUCTIONS`], or what the [meter](crate::meter) allows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the program needs more than {MAX_INSTRUCTIONS} scalar instructions")]
pub struct TooLarge;

impl From<MeterRefusal> for TooLarge {
    fn from(_: MeterRefusal) -> Self {
        Self
    }
}

/// What pruning takes for each instruction: marks, links, and the new program.
const PRUNING_BYTES: usize = 72;
/// A table or an access is held in the graph, which doubles, and in up to three more programs.
const COPIES: usize = 6;

/// Builds a [`Program`], folding constants and sharing equal values as it goes.
///
/// Methods take `&self`, so calls nest: `b.add(b.mul(x, 2.0), y)`.
pub struct Builder {
    pub(super) graph: RefCell<Graph>,
    pub(super) flow: RefCell<Flow>,
    pub(super) mirrors: RefCell<Mirrors>,
}

impl Default for Builder {
    fn default() -> Self {
        Self::new()
    }
}

impl Builder {
    /// An empty program.
    pub fn new() -> Self {
        Self {
            graph: RefCell::new(Graph::new()),
            flow: RefCell::new(Flow::new()),
            mirrors: RefCell::default(),
        }
    }

    /// A literal as a value.
    pub fn value(&self, operand: impl Arg) -> Value {
        match operand.into() {
            Operand::Value(value) => value,
            Operand::Bits(bits) => self.graph.borrow_mut().constant(bits),
        }
    }

    /// The bits of a value, if they are known now.
    pub fn as_constant(&self, value: Value) -> Option<u32> {
        self.graph.borrow().bits(value)
    }

    /// Whether a value is known to be the same in every lane of a draw.
    pub fn is_uniform(&self, value: Value) -> bool {
        self.graph.borrow().facts(value).uniform
    }

    /// Whether the program has passed its limit. From then on all values are zero, so stop soon.
    pub fn is_too_large(&self) -> bool {
        self.graph.borrow().too_large
    }

    pub(super) fn inst(&self, value: Value) -> Inst {
        self.graph.borrow().inst(value)
    }

    pub(super) fn share(&self, inst: Inst) -> Value {
        self.graph.borrow_mut().share(inst)
    }

    /// Exactly this operation.
    pub fn unary(&self, op: Unary, a: impl Arg) -> Value {
        let a = self.value(a);
        if let Unary::Quad(_) = op {
            self.show_to_quad(a);
        }
        self.graph.borrow_mut().unary(op, a)
    }

    /// Notes that a value is read in lanes that may be inactive.
    fn show_to_quad(&self, value: Value) {
        if self.active() != TRUE {
            self.graph.borrow_mut().pay(COPIES * size_of::<Value>());
            self.mirrors.borrow_mut().seen_while_inactive.push(value);
        }
    }

    /// Exactly this operation, never fused: what `precise` asks for.
    pub fn binary(&self, op: Binary, a: impl Arg, b: impl Arg) -> Value {
        let (a, b) = (self.value(a), self.value(b));
        self.graph.borrow_mut().binary(op, a, b)
    }

    /// Exactly this operation.
    pub fn ternary(&self, op: Ternary, a: impl Arg, b: impl Arg, c: impl Arg) -> Value {
        let (a, b, c) = (self.value(a), self.value(b), self.value(c));
        self.graph.borrow_mut().ternary(op, a, b, c)
    }

    /// One of the program's inputs.
    pub fn input(&self, index: u32) -> Value {
        self.share(Inst::Input(index))
    }

    /// Sets an output. Call it at most once for each, outside all control flow.
    pub fn output(&self, index: u32, value: impl Arg) {
        let value = self.value(value);
        self.graph.borrow_mut().push(Inst::Output(index, value));
    }

    /// The word of a constant buffer at a byte offset, a multiple of 4. Zero outside the buffer.
    pub fn constant_buffer(&self, slot: u32, byte_offset: impl Arg) -> Value {
        self.share(Inst::Constant { slot, offset: self.value(byte_offset) })
    }

    /// Adds a constant array to the program, and gives its number.
    pub fn table(&self, words: &[u32]) -> u32 {
        let graph = &mut *self.graph.borrow_mut();
        let known = graph.program.tables.iter().position(|table| table == words);
        known.unwrap_or_else(|| {
            graph.pay(2 * size_of_val(words) + COPIES * size_of::<Vec<u32>>());
            graph.program.tables.push(words.to_vec());
            graph.program.tables.len() - 1
        }) as u32
    }

    /// An entry of a table. Zero outside it.
    pub fn table_entry(&self, table: u32, index: impl Arg) -> Value {
        let index = self.value(index);
        let Some(known) = self.as_constant(index) else {
            return self.share(Inst::Table { table, index });
        };
        let entry = self.graph.borrow().program.tables[table as usize].get(known as usize).copied();
        self.value(entry.unwrap_or(0))
    }

    /// Reads a texture or a buffer.
    pub fn access(&self, access: Access) -> [Value; 4] {
        if access.takes_derivatives() {
            access.operands(|operand| self.show_to_quad(operand));
        }
        let (mask, mut graph) = (self.active(), self.graph.borrow_mut());
        if graph.too_large {
            return [ZERO; 4];
        }
        graph.pay(COPIES * size_of::<Access>());
        graph.program.accesses.push(access);
        let access = graph.program.accesses.len() as u32 - 1;
        let read = graph.push(Inst::Access { access, mask });
        [0, 1, 2, 3].map(|part| graph.push(Inst::Part(read, part)))
    }

    /// The lane's position in its batch. This and what follows are for the pipeline, not shaders.
    pub fn lane(&self) -> Value {
        self.share(Inst::Lane)
    }

    /// The bytes in a memory slot.
    pub fn length(&self, slot: u32) -> Value {
        self.share(Inst::Length(slot))
    }

    /// The word at any byte offset of a memory slot. Zero unless it lies wholly inside.
    pub fn word(&self, slot: u32, byte_offset: impl Arg) -> Value {
        let offset = self.value(byte_offset);
        if let Some(offset) = self.as_constant(offset) {
            return self.share(Inst::Word { slot, offset });
        }
        let starts = self.isub(self.umax(self.length(slot), 3), 3);
        self.select(self.ult(offset, starts), self.load(slot, offset), 0)
    }

    /// The word at a byte offset of a memory slot, the offset clamped to the slot's length.
    pub fn load(&self, slot: u32, byte_offset: impl Arg) -> Value {
        self.share(Inst::Load { slot, offset: self.value(byte_offset), pair: false })
    }

    /// As [`Self::load`], with the next word too, for little more time.
    pub fn load_pair(&self, slot: u32, byte_offset: impl Arg) -> [Value; 2] {
        let first = self.share(Inst::Load { slot, offset: self.value(byte_offset), pair: true });
        [first, self.share(Inst::Part(first, 1))]
    }

    /// Drops what no output needs and gives the program.
    pub fn finish(self) -> Result<Program, TooLarge> {
        Ok(self.finish_if_whole()?.expect("only `build` leaves anything out"))
    }

    /// None if the program needs selects that were left out.
    pub(super) fn finish_if_whole(self) -> Result<Option<Program>, TooLarge> {
        let discarded = self.discarded();
        let mut graph = self.graph.into_inner();
        if discarded != ZERO {
            graph.push(Inst::Discard(discarded));
        }
        if graph.too_large {
            return Err(TooLarge);
        }
        let _pruning = MeteredBytes::new(graph.program.insts.len() * PRUNING_BYTES)?;
        let program = promote(graph.program, &self.mirrors.into_inner())?;
        Ok(program.inspect(|program| debug_assert_eq!(verify(program), Ok(()), "in\n{program}")))
    }
}
