// Constants fold, equal values are shared, a product fuses, and what is unused goes.
float2 main(float3 v : V) : SV_Target {
    float unused = sqrt(v.z);
    float half_x = v.x / (1 + 1);
    return float2(half_x + v.y, saturate(v.x * 0.5));
}
