// Exact medians over trials, for many folds and time samples at once.
//
// Each sample gets a 16-bit key that rises with it, once for all folds. Counting keys takes no
// branch and fills a vector with time samples, so bisection soon finds the middle keys. The few
// samples that have them are then compared in full. Poor keys cost time, and never accuracy.

#include "common.h"

#define KEY_LANES (VECTOR_BYTES / 2)
typedef int16_t Keys __attribute__((vector_size(VECTOR_BYTES), aligned(2)));

enum {
    TIMES_AT_ONCE = 64,     // the keys of some thousand rows then stay in the cache
    ROWS_AHEAD = 10,
    PROBES = 15,            // rows that the range of the keys is taken from
    NOTED = 4,              // samples near the middle that one pass can note for each time
    MOST_COUNTED = 32767,   // a larger fold does without keys
    MOST_BITS = 15,
};

static inline Keys choose(Keys mask, Keys yes, Keys no) { return (yes & mask) | (no & ~mask); }

// Two interquartile ranges to either side of the probes' median are spread over the keys.
static void key_range(Row *rows, Count n_rows, Count first, Count width, int bits, double *centre,
                      double *scale) {
    double sorted[PROBES][TIMES_AT_ONCE];
    EACH(i, PROBES) {
        memcpy(sorted[i], rows[i * n_rows / PROBES] + first, width * sizeof(double));
        for (Count j = i; j > 0; j--) EACH(t, width) {
            double a = sorted[j - 1][t], b = sorted[j][t];
            sorted[j - 1][t] = a < b ? a : b;
            sorted[j][t] = a > b ? a : b;
        }
    }
    EACH(t, width) {
        centre[t] = sorted[PROBES / 2][t];
        scale[t] = (1 << bits) / (4 * (sorted[3 * PROBES / 4][t] - sorted[PROBES / 4][t]) + 1e-300);
    }
}

// `keys` has, for each vector of times, all rows in turn.
static void make_keys(Row *rows, Count n_rows, Count first, Count width, int bits, Keys *keys) {
    double centre[TIMES_AT_ONCE], scale[TIMES_AT_ONCE];
    double middle = 1 << (bits - 1), top = (1 << bits) - 1;
    key_range(rows, n_rows, first, width, bits, centre, scale);
    int16_t own[TIMES_AT_ONCE] = {0};
    EACH(i, n_rows) {
        Row row = rows[i] + first;
        prefetch(rows[least(i + ROWS_AHEAD, n_rows - 1)] + first, width);
        EACH(t, width) {
            double key = (row[t] - centre[t]) * scale[t] + middle;
            key = key > 0 ? key : 0;
            own[t] = (int32_t)(key < top ? key : top);
        }
        for (Count v = 0; v * KEY_LANES < width; v++) keys[v * n_rows + i] = ((Keys *)own)[v];
    }
}

static inline Keys count_below(const Keys *keys, Count n, Keys limit) {
    Keys counts[4] = {0};
    Count i = 0;
    for (; i + 4 <= n; i += 4) EACH(k, 4) counts[k] -= keys[i + k] < limit;
    for (; i < n; i++) counts[0] -= keys[i] < limit;
    return counts[0] + counts[1] + counts[2] + counts[3];
}

// The samples with keys from `low` to `high` hold the middle one or two.
typedef struct {
    Keys low, high, n_below, n_within;
    Keys noted[NOTED];  // the last of them
} Middle;

static Middle find_middle(const Keys *keys, Count n, int bits) {
    const Keys zero = {0};
    Keys high = zero, n_below = zero;
    for (int bit = bits - 1; bit >= 0; bit--) {
        Keys tried = high + (int16_t)(1 << bit), count = count_below(keys, n, tried);
        Keys too_far = count > (int16_t)(n / 2);
        high = choose(too_far, high, tried);
        n_below = choose(too_far, n_below, count);
    }
    Keys low = high;
    if (n % 2 == 0) {
        Keys previous = zero;
        EACH(i, n) {
            Keys lower = keys[i] & (keys[i] < high);
            previous = choose(lower > previous, lower, previous);
        }
        low = choose(n_below == (int16_t)(n / 2), previous, high);
        n_below = count_below(keys, n, low);
    }
    Middle found = {low, high, n_below, zero, {zero}};
    Keys index = zero;
    EACH(i, n) {
        Keys outside = (keys[i] < low) | (keys[i] > high);
        for (int k = NOTED - 1; k > 0; k--)
            found.noted[k] = choose(outside, found.noted[k], found.noted[k - 1]);
        found.noted[0] = choose(outside, found.noted[0], index);
        found.n_within += 1 + outside;
        index += 1;
    }
    return found;
}

