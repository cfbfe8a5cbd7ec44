/* The drift, the diffusion and the phase law */

/* The traffic, a(x) and, with `spread`, b(x). The traffic is 0 where there is no process to give it. */
LOCAL int wide_motion(Job *job, real x, int spread, real *out) {
    Frozen_real found;
    if (!slow.process) {
        out[0] = 0;
        TRY(widely(slow.drift, job, x, out + 1));
        return spread ? widely(slow.diffusion, job, x, out + 2) : FINE;
    }
    TRY(wide_frozen(slow.process, job, x, spread, &found));
    out[0] = found.traffic, out[1] = found.drift, out[2] = found.diffusion;
    return FINE;
}

/* The same, in doubles if they are enough. */
LOCAL int motion(Job *job, double x, int spread, double *out) {
    Frozen_double found;
    real wide[3] = {0, 0, 0};
    out[0] = out[1] = out[2] = NAN;
    if (!(x >= 0 && x <= DBL_MAX)) return NO_VALUE;
    if (slow.process && narrow_frozen(slow.process, job, x, spread, 0, &found) && found.traffic > 1e-200) {
        out[0] = found.traffic, out[1] = found.drift, out[2] = found.diffusion;
        return FINE;
    }
    const int status = wide_motion(job, x, spread, wide);
    if (status) return status == TOO_HARD && !slow.blur ? NO_VALUE : status;
    rounded(wide[0], out);
    return first_fault(rounded(wide[1], out + 1), rounded(wide[2], out + 2));
}

/* Either output may be null. */
LOCAL int drift_and_diffusion_at(Job *job, double x, double *a, double *b) {
    double found[3];
    if ((!a || (slow.drift && narrowly(slow.drift, job, x, a)))
        && (!b || (slow.diffusion && narrowly(slow.diffusion, job, x, b))))
        return FINE;
    const int status = motion(job, x, b != NULL, found);
    if (a) *a = found[1];
    if (b) *b = found[2];
    return status;
}

/* The Chebyshev series through values at the n + 1 points cos(pi k / n). `cosines` has those for k below 2 n. */
LOCAL void chebyshev_series(int n, const double *cosines, const double *values, double *series) {
    const double middle = values[n / 2];
    for (int j = 0; j <= n; j++) {
        double sum = 0;
        for (int k = 0, at = 0; k <= n; k++, at = (at + j) % (2 * n))
            sum += (values[k] - middle) * cosines[at] * (k % n ? 1 : 0.5);
        series[j] = sum / n * (j % n ? 2 : 1) + (j ? 0 : middle);
    }
}

LOCAL void fill_cosines(int n, double *cosines) {
    for (int k = 0; k < 2 * n; k++) cosines[k] = (double)cosl(PI * k / n);
}

/* For very many x, a and b come from polynomials through a few eliminations. An octave of x has 16 panels, so the
 * leading bits of a double name its panel, and the others its place there. */
enum { DEGREE = 10, PLACE_BITS = 48, PANELS = 1 << 15, MANY = 4000 };
typedef union { double value; unsigned long long bits; } Bits;
typedef struct { double powers[DEGREE + 1][2]; } Panel;

/* Whether the series have died away. */
LOCAL int fit_panel(Job *job, unsigned long long index, const double *cosines, Panel *panel) {
    const Bits low = {.bits = index << PLACE_BITS}, high = {.bits = (index + 1) << PLACE_BITS};
    double values[2][DEGREE + 1], scales[2] = {DBL_MAX, DBL_MAX}, series[DEGREE + 1], found[3];
    for (int k = 0; k <= DEGREE; k++) {
        if (motion(job, (low.value + high.value + (high.value - low.value) * cosines[k]) / 2, 1, found)) return 0;
        values[0][k] = found[1], values[1][k] = found[2];
        scales[0] = fmin(scales[0], fmin(found[0], fabs(found[1]) + found[2]));
        scales[1] = fmin(scales[1], found[2]);
    }
    for (int j = 0; j < 2; j++) {
        double before[DEGREE + 2] = {0, 1}, current[DEGREE + 2] = {1}; /* T(k - 1) and T(k), by powers */
        chebyshev_series(DEGREE, cosines, values[j], series);
        if (!(fabs(series[DEGREE]) + fabs(series[DEGREE - 1]) <= 3e-14 * scales[j])) return 0;
        for (int n = 0; n <= DEGREE; n++) panel->powers[n][j] = 0;
        for (int k = 0; k <= DEGREE; k++)
            for (int n = DEGREE; n >= 0; n--) {
                const double next = (n ? 2 * current[n - 1] : 0) - before[n];
                panel->powers[n][j] += series[k] * current[n];
                before[n] = current[n], current[n] = next;
            }
    }
    return 1;
}

