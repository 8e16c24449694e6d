// The unfolding of batches.py, for the rows of packing.py. A thread has one succinct row.
//
// A flat row has one more column here, the number of its succinct row. Flat rows that may give a
// subject the same partner are chained in a hash table, so that a repeat is found with no sorting.

struct Part { i64 first, end, users; };

// One entry from each cell of a row.
struct Choice { const int* words; int cells[MOST_PARTS], entries[MOST_PARTS]; };

__device__ inline const int* flat_row(const Side& side, i64 row) {
    return (const int*)side.flat + row * side.width;
}

// Holds a row's number plus one, as each of the links does, or 0 at the end.
__device__ inline int* chain_of(const Side& side, int owner, int partner) {
    u64 hashed = ((u64)owner << 32 | (u64)partner) * 0x9E3779B97F4A7C15ULL;
    hashed = (hashed ^ hashed >> 32) * 0x9E3779B97F4A7C15ULL;
    return (int*)side.chains + ((hashed >> 32) * side.flat_count >> 32);
}

__device__ inline int next_in_chain(const Side& side, int link) {
    return ((const int*)side.links)[link - 1];
}

__device__ int chosen(const Side& side, const Choice& choice, i64 step) {
    const Part* parts = (const Part*)side.parts;
    int part = 0;
    while (step >= parts[part].end) part++;
    if (!part) return choice.words[1 + step];
    const int* cell = choice.words + choice.cells[part];
    i64 first = parts[part].first, width = 1 + parts[part].end - first;
    return *cell ? cell[2 + choice.entries[part] * width + step - first] : 0;
}

// Writes a flat row, if it belongs to this tile. Returns how many it has written.
__device__ int write_row(const Side& side, const Choice& choice, int stars, int row, int flat) {
    int divided = chosen(side, choice, side.divided_by - VERTICES);
    if (divided < side.low || divided >= side.high) return 0;
    int* out = (int*)side.flat + flat * side.width;
    out[CONDITIONS] = stars, out[GROUP] = ((const int*)side.index)[3 * (i64)row + IN_GROUP];
    for (i64 column = VERTICES; column < side.width - 1; column++)
        out[column] = chosen(side, choice, column - VERTICES);
    out[side.width - 1] = row;
    if (side.partner && stars & side.star) {
        int* chain = chain_of(side, out[side.owner], out[side.partner]);
        ((int*)side.links)[flat] = atomicExch(chain, flat + 1);
    }
    return 1;
}

// The grid has one line of blocks for each side. A thread stays within the flat rows that the host
// has counted for it, which start as zeros, so a fault here cannot derail the later kernels.
extern "C" __global__ void unfold_rows(const Job* given) {
    const Side& side = blockIdx.y ? given->other_side : given->own_side;
    i64 row = (i64)blockIdx.x * blockDim.x + threadIdx.x;
    if (row >= side.count) return;
    const int* index = (const int*)side.index + 3 * row;
    const Part* parts = (const Part*)side.parts;
    Choice choice;
    choice.words = (const int*)side.words + index[FIRST_WORD];
    int masks[MOST_PARTS], flat = index[FIRST_FLAT];
    masks[0] = choice.words[0];
    for (i64 part = 1, cell = 1 + parts[0].end; part < side.part_count; part++) {
        choice.cells[part] = (int)cell, choice.entries[part] = -1;
        cell += 1 + choice.words[cell] * (1 + parts[part].end - parts[part].first);
    }
    for (int part = 1; part && flat < index[3 + FIRST_FLAT];) {
        if (part == side.part_count) {
            flat += write_row(side, choice, masks[--part], (int)row, flat);
            continue;
        }
        const int* cell = choice.words + choice.cells[part];
        int entry = ++choice.entries[part], stars = masks[part - 1], users = (int)parts[part].users;
        if (entry && (entry >= *cell || !(stars & users))) {
            choice.entries[part--] = -1;
            continue;
        }
        int passing = *cell ? cell[1 + entry * (1 + parts[part].end - parts[part].first)] : 0;
        masks[part] = stars & (entry ? passing : passing | ~users);
        if (masks[part]) part++;
    }
}
