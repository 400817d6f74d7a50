//! Resolves types as written, and defines structs.

use super::checker::Checker;
use super::scope::Symbol;
use crate::features;
use crate::hlsl::ast::{self, Item, Lengths, Modifiers, Name, TypeKind, TypeSpec};
use crate::hlsl::diagnostic::{Result, SourceSpan, bail};
use crate::hlsl::layout::PackingRule;
use crate::hlsl::types::{Base, Extent, Field, NumericShape, Object, SignatureUse, Struct, Type};
use crate::hlsl::{limits, names};
use crate::{Dimension, Interpolation, Location};
use std::rc::Rc;

/// A type, with the modifiers written beside it and those of its typedef.
#[derive(Clone)]
pub struct Qualified {
    pub ty: Type,
    pub modifiers: Modifiers,
    pub row_major: bool,
}

/// The most bytes in an element of a structured buffer.
const STRUCTURE_BYTES: u32 = 2048;

fn object(object: Object) -> Type {
    Type::Object(Rc::new(object))
}

fn check_extent(extent: Extent, span: SourceSpan) -> Result<()> {
    if extent.depth > limits::TYPE_DEPTH {
        return Err(span.past_limit(limits::TYPE_DEPTH, "levels of arrays and structs"));
    }
    if extent.weight > limits::TYPE_COMPONENTS {
        return Err(span.past_limit(limits::TYPE_COMPONENTS, "components in one type"));
    }
    Ok(())
}

pub fn array(element: Type, length: usize, span: SourceSpan) -> Result<Type> {
    if !(1..=limits::ARRAY_LENGTH as usize).contains(&length) {
        bail!(span, "an array's length must be from 1 to {}", limits::ARRAY_LENGTH);
    }
    let ty = Type::Array(Rc::new(element), length as u32);
    check_extent(ty.extent(), span).map(|()| ty)
}

/// The semantic and the interpolation modifiers of a parameter or field.
pub fn varying(
    modifiers: Modifiers,
    semantic: Option<Name>,
    span: SourceSpan,
) -> Result<SignatureUse> {
    let smooth =
        Modifiers::LINEAR | Modifiers::CENTROID | Modifiers::NO_PERSPECTIVE | Modifiers::SAMPLE;
    if modifiers.any(Modifiers::NO_INTERPOLATION) && modifiers.any(smooth) {
        bail!(span, "`nointerpolation` goes with no other interpolation modifier");
    }
    let interpolations = [
        (Modifiers::NO_INTERPOLATION, Interpolation::Flat),
        (Modifiers::NO_PERSPECTIVE, Interpolation::NoPerspective),
        (Modifiers::LINEAR, Interpolation::Perspective),
    ];
    let locations =
        [(Modifiers::SAMPLE, Location::Sample), (Modifiers::CENTROID, Location::Centroid)];
    Ok(SignatureUse {
        semantic: semantic.map(|name| name.text.to_owned()),
        interpolation: interpolations.into_iter().find(|it| modifiers.any(it.0)).map(|it| it.1),
        location: locations.into_iter().find(|it| modifiers.any(it.0)).map(|it| it.1),
    })
}

impl<'a> Checker<'a> {
    pub(super) fn resolve(&mut self, spec: &'a TypeSpec<'a>) -> Result<Qualified> {
        let (mut modifiers, span) = (spec.modifiers, spec.span);
        self.budget.charge(self.scopes.lookup_cost(), span)?;
        let mut ty = match &spec.kind {
            TypeKind::Named(path) => {
                match (self.scopes.symbol(path)?, names::built_in_type(path.name.text)) {
                    (Some(Symbol::Struct(ty)), _) => ty.clone(),
                    (Some(Symbol::Alias(ty, carried)), _) => {
                        modifiers = modifiers | *carried;
                        ty.clone()
                    }
                    (_, Some(ty)) if path.qualifiers.is_empty() => ty,
                    _ => bail!(path.name.span, "`{}` is not a type", path.name.text),
                }
            }
            TypeKind::Tagged(path) => match self.scopes.symbol(path)? {
                Some(Symbol::Struct(ty)) => ty.clone(),
                _ => bail!(path.name.span, "`{}` is not a struct", path.name.text),
            },
            TypeKind::Template(name, element, sizes) => self.template(*name, element, sizes)?,
            TypeKind::Struct(definition) => self.define_struct(definition, span)?,
        };
        if modifiers.any(Modifiers::UNSIGNED) {
            let Type::Numeric(Base::Int, shape) = ty else {
                bail!(span, "`unsigned` goes only with `int`")
            };
            ty = Type::Numeric(Base::Uint, shape);
        }
        if modifiers.any(Modifiers::NORMALIZED) && ty.innermost().scalar() != crate::Scalar::Float {
            bail!(span, "`unorm` and `snorm` go only with floating-point types");
        }
        let orders = Modifiers::ROW_MAJOR | Modifiers::COLUMN_MAJOR;
        if modifiers.all(orders) {
            bail!(span, "a matrix cannot be both `row_major` and `column_major`");
        }
        if spec.modifiers.any(orders) && !ty.shape().is_matrix() {
            bail!(span, "`row_major` and `column_major` go only with matrices");
        }
        self.module.is_precise |= modifiers.any(Modifiers::PRECISE);
        let row_major = if modifiers.any(orders) {
            modifiers.any(Modifiers::ROW_MAJOR)
        } else {
            spec.default_row_major && ty.shape().is_matrix()
        };
        Ok(Qualified { ty, modifiers, row_major })
    }

