//! Parses types, variables, functions and what else stands at the top of a file.

use super::parser::Parser;
use crate::hlsl::ast::*;
use crate::hlsl::diagnostic::{Result, bail};
use crate::hlsl::lex::Kind;
use crate::hlsl::{limits, names};

impl<'a> Parser<'a, '_> {
    /// `None` for what leaves nothing behind, such as a technique.
    pub(super) fn item(&mut self) -> Result<Option<Item<'a>>> {
        Ok(Some(match self.peek().text {
            ";" => return self.expect(";").map(|()| None),
            word if names::is_technique(word) || word == "fxgroup" => {
                return self.skip_technique().map(|()| None);
            }
            "single" if self.ahead(1).text == "cbuffer" && self.type_name_ahead(0).is_none() => {
                self.advance();
                return self.item();
            }
            "cbuffer" | "tbuffer" => {
                let is_texture = self.advance().text == "tbuffer";
                let (name, bindings) = (self.name()?, self.bindings()?);
                self.skip_annotations()?;
                Item::Buffer(Buffer { name, is_texture, bindings, items: self.braced_items()? })
            }
            "namespace" => {
                self.advance();
                Item::Namespace(self.name()?, self.braced_items()?)
            }
            _ => self.function_or_declaration()?,
        }))
    }

    fn braced_items(&mut self) -> Result<Vec<Item<'a>>> {
        self.expect("{")?;
        let mut items = Vec::new();
        while !self.eat("}") {
            items.extend(self.nested(Self::item)?);
        }
        Ok(items)
    }

    fn function_or_declaration(&mut self) -> Result<Item<'a>> {
        let attributes = self.attributes()?;
        let ty = self.type_spec()?;
        let start = self.at;
        if self.peek().kind == Kind::Name {
            let path = self.path()?;
            if self.eat("(") {
                if !self.is_type.contains_key(path.name.text) {
                    self.declare(path.name.text, false);
                }
                let function = self.scoped(|parser| parser.function(attributes, ty, path))?;
                return Ok(Item::Function(Box::new(function)));
            }
        }
        if let Some(Attribute { name, .. }) = attributes.first() {
            bail!(name.span, "an attribute belongs on a function or a statement");
        }
        self.at = start;
        self.declaration(ty).map(Item::Declaration)
    }

    fn function(
        &mut self,
        attributes: Vec<Attribute<'a>>,
        result: TypeSpec<'a>,
        path: Path<'a>,
    ) -> Result<Function<'a>> {
        if self.sees("void") && self.ahead(1).text == ")" {
            self.advance();
        }
        let parameters =
            self.list(")", |parser| Ok((parser.type_spec()?, parser.declarator(false)?)))?;
        if parameters.len() > limits::PARAMETERS {
            return Err(path.name.span.past_limit(limits::PARAMETERS, "parameters"));
        }
        let bindings = self.bindings()?;
        self.skip_annotations()?;
        let body = if self.eat(";") { None } else { Some(self.block()?) };
        Ok(Function { attributes, result, path, parameters, bindings, body })
    }

    pub(super) fn attributes(&mut self) -> Result<Vec<Attribute<'a>>> {
        let mut attributes: Vec<Attribute> = Vec::new();
        while self.eat("[") {
            let name = self.word()?;
            if attributes.len() == limits::PARAMETERS {
                return Err(name.span.past_limit(limits::PARAMETERS, "attributes in a row"));
            }
            if attributes.iter().any(|earlier| earlier.name.text == name.text) {
                bail!(name.span, "the attribute `{}` is given twice", name.text);
            }
            let mut arguments = Vec::new();
            if self.eat("(") {
                if self.sees(")") {
                    return Err(self.expected("the attribute's arguments"));
                }
                arguments = self.list(")", Self::assignment)?;
            }
            self.expect("]")?;
            attributes.push(Attribute { name, arguments });
        }
        Ok(attributes)
    }

    /// The modifier that stands `distance` tokens ahead. Some are plain names elsewhere.
    pub(super) fn modifier_ahead(&self, distance: usize) -> Option<Modifiers> {
        let before_word = self.ahead(distance + 1).kind == Kind::Name;
        Some(match self.ahead(distance).text {
            "const" => Modifiers::CONST,
            "static" => Modifiers::STATIC,
            "uniform" => Modifiers::UNIFORM,
            "extern" => Modifiers::EXTERN,
            "in" => Modifiers::IN,
            "out" => Modifiers::OUT,
            "inout" => Modifiers::IN | Modifiers::OUT,
            "row_major" => Modifiers::ROW_MAJOR,
            "column_major" => Modifiers::COLUMN_MAJOR,
            "linear" => Modifiers::LINEAR,
            "centroid" => Modifiers::CENTROID,
            "nointerpolation" => Modifiers::NO_INTERPOLATION,
            "noperspective" => Modifiers::NO_PERSPECTIVE,
            "groupshared" => Modifiers::GROUP_SHARED,
            "unorm" | "snorm" => Modifiers::NORMALIZED,
            "unsigned" => Modifiers::UNSIGNED,
            "typedef" => Modifiers::TYPEDEF,
            "inline" | "shared" | "volatile" => Modifiers::NONE,
            word if !before_word || self.is_type.get(word) == Some(&true) => return None,
            "sample" => Modifiers::SAMPLE,
            "precise" => Modifiers::PRECISE,
            "export" | "globallycoherent" => Modifiers::NONE,
            "point" | "line" | "triangle" | "lineadj" | "triangleadj" => Modifiers::PRIMITIVE,
            _ => return None,
        })
    }

    fn modifiers(&mut self, mut modifiers: Modifiers) -> Result<Modifiers> {
        while let Some(modifier) = self.modifier_ahead(0) {
            let token = self.advance();
            if modifiers.any(modifier) {
                bail!(token.span, "`{}` repeats an earlier modifier", token.text);
            }
            modifiers = modifiers | modifier;
        }
        Ok(modifiers)
    }

    pub(super) fn type_spec(&mut self) -> Result<TypeSpec<'a>> {
        let modifiers = self.modifiers(Modifiers::NONE)?;
        let first = self.peek();
        let kind = match first.text {
            "struct" | "class" | "interface" => self.nested(Self::struct_type)?,
            name if names::is_template(name) && self.ahead(1).text == "<" => {
                self.nested(Self::template)?
            }
            _ if self.type_name_ahead(0) == Some(1) => {
                TypeKind::Named(Path { qualifiers: Vec::new(), name: self.word()? })
            }
            _ if first.kind == Kind::Name || first.text == "::" => TypeKind::Named(self.path()?),
            _ => return Err(self.expected("a type")),
        };
        let modifiers = self.modifiers(modifiers)?;
        Ok(TypeSpec { span: first.span, modifiers, default_row_major: first.row_major, kind })
    }

    fn template(&mut self) -> Result<TypeKind<'a>> {
        let name = self.word()?;
        self.expect("<")?;
        let element = Box::new(self.type_spec()?);
        let mut sizes = Vec::new();
        while self.eat(",") {
            sizes.push(self.template_argument()?);
        }
        if self.sees(">>") {
            // The inner list leaves the token for the outer one.
            self.at += usize::from(self.is_half_closed);
            self.is_half_closed ^= true;
        } else {
            self.expect(">")?;
        }
        Ok(TypeKind::Template(name, element, sizes))
    }

    fn struct_type(&mut self) -> Result<TypeKind<'a>> {
        let is_interface = self.advance().text == "interface";
        let mut name = None;
        if !self.sees("{") {
            let path = self.path()?;
            if !self.sees("{") && !self.sees(":") {
                return Ok(TypeKind::Tagged(path));
            }
            self.declare(path.name.text, true);
            name = Some(path.name);
        }
        let mut parents = Vec::new();
        while self.eat(if parents.is_empty() { ":" } else { "," }) {
            parents.push(self.type_spec()?);
        }
        // Fields end with the struct, but its inner types can be named from outside.
        let (members, inner_types) = self.scoped(|parser| {
            let mark = parser.shadowed.len();
            let members = parser.braced_items()?;
            let declared = parser.shadowed[mark..].iter().map(|&(name, _)| name);
            Ok((members, declared.filter(|name| parser.is_type[name]).collect::<Vec<_>>()))
        })?;
        inner_types.into_iter().for_each(|name| self.declare(name, true));
        Ok(TypeKind::Struct(Box::new(Struct { name, is_interface, parents, members })))
    }

    /// The names that follow a type, and the closing semicolon.
    pub(super) fn declaration(&mut self, ty: TypeSpec<'a>) -> Result<Declaration<'a>> {
        let mut declarators = Vec::new();
        let names_a_struct =
            matches!(&ty.kind, TypeKind::Struct(definition) if definition.name.is_some());
        if !(names_a_struct && self.sees(";")) {
            while declarators.is_empty() || self.eat(",") {
                declarators.push(self.declarator(ty.modifiers.any(Modifiers::TYPEDEF))?);
            }
        }
        self.expect(";")?;
        Ok(Declaration { ty, declarators })
    }

    fn declarator(&mut self, is_type: bool) -> Result<Declarator<'a>> {
        let path = self.path()?;
        let (lengths, bindings) = (self.lengths()?, self.bindings()?);
        self.skip_annotations()?;
        let mut initializer = None;
        if self.eat("=") {
            initializer = Some(self.initializer()?);
        } else if self.sees("{") {
            self.skip_state_blocks()?;
        }
        self.declare(path.name.text, is_type);
        Ok(Declarator { path, lengths, bindings, initializer })
    }

    pub(super) fn lengths(&mut self) -> Result<Lengths<'a>> {
        let mut lengths = Vec::new();
        while self.eat("[") {
            lengths.push(if self.sees("]") { None } else { Some(self.expression()?) });
            self.expect("]")?;
        }
        Ok(lengths)
    }

    fn initializer(&mut self) -> Result<Expr<'a>> {
        let span = self.peek().span;
        if !self.eat("{") {
            return self.assignment();
        }
        let items = self.list("}", |parser| parser.nested(Self::initializer))?;
        Ok(Expr::new(span, ExprKind::List(items)))
    }

    fn bindings(&mut self) -> Result<RegisterBindings<'a>> {
        let mut bindings = RegisterBindings::default();
        while self.eat(":") {
            let word = self.word()?;
            match word.text {
                "register" if bindings.registers.len() == limits::PARAMETERS => {
                    return Err(word.span.past_limit(limits::PARAMETERS, "registers for one name"));
                }
                "register" => bindings.registers.push(self.register()?),
                "packoffset" => bindings.pack_offset = Some((self.pack_offset()?, word.span)),
                _ => bindings.semantic = Some(word),
            }
        }
        Ok(bindings)
    }

    /// `(t3)`, `(ps, t3)` or `(t[3])`.
    fn register(&mut self) -> Result<Register<'a>> {
        self.expect("(")?;
        let (mut name, mut offset) = (self.word()?, self.register_offset()?);
        let mut profile = None;
        if self.eat(",") {
            if self.peek().text.starts_with("space") {
                return Err(self.peek().span.unsupported("register spaces (shader model 5.1)"));
            }
            profile = Some(name.text);
            (name, offset) = (self.word()?, self.register_offset()?);
        }
        self.expect(")")?;
        let (class, digits) = name.text.split_at(1);
        // As in fxc, letters may follow the number, except that of a buffer.
        let number = if class.eq_ignore_ascii_case("b") {
            digits
        } else {
            digits.trim_end_matches(char::is_alphabetic)
        };
        let index = if digits.is_empty() { Some(0) } else { number.parse::<u32>().ok() };
        let (Some(class), Some(index)) = (class.chars().next(), index) else {
            bail!(name.span, "`{}` is not a register, such as t0, s1 or b2", name.text);
        };
        Ok(Register { span: name.span, profile, class: class.to_ascii_lowercase(), index, offset })
    }

    fn register_offset(&mut self) -> Result<Option<Expr<'a>>> {
        if !self.eat("[") {
            return Ok(None);
        }
        let offset = self.expression()?;
        self.expect("]").map(|()| Some(offset))
    }

    /// `(c2.y)`, as a count of words.
    fn pack_offset(&mut self) -> Result<u32> {
        self.expect("(")?;
        let name = self.word()?;
        let digits =
            name.text.strip_prefix(['c', 'C']).map(|it| if it.is_empty() { "0" } else { it });
        let register = digits.and_then(|digits| digits.parse::<u16>().ok());
        let component = match if self.eat(".") { self.word()?.text } else { "x" } {
            "x" | "r" => Some(0),
            "y" | "g" => Some(1),
            "z" | "b" => Some(2),
            "w" | "a" => Some(3),
            _ => None,
        };
        let (Some(register), Some(component)) = (register, component) else {
            bail!(name.span, "packoffset takes a register and at most one component, as in c2.y");
        };
        self.expect(")").map(|()| u32::from(register) * 4 + component)
    }
}
