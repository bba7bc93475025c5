// A long FIR filter by overlap-save. SciPy's FFT is built for the narrowest vectors, and took most
// of a large run's time; this one has a signal in each lane, and needs no reordering.
//
// A block is a polynomial modulo zⁿ - 1. Node k splits its remainder modulo zⁿ - r² into those
// modulo z^(n/2) ∓ r, with r = roots[k], for its children 2k and 2k + 1. The leaves are the
// spectrum in bit-reversed order. Going down and straight back up keeps the work in the cache.

#include "common.h"

typedef struct { double re, im; } Number;
typedef struct { Vector re, im; } Point;

static inline Point plus(Point a, Point b) { return (Point){a.re + b.re, a.im + b.im}; }
static inline Point minus(Point a, Point b) { return (Point){a.re - b.re, a.im - b.im}; }
static inline Point times_i(Point a) { return (Point){-a.im, a.re}; }
static inline Number conjugate(Number w) { return (Number){w.re, -w.im}; }

static inline Point times(Point a, Number w) {
    return (Point){a.re * w.re - a.im * w.im, a.re * w.im + a.im * w.re};
}

static inline Number product(Number a, Number b) {
    return (Number){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

// Two levels at once, on the first `count` points of four quarters of `m`.
static inline void split(Point *x, Count m, Count count, const Number *roots, Count node) {
    Number w = roots[2 * node], w2 = roots[node], w3 = product(w, w2);
    for (Point *end = x + count; x < end; x++) {
        Point a = x[0], b = times(x[m], w), c = times(x[2 * m], w2), d = times(x[3 * m], w3);
        Point e = plus(a, c), f = minus(a, c), g = plus(b, d), h = times_i(minus(b, d));
        x[0] = plus(e, g), x[m] = minus(e, g), x[2 * m] = plus(f, h), x[3 * m] = minus(f, h);
    }
}

// The inverse of `split`, times four.
static inline void merge(Point *x, Count m, Count count, const Number *roots, Count node) {
    Number w = conjugate(roots[2 * node]), w2 = conjugate(roots[node]), w3 = product(w, w2);
    for (Point *end = x + count; x < end; x++) {
        Point e = plus(x[0], x[m]), g = minus(x[0], x[m]);
        Point f = plus(x[2 * m], x[3 * m]), h = times_i(minus(x[3 * m], x[2 * m]));
        x[0] = plus(e, f), x[m] = times(plus(g, h), w);
        x[2 * m] = times(minus(e, f), w2), x[3 * m] = times(minus(g, h), w3);
    }
}

// `n` is a power of four, from 16.
static void convolve(Point *x, Count n, Count node, const Number *roots, const Number *response) {
    split(x, n / 4, n / 4, roots, node);
    if (n > 16) EACH(q, 4) convolve(x + q * n / 4, n / 4, 4 * node + q, roots, response);
    else EACH(q, 4) {
        Point *own = x + 4 * q;
        split(own, 1, 1, roots, 4 * node + q);
        EACH(j, 4) own[j] = times(own[j], response[16 * node + 4 * q + j]);
        merge(own, 1, 1, roots, 4 * node + q);
    }
    merge(x, n / 4, n / 4, roots, node);
}

// One level at the root, which is its own inverse.
static void halve(Point *x, Count m, Count count) {
    EACH(i, count) {
        Point a = x[i], b = x[m + i];
        x[i] = plus(a, b), x[m + i] = minus(a, b);
    }
}

// Past its ends a signal is mirrored about its end points for as long as it lasts, as in MNE.
static inline double extended(Row row, Count n_times, Count reach, Count t) {
    Count last = n_times - 1, edge = t < 0 ? 0 : last, beyond = t < 0 ? -t : t - last;
    if (beyond <= 0) return row[t];
    return beyond > least(reach, last) ? 0 : 2 * row[edge] - row[2 * edge - t];
}

enum { SLOTS = 2 * LANES, POINTS_AT_ONCE = 64 };

// Some points of the extended signal from `t` on: where they lie, or else written to `spare`.
static inline Row points(Row row, Count n_times, Count reach, Count t, double *spare) {
    if (t >= 0 && t + POINTS_AT_ONCE <= n_times) return row + t;
    if (t >= n_times + reach) memset(spare, 0, POINTS_AT_ONCE * sizeof(double));
    else EACH(i, POINTS_AT_ONCE) spare[i] = extended(row, n_times, reach, t + i);
    return spare;
}

#ifdef __clang__
#define PICK __builtin_shufflevector
#else
typedef int64_t Lanes __attribute__((vector_size(VECTOR_BYTES)));
#define PICK(a, b, ...) __builtin_shuffle(a, b, (Lanes){__VA_ARGS__})
#endif

static inline void transpose(Vector *v) {
#if LANES == 4
    Vector a = PICK(v[0], v[1], 0, 4, 2, 6), b = PICK(v[0], v[1], 1, 5, 3, 7);
    Vector c = PICK(v[2], v[3], 0, 4, 2, 6), d = PICK(v[2], v[3], 1, 5, 3, 7);
    v[0] = PICK(a, c, 0, 1, 4, 5), v[1] = PICK(b, d, 0, 1, 4, 5);
    v[2] = PICK(a, c, 2, 3, 6, 7), v[3] = PICK(b, d, 2, 3, 6, 7);
#else
    Vector a = PICK(v[0], v[1], 0, 2), b = PICK(v[0], v[1], 1, 3);
    v[0] = a, v[1] = b;
#endif
}

// The blocks that are filtered together: one in each lane of a real and of an imaginary part.
typedef struct {
    Row from[SLOTS];
    double *to[SLOTS];
    Count starts[SLOTS], n_times, reach;
    double *samples, spare[SLOTS][POINTS_AT_ONCE];
} Blocks;

static void load_points(Blocks *b, Count at) {
    Row from[SLOTS];
    EACH(slot, SLOTS) {
        Count t = b->starts[slot] - b->reach + at;
        from[slot] = points(b->from[slot], b->n_times, b->reach, t, b->spare[slot]);
    }
    double *samples = b->samples + at * SLOTS;
    for (Count i = 0; i < POINTS_AT_ONCE; i += LANES) EACH(half, 2) {
        Vector square[LANES];
        EACH(k, LANES) square[k] = AT(from[half * LANES + k] + i);
        transpose(square);
        EACH(k, LANES) AT(samples + (i + k) * SLOTS + half * LANES) = square[k];
    }
}

// The first points of a block have wrapped around, and the last may lie past the signal's end.
static void store_points(Blocks *b, Count at) {
    Count lag = at - 2 * b->reach, first = lag < 0 ? -lag : 0;
    if (first >= POINTS_AT_ONCE) return;
    double *to[SLOTS], *samples = b->samples + at * SLOTS;
    EACH(slot, SLOTS) {
        Count t = b->starts[slot] + lag;
        to[slot] = !first && t + POINTS_AT_ONCE <= b->n_times ? b->to[slot] + t : b->spare[slot];
    }
    for (Count i = 0; i < POINTS_AT_ONCE; i += LANES) EACH(half, 2) {
        Vector square[LANES];
        EACH(k, LANES) square[k] = AT(samples + (i + k) * SLOTS + half * LANES);
        transpose(square);
        EACH(k, LANES) AT(to[half * LANES + k] + i) = square[k];
    }
    EACH(slot, SLOTS) if (to[slot] == b->spare[slot]) {
        Count t = b->starts[slot] + lag, stop = least(POINTS_AT_ONCE, b->n_times - t);
        for (Count i = first; i < stop; i++) b->to[slot][t + i] = b->spare[slot][i];
    }
}

// The root's level is done as the points come and go, while they are in the cache.
static void filter_blocks(Blocks *b, Count n_fft, const Number *roots, const Number *response) {
    Point *x = (Point *)b->samples;
    Count n_parts = __builtin_ctzll(n_fft) % 2 ? 2 : 4, m = n_fft / n_parts;
    for (Count at = 0; at < m; at += POINTS_AT_ONCE) {
        EACH(part, n_parts) load_points(b, part * m + at);
        if (n_parts == 2) halve(x + at, m, POINTS_AT_ONCE);
        else split(x + at, m, POINTS_AT_ONCE, roots, 0);
    }
    EACH(part, n_parts) convolve(x + part * m, m, part, roots, response);
    for (Count at = 0; at < m; at += POINTS_AT_ONCE) {
        if (n_parts == 2) halve(x + at, m, POINTS_AT_ONCE);
        else merge(x + at, m, POINTS_AT_ONCE, roots, 0);
        EACH(part, n_parts) store_points(b, part * m + at);
    }
}

// Filter `rows` into `out` with a kernel that reaches `reach` samples to either side.
//
// Two blocks share a complex signal. They are of one row, so that rounding never passes from one
// channel to another. `response` has the kernel at the `n_fft` leaves, over `n_fft`.
EXPORT
int fir_filter(Row *rows, Count n_rows, Count n_times, Count reach, Count n_fft,
               const Number *roots, const Number *response, double **out) {
    char *memory = NEW(char, n_fft * sizeof(Point) + 64);
    if (!memory) return 1;
    Blocks b = {.n_times = n_times, .reach = reach, .samples = on_line(memory)};
    Count step = n_fft - 2 * reach, n_pairs = round_up(n_times, 2 * step) / (2 * step);
    for (Count first = 0; first < n_rows * n_pairs; first += LANES) {
        EACH(slot, SLOTS) {  // spare lanes repeat the last
            Count pair = least(first + slot % LANES, n_rows * n_pairs - 1);
            b.from[slot] = rows[pair % n_rows], b.to[slot] = out[pair % n_rows];
            b.starts[slot] = (pair / n_rows * 2 + slot / LANES) * step;
        }
        filter_blocks(&b, n_fft, roots, response);
    }
    free(memory);
    return 0;
}
