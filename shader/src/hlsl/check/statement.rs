//! Checks statements, and notes what unrolling needs to know of each loop.

use super::checker::{Checker, Event};
use super::scope::Symbol;
use crate::hlsl::ast::{self, Attribute, StatementKind};
use crate::hlsl::diagnostic::{Result, SourceSpan, bail};
use crate::hlsl::hir::{Case, Expr, ExprKind, Loop, LoopHint, Statement, Storage, VariableId};
use crate::hlsl::types::{Base, NumericShape, Type};
use rustc_hash::FxHashSet;

/// Whether control can surely run off the end of these statements.
pub fn can_end(statements: &[Statement]) -> bool {
    statements.iter().all(|statement| match statement {
        Statement::Return(_) | Statement::Break | Statement::Continue | Statement::Discard(_) => {
            false
        }
        Statement::Block(inner) => can_end(inner),
        Statement::If(condition, yes, no) if condition.is_constant => can_end(yes) && can_end(no),
        Statement::If(_, yes, no) => can_end(yes) || can_end(no),
        Statement::Loop(repeat) => !returns(&repeat.body),
        Statement::Switch(_, cases) => !cases.iter().any(|case| returns(&case.body)),
        Statement::Declare(..) | Statement::Expr(_) => true,
    })
}

fn returns(statements: &[Statement]) -> bool {
    statements.iter().any(|statement| match statement {
        Statement::Return(_) => true,
        Statement::Block(inner) => returns(inner),
        Statement::If(_, yes, no) => returns(yes) || returns(no),
        Statement::Loop(repeat) => returns(&repeat.body),
        Statement::Switch(_, cases) => cases.iter().any(|case| returns(&case.body)),
        _ => false,
    })
}

/// Whether every path through these statements ends in a jump.
fn always_jumps(statements: &[Statement]) -> bool {
    statements.iter().any(|statement| match statement {
        Statement::Return(_) | Statement::Break | Statement::Continue => true,
        Statement::Block(inner) => always_jumps(inner),
        Statement::If(Expr { kind: ExprKind::Literal(holds), .. }, yes, no) => {
            always_jumps(if *holds != 0 { yes } else { no })
        }
        Statement::If(_, yes, no) => always_jumps(yes) && always_jumps(no),
        Statement::Switch(_, cases) => {
            let only_returns = |case: &Case| {
                matches!(case.body.last(), Some(Statement::Return(_))) && !breaks(&case.body)
            };
            cases.iter().any(|case| case.is_default) && cases.iter().all(only_returns)
        }
        _ => false,
    })
}

fn breaks(statements: &[Statement]) -> bool {
    statements.iter().any(|statement| match statement {
        Statement::Break => true,
        Statement::Block(inner) => breaks(inner),
        Statement::If(_, yes, no) => breaks(yes) || breaks(no),
        _ => false,
    })
}

fn has(attributes: &[Attribute], name: &str) -> bool {
    attributes.iter().any(|attribute| attribute.name.text.eq_ignore_ascii_case(name))
}

fn writes(events: &[Event]) -> impl Iterator<Item = VariableId> {
    events
        .iter()
        .filter_map(|event| if let Event::Write(variable) = event { Some(*variable) } else { None })
}

