// Channels as predicted from the others. `rows` and the flags are (trials, channels).

#include "trial.h"

// Each trial's `out` rows (trials, n_out) are `weights` (n_out, channels) times its rows.
EXPORT
int mix(Row *rows, Count n_trials, Count n_channels, Count n_times, Row weights, Count n_out,
        double **out) {
    Trial trial;
    double **mixed = new_rows(n_out, n_times);
    int failed = open_trial(&trial, n_channels, n_times) || !mixed;
    if (!failed) EACH(i, n_trials) {
        load_trial(&trial, rows + i * n_channels, n_trials - i, NULL, NULL);
        multiply(weights, n_channels, trial.rows, n_channels, mixed, n_out, n_times, &trial.ahead);
        EACH(k, n_out) {
            Count at = i * n_out + k;
            copy_row(out[at], mixed[k], out[least(at + 2, n_trials * n_out - 1)], n_times);
        }
    }
    close_trial(&trial), free(mixed);
    return failed;
}

// Predict the `unknown` cells about `response` (or NULL), and write the `wanted` ones to `out`.
EXPORT
int repair(Row *rows, Count n_trials, Count n_channels, Count n_times, Row precision, Row response,
           const Flag *unknown, const Flag *wanted, double **out) {
    Trial trial;
    int failed = open_trial(&trial, n_channels, n_times);
    if (!failed) EACH(i, n_trials) {
        Count first = i * n_channels;
        load_trial(&trial, rows + first, n_trials - i, response, unknown + first);
        repair_trial(&trial, precision, unknown + first);
        EACH(q, n_channels) if (wanted[first + q]) {
            if (response) add_scaled(trial.rows[q], 1, response + q * n_times, n_times);
            copy_row(out[first + q], trial.rows[q], trial.rows[q], n_times);
        }
    }
    close_trial(&trial);
    return failed;
}

// The sum of squares of each cell about `centre`, once the `unknown` ones are predicted as above.
EXPORT
int distances(Row *rows, Count n_trials, Count n, Count n_times, Row precision, Row response,
              const Flag *unknown, Row centre, double *out) {
    Trial trial;
    int failed = open_trial(&trial, n, n_times);
    if (!failed) EACH(i, n_trials) {
        Count first = i * n, n_unknown = 0;
        EACH(q, n) n_unknown += unknown[first + q];
        if (n_unknown) {
            load_trial(&trial, rows + first, n_trials - i, response, unknown + first);
            repair_trial(&trial, precision, unknown + first);
        }
        EACH(q, n) {
            Count cell = first + q;
            if (!n_unknown) prefetch(rows[least(cell + 2, n_trials * n - 1)], n_times);
            double *own = trial.rows[q];
            if (unknown[cell] && response) add_scaled(own, 1, response + q * n_times, n_times);
            out[cell] = distance(unknown[cell] ? own : rows[cell], centre + q * n_times, n_times);
        }
    }
    close_trial(&trial);
    return failed;
}

// How much of the trace of a covariance C each trial loses when its `wanted` cells are repaired.
// Repair takes P[B, B]⁻¹ (P C)[B, B] from C[B, B], where B are the `unknown` cells.
EXPORT
int traces_lost(Count n_trials, Count n, Row precision, Row product, const Flag *unknown,
                const Flag *wanted, double *out) {
    double *matrix = NEW(double, 2 * n * n);
    Count *bad = NEW(Count, n);
    int failed = !(matrix && bad);
    if (!failed) EACH(trial, n_trials) {
        Count n_bad = 0;
        EACH(q, n) if (unknown[trial * n + q]) bad[n_bad++] = q;
        EACH(i, n_bad) EACH(k, n_bad) {
            matrix[2 * i * n_bad + k] = precision[bad[i] * n + bad[k]];
            matrix[(2 * i + 1) * n_bad + k] = product[bad[i] * n + bad[k]];
        }
        solve(matrix, n_bad, 2 * n_bad);
        out[trial] = 0;
        EACH(i, n_bad)
            if (wanted[trial * n + bad[i]]) out[trial] += matrix[(2 * i + 1) * n_bad + i];
    }
    free(matrix), free(bad);
    return failed;
}
