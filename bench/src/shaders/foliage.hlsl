#include "common.hlsl"

Texture2D leaf : register(t0);

float4 main(Surface s) : SV_Target {
    float4 t = leaf.Sample(filtered, s.uv);
    if (t.a < 0.5) discard;
    return float4(t.rgb * (0.4 + 0.6 * abs(s.normal.y)), 1);
}
