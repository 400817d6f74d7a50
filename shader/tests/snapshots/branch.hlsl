// A cheap branch is a select, and a dear one may be skipped.
float main(float3 v : V) : SV_Target {
    if (v.x < 0) discard;
    float y = v.y;
    if (v.x > 1) y = -y;
    if (v.z > 0) y = sqrt(sqrt(sqrt(y)));
    return y;
}
