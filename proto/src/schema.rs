//! The API's names and numbers, as a table that `build.rs` writes from the descriptors. It serves
//! farpixel's own crates in place of reflection, and may change in any release.

/// Every message, enum and service.
pub static SCOPES: &[ApiScope] = include!(concat!(env!("OUT_DIR"), "/schema.rs"));

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ApiScopeKind {
    Message,
    Enum,
    Service,
}

#[derive(Debug)]
pub struct ApiScope {
    pub kind: ApiScopeKind,
    /// With its package.
    pub name: &'static str,
    /// In the order of their numbers.
    pub members: &'static [ApiMember],
}

/// A field, an enum value or a method.
#[derive(Debug)]
pub struct ApiMember {
    pub name: &'static str,
    /// 0 for a method.
    pub number: i32,
    /// Places in [`SCOPES`]: a field's message or enum, or a method's request and response.
    pub types: &'static [usize],
    /// Whether release 0.1.0 lacked it.
    pub is_added: bool,
}

impl ApiScope {
    /// A member's name among a server's capabilities.
    pub fn capability(&self, member: &ApiMember) -> String {
        format!("{}.{}", self.name, member.name)
    }
}
