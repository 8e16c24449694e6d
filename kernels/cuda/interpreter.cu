// The stack machine of predicates.py, in one layer of the chase.

__device__ inline int vertex_of(const Job& job, Match match, i64 variable) {
    const i64* columns = (const i64*)job.columns;
    if (match.own && columns[variable]) return match.own[columns[variable]];
    return match.other[columns[job.variables + variable]];
}

struct Entry { i64 bits; int since, next; unsigned char kind, state; };
struct Cell { Value value; int state; };

__device__ inline void bring_down(int& horizon, int layer) {
    if (layer < horizon) horizon = layer;
}

// As in timeline.py. A slot is its length, then each vertex's bits, then each one's kind. If any
// kind says VARIES, each one's first entry follows, from the next multiple of four bytes on.
__device__ inline Cell load(const Job& job, int vertex, i64 slot, int& horizon) {
    const i64* cells = (const i64*)((const i64*)job.slots)[slot];
    const unsigned char* kinds = (const unsigned char*)(cells + 1 + cells[0]);
    Cell cell = {value(kinds[vertex] & ~VARIES, cells[1 + vertex]), PLAIN};
    if (!(kinds[vertex] & VARIES)) return cell;
    for (int number = ((const int*)kinds)[(cells[0] + 3) / 4 + vertex]; number;) {
        const Entry& entry = ((const Entry*)job.entries)[number];
        if (entry.since > job.layer) {
            bring_down(horizon, entry.since);
            break;
        }
        if (entry.state >= FIXED) cell.value = value(entry.kind, entry.bits);
        cell.state = entry.state, number = entry.next;
    }
    return cell;
}

// A copy at each of its calls would make the kernels twice as large, and slow to compile.
__device__ __noinline__ Value run(const Job& job, i64 start, Match match, int& horizon) {
    Value stack[DEEPEST_STACK], top = value(BOOLEAN, 1);
    int depth = 0;
    for (const i64* code = (const i64*)job.code + 3 * start;; code += 3) {
        int operation = (int)code[0];
        if (operation <= JACCARD) top = binary(job, operation, stack[--depth], top, horizon);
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
            top = distance(stack + (depth -= 3), horizon);
        } else if (operation >= NOT) top = of_one(operation, top);
        else if (operation >= AND) top = of_two(job, operation, stack[--depth], top);
        else {
            stack[depth++] = top;
            if (operation == CONSTANT) top = value((int)code[1], code[2]);
            else top = load(job, vertex_of(job, match, code[1]), code[2], horizon).value;
        }
    }
}
