// The refined method's search for bad cells; core/refine.py says what it is for.

#include "trial.h"

enum { SETTLED, DIPOLE, UNSETTLED };
// How much better than one sensor's fault a dipole must explain a trial.
#define DIPOLE_MARGIN 1.1
// Subtracting a residual this far over its limit would leave rounding error in the others.
#define CANCELS 1e12

typedef struct {
    Trial trial;
    Row precision, limits;
    // Once some channels are known to be bad, the precision is P less the square of `factor`.
    double *factor, *diagonal, **residual;
    Count n_known;
    // For each channel, the three fields of its nearest places, and those times P.
    Row fields, whitened;
    Count n_places;
    double **matched, *conditioned, *pattern;
} Search;

static void find_residual(Search *s) {
    Count n = s->trial.n_channels;
    multiply(s->precision, n, s->trial.rows, n, s->residual, n, s->trial.n_times, &s->trial.ahead);
}

// Conditioning on a bad channel is one more row of P's Cholesky factor.
static Row condition_on(Search *s, Count channel) {
    Count n = s->trial.n_channels;
    double *row = s->factor + s->n_known * n, size = sqrt(s->diagonal[channel]);
    memcpy(row, s->precision + channel * n, n * sizeof(double));
    EACH(k, s->n_known) add_scaled(row, -s->factor[k * n + channel], s->factor + k * n, n);
    EACH(q, n) row[q] /= size, s->diagonal[q] -= row[q] * row[q];
    s->diagonal[channel] = INFINITY;
    s->n_known++;
    return row;
}

static double quadratic(double matrix[3][3], Row vector) {
    double sum = 0;
    EACH(i, 3) EACH(j, 3) sum += vector[i] * matrix[i][j] * vector[j];
    return sum;
}

// A dipole keeps its orientation: that is the largest generalised eigenvalue, which repeated
// squaring brings out. Returns it, with a `moment` of unit norm; or 0 if it is under `needed`.
static double best_moment(double squares[3][3], double norms[3][3], double needed, double *moment) {
    double both[3][6], power[3][3], next[3][3];
    EACH(i, 3) EACH(j, 3) both[i][j] = norms[i][j], both[i][3 + j] = squares[i][j];
    solve(both[0], 3, 6);
    EACH(i, 3) EACH(j, 3) next[i][j] = both[i][3 + j];
    if (next[0][0] + next[1][1] + next[2][2] < needed) return 0;  // the sum of all three
    EACH(turn, 24) {
        double scale = 1 / (next[0][0] + next[1][1] + next[2][2]);
        EACH(i, 3) EACH(j, 3) power[i][j] = next[i][j] * scale, next[i][j] = 0;
        EACH(i, 3) EACH(k, 3) EACH(j, 3) next[i][j] += power[i][k] * power[k][j];
    }
    Count column = 0;
    EACH(j, 3) if (next[j][j] > next[column][column]) column = j;
    EACH(i, 3) moment[i] = next[i][column];
    double size = sqrt(quadratic(norms, moment));
    EACH(i, 3) moment[i] /= size;
    return quadratic(squares, moment);
}

