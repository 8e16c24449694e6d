// The stack machine of predicates.py, for the reported graph.

__device__ inline int vertex_of(const Job& job, Match match, i64 variable) {
    const i64* columns = (const i64*)job.columns;
    if (match.own && columns[variable]) return match.own[columns[variable]];
    return match.other[columns[job.variables + variable]];
}

// A slot is its length, then each vertex's bits, then each one's kind.
__device__ inline Value load(const Job& job, int vertex, i64 slot, int& flags) {
    const i64* cells = (const i64*)((const i64*)job.slots)[slot];
    int kind = ((const unsigned char*)(cells + 1 + cells[0]))[vertex];
    flags |= kind & VARIES;
    return value(kind & ~VARIES, cells[1 + vertex]);
}

__device__ Value run(const Job& job, i64 start, Match match, int& flags) {
    Value stack[DEEPEST_STACK], top = value(BOOLEAN, 1);
    int depth = 0;
    for (const i64* code = (const i64*)job.code + 3 * start;; code += 3) {
        int operation = (int)code[0];
        if (operation <= JACCARD) top = binary(job, operation, stack[--depth], top, flags);
        else if (operation <= IS_NOT_NULL) top = unary(job, operation, top);
        else if (operation == END) return top;
        else if (operation == REQUIRE) {
            if (!is_true(top)) return value(BOOLEAN, 0);
            depth--;
        } else if (operation == AMONG) {
            top = among(code + 3, code[1], top);
            code += 3 * code[1];
        } else if (operation == DISTANCE) {
            stack[depth] = top;
            top = distance(stack + (depth -= 3), flags);
        } else if (operation >= NOT) top = of_one(operation, top);
        else if (operation >= AND) top = of_two(job, operation, stack[--depth], top);
        else {
            stack[depth++] = top;
            if (operation == CONSTANT) top = value((int)code[1], code[2]);
            else top = load(job, vertex_of(job, match, code[1]), code[2], flags);
        }
    }
}
