//! The machine's registers, and reads and writes of operands.

use super::container::Container;
use super::decode::{Index, RegisterKind, TokenOperand};
use super::fault::{BlobFault, Result, damaged, too_large};
use super::signature::{self, RegisterSpan};
use crate::semantics::Direction;
use crate::{Element, Interface, Interpolation, Location, Scalar, Stage, SystemValue};
use farpixel_lanes::ir::{Builder, Subscript, Value, Var, WordArray};
use farpixel_lanes::meter::{self, MeteredBytes};
use rustc_hash::FxHashMap;

/// Input registers, and output registers.
const STAGE_REGISTERS: usize = 32;
/// Components read and written while subroutines are inlined.
const WORK: usize = 8 << 20;
/// What one of those takes while it is read or written.
const TEMPORARY_BYTES: usize = 48;

/// How an instruction takes an operand's modifiers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Taken {
    Float,
    Integer,
}

pub struct Machine<'a> {
    pub b: &'a Builder,
    pub stage: Stage,
    pub interface: Interface,
    /// Which input of the program each component of the `v` registers is.
    pub inputs: [[Option<u32>; 4]; STAGE_REGISTERS],
    pub temps: RegisterFile,
    pub indexable_temps: FxHashMap<u32, RegisterFile>,
    pub immediate_buffer: Option<u32>,
    /// Whether the compiler allowed products to be fused with sums.
    pub may_refactor: bool,
    outputs: RegisterFile,
    output_places: Vec<RegisterSpan>,
    depth: Var,
    coverage: Var,
    work: usize,
    /// For the largest single piece of work.
    room: MeteredBytes,
}

/// Some registers: an array for each of the four components.
#[derive(Clone)]
pub struct RegisterFile([WordArray; 4]);

impl RegisterFile {
    pub fn new(b: &Builder, count: usize, is_indexable: bool) -> Self {
        Self(std::array::from_fn(|_| {
            let memory = is_indexable.then(|| b.local_memory(count)).flatten();
            b.array(vec![b.value(0); count], true, memory)
        }))
    }

    pub fn count(&self) -> usize {
        self.0[0].words()
    }
}

/// The register that an operand names: one of its file, or a choice among them all.
struct Chosen {
    file: RegisterFile,
    number: u32,
    index: Option<Subscript>,
}

impl<'a> Machine<'a> {
    pub fn new(b: &'a Builder, stage: Stage, container: &Container) -> Result<Self> {
        let (input_elements, input_places) = signature::read(container, stage, Direction::Input)?;
        let (outputs, output_places) = signature::read(container, stage, Direction::Output)?;
        let mut inputs = [[None; 4]; STAGE_REGISTERS];
        for ((element, place), first) in
            input_elements.iter().zip(input_places).zip((0..).step_by(4))
        {
            let components = inputs
                .get_mut(place.register as usize)
                .into_iter()
                .flatten()
                .skip(place.first_component as usize);
            components
                .take(element.components.into())
                .zip(first..)
                .for_each(|(component, input)| *component = Some(input));
        }
        Ok(Self {
            b,
            stage,
            interface: Interface { inputs: input_elements, outputs, ..Interface::default() },
            inputs,
            temps: RegisterFile::new(b, 0, false),
            indexable_temps: FxHashMap::default(),
            immediate_buffer: None,
            may_refactor: false,
            outputs: RegisterFile::new(b, STAGE_REGISTERS, false),
            output_places,
            depth: b.var(0),
            coverage: b.var(u32::MAX),
            work: 0,
            room: MeteredBytes::default(),
        })
    }

    /// Sets the program's outputs from the registers.
    pub fn finish(self) -> Interface {
        for ((element, place), first) in
            self.interface.outputs.iter().zip(self.output_places).zip((0..).step_by(4))
        {
            let values = match element.system_value {
                Some(SystemValue::Depth) => vec![self.b.get(self.depth)],
                Some(SystemValue::Coverage) => vec![self.b.get(self.coverage)],
                _ if place.register as usize >= STAGE_REGISTERS => Vec::new(),
                _ => self.outputs.0[place.first_component as usize..][..element.components.into()]
                    .iter()
                    .flat_map(|component| self.b.read(component, &[], &[place.register]))
                    .collect(),
            };
            (first..).zip(values).for_each(|(output, value)| self.b.output(output, value));
        }
        self.interface
    }

    pub fn charge(&mut self, work: usize) -> Result<()> {
        self.work += work;
        if self.work > WORK {
            return Err(BlobFault::PastLimit(WORK, "steps of inlining"));
        }
        meter::step(work)?;
        self.room.cover(work * TEMPORARY_BYTES)?;
        if self.b.is_too_large() { Err(too_large()) } else { Ok(()) }
    }

    pub fn require_pixel_stage(&self) -> Result<()> {
        if self.stage == Stage::Pixel {
            Ok(())
        } else {
            damaged("a vertex shader holds an instruction of the pixel stage")
        }
    }

    fn index(&mut self, index: &Index) -> Result<Value> {
        let relative = index
            .relative
            .as_ref()
            .map(|relative| self.component(relative, 0, Taken::Integer))
            .transpose()?;
        Ok(self.b.iadd(relative.unwrap_or(self.b.value(0)), index.base))
    }