/* Fill the points whose panels hold enough of them to repay the fit. */
LOCAL void by_table(Job *job, size_t n, const double *x, double *a, double *b) {
    int *places = calloc(2 * PANELS, sizeof *places), used = 0;
    const size_t stride = n / 50000 | 1;
    double cosines[2 * DEGREE];
    if (!places) return;
    for (size_t k = 0; k < n; k += stride)
        if (x[k] > 1e-200 && x[k] < 1e200) used += !places[(Bits){x[k]}.bits >> PLACE_BITS]++;
    Panel *table = malloc(((size_t)used + 1) * sizeof *table);
    fill_cosines(DEGREE, cosines);
    used = 0;
    for (unsigned index = 0; table && index < PANELS; index++) {
        const int is_fitted = (size_t)places[index] * stride > 2 * DEGREE && fit_panel(job, index, cosines, table + used);
        places[index] = is_fitted ? ++used : 0;
    }
    for (size_t k = 0; used && k < n; k++) {
        const unsigned long long bits = (Bits){x[k]}.bits;
        if (!places[bits >> PLACE_BITS]) continue;
        const Panel *panel = table + places[bits >> PLACE_BITS] - 1;
        const double t = (double)(long long)(bits & ((1ULL << PLACE_BITS) - 1)) * (2.0 / (1ULL << PLACE_BITS)) - 1;
        double value[2] = {0, 0};
        for (int j = DEGREE; j >= 0; j--)
            for (int own = 0; own < 2; own++) value[own] = value[own] * t + panel->powers[j][own];
        if (a) a[k] = value[0];
        if (b) b[k] = value[1];
    }
    free(table);
    free(places);
}

/* Fill the points that are marked NaN. Either output may be null. */
LOCAL int both(Job *job, size_t n, const double *x, double *a, double *b) {
    int status = FINE;
    if (n >= MANY && slow.process && slow.process->slopes && ((a && !slow.drift) || (b && !slow.diffusion)))
        by_table(job, n, x, a, b);
    for (size_t k = 0; k < n; k++)
        if ((a && isnan(a[k])) || (b && isnan(b[k])))
            status = first_fault(status, drift_and_diffusion_at(job, x[k], a ? a + k : NULL, b ? b + k : NULL));
    return status;
}

LOCAL int drifts(Job *job, size_t n, const double *x, double *out) { return both(job, n, x, out, NULL); }

LOCAL int diffusions(Job *job, size_t n, const double *x, double *out) { return both(job, n, x, NULL, out); }

LOCAL int phase_law_at(Job *job, double x, double *out) {
    Frozen_double narrow;
    Frozen_real wide;
    if (slow.law) return evaluate(slow.law, job, x, out);
    if (!(x >= 0 && x <= DBL_MAX)) return NO_VALUE;
    if (narrow_frozen(slow.process, job, x, 0, 0, &narrow)) {
        for (int s = 0; s < PHASES; s++) out[s] = narrow.law[s];
        return FINE;
    }
    TRY(wide_frozen(slow.process, job, x, 0, &wide));
    for (int s = 0; s < PHASES; s++) out[s] = (double)wide.law[s];
    return FINE;
}

LOCAL int phase_laws(Job *job, size_t n, const double *x, double *out) {
    int status = FINE;
    for (size_t k = 0; k < n; k++) status = first_fault(status, phase_law_at(job, x[k], out + k * PHASES));
    return status;
}
