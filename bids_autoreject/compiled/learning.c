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

// The sum of squares of each cell's residual as `recorded`, given the other channels as `clean`.
EXPORT
int residual_squares(Row *clean, Row *recorded, Count n_trials, Count n, Count n_times,
                     Row precision, Row response, double *out) {
    Trial trial;
    double **residual = new_rows(n, n_times);
    int failed = open_trial(&trial, n, n_times) || !residual;
    if (!failed) EACH(i, n_trials) {
        load_trial(&trial, clean + i * n, n_trials - i, response, NULL);
        multiply(precision, n, trial.rows, n, residual, n, n_times, &trial.ahead);
        EACH(q, n) {
            Count cell = i * n + q;
            if (recorded[cell] != clean[cell]) {
                subtract(trial.rows[q], recorded[cell], clean[cell], n_times);
                add_scaled(residual[q], precision[q * n + q], trial.rows[q], n_times);
            }
            out[cell] = dot(residual[q], residual[q], n_times);
        }
    }
    close_trial(&trial), free(residual);
    return failed;
}
