//! Walks the code in order, and lowers its control flow.
//!
//! Invariant: the builder sees each `begin` matched by its own `end`, whatever the blob holds.

use super::decode::{Instruction, RegisterKind, TokenOperand, bits};
use super::fault::{BlobFault, Result, damaged};
use super::opcode::Opcode;
use super::registers::{Machine, Taken};
use farpixel_lanes::ir::{Block, Value};
use rustc_hash::FxHashMap;

/// Direct3D's limits on nested control flow and on nested subroutines.
const CONTROL_DEPTH: usize = 64;
const CALL_DEPTH: usize = 32;

enum OpenScope {
    If { has_else: bool },
    Loop { on_break: Block, on_continue: Block },
    Switch(Switch),
}

struct Switch {
    on_break: Block,
    selector: Value,
    /// The lanes that no `case` takes.
    unmatched: Value,
    /// The lanes that have reached their label.
    matched: Value,
    in_body: bool,
}

struct Walk<'a, 'b> {
    machine: &'b mut Machine<'a>,
    /// The code that follows each label.
    subroutines: FxHashMap<u32, &'b [Instruction<'b>]>,
    calls: usize,
    depth: usize,
}

impl Machine<'_> {
    pub fn run(&mut self, mut code: &[Instruction]) -> Result<()> {
        while let [first, rest @ ..] = code
            && self.declare(first)?
        {
            code = rest;
        }
        let mut subroutines = FxHashMap::default();
        for (position, label) in
            code.iter().enumerate().filter(|(_, it)| it.opcode == Opcode::Label)
        {
            subroutines.insert(
                TokenOperand::read(&mut { label.words })?.number(RegisterKind::Label)?,
                &code[position + 1..],
            );
        }
        Walk { machine: self, subroutines, calls: 0, depth: 0 }.routine(code)
    }
}

fn unbalanced<T>() -> Result<T> {
    damaged("its branches and loops do not nest")
}

impl Walk<'_, '_> {
    fn routine(&mut self, code: &[Instruction]) -> Result<()> {
        let b = self.machine.b;
        let (on_return, mut scopes) = (b.begin_block(), Vec::new());
        for (position, instruction) in code.iter().enumerate() {
            self.machine.charge(instruction.words.len() + 1)?;
            if self.depth + scopes.len() > CONTROL_DEPTH {
                return Err(BlobFault::PastLimit(CONTROL_DEPTH, "levels of branches and loops"));
            }
            if let Some(OpenScope::Switch(switch)) = scopes.last_mut() {
                let is_body = !matches!(
                    instruction.opcode,
                    Opcode::Case | Opcode::Default | Opcode::EndSwitch
                );
                if is_body && !switch.in_body {
                    b.begin_if(switch.matched);
                } else if !is_body && switch.in_body {
                    switch.matched =
                        if b.is_unreachable() { b.value(false) } else { switch.matched };
                    b.end_if();
                }
                switch.in_body = is_body;
            }
            match instruction.opcode {
                Opcode::Label => break,
                Opcode::Return if scopes.is_empty() => break,
                _ => self.step(instruction, &code[position + 1..], &mut scopes, on_return)?,
            }
        }
        if !scopes.is_empty() {
            return unbalanced();
        }
        b.end_block();
        Ok(())
    }

    fn first_scalar(&mut self, instruction: &Instruction) -> Result<Value> {
        self.machine.component(&TokenOperand::read(&mut { instruction.words })?, 0, Taken::Integer)
    }

    /// The lanes in which a conditional instruction acts.
    fn test(&mut self, instruction: &Instruction) -> Result<Value> {
        let (b, value) = (self.machine.b, self.first_scalar(instruction)?);
        Ok(if bits(instruction.token, 18, 1) == 1 { b.ine(value, 0) } else { b.ieq(value, 0) })
    }

