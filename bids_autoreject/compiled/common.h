// What the loops share. They take signals as tables of pointers to rows of `n_times` samples, so
// that trials are picked, ordered and patched without a copy.
//
// Each returns 0, or 1 if memory ran out. None keeps any state.

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#ifdef __AVX2__
#define VECTOR_BYTES 32
#else
#define VECTOR_BYTES 16
#endif
#define LANES (VECTOR_BYTES / 8)
#define LINE 8  // samples in a line of the cache

// Marks what Python calls. A Windows library hides everything else.
#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT
#endif

typedef int64_t Count;
typedef const double *Row;
typedef uint8_t Flag;
typedef double Vector __attribute__((vector_size(VECTOR_BYTES), aligned(8)));

#define AT(pointer) (*(Vector *)(pointer))
#define EACH(index, count) for (Count index = 0; index < (count); index++)
#define NEW(type, count) ((type *)malloc(((count) + 1) * sizeof(type)))

static inline Count least(Count a, Count b) { return a < b ? a : b; }

static inline Count round_up(Count count, Count step) { return (count + step - 1) / step * step; }

static inline double total(Vector values) {
    double sum = 0;
    EACH(lane, LANES) sum += values[lane];
    return sum;
}

// Four sums at once, as each addition must wait for the one before it.
static inline double dot(Row a, Row b, Count n) {
    Vector sums[4] = {0};
    Count t = 0;
    for (; t + 4 * LANES <= n; t += 4 * LANES)
        EACH(k, 4) sums[k] += AT(a + t + k * LANES) * AT(b + t + k * LANES);
    for (; t + LANES <= n; t += LANES) sums[0] += AT(a + t) * AT(b + t);
    double sum = total(sums[0] + sums[1] + (sums[2] + sums[3]));
    for (; t < n; t++) sum += a[t] * b[t];
    return sum;
}

static inline void add_scaled(double *restrict to, double factor, Row from, Count n) {
    EACH(t, n) to[t] += factor * from[t];
}

static inline void subtract(double *restrict out, Row a, Row b, Count n) {
    EACH(t, n) out[t] = a[t] - b[t];
}

// The sum of squares of a - b.
static inline double distance(Row a, Row b, Count n) {
    Vector sums[4] = {0};
    Count t = 0;
    for (; t + 4 * LANES <= n; t += 4 * LANES) EACH(k, 4) {
        Vector rest = AT(a + t + k * LANES) - AT(b + t + k * LANES);
        sums[k] += rest * rest;
    }
    double sum = total(sums[0] + sums[1] + (sums[2] + sums[3]));
    for (; t < n; t++) sum += (a[t] - b[t]) * (a[t] - b[t]);
    return sum;
}

// Rows lie far apart, so the processor cannot foresee the next one.
static inline void prefetch_line(Row at) { __builtin_prefetch(at); }

static inline void prefetch(Row row, Count n) {
    for (Count t = 0; t < least(n, 512); t += LINE) prefetch_line(row + t);
}

// As memcpy, while the `next` row to be read or written is fetched.
static inline void copy_row(double *restrict to, Row from, Row next, Count n) {
    Count t = 0;
    for (; t + LINE <= n; t += LINE) {
        prefetch_line(next + t);
        EACH(k, LINE / LANES) AT(to + t + k * LANES) = AT(from + t + k * LANES);
    }
    for (; t < n; t++) to[t] = from[t];
}

// The rows that are needed next. They are fetched a little at a time, while others are worked on.
typedef struct {
    Row *rows;
    Count n_rows, n_times, t;
} Ahead;

static inline void fetch_ahead(Ahead *ahead, Count n_lines) {
    if (ahead->n_rows <= 0) return;
    Count stop = least(ahead->t + n_lines * LINE, ahead->n_times), t = ahead->t;
    for (; t < stop; t += LINE) prefetch_line(*ahead->rows + t);
    if (t < ahead->n_times) ahead->t = t;
    else ahead->t = 0, ahead->rows++, ahead->n_rows--;
}

// The first address from `memory` on at which a cache line starts. Vectors load quicker from there.
static inline void *on_line(void *memory) { return (char *)memory + -(uintptr_t)memory % 64; }
