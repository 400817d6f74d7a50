//! Capabilities count from the first release, so the list of what it had must be exact.

use std::collections::BTreeSet;

use prost_reflect::DescriptorPool;

#[test]
fn the_list_of_the_first_release_is_that_of_its_descriptors() {
    let record = include_bytes!("../../../tests/releases/v0_1_0/descriptors.bin");
    let pool = DescriptorPool::decode(&record[..]).unwrap();
    let mut recorded = BTreeSet::new();
    for message in pool.all_messages() {
        recorded.extend(message.fields().map(|it| it.full_name().to_owned()));
    }
    for listing in pool.all_enums() {
        recorded
            .extend(listing.values().map(|it| format!("{}.{}", listing.full_name(), it.name())));
    }
    for service in pool.services() {
        recorded.extend(service.methods().map(|it| it.full_name().to_owned()));
    }

    let mut listed = BTreeSet::new();
    let list = include_str!("../../../proto/farpixel/release_0_1_0.txt");
    for (scope, members) in list.lines().filter_map(|line| line.split_once(' ')) {
        let members = members.split(' ').filter(|_| scope != "#");
        listed.extend(members.map(|member| format!("{scope}.{member}")));
    }
    assert_eq!(listed.symmetric_difference(&recorded).collect::<Vec<_>>(), [""; 0]);
}
