// What the CUDA source needs to run on the host. It has no barriers and no shared memory, so
// threads can run one after another; they go backwards, to upset any reliance on their order.

#include <cmath>
#include <cstring>

struct Index { unsigned x, y; };
static thread_local Index threadIdx, blockIdx, blockDim, gridDim;

#define __device__ static
#define __global__
#define __noinline__

static double __longlong_as_double(long long bits) {
    double number;
    std::memcpy(&number, &bits, 8);
    return number;
}
static long long __double_as_longlong(double number) {
    long long bits;
    std::memcpy(&bits, &number, 8);
    return bits;
}
static long long __mul64hi(long long a, long long b) { return (__int128)a * b >> 64; }
static int __popcll(unsigned long long bits) { return __builtin_popcountll(bits); }
static int atomicAdd(int* at, int more) { return __atomic_fetch_add(at, more, __ATOMIC_RELAXED); }
static int atomicOr(int* at, int more) { return __atomic_fetch_or(at, more, __ATOMIC_RELAXED); }
static int atomicExch(int* at, int other) { return __atomic_exchange_n(at, other, __ATOMIC_RELAXED); }
static void atomicMax(int* at, int other) { *at = *at < other ? other : *at; }

extern "C" void launch(void (*kernel)(void*), unsigned x, unsigned y, unsigned threads, void* job) {
    gridDim = {x, y}, blockDim = {threads, 1};
    for (blockIdx.y = y; blockIdx.y--;)
        for (blockIdx.x = x; blockIdx.x--;)
            for (threadIdx.x = threads; threadIdx.x--;) kernel(job);
}
