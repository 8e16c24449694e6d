// Stage 2 on a GPU: the counts of partners.py and tally.py, for one rule and one tile of a batch.
//
// A thread has an own row and every gridDim.y-th slice of that row's group. So small buckets share
// a block, a large one spreads over many, and neighbouring threads read the same other row.

struct Sketch { i64 bits; int size; int horizon; };

__device__ inline u64 feature(u64 number) { return 1ULL << (number * 0x9E3779B97F4A7C15ULL >> 58); }

__device__ Sketch sketch_of(const Job& job, i64 start, Match match) {
    Sketch sketch = {0, 0, FOREVER};
    Value found = run(job, start, match, sketch.horizon);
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

struct States { bool are_trusted, is_any_in_doubt; };

// `reads` are pairs of a variable and a slot.
__device__ States states_of(const Job& job, i64 reads, i64 count, Match match, int& horizon) {
    States found = {true, false};
    for (const i64* read = (const i64*)reads; count--; read += 2) {
        int state = load(job, vertex_of(job, match, read[0]), read[1], horizon).state;
        found.are_trusted &= state == TRUSTED, found.is_any_in_doubt |= state == IN_DOUBT;
    }
    return found;
}

__device__ bool passes(const Job& job, Match match, int& horizon) {
    if (job.other && !(match.other[CONDITIONS] & job.other)) return false;
    if (!job.pairs_itself && vertex_of(job, match, job.partner) == match.own[VERTICES])
        return false;
    if (job.certain && job.layer
        && !states_of(job, job.premises, job.premise_count, match, horizon).are_trusted)
        return false;
    return job.cross < 0 || is_true(run(job, job.cross, match, horizon));
}

// Tells whether another pair of rows counts for the same subject and partner. Of those that pass,
// it is the one with the first own row, and then the first in its chain.
__device__ bool is_repeat(const Job& job, i64 row, i64 other, int& horizon) {
    const Side &ours = job.own_side, &theirs = job.other_side;
    int subject = flat_row(ours, row)[VERTICES], partner = flat_row(theirs, other)[theirs.partner];
    for (i64 at = row; at >= 0 && flat_row(ours, at)[VERTICES] == subject; at--) {
        const int* own = flat_row(ours, at);
        int link = own[CONDITIONS] & job.own ? *chain_of(theirs, own[GROUP], partner) : 0;
        for (; link && (at != row || link != other + 1); link = next_in_chain(theirs, link)) {
            Match match = {own, flat_row(theirs, link - 1)};
            if (match.other[GROUP] == own[GROUP] && match.other[theirs.partner] == partner
                && passes(job, match, horizon))
                return true;
        }
    }
    return false;
}

// Adds one partner to a thread's counts.
__device__ void judge(const Job& job, Match match, int* counts, int& horizon) {
    Value verdict = run(job, job.then, match, horizon);
    bool agrees = is_true(verdict), disagrees = verdict.kind == BOOLEAN && !verdict.bits;
    if (job.form == EQUALITY && verdict.kind == MISSING
        && load(job, match.own[VERTICES], job.slot, horizon).value.kind == MISSING)
        disagrees = has_value(run(job, job.vote, match, horizon));
    counts[AGREE] += agrees, counts[DISAGREE] += disagrees;
    if (job.count_width < COUNTS_WITH_VOTES) return;
    if (!agrees && !has_value(run(job, job.vote, match, horizon))) return;
    States read = states_of(job, job.vote_reads, job.vote_read_count, match, horizon);
    int last = read.are_trusted && job.plain_vote ? TRUSTED_VOTES : ALL_VOTES;
    for (int* votes = counts + ALL_VOTES; votes <= counts + last; votes += 3) {
        votes[CAST] += 1, votes[BACKING] += agrees;
        votes[SOUNDLY_BACKING] += agrees && !read.is_any_in_doubt;
    }
}

// Adds a thread's counts to those of the succinct row that its own row came from.
__device__ void hand_in(const Job& job, const int* own, const int* counts, int horizon) {
    int* sums = (int*)job.counts + job.count_width * own[job.own_side.width - 1];
    for (int column = 0; column < job.count_width; column++)
        if (counts[column]) atomicAdd(sums + column, counts[column]);
    if (horizon != FOREVER) atomicMax(sums + NEARNESS, FOREVER - horizon);
}

extern "C" __global__ void sketch_rows(const Job* given) {
    const Job& job = *given;
    i64 row = (i64)blockIdx.x * blockDim.x + threadIdx.x;
    if (row >= job.other_side.flat_count) return;
    Match match = {0, flat_row(job.other_side, row)};
    Sketch none = {0, NO_TEXT, FOREVER};
    bool counts = match.other[CONDITIONS] & job.other;
    ((Sketch*)job.sketches)[row] = counts ? sketch_of(job, job.other_text, match) : none;
}

// Where the own star binds the partner, a row has only that one. This kernel then only marks the
// rows that have a match, and `judge_marked` counts them after the last tile of other rows.
extern "C" __global__ void count_partners(const Job* given) {
    const Job& job = *given;
    i64 row = (i64)blockIdx.x * blockDim.x + threadIdx.x;
    if (row >= job.own_side.flat_count) return;
    Match match = {flat_row(job.own_side, row), 0};
    if (!(match.own[CONDITIONS] & job.own)) return;
    const int* bounds = (const int*)job.groups + match.own[GROUP];
    i64 start = (job.other ? bounds[0] : 0) + (i64)blockIdx.y * SLICE;
    i64 end = job.other ? bounds[1] : 1;
    int counts[COUNTS_WITH_VOTES] = {0}, horizon = FOREVER;
    if (start >= end) return;
    if (job.form >= EQUALITY && load(job, match.own[VERTICES], job.slot, horizon).state >= FIXED)
        return;

    Sketch own = {0, 0, FOREVER};
    if (job.sketch) own = sketch_of(job, job.own_text, match);
    bring_down(horizon, own.horizon);
    bool is_marked = false;
    for (; start < end && !is_marked; start += (i64)gridDim.y * SLICE) {
        for (i64 other = start; other < end && other < start + SLICE && !is_marked; other++) {
            if (job.sketch) {
                Sketch theirs = ((const Sketch*)job.sketches)[other];
                bring_down(horizon, theirs.horizon);
                if (!may_be_alike(job, own, theirs)) continue;
            }
            match.other = job.other ? flat_row(job.other_side, other) : 0;
            if (!passes(job, match, horizon)) continue;
            if (job.own_side.partner) is_marked = true;
            else if (!is_repeat(job, row, other, horizon)) judge(job, match, counts, horizon);
        }
    }
    if (is_marked) atomicOr((int*)job.marks + row / 32, (int)(1U << row % 32));
    hand_in(job, match.own, counts, horizon);
}

__device__ inline bool has_mark(const Job& job, i64 row) {
    return ((const unsigned*)job.marks)[row / 32] >> row % 32 & 1;
}

// Of the marked rows with one subject and partner, the first in their chain counts.
extern "C" __global__ void judge_marked(const Job* given) {
    const Job& job = *given;
    const Side& side = job.own_side;
    i64 row = (i64)blockIdx.x * blockDim.x + threadIdx.x;
    if (row >= side.flat_count || !has_mark(job, row)) return;
    Match match = {flat_row(side, row), 0};
    int subject = match.own[VERTICES], partner = match.own[side.partner];
    int link = *chain_of(side, subject, partner);
    for (; link && link != row + 1; link = next_in_chain(side, link)) {
        const int* before = flat_row(side, link - 1);
        if (before[VERTICES] == subject && before[side.partner] == partner
            && has_mark(job, link - 1))
            return;
    }
    int counts[COUNTS_WITH_VOTES] = {0}, horizon = FOREVER;
    judge(job, match, counts, horizon);
    hand_in(job, match.own, counts, horizon);
}
