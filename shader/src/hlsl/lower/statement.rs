//! Lowers statements to masked control flow, and decides which loops to unroll.

use super::lowerer::Lowerer;
use super::place::StoragePlace;
use crate::hlsl::diagnostic::{Result, SourceSpan};
use crate::hlsl::hir::{Case, Expr, Loop, LoopHint, Statement, VariableId};
use crate::hlsl::limits;
use farpixel_lanes::ir::Value;

/// The most operations that a loop may unroll to: by default, where the source asks for it, and
/// where it turns indices into constants.
const SMALL_UNROLL: usize = 256;
const HINTED_UNROLL: usize = 2048;
const INDEXED_UNROLL: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Jump {
    Return,
    Break,
    Continue,
}

impl Lowerer<'_> {
    /// `ending` is the jump that running off the end amounts to. There it costs nothing.
    pub(super) fn statements(
        &mut self,
        statements: &[Statement],
        ending: Option<Jump>,
    ) -> Result<()> {
        for (position, statement) in statements.iter().enumerate() {
            if self.b.is_unreachable() {
                break;
            }
            let ending = ending.filter(|_| position + 1 == statements.len());
            let outer_work = self.open_work.get();
            self.nested(self.function_span(), |this| this.statement(statement, ending))?;
            self.open_work.set(outer_work);
        }
        Ok(())
    }

    fn function_span(&self) -> SourceSpan {
        self.callers.last().map_or(SourceSpan::NOWHERE, |&id| self.module.functions[id].span)
    }

    fn statement(&mut self, statement: &Statement, ending: Option<Jump>) -> Result<()> {
        match statement {
            Statement::Block(inner) => self.statements(inner, ending)?,
            Statement::Declare(variable, initializer) => {
                self.declare(*variable, initializer.as_ref())?
            }
            Statement::Expr(expression) => drop(self.value(expression)?),
            Statement::If(condition, yes, no) => {
                let holds = self.scalar(condition)?;
                self.branch(holds, yes, no, ending, condition.span)?;
            }
            Statement::Loop(repeat) => self.controlled(repeat.span, |this| this.repeat(repeat))?,
            Statement::Switch(selector, cases) => self.switch(selector, cases)?,
            Statement::Return(value) => {
                let values = value.as_ref().map_or(Ok(Vec::new()), |value| self.value(value))?;
                self.exits
                    .result
                    .iter()
                    .zip(values)
                    .for_each(|(&variable, value)| self.b.set(variable, value));
                self.jump(Jump::Return, ending);
            }
            Statement::Break => self.jump(Jump::Break, ending),
            Statement::Continue => self.jump(Jump::Continue, ending),
            Statement::Discard(span) => {
                self.require_pixel_stage("`discard`", *span).map(|()| self.b.discard())?
            }
        }
        Ok(())
    }

    fn jump(&self, jump: Jump, ending: Option<Jump>) {
        let block = match jump {
            Jump::Return => self.exits.on_return,
            Jump::Break => self.exits.on_break,
            Jump::Continue => self.exits.on_continue,
        };
        if let Some(block) = block.filter(|_| ending != Some(jump)) {
            self.b.leave(block);
        }
    }

    /// Lowers one level of control flow down.
    fn controlled(
        &mut self,
        span: SourceSpan,
        lower: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        if self.control_depth == limits::CONTROL_DEPTH {
            return Err(span.past_limit(limits::CONTROL_DEPTH, "levels of branches and loops"));
        }
        self.control_depth += 1;
        lower(self)?;
        self.control_depth -= 1;
        Ok(())
    }

    fn branch(
        &mut self,
        holds: Value,
        yes: &[Statement],
        no: &[Statement],
        ending: Option<Jump>,
        span: SourceSpan,
    ) -> Result<()> {
        if let Some(known) = self.b.as_constant(holds) {
            return self.statements(if known != 0 { yes } else { no }, ending);
        }
        self.controlled(span, |this| {
            this.b.begin_if(holds);
            this.statements(yes, ending)?;
            if !no.is_empty() {
                this.b.begin_else();
                this.statements(no, ending)?;
            }
            this.b.end_if();
            Ok(())
        })
    }

    fn switch(&mut self, selector: &Expr, cases: &[Case]) -> Result<()> {
        let (b, value) = (self.b, self.scalar(selector)?);
        self.charge(cases.iter().map(|case| case.labels.len() + 1).sum(), selector.span)?;
        let any_of = |labels: &mut dyn Iterator<Item = &u32>| {
            labels.fold(b.value(false), |any, &label| b.or(any, b.ieq(value, label)))
        };
        let outer = self.exits.on_break.replace(b.begin_block());
        for case in cases {
            let holds = if case.is_default {
                b.not(any_of(
                    &mut cases
                        .iter()
                        .filter(|other| !other.is_default)
                        .flat_map(|other| &other.labels),
                ))
            } else {
                any_of(&mut case.labels.iter())
            };
            self.branch(holds, &case.body, &[], Some(Jump::Break), selector.span)?;
        }
        b.end_block();
        self.exits.on_break = outer;
        Ok(())
    }

    /// Whether a loop's body runs after `rounds` rounds of it.
    fn goes_on(&mut self, repeat: &Loop, rounds: u32) -> Result<Value> {
        match &repeat.condition {
            Some(condition) if repeat.tests_first || rounds > 0 => self.scalar(condition),
            _ => Ok(self.b.value(true)),
        }
    }

    fn step(&mut self, repeat: &Loop) -> Result<()> {
        repeat.step.iter().try_for_each(|step| self.value(step).map(drop))
    }

    fn round(&mut self, repeat: &Loop) -> Result<()> {
        let outer = self.exits.on_continue.replace(self.b.begin_block());
        self.statements(&repeat.body, Some(Jump::Continue))?;
        self.b.end_block();
        self.exits.on_continue = outer;
        if self.b.is_unreachable() { Ok(()) } else { self.step(repeat) }
    }

    /// Runs `lower` with some variables in other places, copied from their present ones.
    fn rebound<T>(
        &mut self,
        variables: &[VariableId],
        is_mutable: bool,
        lower: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let mut originals = Vec::new();
        for &id in variables {
            let variable = &self.module.variables[id];
            self.charge(1, variable.span)?;
            if let Some(original) = self.places.get(&id).filter(|it| it.can_change()).cloned() {
                let (ty, span) = (&variable.ty, variable.span);
                let shared =
                    if is_mutable { None } else { self.shared_copy(&original, ty, false, span)? };
                let copy = match shared {
                    Some(copy) => copy,
                    None => StoragePlace::of_array(self.b.array(
                        self.load(&original, ty, span)?,
                        is_mutable,
                        None,
                    )),
                };
                self.places.insert(id, copy);
                originals.push((id, original));
            }
        }
        let result = lower(self);
        self.places.extend(originals.into_iter().rev());
        result
    }

    /// How many rounds a loop makes, if that is known and at most `most`. Copies of its counters
    /// are stepped, and its body is not lowered.
    fn count_rounds(&mut self, repeat: &Loop, most: u32) -> Result<Option<u32>> {
        let Some(counters) = &repeat.counters else { return Ok(None) };
        self.rebound(counters, true, |this| {
            for rounds in 0..=most {
                let goes_on = this.goes_on(repeat, rounds)?;
                match this.b.as_constant(goes_on) {
                    Some(0) => return Ok(Some(rounds)),
                    Some(_) => this.step(repeat)?,
                    None => break,
                }
            }
            Ok(None)
        })
    }

    /// How many rounds to unroll, at most.
    fn rounds_to_unroll(&mut self, repeat: &Loop) -> Result<u32> {
        let operations = match repeat.hint {
            _ if repeat.cost.indexes_objects => {
                return Ok(self
                    .count_rounds(repeat, limits::UNROLLED_ITERATIONS)?
                    .unwrap_or(crate::RESOURCE_SLOTS as u32));
            }
            LoopHint::Loop => 0,
            _ if repeat.cost.indexes_registers => INDEXED_UNROLL,
            LoopHint::Unroll(_) => HINTED_UNROLL,
            LoopHint::None => SMALL_UNROLL,
        };
        let most = (operations / self.copies / repeat.cost.operations.max(1))
            .clamp(1, limits::UNROLLED_ITERATIONS as usize);
        Ok(self.count_rounds(repeat, most as u32)?.unwrap_or(0))
    }

    fn repeat(&mut self, repeat: &Loop) -> Result<()> {
        let (b, unrolled, copies) = (self.b, self.rounds_to_unroll(repeat)?, self.copies);
        // As in fxc, `[unroll(n)]` ends the loop after `n` rounds.
        let most = if let LoopHint::Unroll(most) = repeat.hint { most } else { None };
        let exit = b.begin_block();
        let outer = self.exits.on_break.replace(exit);
        self.copies = copies.saturating_mul(unrolled.max(1) as usize);
        for rounds in 0.. {
            if b.is_unreachable() || Some(rounds) == most {
                break;
            }
            let goes_on = self.goes_on(repeat, rounds)?;
            let known = b.as_constant(goes_on);
            if known == Some(0) {
                break;
            }
            if rounds == unrolled || (known.is_none() && most.is_none()) {
                self.copies = copies;
                self.rolled(repeat, goes_on, most.map(|most| most - rounds))?;
                break;
            }
            if known.is_none() {
                b.when(b.not(goes_on), || b.leave(exit));
            }
            self.round(repeat)?;
        }
        b.end_block();
        (self.exits.on_break, self.copies) = (outer, copies);
        Ok(())
    }

    /// A real loop, rotated: `starts` is its first test, and the others follow its body.
    fn rolled(&mut self, repeat: &Loop, starts: Value, most: Option<u32>) -> Result<()> {
        let b = self.b;
        // Inside a loop a `Var` is never constant, so what it leaves alone is read before it.
        self.rebound(&repeat.invariants, false, |this| {
            let left = most.map(|most| b.var(most));
            b.begin_if(starts);
            b.begin_loop();
            this.round(repeat)?;
            let mut again =
                if b.is_unreachable() { b.value(false) } else { this.goes_on(repeat, 1)? };
            if let Some(left) = left {
                b.set(left, b.isub(b.get(left), 1));
                again = b.and(again, b.ine(b.get(left), 0));
            }
            b.end_loop(again);
            b.end_if();
            Ok(())
        })
    }
}
