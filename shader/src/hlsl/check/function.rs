//! Declares and defines functions, and picks the entry point.

use super::checker::{Body, Checker};
use super::scope::{ScopeId, Symbol};
use super::statement::can_end;
use super::type_spec::{Qualified, varying};
use crate::features;
use crate::hlsl::ast::{self, Modifiers, Name};
use crate::hlsl::diagnostic::{Result, SourceSpan, bail};
use crate::hlsl::hir::{self, Function, FunctionId, Parameter, Statement, Storage, Uniform};
use crate::hlsl::limits;
use crate::hlsl::types::{Object, SignatureUse, Type};
use std::rc::Rc;

/// The cost taken for a function that is called before it is defined.
const UNSEEN_OPERATIONS: usize = 1000;

/// A function whose header is checked.
pub struct Declared {
    id: FunctionId,
    /// The namespace or struct that it belongs to.
    scope: ScopeId,
}

impl<'a> Checker<'a> {
    pub(super) fn declare_function(&mut self, source: &'a ast::Function<'a>) -> Result<Declared> {
        let scope = self.scopes.qualifier(&source.path)?.unwrap_or(self.scopes.current);
        let mut function = self.within(scope, |checker| checker.header(source))?;
        let Name { text: name, span } = source.path.name;
        let overloads = self.scopes.overloads(scope, name).clone();
        self.budget.charge(overloads.len() * function.parameters.len(), span)?;
        let variables = &self.module.variables;
        let signature = |function: &Function| -> Vec<_> {
            let parameters = function.parameters[usize::from(function.is_method)..].iter();
            parameters.map(|it| (&variables[it.variable].ty, it.copies_in, it.copies_out)).collect()
        };
        let own = signature(&function);
        let Some(id) =
            overloads.iter().copied().find(|&id| signature(&self.module.functions[id]) == own)
        else {
            if overloads.len() == limits::OVERLOADS {
                return Err(span.past_limit(limits::OVERLOADS, "functions of one name"));
            }
            let id = self.module.functions.len();
            self.module.functions.push(function);
            self.scopes.overloads(scope, name).push(id);
            return Ok(Declared { id, scope });
        };
        let earlier = &mut self.module.functions[id];
        if earlier.result != function.result {
            bail!(span, "`{name}` was declared before to return `{}`", earlier.result);
        }
        if source.body.is_some() {
            if earlier.body.is_some() {
                bail!(span, "`{name}` is already defined with these parameters");
            }
            if function.is_method && !earlier.is_method {
                function.parameters.remove(0);
                function.is_method = false;
            }
            for (new, old) in
                function.parameters.iter_mut().rev().zip(earlier.parameters.iter().rev())
            {
                new.default_value = new.default_value.take().or(old.default_value.clone());
            }
            *earlier = function;
        }
        Ok(Declared { id, scope })
    }

    fn header(&mut self, source: &'a ast::Function<'a>) -> Result<Function> {
        let Name { text: name, span } = source.path.name;
        let Qualified { ty: result, modifiers, row_major } = self.resolve(&source.result)?;
        if modifiers.any(Modifiers::UNIFORM | Modifiers::IN | Modifiers::OUT | Modifiers::TYPEDEF)
            || source.bindings.pack_offset.is_some()
        {
            bail!(
                span,
                "a function cannot be `uniform`, `in`, `out` or a typedef, or have a packoffset"
            );
        }
        for argument in source.attributes.iter().flat_map(|attribute| &attribute.arguments) {
            self.expression(argument)?;
        }
        let mut parameters = Vec::new();
        let owner =
            self.scopes.owner(self.scopes.current).filter(|_| !modifiers.any(Modifiers::STATIC));
        if let Some(owner) = &owner {
            let variable = self.add_variable(
                Name { text: "this", span },
                Type::Struct(owner.clone()),
                Storage::Local,
                false,
            );
            let (varying, default_value) = (SignatureUse::default(), None);
            parameters.push(Parameter {
                variable,
                copies_in: true,
                copies_out: false,
                is_uniform: false,
                row_major,
                varying,
                default_value,
            });
        }
        for (spec, declarator) in &source.parameters {
            let parameter = self.parameter(spec, declarator)?;
            if parameter.default_value.is_none()
                && parameters.last().is_some_and(|it| it.default_value.is_some())
            {
                bail!(
                    declarator.path.name.span,
                    "this parameter needs a default value, as the one before it has one"
                );
            }
            parameters.push(parameter);
        }
        Ok(Function {
            name: name.to_owned(),
            span,
            result,
            result_row_major: row_major,
            result_varying: varying(modifiers, source.bindings.semantic, span)?,
            parameters,
            is_method: owner.is_some(),
            early_depth_stencil: source
                .attributes
                .iter()
                .any(|it| it.name.text.eq_ignore_ascii_case("earlydepthstencil")),
            body: None,
            // Until its body is seen, assume what makes a loop around a call to it work.
            cost: hir::UnrollCost {
                operations: UNSEEN_OPERATIONS,
                indexes_objects: self.has_object_arrays,
                ..hir::UnrollCost::default()
            },
        })
    }

