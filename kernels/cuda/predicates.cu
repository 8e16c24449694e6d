// The instructions of predicates.py, values.py and text.py.
// pipeline/gpu/source.py puts the constants and `struct Job` in front of this file.

typedef long long i64;
typedef unsigned long long u64;

struct Value { int kind; i64 bits; };

// The two rows of a match. Either can be null, if the code reads only the other's variables.
struct Match { const int* own; const int* other; };

struct Text { const unsigned char* at; const unsigned char* end; };

#define SMALLEST (-0x7fffffffffffffffLL - 1)
#define TWO_TO_63 9223372036854775808.0

__device__ inline Value value(int kind, i64 bits) { Value made = {kind, bits}; return made; }
__device__ inline bool is_number(Value v) { return v.kind == INTEGER || v.kind == FLOAT; }
__device__ inline bool has_value(Value v) { return v.kind != MISSING && v.kind != INVALID; }
__device__ inline bool is_true(Value v) { return v.kind == BOOLEAN && v.bits; }
__device__ inline u64 magnitude(i64 number) { return number < 0 ? 0 - (u64)number : number; }

__device__ inline double as_float(Value v) {
    return v.kind == FLOAT ? __longlong_as_double(v.bits) : (double)v.bits;
}

__device__ inline Value canonical(Value v) {
    if (v.kind != FLOAT) return v;
    double number = as_float(v);
    bool is_whole = -TWO_TO_63 <= number && number < TWO_TO_63 && (double)(i64)number == number;
    return is_whole ? value(INTEGER, (i64)number) : v;
}

__device__ int compare_numbers(Value a, Value b) {
    double left = as_float(a), right = as_float(b);
    if (left != right) return left < right ? -1 : 1;
    if (a.kind == FLOAT && b.kind == FLOAT) return 0;
    a = canonical(a), b = canonical(b);
    if (a.kind != b.kind) return a.kind == FLOAT ? 1 : -1;  // the float is 2**63
    return (a.bits > b.bits) - (a.bits < b.bits);
}

// Divides integers that a float cannot hold, rounding only once. Neither may be 0.
__device__ double quotient(i64 dividend, i64 divisor) {
    u64 below = magnitude(divisor), whole = magnitude(dividend) / below;
    u64 rest = magnitude(dividend) % below;
    double scale = 1;
    while (whole < 1ULL << 62) {
        whole <<= 1, rest <<= 1, scale /= 2;
        if (rest >= below) whole += 1, rest -= below;
    }
    double result = (double)(rest ? whole | 1 : whole) * scale;
    return (dividend > 0) == (divisor > 0) ? result : -result;
}

__device__ Value compute_integers(int operation, i64 a, i64 b) {
    if (operation == MULTIPLY) {
        i64 low = (i64)((u64)a * (u64)b);
        return value(__mul64hi(a, b) == (low < 0 ? -1 : 0) ? INTEGER : INVALID, low);
    }
    i64 result = (i64)(operation == ADD ? (u64)a + (u64)b : (u64)a - (u64)b);
    i64 overflow = (a ^ result) & (operation == ADD ? b ^ result : a ^ b);
    return value(overflow < 0 ? INVALID : INTEGER, result);
}

__device__ Value compute(int operation, Value a, Value b) {
    if (!is_number(a) || !is_number(b)) return value(INVALID, 0);
    bool are_whole = a.kind == INTEGER && b.kind == INTEGER;
    if (are_whole && operation != DIVIDE) return compute_integers(operation, a.bits, b.bits);
    double left = as_float(a), right = as_float(b), result;
    if (operation == ADD) result = left + right;
    else if (operation == SUBTRACT) result = left - right;
    else if (operation == MULTIPLY) result = left * right;
    else if (are_whole && a.bits && b.bits && (magnitude(a.bits) | magnitude(b.bits)) >> 53)
        result = quotient(a.bits, b.bits);
    else result = left / right;
    i64 bits = __double_as_longlong(result);
    return value((bits >> 52 & 0x7ff) == 0x7ff ? INVALID : FLOAT, bits);
}

__device__ inline i64 indexed(const Job& job, i64 text, int column) {
    return ((const i64*)job.index)[job.index_width * text + column];
}

__device__ inline Text text_of(const Job& job, i64 text) {
    const unsigned char* utf8 = (const unsigned char*)job.utf8;
    Text found = {utf8 + indexed(job, text, BYTES), utf8 + indexed(job, text + 1, BYTES)};
    return found;
}

