//! The machine's registers, and reads and writes of operands.

use super::container::Container;
use super::decode::{File, Index, Operand};
use super::signature::{self, Packed};
use super::{Fault, Result, damaged, too_large};
use crate::semantics::Direction;
use crate::shared::pick;
use crate::{Element, Interface, Interpolation, Location, Scalar, Stage, SystemValue};
use farpixel_lanes::ir::{Builder, Value, Var};
use rustc_hash::FxHashMap;

/// Input registers, and output registers.
const STAGE_REGISTERS: usize = 32;
/// Components read and written while subroutines are inlined.
const WORK: usize = 8 << 20;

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
    pub temps: Vec<[Var; 4]>,
    pub indexable_temps: FxHashMap<u32, Vec<[Var; 4]>>,
    pub immediate_buffer: Option<u32>,
    /// Whether the compiler allowed products to be fused with sums.
    pub may_refactor: bool,
    outputs: Vec<[Var; 4]>,
    output_places: Vec<Packed>,
    depth: Var,
    coverage: Var,
    work: usize,
}

pub fn new_registers(b: &Builder, count: usize) -> Vec<[Var; 4]> {
    (0..count).map(|_| std::array::from_fn(|_| b.var(0))).collect()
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
            temps: Vec::new(),
            indexable_temps: FxHashMap::default(),
            immediate_buffer: None,
            may_refactor: false,
            outputs: new_registers(b, STAGE_REGISTERS),
            output_places,
            depth: b.var(0),
            coverage: b.var(u32::MAX),
            work: 0,
        })
    }

    /// Sets the program's outputs from the registers.
    pub fn finish(self) -> Interface {
        for ((element, place), first) in
            self.interface.outputs.iter().zip(self.output_places).zip((0..).step_by(4))
        {
            let variables = match (element.system_value, self.outputs.get(place.register as usize))
            {
                (Some(SystemValue::Depth), _) => &[self.depth][..],
                (Some(SystemValue::Coverage), _) => &[self.coverage],
                (_, Some(register)) => {
                    &register[place.first_component as usize..][..element.components.into()]
                }
                (_, None) => &[],
            };
            (first..)
                .zip(variables)
                .for_each(|(output, &variable)| self.b.output(output, self.b.get(variable)));
        }
        self.interface
    }

    pub fn charge(&mut self, work: usize) -> Result<()> {
        self.work += work;
        if self.work > WORK {
            return Err(Fault::PastLimit(WORK, "steps of inlining"));
        }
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

    /// The registers that an operand chooses among, and its choice.
    fn variables(&mut self, operand: &Operand) -> Result<(&[[Var; 4]], Value)> {
        let Some(last) = operand.indices.last() else { return damaged("a register has no number") };
        let index = self.index(last)?;
        let registers = match operand.file {
            File::Temp => Some(&self.temps),
            File::Output => Some(&self.outputs),
            _ => self.indexable_temps.get(&operand.number(File::IndexableTemp)?),
        };
        let registers = registers.map_or(&[][..], Vec::as_slice);
        let candidates = match self.b.as_constant(index) {
            Some(known) => registers.get(known as usize..=known as usize).unwrap_or_default(),
            None => registers,
        };
        if candidates.is_empty() && last.relative.is_none() {
            return damaged("it uses a register that it does not declare");
        }
        self.work += candidates.len();
        Ok((candidates, if self.b.as_constant(index).is_some() { self.b.value(0) } else { index }))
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
    pub fn component(&mut self, operand: &Operand, lane: usize, taken: Taken) -> Result<Value> {
        let (b, component) = (self.b, operand.swizzle[lane]);
        let value = match (operand.file, &operand.indices[..]) {
            (File::Immediate(words), _) => b.value(words[lane]),
            (File::Temp | File::IndexableTemp | File::Output, _) => {
                let (registers, index) = self.variables(operand)?;
                pick(
                    b,
                    index,
                    &registers
                        .iter()
                        .map(|register| b.get(register[component]))
                        .collect::<Vec<_>>(),
                )
            }
            (File::Input, [index]) => {
                let index = self.index(index)?;
                let read = |register: &[Option<u32>; 4]| {
                    register[component].map_or(b.value(0), |input| b.input(input))
                };
                match b.as_constant(index) {
                    Some(known) => self.inputs.get(known as usize).map_or(b.value(0), read),
                    None => pick(b, index, &self.inputs.each_ref().map(read)),
                }
            }
            (File::ConstantBuffer, [_, register]) => {
                let slot = operand.number(File::ConstantBuffer)?;
                if self.interface.constant_buffers.iter().all(|buffer| buffer.slot != slot) {
                    return damaged(format!("it reads cb{slot} without declaring it"));
                }
                b.constant_buffer(
                    slot,
                    b.iadd(b.imul(self.index(register)?, 16), component as u32 * 4),
                )
            }
            (File::ImmediateBuffer, [register]) => {
                let Some(table) = self.immediate_buffer else {
                    return damaged("it reads an immediate buffer that it lacks");
                };
                b.table_entry(table, b.iadd(b.imul(self.index(register)?, 4), component as u32))
            }
            (File::PrimitiveId, _) => {
                self.system_input("SV_PrimitiveID", SystemValue::PrimitiveId)?
            }
            (File::InputCoverage, _) => self.system_input("SV_Coverage", SystemValue::Coverage)?,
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
        operand: &Operand,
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
    pub fn write(&mut self, operand: &Operand, values: [Value; 4], saturates: bool) -> Result<()> {
        let b = self.b;
        let values = values.map(|value| if saturates { b.saturate(value) } else { value });
        match operand.file {
            File::Null => {}
            File::Depth => b.set(self.depth, values[0]),
            File::OutputCoverage => b.set(self.coverage, values[0]),
            File::Temp | File::IndexableTemp | File::Output => {
                let (registers, index) = self.variables(operand)?;
                for (register, number) in registers.iter().zip(0..) {
                    let chosen = b.ieq(index, number);
                    let is_known = b.as_constant(chosen).is_some();
                    for lane in (0..4).filter(|lane| operand.mask >> lane & 1 == 1) {
                        let (variable, value) = (register[lane], values[lane]);
                        b.set(
                            variable,
                            if is_known { value } else { b.select(chosen, value, b.get(variable)) },
                        );
                    }
                }
            }
            other => return damaged(format!("it writes to {other:?}")),
        }
        self.charge(1)
    }
}
