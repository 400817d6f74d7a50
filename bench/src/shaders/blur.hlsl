#include "common.hlsl"

Texture2D image : register(t0);

float4 main(Surface s) : SV_Target {
    float3 sum = 0;
    for (int i = -6; i <= 6; i++)
        sum += image.Sample(filtered, s.uv + float2(0.0007, 0.0003) * float(i)).rgb * (7.0 - abs(float(i)));
    return float4(sum / 49.0, 1);
}
