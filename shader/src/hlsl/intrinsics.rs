//! The intrinsic functions of arithmetic: how each takes its arguments, and what it computes.

use super::lower::Arithmetic;
use super::types::{NumericShape, Type};
use crate::{Scalar, shared};
use farpixel_lanes::ir::{Binary, Builder, Value};
use std::f32::consts::PI;

pub struct Intrinsic {
    pub name: &'static str,
    /// The arguments that it reads; any that it writes follow them.
    pub inputs: usize,
    pub domain: Domain,
    pub form: Form,
    pub emit: Emit,
    pub needs_pixel_stage: bool,
}

/// The type of component that it computes in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Domain {
    Float,
    Number,
    Integer,
    Unsigned,
    Boolean,
    /// Any but `bool` and `double`, unconverted.
    Bits,
    /// Any, unconverted.
    Any,
}

/// The shapes that it takes and gives.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    /// One shape throughout.
    Same,
    /// One shape, with a result of another component type.
    Gives(Scalar),
    /// One shape, for this many outputs too. With two there is no result.
    Writes(usize),
    /// Any shape to a scalar.
    Reduces,
    /// Any shape to nothing.
    Consumes,
    /// Vectors of one size to another.
    Vectors,
    /// Vectors of one size to a scalar.
    Measures,
    /// As `Vectors`, with a last argument that is a scalar.
    Refraction,
    /// Vectors of the sizes given, to one of the last size.
    Fixed(&'static [usize], Scalar),
    Product,
    Transpose,
    Determinant,
}

pub enum Emit {
    /// Each component of the result, from the same one of each input.
    Each(fn(&Builder, Scalar, &[Value]) -> Value),
    Whole(fn(&Call) -> Vec<Value>),
}

/// The inputs of one call, converted.
pub struct Call<'a> {
    pub math: Arithmetic<'a>,
    pub types: Vec<&'a Type>,
    pub inputs: &'a [Vec<Value>],
}

pub fn named(name: &str) -> Option<&'static Intrinsic> {
    INTRINSICS.iter().find(|intrinsic| intrinsic.name == name)
}

const fn each(
    name: &'static str,
    inputs: usize,
    domain: Domain,
    emit: fn(&Builder, Scalar, &[Value]) -> Value,
) -> Intrinsic {
    Intrinsic {
        name,
        inputs,
        domain,
        form: Form::Same,
        emit: Emit::Each(emit),
        needs_pixel_stage: false,
    }
}

const fn whole(
    name: &'static str,
    inputs: usize,
    domain: Domain,
    form: Form,
    emit: fn(&Call) -> Vec<Value>,
) -> Intrinsic {
    Intrinsic { name, inputs, domain, form, emit: Emit::Whole(emit), needs_pixel_stage: false }
}

impl Intrinsic {
    const fn gives(self, scalar: Scalar) -> Self {
        Self { form: Form::Gives(scalar), ..self }
    }

    const fn in_pixels(self) -> Self {
        Self { needs_pixel_stage: true, ..self }
    }
}

use Domain::{Any, Bits, Boolean, Float, Integer, Number, Unsigned};

