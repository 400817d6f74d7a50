//! Variables and structured control flow, lowered to masks and selects.
//!
//! A variable has two values: `current` is right in the lanes that are active now, and `merged` in
//! all lanes. Reads take the first, so selects appear only where lanes meet again.

use super::graph::{TRUE, ZERO};
use super::inst::Inst;
use super::scopes::{Block, Branch, DISCARDED, FlowScope, ScopeKind, Var, VarContent, VarState};
use super::value::Value;
use super::{Arg, Binary, Builder};

/// A variable's entry in a scope, and in the two branches that are joined, in tables that double.
const ENTRY_BYTES: usize = 2 * (size_of::<(Var, VarContent)>() + 2 * size_of::<(Var, Value)>());

impl Builder {
    /// The mask of the lanes that reach this point.
    pub fn active(&self) -> Value {
        self.flow.borrow().active
    }

    /// Whether no lane can reach this point, so that code here may be left out.
    pub fn is_unreachable(&self) -> bool {
        self.active() == ZERO
    }

    /// Declares a variable.
    pub fn var(&self, first: impl Arg) -> Var {
        let first = self.value(first);
        let flow = &mut *self.flow.borrow_mut();
        if flow.variables.len() == flow.variables.capacity() {
            // The list doubles, and arrays keep a list of their own.
            let bytes = flow.variables.len() * (size_of::<VarState>() + size_of::<Var>());
            self.graph.borrow_mut().pay(bytes);
        }
        let content = VarContent { current: first, merged: first };
        flow.variables.push(VarState {
            content,
            lanes: flow.active,
            depth: flow.scopes.len(),
            is_mirrored: false,
        });
        Var(flow.variables.len() - 1)
    }

    /// Makes a variable known to every open scope, with phis for each loop.
    fn content(&self, var: Var) -> VarContent {
        let flow = &mut *self.flow.borrow_mut();
        let variable = &mut flow.variables[var.0];
        for scope in flow.scopes.iter_mut().skip(variable.depth) {
            if let ScopeKind::Loop { region, .. } = &scope.kind {
                let phi = |first| {
                    let phi = self.phi(region.start, first);
                    // The loop may yet turn out to write it by index.
                    self.graph.borrow_mut().facts[phi.index()].prefers_memory =
                        variable.is_mirrored;
                    phi
                };
                let VarContent { current, merged } = variable.content;
                variable.content = VarContent { current: phi(current), merged: phi(merged) };
            }
            flow.entries += 1;
            if flow.room_for_entries.cover(flow.entries * ENTRY_BYTES).is_err() {
                self.graph.borrow_mut().too_large = true;
            }
            scope.entry.push((var, variable.content));
        }
        variable.depth = flow.scopes.len();
        variable.content
    }

    pub(super) fn phi(&self, header: Value, first: Value) -> Value {
        self.graph.borrow_mut().push(Inst::Phi { header, first })
    }

    fn store(&self, var: Var, current: Value, merged: impl FnOnce() -> Value) {
        let whole = self.flow.borrow().variables[var.0].lanes == self.active();
        let merged = if whole { current } else { merged() };
        self.flow.borrow_mut().variables[var.0].content = VarContent { current, merged };
    }

    /// Reads a variable. Inside a loop, one declared outside it never counts as constant, even if
    /// the loop leaves it alone: keep a plain [`Value`] where that matters.
    pub fn get(&self, var: Var) -> Value {
        self.content(var).current
    }

    /// Assigns to a variable in the active lanes.
    pub fn set(&self, var: Var, value: impl Arg) {
        if !self.is_unreachable() {
            let (value, before) = (self.value(value), self.content(var));
            self.store(var, value, || self.select(self.active(), value, before.merged));
        }
    }

    fn enter(&self, kind: ScopeKind, active: Value) {
        let flow = &mut *self.flow.borrow_mut();
        let active_before = std::mem::replace(&mut flow.active, active);
        flow.scopes_entered += 1;
        let serial = flow.scopes_entered;
        flow.scopes.push(FlowScope {
            kind,
            serial,
            active_before,
            entry: Vec::new(),
            exits: Vec::new(),
        });
    }

