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

// Two levels at once, on four quarters of `m` points.
static inline void split(Point *x, Count m, const Number *roots, Count node) {
    Number w = roots[2 * node], w2 = roots[node], w3 = product(w, w2);
    for (Point *end = x + m; x < end; x++) {
        Point a = x[0], b = times(x[m], w), c = times(x[2 * m], w2), d = times(x[3 * m], w3);
        Point e = plus(a, c), f = minus(a, c), g = plus(b, d), h = times_i(minus(b, d));
        x[0] = plus(e, g), x[m] = minus(e, g), x[2 * m] = plus(f, h), x[3 * m] = minus(f, h);
    }
}

// The inverse of `split`, times four.
static inline void merge(Point *x, Count m, const Number *roots, Count node) {
    Number w = conjugate(roots[2 * node]), w2 = conjugate(roots[node]), w3 = product(w, w2);
    for (Point *end = x + m; x < end; x++) {
        Point e = plus(x[0], x[m]), g = minus(x[0], x[m]);
        Point f = plus(x[2 * m], x[3 * m]), h = times_i(minus(x[3 * m], x[2 * m]));
        x[0] = plus(e, f), x[m] = times(plus(g, h), w);
        x[2 * m] = times(minus(e, f), w2), x[3 * m] = times(minus(g, h), w3);
    }
}

// `n` is a power of four, from 16.
static void convolve(Point *x, Count n, Count node, const Number *roots, const Number *response) {
    split(x, n / 4, roots, node);
    if (n > 16) EACH(q, 4) convolve(x + q * n / 4, n / 4, 4 * node + q, roots, response);
    else EACH(q, 4) {
        Point *own = x + 4 * q;
        split(own, 1, roots, 4 * node + q);
        EACH(j, 4) own[j] = times(own[j], response[16 * node + 4 * q + j]);
        merge(own, 1, roots, 4 * node + q);
    }
    merge(x, n / 4, roots, node);
}

static void halve(Point *x, Count m) {
    EACH(i, m) {
        Point a = x[i], b = x[m + i];
        x[i] = plus(a, b), x[m + i] = minus(a, b);
    }
}

static void convolve_block(Point *x, Count n, const Number *roots, const Number *response) {
    if (__builtin_ctzll(n) % 2 == 0) {
        convolve(x, n, 0, roots, response);
        return;
    }
    halve(x, n / 2);
    EACH(node, 2) convolve(x + node * n / 2, n / 2, node, roots, response);
    halve(x, n / 2);
}

// Past its ends a signal is mirrored about its end points for as long as it lasts, as in MNE.
static inline double extended(Row row, Count n_times, Count reach, Count t) {
    Count last = n_times - 1, edge = t < 0 ? 0 : last, beyond = t < 0 ? -t : t - last;
    if (beyond <= 0) return row[t];
    return beyond > least(reach, last) ? 0 : 2 * row[edge] - row[2 * edge - t];
}

enum { SLOTS = 2 * LANES, POINTS_AT_ONCE = 128 };

// Some points of the extended signal from `t` on: where they lie, or else written to `spare`.
static inline Row points(Row row, Count n_times, Count reach, Count t, double *spare) {
    if (t >= 0 && t + POINTS_AT_ONCE <= n_times) return row + t;
    if (t >= n_times + reach) memset(spare, 0, POINTS_AT_ONCE * sizeof(double));
    else EACH(i, POINTS_AT_ONCE) spare[i] = extended(row, n_times, reach, t + i);
    return spare;
}

static inline void transpose(Vector *v) {
#if LANES == 4
    Vector a = {v[0][0], v[1][0], v[0][2], v[1][2]}, b = {v[0][1], v[1][1], v[0][3], v[1][3]};
    Vector c = {v[2][0], v[3][0], v[2][2], v[3][2]}, d = {v[2][1], v[3][1], v[2][3], v[3][3]};
    v[0] = (Vector){a[0], a[1], c[0], c[1]}, v[1] = (Vector){b[0], b[1], d[0], d[1]};
    v[2] = (Vector){a[2], a[3], c[2], c[3]}, v[3] = (Vector){b[2], b[3], d[2], d[3]};
#else
    Vector a = {v[0][0], v[1][0]}, b = {v[0][1], v[1][1]};
    v[0] = a, v[1] = b;
#endif
}

// Filter `rows` into `out` with a kernel that reaches `reach` samples to either side.
//
// Two blocks share a complex signal. They are of one row, so that rounding never passes from one
// channel to another. `response` has the kernel at the `n_fft` leaves, over `n_fft`.
EXPORT
int fir_filter(Row *rows, Count n_rows, Count n_times, Count reach, Count n_fft,
               const Number *roots, const Number *response, double **out) {
    char *memory = NEW(char, (n_fft + LANES) * sizeof(Point) + 64);
    if (!memory) return 1;
    double *samples = on_line(memory);
    memset(samples + n_fft * SLOTS, 0, LANES * sizeof(Point));  // a square may reach this far
    double spare[SLOTS][POINTS_AT_ONCE];
    Count step = n_fft - 2 * reach, n_pairs = round_up(n_times, 2 * step) / (2 * step);
    for (Count first = 0; first < n_rows * n_pairs; first += LANES) {
        Count row[SLOTS], start[SLOTS];
        EACH(slot, SLOTS) {  // spare lanes repeat the last
            Count pair = least(first + slot % LANES, n_rows * n_pairs - 1);
            row[slot] = pair % n_rows;
            start[slot] = (pair / n_rows * 2 + slot / LANES) * step;
        }
        for (Count at = 0; at < n_fft; at += POINTS_AT_ONCE) {
            Row from[SLOTS];
            EACH(slot, SLOTS)
                from[slot] = points(rows[row[slot]], n_times, reach, start[slot] - reach + at, spare[slot]);
            for (Count i = 0; i < POINTS_AT_ONCE; i += LANES) EACH(half, 2) {
                Vector square[LANES];
                EACH(k, LANES) square[k] = AT(from[half * LANES + k] + i);
                transpose(square);
                EACH(k, LANES) AT(samples + (at + i + k) * SLOTS + half * LANES) = square[k];
            }
        }
        convolve_block((Point *)samples, n_fft, roots, response);
        for (Count at = 0; at < step; at += POINTS_AT_ONCE) {
            Count count = least(POINTS_AT_ONCE, step - at);
            for (Count i = 0; i < count; i += LANES) EACH(half, 2) {
                Vector square[LANES];
                EACH(k, LANES) square[k] = AT(samples + (2 * reach + at + i + k) * SLOTS + half * LANES);
                transpose(square);
                EACH(k, LANES) AT(spare[half * LANES + k] + i) = square[k];
            }
            EACH(slot, SLOTS) {
                Count t = start[slot] + at;
                if (t < n_times) memcpy(out[row[slot]] + t, spare[slot], least(count, n_times - t) * 8);
            }
        }
    }
    free(memory);
    return 0;
}
