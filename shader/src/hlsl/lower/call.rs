//! Declares variables, and inlines calls.

use super::expression::double_free;
use super::lowerer::{Exits, Lowerer};
use super::place::StoragePlace;
use super::statement::Jump;
use crate::hlsl::diagnostic::{Result, SourceSpan, bail};
use crate::hlsl::hir::{Argument, Expr, ExprKind, FunctionId, Parameter, Storage, VariableId};
use crate::hlsl::types::Type;
use farpixel_lanes::ir::Value;

impl Lowerer<'_> {
    /// A place for a variable. One that is never assigned to needs no `Var`.
    pub(super) fn holding(&mut self, id: VariableId, values: Vec<Value>) -> StoragePlace {
        let (b, variable) = (self.b, &self.module.variables[id]);
        let extent = variable.ty.extent();
        // With no recursion, a declaration's last array is dead by the time it makes another.
        let memory = (extent.has_array && extent.objects == 0)
            .then(|| *self.memories.entry(id).or_insert_with(|| b.local_memory(values.len())));
        StoragePlace::of_array(b.array(values, variable.is_written, memory.flatten()))
    }

    /// A place for a variable that starts with this value; the value's own, if neither can change.
    pub(super) fn starting_as(
        &mut self,
        id: VariableId,
        value: &Expr,
        is_parameter: bool,
    ) -> Result<StoragePlace> {
        let source = self.place(value)?;
        if !self.module.variables[id].is_written {
            if !source.can_change() {
                return Ok(source);
            }
            // An argument seldom changes while its function runs.
            if is_parameter
                && let Some(copy) = self.shared_copy(&source, &value.ty, false, value.span)?
            {
                return Ok(copy);
            }
        }
        let values = self.load(&source, &value.ty, value.span)?;
        Ok(self.holding(id, values))
    }

    /// A place for an `out` or `inout` parameter. `types` are the target's, the argument's and its own.
    fn copied_in(
        &mut self,
        parameter: &Parameter,
        target: &StoragePlace,
        types: [&Type; 3],
        span: SourceSpan,
    ) -> Result<StoragePlace> {
        let ([from, _, ty], id) = (types, parameter.variable);
        if !parameter.copies_in {
            return Ok(self.holding(id, self.zeros(ty.size())));
        }
        let is_whole =
            target.in_array(from).is_some_and(|(array, words)| words.len() == array.words());
        if is_whole
            && types == [ty; 3]
            && let Some(copy) =
                self.shared_copy(target, ty, self.module.variables[id].is_written, span)?
        {
            return Ok(copy);
        }
        let values = self.load(target, from, span)?;
        Ok(self.holding(id, self.convert_through(values, types, span)?))
    }

    pub(super) fn initialize_globals(&mut self) -> Result<()> {
        for (id, variable) in self.module.variables.iter().enumerate() {
            let (ty, span) = (&variable.ty, variable.span);
            match &variable.storage {
                // It is refused only if it is used.
                _ if double_free(ty.innermost(), span).is_err() => {}
                Storage::Static(_) if (1..ty.size()).contains(&ty.extent().objects) => {
                    bail!(span, "a static struct cannot hold both objects and numbers")
                }
                Storage::Static(initializer) => self.declare(id, initializer.as_ref())?,
                // As under fxc's /Gec, a shader that assigns to a uniform changes its own copy.
                Storage::Uniform(_) if variable.is_written => {
                    self.declare(id, Some(&Expr::new(span, ty.clone(), ExprKind::Variable(id))))?;
                }
                _ => {}
            }
        }
        Ok(())
    }

    pub(super) fn declare(&mut self, id: VariableId, initializer: Option<&Expr>) -> Result<()> {
        let variable = &self.module.variables[id];
        let place = match initializer {
            _ if variable.constant.is_some() => return Ok(()),
            Some(value) => self.starting_as(id, value, false)?,
            None => {
                self.charge(variable.ty.size(), variable.span)?;
                self.holding(id, self.zeros(variable.ty.size()))
            }
        };
        self.settle(id, place)
    }

    pub(super) fn call(
        &mut self,
        id: FunctionId,
        arguments: &[Argument],
        span: SourceSpan,
    ) -> Result<Vec<Value>> {
        let (mut places, mut copied_out) = (Vec::new(), Vec::new());
        for (parameter, argument) in self.module.functions[id].parameters.iter().zip(arguments) {
            let (variable, ty) =
                (parameter.variable, &self.module.variables[parameter.variable].ty);
            places.push(match argument {
                Argument::In(value) => self.starting_as(variable, value, true)?,
                Argument::Default(value) => self.starting_as(variable, value, true)?,
                Argument::Out(argument) => {
                    let inner = argument.beneath_cast();
                    let target = self.place(inner)?;
                    let own =
                        self.copied_in(parameter, &target, [&inner.ty, &argument.ty, ty], span)?;
                    copied_out.push((own.clone(), target, [ty, &argument.ty, &inner.ty]));
                    own
                }
            });
        }
        let result = self.inline(id, places, span)?;
        for (own, target, types) in copied_out {
            if self.copy_back(&own, &target, types[2], span)? {
                continue;
            }
            let values = self.load(&own, types[0], span)?;
            self.store(&target, types[2], &self.convert_through(values, types, span)?, span)?;
        }
        Ok(result)
    }

    fn convert_through(
        &self,
        values: Vec<Value>,
        types: [&Type; 3],
        span: SourceSpan,
    ) -> Result<Vec<Value>> {
        let mut steps = types.array_windows().filter(|[from, to]| from != to);
        steps.try_fold(values, |values, [from, to]| self.convert(&values, from, to, span))
    }

    /// Lowers a function's body with its parameters in these places, and gives its result.
    pub(super) fn inline(
        &mut self,
        id: FunctionId,
        parameters: Vec<StoragePlace>,
        span: SourceSpan,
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
        for (parameter, place) in function.parameters.iter().zip(parameters) {
            self.settle(parameter.variable, place)?;
        }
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
