// A long array goes to local memory, and a short one stays in registers.
float main(uint3 i : I, float x : X) : SV_Target {
    float a[64], pair[2] = {x, 1};
    a[i.x] = pair[i.z];
    return a[i.y] + a[5];
}