#[rustfmt::skip]
static INTRINSICS: &[Intrinsic] = &[
    each("abs", 1, Number, |b, scalar, x| match scalar {
        Scalar::Float => b.abs(x[0]),
        Scalar::Int => b.iabs(x[0]),
        _ => x[0],
    }),
    each("acos", 1, Float, |b, _, x| b.acos(x[0])),
    whole("all", 1, Boolean, Form::Reduces, |call| call.reduce(true, Builder::and)),
    whole("any", 1, Boolean, Form::Reduces, |call| call.reduce(false, Builder::or)),
    each("asfloat", 1, Bits, |_, _, x| x[0]).gives(Scalar::Float),
    each("asin", 1, Float, |b, _, x| b.asin(x[0])),
    each("asint", 1, Bits, |_, _, x| x[0]).gives(Scalar::Int),
    each("asuint", 1, Bits, |_, _, x| x[0]).gives(Scalar::Uint),
    each("atan", 1, Float, |b, _, x| b.atan(x[0])),
    // Adding zero makes -0 positive, so that its angle is not -π: fxc ignores its sign.
    each("atan2", 2, Float, |b, _, x| b.atan2(b.binary(Binary::Add, x[0], 0.0), x[1])),
    each("ceil", 1, Float, |b, _, x| b.ceil(x[0])),
    each("CheckAccessFullyMapped", 1, Unsigned, |b, _, x| b.ine(x[0], 0)).gives(Scalar::Bool),
    each("clamp", 3, Number, |b, scalar, x| min(b, scalar, max(b, scalar, x[0], x[1]), x[2])),
    whole("clip", 1, Float, Form::Consumes, clip).in_pixels(),
    each("cos", 1, Float, |b, _, x| b.cos(x[0])),
    each("cosh", 1, Float, |b, _, x| b.cosh(x[0])),
    each("countbits", 1, Unsigned, |b, _, x| b.count_bits(x[0])),
    whole("cross", 2, Float, Form::Fixed(&[3, 3, 3], Scalar::Float), cross),
    whole("D3DCOLORtoUBYTE4", 1, Float, Form::Fixed(&[4, 4], Scalar::Int), color_to_bytes),
    each("ddx", 1, Float, |b, _, x| b.ddx(x[0], false)).in_pixels(),
    each("ddx_coarse", 1, Float, |b, _, x| b.ddx(x[0], false)).in_pixels(),
    each("ddx_fine", 1, Float, |b, _, x| b.ddx(x[0], true)).in_pixels(),
    each("ddy", 1, Float, |b, _, x| b.ddy(x[0], false)).in_pixels(),
    each("ddy_coarse", 1, Float, |b, _, x| b.ddy(x[0], false)).in_pixels(),
    each("ddy_fine", 1, Float, |b, _, x| b.ddy(x[0], true)).in_pixels(),
    each("degrees", 1, Float, |b, _, x| b.mul(x[0], 180.0 / PI)),
    whole("determinant", 1, Float, Form::Determinant, determinant),
    whole("distance", 2, Float, Form::Measures, distance),
    whole("dot", 2, Number, Form::Measures, |call| vec![call.dot(&call.inputs[0], &call.inputs[1])]),
    whole("dst", 2, Number, Form::Fixed(&[4, 4, 4], Scalar::Float), distance_vector),
    each("exp", 1, Float, |b, _, x| b.exp(x[0])),
    each("exp2", 1, Float, |b, _, x| b.exp2(x[0])),
    each("f16tof32", 1, Unsigned, |b, _, x| b.half_to_float(x[0])).gives(Scalar::Float),
    each("f32tof16", 1, Float, |b, _, x| shared::truncate_to_half(b, x[0])).gives(Scalar::Uint),
    whole("faceforward", 3, Float, Form::Vectors, face_forward),
    each("firstbithigh", 1, Integer, |b, scalar, x| match scalar {
        Scalar::Int => b.first_bit_high(b.xor(x[0], b.sar(x[0], 31))),
        _ => b.first_bit_high(x[0]),
    }),
    each("firstbitlow", 1, Integer, |b, _, x| b.first_bit_low(x[0])),
    each("floor", 1, Float, |b, _, x| b.floor(x[0])),
    each("fmod", 2, Float, |b, _, x| Arithmetic::fused(b).remainder(Scalar::Float, x[0], x[1])),
    each("frac", 1, Float, |b, _, x| b.frac(x[0])),
    whole("frexp", 1, Float, Form::Writes(1), mantissa_and_exponent),
    each("fwidth", 1, Float, |b, _, x| b.add(b.abs(b.ddx(x[0], false)), b.abs(b.ddy(x[0], false))))
        .in_pixels(),
    each("isfinite", 1, Float, |b, _, x| b.is_finite(x[0])).gives(Scalar::Bool),
    each("isinf", 1, Float, |b, _, x| b.is_infinite(x[0])).gives(Scalar::Bool),
    each("isnan", 1, Float, |b, _, x| b.is_nan(x[0])).gives(Scalar::Bool),
    each("ldexp", 2, Float, |b, _, x| b.mul(x[0], b.exp2(x[1]))),
    whole("length", 1, Float, Form::Measures, |call| vec![call.length(&call.inputs[0])]),
    each("lerp", 3, Float, |b, _, x| b.lerp(x[0], x[1], x[2])),
    whole("lit", 3, Float, Form::Fixed(&[1, 1, 1, 4], Scalar::Float), lighting),
    each("log", 1, Float, |b, _, x| b.log(x[0])),
    each("log10", 1, Float, |b, _, x| b.log10(x[0])),
    each("log2", 1, Float, |b, _, x| b.log2(x[0])),
    each("mad", 3, Number, |b, scalar, x| match scalar {
        Scalar::Float => b.mad(x[0], x[1], x[2]),
        _ => b.iadd(b.imul(x[0], x[1]), x[2]),
    }),
    each("max", 2, Number, |b, scalar, x| max(b, scalar, x[0], x[1])),
    each("min", 2, Number, |b, scalar, x| min(b, scalar, x[0], x[1])),
    whole("modf", 1, Float, Form::Writes(1), |call| {
        call.pair(|b, x| b.binary(Binary::Sub, x, b.trunc(x)), Builder::trunc)
    }),
    whole("msad4", 3, Unsigned, Form::Fixed(&[1, 2, 4, 4], Scalar::Uint), masked_differences),
    whole("mul", 2, Number, Form::Product, product),
    whole("normalize", 1, Float, Form::Vectors, normalize),
    each("pow", 2, Float, |b, _, x| b.pow(x[0], x[1])),
    each("radians", 1, Float, |b, _, x| b.mul(x[0], PI / 180.0)),
    each("rcp", 1, Float, |b, _, x| b.rcp(x[0])),
    whole("reflect", 2, Float, Form::Vectors, reflect),
    whole("refract", 3, Float, Form::Refraction, refract),
    each("reversebits", 1, Unsigned, |b, _, x| b.reverse_bits(x[0])),
    each("round", 1, Float, |b, _, x| b.round(x[0])),
    each("rsqrt", 1, Float, |b, _, x| b.rsqrt(x[0])),
    each("saturate", 1, Float, |b, _, x| b.saturate(x[0])),
    each("sign", 1, Number, |b, scalar, x| {
        let (math, zero) = (Arithmetic::fused(b), b.value(0));
        b.isub(math.less(scalar, x[0], zero), math.less(scalar, zero, x[0]))
    })
    .gives(Scalar::Int),
    each("sin", 1, Float, |b, _, x| b.sin(x[0])),
    whole("sincos", 1, Float, Form::Writes(2), |call| call.pair(Builder::sin, Builder::cos)),
    each("sinh", 1, Float, |b, _, x| b.sinh(x[0])),
    each("smoothstep", 3, Float, smooth_step),
    each("sqrt", 1, Float, |b, _, x| b.sqrt(x[0])),
    each("step", 2, Float, |b, _, x| b.select(b.ge(x[1], x[0]), 1.0, 0.0)),
    each("tan", 1, Float, |b, _, x| b.tan(x[0])),
    each("tanh", 1, Float, |b, _, x| b.tanh(x[0])),
    whole("transpose", 1, Any, Form::Transpose, |call| call.columns(0).concat()),
    each("trunc", 1, Float, |b, _, x| b.trunc(x[0])),
];

