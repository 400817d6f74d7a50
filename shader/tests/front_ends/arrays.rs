//! Local arrays: which go to local memory, and that going there changes nothing but speed.

use crate::assembler::pixel_shader;
use crate::harness::*;
use farpixel_lanes::ir::MAX_LOCAL_WORDS;
use farpixel_shader::dxbc::load;

/// Checks the first component in each lane, and the words of local memory that it took.
#[track_caller]
fn check_lanes(globals: &str, body: &str, expected: &[i32], words: usize) {
    let expected: Vec<_> = expected.iter().copied().map(Some).collect();
    assert_eq!(by_lane(globals, body, expected.len()), expected, "{body}");
    assert_eq!(compile(&shader(globals, body)).program.local_words(), words, "{body}");
}

/// How many instructions a shader has, with `N` defined.
fn length(globals: &str, body: &str, n: usize) -> usize {
    compile(&shader(&format!("#define N {n}\n{globals}"), body)).program.instruction_count()
}

#[test]
fn arrays_with_known_indices_need_no_memory() {
    let fill = "float a[16]; for (int i = 0; i < 16; i++) a[i] = v.x * i;";
    check_lanes("", &format!("{fill} return a[3] + a[15];"), &[0, 18, 36], 0);
    let looped = "[loop] for (int j = 0; j < v.y; j++) { if (j != 1) a[2] += a[1]; } return a[2];";
    check_lanes("", &format!("{fill} {looped}"), &[0, 3, 6, 12], 0);
    check_lanes("", &format!("{fill} return a[v.y];"), &[0, 1, 4, 9], 16);
}

#[test]
fn an_index_outside_reads_by_its_bits_and_writes_nothing() {
    // Of 11 elements, bit 3 chooses 0..8 or 8..11, and there bit 1 chooses 8..10 or 10.
    let fill = "float a[11]; [loop] for (int i = 0; i < 11; i++) a[i] = i + v.w * 0;";
    check_lanes("", &format!("{fill} return a[v.x + 10];"), &[10, 10, 8, 9, 10, 10, 0, 1], 11);
    check_lanes("", &format!("{fill} return a[-1 - v.x];"), &[10, 10, 9, 8], 11);
    let rows = "float a[2][8]; a[0][v.x + 6] = 5; a[v.x - 2][0] = 7; return a[v.y < 2][0] * 10 + a[0][v.z + 4];";
    check_lanes("", rows, &[0, 0, 70, 0], 16);
}

#[test]
fn an_array_starts_anew_at_each_declaration() {
    for (start, first) in [("", 0), ("= (int[100])-1", -1), ("= (int[100])(v.y * 0 + 2)", 2)] {
        let body = format!(
            "int sum = 0;
            [loop] for (int i = 0; i <= v.x; i++) {{ int a[100] {start}; a[i + v.x] += 10; sum += a[v.x] + a[v.x + 1]; }}
            return sum;"
        );
        let sums = [(1, 10), (2, 20), (3, 20)].map(|(rounds, added)| rounds * 2 * first + added);
        check_lanes("", &body, &sums, 100);
    }
    let squares: Vec<_> = (0..100).map(|it| (it * it).to_string()).collect();
    let body =
        format!("int a[100] = {{{}}}; a[v.x * 2] = 7; return a[v.x + 2];", squares.join(","));
    check_lanes("", &body, &[4, 9, 7, 25], 100);
}

#[test]
fn the_code_for_an_access_does_not_grow_with_the_array() {
    let stack =
        "struct Stack { float items[N]; int top; void push(float x) { items[top++] = x; } };
        float at(float a[N], int i) { return a[i]; }
        void bump(inout float a[N], int i) { a[i] += 1; }";
    for body in [
        "float a[N]; a[v.x] = v.y; return a[v.z] + a[3];",
        "float a[N]; [loop] for (int i = 0; i < N; i++) a[i] = v.x; [loop] for (i = 0; i < v.y; i++) v.z += a[v.z]; return v;",
        "float a[N]; [loop] for (int i = 0; i < v.x; i++) { if (v.y > i) bump(a, v.z + i); v.w += at(a, i); } return v;",
        "Stack s = (Stack)0; while (v.x > s.top) s.push(v.y); return at(s.items, v.z);",
    ] {
        assert_eq!(length(stack, body, 16), length(stack, body, 1024), "{body}");
    }
}

