//! Everything that a release's descriptors state is still stated by today's.

use std::collections::BTreeSet;

use prost_reflect::{DescriptorPool, FieldDescriptor, Kind};

/// One line for each thing that a client, or the code generated for it, can rely on.
fn promises(pool: &DescriptorPool) -> BTreeSet<String> {
    let mut lines = BTreeSet::new();
    // Generated code is imported by its file's name in Python, and by these options elsewhere.
    for file in pool.files() {
        let options = file.options();
        let options = options.fields().map(|(option, value)| (option.name().to_owned(), value));
        lines.extend(options.map(|(name, value)| format!("{} has {name} = {value}", file.name())));
    }
    for message in pool.all_messages() {
        lines.insert(format!(
            "message {} in {}",
            message.full_name(),
            message.parent_file().name()
        ));
        lines.extend(message.fields().map(|it| field(&it)));
    }
    for listing in pool.all_enums() {
        let name = listing.full_name();
        lines.insert(format!("enum {name} in {}", listing.parent_file().name()));
        lines.extend(listing.values().map(|it| format!("{name}.{} = {}", it.name(), it.number())));
    }
    for service in pool.services() {
        lines.insert(format!(
            "service {} in {}",
            service.full_name(),
            service.parent_file().name()
        ));
        let stream = |is_stream| if is_stream { "stream " } else { "" };
        lines.extend(service.methods().map(|method| {
            format!(
                "rpc {}({}{}) returns ({}{})",
                method.full_name(),
                stream(method.is_client_streaming()),
                method.input().full_name(),
                stream(method.is_server_streaming()),
                method.output().full_name(),
            )
        }));
    }
    lines
}

fn field(field: &FieldDescriptor) -> String {
    let kind = match field.kind() {
        Kind::Message(message) => message.full_name().to_owned(),
        Kind::Enum(listing) => listing.full_name().to_owned(),
        scalar => format!("{scalar:?}"),
    };
    let label = match field.containing_oneof() {
        _ if field.is_map() => "map ".into(),
        _ if field.is_list() => "repeated ".into(),
        Some(oneof) if oneof.is_synthetic() => "optional ".into(),
        Some(oneof) => format!("oneof {}: ", oneof.name()),
        None => String::new(),
    };
    format!("{label}{kind} {} = {} as {}", field.full_name(), field.number(), field.json_name())
}

fn broken(released: &DescriptorPool, today: &DescriptorPool) -> Vec<String> {
    promises(released).difference(&promises(today)).cloned().collect()
}

pub fn broken_since(released: &[u8]) -> Vec<String> {
    let [released, today] = [released, farpixel_proto::FILE_DESCRIPTOR_SET]
        .map(|it| DescriptorPool::decode(it).unwrap());
    assert!(released.services().len() > 0, "the record is empty");
    broken(&released, &today)
}

const SHOP: &str = r#"
    syntax = "proto3";
    package shop;
    option go_package = "shop/v1";
    enum Size { SMALL = 0; LARGE = 1; }
    enum Spare { NONE = 0; }
    message Empty {}
    message Unused {}
    message Order {
        message Line { uint32 count = 1; }
        string name = 1;
        Size size = 2;
        repeated Line lines = 3;
        optional float tip = 4;
        map<string, int32> extras = 5;
        oneof payment { string card = 6; bool cash = 7; }
    }
    service Till { rpc Pay(Order) returns (Empty); rpc Watch(Empty) returns (stream Order); }
    service Idle {}
"#;

/// What it breaks to put `new` in the place of `old`.
fn broken_by(old: &str, new: &str) -> Vec<String> {
    assert!(SHOP.contains(old), "{old}");
    let [released, today] = [SHOP, &SHOP.replace(old, new)].map(|text| {
        let folder = crate::common::Folder::with(&[("shop.proto", text)]);
        let mut compiler = protox::Compiler::new([folder.0.path()]).unwrap();
        compiler.open_file("shop.proto").unwrap().descriptor_pool()
    });
    broken(&released, &today)
}

#[test]
fn each_kind_of_break_is_caught() {
    for (old, new, lost) in [
        ("message Unused {}", "", "message shop.Unused "),
        ("Unused", "Renamed", "message shop.Unused "),
        ("Line", "Row", "message shop.Order.Line "),
        ("package shop", "package store", "message shop.Order "),
        ("shop/v1", "shop/v2", "go_package"),
        ("string name = 1;", "", "string shop.Order.name = 1"),
        ("string name", "string title", "string shop.Order.name = 1"),
        ("name = 1", "name = 9", "string shop.Order.name = 1"),
        ("name = 1", "name = 1 [json_name = \"n\"]", "string shop.Order.name = 1 as name"),
        ("string name", "bytes name", "string shop.Order.name = 1"),
        ("string name", "repeated string name", "string shop.Order.name = 1"),
        ("string name", "optional string name", "string shop.Order.name = 1"),
        ("uint32 count", "uint64 count", "uint32 shop.Order.Line.count = 1"),
        ("Size size", "Spare size", "shop.Size shop.Order.size = 2"),
        ("repeated Line", "repeated Empty", "repeated shop.Order.Line shop.Order.lines"),
        ("repeated Line", "Line", "repeated shop.Order.Line shop.Order.lines"),
        ("optional float", "float", "optional float shop.Order.tip"),
        ("string, int32", "string, int64", "int32 shop.Order.ExtrasEntry.value"),
        ("bool cash = 7; }", "} bool cash = 7;", "oneof payment: bool shop.Order.cash"),
        ("string name = 1;", "oneof who { string name = 1; }", "string shop.Order.name = 1"),
        ("oneof payment", "oneof means", "oneof payment: string shop.Order.card"),
        ("enum Spare { NONE = 0; }", "", "enum shop.Spare "),
        ("LARGE = 1;", "", "shop.Size.LARGE = 1"),
        ("LARGE", "BIG", "shop.Size.LARGE = 1"),
        ("LARGE = 1", "LARGE = 2", "shop.Size.LARGE = 1"),
        ("service Idle {}", "", "service shop.Idle "),
        ("Till", "Counter", "service shop.Till "),
        ("rpc Pay(Order) returns (Empty);", "", "rpc shop.Till.Pay("),
        ("Pay", "Settle", "rpc shop.Till.Pay("),
        ("Pay(Order)", "Pay(Empty)", "rpc shop.Till.Pay(shop.Order)"),
        ("returns (Empty)", "returns (Unused)", "returns (shop.Empty)"),
        ("Pay(Order)", "Pay(stream Order)", "rpc shop.Till.Pay(shop.Order)"),
        ("stream Order", "Order", "returns (stream shop.Order)"),
    ] {
        let broken = broken_by(old, new);
        assert!(broken.iter().any(|line| line.contains(lost)), "{old} to {new}: {broken:?}");
    }
}

#[test]
fn adding_breaks_nothing() {
    for (old, added) in [
        ("string name = 1;", "optional bool gift = 8;"),
        ("bool cash = 7;", "string voucher = 8;"),
        ("LARGE = 1;", "HUGE = 2;"),
        ("service Till {", "rpc Refund(Order) returns (Empty);"),
        ("message Empty {}", "message Receipt {} service Door {} // A comment."),
    ] {
        assert_eq!(broken_by(old, &format!("{old} {added}")), [""; 0]);
    }
}
