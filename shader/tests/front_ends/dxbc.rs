//! Compiled shaders, against the definitions of their instructions. `v0` is (1, 2, 3, 4).

use crate::assembler::*;
use crate::harness::{accepted, result_of, run_floats, run_words};
use farpixel_shader::dxbc::load;
use farpixel_shader::{Interpolation, Location, SystemValue};

#[track_caller]
fn check(listing: &str, expected: [i32; 4]) {
    assert_eq!(
        result_of(&accepted(load(&pixel_shader(listing)))),
        expected.map(|it| it as f32),
        "{listing}"
    );
}

#[track_caller]
fn integers(listing: &str) -> Vec<u32> {
    run_words(&accepted(load(&pixel_shader(listing))), &[], &[vec![1, 2, 3, 4]]).remove(0).unwrap()
}

/// The integer in `o0.x` in each lane, where `r0.x` starts as the lane's number.
#[track_caller]
fn by_lane(listing: &str, count: u32) -> Vec<Option<u32>> {
    let shader = accepted(load(&pixel_shader(&format!("mov r0.x v0.x; {listing}"))));
    let lanes: Vec<_> = (0..count).map(|lane| vec![lane]).collect();
    run_words(&shader, &[], &lanes).into_iter().map(|outputs| outputs.map(|it| it[0])).collect()
}

#[track_caller]
fn refusal(blob: &[u8]) -> (String, bool) {
    let error = load(blob).expect_err("a refusal");
    (error.message, error.unsupported)
}

#[test]
fn bindings_that_each_name_every_slot_meet_a_limit() {
    let (count, name) = (100, "n".repeat(1000));
    let header = [0, 0, count, 20, 0];
    let texture = [20 + 32 * count, 2, 0, 0, 0, 0, 128, 0];
    let definitions =
        [bytes(&header), bytes(&texture).repeat(count as usize), (name + "\0").into()];
    let slots: String = (0..128).map(|slot| format!("dcl_resource:3 t{slot} 0x5555;")).collect();
    let blob = container(&[
        (b"RDEF", definitions.concat()),
        (b"ISGN", signature(&[])),
        (b"OSGN", signature(&[])),
        (b"SHEX", code(PIXEL_5_0, &slots)),
    ]);
    assert!(refusal(&blob).0.contains("past the limit of 8388608 bytes"));
}

#[test]
fn operands_swizzle_mask_and_modify() {
    check(
        "mov r0.xyzw v0.wzyx; add r0.xz -r0.zzxx l(1.0,0,10.0,0); mov o0.xyzw r0.xyzw",
        [-1, 3, 6, 1],
    );
    check(
        "mad_sat o0.xy v0.xyxx l(2.0) l(-3.0); mov r0.x -v0.z; mov o0.z -|r0.x|; dp3 o0.w v0.xyzw v0.xyzw",
        [0, 1, -3, 14],
    );
    check(
        "lt r0.xyzw v0.xyzw l(2.5); and r1.xyzw r0.xyzw l(1.0); movc o0.xyzw r0.xzyw r1.xyzw -v0.xyzw",
        [1, -2, 0, -4],
    );
}

#[test]
fn integer_instructions_have_two_results_and_bit_fields() {
    assert_eq!(
        integers("udiv o0.x o0.y l(17) v0.z; imul o0.z o0.w -v0.y l(0x40000000)"),
        [5, 2, u32::MAX, 1 << 31]
    );
    assert_eq!(
        integers("uaddc o0.x o0.y l(-1) v0.z; usubb o0.z o0.w v0.x v0.z"),
        [2, 1, -2i32 as u32, 1]
    );
    assert_eq!(integers("swapc o0.xy o0.zw l(1,0,1,0) v0.xxxx v0.yyyy"), [2, 1, 1, 2]);
    let fields = "ubfe o0.x v0.w l(8) l(0xA900); ibfe o0.y v0.w l(8) l(0xA900); bfi o0.z v0.w l(4) l(0x35) l(0xFFF); firstbit_hi o0.w v0.w";
    assert_eq!(integers(fields), [9, -7i32 as u32, 0xF5F, 29]);
    assert_eq!(
        integers(
            "ibfe o0.x l(8) l(28) l(0x90000000); ibfe o0.y l(0) l(3) l(-1); firstbit_hi o0.z l(0)"
        )[..3],
        [-7i32 as u32, 0, u32::MAX]
    );
}