// Whether one dipole near `channel` explains more than `needed`, and leaves no channel bad.
static int is_dipole(Search *s, Count channel, double needed) {
    Count n = s->trial.n_channels, n_times = s->trial.n_times, n_fields = 3 * s->n_places;
    Row fields = s->fields + channel * n_fields * n;
    memcpy(s->conditioned, s->whitened + channel * n_fields * n, n_fields * n * sizeof(double));
    EACH(i, n_fields) EACH(k, s->n_known) {
        Row known = s->factor + k * n;
        add_scaled(s->conditioned + i * n, -dot(fields + i * n, known, n), known, n);
    }
    multiply(fields, n, s->residual, n, s->matched, n_fields, n_times, &s->trial.ahead);

    double moment[3] = {0};
    Count best = -1;
    for (Count first = 0; first < n_fields; first += 3) {
        double squares[3][3], norms[3][3], own[3];
        EACH(i, 3) EACH(j, i + 1) {
            Count a = first + i, b = first + j;
            squares[i][j] = squares[j][i] = dot(s->matched[a], s->matched[b], n_times);
            norms[i][j] = norms[j][i] = dot(s->conditioned + a * n, fields + b * n, n);
        }
        double ridge = 1e-9 * (norms[0][0] + norms[1][1] + norms[2][2]);
        EACH(i, 3) norms[i][i] += ridge;
        double explained = best_moment(squares, norms, needed, own);
        if (explained > needed) needed = explained, best = first, memcpy(moment, own, sizeof own);
    }
    if (best < 0) return 0;

    double *course = s->matched[n_fields], *left = s->matched[n_fields + 1];
    memset(course, 0, n_times * sizeof(double));
    memset(s->pattern, 0, n * sizeof(double));
    EACH(i, 3) {
        add_scaled(course, moment[i], s->matched[best + i], n_times);
        add_scaled(s->pattern, moment[i], s->conditioned + (best + i) * n, n);
    }
    EACH(q, n) {
        EACH(t, n_times) left[t] = s->residual[q][t] - s->pattern[q] * course[t];
        if (dot(left, left, n_times) > s->diagonal[q] * s->limits[q]) return 0;
    }
    return 1;
}

// Add the worst channel to `bad` and condition on it, until none stands out or a third have gone.
static int flag_trial(Search *s, Flag *bad) {
    Count n = s->trial.n_channels, n_times = s->trial.n_times;
    s->n_known = 0;
    EACH(q, n) s->diagonal[q] = s->precision[q * n + q];
    EACH(q, n) if (bad[q]) condition_on(s, q);
    repair_trial(&s->trial, s->precision, bad);
    find_residual(s);
    for (Count budget = (n - s->n_known) / 3;; budget--) {
        Count worst = -1;
        double excess = 1;
        EACH(q, n) if (!bad[q]) {
            double own = dot(s->residual[q], s->residual[q], n_times);
            own /= s->diagonal[q] * s->limits[q];
            if (own > excess) excess = own, worst = q;
        }
        if (worst < 0) return SETTLED;
        if (!budget) return UNSETTLED;
        double by_fault = excess * s->limits[worst], size = sqrt(s->diagonal[worst]);
        if (s->n_places && is_dipole(s, worst, DIPOLE_MARGIN * by_fault)) return DIPOLE;
        bad[worst] = 1;
        Row row = condition_on(s, worst);
        if (excess > CANCELS) {
            repair_trial(&s->trial, s->precision, bad);
            find_residual(s);
            continue;
        }
        EACH(q, n) if (!bad[q])
            add_scaled(s->residual[q], -row[q] / size, s->residual[worst], n_times);
        memset(s->residual[worst], 0, n_times * sizeof(double));
    }
}

// For each trial: add to its `bad` cells, and give its outcome and its mean square once repaired.
EXPORT
int flag_trials(Row *rows, Count n_trials, Count n, Count n_times, Row precision, Row response,
                Row limits, Row fields, Row whitened, Count n_places, Flag *bad, Count *outcomes,
                double *powers) {
    Search s = {
        .precision = precision, .limits = limits, .factor = NEW(double, n * n),
        .diagonal = NEW(double, n), .residual = new_rows(n, n_times),
        .fields = fields, .whitened = whitened, .n_places = n_places,
        .matched = new_rows(3 * n_places + 2, n_times),
        .conditioned = NEW(double, 3 * n_places * n), .pattern = NEW(double, n),
    };
    int failed = open_trial(&s.trial, n, n_times) ||
                 !(s.factor && s.diagonal && s.residual && s.matched && s.conditioned && s.pattern);
    if (!failed) EACH(i, n_trials) {
        load_trial(&s.trial, rows + i * n, n_trials - i, response, bad + i * n);
        outcomes[i] = flag_trial(&s, bad + i * n);
        repair_trial(&s.trial, precision, bad + i * n);
        powers[i] = 0;
        EACH(q, n) powers[i] += dot(s.trial.rows[q], s.trial.rows[q], n_times) / (n * n_times);
    }
    close_trial(&s.trial);
    free(s.factor), free(s.diagonal), free(s.residual);
    free(s.matched), free(s.conditioned), free(s.pattern);
    return failed;
}