    /// Closes the innermost scope. Gives it, and the lanes that were active at its end.
    fn exit(&self) -> (FlowScope, Value) {
        let flow = &mut *self.flow.borrow_mut();
        let scope = flow.scopes.pop().expect("every end follows its begin");
        flow.entries -= scope.entry.len();
        for (var, _) in &scope.entry {
            flow.variables[var.0].depth = flow.scopes.len();
        }
        let active_at_end = std::mem::replace(&mut flow.active, scope.active_before);
        (scope, active_at_end)
    }

    fn peek(&self, var: Var) -> VarContent {
        self.flow.borrow().variables[var.0].content
    }

    fn deactivate(&self, lanes: Value) {
        let active = self.binary(Binary::AndNot, lanes, self.active());
        self.flow.borrow_mut().active = active;
    }

    fn begin_branch(&self, condition: Value, first: Option<Branch>) {
        let mask = self.and(self.active(), condition);
        let region = self.graph.borrow_mut().open(Inst::Skip(mask));
        self.enter(ScopeKind::Branch { condition, mask, region, first }, mask);
    }

    /// Ends a branch and puts back the `current` values from before it. Gives its condition, the
    /// branch, and the one before it.
    fn end_branch(&self) -> (Value, Branch, Option<Branch>) {
        let (scope, active_at_end) = self.exit();
        let ScopeKind::Branch { condition, mask, region, first } = scope.kind else {
            unreachable!("an `if` ends inside a loop or a block that it began")
        };
        let skippable = self.graph.borrow_mut().close_skip(&region);
        let mut values = Vec::new();
        for (var, before) in scope.entry {
            let after = self.peek(var);
            if after != before {
                let guard = if skippable { mask } else { TRUE };
                let merged = self.select(guard, after.merged, before.merged);
                self.flow.borrow_mut().variables[var.0].content = VarContent { merged, ..before };
                values.extend((active_at_end != ZERO).then_some((var, after.current)));
            }
        }
        let chosen = if skippable && condition != TRUE { mask } else { condition };
        let lost = self.binary(Binary::AndNot, active_at_end, mask);
        (condition, Branch { chosen, values, lost }, first)
    }

    /// Starts code for the active lanes where `condition`, a mask, is set.
    pub fn begin_if(&self, condition: Value) {
        self.begin_branch(condition, None);
    }

    /// Starts the code for the other lanes of the innermost `if`.
    pub fn begin_else(&self) {
        let (condition, branch, _) = self.end_branch();
        self.begin_branch(self.not(condition), Some(branch));
    }

    /// Ends the innermost `if`.
    pub fn end_if(&self) {
        let (_, last, first) = self.end_branch();
        let branches = [Some(last), first];
        branches.iter().flatten().for_each(|branch| self.deactivate(branch.lost));
        for branch in branches.iter().flatten() {
            for &(var, value) in &branch.values {
                let before = self.peek(var);
                // An omission says that only memory has the element, which holds for all lanes.
                let joined = if self.graph.borrow().facts(value).is_omission {
                    value
                } else {
                    self.select(branch.chosen, value, before.current)
                };
                self.store(var, joined, || before.merged);
            }
        }
    }

    /// Runs `body` in the active lanes where `condition` is set.
    pub fn when(&self, condition: Value, body: impl FnOnce()) {
        self.begin_if(condition);
        body();
        self.end_if();
    }

    /// Starts a do-while loop. For `break`, put a block around it; for `continue`, inside it.
    pub fn begin_loop(&self) {
        let entering = self.and(self.active(), self.share(Inst::Alive));
        let region = self.graph.borrow_mut().open(Inst::Loop);
        let lanes = self.phi(region.start, entering);
        self.mirrors.borrow_mut().begin_loop(region.start);
        self.graph.borrow_mut().facts[lanes.index()].mask = true;
        self.enter(ScopeKind::Loop { region, lanes }, if entering == ZERO { ZERO } else { lanes });
    }

