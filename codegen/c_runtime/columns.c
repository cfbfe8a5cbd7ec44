/* Parameters by columns. They are worked in blocks, in which a shared value is repeated to make a column too. */
enum { BLOCK = 512 };

/* It marks the doubtful points of a closed form with NaN and counts them. Its arguments must fit the form's reach. */
typedef size_t (*Loop)(const double *const *column, size_t n, double *restrict out);

LOCAL size_t mark_misfits(const double *values, int sign, double reach, size_t n, double *restrict out) {
    const double low = 1 / reach;
    size_t usual = 0, missed = 0;
    for (size_t k = 0; k < n; k++) usual += (size_t)((values[k] > low) & (values[k] < reach));
    for (size_t k = 0; k < n && usual < n; k++)
        if (!fits(values[k], sign, reach)) out[k] = NAN, missed++;
    return missed;
}

/* Whether any point is left as NaN. A null column takes its `shared` value, and a null loop leaves every point. */
LOCAL int by_blocks(Loop loop, double reach, const double *shared, const double *const *columns, size_t n, double *out) {
    double repeated[PARAMETERS][BLOCK];
    const double *piece[PARAMETERS];
    size_t missed = 0;
    for (int j = 0; j < PARAMETERS; j++) {
        if (columns[j]) continue;
        if (!fits(shared[j], signs[j], reach)) loop = NULL;
        for (size_t k = 0; k < LEAST(n, BLOCK); k++) repeated[j][k] = shared[j];
    }
    if (!loop) {
        for (size_t k = 0; k < n; k++) out[k] = NAN;
        return 1;
    }
    for (size_t start = 0; start < n; start += BLOCK) {
        const size_t size = LEAST(n - start, BLOCK);
        for (int j = 0; j < PARAMETERS; j++) piece[j] = columns[j] ? columns[j] + start : repeated[j];
        missed += loop(piece, size, out + start);
        for (int j = 0; j < PARAMETERS; j++)
            if (columns[j]) missed += mark_misfits(piece[j], signs[j], reach, size, out + start);
    }
    return missed > 0;
}