    fn step(
        &mut self,
        instruction: &Instruction,
        rest: &[Instruction],
        scopes: &mut Vec<OpenScope>,
        on_return: Block,
    ) -> Result<()> {
        use Opcode::*;
        let (b, opcode) = (self.machine.b, instruction.opcode);
        match (opcode, scopes.last_mut()) {
            (If, _) => {
                b.begin_if(self.test(instruction)?);
                scopes.push(OpenScope::If { has_else: false });
            }
            (Else, Some(OpenScope::If { has_else: has_else @ false })) => {
                *has_else = true;
                b.begin_else();
            }
            (Loop, _) => {
                let on_break = b.begin_block();
                b.begin_loop();
                scopes.push(OpenScope::Loop { on_break, on_continue: b.begin_block() });
            }
            (Switch, _) => {
                let selector = self.first_scalar(instruction)?;
                let (unmatched, matched) = (self.unmatched(selector, rest)?, b.value(false));
                scopes.push(OpenScope::Switch(self::Switch {
                    on_break: b.begin_block(),
                    selector,
                    unmatched,
                    matched,
                    in_body: false,
                }));
            }
            (Case, Some(OpenScope::Switch(switch))) => {
                switch.matched =
                    b.or(switch.matched, b.ieq(switch.selector, self.first_scalar(instruction)?));
            }
            (Default, Some(OpenScope::Switch(switch))) => {
                switch.matched = b.or(switch.matched, switch.unmatched)
            }
            (EndIf | EndLoop | EndSwitch, _) => match (opcode, scopes.pop()) {
                (EndIf, Some(OpenScope::If { .. })) => b.end_if(),
                (EndLoop, Some(OpenScope::Loop { .. })) => {
                    b.end_block();
                    b.end_loop(true);
                    b.end_block();
                }
                (EndSwitch, Some(OpenScope::Switch(_))) => b.end_block(),
                _ => return unbalanced(),
            },
            (Else | Case | Default, _) => return unbalanced(),
            (Break | BreakIf | Continue | ContinueIf | Return | ReturnIf, _) => {
                let target = scopes.iter().rev().find_map(|scope| match (opcode, scope) {
                    (Break | BreakIf, OpenScope::Loop { on_break, .. }) => Some(*on_break),
                    (Break | BreakIf, OpenScope::Switch(switch)) => Some(switch.on_break),
                    (Continue | ContinueIf, OpenScope::Loop { on_continue, .. }) => {
                        Some(*on_continue)
                    }
                    _ => None,
                });
                let Some(target) =
                    target.or(matches!(opcode, Return | ReturnIf).then_some(on_return))
                else {
                    return unbalanced();
                };
                match opcode {
                    Break | Continue | Return => b.leave(target),
                    _ => b.when(self.test(instruction)?, || b.leave(target)),
                }
            }
            (Discard, _) => {
                self.machine.require_pixel_stage()?;
                b.when(self.test(instruction)?, || b.discard());
            }
            (Call | CallIf, _) => self.call(instruction, scopes.len() + 1)?,
            (Nop | Abort | DebugBreak | CustomData, _) => {}
            _ => self.machine.compute(instruction)?,
        }
        Ok(())
    }

    /// The lanes that no label takes, of the switch whose code starts `rest`.
    fn unmatched(&mut self, selector: Value, rest: &[Instruction]) -> Result<Value> {
        let (b, mut depth) = (self.machine.b, 0);
        let mut unmatched = b.value(true);
        for instruction in rest {
            self.machine.charge(1)?;
            match instruction.opcode {
                Opcode::Switch => depth += 1,
                Opcode::EndSwitch if depth == 0 => break,
                Opcode::EndSwitch => depth -= 1,
                Opcode::Case if depth == 0 => {
                    unmatched = b.and(unmatched, b.ine(selector, self.first_scalar(instruction)?))
                }
                _ => {}
            }
        }
        Ok(unmatched)
    }

    fn call(&mut self, instruction: &Instruction, depth: usize) -> Result<()> {
        let b = self.machine.b;
        let label = instruction
            .operands()?
            .last()
            .map(|label| label.number(RegisterKind::Label))
            .transpose()?;
        let Some(&code) = label.and_then(|label| self.subroutines.get(&label)) else {
            return damaged("it calls a subroutine that it lacks");
        };
        if self.calls == CALL_DEPTH {
            return Err(BlobFault::PastLimit(CALL_DEPTH, "nested subroutines"));
        }
        b.begin_if(if instruction.opcode == Opcode::CallIf {
            self.test(instruction)?
        } else {
            b.value(true)
        });
        (self.calls, self.depth) = (self.calls + 1, self.depth + depth);
        self.routine(code)?;
        (self.calls, self.depth) = (self.calls - 1, self.depth - depth);
        b.end_if();
        Ok(())
    }
}
