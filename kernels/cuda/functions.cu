// The instructions of functions.py.

__device__ Value extreme(const Job& job, int operation, Value a, Value b) {
    if (a.kind >= BOOLEAN || b.kind >= BOOLEAN) return value(INVALID, 0);
    if (a.kind == MISSING || b.kind == MISSING) return a.kind == MISSING ? b : a;
    if ((a.kind == TEXT) != (b.kind == TEXT)) return value(INVALID, 0);
    return compare(job, operation == LEAST ? GREATER : LESS, a, b) ? b : a;
}

__device__ Value rounded(Value v, Value places) {
    places = canonical(places);
    i64 digits = places.bits, scale = 1;
    if (!is_number(v) || places.kind != INTEGER || magnitude(digits) > MOST_DIGITS)
        return value(INVALID, 0);
    for (u64 digit = 0; digit < magnitude(digits); digit++) scale *= 10;
    if (v.kind == INTEGER) {
        if (digits >= 0) return v;
        i64 away = 2 * magnitude(v.bits % scale) >= (u64)scale;
        return compute_integers(MULTIPLY, v.bits / scale + (v.bits < 0 ? -away : away), scale);
    }
    double number = as_float(v), size = number < 0 ? -number : number;
    double scaled = digits >= 0 ? size * (double)scale : size / (double)scale;
    if (scaled >= 4503599627370496.0) return v;  // no float from 2**52 on has a fraction
    scaled = floor(scaled) + (scaled - floor(scaled) >= 0.5);
    scaled = digits >= 0 ? scaled / (double)scale : scaled * (double)scale;
    return value(FLOAT, __double_as_longlong((number < 0 ? -scaled : scaled) + 0.0));
}

__device__ bool has_part(int operation, Text text, Text part) {
    i64 length = part.end - part.at, last = text.end - text.at - length;
    i64 place = operation == ENDS_WITH ? last : 0, end = operation == CONTAINS ? last : place;
    for (; last >= 0 && place <= end; place++) {
        i64 same = 0;
        while (same < length && text.at[place + same] == part.at[same]) same++;
        if (same == length) return true;
    }
    return false;
}

__device__ Value of_two(const Job& job, int operation, Value a, Value b) {
    if (operation <= OR) {
        i64 deciding = operation == OR;
        if ((a.kind == BOOLEAN && a.bits == deciding) || (b.kind == BOOLEAN && b.bits == deciding))
            return value(BOOLEAN, deciding);
        return a.kind == BOOLEAN && b.kind == BOOLEAN ? a : value(MISSING, 0);
    }
    if (operation == COALESCE) return has_value(a) ? a : b;
    if (operation <= GREATEST) return extreme(job, operation, a, b);
    if (a.kind == MISSING || b.kind == MISSING) return value(MISSING, 0);
    if (operation == ROUND) return rounded(a, b);
    if (a.kind != TEXT || b.kind != TEXT) return value(BOOLEAN, 0);
    return value(BOOLEAN, has_part(operation, text_of(job, a.bits), text_of(job, b.bits)));
}

__device__ Value of_one(int operation, Value v) {
    if (v.kind == MISSING) return v;
    if (operation == NOT) return value(BOOLEAN, 1 - v.bits);
    double number = as_float(v);
    if (!is_number(v) || (operation == ROOT && number < 0)) return value(INVALID, 0);
    if (operation != ROOT && v.kind == INTEGER) return v;
    number = operation == ROOT ? sqrt(number) : operation == FLOOR ? floor(number) : ceil(number);
    return value(FLOAT, __double_as_longlong(number + 0.0));
}

__device__ Value among(const i64* items, i64 count, Value v) {
    if (v.kind == MISSING) return v;
    v = canonical(v);
    for (i64 low = 0, high = count; low < high;) {
        i64 middle = (low + high) / 2, kind = items[3 * middle + 1], bits = items[3 * middle + 2];
        if (kind == v.kind && bits == v.bits) return value(BOOLEAN, 1);
        if (kind < v.kind || (kind == v.kind && bits < v.bits)) low = middle + 1;
        else high = middle;
    }
    return value(BOOLEAN, 0);
}

// A device's sine can differ from the CPU's in its last bits. Where that could change the rounding
// to a millimetre, the CPU decides.
__device__ Value distance(const Value* v, int& horizon) {
    const double per_degree = 3.141592653589793 / 180;
    double angles[4];
    for (int part = 0; part < 4; part++)
        if (v[part].kind == MISSING) return v[part];
    for (int part = 0; part < 4; part++) {
        if (!is_number(v[part]) || fabs(as_float(v[part])) > (part % 2 ? 360 : 90))
            return value(INVALID, 0);
        angles[part] = as_float(v[part]) * per_degree;
    }
    double along = sin((angles[0] - angles[2]) / 2), across = sin((angles[1] - angles[3]) / 2);
    double haversine = along * along + cos(angles[0]) * cos(angles[2]) * (across * across);
    double millimetres = 2 * 6371008.8 * asin(sqrt(fmin(haversine, 1.0))) * 1000;
    if (haversine > 0.99 || 0.5 - fabs(millimetres - rint(millimetres)) < 1e-13 * millimetres)
        horizon = FOR_THE_CPU;
    return value(FLOAT, __double_as_longlong(rint(millimetres) / 1000));
}
