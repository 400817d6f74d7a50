//! Declares variables, and inlines calls.

use super::Lowerer;
use super::place::Place;
use super::statement::{Exits, Jump};
use crate::hlsl::diagnostic::{Result, Span, bail};
use crate::hlsl::hir::{Argument, Expr, FunctionId, VariableId};
use crate::hlsl::types::Type;
use farpixel_lanes::ir::Value;

impl Lowerer<'_> {
    /// A place for a variable. One that is never assigned to needs no `Var`.
    pub(super) fn holding(&self, id: VariableId, values: Vec<Value>) -> Place {
        if self.module.variables[id].is_written {
            Place::of_variables(values.into_iter().map(|value| self.b.var(value)))
        } else {
            Place::of_values(values)
        }
    }

    /// A place for a variable that starts with this value; the value's own, if neither can change.
    pub(super) fn starting_as(&mut self, id: VariableId, value: &Expr) -> Result<Place> {
        let source = self.place(value)?;
        if !source.can_change() && !self.module.variables[id].is_written {
            return Ok(source);
        }
        let values = self.load(&source, &value.ty, value.span)?;
        Ok(self.holding(id, values))
    }

    pub(super) fn declare(&mut self, id: VariableId, initializer: Option<&Expr>) -> Result<()> {
        let variable = &self.module.variables[id];
        let place = match initializer {
            _ if variable.constant.is_some() => return Ok(()),
            Some(value) => self.starting_as(id, value)?,
            None => {
                self.charge(variable.ty.size(), variable.span)?;
                self.holding(id, self.zeros(variable.ty.size()))
            }
        };
        self.places.insert(id, place);
        Ok(())
    }

    pub(super) fn call(
        &mut self,
        id: FunctionId,
        arguments: &[Argument],
        span: Span,
    ) -> Result<Vec<Value>> {
        let (mut places, mut copied_out) = (Vec::new(), Vec::new());
        for (parameter, argument) in self.module.functions[id].parameters.iter().zip(arguments) {
            let (variable, ty) =
                (parameter.variable, &self.module.variables[parameter.variable].ty);
            places.push(match argument {
                Argument::In(value) => self.starting_as(variable, value)?,
                Argument::Default(value) => self.starting_as(variable, value)?,
                Argument::Out(argument) => {
                    let inner = argument.beneath_cast();
                    let (target, mut values) = (self.place(inner)?, self.zeros(ty.size()));
                    if parameter.copies_in {
                        values = self.load(&target, &inner.ty, span)?;
                        values =
                            self.convert_through(values, [&inner.ty, &argument.ty, ty], span)?;
                    }
                    let own = self.holding(variable, values);
                    copied_out.push((own.clone(), target, [ty, &argument.ty, &inner.ty]));
                    own
                }
            });
        }
        let result = self.inline(id, places, span)?;
        for (own, target, types) in copied_out {
            let values = self.load(&own, types[0], span)?;
            self.store(&target, types[2], &self.convert_through(values, types, span)?, span)?;
        }
        Ok(result)
    }

    fn convert_through(
        &self,
        values: Vec<Value>,
        types: [&Type; 3],
        span: Span,
    ) -> Result<Vec<Value>> {
        let mut steps = types.array_windows().filter(|[from, to]| from != to);
        steps.try_fold(values, |values, [from, to]| self.convert(&values, from, to, span))
    }

    /// Lowers a function's body with its parameters in these places, and gives its result.
    pub(super) fn inline(
        &mut self,
        id: FunctionId,
        parameters: Vec<Place>,
        span: Span,
    ) -> Result<Vec<Value>> {
        let (b, function) = (self.b, &self.module.functions[id]);
        let body = match &function.body {
            _ if self.callers.contains(&id) => {
                bail!(span, "`{}` calls itself, which HLSL forbids", function.name)
            }
            Some(body) => body.as_ref().map_err(Clone::clone)?,
            None => bail!(span, "`{}` is declared but never defined", function.name),
        };
        self.charge(function.result.size() + self.callers.len() / 16, span)?;
        self.places
            .extend(function.parameters.iter().map(|parameter| parameter.variable).zip(parameters));
        let result: Vec<_> = (0..function.result.size()).map(|_| b.var(0)).collect();
        let exits =
            Exits { result: result.clone(), on_return: Some(b.begin_block()), ..Exits::default() };
        let outer = std::mem::replace(&mut self.exits, exits);
        self.callers.push(id);
        self.statements(body, Some(Jump::Return))?;
        self.callers.pop();
        self.exits = outer;
        b.end_block();
        Ok(result.into_iter().map(|variable| b.get(variable)).collect())
    }
}
