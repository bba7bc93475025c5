// One trial in the cache, and the small linear algebra that is done on it. A call to BLAS would
// need its rows gathered and scattered, and at this size that costs as much as the product.

#include "common.h"

#define TILE (3 * LANES)
#define LINES_PER_TILE 16  // of the next trial, which so arrives while this one is multiplied

// The distance between rows: whole tiles, and an odd number of cache lines, or they would collide.
static inline Count stride_for(Count n_times) { return 24 * (round_up(n_times, 24) / 24 | 1); }

typedef struct { Vector a, b, c; } Tile;

// One tile of `multiply`, from `t` on. The rows' own tiles are read unless they are `packed`.
static inline void multiply_tile(Row weights, Count step, double **in, const Tile *packed,
                                 Count n_in, double **out, Count n_out, Count t, Ahead *ahead) {
    for (Count first = 0; first < n_out; first += 4) {
        fetch_ahead(ahead, LINES_PER_TILE);
        Vector sums[4][3] = {0};
        Row own[4];
        EACH(i, 4) own[i] = weights + least(first + i, n_out - 1) * step;
        EACH(k, n_in) {
            const Tile *tile = packed ? packed + k : (Tile *)(in[k] + t);
            Vector a = tile->a, b = tile->b, c = tile->c;
            EACH(i, 4) {
                sums[i][0] += own[i][k] * a;
                sums[i][1] += own[i][k] * b;
                sums[i][2] += own[i][k] * c;
            }
        }
        EACH(i, 4) if (first + i < n_out)
            EACH(v, 3) AT(out[first + i] + t + v * LANES) = sums[i][v];
    }
}

// out[i] = Σ weights[i * step + k] in[k]. All rows are a whole stride long.
static void multiply(Row weights, Count step, double **in, Count n_in, double **out, Count n_out,
                     Count n_times, Ahead *ahead) {
    // The tiles of many rows stay in the nearest cache only if they lie side by side.
    enum { FEWEST_PACKED = 128, MOST_PACKED = 320, FEWEST_USES = 16 };
    _Alignas(64) Tile packed[MOST_PACKED];
    for (Count t = 0; t < n_times; t += TILE)
        if (n_in < FEWEST_PACKED || n_in > MOST_PACKED || n_out < FEWEST_USES)
            multiply_tile(weights, step, in, NULL, n_in, out, n_out, t, ahead);
        else {
            EACH(k, n_in) packed[k] = *(Tile *)(in[k] + t), prefetch(in[k] + t + TILE, TILE);
            multiply_tile(weights, step, in, packed, n_in, out, n_out, t, ahead);
        }
}

// Turn [A | B] into [. | A⁻¹B]. A (n, n) is positive definite, so no pivoting is needed.
static void solve(double *matrix, Count n, Count width) {
    EACH(i, n) {
        double *pivot = matrix + i * width + i, inverse = 1 / *pivot;
        for (Count k = 1; k < width - i; k++) pivot[k] *= inverse;
        EACH(j, n) if (j != i) {
            double *other = matrix + j * width + i;
            add_scaled(other + 1, -*other, pivot + 1, width - i - 1);
        }
    }
}

// Rows of zeros on cache lines, in one block with the pointers to them.
static double **new_rows(Count n_rows, Count n_times) {
    Count stride = stride_for(n_times);
    double **rows = calloc(n_rows * (stride + 1) + 8, sizeof(double));
    if (!rows) return NULL;
    EACH(i, n_rows) rows[i] = (double *)on_line(rows + n_rows) + i * stride;
    return rows;
}

typedef struct {
    Count n_channels, n_times;
    double **rows, **ordered, *matrix;
    Count *order;
    Ahead ahead;
} Trial;

static int open_trial(Trial *trial, Count n_channels, Count n_times) {
    *trial = (Trial){n_channels, n_times, new_rows(n_channels, n_times), NEW(double *, n_channels),
                     NEW(double, n_channels * n_channels), NEW(Count, n_channels)};
    return !(trial->rows && trial->ordered && trial->matrix && trial->order);
}

static void close_trial(Trial *trial) {
    free(trial->rows), free(trial->ordered), free(trial->matrix), free(trial->order);
}

// Take in the first of `n_left` trials, less the `response` and without the rows to `skip`. Either
// may be NULL.
static void load_trial(Trial *trial, Row *rows, Count n_left, Row response, const Flag *skip) {
    Count n = trial->n_times;
    trial->ahead = (Ahead){rows + trial->n_channels, n_left > 1 ? trial->n_channels : 0, n};
    EACH(q, trial->n_channels) {
        Row next = rows[least(q + 2, trial->n_channels - 1)];
        if (response || (skip && skip[q])) prefetch(next, n);
        if (skip && skip[q]) continue;
        if (response) subtract(trial->rows[q], rows[q], response + q * n, n);
        else copy_row(trial->rows[q], rows[q], next, n);
    }
}

// x[B] = -P[B, B]⁻¹ P[B, G] x[G]. The bad rows are never read, so a huge one cannot leak in.
static void repair_trial(Trial *trial, Row precision, const Flag *bad) {
    Count n = trial->n_channels, n_bad = 0, *order = trial->order;
    EACH(q, n) if (bad[q]) order[n_bad++] = q;
    Count next = n_bad;
    EACH(q, n) if (!bad[q]) order[next++] = q;
    EACH(k, n) trial->ordered[k] = trial->rows[order[k]];
    EACH(i, n_bad) {
        double *own = trial->matrix + i * n;
        EACH(k, n) own[k] = (k < n_bad ? 1 : -1) * precision[order[i] * n + order[k]];
    }
    solve(trial->matrix, n_bad, n);
    multiply(trial->matrix + n_bad, n, trial->ordered + n_bad, n - n_bad, trial->ordered, n_bad,
             trial->n_times, &trial->ahead);
}