#[test]
fn registers_take_variable_indices() {
    let start = "dcl_constantbuffer cb0[8]; dcl_indexableTemp 0 3 4; icb 1.0 0 0 0 5.0 6.0 7.0 8.0; ftoi r0.xy v0.xyxx";
    check(
        &format!("{start}; mov o0.xy cb0[r0.y+1].wxxx; mov o0.zw icb[r0.x+0].xxyz"),
        [15, 12, 6, 7],
    );
    check(
        &format!(
            "{start}; mov x0[0].x l(9.0); mov x0[r0.x+1].xy v0.zwzz; mov o0.xy x0[2].xyxx; mov o0.z x0[r0.y+0].y; mov o0.w x0[0].x"
        ),
        [3, 4, 4, 9],
    );
}

#[test]
fn control_flow_parts_the_lanes() {
    let sum = "loop; ige r0.y r0.z r0.x; breakc_nz r0.y; iadd r0.z r0.z l(1); ieq r0.y r0.z l(2); continuec_nz r0.y; iadd o0.x o0.x r0.z; endloop";
    assert_eq!(by_lane(sum, 5), [0, 1, 1, 4, 8].map(Some));
    let switch = "switch r0.x; case l(0); case l(3); mov o0.x l(10); break; default; mov o0.x l(20); ret; case l(1); mov o0.x l(30); break; endswitch;
        if_z r0.x; iadd o0.x o0.x l(1); else; iadd o0.x o0.x l(2); endif";
    assert_eq!(by_lane(switch, 4), [11, 32, 20, 12].map(Some));
    let calls = "callc_nz r0.x label0; ieq r0.y r0.x l(3); discard_nz r0.y; ret; label label0; mov o0.x l(5); iadd r0.y r0.x l(-1); retc_z r0.y; mov o0.x l(6)";
    assert_eq!(by_lane(calls, 4), [Some(0), Some(5), Some(6), None]);
}

#[test]
fn resources_are_read_through_their_swizzles() {
    let start = "dcl_resource:3 t2 0x5555; dcl_sampler s1; dcl_resource_structured t3 24; ftoi r0.xyzw v0.xyzw";
    check(&format!("{start}; sample_l o0.xyzw v0.zwxx t2.zyxx s1 l(6.0)"), [6, 4, 3, 3]);
    check(&format!("{start}; gather4 o0.xyzw v0.xyxx t2.xyzw s1.w"), [1, 2, 3, 1]);
    check(&format!("{start}; ld o0.xyzw r0.xyzw t2.xyzw"), [1, 2, 0, 4]);
    check(&format!("{start}; resinfo o0.xyzw r0.x t2.yxww"), [16, 48, 7, 7]);
    check(&format!("{start}; ld_structured o0.xyzw r0.y l(8) t3.xyyx"), [14, 15, 15, 14]);
}

#[test]
fn packed_elements_are_numbered_from_their_own_first_component() {
    let inputs = signature(&[("A", 1, 0b0011), ("B", 1, 0b1100)]);
    let outputs = signature(&[("SV_Target", 0, 0xF), ("SV_Depth", u32::MAX, 1)]);
    let code = code(PIXEL_5_0, "dcl_input_ps:5 v1.zw; mov o0.xyzw v1.wzyx; mov oDepth v1.z; ret");
    let shader =
        accepted(load(&container(&[(b"ISGN", inputs), (b"OSGN", outputs), (b"SHDR", code)])));
    let outputs = run_words(&shader, &[], &[(10..18).collect()]).remove(0).unwrap();
    assert_eq!(outputs[..5], [15, 14, 11, 10, 14]);
    let (b, depth) = (&shader.interface.inputs[1], &shader.interface.outputs[1]);
    assert_eq!(
        (b.components, b.interpolation, b.location),
        (2, Interpolation::NoPerspective, Location::Centroid)
    );
    assert_eq!(depth.system_value, Some(SystemValue::Depth));
}

/// A shader with `cbuffer Frame : register(b2) { float4 unused; float2 scale = {3, 4}; }`.
fn with_definitions() -> Vec<u8> {
    let (binding, buffer, variable, ty, value, names) = (28, 60, 84, 108, 124, 132);
    let words = [
        &[1, buffer, 1, binding, 0xFFFF_0400, 0, 0][..],
        &[names, 0, 0, 0, 0, 2, 1, 0],
        &[names, 1, variable, 32, 0, 0],
        &[names + 6, 16, 8, 2, ty, value],
        &[1 | 3 << 16, 1 | 2 << 16, 0, 0],
        &[3f32.to_bits(), 4f32.to_bits()],
    ];
    container(&[
        (b"RDEF", [bytes(&words.concat()), b"Frame\0scale\0".to_vec()].concat()),
        (b"ISGN", signature(&[("V", 0, 0xF)])),
        (b"OSGN", signature(&[("SV_Target", 0, 0xF)])),
        (
            b"SHDR",
            code(
                0x40,
                "dcl_constantbuffer cb2[2]; if_nz v0.x; mov o0.xyzw cb2[1].xyxy; endif; ret",
            ),
        ),
    ])
}