fn min(b: &Builder, scalar: Scalar, x: Value, y: Value) -> Value {
    match scalar {
        Scalar::Float => b.min(x, y),
        Scalar::Int => b.imin(x, y),
        _ => b.umin(x, y),
    }
}

fn max(b: &Builder, scalar: Scalar, x: Value, y: Value) -> Value {
    match scalar {
        Scalar::Float => b.max(x, y),
        Scalar::Int => b.imax(x, y),
        _ => b.umax(x, y),
    }
}

fn smooth_step(b: &Builder, _: Scalar, x: &[Value]) -> Value {
    let t = b.saturate(b.mul(b.sub(x[2], x[0]), b.rcp(b.sub(x[1], x[0]))));
    b.mul(b.mul(t, t), b.mad(t, -2.0, 3.0))
}

impl Call<'_> {
    fn dot(&self, x: &[Value], y: &[Value]) -> Value {
        let scalar = self.types[0].scalar();
        let products = x.iter().zip(y).map(|(&x, &y)| self.math.multiply(scalar, x, y));
        products
            .reduce(|sum, next| self.math.add(scalar, sum, next))
            .unwrap_or(self.math.b.value(0))
    }

    fn length(&self, x: &[Value]) -> Value {
        if let [only] = x { self.math.b.abs(*only) } else { self.math.b.sqrt(self.dot(x, x)) }
    }

    fn reduce(&self, first: bool, join: fn(&Builder, Value, Value) -> Value) -> Vec<Value> {
        let b = self.math.b;
        vec![self.inputs[0].iter().fold(b.value(first), |so_far, &next| join(b, so_far, next))]
    }

    /// Two functions of each component of the only input.
    fn pair(
        &self,
        first: fn(&Builder, Value) -> Value,
        second: fn(&Builder, Value) -> Value,
    ) -> Vec<Value> {
        [first, second]
            .iter()
            .flat_map(|function| self.inputs[0].iter().map(|&x| function(self.math.b, x)))
            .collect()
    }

    fn columns(&self, input: usize) -> Vec<Vec<Value>> {
        let count = self.types[input].shape().columns();
        (0..count)
            .map(|column| self.inputs[input][column..].iter().step_by(count).copied().collect())
            .collect()
    }

    fn zip(&self, join: impl Fn(Value, Value) -> Value) -> Vec<Value> {
        self.inputs[0].iter().zip(&self.inputs[1]).map(|(&x, &y)| join(x, y)).collect()
    }
}