// Returns one code point's bytes as a number, and moves past them.
__device__ inline unsigned next_character(Text& text) {
    unsigned packed = *text.at++;
    while (text.at < text.end && (*text.at & 0xC0) == 0x80) packed = packed << 8 | *text.at++;
    return packed;
}

__device__ int compare_texts(Text a, Text b) {
    for (; a.at < a.end && b.at < b.end; a.at++, b.at++)
        if (*a.at != *b.at) return *a.at < *b.at ? -1 : 1;
    return (a.at < a.end) - (b.at < b.end);
}

__device__ int levenshtein(Text down, Text across, int& horizon) {
    if (down.end - down.at < across.end - across.at) {
        Text shorter = down;
        down = across, across = shorter;
    }
    unsigned characters[LONGEST_TEXT];
    int row[LONGEST_TEXT], width = 0;
    for (; across.at < across.end; width++) {
        if (width == LONGEST_TEXT) {
            horizon = FOR_THE_CPU;
            return 0;
        }
        characters[width] = next_character(across), row[width] = width + 1;
    }
    int distance = width;
    for (int height = 0; down.at < down.end; height++) {
        unsigned character = next_character(down);
        int diagonal = height;
        distance = height + 1;
        for (int column = 0; column < width; column++) {
            int above = row[column], changed = diagonal + (characters[column] != character);
            distance = (distance < above ? distance : above) + 1;
            row[column] = distance = distance < changed ? distance : changed;
            diagonal = above;
        }
    }
    return distance;
}

__device__ double jaccard(const Job& job, i64 a, i64 b) {
    const int* words = (const int*)job.words;
    i64 here = indexed(job, a, WORDS), end = indexed(job, a + 1, WORDS);
    i64 there = indexed(job, b, WORDS), other_end = indexed(job, b + 1, WORDS);
    i64 total = end - here + other_end - there, shared = 0;
    while (here < end && there < other_end) {
        int word = words[here], other = words[there];
        shared += word == other, here += word <= other, there += other <= word;
    }
    return total ? (double)shared / (double)(total - shared) : 0.0;
}

__device__ bool compare(const Job& job, int operation, Value a, Value b) {
    if (a.kind == INVALID || b.kind == INVALID) return false;
    if (operation <= UNEQUAL) {
        a = canonical(a), b = canonical(b);
        return (a.kind == b.kind && a.bits == b.bits) == (operation == EQUAL);
    }
    int order;
    if (is_number(a) && is_number(b)) order = compare_numbers(a, b);
    else if (a.kind == TEXT && b.kind == TEXT)
        order = compare_texts(text_of(job, a.bits), text_of(job, b.bits));
    else return false;
    if (operation == LESS) return order < 0;
    if (operation == AT_MOST) return order <= 0;
    return operation == GREATER ? order > 0 : order >= 0;
}

__device__ Value binary(const Job& job, int operation, Value a, Value b, int& horizon) {
    if (a.kind == MISSING || b.kind == MISSING) return value(MISSING, 0);
    if (operation <= DIVIDE) return compute(operation, a, b);
    if (operation <= AT_LEAST) return value(BOOLEAN, compare(job, operation, a, b));
    if (operation == BOTH) return value(BOOLEAN, a.bits & b.bits);
    if (a.kind != TEXT || b.kind != TEXT) return value(INVALID, 0);
    if (operation == LEVENSHTEIN)
        return value(INTEGER, levenshtein(text_of(job, a.bits), text_of(job, b.bits), horizon));
    return value(FLOAT, __double_as_longlong(jaccard(job, a.bits, b.bits)));
}

__device__ Value unary(const Job& job, int operation, Value v) {
    if (operation >= IS_NULL) return value(BOOLEAN, has_value(v) != (operation == IS_NULL));
    if (operation == LOWERCASE && v.kind == TEXT) return value(TEXT, indexed(job, v.bits, LOWER));
    if (operation == ABSOLUTE && v.kind == FLOAT) return value(FLOAT, v.bits & ~SMALLEST);
    if (operation == ABSOLUTE && v.kind == INTEGER && v.bits != SMALLEST)
        return value(INTEGER, (i64)magnitude(v.bits));
    return value(v.kind == MISSING ? MISSING : INVALID, 0);
}