impl<'a> Checker<'a> {
    pub(super) fn statements(
        &mut self,
        statements: &'a [ast::Statement<'a>],
    ) -> Result<Vec<Statement>> {
        statements.iter().map(|statement| self.statement(statement)).collect()
    }

    /// The body of an `if` or a loop.
    fn branch(&mut self, statement: &'a ast::Statement<'a>) -> Result<Vec<Statement>> {
        self.scoped(|checker| checker.statements(std::slice::from_ref(statement)))
    }

    fn statement(&mut self, statement: &'a ast::Statement<'a>) -> Result<Statement> {
        let ast::Statement { span, attributes, kind } = statement;
        self.budget.charge(0, *span)?;
        Ok(match kind {
            StatementKind::Block(inner) => {
                Statement::Block(self.scoped(|checker| checker.statements(inner))?)
            }
            StatementKind::Declaration(declaration) => {
                self.local_declaration(declaration, Symbol::Variable)?
            }
            StatementKind::Expr(expression) => Statement::Expr(self.expression(expression)?),
            StatementKind::If(..) if has(attributes, "branch") && has(attributes, "flatten") => {
                bail!(span, "[branch] contradicts [flatten]")
            }
            StatementKind::If(condition, yes, no) => {
                let (condition, yes) = (self.condition(condition)?, self.branch(yes)?);
                Statement::If(
                    condition,
                    yes,
                    no.as_ref().map_or(Ok(Vec::new()), |no| self.branch(no))?,
                )
            }
            StatementKind::Loop(repeat) => self.repeat(repeat, attributes, *span)?,
            StatementKind::Switch(selector, cases) => self.switch(selector, cases)?,
            StatementKind::Return(value) => {
                match (value, self.body.result.clone().unwrap_or(Type::Void)) {
                    (None, Type::Void) => Statement::Return(None),
                    (Some(_), Type::Void) => bail!(span, "a `void` function cannot return a value"),
                    (None, result) => bail!(span, "this function must return a `{result}`"),
                    (Some(value), result) => {
                        Statement::Return(Some(self.expression_as(value, &result)?))
                    }
                }
            }
            StatementKind::Break if self.body.loops + self.body.switches == 0 => {
                bail!(span, "`break` must be inside a loop or a switch")
            }
            StatementKind::Continue if self.body.loops == 0 => {
                bail!(span, "`continue` must be inside a loop")
            }
            StatementKind::Break => Statement::Break,
            StatementKind::Continue => Statement::Continue,
            StatementKind::Discard => Statement::Discard(*span),
        })
    }

    fn condition(&mut self, condition: &'a ast::Expr<'a>) -> Result<Expr> {
        let value = self.expression(condition)?;
        if value.ty.numeric().is_none_or(|(_, shape)| shape.size() != 1) {
            bail!(value.span, "a condition must be a scalar, not `{}`", value.ty);
        }
        let value = self.convert(value, &Type::BOOL)?;
        let known = if value.is_constant { self.evaluate(&value)? } else { None };
        Ok(match known {
            Some(bits) => Expr::new(value.span, Type::BOOL, ExprKind::Literal(bits[0])),
            None => value,
        })
    }

    fn loop_hint(&mut self, attributes: &'a [Attribute<'a>], span: SourceSpan) -> Result<LoopHint> {
        let keeps_loop = has(attributes, "loop") || has(attributes, "fastopt");
        Ok(
            match attributes
                .iter()
                .find(|attribute| attribute.name.text.eq_ignore_ascii_case("unroll"))
            {
                None if keeps_loop => LoopHint::Loop,
                None => LoopHint::None,
                Some(_) if keeps_loop => bail!(span, "[unroll] contradicts [loop] and [fastopt]"),
                Some(Attribute { arguments, .. }) => {
                    let count = arguments
                        .first()
                        .map(|count| self.constant_integer(count, "a count"))
                        .transpose()?;
                    LoopHint::Unroll(count.filter(|&count| count > 0).map(|count| count as u32))
                }
            },
        )
    }

    fn repeat(
        &mut self,
        source: &'a ast::Loop<'a>,
        attributes: &'a [Attribute<'a>],
        span: SourceSpan,
    ) -> Result<Statement> {
        let hint = self.loop_hint(attributes, span)?;
        let mut statements = Vec::new();
        if let Some(start) = &source.start {
            statements.push(match &start.kind {
                StatementKind::Declaration(declaration) => {
                    self.local_declaration(declaration, Symbol::Counter)?
                }
                StatementKind::Expr(_) | StatementKind::Block(_) => self.statement(start)?,
                _ => bail!(start.span, "a `for` loop starts with a declaration or an expression"),
            });
        }
        let mut outer_cost = std::mem::take(&mut self.body.cost);
        let condition_start = self.body.events.len();
        let condition = source.condition.as_ref().map(|it| self.condition(it)).transpose()?;
        let step_start = self.body.events.len();
        let step = source.step.as_ref().map(|it| self.expression(it)).transpose()?;
        let body_start = self.body.events.len();
        self.body.loops += 1;
        let body = self.branch(&source.body)?;
        self.body.loops -= 1;
        let cost = self.body.cost;
        outer_cost.add(cost);
        self.body.cost = outer_cost;

        let events = &self.body.events[condition_start..];
        self.budget.charge(events.len(), span)?;
        let (head, in_body) = events.split_at(body_start - condition_start);
        let (in_condition, in_step) = head.split_at(step_start - condition_start);
        let is_local = |variable: VariableId| {
            matches!(self.module.variables[variable].storage, Storage::Local)
        };
        let mut seen: FxHashSet<_> = writes(in_body).collect();
        let is_steady = |event: &Event| match *event {
            Event::Read(variable) | Event::Write(variable) if is_local(variable) => {
                !seen.contains(&variable)
            }
            Event::Read(variable) => !self.module.variables[variable].is_written,
            Event::Write(_) | Event::Call => false,
        };
        let is_counted = head.iter().all(is_steady) && writes(in_condition).next().is_none();
        let counters = is_counted.then(|| writes(in_step).collect());
        seen.extend(writes(head));
        let reads = events.iter().filter_map(|event| {
            if let Event::Read(variable) = event { Some(*variable) } else { None }
        });
        let invariants =
            reads.filter(|&variable| is_local(variable) && seen.insert(variable)).collect();

        let tests_first = source.tests_first;
        let repeat =
            Loop { span, condition, step, body, tests_first, hint, cost, counters, invariants };
        statements.push(Statement::Loop(Box::new(repeat)));
        Ok(Statement::Block(statements))
    }

    fn switch(
        &mut self,
        selector: &'a ast::Expr<'a>,
        cases: &'a [ast::Case<'a>],
    ) -> Result<Statement> {
        let selector = self.expression(selector)?;
        let Some((base, _)) = selector.ty.numeric().filter(|(_, shape)| shape.size() == 1) else {
            bail!(selector.span, "a switch needs a scalar, not `{}`", selector.ty);
        };
        let base = if base == Base::Uint { base } else { Base::Int };
        let selector = self.convert(selector, &Type::Numeric(base, NumericShape::Scalar))?;
        self.body.switches += 1;
        let mut cases = self.scoped(|checker| checker.cases(cases))?;
        self.body.switches -= 1;
        let mut statements = Vec::new();
        for statement in cases.iter_mut().flat_map(|case| &mut case.body) {
            self.hoist_declarations(statement, &mut statements);
        }
        statements.push(Statement::Switch(selector, cases));
        Ok(Statement::Block(statements))
    }

    /// A variable declared under one label is in scope under the later ones too.
    fn hoist_declarations(&mut self, statement: &mut Statement, hoisted: &mut Vec<Statement>) {
        match statement {
            Statement::Block(inner) => {
                inner.iter_mut().for_each(|it| self.hoist_declarations(it, hoisted))
            }
            Statement::Declare(id, initializer)
                if self.module.variables[*id].constant.is_none() =>
            {
                let variable = &mut self.module.variables[*id];
                let node = |kind| Expr::new(variable.span, variable.ty.clone(), kind);
                let target = Box::new(node(ExprKind::Variable(*id)));
                hoisted.push(Statement::Declare(*id, None));
                let value = Box::new(initializer.take().unwrap_or(node(ExprKind::Literal(0))));
                *statement = Statement::Expr(node(ExprKind::Assign {
                    target,
                    value,
                    gives_previous: false,
                }));
                variable.is_written = true;
            }
            _ => {}
        }
    }

    fn cases(&mut self, source: &'a [ast::Case<'a>]) -> Result<Vec<Case>> {
        let (mut cases, mut open, mut seen) = (Vec::new(), Case::default(), FxHashSet::default());
        for (position, case) in source.iter().enumerate() {
            let label = case
                .label
                .as_ref()
                .map(|label| self.constant_integer(label, "a case label"))
                .transpose()?;
            if !seen.insert(label) {
                bail!(case.span, "this label repeats an earlier one");
            }
            open.is_default |= label.is_none();
            open.labels.extend(label.map(|label| label as u32));
            if case.body.is_empty() && position + 1 < source.len() {
                continue;
            }
            open.body = self.statements(&case.body)?;
            if !always_jumps(&open.body) {
                bail!(case.span, "this case must end with `break` or `return`");
            }
            cases.push(std::mem::take(&mut open));
        }
        Ok(cases)
    }
}
