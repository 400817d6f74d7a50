//! Steps over what only the effect framework reads: techniques, state blocks and annotations.

use super::parser::Parser;
use crate::hlsl::ast::{Expr, ExprKind};
use crate::hlsl::diagnostic::{Result, bail};
use crate::hlsl::lex::Kind;

fn is_profile(text: &str) -> bool {
    matches!(
        text.as_bytes(),
        [b'v' | b'p' | b'g' | b'h' | b'd' | b'c', b's', b'_', b'1'..=b'5', ..]
    )
}

impl<'a> Parser<'a, '_> {
    /// Skips from `open` to the `close` that matches it.
    fn skip_balanced(&mut self, open: &str, close: &str) -> Result<()> {
        let span = self.peek().span;
        self.expect(open)?;
        let mut depth = 1;
        while depth > 0 {
            let token = self.advance();
            if token.kind == Kind::End {
                bail!(span, "this `{open}` is never closed");
            }
            depth += i32::from(token.text == open) - i32::from(token.text == close);
        }
        Ok(())
    }

    pub(super) fn skip_annotations(&mut self) -> Result<()> {
        if self.sees("<") { self.skip_balanced("<", ">") } else { Ok(()) }
    }

    pub(super) fn skip_technique(&mut self) -> Result<()> {
        self.advance();
        if self.peek().kind == Kind::Name {
            self.advance();
        }
        self.skip_annotations()?;
        self.skip_balanced("{", "}")
    }

    /// `{ Filter = LINEAR; }`, or for an array a list of such blocks.
    pub(super) fn skip_state_blocks(&mut self) -> Result<()> {
        if self.ahead(1).text != "{" {
            return self.skip_state_block();
        }
        self.expect("{")?;
        self.skip_state_block()?;
        while self.eat(",") {
            self.skip_state_block()?;
        }
        self.expect("}")
    }

    fn skip_state_block(&mut self) -> Result<()> {
        self.expect("{")?;
        while !self.eat("}") {
            let name = self.word()?;
            if name.text.contains("Set") && self.sees("(") {
                self.skip_balanced("(", ")")?;
            } else {
                if self.eat("[") {
                    if self.peek().kind != Kind::Number {
                        return Err(self.expected("an integer"));
                    }
                    self.advance();
                    self.expect("]")?;
                }
                self.expect("=")?;
                self.skip_state_value()?;
            }
            self.expect(";")?;
        }
        Ok(())
    }

    fn skip_state_value(&mut self) -> Result<()> {
        match self.peek().text {
            "<" => self.skip_balanced("<", ">"),
            "{" => self.skip_balanced("{", "}"),
            _ => self.expression().map(drop),
        }
    }

    /// A shader or sampler that an effect describes, if one starts here.
    pub(super) fn effect_state(&mut self) -> Result<Option<Expr<'a>>> {
        let first = self.peek();
        match (first.text, self.ahead(1).text) {
            ("sampler_state", _) => {
                self.advance();
                self.skip_state_block()?;
            }
            ("asm", "{") => {
                self.advance();
                self.skip_balanced("{", "}")?;
            }
            ("compile", _) => {
                self.advance();
                self.word()?;
                self.path()?;
                self.skip_balanced("(", ")")?;
            }
            ("CompileShader" | "ConstructGSWithSO", "(") => {
                let profile = self.ahead(2);
                if first.text == "CompileShader" && !is_profile(profile.text) {
                    bail!(
                        profile.span,
                        "`{}` is not a profile that an effect can compile",
                        profile.text
                    );
                }
                self.advance();
                self.skip_balanced("(", ")")?;
            }
            ("NULL", _) => drop(self.advance()),
            _ => return Ok(None),
        }
        Ok(Some(Expr::new(first.span, ExprKind::EffectState(first.text))))
    }
}
