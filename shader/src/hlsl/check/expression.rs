//! Checks expressions: names, members, indices, conversions and constructors.

use super::checker::{Checker, Event};
use super::declaration::zero;
use super::scope::Symbol;
use crate::features;
use crate::hlsl::ast::{self, Name};
use crate::hlsl::diagnostic::{Result, SourceSpan, bail};
use crate::hlsl::hir::{Expr, ExprKind, Storage, VariableId};
use crate::hlsl::types::{Base, NumericShape, Object, Type, components_convert};
use std::rc::Rc;

/// The components that a swizzle such as `zyx` or `_m01_m10` names.
fn swizzle(text: &str, shape: NumericShape) -> Option<Vec<usize>> {
    let (rows, columns) = (shape.rows(), shape.columns());
    let components: Vec<_> = if shape.is_matrix() {
        let (separator, first) = if text.starts_with("_m") { ("_m", b'0') } else { ("_", b'1') };
        let component = |digits: &str| match *digits.as_bytes() {
            [row, column] => {
                let (row, column) =
                    (usize::from(row.checked_sub(first)?), usize::from(column.checked_sub(first)?));
                (row < rows && column < columns).then_some(row * columns + column)
            }
            _ => None,
        };
        text.strip_prefix(separator)?.split(separator).map(component).collect::<Option<_>>()?
    } else {
        let named = |letters: &str| {
            text.chars().map(|letter| letters[..columns].find(letter)).collect::<Option<_>>()
        };
        named("xyzw").or_else(|| named("rgba"))?
    };
    (components.len() <= 4).then_some(components)
}

impl<'a> Checker<'a> {
    pub(super) fn expression_as(&mut self, source: &'a ast::Expr<'a>, ty: &Type) -> Result<Expr> {
        let value = self.expression(source)?;
        self.convert(value, ty)
    }