#[test]
fn resource_definitions_name_the_constants() {
    let buffer = accepted(load(&with_definitions())).interface.constant_buffers.remove(0);
    let variable = &buffer.variables[0];
    assert_eq!((buffer.name.as_str(), buffer.slot, buffer.byte_size), ("Frame", 2, 32));
    assert_eq!(
        (variable.name.as_str(), variable.byte_offset, variable.byte_size, variable.columns),
        ("scale", 16, 8, 2)
    );
    assert_eq!(variable.default_value, Some(bytes(&[3f32.to_bits(), 4f32.to_bits()])));
}

#[test]
fn a_damaged_blob_is_refused_or_runs_but_never_panics() {
    let blob = with_definitions();
    for length in 0..blob.len() {
        assert!(refusal(&blob[..length]).0.contains("damaged"));
    }
    for bit in 0..blob.len() * 8 {
        let mut changed = blob.clone();
        changed[bit / 8] ^= 1 << (bit % 8);
        match load(&changed) {
            Ok(shader) if !shader.interface.outputs.is_empty() => {
                drop(run_floats(&shader, &[], &[[1.0; 4]]))
            }
            Err(error) if (4..20).contains(&(bit / 8)) => {
                assert!(error.message.contains("checksum"))
            }
            _ => assert!(!(4..20).contains(&(bit / 8))),
        }
    }
}

#[test]
fn unsound_code_is_refused() {
    for (listing, cause) in [
        ("if_nz v0.x", "do not nest"),
        ("loop; endif", "do not nest"),
        ("break", "do not nest"),
        ("mov r2.x v0.x", "does not declare"),
        ("mov o0.x cb0[0].x", "without declaring"),
        ("ld o0.x r0.x t0.x", "not declared"),
        ("add o0.x v0.x", "wrong operands"),
        ("call label0; ret; label label0; call label0", "nested subroutines"),
        ("dcl_indexableTemp 0 5000 4", "temporary registers"),
        (&"loop;".repeat(70), "levels of branches"),
    ] {
        let (message, unsupported) = refusal(&pixel_shader(listing));
        assert!(message.contains(cause) && !unsupported, "{listing}: {message}");
    }
}

#[test]
fn what_is_not_built_is_named() {
    for (blob, feature) in [
        (pixel_shader("dadd r0.xy r0.xy r0.xy"), "double precision"),
        (pixel_shader("dcl_uav_raw 0"), "unordered access views"),
        (container(&[(b"SHEX", code(0x5_0050, "ret"))]), "compute shaders"),
        (container(&[(b"SHEX", code(0x51, "ret"))]), "shader model 5.1"),
        (container(&[(b"DXIL", Vec::new())]), "shader model 6"),
        (bytes(&[0xFFFF_0200, 0xFFFF]), "Direct3D 9 bytecode"),
    ] {
        let (message, unsupported) = refusal(&blob);
        assert!(message.contains(feature) && unsupported, "{message}");
    }
}

/// The sums come from a second implementation, which agrees with fxc's. The longer blob's last
/// block has no room for its length.
#[test]
fn a_right_checksum_is_accepted() {
    for (padding, checksum) in [
        (4, [0x7BC5_5A67, 0xBCEF_3A0E, 0x6AC4_E241, 0x48BE_047F]),
        (8, [0xD0C1_89A0, 0x20D4_B1DF, 0x7590_DD7B, 0xFE63_A71A]),
    ] {
        let mut blob = container(&[(b"SHEX", code(0x5_0050, "ret")), (b"PRIV", vec![7; padding])]);
        blob[4..20].copy_from_slice(&bytes(&checksum));
        assert!(refusal(&blob).0.contains("compute shaders"));
        *blob.last_mut().unwrap() = 8;
        assert!(refusal(&blob).0.contains("checksum"));
    }
}

#[test]
fn a_blob_that_prints_loads_whatever_its_checksum() {
    let mut blob = pixel_shader("printf; mov o0.xyzw v0.xyzw");
    blob[4] = 1;
    assert_eq!(result_of(&accepted(load(&blob))), [1.0, 2.0, 3.0, 4.0]);
}