    fn template(
        &mut self,
        name: Name,
        element: &'a TypeSpec<'a>,
        sizes: &'a [ast::Expr<'a>],
    ) -> Result<Type> {
        let (Name { text: name, span }, Qualified { ty: element, row_major, .. }) =
            (name, self.resolve(element)?);
        let sizes = sizes
            .iter()
            .map(|size| self.constant_integer(size, "a size"))
            .collect::<Result<Vec<_>>>()?;
        match (name, &element, &sizes[..]) {
            ("vector", &Type::Numeric(base, NumericShape::Scalar), &[size @ 1..=4]) => {
                return Ok(Type::Numeric(base, NumericShape::Vector(size as u8)));
            }
            (
                "matrix",
                &Type::Numeric(base, NumericShape::Scalar),
                &[rows @ 1..=4, columns @ 1..=4],
            ) => {
                return Ok(Type::Numeric(base, NumericShape::Matrix(rows as u8, columns as u8)));
            }
            ("vector", ..) => bail!(span, "`vector` takes a scalar type and a size from 1 to 4"),
            ("matrix", ..) => bail!(span, "`matrix` takes a scalar type and two sizes from 1 to 4"),
            _ => {}
        }
        let feature = names::missing_feature(name);
        let is_texel = !name.contains("Structured")
            && feature.is_none_or(|it| it == features::UNORDERED_ACCESS);
        let words = PackingRule::Structured.size(&element, row_major);
        if element.has_objects()
            || words == 0
            || (is_texel && (words > 4 || matches!(element, Type::Array(..))))
        {
            bail!(span, "`{name}` cannot hold `{element}`");
        }
        let counts =
            if name.ends_with("Patch") { 1..=1 } else { 0..=usize::from(name.contains("2DMS")) };
        if !counts.contains(&sizes.len()) || (name.ends_with("Patch") && sizes[0] < 1) {
            bail!(span, "`{name}` cannot take these arguments");
        }
        Ok(object(match (names::resource(name), feature) {
            (Some(Dimension::ByteAddressBuffer), _) | (None, None) => {
                bail!(span, "`{name}` takes no arguments")
            }
            (Some(_), _) if words * 4 > STRUCTURE_BYTES => {
                return Err(
                    span.past_limit(STRUCTURE_BYTES, "bytes in a structured buffer's element")
                );
            }
            (Some(dimension), _) => Object::Resource { dimension, element, row_major },
            (None, Some(feature)) => Object::Unsupported { name: name.to_owned(), feature },
        }))
    }

    /// Wraps a type in arrays, all of which must have a length.
    pub(super) fn with_lengths(
        &mut self,
        ty: Type,
        lengths: &'a [Option<ast::Expr<'a>>],
        span: SourceSpan,
    ) -> Result<Type> {
        if ty == Type::Void {
            bail!(span, "`void` has no values");
        }
        lengths.iter().rev().try_fold(ty, |element, length| {
            let Some(length) = length else { bail!(span, "this array needs a length") };
            array(
                element,
                self.constant_integer(length, "an array's length")?.max(0) as usize,
                length.span,
            )
        })
    }

    pub(super) fn cast_type(
        &mut self,
        spec: &'a TypeSpec<'a>,
        lengths: &'a Lengths<'a>,
    ) -> Result<Type> {
        match self.resolve(spec)?.ty {
            ty if lengths.is_empty() => Ok(ty),
            ty => self.with_lengths(ty, lengths, spec.span),
        }
    }

    fn parent_struct(&mut self, definition: &'a ast::Struct<'a>) -> Result<Option<Rc<Struct>>> {
        let mut found = None;
        for spec in &definition.parents {
            match self.resolve(spec)?.ty {
                Type::Struct(parent) if found.is_none() => found = Some(parent),
                Type::Object(it)
                    if matches!(*it, Object::Unsupported { feature: features::INTERFACES, .. }) => {
                }
                _ => {
                    bail!(spec.span, "a struct inherits only from one struct, and from interfaces")
                }
            }
        }
        Ok(found)
    }

    fn define_struct(&mut self, definition: &'a ast::Struct<'a>, span: SourceSpan) -> Result<Type> {
        let name = definition.name.unwrap_or(Name { text: "<unnamed>", span });
        if definition.is_interface {
            let ty = object(Object::Unsupported {
                name: name.text.to_owned(),
                feature: features::INTERFACES,
            });
            return self.scopes.declare(name, Symbol::Struct(ty.clone())).map(|()| ty);
        }
        let parent = self.parent_struct(definition)?;
        let id = self.scopes.add_named(name, parent.as_ref().map(|parent| parent.id))?;
        let mut fields = parent.as_ref().map_or(Vec::new(), |parent| parent.fields.clone());
        self.budget.charge(fields.len() * 16, span)?;
        self.within(id, |checker| {
            definition.members.iter().try_for_each(|member| checker.member(member, &mut fields))
        })?;
        let depth = parent.as_ref().map_or(0, |parent| parent.extent.depth);
        let mut extent = Extent { weight: 1, depth: depth + 1, ..Extent::default() };
        for part in fields.iter().map(|field| field.ty.extent()) {
            extent.components += part.components;
            extent.objects += part.objects;
            extent.has_array |= part.has_array;
            extent.weight += part.weight;
            extent.depth = extent.depth.max(part.depth + 1);
        }
        check_extent(extent, span)?;
        let complete = Rc::new(Struct {
            id,
            name: name.text.to_owned(),
            fields,
            parent,
            extent,
            layouts: Default::default(),
        });
        self.scopes.complete_struct(&complete);
        let ty = Type::Struct(complete);
        if definition.name.is_some() {
            self.scopes.declare(name, Symbol::Struct(ty.clone()))?;
        }
        self.within(id, |checker| checker.methods(definition)).map(|()| ty)
    }

    /// Methods may call those that follow them, so all are declared first.
    fn methods(&mut self, definition: &'a ast::Struct<'a>) -> Result<()> {
        let mut declared = Vec::new();
        for member in &definition.members {
            if let Item::Function(method) = member {
                declared.push((method, self.declare_function(method)?));
            }
        }
        declared.into_iter().try_for_each(|(method, it)| self.define_function(method, it))
    }

    fn member(&mut self, member: &'a Item<'a>, fields: &mut Vec<Field>) -> Result<()> {
        let declaration = match member {
            Item::Declaration(it)
                if it.ty.modifiers.any(Modifiers::STATIC | Modifiers::TYPEDEF) =>
            {
                return self.global_declaration(it);
            }
            Item::Declaration(declaration) => declaration,
            Item::Function(_) => return Ok(()),
            Item::Buffer(ast::Buffer { name, .. }) | Item::Namespace(name, _) => {
                bail!(name.span, "this cannot be a member of a struct")
            }
        };
        let Qualified { ty, modifiers, row_major } = self.resolve(&declaration.ty)?;
        if modifiers.any(Modifiers::UNIFORM | Modifiers::EXTERN | Modifiers::IN | Modifiers::OUT) {
            bail!(declaration.ty.span, "a field cannot be `uniform`, `extern`, `in` or `out`");
        }
        for ast::Declarator { path, lengths, bindings, initializer } in &declaration.declarators {
            let (name, span) = (path.name, path.name.span);
            if initializer.is_some() || bindings.pack_offset.is_some() {
                bail!(span, "a field takes no initializer and no packoffset");
            }
            let ty = self.with_lengths(ty.clone(), lengths, span)?;
            self.scopes.declare(name, Symbol::Field(fields.len()))?;
            fields.push(Field {
                name: name.text.to_owned(),
                ty,
                row_major,
                varying: varying(modifiers, bindings.semantic, span)?,
            });
        }
        Ok(())
    }
}
