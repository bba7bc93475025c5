// The distance from each fold's median to means of ever more trials.

#include "common.h"

enum {
    TIMES_AT_ONCE = 512,
    ROWS_AT_ONCE = 24,  // these stay in the cache while every fold passes over them
    TOGETHER = 8,       // rows that are added while a sum is in a register
    STRETCH = 32,       // times whose sums fit in the registers
};

// Add `n` rows less the median to `sum`, and note its sum of squares after each.
static inline void advance(Row *rows, const int n, Row median, double *sum, Count width,
                           double *squares) {
    Vector running[TOGETHER] = {0};
    Count t = 0;
    for (; t + LANES <= width; t += LANES) {
        Vector own = AT(sum + t), centre = AT(median + t);
        EACH(k, n) {
            own += AT(rows[k] + t) - centre;
            running[k] += own * own;
        }
        AT(sum + t) = own;
    }
    EACH(k, n) squares[k] = total(running[k]);
    for (; t < width; t++) EACH(k, n) {
        sum[t] += rows[k][t] - median[t];
        squares[k] += sum[t] * sum[t];
    }
}

// A fold's training rows, and how far their sum has come.
typedef struct {
    Count *rows, n_rows, done;
    double *sum, *median;
} Fold;

static void advance_fold(Fold *fold, Row *rows, Count stop, int is_last, Count first, Count width,
                         Ahead *ahead, double *out) {
    while (fold->done < fold->n_rows) {
        Count *next = fold->rows + fold->done, left = fold->n_rows - fold->done;
        int n = left >= TOGETHER ? TOGETHER : 1;
        if (!is_last && next[n - 1] >= stop) return;
        Row own[TOGETHER];
        double squares[TOGETHER];
        EACH(k, n) own[k] = rows[next[k]] + first;
        fetch_ahead(ahead, 1 + width / LINE);
        if (n == TOGETHER) advance(own, TOGETHER, fold->median, fold->sum, width, squares);
        else advance(own, 1, fold->median, fold->sum, width, squares);
        EACH(k, n) out[next[k]] += squares[k];
        fold->done += n;
    }
}

// out[fold, k]: the squared distance from the fold's median to the mean of those of rows 0 to k
// that it does not hold out; infinite while there is none.
EXPORT
int running_errors(Row *rows, Count n_rows, Count n_times, const Flag *held_out, Count n_folds,
                   Row medians, double *out) {
    Fold *folds = NEW(Fold, n_folds);
    Count *training = NEW(Count, n_folds * n_rows);
    Count stride = round_up(least(n_times, TIMES_AT_ONCE), LINE);
    double *memory = NEW(double, 2 * n_folds * stride + LINE);
    int failed = !(folds && training && memory);
    if (failed) goto end;
    EACH(f, n_folds) {
        Count *own = folds[f].rows = training + f * n_rows, n = 0;
        EACH(i, n_rows) {
            own[n] = i;
            n += !held_out[f * n_rows + i];
        }
        folds[f].n_rows = n;
        folds[f].sum = (double *)on_line(memory) + 2 * f * stride;
        folds[f].median = folds[f].sum + stride;
    }
    memset(out, 0, n_folds * n_rows * sizeof(double));
    for (Count first = 0; first < n_times; first += TIMES_AT_ONCE) {
        Count width = least(TIMES_AT_ONCE, n_times - first);
        EACH(f, n_folds) {
            folds[f].done = 0;
            memset(folds[f].sum, 0, width * sizeof(double));
            memcpy(folds[f].median, medians + f * n_times + first, width * sizeof(double));
        }
        for (Count stop = ROWS_AT_ONCE; stop - ROWS_AT_ONCE < n_rows; stop += ROWS_AT_ONCE) {
            Ahead ahead = {rows + least(stop, n_rows), least(ROWS_AT_ONCE, n_rows - stop), n_times};
            EACH(f, n_folds) advance_fold(folds + f, rows, stop, stop >= n_rows, first, width,
                                          &ahead, out + f * n_rows);
        }
    }
    EACH(f, n_folds) {
        double *own = out + f * n_rows, error = INFINITY, n = 0;
        EACH(i, n_rows) {
            if (!held_out[f * n_rows + i]) n++, error = own[i] / (n * n);
            own[i] = error;
        }
    }
end:
    free(folds), free(training), free(memory);
    return failed;
}

// Add `row` less `centre` to `sum`, and give its sum of squares. `next` is fetched meanwhile.
static inline double add_about(Row row, Row centre, Row next, double *sum, Count n_times) {
    Vector squares[LINE / LANES] = {0};
    Count t = 0;
    for (; t + LINE <= n_times; t += LINE) {
        prefetch_line(next + t);
        EACH(k, LINE / LANES) {
            Vector rest = AT(row + t + k * LANES) - AT(centre + t + k * LANES);
            AT(sum + t + k * LANES) += rest;
            squares[k] += rest * rest;
        }
    }
    double power = 0;
    EACH(k, LINE / LANES) power += total(squares[k]);
    for (; t < n_times; t++) {
        sum[t] += row[t] - centre[t];
        power += (row[t] - centre[t]) * (row[t] - centre[t]);
    }
    return power;
}

// The squared distance from `median` to `scale` times the total of `sums`, padded with zeros.
static inline double error_of_mean(Row *sums, Count n_sums, double scale, Row median,
                                   Count n_times) {
    double error = 0;
    for (Count first = 0; first < n_times; first += STRETCH) {
        double mean[STRETCH];
        Vector own[STRETCH / LANES] = {0};
        EACH(i, n_sums) EACH(k, STRETCH / LANES) own[k] += AT(sums[i] + first + k * LANES);
        EACH(k, STRETCH / LANES) AT(mean + k * LANES) = scale * own[k];
        error += distance(mean, median + first, least(STRETCH, n_times - first));
    }
    return error;
}

// The errors of the grid of ρ and κ, for one channel and one ρ.
//
// The rows come in order of the level from which they are kept, and level l has those before
// ends[l]. Rows of one group train in the same folds, `trains` (folds, groups), and are summed
// once. `scales` (levels, folds) makes the sums means. `medians` are about `centre`, which keeps an
// offset from costing accuracy.
EXPORT
int level_errors(Row *rows, Count n_times, const Count *ends, Count n_levels, const Count *groups,
                 Count n_groups, const Flag *trains, Count n_folds, Row scales, Row centre,
                 Row medians, double *errors, double *powers) {
    Count stride = round_up(n_times, STRETCH), n_rows = ends[n_levels - 1], i = 0;
    double *memory = calloc((n_groups + 1) * stride + LINE, sizeof(double));
    Row *members = NEW(Row, n_groups);
    int failed = !(memory && members);
    if (failed) goto end;
    double *sums = on_line(memory), *own_centre = sums + n_groups * stride;
    memcpy(own_centre, centre, n_times * sizeof(double));
    EACH(level, n_levels) {
        for (; i < ends[level]; i++) {
            Row next = rows[least(i + 2, n_rows - 1)];
            powers[i] = add_about(rows[i], own_centre, next, sums + groups[i] * stride, n_times);
        }
        EACH(fold, n_folds) {
            Count n = 0, at = level * n_folds + fold;
            EACH(group, n_groups)
                if (trains[fold * n_groups + group]) members[n++] = sums + group * stride;
            errors[at] = error_of_mean(members, n, scales[at], medians + fold * n_times, n_times);
        }
    }
end:
    free(memory), free(members);
    return failed;
}
