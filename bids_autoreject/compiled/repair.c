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
        EACH(k, n_out) memcpy(out[i * n_out + k], mixed[k], n_times * sizeof(double));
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
            memcpy(out[first + q], trial.rows[q], n_times * sizeof(double));
        }
    }
    close_trial(&trial);
    return failed;
}
