//! What a server lists in `GetServerInfoResponse.capabilities`.

use crate::schema::{ApiMember, ApiScope, SCOPES};

/// The capabilities of a server that mounts the service with this full name: the name itself, and
/// all that its calls can carry and that release 0.1.0 lacked.
pub fn capabilities_of(service: &str) -> Vec<String> {
    reached_from(service, |member| member.is_added)
}

fn reached_from(service: &str, is_listed: impl Fn(&ApiMember) -> bool) -> Vec<String> {
    let mut names = vec![service.to_owned()];
    let mut seen = vec![false; SCOPES.len()];
    let mut waiting: Vec<&ApiScope> = SCOPES.iter().filter(|scope| scope.name == service).collect();
    while let Some(scope) = waiting.pop() {
        for member in scope.members {
            if is_listed(member) {
                names.push(scope.capability(member));
            }
            let unseen = member.types.iter().filter(|&&at| !std::mem::replace(&mut seen[at], true));
            waiting.extend(unseen.map(|&at| &SCOPES[at]));
        }
    }
    names.sort();
    names
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_service_lists_what_its_calls_can_carry_and_no_more() {
        let later = ["RenderSmallFile", "low", "UP_AXIS_Z", "end_of_file", "vertex_count"];
        let listed = reached_from("farpixel.v1.RenderService", |it| later.contains(&it.name));
        let expected = [
            "farpixel.v1.RenderFileResponse.end_of_file",
            "farpixel.v1.RenderService",
            "farpixel.v1.RenderService.RenderSmallFile",
            "farpixel.v1.UpAxis.UP_AXIS_Z",
            "farpixel.v1.VolumeWindow.low",
        ];
        assert_eq!(listed, expected);
    }

    #[test]
    fn the_list_leaves_out_what_the_first_release_had() {
        let listed = capabilities_of("farpixel.v1.DeviceService");
        let has = |name: &str| listed.contains(&format!("farpixel.v1.{name}"));
        assert!(has("DeviceService") && has("GetServerInfoResponse.pixel_version"));
        assert!(!has("GetServerInfoResponse.version") && !has("DeviceService.Execute"));
        assert_eq!(capabilities_of("shop.Till"), ["shop.Till"]);
    }
}