#[test]
fn arguments_are_copies_even_where_they_share_memory() {
    let globals = "static int s[8];
        int peek(int a[8], int n) { int sum = 0; [loop] for (int i = 0; i < n; i++) { sum += a[n]; s[n] += 10; } return sum; }
        int both(inout int a[8], inout int b[8], int i) { a[i] += 1; b[i] += 100; return a[i]; }
        int lent(inout int a[8], int n) { int sum = 0; [loop] for (int i = 0; i < n; i++) { sum += s[n]; a[n] += 10; } return sum; }
        int first(int a[8], int i) { return a[i]; }";
    for (call, expected) in [
        ("peek(s, v.x)", [0, 1001 + 10, 4002 + 20]),
        ("both(s, s, v.x)", [1000 + 100, 2000 + 101, 3000 + 102]),
        ("lent(s, v.x)", [0, 1001 + 10, 4002 + 20]),
        ("first(s, s[v.x]++)", [1, 1002, 2003]),
    ] {
        let body = format!("s[v.x] = v.x; int result = {call}; return result * 1000 + s[v.x];");
        assert_eq!(by_lane(globals, &body, 3), expected.map(Some), "{call}");
    }
}

#[test]
fn memory_changes_no_rounding() {
    let x = 1.0 + 1.0 / 4096.0f32;
    let (fused, rounded) = (x.mul_add(x, -1.0), x * x - 1.0);
    assert_ne!(fused, rounded);
    let result = |body: &str| {
        let body = format!("float a[16]; a[v.y] = v.x; {body}");
        let shader = compile(&shader("", &body));
        assert_eq!(shader.program.local_words(), 16);
        run_floats(&shader, &[], &[[x, 5.0, 1.0, 5.0]])[0].unwrap()[..2].to_vec()
    };
    // A product fuses where the compiler can tell that an element holds it, and only there.
    assert_eq!(result("a[3] = v.x * v.x; return float4(a[3] - v.z, a[v.w], 0, 0);"), [fused, x]);
    assert_eq!(result("a[v.w] = v.x * v.x; return a[v.w] - v.z;"), [rounded; 2]);
    // Equal products are one value, whose difference from itself is not fused.
    assert_eq!(result("return a[v.w] * v.x - a[v.w] * v.x;"), [0.0; 2]);
}

#[test]
fn a_derivative_in_a_branch_sees_what_inactive_lanes_would_have_written() {
    let body =
        "float a[16], d = -1; if (v.x == 0) { a[v.y] = v.z * 3; d = ddx(a[v.y]); } return d;";
    check_lanes("", body, &[3, -1, -1, -1], 0);
    let body = "float a[16]; if (v.x == 1) a[v.y] = 5; return ddx(a[v.y]);";
    check_lanes("", body, &[5; 4], 16);
}

#[test]
fn what_only_an_unread_element_needs_is_not_bound_or_run() {
    let globals = "Texture2D unread, read; float endless; struct Pair { float x, y; };";
    let body = "Pair a[8]; a[v.x].x = read.Load(3).x; a[v.x].y = unread.Load(0).x;
        [loop] for (float i = 0; i != endless + 0.5; i++) a[v.y].y = i;
        return a[v.z].x;";
    check_lanes(globals, body, &[3, 3], 16);
    let interface = compile(&shader(globals, body)).interface;
    let resources: Vec<_> = interface.resources.iter().map(|it| (&*it.name, it.slot)).collect();
    assert_eq!((resources, interface.constant_buffers.len()), (vec![("read", 0)], 0));
}

#[test]
fn arrays_past_the_room_in_memory_still_work() {
    let body = format!(
        "float a[{}], b[8], c[8]; a[v.x] = 1; b[v.x] = 10; c[v.x] = 100; return a[v.y] + b[v.y] + c[v.y];",
        MAX_LOCAL_WORDS - 8
    );
    check_lanes("", &body, &[111; 3], MAX_LOCAL_WORDS);
}

