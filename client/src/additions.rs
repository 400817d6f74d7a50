//! Finds fields, enum values and methods in encoded requests, without reflection.
//!
//! It reads only the fields that can hold something sought. So a request that can hold nothing of
//! the kind is not read at all.

use crate::proto::schema::{ApiMember, ApiScopeKind, SCOPES};
use prost::encoding::{WireType, decode_key, decode_varint};
use std::sync::{Arc, LazyLock};

/// A set of the API's members, by default those that release 0.1.0 lacked.
#[derive(Clone)]
pub(crate) struct Additions(Arc<[Vec<Lead>]>);

/// A member that is sought, or through which a request can reach one.
struct Lead {
    member: &'static ApiMember,
    is_sought: bool,
}

impl Default for Additions {
    fn default() -> Self {
        static ALL: LazyLock<Additions> = LazyLock::new(|| Additions::new(|_, it| it.is_added));
        ALL.clone()
    }
}

impl std::fmt::Debug for Additions {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("Additions")
    }
}

/// The place of a message among the scopes.
pub(crate) fn scope_of(name: &str) -> Option<usize> {
    SCOPES.iter().rposition(|scope| scope.name == name)
}

impl Additions {
    /// `is_sought` gets a member with the place of its scope.
    pub fn new(is_sought: impl Fn(usize, &ApiMember) -> bool) -> Self {
        let members = |at: usize| SCOPES[at].members.iter();
        let mut holds_any: Vec<bool> =
            (0..SCOPES.len()).map(|at| members(at).any(|it| is_sought(at, it))).collect();
        let leads_on = |it: &ApiMember, holds_any: &[bool]| {
            it.types.first().is_some_and(|&inner| holds_any[inner])
        };
        let mut is_growing = true;
        while std::mem::take(&mut is_growing) {
            for at in 0..SCOPES.len() {
                if !holds_any[at] && members(at).any(|it| leads_on(it, &holds_any)) {
                    (holds_any[at], is_growing) = (true, true);
                }
            }
        }
        let leads_of = |at| {
            let all = members(at).map(|member| Lead { member, is_sought: is_sought(at, member) });
            all.filter(|it| it.is_sought || leads_on(it.member, &holds_any)).collect()
        };
        Self((0..SCOPES.len()).map(leads_of).collect())
    }

    /// Those that a server with these capabilities lacks.
    pub fn without(&self, capabilities: &[String]) -> Self {
        Self::new(|at, member| {
            self.0[at].iter().any(|it| it.is_sought && it.member.name == member.name)
                && !capabilities.contains(&SCOPES[at].capability(member))
        })
    }

    fn lead_of_path(&self, path: &str) -> Option<(usize, &Lead)> {
        let (service, method) = path.strip_prefix('/')?.split_once('/')?;
        let at = scope_of(service).filter(|&at| SCOPES[at].kind == ApiScopeKind::Service)?;
        Some((at, self.0[at].iter().find(|it| it.member.name == method)?))
    }

    /// The scope of the requests to `/package.Service/Method`, if a call can use any of these.
    pub fn requests_to(&self, path: &str) -> Option<usize> {
        self.lead_of_path(path)?.1.member.types.first().copied()
    }

    /// The method's name, if it is one of these.
    pub fn method(&self, path: &str) -> Option<String> {
        let (at, lead) = self.lead_of_path(path).filter(|(_, lead)| lead.is_sought)?;
        Some(SCOPES[at].capability(lead.member))
    }

    pub fn can_be_in(&self, scope: usize) -> bool {
        !self.0[scope].is_empty()
    }

    /// The name of the first of these that a message uses.
    pub fn first_in(&self, scope: usize, message: &[u8]) -> Option<String> {
        self.can_be_in(scope).then_some(())?;
        wire_fields(message).find_map(|field| {
            let lead = self.lead(scope, field.number as i32)?;
            if lead.is_sought {
                return Some(SCOPES[scope].capability(lead.member));
            }
            let inner = *lead.member.types.first()?;
            if SCOPES[inner].kind == ApiScopeKind::Message {
                return self.first_in(inner, field.contents);
            }
            // One value, or a packed list.
            let mut values = field.contents;
            let value = std::iter::from_fn(|| decode_varint(&mut values).ok())
                .find_map(|value| self.lead(inner, value as i32))?;
            Some(SCOPES[inner].capability(value.member))
        })
    }

    fn lead(&self, scope: usize, number: i32) -> Option<&Lead> {
        let leads = &self.0[scope];
        leads.binary_search_by_key(&number, |it| it.member.number).ok().map(|at| &leads[at])
    }
}

pub(crate) struct WireField<'a> {
    pub number: u32,
    /// With its key and length.
    pub whole: &'a [u8],
    pub contents: &'a [u8],
}

/// The fields of an encoded message, up to any damage, which the server will refuse.
pub(crate) fn wire_fields(mut rest: &[u8]) -> impl Iterator<Item = WireField<'_>> {
    std::iter::from_fn(move || {
        let start = rest;
        // An error of prost's allocates, which would be slow at the end of every message.
        let (number, kind) = (!rest.is_empty()).then(|| decode_key(&mut rest))?.ok()?;
        let length = match kind {
            WireType::Varint => rest.iter().position(|byte| byte & 0x80 == 0)? + 1,
            WireType::ThirtyTwoBit => 4,
            WireType::SixtyFourBit => 8,
            WireType::LengthDelimited => decode_varint(&mut rest).ok()?.try_into().ok()?,
            WireType::StartGroup | WireType::EndGroup => return None,
        };
        let contents = rest.split_off(..length)?;
        Some(WireField { number, whole: &start[..start.len() - rest.len()], contents })
    })
}