    fn parameter(
        &mut self,
        spec: &'a ast::TypeSpec<'a>,
        declarator: &'a ast::Declarator<'a>,
    ) -> Result<Parameter> {
        let Qualified { ty, modifiers, row_major } = self.resolve(spec)?;
        let (name, span) = (declarator.path.name, declarator.path.name.span);
        let (ty, default_value) = self.initialized(&ty, declarator)?;
        let copies_out = modifiers.any(Modifiers::OUT);
        let is_const_output = modifiers.any(Modifiers::CONST) && !modifiers.any(Modifiers::IN);
        if copies_out
            && (modifiers.any(Modifiers::UNIFORM) || is_const_output || default_value.is_some())
        {
            bail!(
                span,
                "an `out` parameter cannot be `uniform` or `const`, or have a default value"
            );
        }
        if modifiers.any(Modifiers::STATIC | Modifiers::EXTERN | Modifiers::TYPEDEF)
            || declarator.bindings.pack_offset.is_some()
        {
            bail!(
                span,
                "a parameter cannot be `static`, `extern` or a typedef, or have a packoffset"
            );
        }
        let variable = self.add_variable(name, ty, Storage::Local, modifiers.any(Modifiers::CONST));
        self.module.variables[variable].is_written = copies_out;
        Ok(Parameter {
            variable,
            copies_in: !copies_out || modifiers.any(Modifiers::IN),
            copies_out,
            is_uniform: modifiers.any(Modifiers::UNIFORM),
            row_major,
            varying: varying(modifiers, declarator.bindings.semantic, span)?,
            default_value: default_value.map(Rc::new),
        })
    }

    pub(super) fn define_function(
        &mut self,
        source: &'a ast::Function<'a>,
        Declared { id, scope }: Declared,
    ) -> Result<()> {
        let Some(statements) = &source.body else { return Ok(()) };
        let function = &self.module.functions[id];
        let this = function.parameters.first().filter(|_| function.is_method).map(|it| it.variable);
        let body = Body { result: Some(function.result.clone()), this, ..Body::default() };
        let outer = std::mem::replace(&mut self.body, body);
        let checked = self.within(scope, |checker| {
            checker.scoped(|checker| checker.function_body(id, source, statements))
        });
        let function = &mut self.module.functions[id];
        function.cost = std::mem::replace(&mut self.body, outer).cost;
        function.body = match checked {
            Err(fault) if !fault.unsupported => return Err(fault),
            Ok(body) if function.result != Type::Void && can_end(&body) => {
                let message =
                    format!("`{}` can reach its end without returning a value", function.name);
                Some(Err(function.span.error(message)))
            }
            checked => Some(checked),
        };
        Ok(())
    }

    fn function_body(
        &mut self,
        id: FunctionId,
        source: &'a ast::Function<'a>,
        statements: &'a [ast::Statement<'a>],
    ) -> Result<Vec<Statement>> {
        let span = source.path.name.span;
        if let Some(this) = self.body.this {
            self.scopes.declare(Name { text: "this", span }, Symbol::Variable(this))?;
        }
        for ((spec, declarator), parameter) in
            source.parameters.iter().rev().zip(self.module.functions[id].parameters.iter().rev())
        {
            if spec.modifiers.any(Modifiers::PRIMITIVE) {
                return Err(spec.span.unsupported(features::GEOMETRY));
            }
            self.scopes.declare(declarator.path.name, Symbol::Variable(parameter.variable))?;
        }
        for ast::Attribute { name, .. } in &source.attributes {
            match name.text.to_ascii_lowercase().as_str() {
                "maxvertexcount" => return Err(name.span.unsupported(features::GEOMETRY)),
                "patchconstantfunc" => return Err(name.span.unsupported(features::TESSELLATION)),
                "clipplanes" => {
                    return Err(name
                        .span
                        .unsupported("[clipplanes]; write SV_ClipDistance instead"));
                }
                _ => {}
            }
        }
        self.statements(statements)
    }

    /// Picks the last definition of the name, and makes uniforms of its `uniform` parameters.
    pub(super) fn choose_entry_point(&mut self, name: &'a str) -> Result<()> {
        let functions = &self.module.functions;
        let defined =
            self.scopes.entry_points(name).iter().rfind(|&&id| functions[id].body.is_some());
        let Some(&id) = defined.filter(|&&id| !functions[id].is_method) else {
            let has_semantics = |it: &&Function| {
                it.result_varying.semantic.is_some()
                    || it.parameters.iter().any(|it| it.varying.semantic.is_some())
                    || matches!(&it.result, Type::Struct(result) if result.fields.iter().any(|field| field.varying.semantic.is_some()))
            };
            let likely: Vec<_> =
                functions.iter().filter(has_semantics).map(|it| it.name.as_str()).take(8).collect();
            let hint = if likely.is_empty() {
                String::new()
            } else {
                format!("; the source has {}", likely.join(", "))
            };
            bail!(SourceSpan::NOWHERE, "the entry point `{name}` is not defined{hint}");
        };
        self.module.entry_point = id;
        for parameter in self.module.functions[id].parameters.clone() {
            let variable = &self.module.variables[parameter.variable];
            let (name, span, ty) = (variable.name.clone(), variable.span, variable.ty.clone());
            if let Some(Object::Unsupported { feature, .. }) = ty.innermost().object() {
                return Err(span.unsupported(feature));
            }
            if ty.has_objects() && parameter.copies_out {
                bail!(span, "an entry point cannot output a texture or a sampler");
            }
            if parameter.is_uniform || ty.has_objects() {
                let default_value =
                    parameter.default_value.map(|it| self.evaluate(&it)).transpose()?.flatten();
                let uniform = Uniform {
                    buffer: hir::PARAMETERS,
                    row_major: parameter.row_major,
                    default_value,
                    ..Uniform::default()
                };
                let source = self.add_variable(
                    Name { text: &name, span },
                    ty,
                    Storage::Uniform(uniform),
                    false,
                );
                self.module.buffers[hir::PARAMETERS]
                    .variables
                    .extend(parameter.is_uniform.then_some(source));
                self.module.uniform_arguments.push((parameter.variable, source));
            }
        }
        Ok(())
    }
}