    /// Gives nothing for a relative index that is known to be outside its file.
    fn choose(&mut self, operand: &TokenOperand) -> Result<Option<Chosen>> {
        let Some(last) = operand.indices.last() else { return damaged("a register has no number") };
        let index = self.index(last)?;
        let file = match operand.file {
            RegisterKind::Temp => Some(&self.temps),
            RegisterKind::Output => Some(&self.outputs),
            _ => self.indexable_temps.get(&operand.number(RegisterKind::IndexableTemp)?),
        };
        let known = self.b.as_constant(index);
        let Some(file) = file.filter(|file| (known.unwrap_or(0) as usize) < file.count()) else {
            return if last.relative.is_some() {
                Ok(None)
            } else {
                damaged("it uses a register that it does not declare")
            };
        };
        let work = if known.is_some() { 1 } else { file.count() };
        self.work += work;
        meter::step(work)?;
        self.room.cover(work * TEMPORARY_BYTES)?;
        let index = known.is_none().then(|| Subscript::new(index, file.count() as u32, 1));
        Ok(Some(Chosen { file: file.clone(), number: known.unwrap_or(0), index }))
    }

    /// An input that has a register of its own, and perhaps no element yet.
    fn system_input(&mut self, semantic: &str, value: SystemValue) -> Result<Value> {
        self.require_pixel_stage()?;
        let inputs = &mut self.interface.inputs;
        let position = inputs
            .iter()
            .position(|element| element.system_value == Some(value))
            .unwrap_or_else(|| {
                inputs.push(Element {
                    semantic: semantic.to_owned(),
                    index: 0,
                    system_value: Some(value),
                    components: 1,
                    scalar: Scalar::Uint,
                    interpolation: Interpolation::Flat,
                    location: Location::Center,
                });
                inputs.len() - 1
            });
        Ok(self.b.input(position as u32 * 4))
    }

    /// What a source operand gives to one component of the result.
    pub fn component(
        &mut self,
        operand: &TokenOperand,
        lane: usize,
        taken: Taken,
    ) -> Result<Value> {
        let (b, component) = (self.b, operand.swizzle[lane]);
        let value = match (operand.file, &operand.indices[..]) {
            (RegisterKind::Immediate(words), _) => b.value(words[lane]),
            (RegisterKind::Temp | RegisterKind::IndexableTemp | RegisterKind::Output, _) => {
                self.choose(operand)?.map_or(b.value(0), |Chosen { file, number, index }| {
                    b.read(&file.0[component], index.as_slice(), &[number])[0]
                })
            }
            (RegisterKind::Input, [index]) => {
                let index = self.index(index)?;
                let read = |register: &[Option<u32>; 4]| {
                    register[component].map_or(b.value(0), |input| b.input(input))
                };
                match b.as_constant(index) {
                    Some(known) => self.inputs.get(known as usize).map_or(b.value(0), read),
                    None => b.pick(index, &self.inputs.each_ref().map(read)),
                }
            }
            (RegisterKind::ConstantBuffer, [_, register]) => {
                let slot = operand.number(RegisterKind::ConstantBuffer)?;
                if self.interface.constant_buffers.iter().all(|buffer| buffer.slot != slot) {
                    return damaged(format!("it reads cb{slot} without declaring it"));
                }
                b.constant_buffer(
                    slot,
                    b.iadd(b.imul(self.index(register)?, 16), component as u32 * 4),
                )
            }
            (RegisterKind::ImmediateBuffer, [register]) => {
                let Some(table) = self.immediate_buffer else {
                    return damaged("it reads an immediate buffer that it lacks");
                };
                b.table_entry(table, b.iadd(b.imul(self.index(register)?, 4), component as u32))
            }
            (RegisterKind::PrimitiveId, _) => {
                self.system_input("SV_PrimitiveID", SystemValue::PrimitiveId)?
            }
            (RegisterKind::InputCoverage, _) => {
                self.system_input("SV_Coverage", SystemValue::Coverage)?
            }
            (other, _) => return damaged(format!("it reads a value from {other:?}")),
        };
        self.charge(1)?;
        let value =
            if operand.takes_magnitude && taken == Taken::Float { b.abs(value) } else { value };
        Ok(match taken {
            Taken::Float if operand.negates => b.neg(value),
            Taken::Integer if operand.negates => b.ineg(value),
            _ => value,
        })
    }

    /// The first `count` components of a source operand, padded with zeros.
    pub fn vector<const N: usize>(
        &mut self,
        operand: &TokenOperand,
        count: usize,
        taken: Taken,
    ) -> Result<[Value; N]> {
        let mut values = [self.b.value(0); N];
        for (lane, value) in values.iter_mut().enumerate().take(count) {
            *value = self.component(operand, lane, taken)?;
        }
        Ok(values)
    }

    /// Writes the components in a destination's mask.
    pub fn write(
        &mut self,
        operand: &TokenOperand,
        values: [Value; 4],
        saturates: bool,
    ) -> Result<()> {
        let b = self.b;
        let values = values.map(|value| if saturates { b.saturate(value) } else { value });
        match operand.file {
            RegisterKind::Null => {}
            RegisterKind::Depth => b.set(self.depth, values[0]),
            RegisterKind::OutputCoverage => b.set(self.coverage, values[0]),
            RegisterKind::Temp | RegisterKind::IndexableTemp | RegisterKind::Output => {
                if let Some(Chosen { file, number, index }) = self.choose(operand)? {
                    for lane in (0..4).filter(|lane| operand.mask >> lane & 1 == 1) {
                        b.write(&file.0[lane], index.as_slice(), [(number, values[lane])]);
                    }
                }
            }
            other => return damaged(format!("it writes to {other:?}")),
        }
        self.charge(1)
    }
}
