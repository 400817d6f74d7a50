//! A crate as a tree of modules, without the ones that only its tests build.

use crate::mentions::{Mentions, attributes, is_for_tests};
use proc_macro2::{TokenStream, TokenTree};
use std::path::{Path, PathBuf};
use syn::visit::Visit;
use syn::{Item, ItemMod, Meta, TraitItem, Visibility};

/// An index into [`Crate::modules`]. The root is 0.
pub type ModuleId = usize;
type ReadFile<'a> = &'a dyn Fn(&Path) -> Option<String>;

pub struct Crate {
    pub modules: Vec<Module>,
}

#[derive(Default)]
pub struct Module {
    pub file: PathBuf,
    pub parent: Option<ModuleId>,
    pub definitions: Vec<Definition>,
    pub mentions: Mentions,
}

pub struct Definition {
    pub name: String,
    pub is_private: bool,
    pub kind: Kind,
}

#[derive(PartialEq)]
pub enum Kind {
    Module(ModuleId),
    Type,
    Trait {
        methods: Vec<String>,
    },
    Value,
    /// A `macro_rules!`, which later modules see without a `use`.
    Macro,
    /// A word in a macro call that makes items: perhaps the name of one.
    Generated,
}

impl Crate {
    pub fn parse(root: &Path, read: ReadFile) -> Self {
        let mut this = Self { modules: Vec::new() };
        let text = read(root).unwrap_or_else(|| panic!("cannot read {}", root.display()));
        this.add(root, root.parent().unwrap(), None, &items(root, &text), read);
        this
    }

    /// `folder` holds the files of the module's children.
    fn add(
        &mut self,
        file: &Path,
        folder: &Path,
        parent: Option<ModuleId>,
        items: &[Item],
        read: ReadFile,
    ) -> ModuleId {
        let id = self.modules.len();
        self.modules.push(Module { file: file.into(), parent, ..Default::default() });
        for item in items.iter().filter(|item| !is_for_tests(attributes(item))) {
            let definitions = if let Item::Mod(child) = item {
                let children = self.add_child(id, folder, child, read).into_iter();
                children.map(|id| define(&child.ident, &child.vis, Kind::Module(id))).collect()
            } else {
                self.modules[id].mentions.visit_item(item);
                definitions(item)
            };
            self.modules[id].definitions.extend(definitions);
        }
        id
    }

    /// A `#[cfg_attr(.., path = "..")]` gives one declaration several files.
    fn add_child(
        &mut self,
        parent: ModuleId,
        folder: &Path,
        child: &ItemMod,
        read: ReadFile,
    ) -> Vec<ModuleId> {
        let (file, own) = (self.modules[parent].file.clone(), folder.join(child.ident.to_string()));
        if let Some((_, items)) = &child.content {
            return vec![self.add(&file, &own, Some(parent), items, read)];
        }
        let named = child.attrs.iter().filter_map(|attribute| named_file(&attribute.meta));
        let named = named.map(|name| file.with_file_name(name)).map(|file| {
            let folder = file.parent().unwrap().to_owned();
            (file, folder)
        });
        let usual = [own.with_extension("rs"), own.join("mod.rs")].map(|file| (file, own.clone()));
        let found: Vec<_> = named
            .chain(usual)
            .filter_map(|(file, folder)| {
                Some(self.add(&file, &folder, Some(parent), &items(&file, &read(&file)?), read))
            })
            .collect();
        assert!(!found.is_empty(), "{} has no file for `mod {}`", file.display(), child.ident);
        found
    }
}

fn items(file: &Path, text: &str) -> Vec<Item> {
    syn::parse_file(text).unwrap_or_else(|error| panic!("{}: {error}", file.display())).items
}

fn named_file(attribute: &Meta) -> Option<String> {
    match attribute {
        Meta::NameValue(pair) if pair.path.is_ident("path") => match &pair.value {
            syn::Expr::Lit(syn::ExprLit { lit: syn::Lit::Str(name), .. }) => Some(name.value()),
            _ => None,
        },
        Meta::List(list) if list.path.is_ident("cfg_attr") => {
            let parser = syn::punctuated::Punctuated::<Meta, syn::Token![,]>::parse_terminated;
            list.parse_args_with(parser).ok()?.iter().find_map(named_file)
        }
        _ => None,
    }
}

fn define(name: &syn::Ident, visibility: &Visibility, kind: Kind) -> Definition {
    Definition {
        name: name.to_string(),
        is_private: matches!(visibility, Visibility::Inherited),
        kind,
    }
}

fn definitions(item: &Item) -> Vec<Definition> {
    vec![match item {
        Item::Struct(item) => define(&item.ident, &item.vis, Kind::Type),
        Item::Enum(item) => define(&item.ident, &item.vis, Kind::Type),
        Item::Union(item) => define(&item.ident, &item.vis, Kind::Type),
        Item::Type(item) => define(&item.ident, &item.vis, Kind::Type),
        Item::Const(item) => define(&item.ident, &item.vis, Kind::Value),
        Item::Static(item) => define(&item.ident, &item.vis, Kind::Value),
        Item::Fn(item) => define(&item.sig.ident, &item.vis, Kind::Value),
        Item::Trait(item) => {
            let methods = item.items.iter().filter_map(|member| match member {
                TraitItem::Fn(method) => Some(method.sig.ident.to_string()),
                _ => None,
            });
            define(&item.ident, &item.vis, Kind::Trait { methods: methods.collect() })
        }
        Item::Macro(item) => match &item.ident {
            Some(name) => {
                Definition { name: name.to_string(), is_private: false, kind: Kind::Macro }
            }
            None => return generated(item.mac.tokens.clone()),
        },
        _ => return Vec::new(),
    }]
}

fn generated(tokens: TokenStream) -> Vec<Definition> {
    let words = |token| match token {
        TokenTree::Ident(word) => {
            vec![Definition { name: word.to_string(), is_private: false, kind: Kind::Generated }]
        }
        TokenTree::Group(group) => generated(group.stream()),
        _ => Vec::new(),
    };
    tokens.into_iter().flat_map(words).collect()
}
