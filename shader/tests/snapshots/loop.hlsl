// Each lane leaves the loop in its own round, with its own value.
float main(float x : X) : SV_Target {
    do x *= 0.5; while (x > 1);
    return x;
}
