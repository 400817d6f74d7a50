//! Declares variables and typedefs, and checks initializers.

use super::checker::{Checker, Event};
use super::scope::Symbol;
use super::type_spec::{Qualified, array};
use crate::hlsl::ast::{self, Declaration, Declarator, Modifiers, Name};
use crate::hlsl::diagnostic::{Result, SourceSpan, bail};
use crate::hlsl::hir::{DeclaredVariable, Expr, ExprKind, Statement, Storage, VariableId};
use crate::hlsl::types::{Object, Type};

impl<'a> Checker<'a> {
    pub(super) fn add_variable(
        &mut self,
        name: Name,
        ty: Type,
        storage: Storage,
        is_const: bool,
    ) -> VariableId {
        let Name { text, span } = name;
        let name =
            if let Storage::Local = storage { text.to_owned() } else { self.scopes.qualify(text) };
        self.module.variables.push(DeclaredVariable {
            name,
            span,
            ty,
            storage,
            is_const,
            is_written: false,
            constant: None,
        });
        self.module.variables.len() - 1
    }

    /// Resolves a declaration's type. `None` if it was a typedef, which needs no more.
    fn declared_type(&mut self, declaration: &'a Declaration<'a>) -> Result<Option<Qualified>> {
        let (qualified, span) = (self.resolve(&declaration.ty)?, declaration.ty.span);
        let modifiers = qualified.modifiers;
        if modifiers.any(Modifiers::IN | Modifiers::OUT) {
            bail!(span, "only a parameter can be `in` or `out`");
        }
        if modifiers.any(Modifiers::STATIC) && modifiers.any(Modifiers::UNIFORM | Modifiers::EXTERN)
        {
            bail!(span, "a `static` variable cannot be `uniform` or `extern`");
        }
        if !modifiers.any(Modifiers::TYPEDEF) {
            return Ok(Some(qualified));
        }
        let mut carried =
            modifiers.only(Modifiers::CONST | Modifiers::ROW_MAJOR | Modifiers::COLUMN_MAJOR);
        if qualified.row_major && qualified.ty.innermost().shape().is_matrix() {
            carried = carried | Modifiers::ROW_MAJOR;
        }
        for Declarator { path, lengths, initializer, .. } in &declaration.declarators {
            if initializer.is_some()
                || modifiers.any(Modifiers::STATIC | Modifiers::UNIFORM | Modifiers::EXTERN)
            {
                bail!(path.name.span, "a typedef takes no initializer and no storage class");
            }
            let ty = self.with_lengths(qualified.ty.clone(), lengths, path.name.span)?;
            self.scopes.declare(path.name, Symbol::Alias(ty, carried))?;
        }
        Ok(None)
    }

    pub(super) fn global_declaration(&mut self, declaration: &'a Declaration<'a>) -> Result<()> {
        let Some(qualified) = self.declared_type(declaration)? else { return Ok(()) };
        for declarator in &declaration.declarators {
            let (name, modifiers) = (declarator.path.name, qualified.modifiers);
            let (ty, initializer) = self.initialized(&qualified.ty, declarator)?;
            let variable = if !declarator.path.qualifiers.is_empty() {
                self.define_static_member(&declarator.path, &ty, initializer)?;
                continue;
            } else if modifiers.any(Modifiers::GROUP_SHARED) {
                self.add_variable(name, ty, Storage::GroupShared, false)
            } else if modifiers.any(Modifiers::STATIC) {
                self.add_static(name, ty, modifiers, initializer)?
            } else {
                self.add_uniform(declarator, Qualified { ty, ..qualified }, initializer)?
            };
            self.scopes.declare(name, Symbol::Variable(variable))?;
        }
        Ok(())
    }

    fn add_static(
        &mut self,
        name: Name,
        ty: Type,
        modifiers: Modifiers,
        initializer: Option<Expr>,
    ) -> Result<VariableId> {
        let variable =
            self.add_variable(name, ty, Storage::Static(None), modifiers.any(Modifiers::CONST));
        self.note_constant(variable, initializer.as_ref())?;
        self.module.variables[variable].storage = Storage::Static(initializer);
        Ok(variable)
    }

    /// `static const float Light::range = 2;`
    fn define_static_member(
        &mut self,
        path: &ast::Path<'a>,
        ty: &Type,
        initializer: Option<Expr>,
    ) -> Result<()> {
        let variables = &self.module.variables;
        match self.scopes.symbol(path)? {
            Some(&Symbol::Variable(id))
                if matches!(variables[id].storage, Storage::Static(None))
                    && variables[id].ty == *ty =>
            {
                self.note_constant(id, initializer.as_ref())?;
                self.module.variables[id].storage = Storage::Static(initializer);
                Ok(())
            }
            _ => bail!(
                path.name.span,
                "`{}` is not an undefined static member of this type",
                path.name.text
            ),
        }
    }