    pub(super) fn expressions(&mut self, source: &'a [ast::Expr<'a>]) -> Result<Vec<Expr>> {
        source.iter().map(|expression| self.expression(expression)).collect()
    }

    pub(super) fn expression(&mut self, source: &'a ast::Expr<'a>) -> Result<Expr> {
        use ast::ExprKind as Compilation;
        let span = source.span;
        self.budget.charge(self.scopes.lookup_cost(), span)?;
        match &source.kind {
            Compilation::Literal(base, bits) => {
                Ok(Expr::new(span, Type::vector(*base, 1), ExprKind::Literal(*bits)))
            }
            Compilation::String => Ok(zero(span, Type::Object(Rc::new(Object::Inert("string"))))),
            Compilation::EffectState(word) => {
                bail!(span, "`{word}` can only initialize a global object of its own kind")
            }
            Compilation::List(_) => bail!(span, "a list in braces can only be an initializer"),
            Compilation::Path(path) => self.named_value(path),
            Compilation::Prefix(operator, operand) => self.prefix(operator, operand, span),
            Compilation::Postfix(operator, operand) => self.step(operator, operand, true, span),
            Compilation::Binary(operator, operands) => {
                let (left, right) =
                    (self.expression(&operands[0])?, self.expression(&operands[1])?);
                self.binary(operator, left, right, span)
            }
            Compilation::Assign(operator, operands) => {
                let (target, value) =
                    (self.expression(&operands[0])?, self.expression(&operands[1])?);
                self.assign(operator, target, value, false, span)
            }
            Compilation::Comma(operands) => {
                let (first, last) =
                    (self.expression(&operands[0])?, self.expression(&operands[1])?);
                Ok(Expr::new(span, last.ty.clone(), ExprKind::Sequence(Box::new([first, last]))))
            }
            Compilation::Conditional(operands) => self.conditional(operands, span),
            Compilation::Index(operands) => self.index(&operands[0], &operands[1], span),
            Compilation::Member(whole, name) => {
                let whole = self.expression(whole)?;
                self.part(whole, *name)
            }
            Compilation::Call(path, arguments) => self.call(path, arguments),
            Compilation::MethodCall(object, name, arguments) => {
                self.method_call(object, *name, arguments)
            }
            Compilation::Construct(spec, arguments) => {
                let (ty, arguments) = (self.resolve(spec)?.ty, self.expressions(arguments)?);
                if ty.numeric().is_none() {
                    bail!(span, "`{ty}` has no constructor; use a cast or an initializer");
                }
                self.construct(ty, arguments, span)
            }
            Compilation::Cast(spec, lengths, operand) => {
                let (ty, value) = (self.cast_type(spec, lengths)?, self.expression(operand)?);
                self.budget.charge(ty.extent().weight + value.ty.extent().weight, span)?;
                if ty != Type::Void && !value.ty.casts_to(&ty) {
                    bail!(span, "cannot cast `{}` to `{ty}`", value.ty);
                }
                Ok(converted(value, ty))
            }
        }
    }

    /// Applies an implicit conversion.
    pub(super) fn convert(&self, value: Expr, ty: &Type) -> Result<Expr> {
        if !self.converts(&value, ty)? {
            bail!(value.span, "cannot convert `{}` to `{ty}`", value.ty);
        }
        Ok(converted(value, ty.clone()))
    }

    pub(super) fn converts(&self, value: &Expr, ty: &Type) -> Result<bool> {
        if value.ty != *ty {
            if let Some(Object::Unsupported { feature: features::INTERFACES, .. }) =
                ty.innermost().object()
            {
                return Err(value.span.unsupported(features::INTERFACES));
            }
            self.budget.charge(ty.extent().weight + value.ty.extent().weight, value.span)?;
        }
        Ok(value.ty.converts_to(ty))
    }

    pub(super) fn construct(&self, ty: Type, parts: Vec<Expr>, span: SourceSpan) -> Result<Expr> {
        let (needed, given) = (ty.size(), parts.iter().map(|part| part.ty.size()).sum::<usize>());
        if given != needed || parts.is_empty() {
            bail!(span, "`{ty}` has {needed} components, but {given} are given");
        }
        self.budget.charge(ty.extent().weight, span)?;
        let (components, mut at) = (ty.components(), 0);
        for part in &parts {
            self.budget.charge(part.ty.extent().weight, span)?;
            if part.ty == Type::Void
                || !components_convert(&part.ty.components(), &components[at..])
            {
                bail!(part.span, "`{}` does not fit this place in `{ty}`", part.ty);
            }
            at += part.ty.size();
        }
        Ok(Expr::new(span, ty, ExprKind::Construct(parts)))
    }

    pub(super) fn variable(&mut self, id: VariableId, span: SourceSpan) -> Result<Expr> {
        let variable = &self.module.variables[id];
        if let Storage::GroupShared = variable.storage {
            return Err(span.unsupported(features::COMPUTE));
        }
        self.body.events.push(Event::Read(id));
        let value = Expr::new(span, variable.ty.clone(), ExprKind::Variable(id));
        Ok(Expr { is_constant: variable.constant.is_some(), ..value })
    }

    fn named_value(&mut self, path: &ast::Path<'a>) -> Result<Expr> {
        let Name { text, span } = path.name;
        match (self.scopes.symbol(path)?.cloned(), self.body.this) {
            (Some(Symbol::Variable(id) | Symbol::Counter(id)), _) => self.variable(id, span),
            (Some(Symbol::Field(_)), Some(this)) => {
                let this = self.variable(this, span)?;
                self.part(this, path.name)
            }
            (Some(_), _) => bail!(span, "`{text}` is not a value here"),
            (None, _) => bail!(span, "`{text}` is not declared"),
        }
    }

    fn part(&mut self, whole: Expr, Name { text, span }: Name<'a>) -> Result<Expr> {
        match whole.ty.clone() {
            Type::Numeric(base, shape) => {
                if let Some(components) = swizzle(text, shape) {
                    let ty = Type::vector(base, components.len());
                    return Ok(Expr::new(span, ty, ExprKind::Swizzle(Box::new(whole), components)));
                }
            }
            Type::Struct(definition) => match self.scopes.symbol_in(Some(definition.id), text) {
                Some(&Symbol::Field(index)) => {
                    return Ok(Expr::new(
                        span,
                        definition.fields[index].ty.clone(),
                        ExprKind::Field(Box::new(whole), index),
                    ));
                }
                Some(&Symbol::Variable(id)) => return self.variable(id, span),
                _ => {}
            },
            Type::Array(_, length) if text == "Length" => {
                return Ok(Expr::new(span, Type::UINT, ExprKind::Literal(length)));
            }
            Type::Object(_) => return self.resource_member(whole, text, span),
            _ => {}
        }
        bail!(span, "`{}` has no member `{text}`", whole.ty)
    }

    fn index(
        &mut self,
        whole: &'a ast::Expr<'a>,
        index: &'a ast::Expr<'a>,
        span: SourceSpan,
    ) -> Result<Expr> {
        // `texture.mips[level][position]` and `texture.sample[index][position]`.
        let whole = if let ast::ExprKind::Index(inner) = &whole.kind
            && let ast::ExprKind::Member(owner, name @ Name { text: "mips" | "sample", .. }) =
                &inner[0].kind
        {
            let (owner, level) = (self.expression(owner)?, self.expression(&inner[1])?);
            if owner.ty.object().is_some() {
                let position = self.expression(index)?;
                return self.resource_element(owner, position, Some(level), span);
            }
            let member = self.part(owner, *name)?;
            self.element(member, level, whole.span)?
        } else {
            self.expression(whole)?
        };
        let index = self.expression(index)?;
        self.element(whole, index, span)
    }

    fn element(&mut self, whole: Expr, index: Expr, span: SourceSpan) -> Result<Expr> {
        let ty = match whole.ty {
            Type::Array(ref element, _) => (**element).clone(),
            Type::Numeric(base, NumericShape::Matrix(_, columns)) => {
                Type::Numeric(base, NumericShape::Vector(columns))
            }
            Type::Numeric(base, NumericShape::Vector(_)) => Type::vector(base, 1),
            Type::Object(_) => return self.resource_element(whole, index, None, span),
            ref other => bail!(span, "`{other}` cannot be indexed"),
        };
        let Type::Numeric(base, NumericShape::Scalar) = index.ty else {
            bail!(index.span, "an index must be a scalar, not `{}`", index.ty);
        };
        let index = converted(index, if base == Base::Uint { Type::UINT } else { Type::INT });
        if !index.is_constant {
            let root = whole.root().map(|root| &self.module.variables[root]);
            let is_in_memory = root.is_some_and(|it| {
                it.constant.is_some() || matches!(it.storage, Storage::Uniform(_))
            });
            self.body.cost.indexes_registers |= !is_in_memory || whole.ty.numeric().is_some();
            self.body.cost.indexes_objects |= ty.has_objects();
        }
        Ok(Expr::new(span, ty, ExprKind::Index(Box::new([whole, index]))))
    }

    /// Why an expression cannot be assigned to, if it cannot.
    pub(super) fn why_read_only(&self, target: &Expr) -> Option<String> {
        match &target.kind {
            ExprKind::Variable(id) => {
                let variable = &self.module.variables[*id];
                variable.is_const.then(|| format!("`{}` is constant", variable.name))
            }
            ExprKind::Swizzle(_, picked)
                if (1..picked.len()).any(|at| picked[..at].contains(&picked[at])) =>
            {
                Some("its swizzle names a component twice".to_owned())
            }
            ExprKind::Field(whole, _) | ExprKind::Swizzle(whole, _) => self.why_read_only(whole),
            ExprKind::Index(operands) if operands[0].ty.object().is_none() => {
                self.why_read_only(&operands[0])
            }
            ExprKind::Convert(whole) if whole.ty.is_viewed_as(&target.ty) => {
                self.why_read_only(whole)
            }
            _ => Some("it is not a variable".to_owned()),
        }
    }

    /// Notes that an expression is assigned to.
    pub(super) fn write_to(&mut self, target: &Expr) -> Result<()> {
        if let Some(reason) = self.why_read_only(target) {
            bail!(target.span, "cannot assign to this: {reason}");
        }
        if let Some(root) = target.root() {
            self.module.variables[root].is_written = true;
            self.body.events.push(Event::Write(root));
        }
        Ok(())
    }
}

/// Applies a conversion that is known to be allowed.
pub fn converted(value: Expr, ty: Type) -> Expr {
    if value.ty == ty {
        value
    } else {
        Expr::new(value.span, ty, ExprKind::Convert(Box::new(value)))
    }
}
