// One pass over each row.

#include "common.h"

EXPORT
int gather(Row *rows, Count n_rows, Count n_times, double *out) {
    EACH(i, n_rows) memcpy(out + i * n_times, rows[i], n_times * sizeof(double));
    return 0;
}

// Each row's least and greatest sample; both are NaN if a sample is not finite.
EXPORT
int extremes(Row *rows, Count n_rows, Count n_times, double *lows, double *highs) {
    enum { WIDTH = 4 * LANES };
    EACH(i, n_rows) {
        Row row = rows[i];
        prefetch(rows[least(i + 2, n_rows - 1)], n_times);
        Count width = least(WIDTH, n_times);
        double low[WIDTH], high[WIDTH], poison[WIDTH] = {0};
        EACH(k, WIDTH) low[k] = high[k] = row[0];
        for (Count start = 0; start < n_times; start += WIDTH) {
            Row part = row + least(start, n_times - width);
            EACH(k, width) {
                low[k] = part[k] < low[k] ? part[k] : low[k];
                high[k] = part[k] > high[k] ? part[k] : high[k];
                poison[k] += 0 * part[k];
            }
        }
        for (Count half = WIDTH / 2; half; half /= 2) EACH(k, half) {
            low[k] = low[k + half] < low[k] ? low[k + half] : low[k];
            high[k] = high[k + half] > high[k] ? high[k + half] : high[k];
            poison[k] += poison[k + half];
        }
        lows[i] = low[0] + poison[0];
        highs[i] = high[0] + poison[0];
    }
    return 0;
}

// Add each channel's `rows` (channels, rows) to its row of `out`.
EXPORT
int add_up(Row *rows, Count n_channels, Count n_rows, Count n_times, double *out) {
    EACH(i, n_channels * n_rows) {
        prefetch(rows[least(i + 2, n_channels * n_rows - 1)], n_times);
        add_scaled(out + i / n_rows * n_times, 1, rows[i], n_times);
    }
    return 0;
}

// The two extremes of each of a row's bins, which lie between `edges`, the least first if it rises.
EXPORT
int outlines(Row *rows, Count n_rows, const Count *edges, Count n_bins, double *out) {
    EACH(i, n_rows) EACH(bin, n_bins) {
        Row part = rows[i] + edges[bin];
        Count last = edges[bin + 1] - edges[bin] - 1;
        double low = part[last], high = part[last];
        EACH(t, last) {
            low = part[t] < low ? part[t] : low;
            high = part[t] > high ? part[t] : high;
        }
        int rises = part[0] < part[last];
        out[!rises] = low;
        out[rises] = high;
        out += 2;
    }
    return 0;
}

// Each row about its mean and times `taper`, as `n_out` numbers that end in zeros.
EXPORT
int tapered(Row *rows, Count n_rows, Count n_times, Row taper, Count n_out, float *out) {
    EACH(i, n_rows) {
        Row row = rows[i];
        Vector sums[2] = {0};
        Count t = 0;
        for (; t + 2 * LANES <= n_times; t += 2 * LANES) EACH(k, 2) sums[k] += AT(row + t + k * LANES);
        double mean = total(sums[0] + sums[1]);
        for (; t < n_times; t++) mean += row[t];
        mean /= n_times;
        float *own = out + i * n_out;
        EACH(k, n_times) own[k] = (row[k] - mean) * taper[k];
        memset(own + n_times, 0, (n_out - n_times) * sizeof(float));
    }
    return 0;
}
