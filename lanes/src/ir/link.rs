//! Replays a program into a builder, with its inputs and resources filled in.

use super::graph::ZERO;
use super::inst::{Inst, local};
use super::program::Program;
use super::value::Value;
use super::{Access, Builder};

/// Supplies what a program reads.
pub trait Linker {
    /// The value of an input. It is asked for once, outside all of the program's control flow.
    fn input(&mut self, b: &Builder, index: u32) -> Value;
    /// A word of a constant buffer.
    fn constant(&mut self, b: &Builder, slot: u32, byte_offset: Value) -> Value;
    /// An entry of a constant array. Zero outside it.
    fn table_entry(&mut self, b: &Builder, table: &[u32], index: Value) -> Value {
        b.table_entry(b.table(table), index)
    }
    /// The results of an access, which matter only in the builder's active lanes.
    fn access(&mut self, b: &Builder, access: &Access) -> [Value; 4];
}

/// What an inlined program produced.
#[derive(Debug)]
pub struct Inlined {
    outputs: Vec<(u32, Value)>,
    /// The mask of lanes that it discarded.
    pub discarded: Value,
}

impl Inlined {
    /// The value of an output, if the program sets it.
    pub fn output(&self, index: u32) -> Option<Value> {
        self.outputs.iter().find(|output| output.0 == index).map(|output| output.1)
    }

    /// Every output that it sets, with its index.
    pub fn outputs(&self) -> &[(u32, Value)] {
        &self.outputs
    }
}

impl Builder {
    /// Appends a copy of `program`, which rounds exactly as the original does.
    pub fn inline(&self, program: &Program, linker: &mut dyn Linker) -> Inlined {
        let mut inlined = Inlined { outputs: Vec::new(), discarded: ZERO };
        // The tables below.
        self.graph.borrow_mut().pay(5 * program.insts.len() + 16 * program.accesses.len());
        if self.is_too_large() {
            return inlined;
        }
        let mut values = vec![ZERO; program.insts.len()];
        let unchanging = program.unchanging_phis();
        for (index, inst) in program.insts.iter().enumerate() {
            if let Inst::Input(input) = *inst {
                values[index] = linker.input(self, input);
            }
        }
        let locals = program.locals.iter().map(|&words| self.new_local(words));
        let Some(locals) = locals.collect::<Option<Vec<_>>>() else {
            self.graph.borrow_mut().too_large = true;
            return inlined;
        };
        let mut parts = vec![[ZERO; 4]; program.accesses.len()];
        let mut open = Vec::new();
        for (index, &original) in program.insts.iter().enumerate() {
            if self.is_too_large() {
                break;
            }
            let mut inst = original;
            inst.visit(|operand| *operand = values[operand.index()]);
            if let Some(local) = inst.local() {
                *local = locals[usize::from(*local)];
            }
            values[index] = match inst {
                Inst::Input(_) | Inst::Nop => continue,
                Inst::Unary(op, a) => self.unary(op, a),
                Inst::Binary(op, a, b) => self.binary(op, a, b),
                Inst::Ternary(op, a, b, c) => self.ternary(op, a, b, c),
                Inst::Constant { slot, offset } => linker.constant(self, slot, offset),
                Inst::Table { table, index } => {
                    linker.table_entry(self, &program.tables[table as usize], index)
                }
                Inst::Access { access, mask } => {
                    let mut read = program.accesses[access as usize].clone();
                    read.visit(|operand| *operand = values[operand.index()]);
                    let outer = std::mem::replace(&mut self.flow.borrow_mut().active, mask);
                    parts[access as usize] = linker.access(self, &read);
                    self.flow.borrow_mut().active = outer;
                    continue;
                }
                Inst::Part(..) => {
                    if let Inst::Part(whole, part) = original
                        && let Inst::Access { access, .. } = program.insts[whole.index()]
                    {
                        parts[access as usize][part as usize]
                    } else {
                        self.share(inst)
                    }
                }
                Inst::Loop | Inst::Skip(_) => {
                    open.push(self.graph.borrow_mut().open(inst));
                    open[open.len() - 1].start
                }
                Inst::Phi { first, .. } if unchanging[index] => first,
                Inst::Phi { header, first } => self.phi(values[header.index()], first),
                Inst::Next { phi, .. } if unchanging[phi.index()] => continue,
                Inst::Next { phi, value } => {
                    self.graph.borrow_mut().push(Inst::Next { phi: values[phi.index()], value })
                }
                Inst::EndLoop(again) => {
                    open.pop().inspect(|region| self.graph.borrow_mut().close_loop(region, again));
                    continue;
                }
                Inst::EndSkip => {
                    open.pop().map(|region| self.graph.borrow_mut().close_skip(&region));
                    continue;
                }
                Inst::Output(output, value) => {
                    inlined.outputs.push((output, value));
                    continue;
                }
                Inst::Discard(mask) => {
                    inlined.discarded = mask;
                    continue;
                }
                local!() => self.effect(inst),
                Inst::Const(_) | Inst::Lane | Inst::Alive => self.share(inst),
                Inst::Word { .. } | Inst::Length(_) | Inst::Load { .. } => self.share(inst),
            };
        }
        inlined
    }
}
