// Stage 2 on a GPU: the counts of partners.py and tally.py, for one rule and one tile of a batch.
//
// A thread has an own row and every gridDim.y-th slice of that row's group. So small buckets share
// a block, a large one spreads over many, and neighbouring threads read the same other row.
// Within a group the other rows are in order of partner.

struct Sketch { i64 bits; int size; int flags; };

__device__ inline u64 feature(u64 number) { return 1ULL << (number * 0x9E3779B97F4A7C15ULL >> 58); }

__device__ Sketch sketch_of(const Job& job, i64 start, Match match) {
    Sketch sketch = {0, 0, 0};
    Value found = run(job, start, match, sketch.flags);
    if (found.kind != TEXT) {
        sketch.size = NO_TEXT;
    } else if (job.sketch == BY_WORDS) {
        i64 end = indexed(job, found.bits + 1, WORDS);
        for (i64 at = indexed(job, found.bits, WORDS); at < end; at++, sketch.size++)
            sketch.bits |= feature(((const int*)job.words)[at]);
    } else {
        Text text = text_of(job, found.bits);
        for (u64 pair = 0; text.at < text.end; sketch.size++) {
            pair = pair << 32 | next_character(text);
            sketch.bits |= feature(pair);
        }
    }
    return sketch;
}

__device__ inline bool may_be_alike(const Job& job, Sketch a, Sketch b) {
    if (a.size == NO_TEXT || b.size == NO_TEXT) return false;
    double limit = __longlong_as_double(job.sketch_limit);
    int only_a = __popcll(a.bits & ~b.bits), only_b = __popcll(b.bits & ~a.bits);
    if (job.sketch == BY_EDITS)
        return only_a <= 2 * limit && only_b <= 2 * limit && magnitude(a.size - b.size) <= limit;
    int shared = a.size - only_a < b.size - only_b ? a.size - only_a : b.size - only_b;
    int all = a.size + b.size - shared;
    return (double)shared / (all ? all : 1) >= limit;
}

__device__ inline const int* own_row(const Job& job, i64 row) {
    return (const int*)job.own_rows + row * job.own_width;
}

__device__ inline const int* other_row(const Job& job, i64 row) {
    return (const int*)job.other_rows + row * job.other_width;
}

__device__ bool passes(const Job& job, Match match, int& flags) {
    if (job.other && !(match.other[CONDITIONS] & job.other)) return false;
    int subject = vertex_of(job, match, job.subject);
    if (job.partner != job.subject && vertex_of(job, match, job.partner) == subject) return false;
    return job.cross < 0 || is_true(run(job, job.cross, match, flags));
}

// Tells whether a pair of rows before this one gives the same subject and partner.
__device__ bool is_repeat(const Job& job, i64 row, i64 other, int& flags) {
    const i64* columns = (const i64*)job.columns;
    const int* groups = (const int*)job.groups;
    i64 of_subject = columns[job.subject], of_partner = columns[job.variables + job.partner];
    int subject = own_row(job, row)[of_subject], partner = other_row(job, other)[of_partner];
    for (i64 at = row; at >= 0 && own_row(job, at)[of_subject] == subject; at--) {
        const int* own = own_row(job, at);
        if (!(own[CONDITIONS] & job.own)) continue;
        i64 low = groups[own[GROUP]], end = at == row ? other : groups[own[GROUP] + 1];
        if (at == row && (end == low || other_row(job, end - 1)[of_partner] != partner)) continue;
        for (i64 high = end; low < high;) {
            i64 middle = (low + high) / 2;
            if (other_row(job, middle)[of_partner] < partner) low = middle + 1;
            else high = middle;
        }
        for (; low < end && other_row(job, low)[of_partner] == partner; low++) {
            Match match = {own, other_row(job, low)};
            if (passes(job, match, flags)) return true;
        }
    }
    return false;
}

__device__ void judge(const Job& job, Match match, int& agree, int& disagree, int& flags) {
    Value verdict = run(job, job.then, match, flags);
    bool disagrees = verdict.kind == BOOLEAN && !verdict.bits;
    if (job.form == EQUALITY && verdict.kind == MISSING
        && load(job, vertex_of(job, match, job.subject), job.slot, flags).kind == MISSING)
        disagrees = has_value(run(job, job.vote, match, flags));
    agree += is_true(verdict), disagree += disagrees;
}

extern "C" __global__ void sketch_rows(const Job* given) {
    const Job& job = *given;
    i64 row = (i64)blockIdx.x * blockDim.x + threadIdx.x;
    if (row >= job.other_count) return;
    Match match = {0, other_row(job, row)};
    Sketch none = {0, NO_TEXT, 0};
    bool counts = match.other[CONDITIONS] & job.other;
    ((Sketch*)job.sketches)[row] = counts ? sketch_of(job, job.other_text, match) : none;
}

// Writes (agree, disagree, flags) for each own row, into zeros. Where the own star binds the
// partner, a row has only that one, and the caller sees to repeats.
extern "C" __global__ void count_partners(const Job* given) {
    const Job& job = *given;
    i64 row = (i64)blockIdx.x * blockDim.x + threadIdx.x;
    if (row >= job.own_count || !(own_row(job, row)[CONDITIONS] & job.own)) return;
    Match match = {own_row(job, row), 0};
    const int* bounds = (const int*)job.groups + match.own[GROUP];
    i64 start = (job.other ? bounds[0] : 0) + (i64)blockIdx.y * SLICE;
    i64 end = job.other ? bounds[1] : 1;
    if (start >= end) return;

    Sketch own = {0, 0, 0};
    if (job.sketch) own = sketch_of(job, job.own_text, match);
    int agree = 0, disagree = 0, flags = own.flags;
    bool has_one_partner = ((const i64*)job.columns)[job.partner], is_done = false;
    for (; start < end && !is_done; start += (i64)gridDim.y * SLICE) {
        for (i64 other = start; other < end && other < start + SLICE && !is_done; other++) {
            if (job.sketch) {
                Sketch theirs = ((const Sketch*)job.sketches)[other];
                flags |= theirs.flags;
                if (!may_be_alike(job, own, theirs)) continue;
            }
            match.other = job.other ? other_row(job, other) : 0;
            if (!passes(job, match, flags)) continue;
            if (!has_one_partner && is_repeat(job, row, other, flags)) continue;
            judge(job, match, agree, disagree, flags);
            is_done = has_one_partner;
        }
    }
    int* counts = (int*)job.counts + 3 * row;
    if (agree) atomicAdd(counts, agree);
    if (disagree) atomicAdd(counts + 1, disagree);
    if (flags) atomicOr(counts + 2, flags);
}