fn clip(call: &Call) -> Vec<Value> {
    let b = call.math.b;
    b.when(call.inputs[0].iter().fold(b.value(false), |any, &x| b.or(any, b.lt(x, 0.0))), || {
        b.discard()
    });
    Vec::new()
}

fn cross(call: &Call) -> Vec<Value> {
    let (b, x, y) = (call.math.b, &call.inputs[0], &call.inputs[1]);
    let component = |(i, j): (usize, usize)| {
        call.math.subtract(Scalar::Float, b.mul(x[i], y[j]), b.mul(x[j], y[i]))
    };
    [(1, 2), (2, 0), (0, 1)].map(component).into()
}

fn color_to_bytes(call: &Call) -> Vec<Value> {
    let b = call.math.b;
    [2, 1, 0, 3].map(|channel| b.float_to_int(b.mul(call.inputs[0][channel], 255.001_95))).into()
}

fn determinant(call: &Call) -> Vec<Value> {
    /// Expands along the first row.
    fn minor(math: Arithmetic, rows: &[&[Value]], columns: &[usize]) -> Value {
        let Some((row, below)) = rows.split_first() else { return math.b.value(1.0) };
        columns.iter().enumerate().fold(math.b.value(0.0), |sum, (position, &column)| {
            let others: Vec<_> = columns.iter().copied().filter(|&other| other != column).collect();
            let term = math.b.mul(row[column], minor(math, below, &others));
            match position {
                0 => term,
                2 => math.add(Scalar::Float, sum, term),
                _ => math.subtract(Scalar::Float, sum, term),
            }
        })
    }
    let size = call.types[0].shape().columns();
    let rows: Vec<_> = call.inputs[0].chunks(size).collect();
    vec![minor(call.math, &rows, &[0, 1, 2, 3][..size])]
}

fn distance(call: &Call) -> Vec<Value> {
    vec![call.length(&call.zip(|x, y| call.math.subtract(Scalar::Float, x, y)))]
}