    /// Ends the innermost loop. Active lanes where the mask `again` is set go round again.
    pub fn end_loop(&self, again: impl Arg) {
        let (scope, active_at_end) = self.exit();
        let ScopeKind::Loop { region, lanes } = &scope.kind else {
            unreachable!("a loop ends inside an `if` or a block that it began")
        };
        let (condition, discards) =
            (self.value(again), scope.entry.iter().any(|(var, _)| *var == DISCARDED));
        let leave_together =
            active_at_end == *lanes && !discards && self.is_in_step(&scope, condition);
        let mut again = self.and(active_at_end, condition);
        let mut to_merge = Vec::new();
        if discards {
            // A discard may be the loop's only way out.
            again = self.binary(Binary::AndNot, self.peek(DISCARDED).merged, again);
        }
        let first = |phi| if let Inst::Phi { first, .. } = self.inst(phi) { first } else { phi };
        let next = |phi, value| self.graph.borrow_mut().push(Inst::Next { phi, value });
        next(*lanes, again);
        for &(var, phis) in &scope.entry {
            let last = self.peek(var);
            next(phis.current, last.current);
            next(phis.merged, last.merged);
            let content = if last == phis {
                VarContent { current: first(phis.current), merged: first(phis.merged) }
            } else {
                VarContent { current: last.merged, merged: last.merged }
            };
            let variable = &mut self.flow.borrow_mut().variables[var.0];
            variable.content = content;
            if leave_together
                && last != phis
                && last.current != last.merged
                && !variable.is_mirrored
            {
                to_merge.push((var, last.current, first(phis.merged)));
            }
        }
        self.graph.borrow_mut().close_loop(region, again);
        // Lanes that leave together need one select, and not one in every round.
        for (var, last, before) in to_merge {
            let merged = self.select(first(*lanes), last, before);
            self.flow.borrow_mut().variables[var.0].content =
                VarContent { current: merged, merged };
        }
        self.mirrors.borrow_mut().end_loop();
        self.drop_leavers(&scope);
    }

    /// Whether a value is the same in all lanes in each round of a loop, as its counter is. It gives
    /// up on what takes long to show.
    fn is_in_step(&self, scope: &FlowScope, value: Value) -> bool {
        const MOST_SEEN: usize = 16;
        let (mut pending, mut seen) = (vec![value], Vec::new());
        while let Some(value) = pending.pop() {
            if self.is_uniform(value) || seen.contains(&value) {
                continue;
            }
            seen.push(value);
            let (inst, carried) =
                (self.inst(value), scope.entry.iter().find(|entry| entry.1.current == value));
            let is_plain = matches!(inst, Inst::Unary(..) | Inst::Binary(..) | Inst::Ternary(..));
            if !is_plain && carried.is_none() || seen.len() > MOST_SEEN {
                return false;
            }
            inst.operands(|operand| pending.push(operand));
            pending.extend(carried.map(|&(var, _)| self.peek(var).current));
        }
        true
    }

    /// Deactivates the lanes that left, from inside `scope`, a block that is still open.
    fn drop_leavers(&self, scope: &FlowScope) {
        let depth = self.flow.borrow().scopes.len();
        for block in scope.exits.iter().filter(|block| block.depth < depth) {
            self.deactivate(self.content(block.left).merged);
        }
    }

    /// Starts a block.
    pub fn begin_block(&self) -> Block {
        self.enter(ScopeKind::Block, self.active());
        let depth = self.flow.borrow().scopes.len() - 1;
        Block { depth, left: self.var(false) }
    }

    /// Sends the active lanes to the end of an open block.
    pub fn leave(&self, block: Block) {
        if self.is_unreachable() {
            return;
        }
        self.raise(block.left);
        let flow = &mut *self.flow.borrow_mut();
        flow.active = ZERO;
        for scope in &mut flow.scopes[block.depth..] {
            if !scope.exits.contains(&block) {
                scope.exits.push(block);
            }
        }
    }

    /// Adds the active lanes to a mask variable of which only `merged` is read.
    fn raise(&self, var: Var) {
        let merged = self.or(self.content(var).merged, self.active());
        self.flow.borrow_mut().variables[var.0].content = VarContent { current: merged, merged };
    }

    /// Ends the innermost block.
    pub fn end_block(&self) {
        let (scope, active_at_end) = self.exit();
        let depth = self.flow.borrow().scopes.len();
        if !scope.exits.iter().any(|block| block.depth == depth) {
            self.flow.borrow_mut().active = active_at_end;
            return;
        }
        for &(var, before) in &scope.entry {
            let after = self.peek(var);
            if after != before {
                let content = VarContent { current: after.merged, merged: after.merged };
                self.flow.borrow_mut().variables[var.0].content = content;
            }
        }
        self.drop_leavers(&scope);
    }

    /// Discards the active lanes. They run on, so that their neighbours' derivatives stay right.
    pub fn discard(&self) {
        if !self.is_unreachable() {
            self.raise(DISCARDED);
        }
    }

    pub(super) fn discarded(&self) -> Value {
        self.peek(DISCARDED).merged
    }
}