    fn note_constant(&mut self, variable: VariableId, initializer: Option<&Expr>) -> Result<()> {
        if let Some(value) =
            initializer.filter(|it| it.is_constant && self.module.variables[variable].is_const)
        {
            self.module.variables[variable].constant = self.evaluate(value)?.map(Into::into);
        }
        Ok(())
    }

    /// `symbol` says whether they are a `for` loop's counters or plain variables.
    pub(super) fn local_declaration(
        &mut self,
        declaration: &'a Declaration<'a>,
        symbol: fn(VariableId) -> Symbol,
    ) -> Result<Statement> {
        let mut statements = Vec::new();
        let Some(Qualified { ty, modifiers, .. }) = self.declared_type(declaration)? else {
            return Ok(Statement::Block(statements));
        };
        if modifiers.any(Modifiers::UNIFORM | Modifiers::EXTERN | Modifiers::GROUP_SHARED) {
            bail!(
                declaration.ty.span,
                "a local variable cannot be `uniform`, `extern` or `groupshared`"
            );
        }
        for declarator in &declaration.declarators {
            let (name, is_const) = (declarator.path.name, modifiers.any(Modifiers::CONST));
            let (ty, initializer) = self.initialized(&ty, declarator)?;
            if declarator.bindings.pack_offset.is_some() || !declarator.path.qualifiers.is_empty() {
                bail!(name.span, "a local variable takes no packoffset and no qualified name");
            }
            if let Some(Object::Unsupported { feature, .. }) = ty.innermost().object() {
                return Err(name.span.unsupported(feature));
            }
            let variable = if modifiers.any(Modifiers::STATIC) {
                self.add_static(name, ty, modifiers, initializer)?
            } else if is_const && initializer.is_none() {
                bail!(name.span, "the constant `{}` needs a value", name.text);
            } else {
                let variable = self.add_variable(name, ty, Storage::Local, is_const);
                self.note_constant(variable, initializer.as_ref())?;
                self.body.events.push(Event::Write(variable));
                statements.push(Statement::Declare(variable, initializer));
                variable
            };
            self.scopes.declare(name, symbol(variable))?;
        }
        Ok(Statement::Block(statements))
    }

    /// A declarator's whole type, and its initializer as that type.
    pub(super) fn initialized(
        &mut self,
        base: &Type,
        declarator: &'a Declarator<'a>,
    ) -> Result<(Type, Option<Expr>)> {
        let span = declarator.path.name.span;
        let (is_unsized, lengths) = match &declarator.lengths[..] {
            [None, inner @ ..] if declarator.initializer.is_some() => (true, inner),
            lengths => (false, lengths),
        };
        let mut ty = self.with_lengths(base.clone(), lengths, span)?;
        let Some(initializer) = &declarator.initializer else { return Ok((ty, None)) };
        if !is_unsized && !matches!(initializer.kind, ast::ExprKind::List(_)) {
            let value = self.initial_value(initializer, &ty)?;
            return Ok((ty.clone(), Some(self.convert(value, &ty)?)));
        }
        let mut parts = Vec::new();
        self.flatten(initializer, &ty, &mut parts)?;
        if is_unsized {
            let (given, each) = (parts.iter().map(|part| part.ty.size()).sum::<usize>(), ty.size());
            if given == 0 || !given.is_multiple_of(each) {
                bail!(initializer.span, "{given} components do not fill an array of `{ty}`");
            }
            ty = array(ty, given / each, span)?;
        }
        Ok((ty.clone(), Some(self.construct(ty, parts, initializer.span)?)))
    }

    /// Braces inside an initializer mean nothing.
    fn flatten(
        &mut self,
        initializer: &'a ast::Expr<'a>,
        ty: &Type,
        into: &mut Vec<Expr>,
    ) -> Result<()> {
        match &initializer.kind {
            ast::ExprKind::List(items) => {
                items.iter().try_for_each(|item| self.flatten(item, ty, into))
            }
            _ => self.initial_value(initializer, ty.innermost()).map(|value| into.push(value)),
        }
    }

    /// An expression, or for a global object the state that an effect would give it.
    fn initial_value(&mut self, initializer: &'a ast::Expr<'a>, ty: &Type) -> Result<Expr> {
        let is_global = self.body.result.is_none();
        let fits = match (&initializer.kind, ty.object()) {
            (ast::ExprKind::EffectState("NULL"), Some(_)) => true,
            (ast::ExprKind::EffectState("sampler_state"), Some(Object::Sampler { .. })) => {
                is_global
            }
            (ast::ExprKind::EffectState(_), Some(Object::Inert(name))) => {
                is_global && name.ends_with("Shader")
            }
            _ => false,
        };
        if fits { Ok(zero(initializer.span, ty.clone())) } else { self.expression(initializer) }
    }
}

pub fn zero(span: SourceSpan, ty: Type) -> Expr {
    Expr::new(span, ty, ExprKind::Literal(0))
}