#[test]
fn indexable_temporaries_go_to_memory_by_component() {
    let listing = "dcl_indexableTemp 0 100 4;
        loop; imul null r0.y r0.x r0.x; mov x0[r0.x+0].xz r0.yyyy; iadd r0.x r0.x l(1); ige r0.y r0.x v0.x; breakc_nz r0.y; endloop;
        mov x0[v0.y+0].x l(7); mov o0.x x0[v0.z+0].x; mov o0.y x0[3].x";
    let shader = accepted(load(&pixel_shader(listing)));
    assert_eq!(shader.program.local_words(), 100);
    let lanes = [[100, 100, 99], [2, 0, 5], [50, 3, 3], [100, 1, 127]].map(Vec::from);
    let outputs = run_words(&shader, &[], &lanes).into_iter().map(|it| it.unwrap()[..2].to_vec());
    assert_eq!(outputs.collect::<Vec<_>>(), [[9801, 9], [0, 0], [7, 7], [9801, 9]]);
}

#[test]
fn an_unrolled_loop_of_indexed_accesses_needs_no_select_for_each_element() {
    // With those selects, each of these would pass the limit on instructions.
    let fill = "int a[1024], n = 0; [unroll] for (int i = 0; i < 600; i++)";
    check_lanes(
        "",
        &format!("{fill} a[i + (int)v.x] = i; return a[v.y * 2 + 500];"),
        &[500, 501, 502],
        1024,
    );
    check_lanes(
        "",
        &format!("{fill} if (i % 4 < v.x) a[n++] = i; return a[101];"),
        &[0, 404, 201],
        1024,
    );
    let sums = "int a[1024], sum = 0; a[v.x] = 5; a[v.y + 598] = 70;
        [unroll] for (int i = 0; i < 1100; i++) sum += a[(i + (int)v.z) % 1024]; return sum;";
    check_lanes("", sums, &[80, 80, 80], 1024);
}

#[test]
fn an_array_that_turns_out_to_need_its_selects_gets_them() {
    let fill = "[unroll] for (int i = 0; i < 20; i++) a[i + (int)v.y] = v.z * i;";
    let body =
        format!("float a[64], d = -1; if (v.x == 0) {{ {fill} d = ddx(a[v.y + 15]); }} return d;");
    check_lanes("", &body, &[15, -1, -1, -1], 0);
    let globals = "static float a[64]; float peek(float b[64], int i) { a[i] = -1; return b[i]; }";
    assert_eq!(
        by_lane(globals, &format!("{fill} return peek(a, v.y + 15);"), 3),
        [0, 15, 30].map(Some)
    );
}

#[test]
fn an_element_is_read_again_after_a_write_that_may_have_changed_it() {
    let body = "int a[64], sum = 0;
        [unroll] for (int i = 0; i < 30; i++) { a[v.x + i % 2] = i; int was = a[1]; sum += was; if (i == 20) a[1] = was; }
        return sum;";
    // Lane 0 writes a[1] in odd rounds, lane 1 in even ones, and lane 2 never.
    check_lanes(
        "",
        body,
        &[(1..29).step_by(2).sum::<i32>() * 2 + 29, (0..30).step_by(2).sum::<i32>() * 2, 0],
        64,
    );
}

#[test]
fn many_writes_to_what_is_never_read_bind_nothing() {
    let globals = "Texture2D unread, read; struct Pair { float x, y; };";
    let body = "Pair a[64];
        [unroll] for (int i = 0; i < 20; i++) { a[v.x + i].x = read.Load(i).x; a[v.x + i].y = unread.Load(i).x; }
        return a[v.y + 15].x;";
    assert_eq!(by_lane(globals, body, 2), [Some(15); 2]);
    let resources = compile(&shader(globals, body)).interface.resources;
    assert_eq!(resources.iter().map(|it| (&*it.name, it.slot)).collect::<Vec<_>>(), [("read", 0)]);
}

#[test]
fn equal_reads_are_one_value_however_many_came_before() {
    let x = 1.0 + 1.0 / 4096.0f32;
    assert_ne!(x.mul_add(x, -(x * x)), 0.0);
    for before in 5..12 {
        let body = format!(
            "float a[64], sum = 0; a[v.y] = v.x;
            [unroll] for (int i = 0; i < {before}; i++) sum += a[v.z + i];
            return float4(a[v.w] * v.x - a[v.w] * v.x, sum, 0, 0);"
        );
        let outputs = run_floats(&compile(&shader("", &body)), &[], &[[x, 5.0, 1.0, 5.0]]);
        assert_eq!(outputs[0].unwrap()[..2], [0.0, x]);
    }
}
