//! Checks calls to the user's functions, and chooses among overloads.

use super::checker::{Checker, Event};
use super::scope::Symbol;
use crate::hlsl::ast::{self, Name};
use crate::hlsl::diagnostic::{Result, SourceSpan, bail};
use crate::hlsl::hir::{Argument, Expr, ExprKind, FunctionId, Parameter};
use crate::hlsl::types::{Base, Type};

/// What a conversion does to an argument, from the mildest up.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Change {
    Broadcast,
    Promotion,
    Signedness,
    Narrowing,
    Kind,
    Truncation,
}

fn changes(from: &Type, to: &Type) -> impl Iterator<Item = Change> + use<> {
    let of_size = match from.size().cmp(&to.size()) {
        std::cmp::Ordering::Less => Some(Change::Broadcast),
        std::cmp::Ordering::Equal => None,
        std::cmp::Ordering::Greater => Some(Change::Truncation),
    };
    let of_base = match (from, to) {
        (Type::Numeric(from, _), Type::Numeric(to, _)) => match (*from, *to) {
            _ if from == to => None,
            (Base::Int, Base::Uint) | (Base::Uint, Base::Int) => Some(Change::Signedness),
            (Base::Bool, _) | (_, Base::Bool) => Some(Change::Kind),
            _ if from.is_float() != to.is_float() => Some(Change::Kind),
            _ if from < to => Some(Change::Promotion),
            _ => Some(Change::Narrowing),
        },
        _ => (from != to).then_some(Change::Kind),
    };
    of_size.into_iter().chain(of_base)
}

/// `(float3, int)`, for a message.
pub fn describe(arguments: &[Expr]) -> String {
    let types: Vec<_> = arguments.iter().take(16).map(|argument| argument.ty.to_string()).collect();
    format!("({})", types.join(", "))
}

impl<'a> Checker<'a> {
    pub(super) fn call(
        &mut self,
        path: &ast::Path<'a>,
        arguments: &'a [ast::Expr<'a>],
    ) -> Result<Expr> {
        let (Name { text: name, span }, arguments) = (path.name, self.expressions(arguments)?);
        let candidates = self.scopes.functions_in(self.scopes.qualifier(path)?, name).to_vec();
        let Some(id) = self.choose(&candidates, &arguments, path.name)? else {
            let given = describe(&arguments);
            if path.qualifiers.iter().all(|it| it.text.is_empty())
                && let Some(call) = self.intrinsic(name, arguments, span)?
            {
                return Ok(call);
            }
            match self.scopes.symbol(path)? {
                _ if !candidates.is_empty() => bail!(span, "no `{name}` takes {given}"),
                Some(Symbol::Variable(_)) => bail!(span, "`{name}` is a variable, not a function"),
                _ => bail!(span, "the function `{name}` is not declared"),
            }
        };
        let object = match (self.module.functions[id].is_method, self.body.this) {
            (false, _) => None,
            (true, Some(this)) => Some(self.variable(this, span)?),
            (true, None) => bail!(span, "the method `{name}` needs an object"),
        };
        self.bind(id, object, arguments, span)
    }

    pub(super) fn method_call(
        &mut self,
        object: &'a ast::Expr<'a>,
        name: Name<'a>,
        arguments: &'a [ast::Expr<'a>],
    ) -> Result<Expr> {
        let (object, arguments) = (self.expression(object)?, self.expressions(arguments)?);
        let Type::Struct(definition) = &object.ty else {
            return self.resource_method(object, name, arguments);
        };
        let candidates = self.scopes.functions_in(Some(definition.id), name.text).to_vec();
        let Some(id) = self.choose(&candidates, &arguments, name)? else {
            bail!(
                name.span,
                "`{}` has no method `{}` that takes {}",
                object.ty,
                name.text,
                describe(&arguments)
            );
        };
        self.bind(id, self.module.functions[id].is_method.then_some(object), arguments, name.span)
    }

    fn written_parameters(&self, id: FunctionId) -> &[Parameter] {
        let function = &self.module.functions[id];
        &function.parameters[usize::from(function.is_method)..]
    }

    /// The changes that a call would make to its arguments, the worst first.
    fn fit(&self, id: FunctionId, arguments: &[Expr]) -> Result<Option<Vec<Change>>> {
        let Some((given, omitted)) = self.written_parameters(id).split_at_checked(arguments.len())
        else {
            return Ok(None);
        };
        if omitted.first().is_some_and(|parameter| parameter.default_value.is_none()) {
            return Ok(None);
        }
        let mut all = Vec::new();
        for (parameter, argument) in given.iter().zip(arguments) {
            let ty = &self.module.variables[parameter.variable].ty;
            self.budget.charge(1, argument.span)?;
            if !self.converts(argument, ty)?
                || (parameter.copies_out && argument.ty.size() != ty.size())
            {
                return Ok(None);
            }
            all.extend(changes(&argument.ty, ty));
        }
        all.sort_by(|a, b| b.cmp(a));
        Ok(Some(all))
    }

    fn choose(
        &self,
        candidates: &[FunctionId],
        arguments: &[Expr],
        name: Name,
    ) -> Result<Option<FunctionId>> {
        let mut fitting = Vec::new();
        for &id in candidates {
            fitting.extend(self.fit(id, arguments)?.map(|changes| (changes, id)));
        }
        fitting.sort();
        match &fitting[..] {
            [best, next, ..] if best.0 == next.0 => {
                bail!(
                    name.span,
                    "more than one `{}` fits {} equally well",
                    name.text,
                    describe(arguments)
                )
            }
            _ => Ok(fitting.first().map(|best| best.1)),
        }
    }

    fn bind(
        &mut self,
        id: FunctionId,
        object: Option<Expr>,
        arguments: Vec<Expr>,
        span: SourceSpan,
    ) -> Result<Expr> {
        let mut bound = Vec::new();
        if let Some(object) = object {
            let function = &self.module.functions[id];
            let this = &self.module.variables[function.parameters[0].variable];
            let may_write = this.is_written || function.body.is_none();
            let object = self.convert(object, &this.ty.clone())?;
            bound.push(if may_write && self.why_read_only(&object).is_none() {
                self.write_to(&object)?;
                Argument::Out(object)
            } else {
                Argument::In(object)
            });
        }
        let mut arguments = arguments.into_iter();
        for parameter in self.written_parameters(id).to_vec() {
            bound.extend(match arguments.next() {
                None => parameter.default_value.map(Argument::Default),
                Some(target) if parameter.copies_out => {
                    self.write_to(target.beneath_cast()).map(|()| Some(Argument::Out(target)))?
                }
                Some(value) => Some(Argument::In(
                    self.convert(value, &self.module.variables[parameter.variable].ty)?,
                )),
            });
        }
        let function = &self.module.functions[id];
        self.budget.charge(bound.len(), span)?;
        self.body.cost.add(function.cost);
        self.body.events.push(Event::Call);
        Ok(Expr::new(span, function.result.clone(), ExprKind::Call(id, bound)))
    }
}