fn distance_vector(call: &Call) -> Vec<Value> {
    let (math, x, y) = (call.math, &call.inputs[0], &call.inputs[1]);
    let scalar = call.types[0].scalar();
    let rest = [math.multiply(scalar, x[1], y[1]), x[2], y[3]]
        .map(|it| math.convert(it, scalar, Scalar::Float));
    [math.b.value(1.0)].into_iter().chain(rest).collect()
}

fn face_forward(call: &Call) -> Vec<Value> {
    let b = call.math.b;
    let faces = b.lt(call.dot(&call.inputs[1], &call.inputs[2]), 0.0);
    call.inputs[0].iter().map(|&normal| b.select(faces, normal, b.neg(normal))).collect()
}

fn lighting(call: &Call) -> Vec<Value> {
    let b = call.math.b;
    let [diffuse, specular, power] = [0, 1, 2].map(|input| call.inputs[input][0]);
    let unlit = b.or(b.lt(diffuse, 0.0), b.lt(specular, 0.0));
    vec![
        b.value(1.0),
        b.max(diffuse, 0.0),
        b.select(unlit, 0.0, b.pow(specular, power)),
        b.value(1.0),
    ]
}

/// As in fxc, the mantissa has no sign.
fn mantissa_and_exponent(call: &Call) -> Vec<Value> {
    call.pair(
        |b, x| b.select(b.ne(x, 0.0), b.or(b.and(x, 0x007F_FFFF), 0.5), 0.0),
        |b, x| b.select(b.ne(x, 0.0), b.int_to_float(b.isub(b.shr(b.abs(x), 23), 126)), 0.0),
    )
}

fn masked_differences(call: &Call) -> Vec<Value> {
    let (b, reference, source) = (call.math.b, call.inputs[0][0], &call.inputs[1]);
    let window =
        |shift: u32| b.or(b.shr(source[0], shift), b.binary(Binary::Shl, source[1], 32 - shift));
    let sum = |(&start, shift)| shared::masked_differences(b, reference, window(shift), start);
    call.inputs[2].iter().zip([0, 8, 16, 24]).map(sum).collect()
}

fn normalize(call: &Call) -> Vec<Value> {
    let (b, x) = (call.math.b, &call.inputs[0]);
    let scale = b.rsqrt(call.dot(x, x));
    x.iter().map(|&component| b.mul(component, scale)).collect()
}

/// Where the inner sizes differ, the longer is cut short.
fn product(call: &Call) -> Vec<Value> {
    let (left, right) = (call.types[0].shape(), call.types[1].shape());
    if left == NumericShape::Scalar || right == NumericShape::Scalar {
        let scalar = call.types[0].scalar();
        let pairs =
            call.inputs[0].iter().flat_map(|&x| call.inputs[1].iter().map(move |&y| (x, y)));
        return pairs.map(|(x, y)| call.math.multiply(scalar, x, y)).collect();
    }
    let columns = if right.is_matrix() { call.columns(1) } else { vec![call.inputs[1].clone()] };
    let rows = call.inputs[0].chunks(left.columns());
    rows.flat_map(|row| columns.iter().map(|column| call.dot(row, column))).collect()
}

fn reflect(call: &Call) -> Vec<Value> {
    let b = call.math.b;
    let scale = b.mul(call.dot(&call.inputs[0], &call.inputs[1]), -2.0);
    call.zip(|incident, normal| b.mad(normal, scale, incident))
}

fn refract(call: &Call) -> Vec<Value> {
    let (b, ratio) = (call.math.b, call.inputs[2][0]);
    let cosine = call.dot(&call.inputs[0], &call.inputs[1]);
    let square = b.sub(1.0, b.mul(b.mul(ratio, ratio), b.sub(1.0, b.mul(cosine, cosine))));
    let scale = b.mad(ratio, cosine, b.sqrt(square));
    call.zip(|incident, normal| {
        b.select(b.ge(square, 0.0), b.sub(b.mul(ratio, incident), b.mul(scale, normal)), 0.0)
    })
}