// Hoare's selection. It leaves no larger value before the one of that rank.
static double of_rank(double *values, Count n, Count rank) {
    for (Count left = 0, right = n - 1; left < right;) {
        double pivot = values[left + (right - left) / 2];
        Count i = left, j = right;
        while (i <= j) {
            while (values[i] < pivot) i++;
            while (values[j] > pivot) j--;
            if (i <= j) {
                double moved = values[i];
                values[i++] = values[j];
                values[j--] = moved;
            }
        }
        if (j < rank) left = i;
        if (rank < i) right = j;
    }
    return values[rank];
}

// The median of a fold of `n`, from those of its values that follow the `n_below` smallest.
static inline double median_among(double *values, Count n_values, Count n_below, Count n) {
    Count rank = n / 2 - n_below;
    if (n_values == 2 - n % 2) return (values[0] + values[n_values - 1]) / 2;
    double upper = of_rank(values, n_values, rank), lower = n % 2 ? upper : values[0];
    EACH(i, rank) lower = values[i] > lower ? values[i] : lower;
    return (lower + upper) / 2;
}

// The medians of `n` rows at `width` times from `first`, at most one vector of them.
static void medians_at(Row *rows, const Keys *keys, Count n, Count first, Count width, int bits,
                       double *values, double *out) {
    if (n > MOST_COUNTED) {
        EACH(t, width) {
            EACH(i, n) values[i] = rows[i][first + t];
            out[t] = median_among(values, n, 0, n);
        }
        return;
    }
    Middle middle = find_middle(keys, n, bits);
    double noted[KEY_LANES][NOTED];  // fetched first, so that the waits for memory overlap
    EACH(t, width) EACH(k, NOTED) noted[t][k] = rows[middle.noted[k][t]][first + t];
    EACH(t, width) {
        Count n_within = middle.n_within[t], found = 0;
        if (n_within > NOTED) EACH(i, n) {
            int16_t key = ((const int16_t *)keys)[i * KEY_LANES + t];
            if (key >= middle.low[t] && key <= middle.high[t]) values[found++] = rows[i][first + t];
        }
        out[t] = median_among(found ? values : noted[t], n_within, middle.n_below[t], n);
    }
}

// `out` (channels, folds, times) from `rows` (channels, rows) and `folds` (folds, rows), none of
// which is empty.
EXPORT
int fold_medians(Row *rows, Count n_channels, Count n_rows, Count n_times, const Flag *folds,
                 Count n_folds, double *out) {
    Count n_members = 0, n_vectors = round_up(least(n_times, TIMES_AT_ONCE), KEY_LANES) / KEY_LANES;
    EACH(i, n_folds * n_rows) n_members += folds[i];
    Count *members = NEW(Count, n_members), *starts = NEW(Count, n_folds + 1);
    Row *member_rows = NEW(Row, n_members);
    double *values = NEW(double, n_rows);
    char *memory = NEW(char, (n_vectors + 1) * n_rows * VECTOR_BYTES + 64);
    int failed = !(members && starts && member_rows && values && memory);
    if (failed) goto end;
    Keys *own = on_line(memory), *keys = own + n_rows;

    Count next = starts[0] = 0;
    EACH(fold, n_folds) {
        EACH(i, n_rows) {
            members[next] = i;
            next += folds[fold * n_rows + i];
        }
        starts[fold + 1] = next;
    }
    // With about sixteen keys to a sample, few share one.
    int bits = 4;
    while (bits < MOST_BITS && n_folds << bits < 12 * n_members) bits++;

    for (; n_channels--; rows += n_rows, out += n_folds * n_times) {
        EACH(i, n_members) member_rows[i] = rows[members[i]];
        for (Count first = 0; first < n_times; first += TIMES_AT_ONCE) {
            Count width = least(TIMES_AT_ONCE, n_times - first);
            make_keys(rows, n_rows, first, width, bits, keys);
            for (Count t = 0; t < width; t += KEY_LANES) EACH(fold, n_folds) {
                Count start = starts[fold], n = starts[fold + 1] - start;
                EACH(i, n) own[i] = keys[t / KEY_LANES * n_rows + members[start + i]];
                medians_at(member_rows + start, own, n, first + t, least(KEY_LANES, width - t),
                           bits, values, out + fold * n_times + first + t);
            }
        }
    }
end:
    free(members), free(starts), free(member_rows), free(values), free(memory);
    return failed;
}
