//! The API's names and numbers, as a table that `build.rs` writes from the descriptors. It serves
//! farpixel's own crates in place of reflection, and may change in any release.

/// Every message, enum and service.
pub static SCOPES: &[Scope] = include!(concat!(env!("OUT_DIR"), "/schema.rs"));

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScopeKind {
    Message,
    Enum,
    Service,
}

#[derive(Debug)]
pub struct Scope {
    pub kind: ScopeKind,
    /// With its package.
    pub name: &'static str,
    /// In the order of their numbers.
    pub members: &'static [ScopeMember],
}

/// A field, an enum value or a method.
#[derive(Debug)]
pub struct ScopeMember {
    pub name: &'static str,
    /// 0 for a method.
    pub number: i32,
    /// Places in [`SCOPES`]: a field's message or enum, or a method's request and response.
    pub types: &'static [usize],
    /// Whether release 0.1.0 lacked it.
    pub is_added: bool,
}

impl Scope {
    /// A member's name among a server's capabilities.
    pub fn capability(&self, member: &ScopeMember) -> String {
        format!("{}.{}", self.name, member.name)
    }
}
