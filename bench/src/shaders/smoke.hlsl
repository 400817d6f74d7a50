#include "common.hlsl"

float4 main(Surface s) : SV_Target {
    float2 d = s.uv * 2.0 - 1.0;
    return float4(s.normal, 0.5 * max(1.0 - dot(d, d), 0.0));
}
