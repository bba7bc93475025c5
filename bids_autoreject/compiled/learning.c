// What the refined method learns from trials (trials, channels) about their `response`.

#include "trial.h"

// Add `weight` times the products of a trial's rows to the lower triangle of `sums`, and a little
// beyond it. The rows end in zeros up to a whole vector.
static void add_products(Trial *trial, double weight, double *sums) {
    Count n = trial->n_channels;
    for (Count i = 0; i < n; i += 4)
        for (Count j = 0; j < least(i + 4, n); j += 3) {
            fetch_ahead(&trial->ahead, LINES_PER_TILE);
            Row left[4], right[3];
            Vector own[4][3] = {0};
            EACH(a, 4) left[a] = trial->rows[least(i + a, n - 1)];
            EACH(b, 3) right[b] = trial->rows[least(j + b, n - 1)];
            for (Count t = 0; t < trial->n_times; t += LANES) {
                Vector x = AT(right[0] + t), y = AT(right[1] + t), z = AT(right[2] + t);
                EACH(a, 4) {
                    Vector value = AT(left[a] + t);
                    own[a][0] += value * x, own[a][1] += value * y, own[a][2] += value * z;
                }
            }
            EACH(a, 4) EACH(b, 3)
                if (i + a < n && j + b < n) sums[(i + a) * n + j + b] += weight * total(own[a][b]);
        }
}

// `out` (channels, channels) is the weighted sum of each trial times its transpose.
EXPORT
int scatter(Row *rows, Count n_trials, Count n, Count n_times, Row response, Row weights,
            double *out) {
    Trial trial;
    int failed = open_trial(&trial, n, n_times);
    memset(out, 0, n * n * sizeof(double));
    if (!failed) EACH(i, n_trials) {
        load_trial(&trial, rows + i * n, n_trials - i, response, NULL);
        add_products(&trial, weights[i], out);
    }
    EACH(i, n) EACH(j, i) out[j * n + i] = out[i * n + j];
    close_trial(&trial);
    return failed;
}

typedef struct {
    Trial trial;
    double **residual, **changes, **effects, *weights;
    Count *changed;
} Residuals;

// Turn the trial into what the search for bad cells starts from: as `recorded`, with the `known`
// cells repaired. Few rows change, so their effect on the residuals is cheap. Returns their number.
static Count find_effects(Residuals *r, Row *clean, Row *recorded, const Flag *known, Row predictor,
                          Row precision, Row response) {
    Count n = r->trial.n_channels, n_times = r->trial.n_times, n_changed = 0;
    EACH(q, n) if (known[q] || recorded[q] != clean[q]) {
        memcpy(r->changes[n_changed], r->trial.rows[q], n_times * sizeof(double));
        subtract(r->trial.rows[q], recorded[q], response + q * n_times, n_times);
        r->changed[n_changed++] = q;
    }
    if (!n_changed) return 0;
    repair_trial(&r->trial, precision, known);
    EACH(k, n_changed) add_scaled(r->changes[k], -1, r->trial.rows[r->changed[k]], n_times);
    EACH(q, n) EACH(k, n_changed) r->weights[q * n + k] = predictor[q * n + r->changed[k]];
    multiply(r->weights, n, r->changes, n_changed, r->effects, n, n_times, &r->trial.ahead);
    return n_changed;
}

// Two sums of squares of each cell's residual as `recorded`: `alone` has the other channels as
// `clean`, and `together` has them as recorded too, with the `known` bad ones repaired.
EXPORT
int residual_squares(Row *clean, Row *recorded, Count n_trials, Count n, Count n_times,
                     Row predictor, Row precision, Row response, const Flag *known, double *alone,
                     double *together) {
    Residuals r = {
        .residual = new_rows(n, n_times), .changes = new_rows(n, n_times),
        .effects = new_rows(n, n_times), .weights = NEW(double, n * n), .changed = NEW(Count, n),
    };
    int failed = open_trial(&r.trial, n, n_times) ||
                 !(r.residual && r.changes && r.effects && r.weights && r.changed);
    if (!failed) for (Count first = 0; first < n_trials * n; first += n) {
        load_trial(&r.trial, clean + first, n_trials - first / n, response, NULL);
        multiply(predictor, n, r.trial.rows, n, r.residual, n, n_times, &r.trial.ahead);
        int differs = find_effects(&r, clean + first, recorded + first, known + first, predictor,
                                   precision, response) > 0;
        EACH(q, n) {
            Count cell = first + q;
            double *own = r.residual[q];
            if (differs) together[cell] = distance(own, r.effects[q], n_times);
            if (recorded[cell] != clean[cell]) {
                subtract(r.trial.rows[q], recorded[cell], clean[cell], n_times);
                add_scaled(own, predictor[q * n + q], r.trial.rows[q], n_times);
            }
            alone[cell] = dot(own, own, n_times);
            if (!differs) together[cell] = alone[cell];
        }
    }
    close_trial(&r.trial);
    free(r.residual), free(r.changes), free(r.effects), free(r.weights), free(r.changed);
    return failed;
}
